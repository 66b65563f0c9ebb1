"""Quotes that are not this market's: they break arbitrage with their neighbours by many spreads.

Only options of one expiry and one side are compared, so neither a model nor the forward can
condemn a quote, and the bounds hold for American options too.
"""

from typing import NamedTuple

import numpy as np

from nigjax._quotes import volatility
from nigjax._quotes.table import Table

_SPREADS = 2  # by which each price may be wrong, either way, and still not count as stale
_MOST_COMPARED = 2000
_TRUSTED = 0.5  # in log(strike / forward); strikes from before a split lie further out


class Strip(NamedTuple):
    """Quotes of one expiry and one side, in the order in which prices should fall."""

    place: np.ndarray  # the strike, negated for puts
    low: np.ndarray
    high: np.ndarray

    def take(self, rows: np.ndarray) -> "Strip":
        return Strip(*(x[rows] for x in self))

    def breaks(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Whether the price rises from one quote to a later one, or falls faster than 1 for 1."""
        run = 1.05 * (self.place[second] - self.place[first])  # a discount factor may exceed 1
        return (self.low[second] > self.high[first]) | (self.low[first] - self.high[second] > run)

    def bulges(self, before: int = 1, after: int = 1) -> np.ndarray:
        """1 for a price over the line between those so many places before and after it, or else 0.

        A little is added for the size of the excess, to break ties.
        """
        found, middle = np.zeros(self.place.size), np.arange(before, self.place.size - after)
        first, own, last = (self.take(middle + step) for step in (-before, 0, after))
        with np.errstate(all="ignore"):
            share = (own.place - first.place) / (last.place - first.place)
            excess = own.low - first.high - share * (last.high - first.high)
            found[middle] = np.where(excess > 0, 1 + 1e-3 * excess / (excess + own.high), 0)
        return found


def strips(quotes: Table, error: np.ndarray) -> tuple[np.ndarray, np.ndarray, Strip]:
    """All the strips end to end: the quotes' order, each one's strip, and prices ± `error`."""
    place = np.where(quotes.is_call != 0, quotes.strike, -quotes.strike)
    order = np.lexsort((place, quotes.maturity))
    is_new = (np.diff(quotes.maturity[order]) != 0) | (np.diff(quotes.is_call[order] * 1.0) != 0)
    strip = Strip(place, quotes.price - error, quotes.price + error).take(order)
    return order, np.append(0, np.cumsum(is_new)), strip


def _spreads(quotes: Table) -> np.ndarray:
    """For bare prices, wide ones, since last trades are not of one moment."""
    if "bid" in quotes:
        return quotes.width
    time_value = np.maximum(quotes.price - volatility.black_units(quotes).intrinsic, 0)
    typical = 0.08 * np.sqrt(quotes.maturity) * quotes.forward  # at the money, at 20%
    return 0.05 * time_value + 0.01 * (typical + quotes.price)


def _bulges_mended(strip: Strip) -> np.ndarray:
    """By the going of each quote. It is positive for any that has a part in a bulge."""
    own, early, late = (np.pad(strip.bulges(*x), 1) for x in ((1, 1), (1, 2), (2, 1)))
    before, after = own[:-2] + own[1:-1] + own[2:], early[:-2] + late[2:]
    return 1e-6 * before + np.maximum(before - after, 0) * (before > 0)


def _outliers(strip: Strip, trust: np.ndarray) -> list[int]:
    """One at a time, the quote whose going mends the most, for the trust that it had."""
    rows = np.arange(trust.size)
    conflicts = np.triu(strip.breaks(rows[:, None], rows), 1)
    conflicts |= conflicts.T
    count, against = conflicts.sum(axis=1), conflicts @ trust
    outliers: list[int] = []
    while (gain := (against / trust * (count > 0))[rows] + _bulges_mended(strip.take(rows))).any():
        outliers.append(worst := rows[gain.argmax()])
        rows = rows[rows != worst]
        count, against = count - conflicts[worst], against - conflicts[worst] * trust[worst]
    return outliers


def is_stale(quotes: Table) -> np.ndarray:
    """For prices with their forwards."""
    order, which, whole = strips(quotes, _SPREADS * _spreads(quotes))
    rows, found = np.arange(len(quotes)), np.zeros(len(quotes), bool)
    is_broken = whole.breaks(rows[:-1], rows[1:]) & (which[:-1] == which[1:])
    is_bulging = (whole.bulges()[1:-1] > 0) & (which[:-2] == which[2:])
    trust = 1 / (1 + (np.log(quotes.strike / quotes.forward)[order] / _TRUSTED) ** 2) ** 2
    for index in {*which[:-1][is_broken], *which[:-2][is_bulging]}:
        if (own := rows[which == index]).size <= _MOST_COMPARED:
            found[order[own[_outliers(whole.take(own), trust[own])]]] = True
    return found
