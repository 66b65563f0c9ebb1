"""Black's formula for an out-of-the-money option, and its inverse. No input is checked.

Prices are in units of discount × √(forward × strike). With distance = |log(strike/forward)| and
total volatility s, h = −distance/s and t = s/2, the price is vega × (Y(h + t) − Y(h − t)), where
Y = Φ/φ. In this form nothing underflows before the price itself does.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._kernels.elementary import divide, erfcx, exp, log, log_ratio, sqrt
from nigjax._kernels.kernel import inlined, kernel
from nigjax._kernels.repeats import repeated

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_HALLEY_STEPS = 3
_SMALL_T = 0.05  # below this, Y(h + t) − Y(h − t) cancels, and its Taylor series takes over


class Units(NamedTuple):
    """An option's price is intrinsic + unit × value, where value is what `price` here returns."""

    distance: Any
    intrinsic: Any
    unit: Any
    highest: Any  # the price at infinite volatility


def distance_of(log_moneyness: Any) -> Any:
    # Not abs, whose derivative at 0 need not match the side on which the option is taken.
    return log_moneyness.__array_namespace__().where(
        log_moneyness >= 0, log_moneyness, -log_moneyness
    )


def units(strike: Any, forward: Any, discount: Any, is_call: Any, log_moneyness: Any) -> Units:
    """For NumPy or JAX arrays alike. `log_moneyness` is log(strike/forward)."""
    xp = log_moneyness.__array_namespace__()
    distance = distance_of(log_moneyness)
    payoff = xp.where(is_call, forward - strike, strike - forward)
    return Units(
        distance,
        xp.where(is_call != (log_moneyness >= 0), discount * payoff, 0),
        discount * xp.sqrt(forward) * xp.sqrt(strike),
        discount * xp.where(is_call, forward, strike),
    )


def _mills(y: Array) -> Array:
    """Y(y) = Φ(y)/φ(y)."""
    left = _ROOT_TWO_PI / 2 * erfcx(jnp.abs(y) * math.sqrt(0.5))
    return jnp.where(y > 0, _ROOT_TWO_PI * exp(jnp.where(y > 0, y * y / 2, 0)) - left, left)


def _price_over_vega(h: Array, t: Array, is_high: Array | bool = False) -> Array:
    """Or, where `is_high`, the price's gap to its upper bound over vega."""
    is_small = (t < _SMALL_T) & ~jnp.asarray(is_high)
    first = _mills(jnp.where(is_small, h, jnp.where(is_high, -h - t, h + t)))
    second = _mills(h - t)
    below, derivative, power = first, 1 + h * first, 2 * t
    series = derivative * power
    for n in range(1, 9, 2):
        below = h * derivative + n * below
        derivative = h * below + (n + 1) * derivative
        power = power * t * t * (1 / ((n + 1) * (n + 2)))
        series += derivative * power
    return jnp.where(is_small, series, jnp.where(is_high, first + second, first - second))


def vega(distance: Array, total_volatility: Array) -> Array:
    h, t = distance / total_volatility, total_volatility / 2
    return exp(-(h * h + t * t) / 2) / _ROOT_TWO_PI


@jax.jit
def price(distance: Array, total_volatility: Array) -> Array:
    h, t = -distance / total_volatility, total_volatility / 2
    is_high = h + t > 1
    part = vega(distance, total_volatility) * _price_over_vega(h, t, is_high)
    return jnp.where(is_high, exp(-distance / 2) - part, part)


@jax.custom_jvp
@inlined()
def total_volatility(distance: Array, price: Array) -> Array:
    """The inverse of `price`, for arrays of one shape and 0 < price < exp(−distance/2)."""
    gap = exp(-distance / 2) - price
    is_high = gap < price
    target = jnp.where(is_high, gap, price)

    # Low prices start from the shape of Bachelier's formula, and high ones from vega alone.
    ratio = divide(distance, _ROOT_TWO_PI * price)
    w = jnp.where(ratio < 1e-4, ratio, log(1 + ratio))
    low = jnp.where(ratio < 1e-4, _ROOT_TWO_PI * price, distance / w * sqrt(1 + w / 2))
    decay = -2 * log(target)
    spread = sqrt(jnp.maximum(decay * decay - distance * distance, 0))
    low = jnp.maximum(low, distance * sqrt(divide(2.0, decay + spread)))
    start = jnp.where(is_high, sqrt(2 * (decay + spread)), low)

    def halley(s: Array) -> Array:
        # On log(price or gap) against log s, which is nearly straight.
        h, t = -divide(distance, s), s / 2
        size = _price_over_vega(h, t, is_high)
        miss = log_ratio(size * (1 / _ROOT_TWO_PI), target) - (h * h + t * t) / 2
        slope = divide(jnp.where(is_high, -s, s), size)
        newton = -divide(miss, slope)
        bend = 1 + newton * (1 + h * h - t * t - slope) / 2
        return s * exp(divide(newton, jnp.clip(bend, 0.3, 3.0)))

    return repeated(halley, start, _HALLEY_STEPS)


class Slopes(NamedTuple):
    """The derivatives of the total volatility that gives a price."""

    per_distance: Array
    per_log_price: Array


@kernel(Slopes)
def volatility_slopes(distance: Array, total_volatility: Array) -> Slopes:
    h, t = -divide(distance, total_volatility), total_volatility / 2
    size = _price_over_vega(h, t)
    return Slopes(size / 2 + _mills(h - t), size)


@total_volatility.defjvp
def _total_volatility_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (distance, price), (d_distance, d_price) = primals, tangents
    s = total_volatility(distance, price)
    slopes = volatility_slopes(distance, s)
    return s, slopes.per_log_price / price * d_price + slopes.per_distance * d_distance


def faint_total_volatility(distance: Array, log_price: Array) -> Array:
    """`total_volatility` from the logarithm of a price that is under about exp(−25)."""

    def newton(_: Array, s: Array) -> Array:
        h, t = -distance / s, s / 2
        size = _price_over_vega(h, t)
        miss = jnp.log(size / _ROOT_TWO_PI) - (h * h + t * t) / 2 - log_price
        return s * jnp.exp(-miss * size / s)

    # Of the two volatilities at which vega alone is the price, the lower.
    spread = jnp.sqrt(4 * log_price * log_price - distance * distance)
    return jax.lax.fori_loop(0, 6, newton, distance * jnp.sqrt(2 / (spread - 2 * log_price)))
