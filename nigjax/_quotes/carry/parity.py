"""Forwards and discount factors from put-call parity: C − P = discount × (forward − strike)."""

from typing import NamedTuple

import numpy as np

from nigjax._quotes.gaps import median
from nigjax._quotes.table import Table, expiries_of

_MAD_TO_DEVIATION = 1.4826
_HALF_SPREADS = 0.71  # the most that a pair's two can be, as a share of its width
_MOST = 0.7
_TUKEY_WIDTH = 6.0  # in deviations; a pair further from the line than this is stale
_MOST_PAIRS = 120
# A pair has a stub quote if its spreads are this share of its price, and so many times the best.
_STUB_SHARE, _STUB_RATIO = 0.5, 5


class Pairs(NamedTuple):
    """The strikes of one expiry with both a call and a put, nearest the money first."""

    strike: np.ndarray
    difference: np.ndarray  # call − put
    width: np.ndarray  # the uncertainty of that, up to a common factor
    straddle: np.ndarray  # call + put

    @property
    def has_spreads(self) -> bool:
        return bool((self.width != 1).any())

    def where(self, is_kept: np.ndarray) -> "Pairs":
        return Pairs(*(column[is_kept] for column in self))

    def without_stubs(self) -> "Pairs":
        """Leave out the pairs whose mids say nothing, since they would tilt parity's line."""
        widest = np.maximum(_STUB_SHARE * self.straddle, _STUB_RATIO * self.width.min())
        return self.where(self.width <= widest)


PairsByExpiry = dict[float, Pairs]


def _near_the_money(
    strike: np.ndarray, call: np.ndarray, put: np.ndarray, width: np.ndarray
) -> Pairs:
    # A straddle is cheapest at the money, and a stale quote rarely makes one cheaper.
    straddle = call + put
    order = np.argsort(straddle, kind="stable")
    count = max(10, int(np.sum(straddle <= 4 * median(straddle[order[:3]]))))
    near = order[:count][:: 1 + count // _MOST_PAIRS]
    return Pairs(strike[near], (call - put)[near], width[near], straddle[near])


def pairs_by_expiry(quotes: Table) -> PairsByExpiry:
    """For each maturity that has any, the strikes quoted as both a call and a put."""
    quotes = quotes.only(["maturity", "strike", "is_call", "price", "width"])
    quotes = quotes[(quotes.price > 0) & np.isin(quotes.is_call, (0, 1))]
    quotes = quotes[np.lexsort((quotes.is_call, quotes.strike, quotes.maturity))]
    is_new = (np.diff(quotes.maturity, prepend=np.nan) != 0) | (
        np.diff(quotes.strike, prepend=np.nan) != 0
    )
    firsts = np.flatnonzero(is_new | (np.diff(quotes.is_call * 1.0, prepend=np.nan) != 0))
    seconds = np.flatnonzero(~is_new[firsts])
    calls, puts = quotes[firsts[seconds]], quotes[firsts[seconds - 1]]
    both = np.stack([calls.strike, calls.price, puts.price, np.hypot(calls.width, puts.width)])
    starts = expiries_of(calls.maturity)[0]
    by_expiry = zip(calls.maturity[starts].tolist(), np.split(both, starts[1:], 1), strict=False)
    return {maturity: _near_the_money(*rows) for maturity, rows in by_expiry}


def median_slope(pairs: Pairs) -> float:
    """Siegel's repeated median of the slope of C − P, which half the pairs cannot move."""
    is_other = ~np.eye(pairs.strike.size, dtype=bool)
    rise, run = ((x[:, None] - x)[is_other] for x in (pairs.difference, pairs.strike))
    slopes = np.sort((rise / run).reshape(pairs.strike.size, -1))
    middle = slopes.shape[1] // 2
    return median(slopes[:, middle] + slopes[:, -1 - middle]) / 2


def _robust_weights(residual: np.ndarray, width: np.ndarray) -> np.ndarray:
    scaled = np.abs(residual) / width
    deviation = max(_MAD_TO_DEVIATION * median(scaled), 1e-100)
    # A pair that agrees within its own spreads is never stale, however well the rest agree.
    limit = max(_TUKEY_WIDTH * deviation, 0.5 if (width != width[0]).any() else 0)
    return ((1 - np.minimum(scaled / limit, 1) ** 2) / width) ** 2


def discount_with_error(pairs: Pairs) -> tuple[float, float]:
    """Minus the slope of a robust, spread-weighted regression, and its standard error."""
    pairs = pairs.without_stubs()
    if pairs.strike.size < 3:
        return (-median_slope(pairs) if pairs.strike.size == 2 else 1.0), np.inf
    slope = median_slope(pairs)
    residual = pairs.difference - slope * pairs.strike
    residual -= median(residual)
    for _ in range(5):
        weights = _robust_weights(residual, pairs.width)
        if np.count_nonzero(weights) < 3:
            return -slope, np.inf
        centred = pairs.strike - weights @ pairs.strike / weights.sum()
        leverage = float(weights @ centred**2)
        change = float(weights @ (centred * residual)) / leverage
        slope += change
        residual = residual - weights @ residual / weights.sum() - change * centred
    variance = float(weights @ residual**2) / (np.count_nonzero(weights) - 2)
    return -slope, float(np.sqrt(variance / leverage))


def _first_guess(values: np.ndarray, width: np.ndarray) -> float:
    """Return the median, unless the tightest pair rules it out and most pairs allow that one."""
    usual, tightest = median(values), width.argmin()
    reach = _HALF_SPREADS * width * (width != width[0]).any()
    is_ruled_out = abs(usual - values[tightest]) > width[tightest]
    is_allowed = np.mean(np.abs(values - values[tightest]) < reach) > _MOST
    return float(values[tightest]) if is_ruled_out and is_allowed else usual


def robust_mean(values: np.ndarray, width: np.ndarray) -> float:
    centre = _first_guess(values, width)
    for _ in range(5):
        weights = _robust_weights(values - centre, width)
        centre = float(weights @ values / weights.sum())
    return centre


def forward(pairs: Pairs, discount: float) -> float:
    pairs = pairs.without_stubs()
    return robust_mean(pairs.strike + pairs.difference / discount, pairs.width)


def coin_forward(pairs: Pairs) -> float:
    """For prices in units of the underlying, where C − P = 1 − strike/forward."""
    pairs = pairs.without_stubs()
    share = np.maximum(1 - pairs.difference, 1e-9)
    forwards = pairs.strike / share
    return robust_mean(forwards, pairs.width * forwards / share)
