"""Barrier options, by carrying forward the density of the paths that have touched.

Beyond a barrier that is the law's own density, so only what comes back inside is approximated.
Each barrier has a mesh, and the two meshes' densities add up.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._contracts import Barrier
from nigjax._core.value import value
from nigjax._engines.base import Estimate
from nigjax._engines.paths.course import Course, characteristic, march
from nigjax._engines.paths.mesh import GradedMesh, constant
from nigjax._engines.paths.transform import Transform
from nigjax._kernels.guards import is_anywhere_felt, trim_rounding

_ABSENT = 1e4  # the log distance at which a barrier that is not there is put


@value
class SingleBarrier(Barrier):
    """One that is known to have at most one barrier, which saves the other's mesh."""


class _Touched(NamedTuple):
    densities: Array  # on each barrier's mesh
    chance: Array
    rebate: Array  # today's value of 1 paid on touching


def _touched(
    mesh: GradedMesh, unit: Array, course: Course, levels: Array, is_lower: Array, count: Array
) -> _Touched:
    transform, nodes, is_lower = Transform.of(mesh), constant(mesh.nodes), is_lower[:, None, None]
    outside = jnp.where(is_lower, nodes[: mesh.half], nodes[mesh.half :])
    is_there, levels = (abs(levels) < _ABSENT)[:, None, None], levels[:, None, None]

    def tables(turns: Array) -> tuple:
        early, late = course.stages.take(turns), course.stages.take(turns + 1)
        own = unit * late.take(np.s_[:, None, None, None]).density(levels + unit * outside)
        waves = characteristic(early, late, -transform.frequencies / unit, 0.0)
        return waves, jnp.where(is_there, own, 0), turns < course.dates, jnp.exp(-late.interest)

    def step(state: _Touched, row: tuple) -> _Touched:
        waves, beyond, is_date, discount = row
        spread = transform.mean(state.densities, *waves)
        if len(levels) == 2:
            other = jax.vmap(mesh.at)(spread[::-1], (levels - levels[::-1]) / unit + outside)
            beyond -= jnp.where(is_there.all(), other, 0)
        is_beyond = ((nodes < 0) == is_lower) & is_date
        densities = jnp.where(is_beyond, jnp.concatenate([beyond] * 2, axis=1), spread)
        fresh = ((densities - spread) * constant(mesh.weights)).sum()
        return _Touched(densities, state.chance + fresh, state.rebate + discount * fresh)

    start = _Touched(jnp.zeros((len(levels), *nodes.shape)), jnp.zeros(()), jnp.zeros(()))
    return march(step, tables, start, count)


def _log_levels(option: Barrier, spot: Array) -> Array:
    levels = jnp.stack([option.lower[0], option.upper[0]])
    is_there = (levels > 0) & (levels < jnp.inf)
    logs = jnp.log(jnp.where(is_there, levels, 1) / spot)
    return jnp.where(is_there, logs, jnp.array([-_ABSENT, _ABSENT]))


def price(
    mesh: GradedMesh, stretch: Array, course: Course, option: Barrier, spot: Array
) -> Estimate:
    is_call, has_touched = option.is_call[0], option._touches(spot * course.stated)[0]
    levels, is_single = _log_levels(option, spot[0]), isinstance(option, SingleBarrier)

    def in_measure(task: tuple[Array, Array]) -> tuple[Array, Array, Array, _Touched]:
        is_dual, is_wanted = task
        own, ends = course.dual_if(is_dual), jnp.where(is_dual, -levels[::-1], levels)
        unit = stretch * lax.stop_gradient(own.final.deviation)
        count = jnp.where(is_wanted & ~has_touched, course.steps, 0)
        sides = (
            (ends[:1] <= -_ABSENT).astype("int32") if is_single else jnp.arange(2, dtype="int32")
        )
        return unit, ends, ends[sides], _touched(mesh, unit, own, ends[sides], sides == 0, count)

    # A call is priced as a put in the dual, so its rebate takes a second pass.
    is_second_wanted = is_call & is_anywhere_felt(option.rebate)
    tasks = jnp.stack([is_call, False]), jnp.stack([True, is_second_wanted])
    units, ends, origins, touched = lax.map(in_measure, tasks)
    chance, rebate = (jnp.where(is_call, x[1], x[0]) for x in touched[1:])

    unit, ends, final = units[0], ends[0], course.final.dual_if(is_call)
    strike = jnp.where(is_call, -1, 1) * jnp.log(option.strike / spot)
    low, high = jnp.where(course.steps == course.dates, ends, jnp.array([-_ABSENT, _ABSENT]))
    top = jnp.where(strike < high, strike, high)
    limits = jnp.stack([jnp.where(low < top, low, top), top])

    def put_on(density: Array, level: Array) -> Array:
        y = (limits - level) / unit
        below = mesh.below(density, y) - jnp.exp(limits - strike) * mesh.below(density, y, unit)
        return below[1] - below[0]

    bounds = jnp.stack([low, -_ABSENT]), jnp.stack([high, _ABSENT])
    inside, whole = jax.vmap(final.put, (None, 0, 0))(strike, *bounds)
    out = inside - jax.vmap(put_on)(touched.densities[0], origins[0]).sum(axis=0)
    out = jnp.where(has_touched, 0, trim_rounding(out, jnp.zeros_like(out), whole))
    paid = jnp.where(is_call, spot, option.strike) * jnp.exp(-final.interest)
    never = jnp.exp(-course.final.interest) * jnp.where(has_touched, 0, 1 - chance)
    rebate = jnp.where(option.knock_in, never, jnp.where(has_touched, 1, rebate))
    return Estimate(
        paid * jnp.where(option.knock_in, whole - out, out) + option.rebate * jnp.maximum(rebate, 0)
    )
