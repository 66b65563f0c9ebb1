"""Out-of-the-money options on a forward of 1, also where they underflow. No input is checked."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._contracts import European
from nigjax._core import inputs
from nigjax._engines.contour import Contour
from nigjax._kernels.blocks import fusion_barrier
from nigjax._kernels.each import kernel_for_each
from nigjax._kernels.elementary import log
from nigjax._kernels.kernel import kernel
from nigjax._kernels.transforms import differentiated_as
from nigjax._models import law as laws
from nigjax._models.base import Model
from nigjax._models.frozen import FrozenMarginal
from nigjax._models.marginal import Component
from nigjax._models.market import Market
from nigjax._pricing import black
from nigjax._pricing.estimates import estimate

# So far out, the density is all but exponential, and a few of Laguerre's nodes are exact.
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(5)


class Wing(NamedTuple):
    """An option in Black's units. Only one of its two values is valid."""

    is_faint: Array
    value: Array
    faint_log_value: Array

    @property
    def log_value(self) -> Array:
        return jnp.where(self.is_faint, self.faint_log_value, jnp.log(self.value))


@kernel()
def _weighted_log_density(own: Component, log_moneyness: Array, maturity: Array) -> Array:
    law = laws.Law(own.alpha, own.beta, own.delta * maturity)
    point = laws.at_log_moneyness(law, log_moneyness - log(own.forward_ratio))
    size, decay = laws.density_parts(law, point)
    return jnp.where(own.weight > 0, log(size) + log(own.weight) - decay, -jnp.inf)


def log_density(model: Model, log_moneyness: Array, maturity: Array) -> Array:
    """Find the log of the density of log(price / forward)."""
    components = inputs.cast(model._law_at(maturity), maturity.dtype).components
    shared = log_moneyness, maturity
    logs = kernel_for_each(lambda x, own: _weighted_log_density(own, *x), components, shared)
    return jax.nn.logsumexp(jnp.stack(logs), axis=0)


def _if_any(is_needed: Array, function: Callable[[], Array], like: Array) -> Array:
    return lax.cond(is_needed.any(), function, lambda: jnp.zeros_like(like))


def _faint_log_value(model: Model, k: Array, maturity: Array, is_faint: Array) -> Array:
    sign = jnp.where(k >= 0, 1, -1).astype(k.dtype)
    held, start, held_maturity = lax.stop_gradient((model, k, maturity))
    _, slope = jax.jvp(lambda k: log_density(held, k, held_maturity), (start,), (sign,))
    rate = jnp.where(is_faint, -slope - jnp.maximum(sign, 0), 1e3)
    nodes, weights = (x.astype(k.dtype).reshape(-1, *[1] * k.ndim) for x in (_NODES, _WEIGHTS))
    step = sign * nodes / rate
    logs = jnp.log(weights * sign * jnp.expm1(step) / rate) + nodes
    return k / 2 + jax.nn.logsumexp(logs + log_density(model, k + step, maturity), axis=0)


def unit_price(model: Model, log_moneyness: Array, maturity: Array) -> Array:
    k, one = log_moneyness, jnp.ones((), maturity.dtype)
    option = European._unchecked(strike=jnp.exp(k), maturity=maturity, is_call=k >= 0)
    market = Market._unchecked(spot=one, rate=0 * one, dividend=0 * one)
    return fusion_barrier(estimate(option, model, market, Contour()).value)


def _wing(model: Model, k: Array, maturity: Array) -> Wing:
    value = unit_price(model, k, maturity) * jnp.exp(-k / 2)
    # A second derivative divides by the square of the value.
    is_faint = value < float(jnp.finfo(k.dtype).tiny) ** 0.3
    faint = _if_any(is_faint, lambda: _faint_log_value(model, k, maturity, is_faint), k)
    return Wing(is_faint, jnp.where(is_faint, jnp.exp(-jnp.abs(k) / 2) / 4, value), faint)


def _wing_of_one_law(model: Model, k: Array, maturity: Array) -> Wing:
    """Find the law once for both branches, which compiles sooner but copies it in every call."""
    return _wing(FrozenMarginal.of(model, maturity), k, maturity)


def wing(model: Model, log_moneyness: Array, maturity: Array) -> Wing:
    """Price the options. `log_moneyness` has the shape of the result."""
    return differentiated_as(_wing, _wing_of_one_law)(model, log_moneyness, maturity)


@jax.custom_jvp
def _inverted(distance: Array, log_value: Array, option: Wing) -> Array:
    """Find the total volatility. Its derivatives pass through `log_value`, and not `option`."""
    is_faint = option.is_faint

    def faint() -> Array:
        known = jnp.where(is_faint, distance, 1), jnp.where(is_faint, option.faint_log_value, -100)
        return black.faint_total_volatility(*known)

    usual = black.total_volatility(distance, option.value)
    return jnp.where(is_faint, _if_any(is_faint, faint, distance), usual)


@_inverted.defjvp
def _inverted_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    total = _inverted(*primals)
    slopes = black.volatility_slopes(primals[0], total)
    return total, slopes.per_distance * tangents[0] + slopes.per_log_price * tangents[1]


def total_volatility(option: Wing, log_moneyness: Array) -> Array:
    return _inverted(black.distance_of(log_moneyness), option.log_value, option)
