"""Loops in the shapes that XLA's CPU compiler fuses and vectorises."""

import math
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core.inputs import is_symbolic


def _cores() -> int:
    """As XLA counts them."""
    asked = os.environ.get("PJRT_NPROC") or os.environ.get("NPROC") or ""
    if asked.isdecimal() and int(asked):
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


CORES = _cores()
_SHORTEST_SPLIT = 256  # XLA leaves shorter loops to one thread
_SHORTEST_VECTOR = 8


def evenly_split(length: int) -> int:
    """The next length that the cores share equally.

    For any other, XLA tests the bound at every element and the loop runs three times slower.
    """
    return length if length < _SHORTEST_SPLIT else length + -length % CORES


def is_awkward(shape: tuple[int, ...]) -> bool:
    """Whether XLA's innermost loop over this shape would not be vectorised."""
    count, axes = math.prod(shape), [length for length in shape if length != 1]
    if is_symbolic(shape) or count < _SHORTEST_SPLIT:
        return False
    return axes[-1] < _SHORTEST_VECTOR or (len(axes) == 1 and evenly_split(count) != count)


def map_arrays(function: Callable[[Array], Array], tree: Any) -> Any:
    """`function` of each leaf but the scalars."""
    return jax.tree.map(lambda x: function(x) if np.ndim(x) else x, tree)


def _always() -> Array:
    return lax.optimization_barrier(jnp.asarray(True))


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` in a branch, so that it is computed whole and once, whatever reads it.

    The other branch has a Fourier transform. Without that, JAX 0.12 takes a loop around a long
    kernel for a small one, and gives it one thread.
    """
    function = jax.jit(function)
    shapes = function.eval_shape(*arguments)

    def never(*_: Any) -> Any:
        zero = jnp.fft.irfft(lax.optimization_barrier(jnp.zeros(2, np.complex64)))[0]
        return jax.tree.map(lambda x: jnp.full(x.shape, zero, x.dtype), shapes)

    return lax.cond(_always(), function, never, *arguments)


def in_a_branch(x: Any) -> Any:
    """`x` unchanged. Nothing fuses across a branch, so `x` is computed at its own length."""
    return lax.cond(_always(), lambda x: x, lambda x: jax.tree.map(jnp.negative, x), x)


_stored = jax.custom_jvp(in_a_branch)
_stored.defjvps(lambda tangent, *_: tangent)


def padded(function: Callable[..., Any], arguments: Any, shape: tuple[int, ...]) -> Any:
    """`function(*arguments)`, with results of `shape`, on one axis of a length that vectorises."""
    count = math.prod(shape)
    length = evenly_split(count + 1)  # never empty, since the copy also makes the layout flat
    flat = map_arrays(lambda x: jnp.broadcast_to(x, shape).ravel(), arguments)
    results = function(*map_arrays(lambda x: jnp.concatenate([x, x[: length - count]]), flat))
    return jax.tree.map(
        lambda x: _stored(jnp.broadcast_to(x, length))[:count].reshape(shape), results
    )
