"""Forwards and discount factors from put-call parity: C − P = discount × (forward − strike)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_MAD_TO_DEVIATION = 1.4826
_TUKEY_WIDTH = 6.0  # in deviations; a pair further from the line than this is stale
_MOST_PAIRS = 120


class Pairs(NamedTuple):
    """The strikes of one expiry with both a call and a put, nearest the money first."""

    strike: np.ndarray
    difference: np.ndarray  # call − put
    width: np.ndarray  # the uncertainty of that, up to a common factor
    straddle: np.ndarray  # call + put


PairsByExpiry = dict[float, Pairs]


def _near_the_money(
    strike: np.ndarray, call: np.ndarray, put: np.ndarray, width: np.ndarray
) -> Pairs:
    # A straddle is cheapest at the money, and a stale quote rarely makes one cheaper.
    straddle = call + put
    order = np.argsort(straddle, kind="stable")
    count = (
        max(10, int(np.sum(straddle <= 4 * np.median(straddle[order[:3]])))) if order.size else 0
    )
    near = order[:count][:: 1 + count // _MOST_PAIRS]
    return Pairs(strike[near], (call - put)[near], width[near], straddle[near])


def pairs_by_expiry(quotes: pd.DataFrame) -> PairsByExpiry:
    """For each maturity that has any, the strikes quoted as both a call and a put."""
    columns = ["maturity", "strike", "price", "width"]
    quotes = quotes.loc[quotes.price > 0].drop_duplicates(["maturity", "strike", "is_call"])
    calls, puts = (quotes.loc[quotes.is_call == side, columns] for side in (1, 0))
    both = calls.merge(puts, on=columns[:2], suffixes=("_call", "_put")).sort_values("strike")
    both["width"] = np.hypot(both.width_call, both.width_put)
    names = ["strike", "price_call", "price_put", "width"]
    return {
        maturity: _near_the_money(*rows[names].to_numpy().T)
        for maturity, rows in both.groupby("maturity")
    }


def median_slope(pairs: Pairs) -> float:
    """Siegel's repeated median of the slope of C − P, which half the pairs cannot move."""
    is_other = ~np.eye(pairs.strike.size, dtype=bool)
    rise, run = ((x[:, None] - x)[is_other] for x in (pairs.difference, pairs.strike))
    return float(np.median(np.median((rise / run).reshape(pairs.strike.size, -1), axis=1)))


def _robust_weights(residual: np.ndarray, width: np.ndarray) -> np.ndarray:
    scaled = residual / width
    deviation = max(_MAD_TO_DEVIATION * float(np.median(np.abs(scaled))), 1e-100)
    # A pair that agrees within its own spreads is never stale, however well the rest agree.
    limit = np.maximum(_TUKEY_WIDTH * deviation, 0.5 if np.ptp(width) else 0)
    return np.maximum(1 - np.minimum(np.abs(scaled) / limit, 1) ** 2, 0) ** 2 / width**2


def discount_with_error(pairs: Pairs) -> tuple[float, float]:
    """Minus the slope of a robust, spread-weighted regression, and its standard error."""
    if pairs.strike.size < 3:
        return (-median_slope(pairs) if pairs.strike.size == 2 else 1.0), np.inf
    slope = median_slope(pairs)
    residual = pairs.difference - slope * pairs.strike
    residual -= np.median(residual)
    for _ in range(5):
        weights = _robust_weights(residual, pairs.width)
        if np.count_nonzero(weights) < 3:
            return -slope, np.inf
        centred = pairs.strike - np.average(pairs.strike, weights=weights)
        leverage = float(weights @ centred**2)
        change = float(weights @ (centred * residual)) / leverage
        slope += change
        residual = residual - np.average(residual, weights=weights) - change * centred
    variance = float(weights @ residual**2) / (np.count_nonzero(weights) - 2)
    return -slope, float(np.sqrt(variance / leverage))


def robust_mean(values: np.ndarray, width: np.ndarray) -> float:
    centre = float(np.median(values))
    for _ in range(5):
        weights = _robust_weights(values - centre, width)
        centre = float(np.average(values, weights=weights))
    return centre


def forward(pairs: Pairs, discount: float) -> float:
    return robust_mean(pairs.strike + pairs.difference / discount, pairs.width)


def coin_forward(pairs: Pairs) -> float:
    """For prices in units of the underlying, where C − P = 1 − strike/forward."""
    share = np.maximum(1 - pairs.difference, 1e-9)
    forwards = pairs.strike / share
    return robust_mean(forwards, pairs.width * forwards / share)
