"""A book's value under shocks to the spot and to volatility, by full repricing."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nigjax._core import inputs
from nigjax._core.inputs import Rule
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._risk.holdings import Holding
from nigjax._risk.positions import at_the_money

_MOST_STEPS, _SETTLED = 30, 1e-12
_SPOT = Rule(("spot_shocks",), lambda x: (x > -1) & (x <= 1), "must be decimals, like -0.1")
_VOLATILITY = Rule(("volatility_shocks",), lambda x: abs(x) < 1, "must be decimals, like 0.05")


def _checked(rule: Rule, shocks: Sequence[float]) -> np.ndarray:
    """Rising, and with 0 among them."""
    (shocks,) = inputs.checked_arguments([rule], **{rule.fields[0]: shocks})
    return np.unique(np.append(np.asarray(shocks, float), 0)) + 0.0


def _factors(model: Model, maturity: np.ndarray, unscaled: np.ndarray, shock: float) -> np.ndarray:
    """The scalings of the log return that add `shock` to the volatility at each forward.

    `unscaled` is `at_the_money` for a factor of 1. The result is NaN where there is no scaling:
    volatility cannot go under 0, nor a right tail past an infinite mean.
    """
    factor = np.ones_like(maturity)
    if not shock:
        return factor
    reached, slope = unscaled.copy()
    wanted = reached + shock
    low, high = np.zeros_like(factor), np.full_like(factor, np.inf)
    rows = np.flatnonzero((wanted > 0) & (maturity > 0))
    for _ in range(_MOST_STEPS):
        if not (rows := rows[~(np.abs(reached[rows] - wanted[rows]) < _SETTLED)]).size:
            break
        is_short = reached < wanted  # and NaN is too far
        low, high = np.where(is_short, factor, low), np.where(is_short, high, factor)
        newton = factor + (wanted - reached) / slope
        factor[rows] = np.where((low < newton) & (newton < high), newton, (low + high) / 2)[rows]
        reached[rows], slope[rows] = at_the_money(model, factor[rows], maturity[rows])
    return np.where(maturity == 0, 1, np.where(np.abs(reached - wanted) < 1e-9, factor, np.nan))


class Ladder:
    """Adds up a book's positions."""

    def __init__(self, spot_shocks: Sequence[float], volatility_shocks: Sequence[float]) -> None:
        self._spot = _checked(_SPOT, spot_shocks)
        self._volatility = _checked(_VOLATILITY, volatility_shocks)
        self._values = np.zeros((self._spot.size, self._volatility.size))

    def add(self, holding: Holding, model: Model, market: AnyMarket) -> None:
        market = market._with(spot=market.spot * (1 + self._spot[:, None]))
        maturity, index = np.unique(holding.contract.maturity, return_inverse=True)
        unscaled = at_the_money(model, np.ones_like(maturity), maturity)
        for column, shock in enumerate(self._volatility):
            factor = _factors(model, maturity, unscaled, shock)[index]
            self._values[:, column] += holding.values(model, factor, market)

    def to_frame(self) -> pd.DataFrame:
        """The change in value."""
        base = self._values[self._spot == 0, self._volatility == 0]
        index = pd.Index(self._spot, name="spot_shock")
        columns = pd.Index(self._volatility, name="volatility_shock")
        return pd.DataFrame(self._values - base, index, columns)
