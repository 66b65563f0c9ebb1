"""Midpoint sums on the steepest-descent contour, with exact corrections for the poles.

The notation is that of docs/mathematics.md. Nothing here is differentiated. Each function compiles
to one fused loop over the options; two results leave it as one complex number, because XLA would
otherwise split the loop and write every node to memory.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._kernels.elementary import (
    LOG2_E,
    arctan_unit,
    divide,
    exp,
    exp2_fraction,
    from_one_loop,
    is_double,
    log,
    sqrt,
)
from nigjax._kernels.polynomial import horner
from nigjax._kernels.tuning import is_tuned
from nigjax._models import law as laws
from nigjax._models.law import Law, Point


class _Precision(NamedTuple):
    nodes: int
    last_decay: float  # the sum stops where the integrand has fallen by exp(-last_decay)
    smallest_z: float  # below this, the integrand's own 1/cosh t decay ends the sum


_DOUBLE = _Precision(nodes=32, last_decay=32.0, smallest_z=1e-12)
_SINGLE = _Precision(nodes=12, last_decay=14.0, smallest_z=1e-6)


class _Path(NamedTuple):
    z: Array
    inverse_z: Array
    step: Array
    frequency: Array  # 2π / step


class _Pole(NamedTuple):
    sine: Array
    versine: Array  # 1 − cos
    angle: Array  # its absolute value


class _Tail(NamedTuple):
    """The poles a and b of one tail probability, and what the sums need of its law."""

    a: _Pole
    b: _Pole
    skew: Array  # β/α
    gap: Array  # sin θ₀ − β/α
    gamma_scale: Array


def _precision(x: Array) -> _Precision:
    return _DOUBLE if is_double(x) else _SINGLE


def _contour(law: Law, point: Point) -> _Path:
    precision = _precision(point.x)
    z = law.alpha * sqrt(point.x * point.x + law.scale * law.scale)
    inverse_z = divide(1.0, z)
    last = precision.last_decay * jnp.minimum(inverse_z, 1 / precision.smallest_z)
    growth = last + sqrt(last * (last + 2))
    step = jnp.where(growth < 0.01, growth, log(1 + growth)) * (1 / precision.nodes)
    return _Path(z, inverse_z, step, divide(2 * math.pi, step))


@jax.jit
def _pole(contour: _Path, z_sine: Array, z_cosine: Array) -> _Pole:
    sine, cosine = z_sine * contour.inverse_z, z_cosine * contour.inverse_z
    half_tangent = divide(jnp.abs(sine), 1 + jnp.abs(cosine))
    acute = 2 * arctan_unit(half_tangent)
    return _Pole(
        sine,
        jnp.where(cosine > 0, jnp.abs(sine) * half_tangent, 1 - cosine),
        jnp.where(cosine > 0, acute, math.pi - acute),
    )


def _tail(contour: _Path, law: Law, point: Point, tilt: Array | None = None) -> _Tail:
    """The tail of X beyond `point`, under the law with β raised by `tilt`."""
    x, beta, gamma = point.x, law.beta, law.gamma
    z_sine = gamma * point.offset
    if tilt is not None:
        tilted = laws.gamma(law.alpha, beta, tilt)
        z_sine -= tilt * (x * divide(2 * beta + tilt, gamma + tilted) + law.scale)
        beta, gamma = beta + tilt, tilted
    gamma_scale, inverse_alpha = gamma * law.scale, divide(1.0, law.alpha)
    a = _pole(contour, z_sine, x * beta + gamma_scale)
    b = _pole(contour, x * gamma + law.scale * beta, x * beta - gamma_scale)
    gap = (gamma * a.sine - beta * a.versine) * inverse_alpha
    return _Tail(a, b, beta * inverse_alpha, gap, gamma_scale)


def _two_sums(
    contour: _Path, terms: Callable[[Array], tuple[Array, Array, Array]]
) -> tuple[Array, Array]:
    """Two sums of exp(−zu) × numerator / denominator over the midpoints, where u = cosh t − 1.

    `terms(u)` gives both numerators and their common denominator, so a node costs one division.
    """
    square = contour.step * contour.step
    u = square * horner([0.25 ** (k + 1) / math.factorial(2 * k + 2) for k in range(7)], square)
    curvature, rate = 4 * u * (u + 2), -LOG2_E * contour.z

    def add_node(state: tuple, _: None) -> tuple[tuple, None]:
        u, rise, first_sum, second_sum = state
        first, second, poles = terms(u)
        numerator, denominator = exp2_fraction(rate * u)
        weight = divide(numerator, denominator * poles)
        rise += curvature * u + curvature
        return (u + rise, rise, first_sum + weight * first, second_sum + weight * second), None

    zero = jnp.zeros(jnp.broadcast_shapes(*(x.shape for x in terms(u))), u.dtype)
    start = (u, jnp.zeros_like(u), zero, zero)
    return lax.scan(add_node, start, length=_precision(u).nodes, unroll=is_tuned())[0][2:]


def _correction(contour: _Path, pole: _Pole, log_residue: Array | None = None) -> Array:
    """What the midpoint rule misses of a pole; nothing once the pole is past the error's saddle."""
    exponent = -contour.frequency * pole.angle
    decay = exp(exponent)
    size = divide(decay if log_residue is None else exp(log_residue + exponent), 1 + decay)
    is_enclosed = contour.z * pole.angle < contour.frequency
    return jnp.where(is_enclosed, jnp.where(pole.sine < 0, -size, size), 0)


