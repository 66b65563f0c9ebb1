"""The public Bessel functions: argument checks, and the choice of kernel."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._kernels.guards import nan_unless, without_derivative
from nigjax._kernels.repeats import scan
from nigjax.special import _bessel_real
from nigjax.special._bessel_low import k0e, k1e

_RULES = (inputs.finite("order"), Rule(("x",), lambda x: x >= 0, "must not be negative or NaN"))
_NO_ORDER_DERIVATIVE = (
    "Bessel K has no derivative in its order here: hold the order fixed with "
    "jax.lax.stop_gradient, or take a finite difference"
)


@partial(jax.jit, static_argnames=("form", "low_order"))
def _evaluate(order: Any, x: Any, form: str, low_order: int | None) -> Array:
    order, x = jnp.broadcast_arrays(*inputs.cast((order, x), inputs.float_type(order, x)))
    order = without_derivative(order, _NO_ORDER_DERIVATIVE)
    valid = inputs.satisfied(_RULES, {"order": order, "x": x})
    is_interior = (x > 0) & (x < jnp.inf)
    inner = jnp.where(is_interior, x, 1)
    is_log = form != "scaled"
    if low_order is None:
        value = (_bessel_real.log_scaled if is_log else _bessel_real.scaled)(order, inner)
    else:
        value = (k0e, k1e)[low_order](inner)
        value = jnp.log(value) if is_log else value
    if form in ("log", "plain"):
        value = value - inner
    value = jnp.where(is_interior, value, jnp.where(x > 0, -jnp.inf if is_log else 0, jnp.inf))
    return nan_unless(valid, jnp.exp(value) if form == "plain" else value)


def _bessel(order: Numeric, x: Numeric, form: str) -> Array:
    order, x = inputs.checked_arguments(_RULES, order=order, x=x)
    is_low = isinstance(order, float) and abs(order) in (0, 1)
    return _evaluate(order, x, form, int(abs(order)) if is_low else None)


@public
def bessel_k(order: Numeric, x: Numeric) -> Array:
    """Compute the modified Bessel function of the second kind, K(order, x).

    It has derivatives of every order in `x`; a derivative in `order` raises `ValueError`.

    order: any real number.
    x: 0 or more. It broadcasts with the order.

    Returns an array.

    >>> round(float(nj.special.bessel_k(1, 2.0)), 12)
    0.139865881817
    """
    return _bessel(order, x, "plain")


@public
def bessel_ke(order: Numeric, x: Numeric) -> Array:
    """Compute eˣ K(order, x), which does not underflow for large x.

    order: any real number.
    x: 0 or more. It broadcasts with the order.

    Returns an array.

    >>> round(float(nj.special.bessel_ke(0.5, 1e6)), 12)
    0.001253314137
    """
    return _bessel(order, x, "scaled")


@public
def log_bessel_k(order: Numeric, x: Numeric) -> Array:
    """Compute log K(order, x), which is finite where K itself overflows or underflows.

    order: any real number.
    x: 0 or more. It broadcasts with the order.

    Returns an array.

    >>> round(float(nj.special.log_bessel_k(500, 1.0)), 6)
    2950.995792
    """
    return _bessel(order, x, "log")


def ratio_ladder(order: Array | float, x: Array, first_ratio: Array, count: int) -> Array:
    """K(order + k + 1, x) / K(order + k, x) for k below `count`, on a new first axis.

    Upward recurrence is stable for K, and ratios cannot overflow.
    """

    def climb(ratio: Array, rung: Array) -> tuple[Array, Array]:
        return 1 / ratio + 2 * (order + rung) / x, ratio

    return scan(climb, first_ratio, jnp.arange(1, count + 1, dtype=x.dtype))[1]


def log_ladder(order: Array | float, x: Array, lowest: Array, second: Array, count: int) -> Array:
    """log(eˣK) at `count` orders from `order` on a new last axis, given the first two."""
    rises = jnp.log(ratio_ladder(order, x, jnp.exp(second - lowest), count - 1))
    return jnp.moveaxis(jnp.cumsum(jnp.concatenate([lowest[None], rises]), axis=0), 0, -1)


@public
def bessel_ke_ladder(order: Numeric, x: Numeric, count: int, *, log: bool = False) -> Array:
    """Compute eˣ K at `order`, `order` + 1 and so on, by one recurrence.

    order: the first, which must not be negative.
    x: 0 or more.
    count: the number of orders.
    log: True for their logarithms.

    Returns an array with the orders on a new last axis.

    >>> [round(k, 6) for k in nj.special.bessel_ke_ladder(0, 2.0, 3).tolist()]
    [0.841568, 1.033477, 1.875045]
    """
    inputs.check_count("count", count, 1)
    rules = (inputs.not_negative("order"), inputs.positive("x"))
    order, x = inputs.checked_arguments(rules, order=order, x=x)
    lowest, second = _bessel(order, x, "log scaled"), _bessel(order + 1, x, "log scaled")
    order, x = inputs.cast((order, x), lowest.dtype)
    logs = log_ladder(order, x, nan_unless(order >= 0, lowest), second, count)
    return logs if log else jnp.exp(logs)
