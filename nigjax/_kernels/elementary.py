"""Elementary functions written so that XLA vectorises and fuses them on a CPU.

XLA's own `log` and `arctan2` are scalar library calls there, and its `exp` is several times slower
than the one below. Each function takes float32 or float64 and is good to 4 units in the last place.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._kernels import coefficients as fitted
from nigjax._kernels.forms import Form, chosen_form, is_tuned, tracing
from nigjax._kernels.kernel import inlined
from nigjax._kernels.polynomial import horner, split_horner

_PLAIN_FORMS = (Form.GPU, Form.QUICK)
LOG2_E = 1 / math.log(2)
# log 2 in two parts; the first has so few bits that any exponent times it is exact.
_LOG_2_HIGH = 0.693359375
_LOG_2_LOW = -2.121944400546905827679e-4


def is_double(x: Array) -> bool:
    return x.dtype == np.float64


def _fusible(x: Array) -> Array:
    """The identity, to wrap a quotient, a root or a look-up that is used more than once.

    On a CPU, XLA writes such a value to memory and splits the loop around it, unless its only user
    is a cheap operation. Rounding to the precision that it already has is one, and compiles to
    nothing on any platform.
    """
    info = np.finfo(x.dtype)
    return x if chosen_form() in _PLAIN_FORMS else lax.reduce_precision(x, info.nexp, info.nmant)


def looked_up(table: Array, index: Array) -> Array:
    """`table[index]` for a valid index, sharded like `index` where JAX wants that said."""
    options: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
    sharding = jax.typeof(index).sharding
    if not any(sharding.spec):
        return _fusible(table.at[index].get(**options))
    with jax.sharding.use_abstract_mesh(sharding.mesh):
        return table.at[index].get(out_sharding=sharding.spec, **options)


def looked_up_row(table: Array, index: Array, length: int) -> list[Array]:
    """Return the numbers in one row of a flat table, for each valid index."""
    if chosen_form() is not Form.GPU:
        return [looked_up(table, index * length + column) for column in range(length)]
    # With a look-up for each number, a GPU would split the kernel that computes the index.
    rows = looked_up(table.reshape(-1, length), index)
    return [rows[..., column] for column in range(length)]


def looked_up_column(table: Array, index: Array) -> list[Array]:
    """Return the numbers in one column of a table, for each valid index."""
    if tracing.value:
        return [looked_up(row, index) for row in table]
    # Outside a loop, each look-up and each of its derivatives would be compiled apart.
    columns = looked_up(table.T, index)
    return [columns[..., row] for row in range(len(table))]


@jax.custom_jvp
def divide(numerator: Array | float, denominator: Array) -> Array:
    return _fusible(numerator / denominator)


# As products, the derivatives leave no bare quotient to split a loop.
divide.defjvps(
    lambda tangent, value, _, denominator: tangent * divide(1.0, denominator),
    lambda tangent, value, _, denominator: tangent * (-value * divide(1.0, denominator)),
)


@jax.custom_jvp
def sqrt(x: Array) -> Array:
    return _fusible(jnp.sqrt(x))


sqrt.defjvps(lambda tangent, value, _: tangent * (0.5 * divide(1.0, value)))


def _integer_type(x: Array) -> Any:
    return np.int64 if is_double(x) else np.int32


def _power_of_two(exponent: Array) -> Array:
    # Adding 2**mantissa_bits leaves the biased exponent in the low bits, with no conversion.
    info = np.finfo(exponent.dtype)
    shifted = exponent + (2.0**info.nmant + info.maxexp - 1)
    bits = lax.bitcast_convert_type(shifted, _integer_type(exponent)) << info.nmant
    return lax.bitcast_convert_type(bits, exponent.dtype)


def _pade(x: Array, unit: float) -> tuple[Array, Array]:
    """Numerator and denominator of exp(unit × x), for |unit × x| up to log(2)/2."""
    degree = 5 if is_double(x) else 3
    terms = [math.comb(degree, k) / math.perm(2 * degree, k) * unit**k for k in range(degree + 1)]
    square = x * x
    even, odd = horner(terms[0::2], square), x * horner(terms[1::2], square)
    return even + odd, even - odd


def _nearest_integer(x: Array) -> Array:
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def exp2_fraction(x: Array) -> tuple[Array, Array]:
    """2**x as a numerator and a denominator, so that the caller can share the division.

    For |x| under 120. Not differentiable.
    """
    if not is_tuned():
        return jnp.exp2(x), jnp.ones((), x.dtype)
    exponent = _nearest_integer(x)
    numerator, denominator = _pade(x - exponent, math.log(2))
    return numerator * _power_of_two(exponent), denominator


@jax.custom_jvp
@inlined()
@jax.jit
def exp(x: Array) -> Array:
    if not is_tuned():
        return jnp.exp(x)
    limit = np.finfo(x.dtype).maxexp - 1
    exponent = _nearest_integer(x * LOG2_E)
    numerator, denominator = _pade((x - exponent * _LOG_2_HIGH) - exponent * _LOG_2_LOW, 1.0)
    value = numerator / denominator * _power_of_two(exponent)
    return jnp.where(exponent <= -limit, 0, jnp.where(exponent > limit, np.inf, value))


exp.defjvps(lambda tangent, value, x: tangent * value)


@jax.custom_jvp
@inlined()
@jax.jit
def log_ratio(numerator: Array, denominator: Array) -> Array:
    """log(numerator / denominator) for positive arguments, accurate also when they are close."""
    if not is_tuned():
        excess = jnp.abs(numerator - denominator) / jnp.minimum(numerator, denominator)
        return jnp.copysign(jnp.log1p(excess), numerator - denominator)
    ratio = numerator * math.sqrt(2) / denominator
    info = np.finfo(ratio.dtype)
    biased = lax.shift_right_logical(
        lax.bitcast_convert_type(ratio, _integer_type(ratio)), _integer_type(ratio)(info.nmant)
    )
    exponent = biased.astype(np.int32).astype(ratio.dtype) - (info.maxexp - 1)
    scaled = denominator * _power_of_two(exponent)
    s = divide(numerator - scaled, numerator + scaled)
    series = split_horner(fitted.ARTANH_DOUBLE if is_double(s) else fitted.ARTANH_SINGLE, s * s)
    return exponent * math.log(2) + s * series


log_ratio.defjvps(
    lambda tangent, value, x, _: jnp.broadcast_to(tangent * divide(1.0, x), value.shape),
    lambda tangent, value, _, x: jnp.broadcast_to(tangent * -divide(1.0, x), value.shape),
)


def log(x: Array) -> Array:
    """The logarithm of a positive, finite number."""
    return log_ratio(x, jnp.ones((), x.dtype))


@inlined()
def arctan_unit(x: Array) -> Array:
    """The arctangent for |x| up to 1."""
    if chosen_form() is Form.QUICK:  # optimised for AVX-512, JAX 0.10's own gives 0
        return jnp.arctan(x)
    coefficients = fitted.ARCTAN_DOUBLE if is_double(x) else fitted.ARCTAN_SINGLE
    return x * split_horner(coefficients, 2 * x * x - 1)


@jax.jit
def erfcx(x: Array) -> Array:
    """exp(x²) erfc(x) for x ≥ 0."""
    return divide(split_horner(fitted.ERFCX, divide(x - 4, x + 4)), 1 + 2 * x)


@jax.custom_jvp
def cos_and_sin(angle: Array) -> tuple[Array, Array]:
    """Both, to the absolute accuracy of the angle."""
    turns = angle * (0.5 / math.pi)
    half = math.pi * (turns - _nearest_integer(turns))
    terms = [(-1) ** (k // 2) / math.factorial(k) for k in range(22)]
    cosine, sine = horner(terms[0::2], half * half), half * horner(terms[1::2], half * half)
    return 1 - 2 * sine * sine, 2 * sine * cosine


@cos_and_sin.defjvp
def _turned(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    cosine, sine = values = cos_and_sin(*primals)
    return values, (-sine * tangents[0], cosine * tangents[0])