def _pole_b_correction(contour: _Path, tail: _Tail) -> Array:
    return _correction(contour, tail.b, 2 * tail.gamma_scale)


def _corrections(contour: _Path, tail: _Tail) -> Array:
    return _correction(contour, tail.a) - _pole_b_correction(contour, tail)


def _step_function(tail: _Tail, sign: Array) -> Array:
    """1 where the mean lies inside the tail."""
    return ((tail.a.sine < 0) == (sign > 0)).astype(sign.dtype)


def _prefactor(contour: _Path, tail: _Tail) -> Array:
    return exp(-contour.z * tail.a.versine) * contour.step * (1 / (2 * math.pi))


def _twice_cosine(contour: _Path, law: Law) -> Array:
    return 2 * law.alpha * law.scale * contour.inverse_z


@jax.jit
def tail_and_w(law: Law, point: Point, sign: Array) -> tuple[Array, Array]:
    """P(sign × X > sign × x), and the integral W that its derivatives need."""
    contour = _contour(law, point)
    tail = _tail(contour, law, point)

    def terms(u: Array) -> tuple[Array, Array, Array]:
        to_a = u + tail.a.versine
        return tail.gap - tail.skew * u, to_a, to_a * (u + tail.b.versine)

    total, total_b = _two_sums(contour, terms)
    prefactor = _prefactor(contour, tail)
    integral = prefactor * _twice_cosine(contour, law) * total + _corrections(contour, tail)
    w = prefactor * tail.b.sine * total_b + _pole_b_correction(contour, tail)
    return from_one_loop(*jnp.broadcast_arrays(_step_function(tail, sign) + sign * integral, w))


def _vanilla_and_tail(
    law: Law, point: Point, sign: Array, power: Array, asset: Array, strike: Array
) -> tuple[Array, Array]:
    """The option, and the smaller leg's probability: the strike's in a call, else the asset's."""
    contour = _contour(law, point)
    plain, tilted = _tail(contour, law, point), _tail(contour, law, point, power)
    shift = power * divide(1.0, law.alpha)
    # The two tails' integrands over one denominator, with the leading terms cancelled by hand.
    constant = plain.gap * tilted.gap
    linear = plain.gap * plain.gap + shift * plain.skew - (plain.a.versine + plain.b.versine)

    def terms(u: Array) -> tuple[Array, Array, Array]:
        poles = (u + plain.a.versine) * (u + plain.b.versine)
        tilted_poles = (u + tilted.a.versine) * (u + tilted.b.versine)
        option = constant + u * (linear - u * (u + 3))
        return option, poles * (tilted.gap - tilted.skew * u), poles * tilted_poles

    total, total_tilted = _two_sums(contour, terms)
    total *= shift
    cosine = _twice_cosine(contour, law)
    prefactor, tilted_prefactor = (cosine * _prefactor(contour, t) for t in (plain, tilted))
    missed, tilted_missed = _corrections(contour, plain), _corrections(contour, tilted)
    inside, tilted_inside = _step_function(plain, sign), _step_function(tilted, sign)
    time_value = strike * prefactor * total + (asset * tilted_missed - strike * missed)
    return sign * (asset * tilted_inside - strike * inside) + time_value, jnp.where(
        sign > 0,
        inside + (prefactor * (total_tilted - total) + missed),
        tilted_inside - (tilted_prefactor * total_tilted + tilted_missed),
    )


@jax.jit
def vanilla(
    law: Law, point: Point, sign: Array, power: Array, asset: Array, strike: Array
) -> Array:
    """The value of sign × (Sᵖ − K) where positive; `asset` and `strike` are the legs' values."""
    return _vanilla_and_tail(law, point, sign, power, asset, strike)[0]


def _both_w(law: Law, point: Point, power: Array) -> tuple[Array, Array]:
    contour = _contour(law, point)
    plain, tilted = _tail(contour, law, point), _tail(contour, law, point, power)

    def terms(u: Array) -> tuple[Array, Array, Array]:
        to_b, to_tilted_b = u + plain.b.versine, u + tilted.b.versine
        return to_tilted_b, to_b, to_b * to_tilted_b

    total, total_tilted = _two_sums(contour, terms)
    first, second = (
        _prefactor(contour, tail) * tail.b.sine * sums + _pole_b_correction(contour, tail)
        for tail, sums in ((plain, total), (tilted, total_tilted))
    )
    return first, second


class VanillaState(NamedTuple):
    """An option's value and the four integrals on which its derivatives close."""

    value: Array
    tail: Array
    tilted_tail: Array
    w: Array
    tilted_w: Array


@jax.jit
def vanilla_state(
    law: Law, point: Point, sign: Array, power: Array, asset: Array, strike: Array
) -> VanillaState:
    pair = _vanilla_and_tail(law, point, sign, power, asset, strike)
    value, smaller = from_one_loop(*jnp.broadcast_arrays(*pair))
    # The barrier stops XLA from sharing the nodes of the two loops through memory.
    w, tilted_w = from_one_loop(*_both_w(*lax.optimization_barrier((law, point, power))))
    # The larger leg is the sum of the option and the smaller one, so nothing cancels.
    paid, received = jnp.where(sign > 0, strike, asset), jnp.where(sign > 0, asset, strike)
    larger = (value + paid * smaller) / jnp.maximum(received, float(jnp.finfo(value.dtype).tiny))
    tail, tilted_tail = jnp.where(sign > 0, smaller, larger), jnp.where(sign > 0, larger, smaller)
    return VanillaState(value, tail, tilted_tail, w, tilted_w)
