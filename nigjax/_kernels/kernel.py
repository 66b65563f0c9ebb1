"""Element-wise functions whose bodies are traced once the platform is known.

Until then each is one JAX primitive, which also keeps the programs that call it quick to trace.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from nigjax._core.trees import total
from nigjax._kernels.blocks import fusion_barrier
from nigjax._kernels.bodies import Body, Call, Linear, WithSlopes
from nigjax._kernels.forms import Form, chained, chosen_form, tracing
from nigjax._kernels.transforms import is_moving, jvp_in_moving

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _deferred(
    function: Any,
    results: Any,
    is_loop: bool,
    ahead: Any = None,
    has_tables: bool = False,
    is_paired: bool = False,
) -> Any:
    count = len(results._fields) if results else 1

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if tracing.value:
            return function(*arguments, **options)
        leaves, layout = jax.tree.flatten(arguments)
        tables = len(jax.tree.leaves(arguments[0])) if has_tables else 0
        whole = Call(function, layout, tuple(options.items()))
        first = ahead and Call(ahead, jax.tree.structure(arguments[:-1]), whole.options)
        body = Body(whole, count, is_loop, first, tables, chained.value, is_paired)
        flat = _primitive.bind(*map(jnp.asarray, leaves), body=body, form=chosen_form())
        return results(*flat) if results else flat[0]

    return call


def inlined(results: Any = None) -> Callable[[_Function], _Function]:
    """For a short function that becomes part of its caller's loop.

    It returns one array, or the named tuple `results`, in its arguments' shape and float type.
    Keywords are static. It must not close over traced values.
    """
    return lambda function: _deferred(function, results, is_loop=False)


def kernel(results: Any = None, ahead: Any = None) -> Callable[[_Function], _Function]:
    """Likewise for a long function, which is one loop however many results it has.

    On a CPU, each quotient, root or transcendental function in it must be from `elementary`,
    and a loop with several results must have under 2,000 operations. `ahead` lets it be two loops:
    the function's last argument, for which callers pass None, then holds the list of arrays that
    `ahead` makes of the others. Its derivatives must not depend on those arrays' own.
    """
    return lambda function: _deferred(function, results, is_loop=True, ahead=ahead)


def table_kernel(results: Any, is_paired: bool = False) -> Callable[[_Function], _Function]:
    """A `kernel` whose first argument is a pytree of tables, which it reads with `looked_up`.

    Its derivatives in the tables are not loops, so a long one should pass what it has read to a
    `kernel`. If it computes an index from its floats, it must be `is_paired`: a CPU then takes its
    results two in a loop.
    """
    return lambda function: _deferred(
        function, results, is_loop=True, has_tables=True, is_paired=is_paired
    )


def _run(*leaves: Array, body: Body, form: Form | None) -> list[Array]:
    with jax.disable_jit(False):
        return _compiled(leaves, body, form)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _compiled(leaves: tuple[Array, ...], body: Body, form: Form | None) -> list[Array]:
    return _primitive.bind(*leaves, body=body, form=form)


def _combined(*leaves: Array) -> Array:
    dtype = jnp.result_type(*(x for x in leaves if jnp.issubdtype(x.dtype, jnp.floating)))
    return total(x.astype(dtype) for x in leaves)


def _result_types(*types: Any, body: Body, form: Form | None) -> list[Any]:
    # Their sum has the results' shape and sharding.
    types = tuple(dict.fromkeys(types[body.tables :]))
    (result,) = jax.make_jaxpr(_combined)(*types).out_avals if types[1:] else types
    return [result] * body.result_count


def _batched(leaves: Any, axes: Any, **parameters: Any) -> tuple[list[Array], list[int]]:
    body = parameters["body"]
    if any(axis is not None for axis in axes[: body.tables]):
        return jax.vmap(body, tuple(axes))(*leaves), [0] * body.result_count
    pairs = list(zip(leaves, axes, strict=True))[body.tables :]
    rank = max(x.ndim - (axis is not None) for x, axis in pairs)

    def aligned(x: Array, axis: int | None) -> Array:
        if axis is None:
            return x
        return jnp.expand_dims(jnp.moveaxis(x, axis, 0), range(1, rank + 2 - x.ndim))

    results = _primitive.bind(*map(aligned, leaves, axes), **parameters)
    return results, [0] * len(results)


def _differentiated(leaves: Any, tangents: Any, *, body: Body, form: Form | None) -> tuple:
    """Find a loop's derivatives by further loops.

    As loose operations, XLA would copy them into each of their readers, and compile for minutes.
    """
    moving = tuple(i for i, x in enumerate(tangents) if is_moving(x))
    if not (moving and moving[0] >= body.tables and body.is_loop):
        return jvp_in_moving(body.__call__, leaves, tangents)  # its calls are primitives again
    tangents, count = [tangents[i] for i in moving], body.result_count
    bind = functools.partial(_primitive.bind, form=form)
    # A kernel that needs two loops has no room in them for the slopes of several results.
    if isinstance(body.function, Call) and (count == 1 or not (moving[1:] or body.ahead)):
        results = bind(*leaves, body=body.computing(WithSlopes(body, moving)))
        by_result = (results[count + i :: count] for i in range(count))
        return results[:count], [total(map(jnp.multiply, x, tangents)) for x in by_result]
    if body.ahead:  # its results are found once, for the value and for every direction
        leaves = [*leaves, *bind(*lax.stop_gradient(leaves), body=body.first_loop(leaves))]
        body = dataclasses.replace(body, ahead=None)
    linear = body.computing(Linear(body, moving, tuple(range(count))))
    return bind(*leaves, body=body), bind(*leaves, *tangents, body=linear)


def _transposed(cotangents: Any, *leaves: Any, body: Body, form: Form | None) -> list[Any]:
    linear = body.function
    assert isinstance(linear, Linear)
    start, found = len(leaves) - linear.vector_count, [None] * len(leaves)
    wanted = [i for i, x in enumerate(leaves[start:]) if ad.is_undefined_primal(x)]
    if given := [i for i, x in enumerate(cotangents) if not isinstance(x, ad.Zero)]:
        back = body.computing(linear.transposed(wanted, given))
        arguments = *leaves[:start], *(cotangents[i] for i in given)
        for i, x in zip(wanted, _primitive.bind(*arguments, body=back, form=form), strict=True):
            # This sums over the axes along which the vector was broadcast.
            broadcast = functools.partial(jnp.multiply, jnp.ones_like(x))
            (found[start + i],) = jax.linear_transpose(broadcast, leaves[start + i].aval)(x)
    return found


def _lowered(native: Form, context: Any, *values: Any, body: Body, form: Form | None) -> Any:
    form = form or native
    is_spread = getattr(context.module_context.axis_context, "num_devices", 1) > 1

    def traced(*leaves: Array) -> list[Array]:
        with tracing(form):
            if form is Form.CPU and body.is_loop:
                return body.on_cpu(leaves, is_spread)
            if form is Form.GPU and body.is_loop and not body.tables:
                # Fused with a sum or with another kernel, it can be repeated in 30 MB of code.
                return fusion_barrier(body(*leaves))
            return body(*leaves)

    # The body is the same on every shard, so it is traced without their types.
    types = [jax.core.ShapedArray(x.shape, x.dtype, x.weak_type) for x in context.avals_in]
    # A table is built in float64 also where the program around it has 64-bit mode off.
    is_wide = jnp.result_type(float) == np.float64 or any(x.dtype == np.float64 for x in types)
    with jax.enable_x64(is_wide):
        lower = mlir.lower_fun(traced, multiple_results=True)
        return lower(context.replace(avals_in=types), *values)


_primitive = Primitive("nigjax_kernel")
_primitive.multiple_results = True
_primitive.def_impl(_run)
_primitive.def_abstract_eval(_result_types)
batching.primitive_batchers[_primitive] = _batched
ad.primitive_jvps[_primitive] = _differentiated
ad.primitive_transposes[_primitive] = _transposed
mlir.register_lowering(_primitive, functools.partial(_lowered, Form.GPU))
mlir.register_lowering(_primitive, functools.partial(_lowered, Form.CPU), platform="cpu")
