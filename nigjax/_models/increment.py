"""What must be added to one NIG law, independently of it, to give a later one.

It is no NIG law itself, so it is drawn by inverting its distribution function.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._kernels.guards import nan_unless, without_derivative
from nigjax._models import law as laws
from nigjax._models.law import Law, characteristic_exponent
from nigjax._models.marginal import NO_SAMPLE_DERIVATIVE

_POINTS, _NODES, _QUANTILES = 192, 768, 8192  # points on each side, nodes on a ray, table entries
_LOG_ODDS = 21.0  # draws are cut at a chance of 1e-9 in each tail
_STILL = 1e-9  # of the later scale: an increment under this is rounding


class Increment(NamedTuple):
    early: Law
    late: Law

    def characteristic_function(self, u: Array) -> Array:
        early, late = (characteristic_exponent(law, jnp.zeros_like(u), u) for law in self)
        return jnp.exp(late - early)

    def log_growth(self) -> Array:
        return self.late.log_moment(1.0) - self.early.log_moment(1.0)

    def draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        fields = jnp.broadcast_arrays(*self.early, *self.late)
        rows = jnp.stack([without_derivative(x, NO_SAMPLE_DERIVATIVE).ravel() for x in fields], 1)

        def one(task: tuple[Array, Array]) -> Array:
            row, key = task[0].astype(float), task[1]
            table = quantiles(Law(*row[:3]), Law(*row[3:]))
            return draws_from(table, key, shape).astype(rows.dtype)

        draws = lax.map(one, (rows, jax.random.split(key, len(rows))))
        return jnp.moveaxis(draws, 0, -1).reshape(*shape, *fields[0].shape)


def draws_from(table: Array, key: Array, shape: tuple[int, ...]) -> Array:
    """For a table of `quantiles`."""
    odds = jnp.clip(jax.random.logistic(key, shape, float), -_LOG_ODDS, _LOG_ODDS)
    place = (odds / _LOG_ODDS + 1) * ((_QUANTILES - 1) / 2)
    below = jnp.minimum(jnp.floor(place), _QUANTILES - 2)
    low, high = (table[below.astype("int32") + i] for i in (0, 1))
    return low + (place - below) * (high - low)


def _centred_exponent(law: Law, u: Array) -> Array:
    """log E exp(iu(X − mean)), for complex u."""
    beta, gamma, scale = (x.astype(u.dtype) for x in (law.beta, law.gamma, law.scale))
    roots = gamma + jnp.sqrt(gamma * gamma + u * (u - 2j * beta))
    return -scale * u * u * (gamma + beta * (2 * beta + 1j * u) / roots) / (gamma * roots)


def quantiles(early: Law, late: Law) -> Array:
    """At equally spaced log odds. Each side's chances are Gil-Pelaez's integral along a ray."""
    spread = late.scale - early.scale
    is_moving = spread > _STILL * late.scale
    spread, mean = jnp.where(is_moving, spread, late.scale), late.mean - early.mean
    variance = laws.cumulants(late)[1] - laws.cumulants(early)[1]
    deviation = jnp.sqrt(jnp.where(is_moving, variance, spread / late.alpha))
    width, rate = jnp.minimum(spread, deviation), late.alpha - abs(late.beta)
    # The peak is a spike at 0, or else the top of a bell at the mean.
    peak = mean * (1 - 1 / (1 + (spread / deviation) ** 2))
    reach = abs(mean) + 8 * deviation + _LOG_ODDS / rate
    stride = jnp.arcsinh(reach / width) / _POINTS
    angles = stride * (np.arange(_POINTS) + 0.5)
    gaps = width * jnp.sinh(angles)

    # The ray leaves the real axis only as far as the factor that does not decay allows.
    tilt = jnp.minimum(jnp.arctan2(spread, abs(peak)) / 2, math.pi / 8)
    tilt = jnp.minimum(tilt, jnp.arctan2(late.gamma, abs(late.beta)) / 2)
    logs, step = jnp.linspace(jnp.log(1e-11 / reach), jnp.log(60 / width), _NODES, retstep=True)

    def side(sign: float) -> tuple[Array, Array]:
        u = jnp.exp(lax.complex(logs, jnp.full_like(logs, -sign * tilt)))
        x = (peak + sign * gaps - mean).astype(u.dtype)[:, None]
        terms = jnp.exp(_centred_exponent(late, u) - _centred_exponent(early, u) - 1j * u * x)
        beyond = 0.5 - tilt / math.pi + sign * step / math.pi * terms.imag.sum(axis=1)
        beyond = lax.cummin(jnp.clip(beyond, 1e-11, 1 - 1e-11))
        density = step / math.pi * (terms * u).real.sum(axis=1)
        rise = density * width * jnp.cosh(angles) / (beyond * (1 - beyond))
        return sign * jnp.log((1 - beyond) / beyond), rise

    (left, left_rise), (right, right_rise) = side(-1.0), side(1.0)
    odds, rise = jnp.r_[left[::-1], right], jnp.r_[left_rise[::-1], right_rise]
    wanted = jnp.linspace(-_LOG_ODDS, _LOG_ODDS, _QUANTILES)
    index = jnp.clip(jnp.searchsorted(odds, wanted) - 1, 0, 2 * _POINTS - 2)
    gap = jnp.maximum(odds[index + 1] - odds[index], 1e-30)
    t = jnp.clip((wanted - odds[index]) / gap, 0, 1)
    # Hermite's cubic, with slopes that keep it rising where the far tails are noisy.
    first, second = (jnp.clip(gap / (stride * rise[index + i]), 0, 3) for i in (0, 1))
    t += t * (1 - t) * ((first - 1) * (1 - t) - (second - 1) * t)
    table = peak + width * jnp.sinh(stride * (index.astype(t.dtype) + t + 0.5 - _POINTS))
    return nan_unless(~jnp.isnan(late.scale + early.scale), jnp.where(is_moving, table, mean))
