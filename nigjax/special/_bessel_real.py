"""Bessel K of any real order: Temme's series, a quadrature, recurrence and Debye's expansion."""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Polynomial

from nigjax._kernels import elementary
from nigjax._kernels.polynomial import horner
from nigjax.special._bessel_low import log_slope

# From this order on, Debye's expansion is exact to rounding; below it, recurrence is short.
_DEBYE_ORDER = 40.0
_DEBYE_TERMS = 10


@cache
def _odd_zeta_coefficients() -> list[float]:
    """The odd part of log Γ(1 + μ), over −μ, as a series in μ²."""

    def zeta(s: int, n: int = 1000) -> float:
        remainder = n ** (1 - s) / (s - 1) + n**-s / 2 + s * n ** (-s - 1) / 12
        return math.fsum(k**-s for k in range(1, n)) + remainder

    return [float(np.euler_gamma), *(zeta(s) / s for s in range(3, 53, 2))]


def _sinh_over(x: Array) -> Array:
    series = horner([1 / math.factorial(2 * k + 1) for k in range(9)], x * x)
    return jnp.where(jnp.abs(x) < 1, series, jnp.sinh(x) / x)


def _temme_pair(mu: Array, x: Array) -> tuple[Array, Array]:
    """eˣK at order μ, and x eˣK at order μ + 1, for |μ| ≤ ½ and x ≤ 2."""
    reflection = 1 / jnp.sinc(mu)  # Γ(1 + μ) Γ(1 − μ)
    length = jnp.log(2 / x) - horner(_odd_zeta_coefficients(), mu * mu)
    root = jnp.sqrt(reflection)
    growth = jnp.exp(mu * length)
    f, p, q = root * length * _sinh_over(mu * length), root * growth / 2, root / growth / 2
    weight, first, second = jnp.ones_like(x), f, p
    for k in range(1, 14):
        inverse = elementary.divide(1.0, k * k - mu * mu)
        f, p, q = (k * f + p + q) * inverse, p * (k + mu) * inverse, q * (k - mu) * inverse
        weight = weight * x * x / (4 * k)
        first, second = first + weight * f, second + weight * (p - k * f)
    return first * jnp.exp(x), 2 * second * jnp.exp(x)


def _quadrature_pair(mu: Array, x: Array) -> tuple[Array, Array]:
    """eˣK at orders μ and μ + 1 for x ≥ 2: midpoint sums of exp(−x(cosh t − 1)) cosh μt."""
    nodes = 18
    step = 2 * jnp.arcsinh(jnp.sqrt(21 / x)) / nodes

    def midpoint_cosh(rate: Array) -> list[Array]:
        # cosh(rate × t) − 1 by its second difference, which keeps small values accurate.
        values = [2 * jnp.sinh(rate * step / 4) ** 2]
        curvature, rise = 4 * values[0] * (values[0] + 2), jnp.zeros_like(x)
        for _ in range(nodes - 1):
            rise = rise + curvature * (values[-1] + 1)
            values.append(values[-1] + rise)
        return values

    weights = [elementary.exp(-x * u) for u in midpoint_cosh(jnp.ones_like(x))]
    first, second = (
        step * sum(w * (c + 1) for w, c in zip(weights, midpoint_cosh(rate), strict=True))
        for rate in (mu, mu + 1)
    )
    return first, second


def _by_recurrence(order: Array, x: Array) -> tuple[Array, Array]:
    """eˣK(x) × min(x, 1)**steps, which cannot overflow, and the number of steps."""
    steps = jnp.round(order)
    mu, damping = order - steps, jnp.minimum(x, 1)
    near = _temme_pair(mu, jnp.minimum(x, 2))
    far = _quadrature_pair(mu, jnp.maximum(x, 2))
    factor = 2 / jnp.maximum(x, 1)
    current = jnp.where(x < 2, near[0], far[0])
    following = jnp.where(x < 2, near[1] * factor / 2, far[1])

    def climb(k: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        rung = k.astype(x.dtype) + 1
        above = damping * damping * pair[0] + (mu + rung) * factor * pair[1]
        return jnp.where(rung <= steps, pair[1], pair[0]), above

    count = jnp.max(steps, initial=0).astype(np.int32)
    return lax.fori_loop(np.int32(0), count, climb, (current, following))[0], steps


@cache
def _debye_polynomials() -> list[list[float]]:
    t = Polynomial([0, 1])
    polynomials = [Polynomial([1])]
    for _ in range(_DEBYE_TERMS):
        last = polynomials[-1]
        polynomials.append(
            t**2 * (1 - t**2) * last.deriv() / 2 + ((1 - 5 * t**2) * last).integ() / 8
        )
    return [p.coef[k::2].tolist() for k, p in enumerate(polynomials) if k]


def _log_by_debye(order: Array, x: Array) -> Array:
    radius = jnp.hypot(order, x)
    square = (order / radius) ** 2
    series = horner([1.0, *(horner(p, square) for p in _debye_polynomials())], -1 / radius)
    exponent = order * jnp.arcsinh(order / x) - order * (order / (radius + x))
    return exponent + jnp.log(series * jnp.sqrt(math.pi / 2 / radius))


def _both_forms(order: Array, x: Array) -> tuple[Array, Array]:
    order = jnp.abs(order)
    is_low = order < _DEBYE_ORDER
    damped, steps = _by_recurrence(jnp.where(is_low, order, 0), x)
    damping = jnp.minimum(x, 1)
    debye = _log_by_debye(jnp.maximum(order, _DEBYE_ORDER), x)
    half_power = damping ** (-steps / 2)  # in two halves, lest the power overflow too early
    return (
        jnp.where(is_low, damped * half_power * half_power, jnp.exp(debye)),
        jnp.where(is_low, jnp.log(damped) - steps * jnp.log(damping), debye),
    )


@jax.custom_jvp
def scaled(order: Array, x: Array) -> Array:
    """eˣK(x) for arrays of one shape. The caller rules out derivatives in the order."""
    return _both_forms(order, x)[0]


@jax.custom_jvp
def log_scaled(order: Array, x: Array) -> Array:
    """log(eˣK(x)) for arrays of one shape. The caller rules out derivatives in the order."""
    return _both_forms(order, x)[1]


def _slope(order: Array, x: Array, log_value: Array) -> Array:
    order = jnp.abs(order)
    return log_slope(order, x, jnp.exp(log_scaled(order - 1, x) - log_value))


scaled.defjvps(
    None, lambda tangent, value, order, x: tangent * (value * _slope(order, x, jnp.log(value)))
)
log_scaled.defjvps(None, lambda tangent, value, order, x: tangent * _slope(order, x, value))
