"""Several results from one loop on a CPU.

XLA gives a loop one result, so they become the columns of one array. Every column computes them
all, and keeps its own. LLVM finds that the work is the same for each, and does it once.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core.inputs import is_symbolic
from nigjax._kernels import blocks
from nigjax._kernels.cpu_loops import apart

# At this length, a table stays in the cache until its columns are taken out.
_BLOCK_SIZE = 65_536

Stage = tuple[Any, int]  # an element-wise function of flat arguments, and its count of results
_Take = Callable[[], Sequence[Array]]


def _columns(table: Array) -> list[Array]:
    return [table[..., index] for index in range(table.shape[-1])]


def _table(stage: Stage, take: _Take, earlier: Array | None) -> Array:
    (function, count), leaves = stage, [*take(), *([] if earlier is None else _columns(earlier))]
    shape = (*jnp.broadcast_shapes(*(x.shape for x in leaves)), count)
    column = lax.broadcasted_iota(np.int32, shape, len(shape) - 1)

    def widened(x: Array) -> Array:
        if not x.ndim and shape[:-1]:
            return x
        if jnp.issubdtype(x.dtype, jnp.integer):
            # An index has so many readers that XLA would store the test, where LLVM cannot see it.
            return jnp.broadcast_to(x[..., None], shape)
        # Without the test, XLA would widen each result and not the inputs.
        return jnp.where(column < count, x[..., None], jnp.zeros((), x.dtype))

    table, *others = (jnp.broadcast_to(x, shape) for x in function(*map(widened, leaves)))
    for index, result in enumerate(others, 1):
        table = jnp.where(column == index, result, table)
    return table


def _in_stages(stages: Sequence[Stage], take: _Take) -> list[Array]:
    table: Any = None
    for stage in stages:
        table = apart(partial(_table, stage, take), table)
    return _columns(table)


def side_by_side(stages: Sequence[Stage], leaves: Sequence[Array], is_spread: bool) -> list[Array]:
    """The last stage's results. Each takes the leaves, and then the results of the one before."""

    def whole(*leaves: Array) -> list[Array]:
        return _in_stages(stages, lambda: leaves)

    shape = jnp.broadcast_shapes(*(x.shape for x in leaves))
    if is_spread or is_symbolic(shape):
        return whole(*leaves)
    if math.prod(shape) > _BLOCK_SIZE:
        return blocks.block_by_block(partial(_in_stages, stages), shape, _BLOCK_SIZE, leaves)
    return blocks.in_one_piece(whole, shape, leaves)


def in_pairs(function: Callable[..., Any], count: int, leaves: Sequence[Array]) -> list[Array]:
    """Compute the results two in a loop, as the parts of complex numbers.

    This is for look-ups at computed indices, which LLVM would repeat for each column of a table.
    """

    def pair(start: int, *leaves: Array) -> Array:
        first, *second = function(*leaves)[start : start + 2]
        return lax.complex(first, *second) if second else first

    pairs = (apart(partial(pair, start), *leaves) for start in range(0, count, 2))
    return [part for x in pairs for part in ([x.real, x.imag] if jnp.iscomplexobj(x) else [x])]
