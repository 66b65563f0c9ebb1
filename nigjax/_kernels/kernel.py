"""Element-wise functions whose bodies are traced once the platform is known.

Until then each is one JAX primitive, which also keeps the programs that call it quick to trace.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from nigjax._core.trees import total
from nigjax._kernels import cpu_tables
from nigjax._kernels.blocks import in_one_piece
from nigjax._kernels.cpu_loops import apart
from nigjax._kernels.forms import Form, chained, chosen_form, tracing

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Body(NamedTuple):
    """A function of flat arguments, with flat results of their broadcast shape."""

    function: Callable[..., Any]
    layout: Any  # of the arguments
    options: tuple[tuple[str, Any], ...]
    is_loop: bool
    ahead: Any
    result_count: int
    tables: int  # how many of the first leaves are looked up in, and have no say in the shape
    is_chained: bool
    is_paired: bool
    # If given, the results are those of `plain`, and then their derivatives in these arguments.
    plain: "_Body | None" = None
    slopes: tuple[int, ...] = ()

    def __call__(self, *leaves: Array) -> list[Array]:
        """Any leaves beyond the arguments' are the results of `ahead`."""
        shape = jnp.broadcast_shapes(*map(jnp.shape, leaves[self.tables :]))
        if self.plain:
            # With an input of its own for each element, one pass gives every element's slope.
            moving = [jnp.broadcast_to(leaves[i], shape) for i in self.slopes]
            function = self.plain.in_terms_of(self.slopes, leaves)
            results = _with_slopes(function, moving, self.plain.result_count)
        else:
            count = self.layout.num_leaves
            arguments = jax.tree.unflatten(self.layout, leaves[:count])
            if leaves[count:]:
                arguments = (*arguments[:-1], list(leaves[count:]))
            results = jax.tree.leaves(self.function(*arguments, **dict(self.options)))
        return [jnp.broadcast_to(x, shape) for x in results]

    def on_cpu(self, leaves: Sequence[Array], is_spread: bool) -> list[Array]:
        """The same results, as a CPU computes them fastest. Spread arrays keep their shape."""
        function, leaves = (
            functools.partial(self.__call__, *leaves[: self.tables]),
            leaves[self.tables :],
        )
        if self.result_count > 1 and not self.is_paired:
            stages: list[cpu_tables.Stage] = [(function, self.result_count)]
            if self.ahead:
                stages.insert(0, (self._ahead, len(jax.eval_shape(self._ahead, *leaves))))
            return cpu_tables.side_by_side(stages, leaves, is_spread)

        def loop(*leaves: Array) -> list[Array]:
            if self.result_count > 1:
                return cpu_tables.in_pairs(function, self.result_count, leaves)
            if self.is_chained:  # it reads the columns of earlier kernels' results in place
                return apart(lambda x: x, function(*leaves))
            return apart(function, *leaves)

        shape = jnp.broadcast_shapes(*(x.shape for x in leaves))
        return loop(*leaves) if is_spread else in_one_piece(loop, shape, leaves)

    def _ahead(self, *leaves: Array) -> list[Array]:
        return self.ahead(*jax.tree.unflatten(self.layout, leaves)[:-1])

    def in_terms_of(self, indices: Sequence[int], leaves: Sequence[Array]) -> Callable[..., Any]:
        """As a function of some arguments, with the others held."""

        def moved(*values: Array) -> list[Array]:
            changes = dict(zip(indices, values, strict=True))
            return self(*(changes.get(i, x) for i, x in enumerate(leaves)))

        return moved

    def __repr__(self) -> str:
        return self.function.__name__


def _with_slopes(
    function: Callable[..., list[Array]], moving: list[Array], count: int
) -> list[Array]:
    """The `count` results and their slopes: of one result, or else in one argument."""
    if count > 1:
        values, slopes = jax.jvp(function, moving, [jnp.ones_like(moving[0])])
        return [*values, *slopes]
    (value,), pull_back = jax.vjp(function, *moving)
    return [value, *pull_back([jnp.ones_like(value)])]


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
        static = tuple(options.items())
        body = _Body(
            function, layout, static, is_loop, ahead, count, tables, chained.value, is_paired
        )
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

    Its derivatives in the tables are not one loop. If it computes an index from its floats, it must
    be `is_paired`: a CPU then takes its results two in a loop.
    """
    return lambda function: _deferred(
        function, results, is_loop=True, has_tables=True, is_paired=is_paired
    )


def _run(*leaves: Array, body: _Body, form: Form | None) -> list[Array]:
    with jax.disable_jit(False):
        return _compiled(leaves, body, form)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _compiled(leaves: tuple[Array, ...], body: _Body, form: Form | None) -> list[Array]:
    return _primitive.bind(*leaves, body=body, form=form)


def _combined(*leaves: Array) -> Array:
    dtype = jnp.result_type(*(x for x in leaves if jnp.issubdtype(x.dtype, jnp.floating)))
    return total(x.astype(dtype) for x in leaves)


def _result_types(*types: Any, body: _Body, form: Form | None) -> list[Any]:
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


def _differentiated(leaves: Any, tangents: Any, *, body: _Body, form: Form | None) -> tuple:
    indices = tuple(
        i
        for i, x in enumerate(tangents)
        if not isinstance(x, ad.Zero) and jnp.issubdtype(x.dtype, jnp.floating)
    )
    tangents = [tangents[i] for i in indices]
    count = body.result_count
    # A kernel that needs two loops has no room in them for the slopes of several results.
    has_room = count == 1 or (len(indices) == 1 and not body.ahead and not body.plain)
    if not (indices and indices[0] >= body.tables and body.is_loop and has_room):
        # The functions that the body calls are primitives again.
        return jax.jvp(body.in_terms_of(indices, leaves), [leaves[i] for i in indices], tangents)
    body = body._replace(result_count=count * (1 + len(indices)), plain=body, slopes=indices)
    results = _primitive.bind(*leaves, body=body, form=form)
    by_result = (results[count + i :: count] for i in range(count))
    return results[:count], [total(map(jnp.multiply, slopes, tangents)) for slopes in by_result]


def _lowered(native: Form, context: Any, *values: Any, body: _Body, form: Form | None) -> Any:
    form = form or native
    is_spread = getattr(context.module_context.axis_context, "num_devices", 1) > 1

    def traced(*leaves: Array) -> list[Array]:
        with tracing(form):
            if form is Form.CPU and body.is_loop:
                return body.on_cpu(leaves, is_spread)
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
mlir.register_lowering(_primitive, functools.partial(_lowered, Form.GPU))
mlir.register_lowering(_primitive, functools.partial(_lowered, Form.CPU), platform="cpu")
