"""An expiry whose forward is out of line with those on both sides of it.

Carry and dividends move forwards by steps. One that leaves its neighbours and comes back is from
quotes of another time or of another expiry.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nigjax._quotes.carry.parity import Pairs, PairsByExpiry
from nigjax._quotes.gaps import median
from nigjax._quotes.ledger import Ledger
from nigjax._quotes.table import Table

_NEAREST = 9  # pairs, whose median is a rough forward
_FEWEST = 3
_LONGEST_GAP = 0.1  # in years, from a neighbour that can judge
_CARRY = 0.1  # a year, by which a forward may pass a dividend's step
_STRADDLES, _SPREADS = 0.05, 1.5  # a smaller gap does not matter, or cannot be told


class _Outlier(NamedTuple):
    maturity: float
    forward: float
    before: float
    after: float
    slack: float

    def excess(self, forwards: np.ndarray) -> np.ndarray:
        """Return how far each lies outside the neighbours' range, on this one's side."""
        low, high = sorted((self.before, self.after))
        return forwards - high if self.forward > high else low - forwards

    def __str__(self) -> str:
        return (
            f"the forward at {365 * self.maturity:.3g} days is {self.forward:.6g}, between "
            f"{self.before:.6g} and {self.after:.6g}"
        )


def _rough_forwards(pairs: Pairs) -> np.ndarray:
    return pairs.strike + pairs.difference


def _outliers(forwards: dict[float, float], pairs: PairsByExpiry) -> Iterator[_Outlier]:
    years, levels = (np.array(list(x)) for x in (forwards.keys(), forwards.values()))
    before, own, after = levels[:-2], levels[1:-1], levels[2:]
    gap = np.maximum(np.diff(years)[:-1], np.diff(years)[1:])
    excess = np.maximum(own - np.maximum(before, after), np.minimum(before, after) - own)
    usual = np.maximum(np.abs(after - before), _CARRY * gap * own)
    for i in np.flatnonzero((excess > usual) & (gap < _LONGEST_GAP)).tolist():
        near = pairs[maturity := float(years[i + 1])]
        spreads = _SPREADS * near.has_spreads * median(near.width[:_NEAREST])
        slack = max(usual[i], _STRADDLES * near.straddle[0], spreads)
        if excess[i] > slack:
            yield _Outlier(maturity, own[i], before[i], after[i], slack)


def mended(
    quotes: Table, pairs: PairsByExpiry, keeps_quotes: bool, ledger: Ledger
) -> tuple[Table, PairsByExpiry]:
    """Set aside the strikes that give such a forward, where others of the expiry are in line."""
    rough = {t: median(_rough_forwards(near)[:_NEAREST]) for t, near in pairs.items()}
    for outlier in list(_outliers(rough, pairs)):
        near = pairs[outlier.maturity]
        excess = outlier.excess(_rough_forwards(near))
        is_odd = excess > outlier.excess(np.array(outlier.forward)) / 2
        if np.count_nonzero(np.abs(excess[~is_odd]) < outlier.slack / 2) < _FEWEST:
            continue
        pairs = pairs | {outlier.maturity: near.where(~is_odd)}
        ledger.state(f"by {is_odd.sum()} strikes, {outlier}; so its other strikes give it")
        is_stale = (quotes.maturity == outlier.maturity) & np.isin(
            quotes.strike, near.strike[is_odd]
        )
        quotes = ledger.drop(quotes, is_stale & (not keeps_quotes), "stale")
    return quotes, pairs


def warn(maturity: np.ndarray, forward: np.ndarray, pairs: PairsByExpiry, ledger: Ledger) -> None:
    """Name the first such forward among those that parity gave, for prices in cash."""
    known = {t: x for t, x in zip(maturity.tolist(), forward, strict=True) if t in pairs and x > 0}
    if found := list(_outliers(known, pairs)):
        others = f", and {len(found) - 1} more are out of line too" * (len(found) > 1)
        ledger.note(
            f"{found[0]}{others}. Unless it is on another future, that expiry's quotes are stale "
            "or mislabelled: filter them out"
        )
