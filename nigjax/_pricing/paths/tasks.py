"""What is computed in one pass. The engines' programs see no model, so they serve every one."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import Asian, Barrier, Bermudan, PathContract
from nigjax._engines.base import Estimate
from nigjax._engines.monte_carlo import MonteCarlo
from nigjax._engines.paths.average import weights_of
from nigjax._engines.paths.course import Course, Stage
from nigjax._engines.paths.method import STRETCHES, on_mesh
from nigjax._engines.paths.simulation import simulate
from nigjax._kernels.guards import nan_unless, without_derivative
from nigjax._kernels.programs import program
from nigjax._models import aging
from nigjax._pricing.paths.passes import Pass
from nigjax._pricing.paths.schedule import compiled_course, course_of, course_slopes

# What the two meshes' deltas and gammas may differ by, in tolerances of the price.
_DELTA_ROOM, _GAMMA_ROOM = 100, 1000
# An American's error is mostly the extrapolation's, so it gets more dates before a finer mesh.
_AMERICAN_RESOLUTIONS, _AMERICAN_ROOM = ((1, 1), (4, 1), (4, 2)), 10
NO_DERIVATIVE = (
    "MonteCarlo has no derivatives for contracts that see the path. Leave out method= to use the "
    "default"
)

_Engine = Callable[..., Estimate]


class Outcome(NamedTuple):
    """For each option in a pass."""

    rows: Any  # the price; then perhaps the other `Greeks`, and the slope in the return's scale
    error: Any  # of the price
    miss: Any  # the worst error of any row, in the unit of the tolerance


def _average(engine: _Engine, course: Course, option: Asian, spot: Array) -> tuple[Estimate, Array]:
    """The engine's estimate, and the payoff if every date to come sees the spot."""
    is_aged = aging.outlives(option.maturity, course.elapsed) & (course.elapsed > 0)
    takes_spot = is_aged & option.include_spot
    count = course.due + (takes_spot & ~course.is_continuous).astype(float)
    option = option._with_fixings(count, spot)._with(
        include_spot=option.include_spot & ~takes_spot,
        maturity=option.maturity - jnp.where(is_aged, course.elapsed, 0),
    )
    payoff = option._payoff(option._mean(weights_of(course, option)[1], spot))
    # With no date to come it is only a payment, and the engine has a date that stands in.
    value, error = engine(course._replace(dates=jnp.maximum(course.dates, 1)), option, spot)
    value = jnp.where(course.dates > 0, value, jnp.exp(-course.final.interest) * payoff)
    return Estimate(value, None if error is None else jnp.where(course.dates > 0, error, 0)), payoff


def _checked(engine: _Engine, course: Course, option: Any, spot: Array) -> Estimate:
    """The engine's estimate; the payoff where the option has expired; NaN for invalid input."""
    valid = option._valid() & (spot > 0) & (spot < jnp.inf) & (course.final.scale > 0)
    option = option._with(**{name: getattr(option, name).astype(bool) for name in option._flags})
    is_live, stated = aging.outlives(option.maturity, course.elapsed), spot * course.stated
    final = jnp.where(option.maturity > 0, spot, stated)
    if isinstance(option, Asian):
        (value, error), payoff = _average(engine, course, option, final)
    else:
        value, error = engine(course, option, spot)
        payoff = option._payoff(*((final, stated) if isinstance(option, Barrier) else [final]))
    if isinstance(option, Bermudan):
        value = jnp.where((course.due > 0) & (payoff > value), payoff, value)
    value = nan_unless(valid, jnp.where(is_live, value, payoff))
    return Estimate(value, jnp.where(is_live, 0.0 if error is None else error, 0))


def _maturing(course: Course, option: Any, maturity: Array, spot: Array) -> PathContract:
    """With another maturity. A continuous average that has begun keeps its whole length."""
    if isinstance(option, Asian):
        has_begun = course.is_continuous & (option.fixings > 0)
        option = option._with_fixings(jnp.where(has_begun, option.maturity - maturity, 0), spot)
    return option._with(maturity=maturity)


def value_on(
    stretch: Any, course: Course, option: PathContract, spot: Array, resolution: int
) -> Any:
    return _checked(partial(on_mesh, stretch, resolution=resolution), course, option, spot)


def _outcome(
    value: Array, own_error: Array, other: Array, option: PathContract, spot: Array
) -> Outcome:
    error = abs(value - other) + own_error
    size = spot if option.strike is None else jnp.maximum(spot, option.strike)
    return Outcome(value[None], error, error / size)


