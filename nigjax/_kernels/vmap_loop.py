"""A function that `jax.vmap` runs in a loop on a CPU, where all at once would fill the memory.

This is a primitive because `jax.custom_batching.custom_vmap` has no reverse derivative.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from nigjax._core.inputs import is_symbolic
from nigjax._kernels.blocks import CHAINED_BLOCK
from nigjax._kernels.forms import by_platform
from nigjax._kernels.transforms import jvp_in_moving

_WORTH_A_TURN = 128  # elements; fewer take less time than the loop's own work
_BATCH = CHAINED_BLOCK // _WORTH_A_TURN  # of such short rows


def looping_under_vmap(function: Callable[[Any, Any], Any], tables: Any, others: Any) -> Any:
    """Call `function(tables, others)`. A long `vmap` over any of the tables takes them in turn."""
    traced, like = jax.make_jaxpr(function, return_shape=True)(tables, others)
    leaves, count = jax.tree.leaves((tables, others)), len(jax.tree.leaves(tables))
    results = _primitive.bind(*leaves, traced=traced, tables=count)
    return jax.tree.unflatten(jax.tree.structure(like), results)


def _run(*leaves: Array, traced: Any, tables: int) -> list[Array]:
    return jaxpr_as_fun(traced)(*leaves)


def _differentiated(leaves: Any, tangents: Any, *, traced: Any, tables: int) -> tuple:
    return jvp_in_moving(jaxpr_as_fun(traced), leaves, tangents)


def _batched(leaves: Any, axes: Any, *, traced: Any, tables: int) -> tuple[list[Array], list[int]]:
    function = jaxpr_as_fun(traced)
    mapped = {i: axis for i, axis in enumerate(axes) if axis is not None}
    rows = {i: jnp.moveaxis(leaves[i], axis, 0) for i, axis in mapped.items()}
    size, length = traced.out_avals[0].size, rows[min(rows)].shape[0]

    def of_row(row: dict[int, Array]) -> list[Array]:
        return function(*(row.get(*x) for x in enumerate(leaves)))

    def in_turn(rows: dict[int, Array]) -> list[Array]:
        def of_batch(start: Array) -> list[Array]:
            some = {i: lax.dynamic_slice_in_dim(x, start, _BATCH) for i, x in rows.items()}
            return jax.vmap(of_row)(some)

        if size >= _WORTH_A_TURN:
            return lax.map(of_row, rows)
        # The last batch overlaps its neighbour, which saves a padded copy of the tables.
        starts = np.minimum(np.arange(0, length, _BATCH), length - _BATCH)
        turn = np.arange(length) // _BATCH
        return [x[turn, np.arange(length) - starts[turn]] for x in lax.map(of_batch, starts)]

    if min(rows) < tables and not is_symbolic((length, size)) and length * size > CHAINED_BLOCK:
        results = by_platform(rows, cpu=in_turn, gpu=jax.vmap(of_row))
    else:
        results = jax.vmap(of_row)(rows)
    return results, [0] * len(results)


_primitive = Primitive("nigjax_vmap_loop")
_primitive.multiple_results = True
_primitive.def_impl(_run)
_primitive.def_abstract_eval(lambda *_, traced, tables: traced.out_avals)
batching.primitive_batchers[_primitive] = _batched
ad.primitive_jvps[_primitive] = _differentiated
mlir.register_lowering(_primitive, mlir.lower_fun(_run, multiple_results=True))
