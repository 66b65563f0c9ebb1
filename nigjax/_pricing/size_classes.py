"""Eager calls at a few lengths, so that a new length seldom waits for the compiler."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from nigjax._core import inputs, placement
from nigjax._core.value import Value

# Short calls are mostly overhead, so their classes are wide. Past the last, padding costs too much.
LENGTHS = (128, 512, 2048, 4096, 8192, 16_384, 32_768, 65_536)
_OFTEN = 100  # calls with one shape, after which compiling its slice saves more than it costs


def _flat(shape: tuple[int, ...], count: int, length: int, x: Any) -> Any:
    """On one axis, with its last element repeated."""
    if not getattr(x, "ndim", 0):
        return x
    if not placement.is_on_host(x):
        return _flat_on_device(x, shape, length)
    flat = np.empty(length, x.dtype)
    flat[:count].reshape(shape)[...] = x
    flat[count:] = flat[count - 1]
    return flat


@partial(jax.jit, static_argnums=(1, 2))
def _flat_on_device(x: jax.Array, shape: tuple[int, ...], length: int) -> jax.Array:
    return jnp.pad(jnp.broadcast_to(x, shape).ravel(), (0, length - math.prod(shape)), "edge")


def _cut(results: Any, shape: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda x: x[: math.prod(shape)].reshape(shape), results)


_cut_on_device = jax.jit(_cut, static_argnums=1)


@lru_cache(64)
def _calls_with(shape: tuple[int, ...]) -> Iterator[int]:
    return itertools.count()


def _shapes(argument: Any) -> set[tuple[int, ...]]:
    fields = argument._fields().values() if isinstance(argument, Value) else [argument]
    return {x.shape for x in fields if type(x) is not float and getattr(x, "shape", None)}


def call_padded(function: Callable[..., Any], *arguments: Any) -> Any:
    """An element-wise function of arrays, contracts, models and markets.

    Most of a short call's time is spent here, so plain numbers take the shortest way.
    """
    shapes = list(map(_shapes, arguments))
    if not (any(shapes) and placement.is_eager()):
        return function(*arguments)
    leaves = [x for x in jax.tree.leaves(arguments) if type(x) not in placement.HOST_TYPES]
    try:
        shape = inputs.broadcast(set().union(*shapes))
    except (ValueError, TypeError):
        return function(*arguments)  # which names the fields that do not fit
    if not 0 < (count := math.prod(shape)) <= LENGTHS[-1] or any(map(placement.is_spread, leaves)):
        return function(*arguments)
    flat = partial(_flat, shape, count, LENGTHS[bisect.bisect_left(LENGTHS, count)])
    results = function(
        *(
            x if not own else x._map_options(flat) if isinstance(x, Value) else flat(x)
            for x, own in zip(arguments, shapes, strict=True)
        )
    )
    if next(_calls_with(shape)) >= _OFTEN or not all(map(placement.is_on_host, leaves)):
        return _cut_on_device(results, shape)
    # JAX would compile a slice for each length.
    return jax.device_put(_cut(jax.tree.map(placement.on_host, results), shape))
