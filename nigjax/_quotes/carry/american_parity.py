"""Rates and forwards from American calls and puts, which obey parity only less their premiums.

Early exercise can tilt C − P by more than the rate does, and the other way, so removing premiums
and applying parity in turn diverges. Instead the rates, the forwards and a volatility for each
strike are fitted together by Gauss and Newton's method.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._pricing import early_exercise
from nigjax._quotes import volatility
from nigjax._quotes.american import Underlying, deviation_of
from nigjax._quotes.carry import parity, rates
from nigjax._quotes.carry.parity import PairsByExpiry
from nigjax._quotes.table import Table

_PAIRS = 12  # for each expiry
_FIRST_RATE, _RATE_BUMP, _LONGEST_RATE_STEP = 0.04, 0.003, 0.03
_MOST_STEPS, _NEAR, _SETTLED = 8, 5e-3, 2e-4
_LOWEST_DEVIATION, _HIGHEST_DEVIATION = 1e-3, 4.0
_TINY = 1e-300
_ROUGH = 1  # the lattice's level for slopes; on the coarsest, rates settle up to 0.15 points off
_LEAST_RATE_VARIANCE = 1e-9  # the lattice's own


class Carries(NamedTuple):
    """By expiry. `prepaid` is log(forward × discount), and NaN where no pair gives it."""

    rate: np.ndarray
    prepaid: np.ndarray


class _Trial(NamedTuple):
    carries: Carries
    deviation: np.ndarray  # volatility × √maturity, for each pair
    cost: float = np.inf
    rate_error: Any = np.inf


class _Slopes(NamedTuple):
    """Of the calls' and the puts' values."""

    by_rate: np.ndarray
    by_prepaid: np.ndarray
    by_log_deviation: np.ndarray

    def across(self, x: np.ndarray) -> np.ndarray:
        """The part of a change in a call and its put that no volatility can make."""
        call, put = self.by_log_deviation
        return (put * x[0] - call * x[1]) / np.hypot(call, put)


class _Straddles:
    """Arrays are by (expiry, pair), after a first axis of call and put where there is one."""

    def __init__(
        self,
        pairs: PairsByExpiry,
        is_american: pd.Series,
        underlying: Callable[[Carries], Underlying],
    ) -> None:
        self.maturity, self.underlying = is_american.index.to_numpy(), underlying
        self.rows = np.flatnonzero([t in pairs for t in self.maturity])
        chosen = [_spread_out(pairs[t]) for t in self.maturity[self.rows]]
        self.strike, difference, width, straddle = np.moveaxis(np.array(chosen), 1, 0)
        self.price = np.stack([straddle + difference, straddle - difference]) / 2
        self.weight = (np.diff(self.strike, prepend=0) != 0) / width**2
        self.is_american = is_american.to_numpy()[self.rows, None]

    def log_moneyness(self, carries: Carries) -> np.ndarray:
        return (
            np.log(self.strike) - (carries.prepaid + carries.rate * self.maturity)[self.rows, None]
        )

    def out_of_the_money(self, x: np.ndarray, carries: Carries) -> np.ndarray:
        return np.where(self.strike >= self.underlying(carries).spot, x[0], x[1])

    def _options(self, carries: Carries) -> Table:
        rate, prepaid, years = (x[self.rows, None] for x in (*carries, self.maturity))
        columns = {
            "strike": self.strike,
            "maturity": years,
            "is_call": np.array([True, False])[:, None, None],
            "is_american": self.is_american,
            "discount": np.exp(-rate * years),
            "forward": np.exp(prepaid + rate * years),
        }
        return Table({n: np.broadcast_to(x, self.price.shape).ravel() for n, x in columns.items()})

    def start(self, carries: Carries) -> _Trial:
        both = deviation_of(self._options(carries), self.price.ravel()).reshape(self.price.shape)
        deviation = self.out_of_the_money(both, carries)
        return _Trial(carries, deviation.clip(_LOWEST_DEVIATION, _HIGHEST_DEVIATION))

    def values(self, at: _Trial, underlying: Underlying, finest: int = _ROUGH) -> np.ndarray:
        options, deviation = self._options(at.carries), np.tile(at.deviation.ravel(), 2)
        terms = underlying.terms(options, deviation)
        premium = early_exercise.premium(terms, finest)
        european = volatility.price_of(options, deviation / np.sqrt(options.maturity))
        return (european + premium).reshape(self.price.shape)

    def linearised(self, at: _Trial) -> tuple[np.ndarray, _Slopes]:
        """By wide differences, since a lattice's value has small kinks."""
        (rate, prepaid), underlying = at.carries, self.underlying(at.carries)
        bump = np.zeros_like(prepaid)
        bump[self.rows] = 0.02 * np.median(at.deviation, axis=1)
        base, by_rate, by_prepaid, by_deviation = (
            self.values(moved, underlying)
            for moved in (
                at,
                at._replace(carries=Carries(rate + _RATE_BUMP, prepaid)),
                at._replace(carries=Carries(rate, prepaid + bump)),
                at._replace(deviation=1.02 * at.deviation),
            )
        )
        return base, _Slopes(
            (by_rate - base) / _RATE_BUMP,
            (by_prepaid - base) / bump[self.rows, None],
            np.maximum((by_deviation - base) / 0.02, 1e-12 * self.strike),
        )


