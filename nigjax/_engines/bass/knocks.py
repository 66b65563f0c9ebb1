"""Barriers, touches and autocallables: claims that end when the price passes a level.

A level lies between nodes, and a sharp cut there would make the price a staircase in the spot. So
each claim is the mean of a few copies, whose levels are spread over one cell and cut it smoothly.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import Autocallable, Barrier, Touch, sign_of
from nigjax._engines.base import Estimate
from nigjax._engines.bass.induction import Grid
from nigjax._engines.paths.barrier import ABSENT, log_level
from nigjax._engines.paths.course import Course

COPIES, _RAMP = 3, 2.0  # the second is in cells
# Where paths hold their nodes, a smooth cut ends too many. Moving it out by this share of a cell,
# times the chance to hold, centres the errors against the meshes' prices on NIG models.
_EASE = 0.08
_SHIFTS = (np.arange(COPIES) + 0.5) / COPIES - 0.5


def _smooth_step(x: Array) -> Array:
    t = jnp.clip(x + 0.5, 0, 1)
    return (t * t) ** 2 * (35 + t * (t * (70 - 20 * t) - 84))


class Claims(NamedTuple):
    """Each pays `final` at maturity, unless it ends sooner. Money is today's."""

    grid: Grid
    course: Course
    final: Array  # by node and claim

    def cut(
        self,
        table: Array,
        date: Array,
        stay: Array,
        levels: Sequence[Array],
        paid: Any,
        is_upper_rare: bool = False,
    ) -> Array:
        """At a lower and an upper log level over the spot. Passing one pays `paid`.

        A rare level is not watched on the next date.
        """
        grid, course = self.grid, self.course
        logs = jnp.stack(jnp.broadcast_arrays(*levels)) - course.stages.carry[date]
        places = grid.nodes.index_of(logs, grid.size)
        low, high = (places[:, None] + _SHIFTS[:, None]).reshape(2, -1)
        index = np.arange(float(grid.size))[:, None]
        # A path that holds a node which is partly cut must not be cut again on each date.
        held = jnp.where(date < course.dates, jnp.minimum(stay, 0.9), 0)[:, None]
        over = _smooth_step((index - low + _EASE * held) / _RAMP)
        under = _smooth_step((high - index + (0 if is_upper_rare else _EASE * held)) / _RAMP)
        alive = jnp.maximum(over + under - 1, 0)
        again = 1 - (over if is_upper_rare else alive)  # the share that the next date would cut
        alive = jnp.where(date <= course.dates, alive / (1 - held * again), 1)
        table = jnp.where(date == course.steps, jnp.tile(self.final, COPIES), table)
        paid = jnp.tile(
            paid * jnp.exp(-course.stages.interest[date]) * jnp.ones(self.final.shape[1]), COPIES
        )
        return paid + alive * (table - paid)

    def values(self, means: Array) -> Array:
        return means.reshape(COPIES, -1).mean(axis=0)


def _options(grid: Grid, course: Course, strike: Array, sign: Any, spot: Array) -> Array:
    forward = spot * jnp.exp(course.final.carry)
    return (
        jnp.exp(-course.final.interest)
        * forward
        * grid.nodes.payoffs(strike / forward, sign, grid.size)
    )


class BarrierRules:
    """A knock-in is the European, less a knock-out that pays its payoff less the rebate."""

    def __init__(
        self, grid: Grid, course: Course, option: Barrier, spot: Array, seen: Array
    ) -> None:
        paid = _options(grid, course, option.strike, sign_of(option.is_call, float), spot)
        rebate = jnp.where(option.knock_in, option.rebate * jnp.exp(-course.final.interest), 0)
        self._claims, self._european = Claims(grid, course, paid - rebate), grid.last @ paid
        self._option, self._has_touched = option, option._touches_today(seen * course.stated)
        self._levels = [log_level(x, spot) for x in (option.lower, option.upper)]
        self._rebate = jnp.where(option.knock_in, 0, option.rebate)

    @staticmethod
    def width(size: int, count: int) -> int:
        return COPIES * count

    def on_date(self, table: Array, date: Array, stay: Array) -> Array:
        return self._claims.cut(table, date, stay, self._levels, self._rebate)

    def read(self, means: Array) -> Estimate:
        out = jnp.where(self._has_touched, self._rebate, self._claims.values(means))
        return Estimate(jnp.maximum(jnp.where(self._option.knock_in, self._european - out, out), 0))


class TouchRules:
    def __init__(self, grid: Grid, course: Course, option: Touch, spot: Array, seen: Array) -> None:
        self._discount = jnp.exp(-course.final.interest)
        self._claims = Claims(grid, course, jnp.ones((grid.size, spot.size)))
        self._option, self._has_touched = option, option._touches_today(seen * course.stated)
        self._levels = [log_level(x, spot) for x in (option.lower, option.upper)]

    @staticmethod
    def width(size: int, count: int) -> int:
        return COPIES * count

    def on_date(self, table: Array, date: Array, stay: Array) -> Array:
        return self._claims.cut(table, date, stay, self._levels, 0.0)

    def read(self, means: Array) -> Estimate:
        never = jnp.where(self._has_touched, 0, jnp.clip(self._claims.values(means), 0, 1))
        return Estimate(self._discount * jnp.where(self._option.no_touch, never, 1 - never))


class AutocallableRules:
    """The note that has knocked in, plus the put on the paths that touch neither level."""

    def __init__(
        self, grid: Grid, course: Course, note: Autocallable, spot: Array, seen: Array
    ) -> None:
        put = _options(grid, course, note.strike, -1.0, spot) / note.strike
        final = jnp.concatenate([jnp.exp(-course.final.interest) - put, put], axis=1)
        self._claims, self._note = Claims(grid, course, final), note
        self._levels = [log_level(x, spot) for x in (note.knock_in, note.trigger)]

    @staticmethod
    def width(size: int, count: int) -> int:
        return 2 * COPIES * count

    def on_date(self, table: Array, date: Array, stay: Array) -> Array:
        note, course, (lower, upper) = self._note, self._claims.course, self._levels
        absent, number = jnp.full_like(lower, ABSENT), course.calls[date]
        if note.knock_in_dates == "maturity":
            lower = jnp.where(date == course.dates, lower, -absent)
        upper = jnp.tile(jnp.where(number > 0, upper, absent), 2)
        paid = jnp.concatenate([note._called(number), 0 * absent])
        levels = jnp.concatenate([-absent, lower]), upper
        return self._claims.cut(table, date, stay, levels, paid, is_upper_rare=True)

    def read(self, means: Array) -> Estimate:
        knocked, spared = self._claims.values(means).reshape(2, -1)
        return Estimate(knocked + jnp.where(self._note.knocked_in, 0, spared))
