"""Midpoint sums on the steepest-descent contour, with exact corrections for the poles.

The notation is that of docs/mathematics.md. The sums are never differentiated: `method.py` has
the closed rule.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._kernels.elementary import (
    LOG2_E,
    arctan_unit,
    divide,
    exp,
    exp2_fraction,
    is_double,
    log,
    sqrt,
)
from nigjax._kernels.polynomial import horner
from nigjax._kernels.repeats import running_sums
from nigjax._models import law as laws
from nigjax._models.law import Law, Point
from nigjax.special._bessel_low import k0e, k1e

Sums = list[Array]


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


@jax.jit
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


@jax.jit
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


def _sums(contour: _Path, terms: Callable[[Array, Callable[[Array], Array]], Sums]) -> Sums:
    """Sums of `terms(u, over)` at the midpoints, where u = cosh t − 1 and over(y) = exp(−zu) / y.

    `terms` calls `over` once, so that a node costs one division.
    """
    square = contour.step * contour.step
    u = square * horner([0.25 ** (k + 1) / math.factorial(2 * k + 2) for k in range(7)], square)
    curvature, rate = 4 * u * (u + 2), -LOG2_E * contour.z

    def at_node(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Sums]:
        u, rise = state
        numerator, denominator = exp2_fraction(rate * u)
        rise += curvature * u + curvature
        return (u + rise, rise), terms(u, lambda poles: divide(numerator, denominator * poles))

    return running_sums(at_node, (u, jnp.zeros_like(u)), _precision(u).nodes)


def _correction(contour: _Path, pole: _Pole, log_residue: Array | None = None) -> Array:
    """What the midpoint rule misses of a pole; nothing once the pole is past the error's saddle."""
    exponent = -contour.frequency * pole.angle
    decay = exp(exponent)
    size = divide(decay if log_residue is None else exp(log_residue + exponent), 1 + decay)
    is_enclosed = contour.z * pole.angle < contour.frequency
    return jnp.where(is_enclosed, jnp.where(pole.sine < 0, -size, size), 0)


def _pole_b_correction(contour: _Path, tail: _Tail) -> Array:
    return _correction(contour, tail.b, 2 * tail.gamma_scale)


@jax.jit
def _corrections(contour: _Path, tail: _Tail) -> Array:
    return _correction(contour, tail.a) - _pole_b_correction(contour, tail)


def _step_function(tail: _Tail, sign: Array) -> Array:
    """1 where the mean lies inside the tail."""
    return ((tail.a.sine < 0) == (sign > 0)).astype(sign.dtype)


def _prefactor(contour: _Path, tail: _Tail) -> Array:
    return exp(-contour.z * tail.a.versine) * contour.step * (1 / (2 * math.pi))


def _twice_cosine(contour: _Path, law: Law) -> Array:
    return 2 * law.alpha * law.scale * contour.inverse_z


class Edge(NamedTuple):
    """The two Bessel terms at the edge of a tail: (E/π) K₀(z), and (E/π) z K₁(z) / (x² + d²)."""

    k0: Array
    k1: Array


@jax.jit
def edge(law: Law, point: Point) -> Edge:
    """Unlike the sums, this can be differentiated."""
    z, decay = laws.saddle(law, point)
    size = exp(-decay) * (1 / math.pi)
    return Edge(size * k0e(z), size * k1e(z) * divide(law.alpha * law.alpha, z))


class TailState(NamedTuple):
    """P(sign × X > sign × x), the integral W and the `Edge`, on which their derivatives close."""

    tail: Array
    w: Array
    k0: Array
    k1: Array


def _w(contour: _Path, tail: _Tail, total: Array) -> Array:
    return _prefactor(contour, tail) * tail.b.sine * total + _pole_b_correction(contour, tail)


def tail_sums(law: Law, point: Point, *_: Array, needs_w: bool = True) -> Sums:
    """The sum for a tail probability, and that for its W."""
    contour = _contour(law, point)
    tail = _tail(contour, law, point)

    def terms(u: Array, over: Callable[[Array], Array]) -> Sums:
        to_a = u + tail.a.versine
        weight = over(to_a * (u + tail.b.versine))
        return [weight * (tail.gap - tail.skew * u), *([weight * to_a] if needs_w else [])]

    return _sums(contour, terms)


