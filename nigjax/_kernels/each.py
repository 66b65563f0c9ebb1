"""Running one function on each of a few pytrees, like the components of a mixture."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core.trees import shaped_like, total
from nigjax._kernels.blocks import fusion_barrier
from nigjax._kernels.forms import Form, by_platform, chosen_form
from nigjax._kernels.transforms import differentiated_as


def _unstacked(results: Any, count: int) -> list[Any]:
    return [jax.tree.map(itemgetter(index), results) for index in range(count)]


def _in_turn(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    results: list[Any] = []
    for item in items:
        item, results = fusion_barrier((item, results))
        results.append(function(item))
    return fusion_barrier(results)


def _of_one_shape(items: Sequence[Any]) -> list[Any]:
    shapes = jax.tree.map(lambda *leaves: jnp.broadcast_arrays(*leaves)[0], *items)
    return [shaped_like(item, shapes) for item in items]


def for_each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`function` of each of a few pytrees of one structure, compiled once for all."""
    if len(items) == 1:
        return [function(items[0])]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *_of_one_shape(items))
    return _unstacked(lax.map(jax.jit(function), stacked), len(items))


def long_loop_for_each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Run `for_each` for a loop around a `kernel`, whose arguments a CPU should not copy."""
    function = jax.jit(function)
    return by_platform(items, cpu=lambda x: [*map(function, x)], gpu=partial(_in_turn, function))


def _stacked(whole: Array, *others: Array) -> Array:
    """Unlike a concatenation, this becomes part of the GPU kernel that reads it."""
    place = np.arange(1 + len(others)).reshape(-1, *[1] * whole.ndim)
    for index, x in enumerate(others, 1):
        whole = jnp.where(place == index, x, whole)
    return whole


def _in_one_launch(function: Callable[..., Any], items: Sequence[Any], shared: Any) -> list[Any]:
    stacked = jax.tree.map(_stacked, *_of_one_shape(items))
    return _unstacked(fusion_barrier(jax.vmap(partial(function, shared))(stacked)), len(items))


def _unrolled(function: Callable[..., Any], items: Sequence[Any], shared: Any) -> list[Any]:
    if chosen_form() is Form.QUICK:
        return for_each(partial(function, shared), items)
    return [function(shared, item) for item in _of_one_shape(items)]


def stacked_for_derivatives(
    function: Callable[..., Any], items: Sequence[Any], shared: Any
) -> list[Any]:
    """Run `for_each` on `function(shared, item)`, but differentiate all the items at once."""
    if len(items) == 1:
        return [function(shared, items[0])]

    def in_a_loop(items: Sequence[Any], shared: Any) -> list[Any]:
        return for_each(partial(function, shared), items)

    return differentiated_as(in_a_loop, partial(_in_one_launch, function))(items, shared)


def kernel_for_each(function: Callable[..., Any], items: Sequence[Any], shared: Any) -> list[Any]:
    """Call a `kernel` as `function(shared, item)` on each item, without copying its arguments.

    XLA compiles equal loops once, but it optimises each. So derivatives, which are long, take all
    the items in one loop.
    """
    if len(items) == 1:
        return [function(shared, items[0])]
    together = partial(_in_one_launch, function)
    value = partial(by_platform, cpu=partial(_unrolled, function), gpu=together)
    return differentiated_as(value, together)(items, shared)


def kernel_average(
    function: Callable[..., Array], items: Sequence[Any], shared: Any, weights: Sequence[Array]
) -> Array:
    """Return the weighted sum of `kernel_for_each`, for a kernel with one result."""

    def in_turn(pairs: Sequence[tuple[Any, Array]], shared: Any) -> Array:
        items, weights = zip(*pairs, strict=True)
        return total(map(jnp.multiply, weights, _unrolled(function, items, shared)))

    def together(pairs: Sequence[tuple[Any, Array]], shared: Any) -> Array:
        terms = jax.vmap(lambda item, weight: weight * function(shared, item))
        return terms(*jax.tree.map(_stacked, *_of_one_shape(pairs))).sum(axis=0)

    if len(items) == 1:
        return weights[0] * function(shared, items[0])
    value = partial(by_platform, cpu=in_turn, gpu=together)
    return differentiated_as(value, together)(list(zip(items, weights, strict=True)), shared)


def for_each_table(function: Callable[..., Any], tables: Array, *shared: Any) -> list[Any]:
    """Call a `table_kernel` on each of some stacked tables, or on all for derivatives in them."""

    def in_turn(tables: Array, *shared: Any) -> list[Any]:
        return [function(table, *shared) for table in tables]

    def together(tables: Array, *shared: Any) -> list[Any]:
        return _unstacked(jax.vmap(lambda x: function(x, *shared))(tables), len(tables))

    return differentiated_as(in_turn, together, argument=0)(tables, *shared)
