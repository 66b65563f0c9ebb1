"""Instant moves of the spot and of the smile, and what they do to delta-hedged calls and puts."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nigjax._risk.trades.repricing import SmileMove, prices_in_scenarios

# The first of these choose the trades, and the rest measure them.
CHOOSING, MEASURING = 1536, 512
_FREEDOM = 4  # of Student's t
_SIZES = {"spot": 0.03, "level": 0.02, "term": 0.02, "skew": 0.005, "curvature": 0.005}
_DECAYS = (1 / 12, 1 / 2)  # years, of the two moves in the term structure
# Small waves in the smile keep the choice from resting on the exact shapes of the moves.
_WAVES, _WAVE_SIZE = 8, 0.15  # times the level's size
_FOR_THE_DELTA = 1 + 1e-5 * np.arange(-4, 4)  # spots on today's smile; 8 keep the loop vectorised
_AT_A_TIME = 1024  # options


@functools.cache
def _draws() -> np.ndarray:
    """Draw a row for each move. In each of the two sets, it has every quantile once."""
    from scipy.special import stdtrit

    random, moves = np.random.default_rng(0), 4 + len(_DECAYS) + _WAVES
    sets = (np.tile((np.arange(x) + 0.5) / x, (moves, 1)) for x in (CHOOSING, MEASURING))
    draws = stdtrit(_FREEDOM, np.hstack([random.permuted(x, axis=1) for x in sets]))
    draws[-_WAVES:, CHOOSING:] = 0
    return draws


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
        """The spot in each scenario, as a multiple of today's."""
        return np.exp(self.sizes["spot"] * _draws()[0])

    def move(self, maturity: np.ndarray) -> SmileMove:
        """Return what each scenario adds to volatility, with the maturities on a first axis."""
        level, *terms, skew, curvature = _draws()[1:-_WAVES]
        sizes, maturity = self.sizes, maturity[:, None]
        fading = zip(terms, _DECAYS, strict=True)
        term = sizes["term"] * sum(x * np.exp(-maturity / decay) for x, decay in fading)
        waves = np.cos(np.arange(1, 1 + _WAVES // 2) * (1 + 0.4 * np.log(maturity)))
        waves *= _WAVE_SIZE * sizes["level"]
        by_level, by_skew = (np.einsum("mw,ws", waves, x) for x in np.split(_draws()[-_WAVES:], 2))
        return SmileMove(
            sizes["level"] * level + term + by_level,
            sizes["skew"] * skew + by_skew / 2,
            sizes["curvature"] * curvature,
        )

    def changes(self, model: Any, maturity: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Reprice delta-hedged options on a discounted forward of 1, as (scenarios, options).

        `logs` are those of strike / forward.
        """
        spots, count = np.append(self.spots, _FOR_THE_DELTA), self.spots.size
        changes = np.zeros((logs.size, count))
        for start in range(0, logs.size, _AT_A_TIME):
            part = np.s_[start : start + _AT_A_TIME]
            years, index = np.unique(maturity[part], return_inverse=True)
            room = np.zeros((years.size, _FOR_THE_DELTA.size))
            level, skew, curvature = self.move(years)
            move = SmileMove(*map(np.hstack, ([level, room], [skew, room], [curvature, room[0]])))
            prices = prices_in_scenarios(model, years, index, logs[part], move, spots)
            low, now, high = prices[:, count + 3 : count + 6].T[..., None]
            delta = (high - low) / (spots[count + 5] - spots[count + 3])
            np.subtract(prices[:, :count], now, out=changes[part])
            changes[part] -= delta * (self.spots - 1)
        return changes.T