def _probability(contour: _Path, tail: _Tail, law: Law, sign: Array, total: Array) -> Array:
    integral = _prefactor(contour, tail) * _twice_cosine(contour, law) * total
    return _step_function(tail, sign) + sign * (integral + _corrections(contour, tail))


def tail(law: Law, point: Point, sign: Array) -> Array:
    """P(sign × X > sign × x)."""
    contour = _contour(law, point)
    (total,) = tail_sums(law, point, needs_w=False)
    return _probability(contour, _tail(contour, law, point), law, sign, total)


@jax.jit
def tail_state(law: Law, point: Point, sign: Array, sums: Sums | None) -> TailState:
    contour = _contour(law, point)
    tail = _tail(contour, law, point)
    total, for_w = sums or tail_sums(law, point)
    value = _probability(contour, tail, law, sign, total)
    return TailState(value, _w(contour, tail, for_w), *edge(law, point))


class Vanilla(NamedTuple):
    """sign × (Sᵖ − K) where positive. `asset` and `strike` are its legs' values."""

    law: Law
    point: Point
    sign: Array
    power: Array
    asset: Array
    strike: Array


class VanillaState(NamedTuple):
    """An option's value, and the four integrals and the `Edge` on which its derivatives close."""

    value: Array
    tail: Array
    tilted_tail: Array
    w: Array
    tilted_w: Array
    k0: Array
    k1: Array


def _legs(option: Vanilla) -> tuple[_Path, _Tail, _Tail]:
    law, point = option.law, option.point
    contour = _contour(law, point)
    return contour, _tail(contour, law, point), _tail(contour, law, point, option.power)


def _shift(option: Vanilla) -> Array:
    return option.power * divide(1.0, option.law.alpha)


def vanilla_sums(option: Vanilla, needs_w: bool = True) -> Sums:
    """The sum for an option, that for its strike's W, and two for its asset's tail and W."""
    contour, plain, tilted = _legs(option)
    # The two tails' integrands over one denominator, with the leading terms cancelled by hand.
    constant = plain.gap * tilted.gap
    linear = plain.gap * plain.gap + _shift(option) * plain.skew
    linear -= plain.a.versine + plain.b.versine

    def terms(u: Array, over: Callable[[Array], Array]) -> Sums:
        to_a = u + plain.a.versine
        poles = to_a * (u + plain.b.versine)
        tilted_poles = (u + tilted.a.versine) * (u + tilted.b.versine)
        weight = over(poles * tilted_poles)
        value, tilted_weight = weight * (constant + u * (linear - u * (u + 3))), weight * poles
        others = [weight * tilted_poles * to_a, tilted_weight, tilted_weight * u]
        return [value, *(others if needs_w else [])]

    return _sums(contour, terms)


def _value(option: Vanilla, total: Array) -> Array:
    (contour, plain, tilted), (law, _, sign, _, asset, strike) = _legs(option), option
    integral = _twice_cosine(contour, law) * _prefactor(contour, plain) * (total * _shift(option))
    missed = asset * _corrections(contour, tilted) - strike * _corrections(contour, plain)
    intrinsic = asset * _step_function(tilted, sign) - strike * _step_function(plain, sign)
    return sign * intrinsic + (strike * integral + missed)


def vanilla(option: Vanilla) -> Array:
    return _value(option, *vanilla_sums(option, needs_w=False))


@jax.jit
def vanilla_state(option: Vanilla, sums: Sums | None) -> VanillaState:
    (contour, plain, tilted), (law, point, sign, _, asset, strike) = _legs(option), option
    total, for_w, level, moment = sums or vanilla_sums(option)
    value, for_tilted = _value(option, total), tilted.gap * level - tilted.skew * moment
    smaller = jnp.where(
        sign > 0,
        _probability(contour, plain, law, sign, for_tilted - total * _shift(option)),
        _probability(contour, tilted, law, sign, for_tilted),
    )
    # The larger leg is the sum of the option and the smaller one, so nothing cancels.
    paid, received = jnp.where(sign > 0, strike, asset), jnp.where(sign > 0, asset, strike)
    received = jnp.maximum(received, float(jnp.finfo(value.dtype).tiny))
    larger = divide(value + paid * smaller, received)
    tails = jnp.where(sign > 0, smaller, larger), jnp.where(sign > 0, larger, smaller)
    both_w = _w(contour, plain, for_w), _w(contour, tilted, moment + tilted.a.versine * level)
    return VanillaState(value, *tails, *both_w, *edge(law, point))
