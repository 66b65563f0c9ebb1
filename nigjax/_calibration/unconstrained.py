"""A model as an array in which any real values are valid, for an optimiser or a sampler."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._calibration.coordinates import HEAVIEST_TAIL, LIGHTEST_TAIL, SIZE_LIMIT
from nigjax._calibration.mixture.coordinates import shape_at
from nigjax._core import inputs
from nigjax._core.naming import public
from nigjax._kernels.guards import nan_unless
from nigjax._models import law as laws
from nigjax._models.base import Model, Wrapper
from nigjax._models.mixture.constant import Mixture
from nigjax._models.mixture.shape import Laws, Shape, laws_of, shape_of
from nigjax._models.mixture.surface import MixtureSurface
from nigjax._models.nig import NIG
from nigjax._models.surface import Surface
from nigjax._pricing import evaluation

_LOWEST = np.array([LIGHTEST_TAIL, LIGHTEST_TAIL, -SIZE_LIMIT])
_HIGHEST = np.array([HEAVIEST_TAIL, HEAVIEST_TAIL, SIZE_LIMIT])
# These keep every weight and forward ratio within the range of a float32.
_LOWEST_SHAPE = Shape(*np.array([-HEAVIEST_TAIL, -HEAVIEST_TAIL, -SIZE_LIMIT, -25, -10]))
_HIGHEST_SHAPE = Shape(*np.array([-LIGHTEST_TAIL, -LIGHTEST_TAIL, 3, 25, 10]))


def _bounded(x: Array, own: Array, lowest: Any, highest: Any) -> Array:
    """Clip coordinates to a fit's range, which is widened to hold the model's own."""
    lowest, highest = jnp.asarray(lowest, x.dtype), jnp.asarray(highest, x.dtype)
    return jnp.clip(x, jnp.minimum(lowest, own - 1), jnp.maximum(highest, own + 1))


def _alpha_and_beta(left: Array, right: Array) -> tuple[Array, Array]:
    """Find them from α + β and α − β − 1, which are first rounded up so that this is exact.

    Otherwise rounding could take the smaller rate to 0, or make a surface's rates rise.
    """
    _, exponent = jnp.frexp(lax.stop_gradient(left + right + 1))
    step = jnp.ldexp(jnp.ones_like(left), exponent - jnp.finfo(left.dtype).nmant)
    left, right = (x + lax.stop_gradient(jnp.ceil(x / step) * step - x) for x in (left, right))
    return (left + (right + 1)) / 2, (left - (right + 1)) / 2


def _rows_of(model: NIG | Surface) -> Array:
    """Find the three coordinates of each law, as in `coordinates.py`."""
    alpha, beta, delta = jnp.broadcast_arrays(model.alpha, model.beta, model.delta)
    if isinstance(model, Surface):
        size = delta * model.maturity * jnp.sqrt(alpha)
    else:
        size = laws.cumulants(laws.Law(alpha, beta, delta))[1]
    return jnp.stack([-jnp.log(alpha + beta), -jnp.log((alpha - 1) - beta), jnp.log(size)], -1)


def _with_rows(model: NIG | Surface, rows: Array) -> dict[str, Array]:
    own = _rows_of(model)
    if isinstance(model, Surface):  # one range for all the rows keeps them rising
        lowest, highest = (x.astype(own.dtype) for x in (_LOWEST, _HIGHEST))
        rows = _bounded(rows, own[0], lowest, jnp.maximum(highest, own[-1] + 1))
    else:
        rows = _bounded(rows, own, _LOWEST, _HIGHEST)
    left, right, size = jnp.exp(-rows[..., 0]), jnp.exp(-rows[..., 1]), jnp.exp(rows[..., 2])
    alpha, beta = _alpha_and_beta(left, right)
    if isinstance(model, Surface):
        delta = size / (model.maturity * jnp.sqrt(alpha))
    else:
        delta = size * (left * (right + 1)) ** 1.5 / alpha**2
    return {"alpha": alpha, "beta": beta, "delta": delta}


def _years(model: Mixture | MixtureSurface) -> Any:
    return model.maturity if isinstance(model, MixtureSurface) else 1.0


def _shape_and_deviation(model: Mixture | MixtureSurface) -> tuple[Shape, Array]:
    """Find a mixture's shape, with the components first, and the unit of its coordinates."""
    fields = jnp.broadcast_arrays(*model._by_component().values())
    weight, ratio, alpha, beta, delta = (jnp.moveaxis(x, -1, 0) for x in fields)
    shape = shape_of(Laws(alpha, beta, delta * _years(model), jnp.log(ratio), weight))
    # A mean of logarithms, since a remote component can have nearly all of the variance.
    return shape, jnp.exp((weight * shape.variance).sum(axis=0) / 2)


