"""What a file's own columns say of a reading: volatilities, days, rates, forwards and trades."""

import datetime as dt
from statistics import median_low

import numpy as np
import pandas as pd

from nigjax._listings.clock import Clock
from nigjax._quotes.carry import parity
from nigjax._quotes.carry.parity import PairsByExpiry
from nigjax._quotes.gaps import is_blank, medians_by
from nigjax._quotes.ledger import Ledger
from nigjax._quotes.table import Table, expiries_of
from nigjax._tables.base import sample
from nigjax._tables.dates import Stamp, readings_of

OF_THE_DATES = ("own days", "own volatility")
_VOLATILITY_GAP = 0.15  # of itself; vendors differ in their rates and in how they count days
_SHORTEST = 6 / 365  # nearer to expiry, they differ by more
_SPAN_UNITS = (1, 365 / 252, 1 / 12, 7 / 365, 1 / 252, 1 / 365)
_RATE_GAP, _FORWARD_GAP = 0.015, 0.01
_MINUTE = dt.timedelta(minutes=1)
_BUSY, _DELAY, _LONG_WEEKEND = 5 * _MINUTE, 21 * _MINUTE, dt.timedelta(days=4)
_IDLE_DAYS, _MANY_TRADES = 10, 10


def weigh_volatilities(quotes: Table, ledger: Ledger) -> None:
    if "own_volatility" not in quotes:
        return
    quotes = quotes[(quotes.own_volatility > 0.01) & (quotes.maturity > _SHORTEST)]
    if not len(quotes):
        return
    own = quotes.own_volatility
    own = own / 100 if np.median(own) > max(2.5, 10 * np.median(quotes.implied_volatility)) else own
    deviations = np.log(quotes.strike / quotes.forward) / np.sqrt(quotes.maturity)
    is_near = np.abs(deviations) < 1.5 * np.maximum(own, quotes.implied_volatility)
    near, own = quotes[is_near], own[is_near]
    if len(near) < 3:
        return
    severity = np.median(np.abs(np.log(own / near.implied_volatility))) / _VOLATILITY_GAP
    # One number beside a whole smile may be a placeholder: it can settle a choice, but not warn.
    is_filler = not np.ptp(own) and np.std(np.log(near.implied_volatility)) > 0.01
    ledger.weigh(
        "own volatility",
        min(severity, 0.99) if is_filler else severity,
        f"the quotes near the money give a volatility of {np.median(near.implied_volatility):.1%}, "
        f"where the table's own column has {np.median(own):.1%}. Check the quote date, the spot "
        "and the rate; or fit that column with --column implied_volatility=NAME",
    )


def weigh_days(quotes: Table, now: Stamp | None, ledger: Ledger) -> None:
    """The table may count in trading days, or in a unit that it does not give."""
    if now is None or "own_years" not in quotes or not quotes.expiry.any():
        return
    firsts, expiry = expiries_of(quotes.maturity)
    own = medians_by(quotes.own_years, expiry)
    if not (known := np.flatnonzero(~np.isnan(own))[:3]).size:
        return
    own, years = own[known], quotes.maturity[firsts[known]]
    slack = 4 / 365 + 0.03 * years
    severity = min(np.median(np.abs(unit * own - years) / slack) for unit in _SPAN_UNITS)
    ledger.weigh(
        "own days",
        severity,
        f"from {now.date} the first expiry is {365 * years[0]:.0f} days away, where the table's "
        f"own column has {365 * own[0]:.0f}. Check the quote date, or pass --quote-date",
    )


def weigh_carry(quotes: Table, ledger: Ledger) -> None:
    """A rate or a yield is one number for each expiry."""
    for name in ("rate", "dividend"):
        if is_blank(quotes.get(name)):
            continue
        by_expiry = pd.Series(quotes.get(name)).groupby(quotes.maturity)
        span = (by_expiry.max() - by_expiry.min()).median()
        ledger.weigh(
            f"one {name}",
            span / _RATE_GAP,
            f"the table's {name} varies by {span:.1%} within an expiry. Most likely that column "
            f"holds something else: pass --{name} ({name}= in Python)",
        )


def _by_expiry(quotes: Table) -> np.ndarray:
    firsts = expiries_of(quotes.maturity)[0]
    return np.stack([quotes.maturity, quotes.forward, quotes.discount], axis=1)[firsts]


