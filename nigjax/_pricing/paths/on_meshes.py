"""A pass on polynomial elements. The engines' programs see no model, so they serve every one."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import PathContract
from nigjax._core.trees import with_slope
from nigjax._engines.base import Estimate
from nigjax._engines.paths.course import Course, Stage
from nigjax._engines.paths.method import STRETCHES, on_mesh
from nigjax._kernels.programs import program
from nigjax._pricing.paths.outcome import Outcome, by_engine, checked_outcome, maturing
from nigjax._pricing.paths.passes import Pass
from nigjax._pricing.paths.schedule import course_slopes

# An American's error is mostly the extrapolation's, so it gets more dates before a finer mesh.
_AMERICAN_RESOLUTIONS, _AMERICAN_ROOM = ((1, 1), (4, 1), (4, 2)), 10


def value_on(
    stretch: Any, course: Course, option: PathContract, spot: Array, resolution: int
) -> Any:
    return Estimate(
        *by_engine(partial(on_mesh, stretch, resolution=resolution), course, option, spot)
    )


@program("resolution", purpose="the path contracts")
def _prices(course: Course, option: PathContract, spot: Array, resolution: int) -> Outcome:
    values, errors = jax.vmap(lambda x: value_on(x, course, option, spot, resolution))(
        jnp.array(STRETCHES)
    )
    return checked_outcome(values[:1], values[1:], errors[0], course, option, spot)


@program("resolution", purpose="the path contracts")
def _greeks(
    slopes: Stage, course: Course, option: PathContract, spot: Array, resolution: int
) -> Outcome:
    """Price, delta and gamma on the first mesh. The second checks them and gives the rest."""

    def in_the_spot(stretch: Array) -> tuple[Array, ...]:
        value = partial(value_on, stretch, course, option, resolution=resolution)
        (estimate, slope), (_, bend) = with_slope(partial(with_slope, value), spot)
        return *estimate, slope.value, bend.value

    def value(stages: Stage, maturity: Array, moved_spot: Array) -> Array:
        moved = course._replace(stages=stages), maturing(course, option, maturity, spot)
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

    own = jnp.concatenate([jnp.stack([values[0], deltas[0], gammas[0], -rows[0]]), rows[1:count]])
    other = jnp.stack([other, (deltas if is_cheap else rows)[-1], gammas[-1]])
    return checked_outcome(own, other, errors[0], course, option, spot)


@jax.tree_util.register_static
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
        values = one.course()[0], one.terms, one.spot
        if not self.has_greeks:
            return _prices(*values, resolution=resolution)
        slopes = course_slopes(*one.timing, is_american=one.is_american)
        return _greeks(slopes, *values, resolution=resolution)
