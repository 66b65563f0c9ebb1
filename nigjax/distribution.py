"""The law of the log return at any horizon, and a law fitted to past returns.

By default the functions describe X, which for an `NIG` is NIG(α, β, δ × horizon, μ × horizon). The
price is spot × exp((rate − dividend + ω) × horizon + X), with ω the martingale adjustment. So X has
an arbitrary centre, unless the model is fitted to returns. With `martingale=True` they describe
log(price / forward), which is what a model of prices fixes.

They take any model, broadcast, and are differentiable.

>>> model = nj.NIG(alpha=10, beta=-4, delta=0.4)
>>> x = nj.distribution.quantile(model, 0.01, horizon=0.5, martingale=True)
>>> put = nj.CashOrNothing(100 * np.exp(x), maturity=0.5, is_call=False)
>>> round(float(x), 4), round(float(nj.price(put, model, nj.Market(100))), 9)
(-0.5053, 0.01)
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._calibration.returns import esscher, fit
from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._kernels.each import for_each
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.threads import eagerly_if_concrete
from nigjax._models import law as laws
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.marginal import Marginal
from nigjax._pricing import draws, evaluation, tails
from nigjax._pricing.paths.samples import checked_times, sampled_paths
from nigjax._pricing.size_classes import call_padded

__all__ = [
    "cdf",
    "characteristic_function",
    "cumulants",
    "density",
    "esscher",
    "fit",
    "levy_density",
    "log_density",
    "martingale_adjustment",
    "quantile",
    "sample",
    "sample_paths",
    "survival",
]

fit.__module__ = esscher.__module__ = __name__

_HORIZON = inputs.positive("horizon")
_X = Rule(("x",), lambda x: x == x, "must not be NaN")
_PROBABILITY = Rule(("probability",), lambda p: (p >= 0) & (p <= 1), "must lie between 0 and 1")


@partial(jax.jit, static_argnums=(0, 1))
def _compiled(
    kernel: Callable[..., Array], martingale: bool, model: Model, argument: Any, horizon: Any
) -> Array:
    model, argument, horizon = inputs.cast(
        (model, argument, horizon), inputs.float_type(model, argument, horizon)
    )
    law = draws.law_at(model, horizon, martingale)
    return nan_unless(law.is_valid & ~jnp.isnan(argument), kernel(law, argument))


def _checked(model: Model, martingale: bool, rules: list[Rule], **given: Numeric) -> list[Any]:
    """Check a call, and return its arguments as arrays. Lists take the model's float type."""
    evaluation.check_values(model=model)
    if not isinstance(martingale, bool | np.bool_):
        raise ValueError(f"martingale = {martingale!r}: martingale must be True or False")
    arrays = inputs.checked_arguments(rules, **given)
    is_listed = [type(x) in (list, tuple) for x in given.values()]
    if any(is_listed) and inputs.float_type(model) == np.float32:
        narrow = [inputs.narrowed(x) if y else x for x, y in zip(arrays, is_listed, strict=True)]
        return narrow if inputs.float_type(narrow) == np.float32 else arrays
    return arrays


def _apply(
    kernel: Callable[..., Array],
    model: Model,
    rule: Rule,
    argument: Numeric,
    horizon: Numeric,
    martingale: bool,
) -> Array:
    given = {rule.fields[0]: argument, "horizon": horizon}
    arrays = _checked(model, martingale, [rule, _HORIZON], **given)
    inputs.common_shape(dict(zip(given, arrays, strict=True)) | model._fields())
    return call_padded(partial(_compiled, kernel, bool(martingale)), model, *arrays)


def _log_density(law: Marginal, x: Array) -> Array:
    return jnp.where(jnp.isinf(x), -jnp.inf, law.log_density(x))


def _density(law: Marginal, x: Array) -> Array:
    return jnp.exp(_log_density(law, x))


def _cdf(law: Marginal, x: Array) -> Array:
    return tails.tail(law, x, -1.0)


def _survival(law: Marginal, x: Array) -> Array:
    return tails.tail(law, x, 1.0)


def log_density(
    model: Model, x: Numeric, horizon: Numeric = 1.0, *, martingale: bool = False
) -> Array:
    """Find the logarithm of the density of X, which is finite where the density underflows.

    model: any model.
    x: a log return, as a decimal.
    horizon: in years.
    martingale: if true, X is log(price / forward).

    Returns an array.
    """
    return _apply(_log_density, model, _X, x, horizon, martingale)


def density(model: Model, x: Numeric, horizon: Numeric = 1.0, *, martingale: bool = False) -> Array:
    """Find the density of X.

    For one NIG it is (αd/π) exp(γd + βy) K₁(α√(y² + d²)) / √(y² + d²), with d = δτ and y = x − μτ.

    model: any model.
    x: a log return, as a decimal.
    horizon: in years.
    martingale: if true, X is log(price / forward).

    Returns the probability per unit of x.
    """
    return _apply(_density, model, _X, x, horizon, martingale)


def cdf(model: Model, x: Numeric, horizon: Numeric = 1.0, *, martingale: bool = False) -> Array:
    """Find P(X ≤ x), to full relative accuracy in the left tail.

    model: any model.
    x: a log return, as a decimal.
    horizon: in years.
    martingale: if true, X is log(price / forward).

    Returns an array of probabilities.
    """
    return _apply(_cdf, model, _X, x, horizon, martingale)


def survival(
    model: Model, x: Numeric, horizon: Numeric = 1.0, *, martingale: bool = False
) -> Array:
    """Find P(X > x), to full relative accuracy in the right tail.

    model: any model.
    x: a log return, as a decimal.
    horizon: in years.
    martingale: if true, X is log(price / forward).

    Returns an array of probabilities.
    """
    return _apply(_survival, model, _X, x, horizon, martingale)


