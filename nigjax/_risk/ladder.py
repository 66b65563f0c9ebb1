"""A book's value under shocks to the spot and to volatility, by full repricing."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nigjax._contracts.linear import Linear
from nigjax._core import inputs, progress
from nigjax._core.inputs import Rule
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState, Shock
from nigjax._valuation.valuation import Valuation

_SPOT = Rule(("spot_shocks",), lambda x: (x > -1) & (x <= 1), "must be decimals, like -0.1")
_VOLATILITY = Rule(("volatility_shocks",), lambda x: abs(x) < 1, "must be decimals, like 0.05")


def _checked(rule: Rule, shocks: Sequence[float]) -> np.ndarray:
    """Return the shocks in rising order, with 0 among them."""
    (shocks,) = inputs.checked_arguments([rule], **{rule.fields[0]: shocks})
    return np.unique(np.append(np.asarray(shocks, float), 0)) + 0.0


class Ladder:
    """Adds up a book's positions, for each fit."""

    def __init__(
        self,
        spot_shocks: Sequence[float],
        volatility_shocks: Sequence[float],
        is_later: bool,
        is_sticky: bool,
    ) -> None:
        self._is_sticky = is_sticky  # whether volatility follows the spot by the stickiness
        self.is_later = is_later  # whether it is taken at the horizon
        self._spot = _checked(_SPOT, spot_shocks)
        self._volatility = _checked(_VOLATILITY, volatility_shocks)
        self._values: dict[int, np.ndarray] = {}
        # The states are kept, since they remember their laws and their tables for the next block.
        self._moved: dict[tuple[MarketState, float, float], MarketState] = {}

    @property
    def cost(self) -> int:
        return self._volatility.size * (self._spot.size if self._is_sticky else 1)

    def copy(self) -> "Ladder":
        other = copy.copy(self)
        other._values, other._moved = dict(self._values), {}
        return other

    def add(self, positions: Positions, state: MarketState) -> None:
        indices, place = np.unique(positions.maturities.underlying_index, return_inverse=True)
        place = positions.maturities.expand_to_options(place)

        def total(price: np.ndarray) -> Any:
            if indices.size == 1:
                return [np.einsum("i,i", price, positions.size)]
            return np.bincount(place, price * positions.size)

        def cells(shift: float, factors: np.ndarray, followed: float = 1.0) -> list[Any]:
            moved, shock = state, Shock(volatility=shift)
            if has_vega and (shift or followed != 1):
                new = state.following_the_spot(followed, shock)
                moved = self._moved.setdefault((state, shift, followed), new)
            return list(map(total, Valuation(positions, moved).prices_at(factors)))

        def column(shift: float) -> list[Any]:
            if not (has_vega and self._is_sticky):
                return cells(shift, 1 + self._spot)
            return progress.each(lambda x: cells(shift, np.array([x]), x)[0], 1 + self._spot)

        has_vega = not isinstance(positions.contract, Linear)
        sums = progress.each(column, self._volatility)
        for index, values in zip(indices.tolist(), np.transpose(sums), strict=True):
            self._values[index] = self._values.get(index, 0) + values

    def to_frame(self, owners: Iterable[int], theta: float) -> pd.DataFrame:
        """Return the change from today's value, for these underlyings together."""
        values = np.zeros((self._spot.size, self._volatility.size))
        values += sum(self._values.get(owner, 0) for owner in owners)
        base = values[self._spot == 0, self._volatility == 0] - theta * self.is_later
        index = pd.Index(self._spot, name="spot_shock")
        columns = pd.Index(self._volatility, name="volatility_shock")
        return pd.DataFrame(values - base, index, columns)