def _spread_out(pairs: parity.Pairs) -> np.ndarray:
    """Pairs by rising strike, from the whole range and the two nearest the money; some repeat."""
    order = np.argsort(pairs.strike)
    chosen = np.minimum(np.arange(_PAIRS), order.size - 1)
    if order.size > _PAIRS:
        chosen[2:] = order[np.linspace(0, order.size - 1, _PAIRS - 2).round().astype(int)]
    return np.array(pairs)[:, chosen[np.argsort(pairs.strike[chosen])]]


def _slope(y: np.ndarray, x: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Of a line through the origin, for each expiry."""
    return (weight * x * y).sum(1, keepdims=True) / ((weight * x * x).sum(1, keepdims=True) + _TINY)


def _rate_steps(
    miss: np.ndarray, slopes: _Slopes, weight: np.ndarray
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


def _step(straddles: _Straddles, now: _Trial, is_free: np.ndarray, correction: Any) -> _Trial:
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

    factor = 1 + straddles.out_of_the_money(miss / slopes.by_log_deviation, now.carries).clip(
        -0.3, 0.3
    )
    return _Trial(
        Carries(rate + change, prepaid + shift),
        (now.deviation * factor).clip(_LOWEST_DEVIATION, _HIGHEST_DEVIATION),
        float(np.log1p(straddles.weight * slopes.across(miss) ** 2).sum()),
        error,
    )


def _fit(
    straddles: _Straddles,
    now: _Trial,
    is_free: np.ndarray,
    tolerance: float,
    correction: Any = 0.0,
) -> _Trial:
    for _ in range(_MOST_STEPS):
        last, now = now, _step(straddles, now, is_free, correction)
        rate, prepaid = np.abs(np.subtract(now.carries, last.carries))
        if rate.max() < tolerance and np.nanmax(prepaid, initial=0) < tolerance / 2:
            break
    return now


def refined(
    european: Carries,
    pairs: PairsByExpiry,
    is_american: pd.Series,
    is_rate_free: np.ndarray,
    underlying: Callable[[Carries], Underlying],
) -> tuple[Carries, Any]:
    """And the rates' errors, from what parity gives if the options are European.

    `is_american` is by maturity.
    """
    maturity = is_american.index.to_numpy()
    pairs = {t: pairs[t] for t in maturity[np.isfinite(european.prepaid)]}
    if not pairs:
        return european, np.inf
    straddles, fits = _Straddles(pairs, is_american, underlying), []
    # A small negative rate and a small positive one can tilt C − P alike.
    is_doubtful = is_rate_free.any() and -0.02 < european.rate[-1] < 0.005
    for first in (_FIRST_RATE, european.rate[-1])[: 1 + is_doubtful]:
        rate = np.where(is_rate_free, first, european.rate)
        start = straddles.start(Carries(rate, european.prepaid + (european.rate - rate) * maturity))
        fits.append(_fit(straddles, start, is_rate_free, _NEAR))
    best = min(fits, key=lambda fit: fit.cost)
    # Finer lattices are slow, so they give only a correction to the rough one, at one point.
    levels, found = (early_exercise.FINEST, _ROUGH), underlying(best.carries)
    fine, rough = (straddles.values(best, found, level) for level in levels)
    best = _fit(straddles, best, is_rate_free, _SETTLED, fine - rough)
    return best.carries, best.rate_error
