"""A user's function, traced anew for each call, and the programs that are compiled around it.

JAX keys its caches on a function's identity. It would miss a variable that the function reads, and
keep a program for every new function. Here the key is what the function computes.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core, linear_util

_KEPT = 16  # functions that have compiled programs, of about 20 MB each


def _is_argument(x: Any) -> bool:
    """Say whether a number is passed to the compiled code, which then serves all its values."""
    return isinstance(x, jax.core.Tracer) or jnp.issubdtype(jax.typeof(x).dtype, jnp.floating)


def _jaxpr_key(jaxpr: Any) -> tuple:
    """Describe a jaxpr's operations, with each variable as its place."""
    places: dict[Any, int] = {}

    def key_of(atom: Any) -> Any:
        is_literal = isinstance(atom, core.Literal)
        return atom.aval, _key(atom.val) if is_literal else places.setdefault(atom, len(places))

    arguments = tuple(map(key_of, (*jaxpr.constvars, *jaxpr.invars)))
    operations = tuple(
        (x.primitive, _key(x.params), *map(key_of, (*x.invars, *x.outvars))) for x in jaxpr.eqns
    )
    return arguments, operations, tuple(map(key_of, jaxpr.outvars))


def _key(x: Any) -> Any:
    """Describe a part of a jaxpr by a hashable value, which is equal only for equal parts."""
    if isinstance(x, core.ClosedJaxpr):
        return _jaxpr_key(x.jaxpr), _key(x.consts)
    if isinstance(x, core.Jaxpr):
        return _jaxpr_key(x)
    if isinstance(x, dict | list | tuple):
        return tuple(map(_key, x.items() if isinstance(x, dict) else x))
    if isinstance(x, np.ndarray | Array) and not isinstance(x, jax.core.Tracer):
        is_key = jnp.issubdtype(x.dtype, jax.dtypes.prng_key)
        return x.dtype, x.shape, np.asarray(jax.random.key_data(x) if is_key else x).tobytes()
    if isinstance(x, linear_util.WrappedFun):
        return x.debug_info.func_src_info  # a custom derivative is wrapped anew in each trace
    try:
        hash(x)
    except TypeError:
        return object()
    return x


@dataclasses.dataclass(frozen=True)
class _Code:
    """Holds a function's operations, which take its constants and then its own argument."""

    key: Any
    jaxpr: Any = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class TracedFunction:
    """Computes what a function did when it was traced, for an argument of one shape and type."""

    constants: list[Any]
    code: _Code = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, function: Callable[[Array], Array], shape: tuple, dtype: Any) -> "TracedFunction":
        # A new function is in none of JAX's caches.
        closed = jax.make_jaxpr(lambda x: function(x))(jax.ShapeDtypeStruct(shape, dtype))
        jaxpr, pairs = closed.jaxpr, list(zip(closed.jaxpr.constvars, closed.consts, strict=True))
        passed = {name: x for name, x in pairs if _is_argument(x)}
        fixed = {name: x.copy() for name, x in pairs if name not in passed}

        def lifted(atom: Any) -> Any:
            if not (isinstance(atom, core.Literal) and _is_argument(atom.val)):
                return atom
            kind: Any = atom.aval
            passed[name := core.Var(kind)] = np.asarray(atom.val, kind.dtype)
            return name

        operations = [x.replace(invars=list(map(lifted, x.invars))) for x in jaxpr.eqns]
        arguments = [*passed, *jaxpr.invars]
        jaxpr = jaxpr.replace(constvars=list(fixed), invars=arguments, eqns=operations)
        closed = core.ClosedJaxpr(jaxpr, list(fixed.values()))
        return cls(list(passed.values()), _Code(_key(closed), closed))

    def __call__(self, argument: Array) -> Array:
        return core.jaxpr_as_fun(self.code.jaxpr)(*self.constants, argument)[0]


def has_traced_function(contract: Any) -> bool:
    return isinstance(getattr(contract, "function", None), TracedFunction)


@functools.lru_cache(_KEPT)
def _programs_of(code: _Code) -> dict[Any, Any]:
    """Return the only references to a function's programs, so that they go when it is dropped."""
    return {}


def jit_by_payoff(body: Callable[..., Any], static: tuple[str, ...] = ()) -> Any:
    """Compile as `jax.jit` does a body whose first argument may hold a `TracedFunction`."""
    shared = jax.jit(body, static_argnames=static)

    @functools.wraps(body)
    def call(contract: Any, *arguments: Any, **options: Any) -> Any:
        if not has_traced_function(contract):
            return shared(contract, *arguments, **options)

        def joined(function: TracedFunction, terms: Any, *others: Any, **own: Any) -> Any:
            return body(terms._with(function=function), *others, **own)

        if body not in (programs := _programs_of(contract.function.code)):
            programs[body] = jax.jit(joined, static_argnames=static)
        terms = contract._with(function=None)
        return programs[body](contract.function, terms, *arguments, **options)

    return call