def weigh_rates(quotes: Table, pairs: PairsByExpiry, ledger: Ledger) -> None:
    """For European quotes, whose discount factors the table gave."""
    found = []
    for years, _, stated in _by_expiry(quotes):
        discount, error = (
            parity.discount_with_error(pairs[years]) if years in pairs else (1, np.inf)
        )
        if discount > 0 and error < _RATE_GAP * years:
            own, implied = -np.log([stated, discount]) / years
            found.append((abs(own - implied) / (_RATE_GAP + 4 * error / years), own, implied))
    if found:
        severity, own, implied = median_low(found)
        ledger.weigh(
            "own rate",
            severity,
            f"put-call parity gives a rate of {implied:.1%}, where the table has {own:.1%}, which "
            "is used. Check its unit and the dates, or pass --rate (rate= in Python)",
        )


def weigh_forwards(quotes: Table, pairs: PairsByExpiry, ledger: Ledger) -> None:
    """For quotes whose forwards the table gave. Early exercise moves parity's by under the rate."""
    found = []
    for years, forward, discount in _by_expiry(quotes):
        if years in pairs and pairs[years].strike.size > 2:
            implied = parity.forward(pairs[years], discount)
            slack = _FORWARD_GAP + quotes.is_american.any() * abs(np.log(discount))
            found.append((abs(implied / forward - 1) / slack, forward, implied))
    if found:
        severity, own, implied = median_low(found)
        ledger.weigh(
            "own forward",
            severity,
            f"put-call parity gives a forward of {implied:.6g}, where the table has {own:.6g}, "
            "which is used. If that column is stale or holds something else, remove it",
        )


def _trades(quotes: Table, near: dt.date | None = None) -> dict[Stamp, int]:
    """The latest trades, and others, with the count of quotes of each.

    Of two ways to read a date, that `near` the quotes' is taken; without one, neither.
    """
    if "last_trade" not in quotes:
        return {}
    counts = pd.Series(quotes.last_trade, dtype=object).value_counts()
    counts = counts.iloc[np.argsort(counts.index.astype(str))]  # most spellings sort by time
    some = pd.concat([sample(counts, 100), counts.iloc[-100:]])
    return {
        min(stamps, key=lambda x: abs(x.date - (near or x.date))): count
        for cell, count in some.items()
        if (stamps := readings_of(cell)) and (near or len(stamps) == 1)
    }


def last_trade_date(quotes: Table) -> dt.date | None:
    return max((stamp.date for stamp in _trades(quotes)), default=None)


def by_last_trades(
    quotes: Table, now: Stamp, is_given: bool, clock: Clock, ledger: Ledger
) -> Stamp:
    """The time of the quotes, where the file's stamp is that of a later download, or is in UTC.

    A busy market does not stop, so its last trade shows when it was seen.
    """
    trades = {clock.local(stamp): count for stamp, count in _trades(quotes, now.date).items()}
    if not trades:
        return now
    last = max(trades, key=lambda stamp: (stamp.date, stamp.time or dt.time()))
    idle = (now.date - last.date).days
    ledger.weigh(
        "last trade",
        2 * (idle < -1 or (idle > _IDLE_DAYS and len(trades) > _MANY_TRADES)),
        f"the quotes are taken to be of {now.date}, but their last trade is of {last.date}. Check "
        "the date, or pass --quote-date (quote_date= in Python)",
    )
    if is_given or now.time is None or last.time is None:
        return now
    end, lag = clock.start(last), clock.start(now) - clock.start(last)
    late = [count for x, count in trades.items() if x.time and end - clock.start(x) < _BUSY]
    is_busy = len(late) >= _MANY_TRADES or sum(late) >= max(3, len(quotes) / 4)
    # A stamp with a zone and trades without one may be hours apart for that reason alone.
    longest = _DELAY if now.offset is not None and last.offset is None else _LONG_WEEKEND
    from_utc = clock.start(clock.local(now._replace(offset=now.offset or dt.timedelta())))
    is_utc = now.offset is None and lag > _DELAY and dt.timedelta() <= from_utc - end < _DELAY
    if not (is_utc or (is_busy and _BUSY < lag < longest)):
        return now
    end += -dt.timedelta(seconds=end.second, microseconds=end.microsecond) % _MINUTE
    ledger.state(f"the stamp of {clock.start(now):%Y-%m-%d %H:%M} gives way to the last trade's")
    return Stamp(end.date(), end.time(), last.offset)
