"""The forms that a kernel can take, and which of them is being traced."""

import enum
from collections.abc import Callable
from typing import Any

import jax
from jax import lax


class Form(enum.Enum):
    CPU = enum.auto()  # our own elementary functions, in loops shaped for the vectoriser
    GPU = enum.auto()  # the library's functions, and straight-line code that fuses by itself
    QUICK = enum.auto()  # the library's functions and ordinary loops, which compile soonest


# JAX keys its caches on both. `tracing` has a value only while a kernel's body is traced.
tracing: Any = jax.make_user_context(None)
# `with forced(Form.GPU)` gives that form to every platform, so that a CPU can test it.
forced: Any = jax.make_user_context(None)
# True where a kernel's arguments come only from arrays in memory and from other kernels. Elsewhere
# a user's code could be fused into its loop, and keep that from being vectorised.
chained: Any = jax.make_user_context(False)


def chosen_form() -> Form | None:
    """The form that holds on every platform, or None if lowering is to choose."""
    if form := tracing.value or forced.value:
        return form
    return Form.QUICK if jax.config.read("jax_disable_most_optimizations") else None


def is_tuned() -> bool:
    """Whether the body that is being traced is for an optimising compiler of CPU code."""
    return tracing.value is Form.CPU


def by_platform(*arguments: Any, cpu: Callable[..., Any], gpu: Callable[..., Any]) -> Any:
    """One of two ways to the same differentiable result. Both may be traced."""
    if form := chosen_form():
        return (gpu if form is Form.GPU else cpu)(*arguments)
    return lax.platform_dependent(*arguments, cpu=cpu, default=gpu)
