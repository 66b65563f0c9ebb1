"""A book's value under shocks to the spot and to volatility, by full repricing."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nigjax._books import flat
from nigjax._books.options import taken
from nigjax._core import inputs, progress
from nigjax._core.inputs import Rule
from nigjax._models.frozen import FrozenMarginal
from nigjax._risk.holdings import ByForward, Holding

_MOST_STEPS, _SMALLEST_GUESS = 30, 1e-3
_SAMPLE, _SAMPLED_FROM = 1024, 16_384
_LAST_STEP = 1e-5  # the error that it leaves is about its square
_LAST_ROUGH_STEP = 1e-6  # with a slope from a sample
_SPOT = Rule(("spot_shocks",), lambda x: (x > -1) & (x <= 1), "must be decimals, like -0.1")
_VOLATILITY = Rule(("volatility_shocks",), lambda x: abs(x) < 1, "must be decimals, like 0.05")


def _checked(rule: Rule, shocks: Sequence[float]) -> np.ndarray:
    """Rising, and with 0 among them."""
    (shocks,) = inputs.checked_arguments([rule], **{rule.fields[0]: shocks})
    return np.unique(np.append(np.asarray(shocks, float), 0)) + 0.0


def _solved(
    law: FrozenMarginal, maturity: np.ndarray, wanted: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """By Newton's method, in a bracket, from a first guess at the factors."""
    low, high = np.zeros_like(factor), np.full_like(factor, np.inf)
    found, rows = np.full_like(factor, np.nan), np.flatnonzero(wanted > 0)
    for _ in range(_MOST_STEPS):
        if not rows.size:
            break
        now = factor[rows]
        reached, slope = flat.at_the_money(
            *taken((law, maturity), None if rows.size == factor.size else rows), now
        )
        is_short = reached < wanted[rows]  # and NaN is too far
        low[rows], high[rows] = np.where(is_short, [now, high[rows]], [low[rows], now])
        newton = now + (wanted[rows] - reached) / slope
        is_inside = (low[rows] <= newton) & (newton <= high[rows])
        factor[rows] = np.where(is_inside, newton, (low[rows] + high[rows]) / 2)
        is_last = np.abs(newton - now) < _LAST_STEP
        found[rows[is_last]], rows = newton[is_last], rows[~is_last]
    return found


def factors_for(
    law: FrozenMarginal, maturity: np.ndarray, unscaled: tuple, shocks: np.ndarray
) -> np.ndarray:
    """For each shock, the scalings of the log return that add it to each forward's volatility.

    `shocks` has a row for each, of one number or of one for each maturity.
    `unscaled` is `at_the_money` for a factor of 1. The result is NaN where there is no scaling:
    volatility cannot go under 0, nor a right tail past an infinite mean.
    """
    volatility, slope = unscaled
    wanted = np.where(maturity > 0, volatility + shocks, 0)
    guess = np.maximum(1 + shocks / slope, _SMALLEST_GUESS)
    found = np.where(maturity == 0, 1, np.full_like(guess, np.nan))
    if maturity.size > _SAMPLED_FROM and shocks.shape[1] == 1:
        guess, slopes = _from_a_sample(law, maturity, unscaled, shocks, guess)
        reached = np.array([flat.volatility_at_the_money(law, maturity, x) for x in guess])
        step = (wanted - reached) / slopes
        found = np.where((wanted > 0) & (np.abs(step) < _LAST_ROUGH_STEP), guess + step, found)
    _, rows = left = np.nonzero(np.isnan(found))
    found[left] = _solved(taken(law, rows), maturity[rows], wanted[left], guess[left])
    return found


def _from_a_sample(
    law: FrozenMarginal,
    maturity: np.ndarray,
    unscaled: tuple,
    shocks: np.ndarray,
    guess: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A better guess and the slopes there, which leave most maturities one step."""
    some = np.linspace(0, maturity.size - 1, _SAMPLE).astype(int)
    some = some[np.argsort(maturity[some])]
    law, sampled = taken(law, some), maturity[some]
    factors = factors_for(law, sampled, taken(unscaled, some), shocks)
    slopes = np.array([flat.at_the_money(law, sampled, x)[1] for x in factors])
    place = np.interp(maturity, sampled, np.arange(_SAMPLE))
    before = np.minimum(place.astype(int), _SAMPLE - 2)

    def between(x: np.ndarray) -> np.ndarray:
        return x.take(before, 1) + (place - before) * np.diff(x).take(before, 1)

    guess = np.maximum(guess + between(np.nan_to_num(factors - guess[:, some])), _SMALLEST_GUESS)
    return guess, unscaled[1] * between(slopes / unscaled[1][some])


class Ladder:
    """Adds up a book's positions, for each fit."""

    def __init__(
        self, spot_shocks: Sequence[float], volatility_shocks: Sequence[float], is_later: bool
    ) -> None:
        self.is_later = is_later  # whether its holdings are those at the horizon
        self._spot = _checked(_SPOT, spot_shocks)
        self._volatility = _checked(_VOLATILITY, volatility_shocks)
        self._values: dict[int, np.ndarray] = {}

    @property
    def cost(self) -> int:
        return self._volatility.size

    def copy(self) -> "Ladder":
        other = copy.copy(self)
        other._values = dict(self._values)
        return other

    def add(self, holding: Holding) -> None:
        (law, _, maturity), unscaled = holding.options.terms, holding.options.at_the_money
        factors, is_moved = np.ones((self._volatility.size, maturity.size)), self._volatility != 0
        if is_moved.any() and not isinstance(holding, ByForward):
            with np.errstate(all="ignore"):
                shocks = self._volatility[is_moved, None]
                factors[is_moved] = factors_for(law, maturity, unscaled, shocks)
        owners, index = np.unique(holding.options.owner, return_inverse=True)
        index = holding.options.own(index)

        def total(price: np.ndarray) -> Any:
            if owners.size == 1:
                return [np.einsum("i,i", price, holding.size)]
            return np.bincount(index, price * holding.size)

        sums = progress.each(lambda x: [*map(total, holding.prices(x, 1 + self._spot))], factors)
        for owner, values in zip(owners.tolist(), np.transpose(sums), strict=True):
            self._values[owner] = self._values.get(owner, 0) + values

    def to_frame(self, owners: Iterable[int], theta: float) -> pd.DataFrame:
        """The change in value from today's."""
        values = np.zeros((self._spot.size, self._volatility.size))
        values += sum(self._values.get(owner, 0) for owner in owners)
        base = values[self._spot == 0, self._volatility == 0] - theta * self.is_later
        index = pd.Index(self._spot, name="spot_shock")
        columns = pd.Index(self._volatility, name="volatility_shock")
        return pd.DataFrame(values - base, index, columns)
