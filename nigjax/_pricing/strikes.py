"""The strike at which an option has a given forward delta, at the strike's own volatility."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from nigjax._core import inputs, placement
from nigjax._core.inputs import Numeric, Rule
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.frozen import FrozenMarginal
from nigjax._models.market import AnyMarket
from nigjax._pricing import wings
from nigjax._pricing.size_classes import call_padded

_RULES = (
    Rule(
        ("delta",),
        lambda x: (x != 0) & (abs(x) < 1),
        "must be a decimal, like 0.25 for a call or -0.25 for a put",
    ),
    inputs.positive("maturity"),
)
_MOST_STEPS, _ROUNDING_UNITS = 100, 1e4


class _Secant(NamedTuple):
    steps: Array
    k: Array  # the log of strike / forward, whose miss is not yet known
    last: Array
    last_miss: Array
    low: Array
    high: Array


def _root(miss_at: Callable[[Array], Array], start: Array) -> Array:
    """Find where a function with a slope of about −1 goes from over 0 to under it, or NaN."""
    tolerance = _ROUNDING_UNITS * float(jnp.finfo(start.dtype).eps)

    def is_open(now: _Secant) -> Array:
        return abs(now.k - now.last) > tolerance * (abs(now.k) + 1e-3)

    def advance(now: _Secant) -> _Secant:
        miss = miss_at(now.k)
        low, high = jnp.where(miss > 0, now.k, now.low), jnp.where(miss < 0, now.k, now.high)
        secant = now.k - miss * (now.k - now.last) / (miss - now.last_miss)
        otherwise = jnp.where(jnp.isfinite(high - low), (low + high) / 2, now.k + 2 * miss)
        k = jnp.where((secant >= low) & (secant <= high), secant, otherwise)
        k = jnp.where(is_open(now) & (miss != 0), k, now.k) + 0 * miss
        return _Secant(now.steps + 1, k, now.k, miss, low, high)

    far = jnp.full_like(start, jnp.inf)
    first = _Secant(jnp.zeros((), int), start, far, far, -far, far)
    end = lax.while_loop(lambda x: is_open(x).any() & (x.steps < _MOST_STEPS), advance, first)
    return jnp.where(is_open(end), jnp.nan, end.k)


@program(purpose="the strikes")
def _strike(delta: Any, maturity: Any, model: Model, market: AnyMarket) -> Array:
    dtype = inputs.float_type(delta, maturity, model, market)
    delta, maturity, model, market = inputs.cast(
        (delta, maturity, model, market), jnp.result_type(float)
    )
    is_valid = _RULES[0].holds(delta) & _RULES[1].holds(maturity)
    delta, maturity = (jnp.where(is_valid, x, 0.5) for x in (delta, maturity))
    law, d1 = FrozenMarginal.of(model, maturity), jnp.sign(delta) * ndtri(abs(delta))

    def miss_at(k: Array) -> Array:
        """Free of arbitrage, d₁ falls as the strike rises, so this has one root."""
        total = wings.total_volatility(wings.wing(law, k, maturity), k)
        return total * (total / 2 - d1) - k

    k = lax.custom_root(miss_at, jnp.zeros_like(d1), _root, lambda f, y: y / f(jnp.ones_like(y)))
    return nan_unless(is_valid, market.forward(maturity) * jnp.exp(k)).astype(dtype)


def strike_at(delta: Numeric, maturity: Numeric, model: Model, market: AnyMarket) -> Array:
    """Invert the forward delta, which is N(d₁) for a call and N(d₁) − 1 for a put."""
    delta, maturity = inputs.checked_arguments(_RULES, delta=delta, maturity=maturity)
    found = call_padded(_strike, delta, maturity, model, market)
    if inputs.is_concrete(found) and placement.has_nan(found):
        _, place = inputs.first_failure(~np.isnan(jax.device_get(found)))
        raise ValueError(
            f"no strike has that delta{place}: it is too near 0 or 1 for floating point. Ask for "
            "one that is nearer to 0.5"
        )
    return found
