"""Control over derivatives that autodiff would otherwise get silently wrong."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def without_derivative(value: Array, message: str) -> Array:
    """`value` itself; differentiating through it raises `ValueError(message)`."""
    identity: Callable[[Array], Array] = lambda x: x  # noqa: E731
    guarded = jax.custom_jvp(identity)

    @guarded.defjvp
    def refuse(primals: Any, tangents: Any) -> Any:
        raise ValueError(message)

    return guarded(value)


def nan_unless(keep: Array, value: Array) -> Array:
    """NaN where `keep` is false, in the value and in its derivatives alike."""
    one = jnp.ones((), value.dtype)
    return value * jnp.where(keep, one, one * jnp.nan)


@jax.custom_jvp
def trim_rounding(value: Array, lowest: Array, highest: Array) -> Array:
    """Clip a value that only rounding can push past its bounds, and keep its derivatives."""
    return jnp.where(value < lowest, lowest, jnp.where(value > highest, highest, value))


trim_rounding.defjvps(lambda tangent, value, *_: jnp.broadcast_to(tangent, value.shape), None, None)


@jax.custom_jvp
def _size_or_one(x: Array) -> Array:
    return abs(x)


_size_or_one.defjvp(lambda primals, tangents: (jnp.ones_like(primals[0]), 0 * tangents[0]))


def is_nonzero_or_differentiated(factor: Array) -> Array:
    """Whether what `factor` multiplies matters: it is not all 0, or it is being differentiated."""
    return (_size_or_one(factor) != 0).any()
