"""Paths for the user's own analysis: `Process`, and the draws of a `Bass`."""

import dataclasses
import math
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts.dates import MOST_DATES
from nigjax._core import inputs, placement
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._engines.monte_carlo import check_key
from nigjax._engines.paths.course import Stage
from nigjax._kernels.guards import nan_unless, without_derivative
from nigjax._kernels.threads import eagerly_if_concrete
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.marginal import NO_SAMPLE_DERIVATIVE
from nigjax._models.market import AnyMarket
from nigjax._models.nig import NIG
from nigjax._pricing import draws, evaluation
from nigjax._pricing.paths import blocks, check_precision
from nigjax._pricing.paths.faults import REASONS, Failure
from nigjax._pricing.paths.walks import NodeWalk, TabledWalk, course_times, walked

_RISING = Rule(("times", "step"), lambda _, step: step >= 0, "must rise")


def checked_times(times: Any, dtype: Any) -> Any:
    """Return times that are not negative as a rising vector. Concrete ones stay so under `jit`."""
    if np.ndim(times) != 1:
        raise ValueError(f"times has shape {np.shape(times)}: times must be a list of years")
    if not inputs.is_concrete(times):
        return times.astype(dtype)
    times = placement.on_host(times)
    inputs.check([_RISING], {"times": times, "step": np.diff(times, prepend=0)})
    return np.asarray(times, dtype)


@jax.jit
def _stages(model: Model, times: Array) -> Stage:
    (own,) = inputs.cast(model._law_at(times), times.dtype).components
    return Stage(*jnp.broadcast_arrays(own.alpha, own.beta, own.delta * times, 0.0, 0.0))


def _walk_on(model: Model, times: Any) -> tuple[Any, Any]:
    """Build the walk of a model that has tables or a process, and say whether it is valid."""
    inputs.check_count("the number of times", times.size, 1, MOST_DATES)
    if not inputs.all_concrete((model, times)):
        model, times = jax.tree.map(
            lambda x: without_derivative(x, NO_SAMPLE_DERIVATIVE), (model, times)
        )
    if not isinstance(model, Bass):
        course = course_times(times)
        starts = blocks.starts(times.size, inputs.all_concrete((model, course)))
        return TabledWalk.of(_stages(model, course), starts), model._has_paths()
    check_precision(model)
    walk, fault = NodeWalk.on(model, times)
    if inputs.is_concrete(fault) and fault:
        raise ValueError(f"cannot draw paths: {REASONS[Failure(int(fault))]}")
    return walk, fault == Failure.NONE


def _any_walk_on(model: Model, times: Any) -> tuple[Any, Any]:
    """Build any model's walk on the default device, and say if it is valid. An `NIG` is its own."""
    model = with_paths(model._along_paths(times[-1]))
    walk, is_valid = (model, True) if isinstance(model, NIG) else _walk_on(model, times)
    with placement.uploading():
        return jax.tree.map(jnp.asarray, walk), is_valid


@jax.jit
def _on_dates(market: AnyMarket, times: Array, is_valid: Array) -> tuple[Array, Array]:
    return times, nan_unless(is_valid, market.forward(times).astype(times.dtype))


@public
@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Process:
    """A model's paths of the price on some dates, built once and then drawn from many times.

    It is a pytree, so a jitted function may take it or close over it. On a mixture, building takes
    far longer than drawing: do it outside the function that you call many times.

    model: any one model with paths, such as `fit.model`.
    market: an `nj.Market`, or a curve such as `fit.market`.
    times: rising, in years from today. At 0, every path has the spot.

    Its `times` are those years, and its `forwards` the mean price at each.

    >>> process = nj.Process(nj.NIG(10, -4, 0.4), nj.Market(100, 0.03), times=[0, 0.5, 1])
    >>> prices = jax.jit(lambda key: process.sample(key, 100_000))(jax.random.key(0))
    >>> prices.shape, round(float(prices[:, -1].mean()))
    ((100000, 3), 103)
    """

    times: Array
    forwards: Array
    _walk: Any = dataclasses.field(repr=False)

    def __init__(self, model: Model, market: AnyMarket, times: Numeric) -> None:
        evaluation.check_values(model=model, market=market)
        if shape := evaluation.shape_of(model, market):
            raise ValueError(
                f"the model and the market have the shape {shape}, and a Process takes one of "
                "each: use jax.vmap for several"
            )
        model._has_paths()
        given = () if isinstance(times, list | tuple) else times  # a list has no float type
        (times,) = inputs.checked_arguments([inputs.not_negative("times")], times=times)
        times = checked_times(times, inputs.float_type(model._without_tables(), market, given))
        inputs.check_count("the number of times", times.size, 1)
        walk, is_valid = eagerly_if_concrete(_any_walk_on, model, times)
        with placement.uploading():
            self._fill((*_on_dates(market, times, is_valid), walk))

    def _fill(self, leaves: Any) -> Self:
        vars(self).update(zip(("times", "forwards", "_walk"), leaves, strict=True))
        return self

    def sample(self, key: Array, count: int) -> Array:
        """Draw paths of the price, with the forward and the dividends in them.

        They have derivatives in the market, and for an `NIG` in the model too.

        key: from `jax.random.key`. It may be traced.
        count: the number of paths.

        Returns prices in the currency of the spot, of the shape (count, times).
        """
        check_key(key)
        if not inputs.is_concrete(count):
            raise ValueError("count cannot be traced: make it a static argument of jit")
        inputs.check_count("count", count, 0)
        prices = partial(_prices, count=int(count))
        if not (mesh := jax.typeof(key).sharding.mesh).explicit_axes:
            return prices(self, key)
        # On explicit axes, JAX would ask for the sharding of every look-up.
        with jax.sharding.use_abstract_mesh(mesh):
            return jax.sharding.auto_axes(prices, out_sharding=jax.P())(self, key)


jax.tree_util.register_pytree_node(
    Process,
    lambda x: ((x.times, x.forwards, x._walk), None),
    lambda _, leaves: object.__new__(Process)._fill(leaves),
)


@partial(jax.jit, static_argnames="count")
def _prices(process: Process, key: Array, count: int) -> Array:
    times, walk = process.times, process._walk
    if isinstance(walk, NIG):
        logs = draws.about_the_forward(walk, draws.paths(walk, key, (count,), times), times)
        return process.forwards * jnp.exp(logs)
    ratios = jnp.where(times > 0, walked(walk, key, count, times.size), 1)
    return process.forwards * ratios.astype(times.dtype)


@partial(jax.jit, static_argnames="shape")
def _log_returns(
    walk: NodeWalk, is_valid: Array, model: Bass, key: Array, times: Array, shape: tuple[int, ...]
) -> Array:
    ratios = walked(walk, key, math.prod(shape), times.size)
    law = inputs.cast(model._law_at(jnp.where(times > 0, times, 1)), ratios.dtype)
    x = jnp.where(times > 0, jnp.log(ratios) + law.log_growth(), 0)
    return nan_unless(is_valid, x).reshape(*shape, times.size).astype(times.dtype)


def sampled_paths(model: Bass, key: Array, shape: tuple[int, ...], times: Any) -> Array:
    """Draw paths of the log return of a `Bass`."""
    if evaluation.shape_of(model):
        raise ValueError("paths on a mixture or a Bass take one model: use jax.vmap for several")
    return _log_returns(*eagerly_if_concrete(_walk_on, model, times), model, key, times, shape)
