"""The steps of a `Bass` process along a course, and the model's option prices at their ends."""

from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core import inputs
from nigjax._engines.paths.course import LENGTH
from nigjax._kernels.forms import Form, forced
from nigjax._kernels.programs import program
from nigjax._models import aging
from nigjax._models.bass import Bass, at_a_month, matched_once
from nigjax._models.frozen import FrozenMarginal
from nigjax._models.law import Law
from nigjax._models.marginal import Marginal
from nigjax._models.scaled import Scaled
from nigjax._pricing.paths.blocks import BLOCK, starts
from nigjax._pricing.paths.schedule import Moves
from nigjax._pricing.wings import unit_price

PURPOSE = "the process"
LEAST_STEPS = 32  # few dates are split up, or each would have a process of its own


class Timetable(NamedTuple):
    """By step, after a first entry for the start."""

    times: Array
    laws: FrozenMarginal
    driver: Law  # whose scale counts from the start
    dates: Array  # the index in the course on which a step ends, or 0
    parts: Array  # the steps from one date to the next
    steps: Array

    def rows(self, start: Array) -> Array:
        """Of the start of a block, and of its steps. Those past the last stand still."""
        return jnp.clip(start + jnp.arange(BLOCK + 1, dtype="int32"), 0, self.steps)


def _moved(
    laws: FrozenMarginal, maturity: Array, moves: Moves, factor: Any = 1.0
) -> FrozenMarginal:
    moved = tuple(
        x._replace(
            alpha=x.alpha + moves.alpha, beta=x.beta + moves.beta, delta=x.delta + moves.delta
        )
        for x in laws.components
    )
    return FrozenMarginal.of(
        Scaled(laws._with(components=moved), factor * (1 + moves.scale)), maturity
    )


@program(purpose=PURPOSE, has_many_loops=True)
def _moved_month(month: Marginal, moves: Moves) -> Marginal:
    with forced(Form.QUICK):
        laws = _moved(
            FrozenMarginal._unchecked(components=month.components, mu=month.mu),
            month.maturity,
            moves,
        )
    return month._replace(components=laws.components)


def _with_its_driver(model: Bass, moves: Moves) -> Bass:
    """A default driver is matched again, as it would be to a user's own moved model."""
    is_still = inputs.all_concrete(moves) and not any(moves[3:])
    if model._follows is None or (is_still and not isinstance(model.model, Scaled)):
        return model
    month, time = at_a_month(model.model)
    alpha, beta, delta = matched_once(_moved_month(month, moves), time)
    return model._with(driver=model.driver._with(alpha=alpha, beta=beta, delta=delta))


@program(purpose=PURPOSE, has_many_loops=True)
def _timetable(model: Bass, times: Array, steps: Array, moves: Moves, factor: Array) -> Timetable:
    model, parts = inputs.cast(model, times.dtype), -(-LEAST_STEPS // steps)
    index = jnp.minimum(jnp.arange(LENGTH, dtype="int32"), parts * steps)
    date, left = -(-index // parts), -index % parts
    share = left.astype(float) / parts.astype(float)
    ends = times[date] + share * (times[jnp.maximum(date - 1, 0)] - times[date])
    live = jnp.where(ends > 0, ends, ends[1])  # today has no law
    laws = _moved(FrozenMarginal.of(model, live), live, moves, factor)
    clock, driver = model._trading_time(ends), model.driver
    law = Law(driver.alpha, driver.beta, driver.delta * (clock - clock[0]))
    laws = jax.tree.map(lambda x: jnp.broadcast_to(x, LENGTH), laws)
    return Timetable(ends, laws, law, jnp.where(left == 0, date, 0), parts, parts * steps)


@program(purpose=PURPOSE)
def option_prices(table: Timetable, start: Array, logs: Array) -> Array:
    """Out of the money on a forward of 1, as (a block's steps, log strikes)."""
    rows = table.rows(start)[1:, None]
    return unit_price(jax.tree.map(lambda x: x[rows], table.laws), logs, table.times[rows])


def timetable(model: Bass, times: Any, steps: Any, moves: Moves, strikes: int) -> Timetable:
    """For a course's times. `strikes` is a count for which `option_prices` is compiled anyway.

    From a horizon on, each law is scaled to the variance that it has left at the money.
    """
    model = _with_its_driver(model, moves)
    table = _timetable(model, times, steps, moves, np.ones(LENGTH))
    if not (inputs.is_concrete(times) and np.asarray(times)[0] > 0):
        return table
    blocks = starts(int(table.steps) + 1, True)
    prices = [np.asarray(option_prices(table, x - 1, np.zeros(strikes)))[:, 0] for x in blocks]
    variance = np.array([NormalDist().inv_cdf((1 + x) / 2) ** 2 for x in np.concatenate(prices)])
    factor = np.sqrt(aging.share_left(variance, variance[0]))
    return _timetable(model, times, steps, moves, np.pad(factor, (0, LENGTH - factor.size), "edge"))
