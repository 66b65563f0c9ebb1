"""`read_chain`: the steps from tables to a `Chain`."""

import dataclasses
import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._core import inputs, notices
from nigjax._core.naming import public
from nigjax._listings import clock
from nigjax._listings.clock import Clock
from nigjax._listings.products import Product
from nigjax._listings.timeline import stored_clock
from nigjax._quotes import american, cleaning
from nigjax._quotes.carry import forwards, parity
from nigjax._quotes.carry.dividends import NONE
from nigjax._quotes.chain import Chain, finish
from nigjax._quotes.table import Table
from nigjax._reading import stamps
from nigjax._reading.chains import choices, evidence, maturities, records, units
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.columns import Columns
from nigjax._reading.chains.exercise import checked_style, with_style
from nigjax._reading.chains.payments import Payments, read_payments, to_come
from nigjax._reading.chains.records import Records
from nigjax._reading.sources import open_sources
from nigjax._tables.dates import Stamp
from nigjax._tables.names import listed

Sheet = str | int | Sequence[str | int] | None


class _Reading(NamedTuple):
    """The records of one underlying, and what holds for it at every date."""

    records: Records
    name: str | None
    product: Product | None
    clock: Clock
    exercise: str | None
    payments: Payments | None


def _read(source: Any, ledger: CitingLedger, options: Mapping[str, Any]) -> _Reading:
    """`options` are the arguments that `read_chain` and `read_chains` share."""
    day_first, decimal = options["day_first"], options["decimal"]
    exercise = checked_style(options["exercise"])
    exchange = None if options["exchange"] is None else clock.exchange_named(options["exchange"])
    expires = None if options["expiry_time"] is None else clock.time_of_day(options["expiry_time"])
    payments = read_payments(options["dividends"], day_first, decimal)

    columns = Columns(options["columns"])
    tables, skipped = open_sources(source, columns, options["sheet"], is_limited=True, enough=3)
    if skipped:
        ledger.state(f"no quotes are found in {'; '.join(table.name for table in skipped[:9])}")
    if len(tables) > 1:
        ledger.state(f"{listed([table.label for table in tables])} are read as one table")
    parts = [records.read_records(table, columns, decimal, day_first, ledger) for table in tables]
    whole = records.joined(parts, tables)
    quotes, name, product = choices.of_underlying(whole.quotes, options["underlying"], ledger)
    own_clock = Clock.of(product, exchange, expires)
    whole = choices.on_the_clock(dataclasses.replace(whole, quotes=quotes), own_clock)
    return _Reading(whole, name, product, own_clock, exercise, payments)


def _with_dividends(
    carry: forwards.Carry, reading: _Reading, now: Stamp | None, horizon: float
) -> forwards.Carry:
    if reading.payments is None:
        return carry
    if now is None:
        raise ValueError(
            "dividends need the quotes' date: pass --quote-date (quote_date= in Python)"
        )

    def years_until(ex_date: Stamp) -> float:
        # Quotes of the ex-date itself are already without the dividend.
        is_due = 0 < (ex_date.date - now.date).days < 366 * horizon + 2
        return maturities.years_until(ex_date.date, now, reading.clock) if is_due else -1.0

    return carry._replace(dividends=to_come(reading.payments, years_until, horizon))


def _quoted(quotes: pd.DataFrame, ledger: CitingLedger) -> pd.DataFrame:
    """One usable quote for each option."""
    if "implied_volatility" not in quotes:
        if quotes.is_call.isna().all() and ledger.cell(quotes.record.iloc[0], "type") is None:
            raise ValueError(
                "the table does not say which quotes are calls and which puts. Add a column "
                "`type`, or name it with --column type=NAME (columns= in Python)"
            )
        quotes = ledger.drop(quotes, quotes.is_call.isna(), "neither call nor put")
    quotes = cleaning.drop_repeats(cleaning.drop_unquoted(Table(quotes), ledger).to_frame(), ledger)
    ledger.require(quotes)
    return quotes


