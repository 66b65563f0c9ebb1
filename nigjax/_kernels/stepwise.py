"""Loops that are written once, and that either XLA or Python runs.

Given JAX's arrays, they are traced into one program for those shapes. Given NumPy's, Python takes
the steps, and calls programs of one fixed size for the heavy work. No new size then compiles.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import placement
from nigjax._core.trees import chunk, namespace
from nigjax._kernels import threads, transfers
from nigjax._kernels.offload import offloaded
from nigjax._kernels.programs import Program

_SHORT, _LONG, _LONGEST_SHORT = 1024, 8192, 16_384
_LONG_ON_A_GPU = 32_768

# Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise it would
# return each step's arrays to the system, and page them in again at the next.
np.empty(30_000_000, np.uint8)


def while_loop(goes_on: Callable[[Any], Any], advance: Callable[[Any], Any], state: tuple) -> Any:
    """The state's first field tells which arrays it has."""
    if namespace(state[0]) is jnp:
        return lax.while_loop(goes_on, advance, state)
    while goes_on(state):
        state = advance(state)
    return state


def both(condition: Array, other: Callable[[], Array]) -> Array:
    """`condition & other()`, without the work where that is needless."""
    return condition and other() if namespace(condition) is np else condition & other()


def for_rows(function: Callable[[Array], Array], rows: Array) -> Any:
    """`function` of each row in turn, stacked."""
    return np.stack(list(map(function, rows))) if namespace(rows) is np else lax.map(function, rows)


