"""Lookback options, by carrying back the chance of passing a level at each distance y.

For the highest price that chance is weighted by exp(y), which makes its steps the dual's.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from nigjax._contracts import Lookback
from nigjax._engines.base import Estimate
from nigjax._engines.paths.course import Course, characteristic, march
from nigjax._engines.paths.mesh import GradedMesh, constant
from nigjax._engines.paths.transform import Transform
from nigjax._kernels.guards import trim_rounding


def _passing(
    mesh: GradedMesh, unit: Array, course: Course, is_highest: Array, count: Array
) -> Array:
    transform, nodes = Transform.of(mesh), constant(mesh.nodes)
    passed = jnp.where(is_highest, jnp.exp(unit * jnp.minimum(nodes, 0)), 1)

    def tables(turns: Array) -> tuple:
        early, late = course.stages.take(count - turns - 1), course.stages.take(count - turns)
        growth = jnp.where(is_highest, jnp.exp(early.carry - late.carry), 1)
        return characteristic(early, late, transform.frequencies / unit, 0.0), growth

    def step(chance: Array, row: tuple) -> Array:
        return row[1] * transform.mean(jnp.where(nodes < 0, passed, chance), *row[0])

    return march(step, tables, jnp.zeros_like(nodes), count)


def price(
    mesh: GradedMesh, stretch: Array, course: Course, option: Lookback, spot: Array
) -> Estimate:
    sign, is_floating = option._sign(spot.dtype)[0], option.strike is None
    own, count = course.dual_if(sign > 0), course.steps if is_floating else course.dates
    unit = stretch * lax.stop_gradient(own.stages.take(jnp.maximum(count, 1)).deviation)
    mirrored = _passing(mesh, unit, own, sign > 0, count)[::-1, ::-1]

    def further_than(level: Array, distance: Array) -> Array:
        """The mean of `level` or the coming extreme, whichever is further."""
        decay = jnp.where(sign > 0, 0, 1.0)
        beyond = mesh.below(mirrored, -distance / unit, decay * unit) * jnp.exp(-decay * distance)
        return level + sign * spot * unit * beyond

    return Estimate(settled(course, option, spot, spot, further_than))


def settled(
    course: Course,
    option: Lookback,
    spot: Array,
    seen: Array,
    further_than: Callable[[Array, Array], Array],
) -> Array:
    """The price. The spot that is `seen` decides on which side of its kink that is."""
    sign, extreme = option._sign(spot.dtype)[0], further_than(spot, jnp.zeros_like(spot))
    if levels := [x for x in (option.strike, option.extreme) if x is not None]:
        level = option._further(levels[0], levels[-1])
        side = jnp.sign(sign * (level - seen))
        distance = jnp.where(side < 0, 0, sign * jnp.log(level / spot))
        # With the spot on the level the price has a kink, and the Greeks are its sides' means.
        extreme += (1 + side) / 2 * (further_than(level, distance) - extreme)
    base = spot * jnp.exp(course.final.carry) if option.strike is None else option.strike
    return jnp.exp(-course.final.interest) * trim_rounding(
        sign * (extreme - base), 0 * spot, jnp.inf
    )
