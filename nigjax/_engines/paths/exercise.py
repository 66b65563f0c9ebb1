"""Bermudan and American options, by carrying back what early exercise adds to the European.

Everything is a put on a strike of 1, at the log price x. The mesh follows the exercise boundary.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._contracts import Bermudan
from nigjax._core.trees import total
from nigjax._engines.base import Estimate
from nigjax._engines.paths.course import Course, characteristic, march
from nigjax._engines.paths.mesh import REACH, GradedMesh, constant
from nigjax._engines.paths.transform import Spectrum, Transform
from nigjax._kernels.blocks import computed_once
from nigjax._kernels.elementary import cos_and_sin
from nigjax._kernels.guards import nan_unless, trim_rounding

# An American option is extrapolated from every date, every second and every fourth.
STRIDES, _TO_THE_LIMIT, _FROM_TWO = (1, 2, 4), (8 / 3, -2, 1 / 3), (2, -1, 0)
_LEAST_UNIT = 0.02  # so that the mesh reaches any strike, also in an option's last hour
_AT_PARITY = 1e-7  # of the strike: an American that is worth no more over its payoff is exercised
# In deviations: how far the mesh follows a boundary under the strike, and under the highest so far.
_FARTHEST, _RETREAT = 6.0, 1.5
_SEARCHED, _SEARCH_ERROR = 32, 0.01  # points in the boundary's element; and in deviations


class _Premium(NamedTuple):
    spectrum: Spectrum
    origin: Array  # the x of the mesh's 0
    highest: Array  # of the boundaries so far


def _last_fall(y: Array, excess: Array) -> tuple[Array, ...]:
    """Whether `excess` falls through 0, and both arrays on either side of where it last does."""
    is_falling = (excess[:-1] > 0) & (excess[1:] <= 0)
    index = jnp.where(is_falling, jnp.arange(is_falling.size, dtype="int32"), -1).max()
    return index >= 0, *(lax.dynamic_slice(x, [jnp.maximum(index, 0)], [2]) for x in (y, excess))


def _boundary(mesh: GradedMesh, excess_at: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The highest y at which exercise stops paying, and the slope there, which is 0 for none."""
    edges = constant(mesh.edges[1:-1])
    is_found, (low, high), _ = _last_fall(edges, excess_at(edges))
    between = low + (high - low) * jnp.linspace(0, 1, _SEARCHED)
    is_kept, (low, high), (over, under) = _last_fall(between, excess_at(between))
    slope = jnp.where(is_found & is_kept, (under - over) / (high - low), 0)
    return low - over / jnp.where(slope < 0, slope, -1), slope


