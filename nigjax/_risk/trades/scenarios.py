"""Instant moves of the spot and of the smile, and what they do to delta-hedged calls and puts."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nigjax._contracts import European
from nigjax._models.market import Market
from nigjax._pricing.black_chunks import black_price, total_volatility
from nigjax._quotes.volatility import SMALLEST_VALUE
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState, UnderlyingMarket
from nigjax._valuation.valuation import Valuation

# The first of these choose the trades, and the rest measure them.
CHOOSING, MEASURING = 1536, 512
_FREEDOM = 4  # of Student's t
_SIZES = {"spot": 0.03, "level": 0.02, "term": 0.02, "skew": 0.005, "curvature": 0.005}
_DECAYS = (1 / 12, 1 / 2)  # years, of the two moves in the term structure
_WING = 3.0  # deviations from the forward, past which skew and curvature level off
_LEAST_VOLATILITY = 0.25  # times today's
# Small waves in the smile keep the choice from resting on the exact shapes of the moves.
_WAVES, _WAVE_SIZE = 8, 0.15  # times the level's size
_NODES, _NODE_STEP = 129, 0.08  # of a smile's table, in asinh(deviations)
_DELTA_STEP = 1e-5
_BLOCK = 64  # lines that are repriced at once


@functools.cache
def _draws() -> np.ndarray:
    """A row for each move. In each of the two sets, it has every quantile once."""
    from scipy.special import stdtrit

    random, moves = np.random.default_rng(0), 4 + len(_DECAYS) + _WAVES
    sets = (np.tile((np.arange(x) + 0.5) / x, (moves, 1)) for x in (CHOOSING, MEASURING))
    draws = stdtrit(_FREEDOM, np.hstack([random.permuted(x, axis=1) for x in sets]))
    draws[-_WAVES:, CHOOSING:] = 0
    return draws


class Smiles(NamedTuple):
    """A model's total volatility at some maturities, as tables in the log of strike / forward."""

    deviation: np.ndarray  # at the forward
    table: np.ndarray

    @classmethod
    def of(cls, model: Any, maturity: np.ndarray) -> "Smiles":
        deviation = total_volatilities(model, maturity, 0 * maturity)
        logs = deviation[:, None] * np.sinh(_NODE_STEP * (np.arange(_NODES) - _NODES // 2))
        table = total_volatilities(model, np.repeat(maturity, _NODES), logs.clip(-20, 20).ravel())
        return cls(deviation, table.reshape(-1, _NODES))

    def at(self, index: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """By cubic interpolation, since a delta is taken from it."""
        place = (np.arcsinh(deviations) / _NODE_STEP + _NODES // 2).clip(1, _NODES - 2.001)
        x, node = place % 1, place.astype(int) + _NODES * index
        before, start, end, after = (self.table.take(node + i) for i in range(-1, 3))
        bend = (2 - x) * (before - 2 * start + end) + (1 + x) * (start - 2 * end + after)
        return np.abs(start + x * (end - start) - x * (1 - x) / 6 * bend)


def total_volatilities(model: Any, maturity: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """At these logs of strike / forward."""
    option = European._unchecked(strike=np.exp(logs), maturity=maturity, is_call=logs >= 0)
    state = MarketState.of(UnderlyingMarket(model, Market(1.0)))
    price = Valuation(Positions.of(option), state)["price"] * np.exp(-logs / 2)
    highest = np.exp(-np.abs(logs) / 2) * (1 - 1e-15)
    return total_volatility(np.abs(logs), price.clip(SMALLEST_VALUE, highest))


class Scenarios(NamedTuple):
    sizes: Mapping[str, float]

    @classmethod
    def scaled(cls, scale: Any) -> "Scenarios":
        scales = dict(scale) if isinstance(scale, Mapping) else dict.fromkeys(_SIZES, scale)
        for name, factor in scales.items():
            if name not in _SIZES:
                raise ValueError(f"no scenario is named {name!r}: scale one of {', '.join(_SIZES)}")
            if not (isinstance(factor, int | float | np.number) and 0 <= factor <= 10):
                raise ValueError(f"a scenario's scale is a factor from 0 to 10, not {factor!r}")
        if not any((sizes := {x: size * scales.get(x, 1) for x, size in _SIZES.items()}).values()):
            raise ValueError("with every scale at 0, no scenario has any risk: leave one above 0")
        return cls(sizes)

    def __str__(self) -> str:
        spot, level, term, skew, curvature = (f"{100 * x:.3g}" for x in self.sizes.values())
        return (
            f"The scenarios are instant moves, each Student's t with {_FREEDOM} degrees of freedom "
            f"times: {spot}% in the spot; and in points of volatility, {level} in its level, "
            f"{term} at the front that fades in a month, {term} that fades in six, and {skew} of "
            f"skew and {curvature} of curvature at one deviation from the forward."
        )

    @property
    def spots(self) -> np.ndarray:
        """As multiples of today's."""
        return np.exp(self.sizes["spot"] * _draws()[0])

    def shifts(self, maturity: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """What each scenario adds to volatility. `deviations` may have a row for each."""
        level, *terms, skew, curvature = _draws()[1:-_WAVES, :, None]
        shift = self.sizes["level"] * level
        for term, decay in zip(terms, _DECAYS, strict=True):
            shift = shift + self.sizes["term"] * term * np.exp(-maturity / decay)
        x = _WING * np.tanh(deviations / _WING)
        waves = np.cos(np.arange(1, 1 + _WAVES // 2)[:, None] * (1 + 0.4 * np.log(maturity)))
        by_level, by_skew = (one.T @ waves for one in np.split(_draws()[-_WAVES:], 2))
        shift = shift + _WAVE_SIZE * self.sizes["level"] * (by_level + by_skew * x / 2)
        return shift + x * (self.sizes["skew"] * skew + self.sizes["curvature"] * curvature * x)

    def changes(self, model: Any, maturity: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Of delta-hedged options on a discounted forward of 1, as (scenarios, options).

        `logs` are those of strike / forward.
        """
        distinct, index = np.unique(maturity, return_inverse=True)
        smiles, changes = Smiles.of(model, distinct), np.zeros((self.spots.size, logs.size))
        for start in range(0, logs.size, _BLOCK):
            part = np.s_[start : start + _BLOCK]
            changes[:, part] = self._changes(smiles, index[part], maturity[part], logs[part])
        return changes

    def _changes(
        self, smiles: Smiles, index: np.ndarray, maturity: np.ndarray, logs: np.ndarray
    ) -> np.ndarray:
        strike, sign = np.exp(logs), np.where(logs >= 0, 1, -1)

        def prices(spots: np.ndarray, is_moved: bool) -> np.ndarray:
            moved = logs - np.log(spots := spots[:, None])
            total = smiles.at(index, deviations := moved / smiles.deviation[index])
            if is_moved:
                shift = self.shifts(maturity, deviations) * np.sqrt(maturity)
                total = np.maximum(total + shift, _LEAST_VOLATILITY * total)
            value = np.sqrt(spots * strike) * black_price(np.abs(moved), total)
            return value + np.maximum(sign * (spots - strike), 0)

        low, now, high = prices(1 + _DELTA_STEP * np.arange(-1, 2), False)
        delta = (high - low) / (2 * _DELTA_STEP)
        return prices(self.spots, True) - now - delta * (self.spots[:, None] - 1)
