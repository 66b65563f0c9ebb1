"""Choosing one underlying and one quote date from a table."""

import dataclasses
import datetime as dt
from typing import Any

import numpy as np

from nigjax._listings import products
from nigjax._listings.clock import Clock
from nigjax._listings.products import Product
from nigjax._quotes.table import Table, for_each
from nigjax._reading import stamps
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.records import Records
from nigjax._tables.dates import Stamp, parse_argument
from nigjax._tables.names import listed

_FIT_ALL = "; or fit them all with calibrate-all"


def choose(
    quotes: Table, keys: np.ndarray, wanted: Any, what: str, ledger: CitingLedger
) -> tuple[Table, Any]:
    """The quotes with the wanted key, or with the only key that there is."""
    choices, meaning = sorted(filter(None, set(keys))), what.replace(" ", "_")
    flag = f"--{what.replace(' ', '-')} ({meaning}= in Python)"
    if wanted is None and len(choices) > 1:
        is_given = keys.astype(bool)
        second = quotes.record[is_given][keys[is_given] != keys[is_given][0]][0]
        raise ValueError(
            f"the table has more than one {what}: {ledger.cite(second, meaning, 'symbol')}. Pass "
            f"{flag} with one of {listed(choices)}{_FIT_ALL * (what != 'expiry')}"
        )
    if wanted is not None and choices and wanted not in choices:
        raise ValueError(
            f"the table has no {what} {wanted}. Pass {flag} with one of {listed(choices)}"
        )
    if not choices:
        return quotes, wanted
    wanted = choices[0] if wanted is None else wanted
    is_blank, is_other = ~keys.astype(bool), keys != wanted
    if len(choices) > 1 or what != "underlying":
        quotes = ledger.drop(quotes, is_blank, f"no {what}")
        return ledger.drop(quotes, is_other[~is_blank], f"other {what}"), wanted
    return quotes, wanted


def of_underlying(
    quotes: Table, underlying: Any, ledger: CitingLedger
) -> tuple[Table, str | None, Product | None]:
    """Adjusted contracts deliver something else, and are kept only if asked for by their root."""
    quotes = ledger.drop(quotes, ~(quotes.strike > 0), "no strike")
    ledger.require(quotes)
    wanted = None if underlying is None else products.underlying_name(underlying)
    is_asked = (
        quotes.is_adjusted
        & (quotes.root == wanted)
        & ~(~quotes.is_adjusted & (quotes.root == wanted)).any()
    )
    if is_asked.any() or quotes.is_adjusted.all():
        is_renamed = quotes.is_adjusted & (quotes.root != "") & (is_asked.any() or wanted is None)
        quotes = quotes.assign(underlying=np.where(is_renamed, quotes.root, quotes.underlying))
    else:
        quotes = ledger.drop(quotes, quotes.is_adjusted, "adjusted contract")
    quotes, name = choose(quotes, quotes.underlying, wanted, "underlying", ledger)
    names = [name or "", *map(products.underlying_name, dict.fromkeys(quotes.root))]
    listing = max(quotes.listing)
    return quotes, name, products.product_of(names, listing, bool(quotes.is_index.any()))


def on_the_clock(records: Records, clock: Clock) -> Records:
    quotes = records.quotes
    now = for_each(lambda stamp: stamp and clock.local(stamp), quotes.now)
    download = records.download and clock.local(records.download)
    return dataclasses.replace(records, quotes=quotes.assign(now=now), download=download)


def of_date(
    records: Records, quote_date: Any, clock: Clock, ledger: CitingLedger
) -> tuple[Records, Stamp | None]:
    """The quotes of one date, each with its `age`, and the time at which they were taken."""
    quotes, download, given = records.quotes, records.download, None
    if quote_date is not None:
        given = clock.local(parse_argument("--quote-date", quote_date, records.day_first))
    if any(quotes.now):
        dates = stamps.dates_of(quotes.now)
        quotes, _ = choose(quotes, dates, given and given.date, "quote date", ledger)
        times = {
            x: dt.datetime.combine(x.date, x.time or dt.time()) for x in dict.fromkeys(quotes.now)
        }
        latest = max(times, key=times.__getitem__)
        age = for_each(lambda stamp: (times[latest] - times[stamp]).total_seconds(), quotes.now)
        quotes, now = (
            quotes.assign(age=age.astype(float)),
            given if given and given.time else latest,
        )
        return dataclasses.replace(records, quotes=quotes), now
    if download is None:
        return records, given
    taken = clock.last_trading_time(download)
    agrees = given is None or (given.time is None and given.date in (download.date, taken.date))
    return records, taken if agrees else given


def on_a_trading_day(now: Stamp, clock: Clock, ledger: CitingLedger) -> Stamp:
    """Quotes dated on a day when the exchange is shut are those of its last close."""
    if clock.session(now.date):
        return now
    ledger.state(f"the exchange is shut on {now.date}, so the quotes are of its last close")
    return clock.last_trading_time(now)