@placement.on_cpu
def _on_the_host(program: Program, size: int, arguments: tuple, shared: Sequence[Any]) -> Any:
    layout: Any
    leaves, layout = jax.tree.flatten(arguments)
    count = len(leaves[0])

    def batch(start: int) -> Any:
        return layout.unflatten([chunk(x, start, size) for x in leaves])

    first, again = program.started(*shared, *batch(0))

    def run(starts: range) -> list[list[np.ndarray]]:
        running = [again(*shared, *batch(start)) if start else first for start in starts]
        return [list(map(np.asarray, jax.tree.leaves(results))) for results in running]

    starts = range(0, count, size)
    share = -(-len(starts) // threads.LANES)
    lanes = threads.in_lanes(run, [starts[i : i + share] for i in range(0, len(starts), share)])
    columns = zip(*(results for lane in lanes for results in lane), strict=True)
    return jax.tree.unflatten(
        jax.tree.structure(first), [np.concatenate(x)[:count] for x in columns]
    )


def in_batches(program: Program, size: int, *arguments: Any, shared: Sequence[Any] = ()) -> Any:
    """Run a program of items on a first axis. NumPy's go `size` at a time, on the host.

    The last argument tells which they are, and so which the results are. Those that are `shared` go
    first, and whole.
    """
    if namespace(jax.tree.leaves(arguments)[-1]) is jnp:
        return program(*shared, *arguments)
    return _on_the_host(program, size, arguments, shared)


def is_long(count: int) -> bool:
    """Say whether so many options repay programs of their own, and every device."""
    return count > _LONGEST_SHORT


def in_chunks(program: Program, *columns: Any, shared: Sequence[Any] = ()) -> Any:
    """Run `in_batches` on vectors of options, at one length for short vectors and one for long."""
    size = _LONG if is_long(np.size(jax.tree.leaves(columns)[-1])) else _SHORT
    return in_batches(program, size, *columns, shared=shared)


def in_offloaded_chunks(program: Program, *columns: Any, shared: Sequence[Any] = ()) -> Any:
    """Run `in_chunks` with a program that is dear enough to send long vectors to the devices.

    The first column is a vector of NumPy's. Others may be numbers, or `Indexed`.
    """
    shape = jax.tree.leaves(columns)[0].shape

    def work(halvings: int) -> Any:
        if transfers.is_in_place() or not is_long(shape[0]):
            whole = jax.tree.map(lambda x: np.broadcast_to(x, shape), transfers.expanded(columns))
            return in_chunks(program, *whole, shared=shared)
        each = _LONG_ON_A_GPU >> halvings if placement.is_accelerated() else _LONG
        size = each * len(placement.batch_devices())
        return transfers.streamed(partial(program, *shared), columns, shape, size)

    return offloaded(work, "a long book", pays=is_long(shape[0]))


def in_short_parts(function: Callable[[Any], Any], columns: Any) -> Any:
    """Apply a function to NumPy's vectors in parts that are not long, and to JAX's whole."""
    first = jax.tree.leaves(columns)[0]
    if namespace(first) is jnp or not is_long(first.size):
        return function(columns)
    parts = (slice(x, x + _LONGEST_SHORT) for x in range(0, first.size, _LONGEST_SHORT))
    found = [function(jax.tree.map(itemgetter(part), columns)) for part in parts]
    return jax.tree.map(lambda *x: np.concatenate(x), *found)


def padded_chunks(columns: Any) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield NumPy's vectors at the lengths of `in_chunks`, with a mask of what is not padding."""
    count = np.size(jax.tree.leaves(columns)[-1])
    size = _LONG if is_long(count) else _SHORT
    for start in range(0, count, size):
        own = jax.tree.map(partial(chunk, start=start, size=size), columns)
        yield own, np.arange(start, start + size) < count


def in_use(is_used: Array, items: Any) -> Any:
    """Without the idle items, where the shapes are free. They must do no harm if they stay."""
    if namespace(is_used) is jnp or is_used.all():
        return items
    return jax.tree.map(itemgetter(is_used), items)


def sum_at(values: Array, place: Array, places: int) -> Any:
    """The sum of the values in each place. `place` must not fall."""
    sums = namespace(values).zeros((places, *values.shape[1:]), values.dtype)
    if namespace(values) is jnp:
        return sums.at[place].add(values)
    if len(place) == places and (place == np.arange(places)).all():
        return values
    if values.ndim == 1:
        return np.bincount(place, values, places)
    ends = np.bincount(place, minlength=places).cumsum().tolist()
    for total, start, end in zip(sums, [0, *ends], ends, strict=False):
        if end > start:  # this loop is several times as fast as `np.add.reduceat`
            np.add.reduce(values[start:end], out=total)
    return sums


def accumulate(
    function: Callable[..., Any],
    arguments: tuple,
    is_used: Array,
    place: Array,
    places: int,
    batch: int,
) -> Any:
    """`function` of the items in use, with each result added to its `place`, which must not fall.

    A traced loop takes `batch` of them at a time, so that idle items cost little. NumPy's arrays
    must have at least one item.
    """
    if namespace(is_used) is np:
        if not is_used.any():
            like = function(*jax.tree.map(itemgetter(slice(1)), arguments))
            return jax.tree.map(lambda x: np.zeros((places, *x.shape[1:]), x.dtype), like)
        arguments, place = in_use(is_used, (arguments, place))
        return jax.tree.map(lambda x: sum_at(x, place, places), function(*arguments))

    batch = min(batch, is_used.size)
    length, count = is_used.size + -is_used.size % batch, is_used.sum()
    rank = jnp.where(is_used, jnp.cumsum(is_used) - 1, length)
    order = jnp.zeros(length, int).at[rank].set(jnp.arange(is_used.size), mode="drop")

    @jax.jit
    def batch_at(start: Array) -> tuple[Array, Any]:
        position = start + jnp.arange(batch)
        index = order[position]
        results = function(*jax.tree.map(lambda x: x[index], arguments))
        return jnp.where(position < count, place[index], places), results

    def add_batch(state: tuple[Array, Any]) -> tuple[Array, Any]:
        start, sums = state
        target, results = batch_at(start)
        sums = jax.tree.map(lambda s, x: s.at[target].add(x, mode="drop"), sums, results)
        return start + batch, sums

    start = jnp.zeros((), int)
    shapes = batch_at.eval_shape(start)[1]
    zeros = jax.tree.map(lambda x: jnp.zeros((places, *x.shape[1:]), x.dtype), shapes)
    return lax.while_loop(lambda state: state[0] < count, add_batch, (start, zeros))[1]
