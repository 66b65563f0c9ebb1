"""`read_chain` and `read_chains`: from a source to its best reading."""

import dataclasses
import datetime as dt
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nigjax._core import inputs, notices, placement
from nigjax._core.naming import public
from nigjax._listings import clock, products
from nigjax._listings.clock import Clock
from nigjax._quotes.carry import forwards
from nigjax._quotes.chain import Chain
from nigjax._reading.chains import advice, one_time, records, selection, steps, witnesses
from nigjax._reading.chains.alternatives import best_reading
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.columns import Columns
from nigjax._reading.chains.exercise import checked_style
from nigjax._reading.chains.payments import read_payments
from nigjax._reading.chains.steps import Reading
from nigjax._reading.sources import open_sources
from nigjax._tables.base import Source
from nigjax._tables.dates import is_open_order
from nigjax._tables.names import listed

Sheet = str | int | Sequence[str | int] | None


def _reading(
    tables: list[Source], columns: Columns, options: Mapping[str, Any], ledger: CitingLedger
) -> Reading:
    day_first, decimal = options["day_first"], options["decimal"]
    parts = [records.read_records(table, columns, decimal, day_first, ledger) for table in tables]
    whole = records.joined(parts, tables)
    quotes, name, product = selection.of_underlying(whole.quotes, options["underlying"], ledger)
    if is_hinted := bool(whole.stock) and name is None and product is None:
        name, product = whole.stock, products.US_STOCK
        ledger.state(f"the underlying is {name}, by a title or the file's name")
    own_clock = Clock.of(product, options["exchange"], options["expiry_time"])
    whole = one_time.on_the_clock(dataclasses.replace(whole, quotes=quotes), own_clock, ledger)
    return Reading(
        whole,
        name,
        product,
        is_hinted,
        own_clock,
        exercise=options["exercise"],
        payments=options["dividends"],
        carry=options["carry"],
        keep_stale=options["keep_stale"],
        quote_date=options.get("quote_date"),
        expiry=options.get("expiry"),
    )


def _by_date(reading: Reading) -> dict[Any, Reading]:
    quotes = reading.records.quotes
    codes, dates = pd.factorize(quotes.day, sort=True)
    return {
        date: reading._replace(
            records=dataclasses.replace(reading.records, quotes=quotes[codes == code])
        )
        for code, date in enumerate(dates)
    }


