"""The law of the NIG process X at any horizon: NIG(α, β, δ × horizon, μ × horizon).

The terminal price is spot × exp((rate − dividend + ω) × horizon + X), with ω the martingale
adjustment. Every function takes any model, broadcasts, and is differentiable.

>>> model = nj.NIG(alpha=10, beta=-4, delta=0.4)
>>> x = nj.distribution.quantile(model, 0.01, horizon=0.5)
>>> round(float(x), 6), round(float(nj.distribution.cdf(model, x, horizon=0.5)), 12)
(-0.5801, 0.01)
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._kernels.each import for_each
from nigjax._kernels.guards import nan_unless
from nigjax._models import law as laws
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.marginal import Marginal
from nigjax._pricing import evaluation, tails
from nigjax._pricing.paths.samples import sampled_paths
from nigjax._pricing.size_classes import call_padded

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


def _law_at(model: Model, horizon: Array) -> Marginal:
    return inputs.cast(model._law_at(horizon), horizon.dtype)


@partial(jax.jit, static_argnames="kernel")
def _compiled(kernel: Callable[..., Array], model: Model, argument: Any, horizon: Any) -> Array:
    model, argument, horizon = inputs.cast(
        (model, argument, horizon), inputs.float_type(model, argument, horizon)
    )
    law = _law_at(model, horizon)
    return nan_unless(law.is_valid & ~jnp.isnan(argument), kernel(law, argument))


def _apply(
    kernel: Callable[..., Array], model: Model, rule: Rule, argument: Numeric, horizon: Numeric
) -> Array:
    evaluation.check_values(model=model)
    argument, horizon, *_ = inputs.checked_arguments(
        [rule, _HORIZON], **{rule.fields[0]: argument}, horizon=horizon, **model._fields()
    )
    return call_padded(partial(_compiled, kernel), model, argument, horizon)


def _log_density(law: Marginal, x: Array) -> Array:
    return jnp.where(jnp.isinf(x), -jnp.inf, law.log_density(x))


def _density(law: Marginal, x: Array) -> Array:
    return jnp.exp(_log_density(law, x))


def _cdf(law: Marginal, x: Array) -> Array:
    return tails.tail(law, x, -1.0)


def _survival(law: Marginal, x: Array) -> Array:
    return tails.tail(law, x, 1.0)


def log_density(model: Model, x: Numeric, horizon: Numeric = 1.0) -> Array:
    """The logarithm of the density of X, finite where the density underflows."""
    return _apply(_log_density, model, _X, x, horizon)


def density(model: Model, x: Numeric, horizon: Numeric = 1.0) -> Array:
    """(αd/π) exp(γd + βy) K₁(α√(y² + d²)) / √(y² + d²), with d = δτ and y = x − μτ."""
    return _apply(_density, model, _X, x, horizon)


def cdf(model: Model, x: Numeric, horizon: Numeric = 1.0) -> Array:
    """P(X ≤ x), to full relative accuracy in the left tail."""
    return _apply(_cdf, model, _X, x, horizon)


def survival(model: Model, x: Numeric, horizon: Numeric = 1.0) -> Array:
    """P(X > x), to full relative accuracy in the right tail."""
    return _apply(_survival, model, _X, x, horizon)


def quantile(model: Model, probability: Numeric, horizon: Numeric = 1.0) -> Array:
    """The x at which `cdf` equals `probability`."""
    return _apply(tails.quantile, model, _PROBABILITY, probability, horizon)


def characteristic_function(model: Model, u: Numeric, horizon: Numeric = 1.0) -> Array:
    """E[exp(iuX)] = exp(iuμτ + δτ(γ − √(α² − (β + iu)²))), for real u."""
    return _apply(Marginal.characteristic_function, model, inputs.finite("u"), u, horizon)


def _levy_density(law: Marginal, x: Array) -> Array:
    densities = for_each(lambda one: laws.levy_density(one.law, x), law.placed())
    return jnp.where(x == 0, jnp.inf, law.average(densities))


def levy_density(model: Model, x: Numeric, horizon: Numeric = 1.0) -> Array:
    """The expected density of jumps of size x up to the horizon: αδτ exp(βx) K₁(α|x|) / (π|x|)."""
    return _apply(_levy_density, model, inputs.finite("x"), x, horizon)


def _cumulant(law: Marginal, order: Array) -> Array:
    *lower, fourth = law.cumulants()
    return jnp.select([order == 1, order == 2, order == 3], lower, fourth)


def cumulants(model: Model, horizon: Numeric = 1.0) -> tuple[Array, ...]:
    """The first four cumulants of X: its mean, its variance, κ₃ and κ₄."""
    return tuple(_apply(_cumulant, model, _X, order, horizon) for order in (1, 2, 3, 4))


def _martingale_adjustment(law: Marginal, horizon: Array) -> Array:
    return -law.log_growth() / horizon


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
    return _sample(model, key, _checked_shape(shape), horizon)


def _checked_shape(shape: int | tuple[int, ...]) -> tuple[int, ...]:
    shape = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    for length in shape:
        inputs.check_count("shape", length, 0)
    return shape


@partial(jax.jit, static_argnames="shape")
def _sample(model: Model, key: Array, shape: tuple[int, ...], horizon: Any) -> Array:
    return _law_at(model, jnp.asarray(horizon, inputs.float_type(model, horizon))).draw(key, shape)


def sample_paths(model: Model, key: Array, shape: int | tuple[int, ...], times: Numeric) -> Array:
    """Paths of X at rising `times`, which run along a new last axis.

    They are exact for an `NIG`. A `Surface`'s steps are drawn from tables of their quantiles, and
    those of a mixture or a `Bass` from its process.

    >>> nj.distribution.sample_paths(nj.NIG(10, -4, 0.4), jax.random.key(0), 5, [0, 0.5, 1]).shape
    (5, 3)
    """
    evaluation.check_values(model=model)
    model._has_paths()
    (times,) = inputs.checked_arguments([inputs.not_negative("times")], times=times)
    if np.ndim(times) != 1:
        raise ValueError(f"times has shape {np.shape(times)}: times must be a list of years")
    ends = jnp.asarray(times, inputs.float_type(model, times))
    inputs.check(
        [Rule(("times", "step"), lambda _, step: step >= 0, "must rise")],
        {"times": times, "step": jnp.diff(ends, prepend=0)},
    )
    model = model._along_paths(ends[-1]) if ends.size else model
    if isinstance(process := with_paths(model), Bass):
        return sampled_paths(process, key, _checked_shape(shape), ends)
    return _sample_paths(model, key, _checked_shape(shape), ends)


@partial(jax.jit, static_argnames="shape")
def _sample_paths(model: Model, key: Array, shape: tuple[int, ...], ends: Array) -> Array:
    starts = jnp.pad(ends, (1, 0))[:-1]
    is_still = ends == starts
    along_time = model._map_options(lambda x: x[..., None] if np.ndim(x) else x)
    returns = along_time._return_between(starts, jnp.where(is_still, starts + 1, ends))
    return jnp.cumsum(jnp.where(is_still, 0, returns.draw(key, shape)), axis=-1)