def _premium(
    mesh: GradedMesh, unit: Array, course: Course, stride: Array, count: Array
) -> tuple[Array, Array]:
    transform, nodes = Transform.of(mesh), constant(mesh.nodes)
    u, final, peaks = transform.frequencies / unit, course.final, course.peaks()
    dual = course.dual_if(jnp.array(True))
    dual_peaks = dual.peaks()
    exercised = int(np.searchsorted(mesh.edges, _SEARCH_ERROR))  # the elements where it can be
    spike = mesh.spike()[:exercised]
    dual_put = -jnp.expm1(jnp.minimum(unit * nodes, 0))

    def tables(turns: Array) -> tuple:
        late = (count - turns) * stride
        now, then = course.stages.take(late - stride), course.stages.take(late)
        drift = peaks[late] - peaks[late - stride]
        # The European call from `late` on, over the prepaid forward, about its own kink.
        kink = dual_peaks[-1] - dual_peaks[late]
        to_the_end = characteristic(dual.stages.take(late), dual.final, u, kink)
        calls = transform.mean(dual_put, *to_the_end)
        interest = final.interest - then.interest
        yields = interest - (final.carry - then.carry)
        step_interest = then.interest - now.interest
        waves = characteristic(now, then, u, drift)
        return waves, drift, jnp.exp(-step_interest), (calls, kink, interest, yields), turns > 0

    def gain(european: tuple, x: Array) -> Array:
        """The payoff less the European put, by way of the call, which is small where it matters."""
        calls, kink, interest, yields = european
        call = jnp.exp(-yields) * mesh.at(calls, (kink - x) / unit) - jnp.expm1(-yields)
        return jnp.where(x < 0, -jnp.expm1(-interest) - jnp.exp(jnp.minimum(x, 0)) * call, -1)

    def step(state: _Premium, row: tuple) -> _Premium:
        waves, drift, discount, european, is_early = row
        known, still = lax.stop_gradient((european, transform.values(state.spectrum)))
        shift, slope = _boundary(
            mesh, lambda y: gain(known, state.origin + unit * y) - mesh.at(still, y)
        )
        # Where rates waver, the boundary darts far off and back, and the kinks nearby matter more.
        lowest = jnp.maximum(state.highest - _RETREAT * unit, -_FARTHEST * unit)
        is_followed = (
            is_early & (slope < 0) & ((shift > 0) | (state.origin + unit * shift > lowest))
        )
        shift = jnp.where(is_followed, shift, 0)
        held = transform.values(state.spectrum.mean(*cos_and_sin(transform.frequencies * shift)))
        origin = state.origin + unit * shift
        excess = computed_once(gain(european, origin + unit * nodes[:exercised])) - held[:exercised]
        added = jnp.where(is_early & (excess > 0), excess, 0)
        # The boundary's own move changes neither value nor slopes, only second derivatives.
        middle = excess[mesh.half, 0] - lax.stop_gradient(excess[mesh.half, 0])
        bend = jnp.where(is_followed, -0.5 / jnp.where(is_followed, slope, -1), 0)
        added += bend * middle * middle * spike
        values = held + jnp.pad(added, [(0, len(nodes) - exercised), (0, 0)])
        highest = jnp.where(is_followed, jnp.maximum(state.highest, origin), state.highest)
        return _Premium(transform.spectrum(discount * values).mean(*waves), origin - drift, highest)

    start = _Premium(Spectrum(0 * u, 0 * u), jnp.zeros(()), jnp.array(-jnp.inf, float))
    end = march(step, tables, start, count)
    return transform.values(end.spectrum), end.origin


def extrapolated(values: Array, is_american: Array) -> tuple[Array, Array]:
    """From those at the `STRIDES`, with what the last step of the extrapolation changed."""
    limit, rougher = (total(map(jnp.multiply, w, values)) for w in (_TO_THE_LIMIT, _FROM_TWO))
    return jnp.where(is_american, limit, values[0]), jnp.where(is_american, abs(limit - rougher), 0)


def price(
    mesh: GradedMesh, stretch: Array, course: Course, option: Bermudan, spot: Array
) -> Estimate:
    is_call, is_american = option.is_call[0], course.is_continuous
    course = course.dual_if(is_call)
    final = course.final
    unit = stretch * jnp.maximum(lax.stop_gradient(final.deviation), _LEAST_UNIT)
    x = jnp.where(is_call, -1, 1) * jnp.log(spot / option.strike)

    def premium(stride: Array) -> Array:
        count = jnp.where(is_american | (stride == 1), course.steps // stride, 0)
        values, origin = _premium(mesh, unit, course, stride, count)
        y = (x - origin) / unit
        return nan_unless(y > -REACH, jnp.where(y < REACH, mesh.at(values, y), 0))

    premiums = lax.map(premium, jnp.asarray(STRIDES, course.steps.dtype))
    added, error = extrapolated(premiums, is_american)
    european = jnp.exp(-final.interest) * final.put(-x, -jnp.inf, jnp.inf)
    value = european + trim_rounding(added, 0 * added, jnp.inf)
    payoff = -jnp.expm1(jnp.minimum(x, 0))
    is_exercised = (payoff > 0) & (value < payoff + _AT_PARITY)
    value = jnp.where(is_american & is_exercised, payoff, value)
    size = jnp.where(is_call, spot, option.strike)
    return Estimate(size * value, size * error)
