"""Functions that take another way to the same result when JAX transforms them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.interpreters import ad


def is_moving(tangent: Any) -> bool:
    """Say whether a derivative is taken in the argument that has this tangent."""
    is_zero = isinstance(tangent, SymbolicZero | ad.Zero)
    return not is_zero and jnp.issubdtype(jnp.result_type(tangent), jnp.inexact)


def jvp_in_moving(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple:
    """Run `jax.jvp` with the arguments held whose tangents are symbolic zeros."""
    leaves, layout = jax.tree.flatten(primals)
    # JAX makes its own zeros pytrees without leaves.
    each = jax.tree.leaves(tangents, is_leaf=lambda x: isinstance(x, ad.Zero))
    moves = {i: x for i, x in enumerate(each) if is_moving(x)}

    def moved(changes: dict[int, Any]) -> Any:
        return function(*jax.tree.unflatten(layout, [changes.get(*x) for x in enumerate(leaves)]))

    return jax.jvp(moved, [{i: leaves[i] for i in moves}], [moves])


def differentiated_as(
    function: Callable[..., Any], other: Callable[..., Any], argument: int | None = None
) -> Callable[..., Any]:
    """Return `function`, but with `other` in its place when it is differentiated.

    If `argument` is given, that is only for derivatives in it. Neither function may close over
    traced values.
    """

    def rule(primals: tuple, tangents: tuple) -> tuple:
        is_other = argument is None or any(map(is_moving, jax.tree.leaves(tangents[argument])))
        return jvp_in_moving(other if is_other else function, primals, tangents)

    wrapped = jax.custom_jvp(lambda *arguments: function(*arguments))
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped
