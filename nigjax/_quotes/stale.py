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

    def bulges(self) -> np.ndarray:
        """By how much each inner price is over the line between its neighbours'."""
        with np.errstate(all="ignore"):
            share = np.diff(self.place)[:-1] / (self.place[2:] - self.place[:-2])
        return np.fmax(
            self.low[1:-1] - self.high[:-2] - share * (self.high[2:] - self.high[:-2]), 0
        )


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


def _bulge_count(strip: Strip) -> float:
    """The sizes only break ties."""
    bulges = strip.bulges()
    return np.count_nonzero(bulges) + 1e-3 * np.sum(bulges / (bulges + strip.high[1:-1]))


def _outliers(strip: Strip, trust: np.ndarray) -> list[int]:
    """One at a time, the quote whose going mends the most, for the trust that it had."""
    rows = np.arange(trust.size)
    outliers: list[int] = []
    conflicts = np.triu(strip.breaks(rows[:, None], rows), 1)
    conflicts |= conflicts.T
    against = conflicts @ trust
    while True:
        rest, gain = strip.take(rows), against[rows] / trust[rows]
        for middle in (np.flatnonzero(rest.bulges()) + 1).tolist():
            near = np.arange(max(middle - 3, 0), min(middle + 4, rows.size))
            for one in (middle - 1, middle, middle + 1):
                mended = _bulge_count(rest.take(near)) - _bulge_count(rest.take(near[near != one]))
                gain[one] += 1e-6 + max(mended, 0) / 2
        if gain.max() < 1e-7:
            return outliers
        outliers.append(worst := rows[gain.argmax()])
        rows = rows[rows != worst]
        against = conflicts[:, rows] @ trust[rows] if conflicts[worst].any() else against


def is_stale(quotes: Table) -> np.ndarray:
    """For prices with their forwards."""
    order, which, whole = strips(quotes, _SPREADS * _spreads(quotes))
    rows, found = np.arange(len(quotes)), np.zeros(len(quotes), bool)
    is_broken = whole.breaks(rows[:-1], rows[1:]) & (which[:-1] == which[1:])
    is_bulging = (whole.bulges() > 0) & (which[:-2] == which[2:])
    trust = 1 / (1 + (np.log(quotes.strike / quotes.forward)[order] / _TRUSTED) ** 2) ** 2
    for index in {*which[:-1][is_broken], *which[:-2][is_bulging]}:
        if (own := rows[which == index]).size <= _MOST_COMPARED:
            found[order[own[_outliers(whole.take(own), trust[own])]]] = True
    return found
