"""Running an element-wise function over arrays in lengths that suit the processor."""

import math
import os
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._kernels.tuning import is_tuned

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_SHORTEST_SPLIT = 256  # XLA leaves shorter loops to one thread
_SHORTEST_VECTOR = 8


def evenly_split(length: int) -> int:
    """The next length that the cores share equally.

    For any other, XLA tests the bound at every element and the loop runs three times slower.
    """
    return length if length < _SHORTEST_SPLIT else length + -length % CORES


def _is_awkward(shape: tuple[int, ...]) -> bool:
    """Whether XLA's innermost loop over this shape would not be vectorised."""
    count, axes = math.prod(shape), [length for length in shape if length != 1]
    if count < _SHORTEST_SPLIT:
        return False
    return axes[-1] < _SHORTEST_VECTOR or (len(axes) == 1 and evenly_split(count) != count)


def _apply(function: Callable[..., Any], arguments: Any, shape: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda x: jnp.broadcast_to(x, shape), function(*arguments))


def _map_arrays(function: Callable[[Array], Array], tree: Any) -> Any:
    return jax.tree.map(lambda x: function(x) if x.ndim else x, tree)


@jax.custom_jvp
def _stored(x: Array) -> Array:
    """`x` unchanged. Nothing fuses across a branch, so `x` is computed at its own length."""
    return lax.cond(lax.optimization_barrier(jnp.asarray(True)), lambda x: x, jnp.negative, x)


_stored.defjvps(lambda tangent, *_: tangent)


def isolated(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, in loops of its own: fused with others, it may not vectorise."""
    if not is_tuned():
        return function(*arguments)
    function = jax.jit(function)
    shapes = function.eval_shape(*arguments)

    def never(*_: Any) -> Any:
        return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)

    return lax.cond(lax.optimization_barrier(jnp.asarray(True)), function, never, *arguments)


def _padded(function: Callable[..., Any], flat: Any, count: int) -> Any:
    length = evenly_split(count + 1)  # never empty, since the copy also makes the layout flat
    padded = _map_arrays(lambda x: jnp.concatenate([x, x[: length - count]]), flat)
    return jax.tree.map(lambda x: _stored(x)[:count], _apply(function, padded, (length,)))


def _block_by_block(function: Callable[..., Any], flat: Any, count: int, size: int) -> Any:
    @jax.checkpoint
    def one_block(start: Array) -> Any:
        block = _map_arrays(lambda x: lax.dynamic_slice(x, [start], [size]), flat)
        return _apply(function, block, (size,))

    def fill(results: Any, start: Array) -> tuple[Any, None]:
        def insert(whole: Array, part: Array) -> Array:
            return lax.dynamic_update_slice(whole, part, [start])

        return jax.tree.map(insert, results, one_block(start)), None

    # The last block overlaps its neighbour, which saves a padded copy of the input.
    starts = jnp.minimum(jnp.arange(0, count, size), count - size)
    empty = jax.tree.map(lambda x: jnp.zeros(count, x.dtype), jax.eval_shape(one_block, starts[0]))
    return lax.scan(fill, empty, starts)[0]


def in_blocks(
    function: Callable[..., Any], arguments: tuple, shape: tuple[int, ...], size: int | None
) -> Any:
    """`function(*arguments)`, with results of `shape`, about `size` elements at a time."""
    count = math.prod(shape)
    is_long = size is not None and count > size
    if not is_long and not _is_awkward(shape):
        return _apply(function, arguments, shape)
    flat = _map_arrays(lambda x: jnp.broadcast_to(x, shape).ravel(), arguments)
    if size is not None and is_long:
        size = min(evenly_split(math.ceil(count / math.ceil(count / size))), count)
        results = _block_by_block(function, flat, count, size)
    else:
        results = _padded(function, flat, count)
    return jax.tree.map(lambda x: x.reshape(shape), results)


def for_each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`function` of each of a few pytrees of one structure, compiled once for all of them."""
    if len(items) == 1:
        return [function(items[0])]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(jnp.broadcast_arrays(*leaves)), *items)
    results = lax.map(function, stacked)
    return [jax.tree.map(itemgetter(index), results) for index in range(len(items))]
