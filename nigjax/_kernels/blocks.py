"""Running a differentiable element-wise function in lengths that suit the processor."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._core.inputs import is_symbolic
from nigjax._kernels.cpu_loops import evenly_split, in_a_branch, is_awkward, map_arrays, padded
from nigjax._kernels.forms import by_platform, chained, chosen_form

# A block on a CPU is about 8 MB, to stay in its cache. On a GPU it need only fit in memory.
_GPU_BLOCKS = 128
CHAINED_BLOCK = 16_384


def _whole(function: Callable[..., Any], shape: tuple[int, ...], arguments: Any) -> Any:
    return jax.tree.map(lambda x: jnp.broadcast_to(x, shape), function(*arguments))


def block_by_block(
    function: Callable[..., Any], shape: tuple[int, ...], size: int, arguments: Any
) -> Any:
    """`function` is given another, which cuts out a block's arguments where they are wanted."""
    count = math.prod(shape)
    size = min(evenly_split(math.ceil(count / math.ceil(count / size))), count)
    flat = map_arrays(lambda x: jnp.broadcast_to(x, shape).ravel(), arguments)

    @jax.checkpoint
    def one_block(start: Array) -> Any:
        take = partial(map_arrays, lambda x: lax.dynamic_slice(x, [start], [size]), flat)
        return _whole(function, (size,), [take])

    def fill(results: Any, start: Array) -> tuple[Any, None]:
        def insert(whole: Array, part: Array) -> Array:
            return lax.dynamic_update_slice(whole, part, [start])

        return jax.tree.map(insert, results, one_block(start)), None

    # The last block overlaps its neighbour, which saves a padded copy of the input.
    starts = jnp.minimum(jnp.arange(0, count, size), count - size)
    # XLA would make equal arrays by copying one of them, which is slower.
    fillers = itertools.count()
    like = jax.eval_shape(one_block, starts[0])
    empty = jax.tree.map(lambda x: jnp.full(count, next(fillers), x.dtype), like)
    return jax.tree.map(lambda x: x.reshape(shape), lax.scan(fill, empty, starts)[0])


def in_one_piece(function: Callable[..., Any], shape: tuple[int, ...], arguments: Any) -> Any:
    """`function(*arguments)`, with results of `shape`, in a shape that suits a CPU."""
    if is_symbolic(shape):
        return _whole(function, shape, arguments)
    if is_awkward(shape):
        return padded(function, arguments, shape)
    if len(shape) > 1 and max(shape) == math.prod(shape) > 1:  # the cores would not share a row
        flat = map_arrays(lambda x: x.ravel() if x.size > 1 else x.reshape(()), arguments)
        return jax.tree.map(lambda x: x.reshape(shape), _whole(function, (max(shape),), flat))
    return _whole(function, shape, arguments)


def in_blocks(
    function: Callable[..., Any], arguments: tuple, shape: tuple[int, ...], size: int | None
) -> Any:
    """Likewise on any platform, for a function that is no `kernel`.

    A CPU takes about `size` elements at a time.
    """
    count, whole = math.prod(shape), partial(_whole, function, shape)
    if size and not is_symbolic(shape) and count > size:
        blocks = partial(block_by_block, lambda take: function(*take()), shape)
        gpu = partial(blocks, size * _GPU_BLOCKS) if count > size * _GPU_BLOCKS else whole
        return by_platform(arguments, cpu=partial(blocks, size), gpu=gpu)
    # Padding would gather arrays that are spread over devices.
    if is_awkward(shape) and jax.device_count() == 1:
        return by_platform(arguments, cpu=partial(in_one_piece, function, shape), gpu=whole)
    return whole(arguments)


def in_cached_blocks(function: Callable[..., Any], arguments: Any, shape: tuple[int, ...]) -> Any:
    """Likewise for a chain of kernels. What they pass on then stays in a CPU's cache."""
    # Blocks would gather arrays that are spread over devices.
    if is_symbolic(shape) or math.prod(shape) <= CHAINED_BLOCK or jax.device_count() > 1:
        return function(*arguments)

    def of_block(take: Callable[[], Any]) -> Any:
        with chained(True):
            # Fused into the copy to their place, the last loops would get one thread.
            return in_a_branch(function(*take()))

    blocks = partial(block_by_block, of_block, shape, CHAINED_BLOCK)
    return by_platform(arguments, cpu=blocks, gpu=partial(_whole, function, shape))


def fusion_barrier(results: Any) -> Any:
    """Keeps a GPU from fusing a long kernel with the next, which would take minutes to compile."""
    return lax.optimization_barrier(results)


def computed_once(x: Any) -> Any:
    """Keeps a CPU from copying a long loop, and its derivative, into each of its readers."""
    return x if chosen_form() else by_platform(x, cpu=in_a_branch, gpu=lambda x: x)
