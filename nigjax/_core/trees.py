"""Arithmetic on whole pytrees."""

import operator
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def namespace(x: Any) -> Any:
    """NumPy for its own arrays and scalars, and otherwise JAX's likeness of it."""
    return np if type(x) is np.ndarray or isinstance(x, np.generic) else jnp


def stop_gradient(tree: Any) -> Any:
    """The same values, through which no derivative passes. NumPy's arrays stay NumPy's."""
    return jax.tree.map(lambda x: x if namespace(x) is np else jax.lax.stop_gradient(x), tree)


def choose(condition: Array, first: Any, second: Any) -> Any:
    if isinstance(condition, np.bool_):
        return first if condition else second
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)


def total(trees: Iterable[Any]) -> Any:
    """The sum of one or more pytrees, leaf by leaf."""
    return jax.tree.map(lambda *leaves: reduce(operator.add, leaves), *trees)


def scaled(factor: Any, tree: Any) -> Any:
    return jax.tree.map(lambda x: factor * x, tree)


def with_slope(function: Callable[[Array], Any], x: Array) -> tuple[Any, Any]:
    """An element-wise function's results, and their derivatives."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def shaped_like(tree: Any, other: Any) -> Any:
    """Each leaf broadcast to the shape of its counterpart."""
    return jax.tree.map(lambda x, like: jnp.broadcast_to(x, like.shape), tree, other)


def padded_length(count: int, least: int, factor: int = 2) -> int:
    """Return the next of least × factorⁿ, so that arrays of similar length share a compilation."""
    while least < count:
        least *= factor
    return least


def chunk(column: Any, start: int, size: int) -> Any:
    """`size` items of a NumPy array's first axis, with the last one repeated to fill."""
    part = column[start : start + size]
    if (count := len(part)) == size:
        return part
    whole = np.empty((size, *part.shape[1:]), part.dtype)
    whole[:count], whole[count:] = part, part[-1]
    return whole


def chunks(columns: Any, size: int) -> Iterator[Any]:
    """A tree of NumPy arrays, `size` items at a time, so that one compilation serves any count."""
    leaves, layout = jax.tree.flatten(columns)
    for start in range(0, len(leaves[0]), size):
        yield jax.tree.unflatten(layout, [chunk(x, start, size) for x in leaves])
