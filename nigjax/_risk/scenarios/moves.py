"""Sets of scenarios on one underlying. Each array has the scenarios on its last axis.

A set gives each maturity its `loadings`, on NumPy's arrays. With those, `moved` takes total
volatilities of the shape (options, scenarios) to what they are in each scenario, in JAX.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core.trees import total
from nigjax._kernels.elementary import divide, exp, log, looked_up, sqrt
from nigjax._kernels.kernel import kernel, table_kernel

DECAYS = (1 / 12, 1 / 2)  # years, of the two moves in the term structure
WAVES = 4  # along the log of the maturity
FACTORS = 1 + len(DECAYS) + WAVES
_WING = 3.0  # deviations from the forward, past which skew and curvature level off
_RATIO_NODES, _RATIO_STEP = 57, 0.125  # in asinh(deviations)
RATIO_DEVIATIONS = np.sinh(_RATIO_STEP * (np.arange(_RATIO_NODES) - _RATIO_NODES // 2))


def asinh(x: Array) -> Array:
    """Find the inverse hyperbolic sine, in a form that a CPU vectorises."""
    size = log(abs(x) + sqrt(1 + x * x))
    return jnp.where(x < 0, -size, size)


def cubic(table: Array, node: Array, x: Array, stride: int = 1) -> Array:
    """Interpolate a share `x` of the way to the next node, so smoothly that slopes hold too."""
    before, start, end, after = (looked_up(table, node + i * stride) for i in range(-1, 3))
    bend = (2 - x) * (before - 2 * start + end) + (1 + x) * (start - 2 * end + after)
    return start + x * (end - start) - x * (1 - x) * (1 / 6) * bend


def padded_by(array: np.ndarray, count: int) -> np.ndarray:
    """Append zeros to an array's last axis, as scenarios in which it does not move."""
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, count)])


def factors_at(maturity: np.ndarray) -> np.ndarray:
    """Return the shapes in maturity that a `Parabolas` has, as (maturities, `FACTORS`)."""
    years = np.maximum(maturity, 1e-9)[:, None]
    waves = np.cos(np.arange(1, 1 + WAVES) * (1 + 0.4 * np.log(years)))
    return np.hstack([np.ones_like(years), np.exp(-years / DECAYS), waves])


@kernel()
def _plus_parabola(
    own: Array, deviations: Array, loadings: list[Array], parabola: tuple, least: Array
) -> Array:
    (*factors, size), (level, skew, curvature) = loadings, parabola
    level, skew = (total(map(jnp.multiply, factors, x)) for x in (level, skew))
    x = _WING - divide(2 * _WING, exp(2 / _WING * deviations) + 1)  # a tanh
    moved = own + size * (level + x * (skew + curvature * x))
    return jnp.where(moved > least * own, moved, jnp.where(least > 0, least * own, np.nan))


class Parabolas(NamedTuple):
    """Adds to volatility a parabola in the deviations from the forward."""

    log_spot: Any
    rate: Any  # added to the interest rate
    level: Any  # a row for each of `factors_at`
    skew: Any  # likewise
    curvature: Any
    least: Any = 0.0  # the share of itself that a volatility keeps; at 0, one that is lost is NaN
    tilt: Any = 0.0  # the whole parabola is multiplied by the maturity to this power

    def columns(self, function: Any) -> Self:
        """Apply a function to each array that has the scenarios."""
        names = "log_spot", "rate", "level", "skew", "curvature"
        return self._replace(**{name: function(getattr(self, name)) for name in names})

    def and_spots(self, log_spots: np.ndarray) -> Self:
        """Append scenarios in which only the spot moves."""
        wider = self.columns(lambda x: padded_by(x, log_spots.size))
        return wider._replace(log_spot=np.append(self.log_spot, log_spots))

    def loadings(self, maturity: np.ndarray) -> list[np.ndarray]:
        size = np.sqrt(maturity) * np.maximum(maturity, 1e-9) ** self.tilt
        return [*factors_at(maturity).T, size]

    def moved(self, own: Array, deviations: Array, loadings: list[Array]) -> Array:
        parabola = list(self.level), list(self.skew), self.curvature
        return _plus_parabola(own, deviations, loadings, parabola, self.least)

    def shifts(self, maturity: np.ndarray, deviations: np.ndarray, volatility: Any) -> np.ndarray:
        """Return what is added to some volatilities, as (points, scenarios), in NumPy."""
        factors, x = factors_at(maturity), _WING * np.tanh(deviations[:, None] / _WING)
        level, skew = (np.einsum("pf,fs", factors, x) for x in (self.level, self.skew))
        return (level + x * (skew + self.curvature * x)) * maturity[:, None] ** self.tilt


@table_kernel(None)
def _times_ratio(
    table: Array,
    own: Array,
    deviations: Array,
    row: Array,
    weight: Array,
    column: Array,
    *,
    width: int,
) -> Array:
    place = asinh(deviations) * (1 / _RATIO_STEP) + _RATIO_NODES // 2
    place = jnp.clip(place, 1, _RATIO_NODES - 2.001)
    x, node = place - jnp.floor(place), place.astype(np.int32) + _RATIO_NODES * row
    near, far = (cubic(table, (node + i) * width + column, x, width) for i in (0, _RATIO_NODES))
    return own * exp(near + weight * (far - near))


class Ratios(NamedTuple):
    """Multiplies volatility by a ratio, whose log is interpolated in a table."""

    log_spot: Any
    rate: Any
    log_ratio: Any  # by maturity, each of `RATIO_DEVIATIONS`, and scenario
    maturity: Any  # rising; the last row of the table is never reached

    def columns(self, function: Any) -> Self:
        """Apply a function to each array that has the scenarios."""
        names = "log_spot", "rate", "log_ratio"
        return self._replace(**{name: function(getattr(self, name)) for name in names})

    def loadings(self, maturity: np.ndarray) -> list[np.ndarray]:
        knots = np.log(self.maturity[:-1])
        place = np.interp(np.log(np.maximum(maturity, 1e-9)), knots, np.arange(knots.size))
        return [place.astype(np.int32), place % 1]

    def moved(self, own: Array, deviations: Array, loadings: list[Array]) -> Array:
        column = jnp.arange(width := self.log_spot.size, dtype=np.int32)
        table, (row, weight) = self.log_ratio.ravel(), loadings
        return _times_ratio(table, own, deviations, row, weight, column, width=width)

    def shifts(self, maturity: np.ndarray, deviations: np.ndarray, volatility: Any) -> np.ndarray:
        """Return what is added to some volatilities, as (points, scenarios), in NumPy."""
        row, down = self.loadings(maturity)
        place = np.interp(deviations, RATIO_DEVIATIONS[:-1], np.arange(_RATIO_NODES - 1))
        node, right = place.astype(int), place % 1
        log_ratio = total(
            (abs(1 - i - down) * abs(1 - j - right))[:, None] * self.log_ratio[row + i, node + j]
            for i, j in np.ndindex(2, 2)
        )
        return volatility[:, None] * np.expm1(log_ratio)


Moves = Parabolas | Ratios