def _is_confirmed(reading: Reading, ledger: CitingLedger) -> bool:
    """Whether the file's own days or volatilities bear out its dates."""
    if reading.quote_date is None:
        reading = next(iter(_by_date(reading).values()), reading)
    attempt = best_reading(partial(steps.read, reading), ledger)
    heard = [kind for kind in witnesses.OF_THE_DATES if kind in attempt.ledger.faults]
    return bool(heard) and attempt.is_sound


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` are the arguments of `read_chain` or of `read_chains`."""
    exchange, expires = options["exchange"], options["expiry_time"]
    return {
        **options,
        "carry": _carry(**{name: options.get(name) for name in ("spot", "rate", "dividend")}),
        "exercise": checked_style(options["exercise"]),
        "exchange": None if exchange is None else clock.exchange_named(exchange),
        "expiry_time": None if expires is None else clock.time_of_day(expires),
        "dividends": read_payments(options["dividends"], options["day_first"], options["decimal"]),
    }


def _opened(source: Any, options: Mapping[str, Any]) -> tuple[list[Source], CitingLedger]:
    ledger, columns = CitingLedger(), Columns(options["columns"])
    tables, skipped = open_sources(source, columns, options["sheet"], is_limited=True)
    if skipped:
        ledger.state(f"no quotes are found in {'; '.join(table.name for table in skipped[:9])}")
    return tables, ledger


def read_tables(
    tables: list[Source], columns: Columns, options: Mapping[str, Any], opened: CitingLedger
) -> tuple[Reading, CitingLedger]:
    """For `checked` options."""
    if len(tables) > 1:
        opened.state(f"{listed([table.label for table in tables])} are read as one table")
    for remark in filter(None, (table.remark for table in tables)):
        opened.state(remark)

    def in_order(day_first: bool | None) -> tuple[Reading, CitingLedger]:
        ledger = opened.fork()
        return _reading(tables, columns, {**options, "day_first": day_first}, ledger), ledger

    try:
        return in_order(options["day_first"])
    except ValueError as error:
        if not is_open_order(error):
            raise
        confirmed = [both for both in map(in_order, (False, True)) if _is_confirmed(*both)]
        if len(confirmed) != 1:
            raise
    reading, ledger = confirmed[0]
    first = "day" if reading.records.day_first else "month"
    ledger.state(f"dates have their {first} first, as the table's own days or volatilities show")
    return reading, ledger


def best_chain(reading: Reading, ledger: CitingLedger) -> Chain:
    return best_reading(partial(steps.read, reading), ledger).chain()


def with_advice(
    error: ValueError, tables: list[Source], options: Mapping[str, Any], is_history: bool = False
) -> ValueError:
    """Add to a refusal all else that the tables lack, for `checked` options.

    is_history: whether several dates and underlyings are expected.
    """

    def read(options: Mapping[str, Any]) -> None:
        options = {**options, "carry": options["carry"]._replace(spot=options.get("spot"))}
        reading, ledger = read_tables(tables, Columns(options["columns"]), options, CitingLedger())
        if isinstance(
            outcome := best_reading(partial(steps.read, reading), ledger).outcome, ValueError
        ):
            raise outcome

    return advice.with_advice(error, tables[0], options, read, is_history)


def one_chain(
    tables: list[Source], columns: Columns, options: Mapping[str, Any], opened: CitingLedger
) -> Chain:
    """Read some tables as one chain, for `checked` options."""
    try:
        return best_chain(*read_tables(tables, columns, options, opened))
    except ValueError as error:
        raise with_advice(error, tables, options) from None


def _carry(**given: Any) -> forwards.Carry:
    for name, value in given.items():
        if value is not None:
            rule = inputs.positive(name) if name == "spot" else inputs.finite(name)
            given[name] = inputs.checked_arguments([rule], **{name: value})[0]
            if np.ndim(value):
                raise ValueError(
                    f"{name} must be one number. For one per expiry, add a column `{name}`"
                )
    return forwards.Carry(**given)


@public
@placement.on_cpu
def read_chain(
    source: Any,
    *,
    quote_date: Any = None,
    expiry: Any = None,
    underlying: str | None = None,
    spot: float | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    exercise: str | None = None,
    dividends: Any = None,
    sheet: Sheet = None,
    exchange: str | None = None,
    expiry_time: str | dt.time | None = None,
    keep_stale: bool = False,
) -> Chain:
    """Read option quotes as one chain.

    source: a file of text, Parquet or JSON, a workbook or an archive; a folder of Parquet; a
        pandas, Polars or Arrow table, or an Arrow data set; "-" for standard input; or a list.
    quote_date, expiry, underlying: supply a fact that the table lacks, or choose among several.
    spot, rate, dividend: forwards come from put-call parity, unless all three are given.
    columns: names unusual columns, like {"strike": "K1"}; others are recognised by meaning.
    day_first, decimal: settle 01/02/2024 and 1,234.
    exercise: "american" or "european"; by default the table's, or else the product's.
    dividends: cash for one share by ex-date, like [("2024-03-15", 1.59)], or a table or a file.
        With "implied", their dates and amounts come from the quotes.
    sheet: a workbook's sheet or sheets, by name or from 0; by default all that hold quotes.
    exchange: "US", "Eurex", "NSE", "MCX", "Deribit" or a code like "XHKG", for other products.
    expiry_time: when options expire on that exchange's clock, like "13:00", if not at the close.
    keep_stale: keep quotes that break arbitrage with their neighbours, or that never traded.

    Returns a `Chain`, which counts every quote that was dropped.

    >>> chain = nj.read_chain(nj.SAMPLE_CHAIN)
    >>> chain.underlying, chain.quote_date, sorted(chain.dropped)
    ('SYNTHETIC', '2025-01-15', ['in the money', 'zero bid'])
    """
    options = checked(dict(locals()))
    tables, opened = _opened(source, options)
    return one_chain(tables, Columns(columns), options, opened)


@public
@placement.on_cpu
def read_chains(
    source: Any,
    *,
    underlying: str | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    exercise: str | None = None,
    dividends: Any = None,
    sheet: Sheet = None,
    exchange: str | None = None,
    expiry_time: str | dt.time | None = None,
    keep_stale: bool = False,
) -> dict[str, Chain]:
    """Read a history, as one chain for each quote date in the table.

    A date that yields no chain is left out with a warning that says why, as are rows that belong
    to no date's chain.

    source, underlying, rate, dividend, columns, day_first, decimal, exercise, dividends, sheet,
        exchange, expiry_time, keep_stale: as in `nj.read_chain`.

    Returns a dict of `Chain`s, keyed by YYYY-MM-DD.
    """
    options = checked(dict(locals()))
    tables, opened = _opened(source, options)
    try:
        reading, ledger = read_tables(tables, Columns(columns), options, opened)
    except ValueError as error:
        raise with_advice(error, tables, options, is_history=True) from None
    ledger.announce()
    quotes = reading.records.quotes
    quotes = ledger.drop(quotes, ~quotes.now.astype(bool), "no quote date")
    if not len(quotes):
        raise ValueError("the table has no column of quote dates: read it with read_chain")
    if ledger.dropped:
        notices.warn(f"some quotes belong to no date's chain{ledger.summary()}")
    ledger.dropped.clear()
    chains = {}
    for date, day in _by_date(reading).items():
        try:
            chains[str(date)] = best_chain(day, ledger)
        except ValueError as error:
            notices.warn(f"the {len(day.records.quotes)} quotes of {date} are left out: {error}")
    if not chains:
        raise ValueError("no date in the table yields a chain: the warnings say why")
    return chains
