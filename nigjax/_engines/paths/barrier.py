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
from nigjax._engines.base import Estimate
from nigjax._engines.paths.course import Course, characteristic, march
from nigjax._engines.paths.mesh import Mesh
from nigjax._engines.paths.transform import Transform
from nigjax._kernels.guards import is_anywhere_felt, trim_rounding

_ABSENT = 1e4  # the log distance at which a barrier that is not there is put


class _Touched(NamedTuple):
    densities: Array  # on the lower barrier's mesh, and on the upper's
    chance: Array
    rebate: Array  # today's value of 1 paid on touching


def _touched(mesh: Mesh, unit: Array, course: Course, levels: Array, count: Array) -> _Touched:
    transform, nodes = Transform.of(mesh), jnp.asarray(mesh.nodes, float)
    half = mesh.half
    is_left = (mesh.nodes < 0)[None] == np.array([True, False])[:, None, None]
    outside = jnp.stack([nodes[:half], nodes[half:]])
    across = [mesh.probe((levels[i] - levels[1 - i]) / unit + outside[i]) for i in (0, 1)]
    is_there = (abs(levels) < _ABSENT)[:, None, None]

    def tables(turns: Array) -> tuple:
        early, late = course.stages.take(turns), course.stages.take(turns + 1)
        x = levels[:, None, None] + unit * outside
        own = jnp.where(is_there, unit * late.take(np.s_[:, None, None, None]).density(x), 0)
        waves = characteristic(early, late, -transform.frequencies / unit, 0.0)
        return waves, own, turns < course.dates, jnp.exp(-late.interest)

    def step(state: _Touched, row: tuple) -> _Touched:
        waves, own, is_date, discount = row
        spread = transform.mean(state.densities, *waves)
        other = jnp.where(
            is_there.all(), jnp.stack([across[0](spread[1]), across[1](spread[0])]), 0
        )
        beyond = jnp.concatenate([own - other] * 2, axis=1)
        densities = jnp.where(is_left & is_date, beyond, spread)
        fresh = ((densities - spread) * jnp.asarray(mesh.weights, float)).sum()
        return _Touched(densities, state.chance + fresh, state.rebate + discount * fresh)

    start = _Touched(jnp.zeros((2, *nodes.shape)), jnp.zeros(()), jnp.zeros(()))
    return march(step, tables, start, count)


def _log_levels(option: Barrier, spot: Array) -> Array:
    levels = jnp.stack([option.lower[0], option.upper[0]])
    is_there = (levels > 0) & (levels < jnp.inf)
    logs = jnp.log(jnp.where(is_there, levels, 1) / spot)
    return jnp.where(is_there, logs, jnp.array([-_ABSENT, _ABSENT]))


def price(mesh: Mesh, stretch: Array, course: Course, option: Barrier, spot: Array) -> Estimate:
    is_call, has_touched = option.is_call[0], option._touches(spot)[0]
    levels = _log_levels(option, spot[0])

    def in_measure(task: tuple[Array, Array]) -> tuple[Array, Array, _Touched]:
        is_dual, is_wanted = task
        own, ends = course.dual_if(is_dual), jnp.where(is_dual, -levels[::-1], levels)
        unit = stretch * lax.stop_gradient(own.final.deviation)
        count = jnp.where(is_wanted & ~has_touched, course.steps, 0)
        return unit, ends, _touched(mesh, unit, own, ends, count)

    # A call is priced as a put in the dual, so its rebate takes a second pass.
    is_second_wanted = is_call & is_anywhere_felt(option.rebate)
    tasks = jnp.stack([is_call, False]), jnp.stack([True, is_second_wanted])
    units, ends, touched = lax.map(in_measure, tasks)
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
    out = inside - jax.vmap(put_on)(touched.densities[0], ends).sum(axis=0)
    out = jnp.where(has_touched, 0, trim_rounding(out, jnp.zeros_like(out), whole))
    paid = jnp.where(is_call, spot, option.strike) * jnp.exp(-final.interest)
    never = jnp.exp(-course.final.interest) * jnp.where(has_touched, 0, 1 - chance)
    rebate = jnp.where(option.knock_in, never, jnp.where(has_touched, 1, rebate))
    return Estimate(
        paid * jnp.where(option.knock_in, whole - out, out) + option.rebate * jnp.maximum(rebate, 0)
    )