def _build(
    reading: _Reading, quote_date: Any, expiry: Any, carry: forwards.Carry, ledger: CitingLedger
) -> Chain:
    day, now = choices.of_date(reading.records, quote_date, reading.clock, ledger)
    quotes = maturities.with_expiry(day, expiry, now, ledger)
    quotes = maturities.with_maturity(quotes, day, now, reading.clock, ledger)
    ledger.require(quotes)
    carry = _with_dividends(carry, reading, now, quotes.maturity.max())
    quotes, basis = evidence.relative_strikes(quotes, day.strike_basis, carry.spot, ledger)
    quotes = _quoted(evidence.with_volatilities(quotes, carry.spot, ledger), ledger)
    quotes, style = with_style(quotes, reading.exercise, reading.name, reading.product, ledger)

    pairs = {} if basis else parity.pairs_by_expiry(quotes)
    quotes, pairs, in_coin = units.to_usual_units(quotes, pairs, carry.spot, ledger)
    expiries, spot = forwards.expiry_table(quotes, pairs, carry, in_coin, ledger)
    quotes = quotes.drop(columns=expiries.columns, errors="ignore").join(expiries, on="maturity")
    if basis:
        quotes["strike"] *= quotes.forward
    if in_coin:
        prices = [column for column in ("bid", "ask", "price", "width") if column in quotes]
        quotes[prices] = quotes[prices].mul(quotes.forward * quotes.discount, axis=0)
    ledger.warn_of_losses(len(quotes))
    if quotes.is_call.notna().all():
        quotes = cleaning.drop_in_the_money(quotes, spot, ledger)
    table = Table(quotes.sort_values(["maturity", "strike", "is_call"], kind="stable"))
    if style == "american" and "implied_volatility" not in table:
        underlying = american.Underlying(spot, carry.dividends or NONE)
        table = american.without_premiums(
            cleaning.drop_uninformative(table, ledger), underlying, ledger
        )
    facts: dict[str, Any] = {"_dividends": carry.dividends or NONE}
    if now:
        facts |= {"quote_date": str(now.date), "_clock": stored_clock(now, reading.clock)}
    return finish(table, spot, ledger, underlying=reading.name, exercise=style, **facts)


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
) -> Chain:
    """Read option quotes from text, Parquet, JSON, a workbook or an archive; from a pandas, Polars
    or Arrow table; from "-" for standard input; or from a list of these, as one chain.

    quote_date, expiry, underlying: supply a fact that the table lacks, or choose among several.
    spot, rate, dividend: forwards come from put-call parity, unless all three are given.
    columns: names unusual columns, like {"strike": "K1"}; others are recognised by meaning.
    day_first, decimal: settle 01/02/2024 and 1,234.
    exercise: "american" or "european"; by default the table's, or else the product's.
    dividends: cash for one share by ex-date, like [("2024-03-15", 1.59)], or a table or a file.
    sheet: a workbook's sheet or sheets, by name or from 0; by default all that hold quotes.
    exchange: "US", "Eurex", "NSE", "Deribit" or a code like "XHKG", if the product is not known.
    expiry_time: when options expire on that exchange's clock, like "13:00", if not at the close.

    >>> chain = nj.read_chain(nj.SAMPLE_CHAIN)
    >>> chain.underlying, chain.quote_date, sorted(chain.dropped)
    ('SYNTHETIC', '2025-01-15', ['in the money', 'zero bid'])
    """
    options, ledger = dict(locals()), CitingLedger()
    carry = _carry(spot=spot, rate=rate, dividend=dividend)
    return _build(_read(source, ledger, options), quote_date, expiry, carry, ledger)


@public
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
) -> dict[str, Chain]:
    """Read a history: one `Chain` for each quote date in the table, keyed by YYYY-MM-DD.

    A date that yields no chain is left out with a warning that says why, as are rows that belong
    to no date's chain. The arguments are those of `read_chain`.
    """
    options, ledger = dict(locals()), CitingLedger()
    carry = _carry(rate=rate, dividend=dividend)
    reading = _read(source, ledger, options)
    quotes = reading.records.quotes
    quotes = ledger.drop(quotes, quotes.now.isna(), "no quote date")
    if quotes.empty:
        raise ValueError("the table has no column of quote dates: read it with read_chain")
    if ledger.dropped:
        notices.warn(f"some quotes belong to no date's chain{ledger.summary()}")
    ledger.dropped.clear()
    chains = {}
    for date, rows in quotes.groupby(stamps.dates_of(quotes.now)):
        try:
            day = reading._replace(records=dataclasses.replace(reading.records, quotes=rows))
            chains[str(date)] = _build(day, None, None, carry, ledger.fork())
        except ValueError as error:
            notices.warn(f"the {len(rows)} quotes of {date} are left out: {error}")
    if not chains:
        raise ValueError("no date in the table yields a chain: the warnings say why")
    return chains