def _mixture_rows(model: Mixture | MixtureSurface) -> Array:
    """Invert `shape_at`, with the axes (..., 5, components)."""
    (left, right, variance, weight, ratio), deviation = _shape_and_deviation(model)
    unit = jnp.log(deviation)
    rows = jnp.stack([-left - unit, -right - unit, variance - 2 * unit, weight, ratio / deviation])
    return jnp.moveaxis(rows, (0, 1), (-2, -1))


def _with_mixture_rows(model: Mixture | MixtureSurface, rows: Array) -> dict[str, Array]:
    own, deviation = _shape_and_deviation(model)
    each = jax.vmap(shape_at, out_axes=1)(rows.reshape(deviation.size, -1), deviation.ravel())
    shape = Shape(*(x.reshape(own.weight.shape) for x in each))
    shape = jax.tree.map(_bounded, shape, own, _LOWEST_SHAPE, _HIGHEST_SHAPE)
    alpha, beta = _alpha_and_beta(jnp.exp(shape.left_rate), jnp.exp(shape.right_rate))
    _, _, scale, log_ratio, weight = laws_of(
        shape._replace(weight=shape.weight - shape.weight.max(0))
    )
    fields = weight, jnp.exp(log_ratio), alpha, beta, scale / _years(model)
    return dict(zip(model._by_component(), (jnp.moveaxis(x, 0, -1) for x in fields), strict=True))


@jax.jit
def _free(model: Any) -> Array:
    model = inputs.cast(model, inputs.float_type(model))
    if isinstance(model, Mixture | MixtureSurface):
        return nan_unless(model._valid().all(), _mixture_rows(model))
    rows = _rows_of(model)
    if isinstance(model, Surface):
        rises = jnp.maximum(jnp.diff(rows, axis=0), 0)
        return nan_unless(model.is_arbitrage_free, jnp.concatenate([rows[:1], rises]))
    return rows


@jax.jit
def _fields_at(model: Any, free: Array) -> dict[str, Array]:
    model, free = inputs.cast((lax.stop_gradient(model), free), inputs.float_type(model, free))
    if isinstance(model, Mixture | MixtureSurface):
        return _with_mixture_rows(model, free)
    if isinstance(model, Surface):
        # Not abs, whose derivative at 0 would keep equal neighbours equal.
        rises = jnp.minimum(jnp.where(free[1:] >= 0, free[1:], -free[1:]), 4 * SIZE_LIMIT)
        free = jnp.cumsum(jnp.concatenate([free[:1], rises]), axis=0)
    return _with_rows(model, free)


def _to_model(model: Model, shape: tuple[int, ...], free: Any) -> Model:
    (free,) = inputs.checked_arguments([inputs.finite("free")], free=free)
    if np.shape(free) != shape:
        raise ValueError(
            f"free has the shape {np.shape(free)}, and this model's is {shape}. For several "
            "models, use jax.vmap(to_model)"
        )
    if isinstance(model, Wrapper):
        return model._around(_to_model(model.model, shape, free))
    return model._with(**_fields_at(model, free))


@public
def unconstrained(model: Model) -> tuple[Array, Callable[[Array], Model]]:
    """Write a model as an array in which any real values are valid, for optax or a sampler.

    The coordinates are those of `nj.calibrate`: logarithms of the tail rates and the variance, and
    for a mixture also of the weights and forward ratios. A step of 0.01 is small in each. Far
    outside a fit's range, where a tail rate passes 1e-4 or 1e5, a coordinate has no more effect.

    Any values give a `Surface` without calendar arbitrage. They give a `MixtureSurface` that is a
    law at each maturity, but that may have such arbitrage: check its `is_arbitrage_free`.

    model: any model. Its maturities, its clock and `mu` are held, and so is a given driver.

    Returns `free` and `to_model`, where `to_model(free)` is the model again. `to_model` works under
    `jit`, `vmap` and `grad`.

    >>> free, to_model = nj.unconstrained(nj.NIG(10, -4, 0.4))
    >>> free.shape, round(float(to_model(free).alpha), 9), round(float(to_model(free - 3).beta), 2)
    ((3,), 10.0, -70.8)
    """
    evaluation.check_values(model=model)
    inner = model
    while isinstance(inner, Wrapper):
        inner = inner.model
    if not isinstance(inner, NIG | Surface | Mixture | MixtureSurface):
        raise TypeError(f"a {type(inner).__name__} has no coordinates")
    free = _free(inner)
    if inputs.is_concrete(free) and np.isnan(jax.device_get(free)).any():
        raise ValueError(
            "this Surface may have calendar arbitrage (is_arbitrage_free is False), and no "
            "coordinates give it. Calibrate with the structure surface, or pass its .at(maturity)"
        )
    return free, partial(_to_model, model, free.shape)
