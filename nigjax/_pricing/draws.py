"""Draws of the log return, at one horizon or along paths. No input is checked."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core import inputs
from nigjax._models.base import Model
from nigjax._models.marginal import Marginal
from nigjax._pricing import tails


def law_at(model: Model, horizon: Array, martingale: bool) -> Marginal:
    """Find the law of X, or with `martingale` that of log(price / forward)."""
    law = inputs.cast(model._law_at(horizon), horizon.dtype)
    return law.about_the_forward() if martingale else law


@partial(jax.jit, static_argnames=("shape", "martingale"))
def at_horizon(
    model: Model, key: Array, shape: tuple[int, ...], horizon: Any, martingale: bool
) -> Array:
    horizon = jnp.asarray(horizon, inputs.float_type(model, horizon))
    return tails.draws(law_at(model, horizon, martingale), key, shape)


def _along_time(model: Model) -> Model:
    return model._map_options(lambda x: x[..., None] if np.ndim(x) else x)


@jax.jit
def about_the_forward(model: Model, x: Array, times: Array) -> Array:
    """Turn paths of X into paths of log(price / forward)."""
    law = law_at(_along_time(model), jnp.where(times > 0, times, 1), False)
    return x - jnp.where(times > 0, law.log_growth(), 0)


@partial(jax.jit, static_argnames="shape")
def paths(model: Model, key: Array, shape: tuple[int, ...], ends: Array) -> Array:
    """Draw paths of X on a model with independent returns."""
    starts = jnp.pad(ends, (1, 0))[:-1]
    is_still = ends == starts
    returns = _along_time(model)._return_between(starts, jnp.where(is_still, starts + 1, ends))
    draw = partial(tails.draws, returns) if isinstance(returns, Marginal) else returns.draw
    return jnp.cumsum(jnp.where(is_still, 0, draw(key, shape)), axis=-1)
