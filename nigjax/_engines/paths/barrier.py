"""Barriers, touches and autocallables, by carrying forward the density of paths that touched.

Beyond a barrier that is the law's own density, so only what comes back inside is approximated.
Each barrier has a mesh, and the two meshes' densities add up.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._contracts import Autocallable, Barrier, Touch
from nigjax._core.value import value
from nigjax._engines.base import Estimate
from nigjax._engines.paths.course import LENGTH, Course, characteristic, march
from nigjax._engines.paths.mesh import GradedMesh, constant
from nigjax._engines.paths.transform import Transform
from nigjax._kernels.guards import is_nonzero_or_differentiated, trim_rounding

ABSENT = 1e4  # the log distance at which a barrier that is not there is put


@value
class SingleBarrier(Barrier):
    """One that is known to have at most one barrier, which saves the other's mesh."""


class _Touched(NamedTuple):
    densities: Array  # on each barrier's mesh
    chance: Array
    paid: Array  # today's value of each stream of payments on touching


def _touched(
    mesh: GradedMesh,
    unit: Array,
    course: Course,
    levels: Array,
    is_lower: Array,
    count: Array,
    is_watched: Array | None = None,
    payments: Array | None = None,
) -> _Touched:
    """`is_watched` is by date and barrier, and `payments` by date and stream."""
    index = jnp.arange(LENGTH, dtype="int32")[:, None]
    watched = index <= course.dates if is_watched is None else is_watched
    streams = jnp.exp(-course.stages.interest)[:, None] * (1 if payments is None else payments)
    transform, nodes, is_lower = Transform.of(mesh), constant(mesh.nodes), is_lower[:, None, None]
    outside = jnp.where(is_lower, nodes[: mesh.half], nodes[mesh.half :])
    is_there, levels = (abs(levels) < ABSENT)[:, None, None], levels[:, None, None]

    def tables(turns: Array) -> tuple:
        early, late = course.stages.take(turns), course.stages.take(turns + 1)
        own = unit * late.take(np.s_[:, None, None, None]).density(levels + unit * outside)
        waves = characteristic(early, late, -transform.frequencies / unit, 0.0)
        return waves, jnp.where(is_there, own, 0), watched[turns + 1], streams[turns + 1]

    def step(state: _Touched, row: tuple) -> _Touched:
        waves, beyond, is_date, payment = row
        spread = transform.mean(state.densities, *waves)
        if len(levels) == 2:
            other = jax.vmap(mesh.at)(spread[::-1], (levels - levels[::-1]) / unit + outside)
            beyond -= jnp.where(is_there.all(), other, 0)
        is_beyond = ((nodes < 0) == is_lower) & is_date[:, None, None]
        densities = jnp.where(is_beyond, jnp.concatenate([beyond] * 2, axis=1), spread)
        fresh = ((densities - spread) * constant(mesh.weights)).sum()
        return _Touched(densities, state.chance + fresh, state.paid + payment * fresh)

    start = _Touched(jnp.zeros((len(levels), *nodes.shape)), jnp.zeros(()), 0 * streams[0])
    return march(step, tables, start, count)


def log_level(level: Array, spot: Array) -> Array:
    is_there = (level > 0) & (level < jnp.inf)
    absent = jnp.where(level > 0, ABSENT, -ABSENT)
    return jnp.where(is_there, jnp.log(jnp.where(is_there, level, 1) / spot), absent)


def _log_levels(lower: Array, upper: Array, spot: Array) -> Array:
    return log_level(jnp.stack([lower[0], upper[0]]), spot[0])


def _touched_put(
    mesh: GradedMesh, unit: Array, densities: Array, origins: Array, strike: Array, ends: Array
) -> Array:
    """Like `Stage.put` between these ends, over the paths that have touched."""
    low, high = ends
    top = jnp.where(strike < high, strike, high)
    limits = jnp.stack([jnp.where(low < top, low, top), top])

    def put_on(density: Array, level: Array) -> Array:
        y = (limits - level) / unit
        below = mesh.below(density, y) - jnp.exp(limits - strike) * mesh.below(density, y, unit)
        return below[1] - below[0]

    return jax.vmap(put_on)(densities, origins).sum(axis=0)


