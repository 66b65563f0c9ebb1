"""Asian options, by Carverhill and Clewlow's recursion for the density of the log average.

Going back, the log of the average from a date on, over the price a date earlier, is that step's
return plus a function of the same quantity a date later. The mesh follows the density's peak.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._contracts import Asian
from nigjax._engines.base import Estimate
from nigjax._engines.paths.course import LENGTH, Course, characteristic, march
from nigjax._engines.paths.mesh import GradedMesh, constant
from nigjax._engines.paths.transform import Transform
from nigjax._engines.paths.transport import Transport
from nigjax._kernels.elementary import exp, log
from nigjax._kernels.guards import trim_rounding

_LARGEST_LOG = 80.0  # past which adding a fixing is a shift


def weights_of(course: Course, option: Asian) -> tuple[Array, Array]:
    """The weights of today and of each date, which sum to 1, and their share of the average."""
    index = jnp.arange(LENGTH, dtype=course.dates.dtype)
    is_end = course.is_continuous & ((index == 0) | (index == course.dates))
    is_fixing = (index <= course.dates) & ((index > 0) | option.include_spot[0])
    weights = jnp.where(is_end, 0.5, is_fixing.astype(float))
    coming = jnp.where(course.is_continuous, option.maturity[0], weights.sum())
    is_fresh = option.fixings[0] == 0
    share = jnp.where(is_fresh, 1, coming / jnp.where(is_fresh, 1, coming + option.fixings[0]))
    return weights / jnp.maximum(weights.sum(), 1), share


def _from_each_on(values: Array) -> Array:
    return lax.associative_scan(jnp.add, values, reverse=True)


def _density(
    mesh: GradedMesh, unit: Array, course: Course, tails: Array, is_geometric: Array
) -> Array:
    """`tails` are the weights from each date on; if arithmetic, times the peaks' prices."""
    transform, peaks = Transform.of(mesh), course.peaks()
    edges = constant(mesh.edges[1:-1])

    def with_fixing(later: Array) -> Transport:
        def bent(y: Array, factor: Array) -> Array:
            x = unit * y
            ratio = 1 + factor * (exp(jnp.minimum(x, _LARGEST_LOG)) - 1)
            near = jnp.where(ratio > 0, log(ratio), -jnp.inf)
            return jnp.where(
                is_geometric, factor * y, (near + jnp.maximum(x - _LARGEST_LOG, 0)) / unit
            )

        return Transport.of(mesh, lambda y: bent(y, later), bent(edges, 1 / later))

    def tables(turns: Array) -> tuple:
        late = course.dates - turns
        stages, drift = course.stages, peaks[late] - peaks[late - 1]
        u = -transform.frequencies / unit
        later = jnp.where(turns > 0, tails[late + 1] / tails[late], 1)
        waves = characteristic(stages.take(late - 1), stages.take(late), u, drift)
        return jax.vmap(with_fixing)(later), waves

    def step(density: Array, row: tuple) -> Array:
        return transform.mean(row[0](mesh, density), *row[1])

    return march(step, tables, mesh.spike(), course.dates)


def _geometric_mean(course: Course, powers: Array) -> Array:
    """log E exp(Σ power × return), with a power for the step up to each date."""

    def moment(index: slice) -> Array:
        stage = course.stages.take(index)
        return powers[1:] * stage.mean + stage.law.convexity(powers[1:])

    return (moment(slice(1, None)) - moment(slice(-1))).sum()


def price(mesh: GradedMesh, stretch: Array, course: Course, option: Asian, spot: Array) -> Estimate:
    (weights, share), is_geometric = weights_of(course, option), option.geometric[0]
    peaks, remaining = course.peaks(), _from_each_on(weights)
    tails = jnp.where(is_geometric, remaining, _from_each_on(weights * jnp.exp(peaks)))
    variances = jnp.diff(lax.stop_gradient(course.stages).deviation ** 2)
    unit = stretch * jnp.sqrt((variances * (remaining[1:] / remaining[1]) ** 2).sum())
    density = _density(mesh, unit, course, lax.stop_gradient(tails), is_geometric)

    # The average is known + size × exp(rate × y).
    past = jnp.where(option.average > 0, option.average, 1)
    known = jnp.where(is_geometric, 0, (1 - share) * past + share * weights[0] * spot)
    flat = option._mean(share, spot)
    size = jnp.where(
        is_geometric, flat * jnp.exp(share * (weights * peaks).sum()), share * spot * tails[1]
    )
    rate = unit * jnp.where(is_geometric, share * remaining[1], 1)
    is_open = option.strike > known
    room = jnp.where(is_open, option.strike - known, size)
    limit = jnp.log(room / size) / rate
    put = jnp.where(
        is_open, room * (mesh.below(density, limit) - mesh.below(density, limit, rate)), 0
    )

    arithmetic = option._mean(share, spot * (weights * jnp.exp(course.stages.carry)).sum())
    geometric = flat * jnp.exp(_geometric_mean(course, share * remaining))
    owed = option.strike - jnp.where(is_geometric, geometric, arithmetic)
    put = trim_rounding(put, jnp.maximum(owed, 0), option.strike)
    return Estimate(jnp.exp(-course.final.interest) * jnp.where(option.is_call, put - owed, put))
