"""Rates and forwards from American calls and puts, which obey parity only less their premiums.

Early exercise can tilt C − P by more than the rate does, and the other way, so removing premiums
and applying parity in turn diverges. Instead the rates, the forwards and a volatility for each
strike are fitted together by Gauss and Newton's method.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._quotes.american import Underlying
from nigjax._quotes.carry import rates
from nigjax._quotes.carry.parity import PairsByExpiry
from nigjax._quotes.carry.straddles import Carries, Slopes, Straddles, Trial

FIRST_RATE, _LONGEST_RATE_STEP = 0.04, 0.03
_MOST_STEPS, _NEAR, _SETTLED = 8, 5e-3, 2e-4
_TINY = 1e-300
_LEAST_RATE_VARIANCE = 1e-9  # the lattice's own

FindUnderlying = Callable[[Carries], Underlying]


class _Fitted(NamedTuple):
    trial: Trial
    cost: float = np.inf
    rate_error: Any = np.inf


def _slope(y: np.ndarray, x: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Of a line through the origin, for each expiry."""
    return (weight * x * y).sum(1, keepdims=True) / ((weight * x * x).sum(1, keepdims=True) + _TINY)


def _rate_steps(
    miss: np.ndarray, slopes: Slopes, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each expiry's own step, that step's variance, and weights that discount stale pairs."""
    miss, by_rate, by_prepaid = map(slopes.across, (miss, slopes.by_rate, slopes.by_prepaid))
    count, robust = np.count_nonzero(weight, axis=1), weight
    for _ in range(4):
        y, x = (z - by_prepaid * _slope(z, by_prepaid, robust) for z in (miss, by_rate))
        step = _slope(y, x, robust)
        squares = weight * (y - step * x) ** 2
        scatter = np.nanmedian(np.where(weight > 0, squares, np.nan), axis=1) + _TINY
        robust = weight / (1 + squares / (9 * scatter[:, None]))
    # What the model misses is shared by the strikes, so together they count as one.
    variance = 2 * scatter * count**2 / np.maximum(count - 2, 1) / ((robust * x * x).sum(1) + _TINY)
    return step[:, 0], np.where(count > 2, variance, np.inf), robust


def _step(
    straddles: Straddles,
    now: Trial,
    is_free: np.ndarray,
    underlying: FindUnderlying,
    correction: Any,
) -> _Fitted:
    (rate, prepaid), rows = now.carries, straddles.rows
    values, slopes = straddles.linearised(now)
    miss = straddles.price - values - correction

    step, variance, robust = _rate_steps(miss, slopes, straddles.weight)
    wanted, variances = rate.copy(), np.full_like(rate, np.inf)
    wanted[rows], variances[rows] = rate[rows] + step, variance
    variances = np.where(is_free, variances, 0) + _LEAST_RATE_VARIANCE
    wanted, error = rates.smoothed(straddles.maturity, np.where(is_free, wanted, rate), variances)
    change = (is_free * (wanted - rate)).clip(-_LONGEST_RATE_STEP, _LONGEST_RATE_STEP)
    miss -= slopes.by_rate * change[rows, None]

    # The forward is that which joins the puts' smile to the calls', so near pairs count most.
    near = robust / (1 + 4 * (straddles.log_moneyness(now.carries) / now.deviation) ** 2) ** 2
    shift = np.zeros_like(prepaid)
    shift[rows] = _slope(slopes.across(miss), slopes.across(slopes.by_prepaid), near)[:, 0].clip(
        -0.1, 0.1
    )
    miss -= slopes.by_prepaid * shift[rows, None]

    carries = Carries(rate + change, prepaid + shift)
    moved = straddles.moved(now, miss, slopes)
    return _Fitted(
        Trial(carries, moved.deviation, underlying(carries)),
        float(np.log1p(straddles.weight * slopes.across(miss) ** 2).sum()),
        error,
    )


def _fit(step: Callable[[Trial], _Fitted], start: Trial, tolerance: float) -> _Fitted:
    now = _Fitted(start)
    for _ in range(_MOST_STEPS):
        last, now = now, step(now.trial)
        rate, prepaid = np.abs(np.subtract(now.trial.carries, last.trial.carries))
        if rate.max() < tolerance and np.nanmax(prepaid, initial=0) < tolerance / 2:
            break
    return now


def refined(
    european: Carries,
    pairs: PairsByExpiry,
    is_american: pd.Series,
    is_rate_free: np.ndarray,
    underlying: FindUnderlying,
) -> tuple[Carries, Any]:
    """Fit the carries and the rates' errors, from what parity gives if the options are European.

    `is_american` is by maturity.
    """
    maturity = is_american.index.to_numpy()
    pairs = {t: pairs[t] for t in maturity[np.isfinite(european.prepaid)]}
    if not pairs:
        return european, np.inf
    straddles, fits = Straddles(pairs, is_american), []
    step = partial(_step, straddles, is_free=is_rate_free, underlying=underlying)
    # A small negative rate and a small positive one can tilt C − P alike.
    is_doubtful = is_rate_free.any() and -0.02 < european.rate[-1] < 0.005
    for first in (FIRST_RATE, european.rate[-1])[: 1 + is_doubtful]:
        rate = np.where(is_rate_free, first, european.rate)
        carries = Carries(rate, european.prepaid + (european.rate - rate) * maturity)
        start = straddles.start(carries, underlying(carries))
        fits.append(_fit(partial(step, correction=0.0), start, _NEAR))
    best = min(fits, key=lambda fit: fit.cost).trial
    found = _fit(partial(step, correction=straddles.correction(best)), best, _SETTLED)
    return found.trial.carries, found.rate_error