def price(
    mesh: GradedMesh, stretch: Array, course: Course, option: Barrier, spot: Array
) -> Estimate:
    is_call, has_touched = option.is_call[0], option._touches_today(spot * course.stated)[0]
    levels, is_single = (
        _log_levels(option.lower, option.upper, spot),
        isinstance(option, SingleBarrier),
    )

    def in_measure(task: tuple[Array, Array]) -> tuple[Array, Array, Array, _Touched]:
        is_dual, is_wanted = task
        own, ends = course.dual_if(is_dual), jnp.where(is_dual, -levels[::-1], levels)
        unit = stretch * lax.stop_gradient(own.final.deviation)
        count = jnp.where(is_wanted & ~has_touched, course.steps, 0)
        sides = (ends[:1] <= -ABSENT).astype("int32") if is_single else jnp.arange(2, dtype="int32")
        return unit, ends, ends[sides], _touched(mesh, unit, own, ends[sides], sides == 0, count)

    # A call is priced as a put in the dual, so its rebate takes a second pass.
    is_second_wanted = is_call & is_nonzero_or_differentiated(option.rebate)
    tasks = jnp.stack([is_call, False]), jnp.stack([True, is_second_wanted])
    units, ends, origins, touched = lax.map(in_measure, tasks)
    chance, rebate = (jnp.where(is_call, x[1], x[0]) for x in (touched.chance, touched.paid[:, 0]))

    unit, ends, final = units[0], ends[0], course.final.dual_if(is_call)
    strike = jnp.where(is_call, -1, 1) * jnp.log(option.strike / spot)
    low, high = ends = jnp.where(course.steps == course.dates, ends, jnp.array([-ABSENT, ABSENT]))
    bounds = jnp.stack([low, -ABSENT]), jnp.stack([high, ABSENT])
    inside, whole = jax.vmap(final.put, (None, 0, 0))(strike, *bounds)
    out = inside - _touched_put(mesh, unit, touched.densities[0], origins[0], strike, ends)
    out = jnp.where(has_touched, 0, trim_rounding(out, jnp.zeros_like(out), whole))
    paid = jnp.where(is_call, spot, option.strike) * jnp.exp(-final.interest)
    never = jnp.exp(-course.final.interest) * jnp.where(has_touched, 0, 1 - chance)
    rebate = jnp.where(option.knock_in, never, jnp.where(has_touched, 1, rebate))
    return Estimate(
        paid * jnp.where(option.knock_in, whole - out, out) + option.rebate * jnp.maximum(rebate, 0)
    )


def touch(mesh: GradedMesh, stretch: Array, course: Course, option: Touch, spot: Array) -> Estimate:
    unit = stretch * lax.stop_gradient(course.final.deviation)
    levels, has_touched = (
        _log_levels(option.lower, option.upper, spot),
        option._touches_today(spot * course.stated),
    )
    chance = _touched(mesh, unit, course, levels, jnp.array([True, False]), course.dates).chance
    chance = jnp.where(has_touched, 1, trim_rounding(chance, 0 * chance, 1 + 0 * chance))
    return Estimate(
        jnp.exp(-course.final.interest) * jnp.where(option.no_touch, 1 - chance, chance)
    )


def autocallable(
    mesh: GradedMesh, stretch: Array, course: Course, note: Autocallable, spot: Array
) -> Estimate:
    """It loses the put on the paths not called, less that on those that touch nothing."""
    final, index = course.final, jnp.arange(LENGTH, dtype="int32")
    unit, strike = stretch * lax.stop_gradient(final.deviation), jnp.log(note.strike / spot)
    first = course.dates if note.knock_in_dates == "maturity" else 0
    is_watched = jnp.stack([index >= first, course.calls > 0], axis=1)
    payments = jnp.stack([jnp.ones(LENGTH), course.calls.astype(float)], axis=1)

    def surviving(levels: Array) -> tuple[Array, Array, Array]:
        sides = jnp.array([True, False])
        touched = _touched(mesh, unit, course, levels, sides, course.dates, is_watched, payments)
        put = final.put(strike, *levels) - _touched_put(
            mesh, unit, touched.densities, levels, strike, levels
        )
        return put, touched.chance, touched.paid

    both = _log_levels(note.knock_in, note.trigger, spot)
    puts, chances, paid = lax.map(surviving, jnp.stack([both.at[0].set(-ABSENT), both]))
    loss = puts[0] - jnp.where(note.knocked_in, 0, puts[1])
    called = paid[0, 0] * (1 + note.coupon * note.periods) + paid[0, 1] * note.coupon
    return Estimate(called + jnp.exp(-final.interest) * (1 - chances[0] - loss))
