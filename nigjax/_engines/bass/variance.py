"""Variance swaps. One table serves every swap and every spot."""

import jax.numpy as jnp
from jax import Array

from nigjax._contracts import VarianceSwap
from nigjax._engines.base import Estimate
from nigjax._engines.bass.induction import Grid
from nigjax._engines.paths.course import Course

# The error in the lowest node's log price, as measured on real fits with nodes that reach lower.
_TAIL_ERROR = 0.3


class VarianceRules:
    """Carries the mean sum of squared log returns back from date to date.

    The columns are the next date's log price, its square, and the later returns' squares.
    """

    def __init__(
        self, grid: Grid, course: Course, swap: VarianceSwap, spot: Array, seen: Array
    ) -> None:
        self._grid, self._course, self._swap, self._spot = grid, course, swap, spot
        self._logs = jnp.log(grid.nodes.positive_values(grid.size))

    @staticmethod
    def width(size: int, count: int) -> int:
        return 3

    def on_date(self, table: Array, date: Array, stay: Array) -> Array:
        log, dates = self._logs + self._course.stages.carry[date], self._course.dates
        following, square, later = table.T
        later = jnp.where(date < dates, later + square + log * (log - 2 * following), 0)
        return jnp.where(date <= dates, jnp.stack([log, log * log, later], axis=1), table)

    def read(self, means: Array) -> Estimate:
        course, (first, square, later) = self._course, means

        def value(squares: Array) -> Array:
            paid = self._swap._mean_payment(self._spot, first, squares, course.dates)
            return jnp.exp(-course.final.interest) * paid

        # Both chains cut the left tail at one place, so their difference does not show that.
        doubt = 2 * _TAIL_ERROR * abs(self._logs[0]) * self._grid.last[0]
        return Estimate(found := value(square + later), value(square + later + doubt) - found)
