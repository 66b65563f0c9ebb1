"""Composite Gauss-Legendre rules."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

_ORDER = 16


@cache
def unit_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def gauss_legendre(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights for the panels between sorted edges, all on the first axis."""
    nodes, weights = (
        jnp.asarray(x, edges.dtype).reshape(_ORDER, *[1] * edges.ndim) for x in unit_rule(_ORDER)
    )
    widths = jnp.diff(edges, axis=0)
    shape = (_ORDER * widths.shape[0], *edges.shape[1:])
    return (edges[:-1] + widths * nodes).reshape(shape), (widths * weights).reshape(shape)


def on_first_axis(values: np.ndarray, like: Array) -> Array:
    """A vector, shaped to broadcast in front of the axes of `like`."""
    return jnp.asarray(values, like.dtype).reshape(-1, *[1] * like.ndim)
