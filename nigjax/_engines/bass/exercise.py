"""Bermudan and American options."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._contracts import Bermudan, sign_of
from nigjax._core.trees import total
from nigjax._engines.base import Estimate
from nigjax._engines.bass.induction import Grid
from nigjax._engines.bass.nodes import kink_correction
from nigjax._engines.paths.course import Course
from nigjax._engines.paths.exercise import STRIDES, extrapolated


def _positive_part(excess: Array) -> Array:
    """With each kink corrected, so that its mean is smooth as the kink passes a node."""
    below, above = excess[:-1], excess[1:]
    is_crossed = (below > 0) != (above > 0)
    slope = jnp.where(is_crossed, abs(above - below), 0)
    share = abs(below) / jnp.where(is_crossed, slope, 1)
    added = (
        jnp.pad(slope * kink_correction(node - 1 - share), [(node, 3 - node), (0, 0)])
        for node in range(4)
    )
    return jnp.maximum(excess, 0) + total(added)[1:-1]


class ExerciseRules:
    """Each option has a column for each of the `STRIDES`. A Bermudan needs only the first."""

    def __init__(
        self, grid: Grid, course: Course, option: Bermudan, spot: Array, seen: Array
    ) -> None:
        self._grid, self._course, self._spot = grid, course, spot
        self._strike, self._sign = option.strike, sign_of(option.is_call, float)

    @staticmethod
    def width(size: int, count: int) -> int:
        return len(STRIDES) * count

    def on_date(self, table: Array, date: Array, stay: Array) -> Array:
        (nodes, *_), size, stage = self._grid, self._grid.size, self._course.stages.take(date)
        forward, discount = self._spot * jnp.exp(stage.carry), jnp.exp(-stage.interest)

        def at_maturity() -> Array:
            paid = discount * forward * nodes.payoffs(self._strike / forward, self._sign, size)
            return jnp.tile(paid, len(STRIDES))

        def sooner() -> Array:
            paid = discount * self._sign * (forward * nodes.values(size)[:, None] - self._strike)
            is_open = jnp.repeat(date % np.array(STRIDES, np.int32) == 0, forward.size)
            return table + jnp.where(
                is_open, _positive_part(jnp.tile(paid, len(STRIDES)) - table), 0
            )

        return lax.cond(date == self._course.steps, at_maturity, sooner)

    def read(self, means: Array) -> Estimate:
        value, error = extrapolated(means.reshape(len(STRIDES), -1), self._course.is_continuous)
        return Estimate(jnp.maximum(value, 0), error)