@program("resolution", purpose="the path contracts")
def _prices(course: Course, option: PathContract, spot: Array, resolution: int) -> Outcome:
    values, errors = jax.vmap(lambda x: value_on(x, course, option, spot, resolution))(
        jnp.array(STRETCHES)
    )
    return _outcome(values[0], errors[0], values[1], option, spot)


@program("resolution", purpose="the path contracts")
def _greeks(
    slopes: Stage, course: Course, option: PathContract, spot: Array, resolution: int
) -> Outcome:
    """Price, delta and gamma on the first mesh. The second checks them and gives the rest."""

    def with_slope(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        return lambda spot: jax.jvp(function, (spot,), (jnp.ones_like(spot),))

    def in_the_spot(stretch: Array) -> tuple[Array, ...]:
        twice = with_slope(with_slope(lambda x: value_on(stretch, course, option, x, resolution)))
        (estimate, slope), (_, bend) = twice(spot)
        return *estimate, slope.value, bend.value

    def value(stages: Stage, maturity: Array, moved_spot: Array) -> Array:
        moved = course._replace(stages=stages), _maturing(course, option, maturity, spot)
        return value_on(STRETCHES[1], *moved, moved_spot, resolution).value

    # Where the spot takes part in the pass, gamma is smooth, and a second one would be dear. The
    # second mesh's delta then comes from one more move, after the others, of which the first is the
    # maturity's.
    count, is_cheap = len(slopes.alpha), "spot" in option._shared
    values, errors, deltas, gammas = jax.vmap(in_the_spot)(jnp.array(STRETCHES[: 1 + is_cheap]))
    units = jnp.eye(count + 1, count + (not is_cheap))[:, :, None] * jnp.ones_like(spot)
    stages = Stage(*(jnp.pad(x, [(0, int(not is_cheap)), (0, 0)]) for x in slopes))
    along = partial(jax.jvp, value, (course.stages, option.maturity, spot))
    other, rows = jax.vmap(along, out_axes=(None, 0))((stages, units[0], units[count]))

    outcome = _outcome(values[0], errors[0], other, option, spot)
    usual_gamma = 1 / (spot * course.final.deviation)
    delta_miss = (
        abs(deltas[0] - (deltas if is_cheap else rows)[-1]) / (abs(deltas[0]) + 1) / _DELTA_ROOM
    )
    gamma_miss = abs(gammas[0] - gammas[-1]) / (abs(gammas[0]) + usual_gamma) / _GAMMA_ROOM
    return outcome._replace(
        rows=jnp.concatenate(
            [jnp.stack([values[0], deltas[0], gammas[0], -rows[0]]), rows[1:count]]
        ),
        miss=jnp.maximum(outcome.miss, jnp.maximum(delta_miss, gamma_miss)),
    )


@dataclasses.dataclass(frozen=True)
class OnMeshes:
    resolution: int
    has_greeks: bool

    def __call__(self, one: Pass) -> Outcome:
        if not one.is_american:
            return self._outcome(one, self.resolution)
        more_dates, resolution = _AMERICAN_RESOLUTIONS[self.resolution - 1]
        schedule = one.schedule._replace(count=one.schedule.count * np.int32(more_dates))
        outcome = self._outcome(one._replace(schedule=schedule), resolution)
        return outcome._replace(miss=outcome.miss / _AMERICAN_ROOM)

    def _outcome(self, one: Pass, resolution: int) -> Outcome:
        values = compiled_course(*one.timing, is_american=one.is_american), one.terms, one.spot
        if not self.has_greeks:
            return _prices(*values, resolution=resolution)
        slopes = course_slopes(*one.timing, is_american=one.is_american)
        return _greeks(slopes, *values, resolution=resolution)


@program("method", purpose="the path contracts")
def _simulated(one: Pass, method: MonteCarlo) -> Outcome:
    one = jax.tree.map(lambda x: without_derivative(x, NO_DERIVATIVE), one)
    course, times = course_of(*one.timing)

    def growth(index: Array) -> Array:
        step = one.model._return_between(times[index - 1], times[index])
        draws = step.draw(jax.random.fold_in(jax.random.key(method.seed), index), (method.paths,))
        return jnp.where(times[index] == times[index - 1], 1, jnp.exp(draws - step.log_growth()))

    value, error = _checked(partial(simulate, growth, method.paths), course, one.option, one.spot)
    return Outcome(value[None], error, 0 * value)


@dataclasses.dataclass(frozen=True)
class Simulated:
    method: MonteCarlo

    def __call__(self, one: Pass) -> Outcome:
        return _simulated(one, method=self.method)