def quantile(
    model: Model, probability: Numeric, horizon: Numeric = 1.0, *, martingale: bool = False
) -> Array:
    """Find the x at which `cdf` is a given probability.

    model: any model.
    probability: from 0 to 1.
    horizon: in years.
    martingale: if true, X is log(price / forward).

    Returns a log return. With `martingale=True`, the price there is the forward times exp(x).
    """
    return _apply(tails.quantile, model, _PROBABILITY, probability, horizon, martingale)


def characteristic_function(
    model: Model, u: Numeric, horizon: Numeric = 1.0, *, martingale: bool = False
) -> Array:
    """Find E[exp(iuX)], which for one NIG is exp(iuμτ + δτ(γ − √(α² − (β + iu)²))).

    model: any model.
    u: a real frequency.
    horizon: in years.
    martingale: if true, X is log(price / forward).

    Returns a complex array.
    """
    return _apply(
        Marginal.characteristic_function, model, inputs.finite("u"), u, horizon, martingale
    )


def _levy_density(law: Marginal, x: Array) -> Array:
    densities = for_each(lambda one: laws.levy_density(one.law, x), law.placed())
    return jnp.where(x == 0, jnp.inf, law.average(densities))


def levy_density(
    model: Model, x: Numeric, horizon: Numeric = 1.0, *, martingale: bool = False
) -> Array:
    """Find the density of the jumps up to the horizon: for one NIG, αδτ exp(βx) K₁(α|x|) / (π|x|).

    model: any model.
    x: the size of a jump in the log price.
    horizon: in years.
    martingale: has no effect here, since jumps do not depend on the drift.

    Returns the expected number of jumps per unit of x.
    """
    return _apply(_levy_density, model, inputs.finite("x"), x, horizon, martingale)


def _cumulant(law: Marginal, order: Array) -> Array:
    *lower, fourth = law.cumulants()
    return jnp.select([order == 1, order == 2, order == 3], lower, fourth)


def cumulants(
    model: Model, horizon: Numeric = 1.0, *, martingale: bool = False
) -> tuple[Array, ...]:
    """Find the first four cumulants of X.

    model: any model.
    horizon: in years.
    martingale: if true, X is log(price / forward).

    Returns its mean, its variance, κ₃ and κ₄.
    """
    return tuple(_apply(_cumulant, model, _X, order, horizon, martingale) for order in (1, 2, 3, 4))


def _martingale_adjustment(law: Marginal, horizon: Array) -> Array:
    return -law.log_growth() / horizon


def martingale_adjustment(
    model: Model, horizon: Numeric = 1.0, *, martingale: bool = False
) -> Array:
    """Find ω = −log E[exp X] / horizon, which for one NIG is −μ + δ(√(α² − (β + 1)²) − γ).

    model: any model.
    horizon: in years.
    martingale: if true, X is log(price / forward), and ω is 0.

    Returns the drift per year that makes exp(X) a martingale.
    """
    return _apply(_martingale_adjustment, model, _X, horizon, horizon, martingale)


def sample(
    model: Model,
    key: Array,
    shape: int | tuple[int, ...],
    horizon: Numeric = 1.0,
    *,
    martingale: bool = False,
) -> Array:
    """Draw exact, independent values of X.

    They are differentiable in the model and the horizon: each draw keeps its quantile, as in
    `jax.random.gamma`. So the gradient of a sample's mean estimates that of the expectation.

    model: any model.
    key: from `jax.random.key`.
    shape: how many to draw.
    horizon: in years.
    martingale: if true, X is log(price / forward).

    Returns log returns, of `shape` followed by the parameters' own shape.

    >>> nj.distribution.sample(nj.NIG(10, -4, 0.4), jax.random.key(0), 1000, [0.5, 1]).shape
    (1000, 2)
    """
    (horizon,) = _checked(model, martingale, [_HORIZON], horizon=horizon)
    inputs.common_shape({"horizon": horizon, **model._fields()})
    return draws.at_horizon(model, key, _checked_shape(shape), horizon, bool(martingale))


def _checked_shape(shape: int | tuple[int, ...]) -> tuple[int, ...]:
    shape = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    for length in shape:
        inputs.check_count("shape", length, 0)
    return shape


def sample_paths(
    model: Model,
    key: Array,
    shape: int | tuple[int, ...],
    times: Numeric,
    *,
    martingale: bool = False,
) -> Array:
    """Draw paths of X.

    An `NIG`'s are exact, and differentiable as in `sample`. A `Surface`'s steps are drawn from
    tables of their quantiles, and those of a mixture or a `Bass` from its process. For prices,
    and to draw many times, use `nj.Process`.

    model: any model with paths.
    key: from `jax.random.key`.
    shape: how many to draw.
    times: rising, in years.
    martingale: if true, X is log(price / forward) at each time.

    Returns log returns, with the times on a new last axis.

    >>> nj.distribution.sample_paths(nj.NIG(10, -4, 0.4), jax.random.key(0), 5, [0, 0.5, 1]).shape
    (5, 3)
    """
    (times,) = _checked(model, martingale, [inputs.not_negative("times")], times=times)
    model._has_paths()
    ends = checked_times(times, inputs.float_type(model, times))
    model = eagerly_if_concrete(type(model)._along_paths, model, ends[-1]) if ends.size else model
    if isinstance(process := with_paths(model), Bass):
        paths = sampled_paths(process, key, _checked_shape(shape), ends)
    else:
        paths = draws.paths(model, key, _checked_shape(shape), ends)
    return draws.about_the_forward(model, paths, ends) if martingale else paths
