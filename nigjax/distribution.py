"""The law of the NIG process X at any horizon: NIG(α, β, δ × horizon, μ × horizon).

The terminal price is spot × exp((rate − dividend + ω) × horizon + X), with ω the martingale
adjustment. Every function takes an `NIG` or a `Surface`, broadcasts, and is differentiable.

>>> model = nj.NIG(alpha=10, beta=-4, delta=0.4)
>>> x = nj.distribution.quantile(model, 0.01, horizon=0.5)
>>> round(float(x), 6), round(float(nj.distribution.cdf(model, x, horizon=0.5)), 12)
(-0.5801, 0.01)
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._engines.contour import tail_and_w
from nigjax._kernels.guards import nan_unless, trim_rounding, without_derivative
from nigjax._models import law as laws
from nigjax._models.law import Law
from nigjax._models.nig import NIG
from nigjax._models.surface import Model
from nigjax._pricing import evaluation
from nigjax.special._bessel_low import k1e

__all__ = [
    "cdf",
    "characteristic_function",
    "cumulants",
    "density",
    "levy_density",
    "log_density",
    "martingale_adjustment",
    "quantile",
    "sample",
    "sample_paths",
    "survival",
]

_HORIZON = inputs.positive("horizon")
_X = Rule(("x",), lambda x: x == x, "must not be NaN")
_PROBABILITY = Rule(("probability",), lambda p: (p >= 0) & (p <= 1), "must lie between 0 and 1")
_NO_SAMPLE_DERIVATIVE = (
    "draws have no derivative: differentiate nj.price with method=nj.MonteCarlo(), or pass "
    "uniform draws to nj.distribution.quantile"
)


def _law_at(model: Model, horizon: Array) -> tuple[Law, Array]:
    """The law, with a NaN scale where traced input is invalid, and its location."""
    nig = inputs.cast(model.at(horizon), horizon.dtype)
    scale = nan_unless(nig._valid() & _HORIZON.holds(horizon), nig.delta * horizon)
    return Law(nig.alpha, nig.beta, scale), nig.mu * horizon


@partial(jax.jit, static_argnames="kernel")
def _compiled(kernel: Callable[..., Array], model: Model, argument: Any, horizon: Any) -> Array:
    model, argument, horizon = inputs.cast(
        (model, argument, horizon), inputs.float_type(model, argument, horizon)
    )
    law, location = _law_at(model, horizon)
    return nan_unless(~jnp.isnan(law.scale + argument), kernel(law, location, argument))


def _apply(
    kernel: Callable[..., Array], model: Model, rule: Rule, argument: Numeric, horizon: Numeric
) -> Array:
    evaluation.check_values(model=model)
    argument, horizon, *_ = inputs.checked_arguments(
        [rule, _HORIZON], **{rule.fields[0]: argument}, horizon=horizon, **model._fields()
    )
    return _compiled(kernel, model, argument, horizon)


def _point(law: Law, x: Array) -> laws.Point:
    # So far out that every tail is 0, yet x² does not overflow.
    far = float(np.finfo(x.dtype).max) ** 0.25
    x = jnp.clip(x, -far, far)
    return laws.Point(x, x - law.mean)


def _log_density(law: Law, location: Array, x: Array) -> Array:
    return jnp.where(jnp.isinf(x), -jnp.inf, laws.log_density(law, _point(law, x - location)))


def _tail(law: Law, x: Array, sign: Array | float) -> Array:
    tail = tail_and_w(law, _point(law, x), jnp.asarray(sign, x.dtype))[0]
    return trim_rounding(tail, jnp.zeros_like(tail), jnp.ones_like(tail))


def _cdf(law: Law, location: Array, x: Array) -> Array:
    return _tail(law, x - location, -1.0)


def _survival(law: Law, location: Array, x: Array) -> Array:
    return _tail(law, x - location, 1.0)


def log_density(model: Model, x: Numeric, horizon: Numeric = 1.0) -> Array:
    """The logarithm of the density of X, finite where the density underflows."""
    return _apply(_log_density, model, _X, x, horizon)


def density(model: Model, x: Numeric, horizon: Numeric = 1.0) -> Array:
    """(αd/π) exp(γd + βy) K₁(α√(y² + d²)) / √(y² + d²), with d = δτ and y = x − μτ."""
    return jnp.exp(log_density(model, x, horizon))


def cdf(model: Model, x: Numeric, horizon: Numeric = 1.0) -> Array:
    """P(X ≤ x), to full relative accuracy in the left tail."""
    return _apply(_cdf, model, _X, x, horizon)


def survival(model: Model, x: Numeric, horizon: Numeric = 1.0) -> Array:
    """P(X > x), to full relative accuracy in the right tail."""
    return _apply(_survival, model, _X, x, horizon)


@jax.custom_jvp
def _invert_tail(law: Law, tail: Array, sign: Array) -> Array:
    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        is_short = sign * (_tail(law, laws.point_on_hyperbola(law, middle).x, sign) - tail) > 0
        return jnp.where(is_short, middle, bracket[0]), jnp.where(is_short, bracket[1], middle)

    # By Chernoff's bound, no tail that a float can hold lies beyond this angle.
    reach = laws.angle_at_decay(law, 750.0)
    return laws.point_on_hyperbola(law, lax.fori_loop(0, 64, halve, (-reach, reach))[0]).x


@_invert_tail.defjvp
def _invert_tail_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (law, tail, sign), (d_law, d_tail, _) = primals, tangents
    x = _invert_tail(law, tail, sign)
    moved = jax.jvp(lambda law: _tail(law, x, sign), (law,), (d_law,))[1]
    return x, sign * (moved - d_tail) * jnp.exp(-laws.log_density(law, _point(law, x)))


def _quantile(law: Law, location: Array, probability: Array) -> Array:
    *parameters, probability = jnp.broadcast_arrays(*law, probability)
    sign = jnp.where(probability > 0.5, 1, -1).astype(probability.dtype)
    tail = jnp.where(probability > 0.5, 1 - probability, probability)
    x = location + _invert_tail(Law(*parameters), jnp.where(tail > 0, tail, 0.5), sign)
    return nan_unless(tail >= 0, jnp.where(tail > 0, x, sign * jnp.inf))


def quantile(model: Model, probability: Numeric, horizon: Numeric = 1.0) -> Array:
    """The x at which `cdf` equals `probability`."""
    return _apply(_quantile, model, _PROBABILITY, probability, horizon)


def _characteristic_function(law: Law, location: Array, u: Array) -> Array:
    root = jnp.sqrt(lax.complex(*jnp.broadcast_arrays(law.gamma**2 + u * u, -2 * law.beta * u)))
    u, beta, gamma, scale, location = (
        x.astype(root.dtype) for x in (u, law.beta, law.gamma, law.scale, location)
    )
    return jnp.exp(1j * u * (location + scale * (2 * beta + 1j * u) / (gamma + root)))


def characteristic_function(model: Model, u: Numeric, horizon: Numeric = 1.0) -> Array:
    """E[exp(iuX)] = exp(iuμτ + δτ(γ − √(α² − (β + iu)²))), for real u."""
    return _apply(_characteristic_function, model, inputs.finite("u"), u, horizon)


def _levy_density(law: Law, location: Array, x: Array) -> Array:
    size = jnp.abs(jnp.where(x == 0, 1, x))
    decay = size * jnp.where(x > 0, law.alpha - law.beta, law.alpha + law.beta)
    value = law.alpha * law.scale / math.pi * k1e(law.alpha * size) * jnp.exp(-decay) / size
    return jnp.where(x == 0, jnp.inf, value)


def levy_density(model: Model, x: Numeric, horizon: Numeric = 1.0) -> Array:
    """The expected density of jumps of size x up to the horizon: αδτ exp(βx) K₁(α|x|) / (π|x|)."""
    return _apply(_levy_density, model, inputs.finite("x"), x, horizon)


def _cumulant(law: Law, location: Array, order: Array) -> Array:
    variance = law.scale * law.alpha**2 / law.gamma**3
    third = 3 * variance * law.beta / law.gamma**2
    fourth = 3 * variance * (law.alpha**2 + 4 * law.beta**2) / law.gamma**4
    return jnp.select(
        [order == 1, order == 2, order == 3], [location + law.mean, variance, third], fourth
    )


def cumulants(model: Model, horizon: Numeric = 1.0) -> tuple[Array, ...]:
    """The first four cumulants of X: its mean, its variance, κ₃ and κ₄."""
    return tuple(_apply(_cumulant, model, _X, order, horizon) for order in (1, 2, 3, 4))


def _martingale_adjustment(law: Law, location: Array, horizon: Array) -> Array:
    return -(location + law.log_moment(1.0)) / horizon


def martingale_adjustment(model: Model, horizon: Numeric = 1.0) -> Array:
    """ω = −log E[exp X] / horizon = −μ + δ(√(α² − (β + 1)²) − γ), per year."""
    return _apply(_martingale_adjustment, model, _X, horizon, horizon)


def sample(model: Model, key: Array, shape: int | tuple[int, ...], horizon: Numeric = 1.0) -> Array:
    """Exact, independent draws of X, of `shape` followed by the parameters' own shape.

    >>> nj.distribution.sample(nj.NIG(10, -4, 0.4), jax.random.key(0), 1000, [0.5, 1]).shape
    (1000, 2)
    """
    evaluation.check_values(model=model)
    horizon, *_ = inputs.checked_arguments([_HORIZON], horizon=horizon, **model._fields())
    shape = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    for length in shape:
        inputs.check_count("shape", length, 0)
    return _sample(model, key, shape, horizon)


@partial(jax.jit, static_argnames="shape")
def _sample(model: Model, key: Array, shape: tuple[int, ...], horizon: Any) -> Array:
    law, location = _law_at(model, jnp.asarray(horizon, inputs.float_type(model, horizon)))
    shape += jnp.broadcast_shapes(*(x.shape for x in (*law, location)))
    draws = laws.draw(law, *laws.noise(key, shape, law.scale.dtype)).x
    return location + without_derivative(draws, _NO_SAMPLE_DERIVATIVE)


def sample_paths(model: NIG, key: Array, shape: int | tuple[int, ...], times: Numeric) -> Array:
    """Exact paths of X at rising `times`, which run along a new last axis.

    >>> nj.distribution.sample_paths(nj.NIG(10, -4, 0.4), jax.random.key(0), 5, [0, 0.5, 1]).shape
    (5, 3)
    """
    if not isinstance(model, NIG):
        raise ValueError(
            "paths need one nj.NIG: a surface's increments are not NIG. Use model.at(t)"
        )
    (times,) = inputs.checked_arguments([inputs.not_negative("times")], times=times)
    if np.ndim(times) != 1:
        raise ValueError(f"times has shape {np.shape(times)}: times must be a list of years")
    steps = jnp.diff(jnp.asarray(times, inputs.float_type(model, times)), prepend=0)
    inputs.check(
        [Rule(("times", "step"), lambda _, step: step >= 0, "must rise")],
        {"times": times, "step": steps},
    )
    along_time = jax.tree.map(lambda x: x[..., None] if np.ndim(x) else x, model)
    increments = sample(along_time, key, shape, jnp.where(steps == 0, 1, steps))
    return jnp.cumsum(jnp.where(steps == 0, 0, increments), axis=-1)
