"""Taking NumPy's columns through the devices in chunks. Only what varies by option is uploaded."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from nigjax._core import placement
from nigjax._core.trees import chunk, padded_length

Shape = tuple[int, ...]
Upload = Callable[[int], Any]  # from a chunk's start to that chunk, on the devices
_LONGEST_TABLE = 1 << 20  # of distinct values, which every device keeps whole
_FEWEST_ROWS = 64  # a table has this many times a power of 4, to share compiled code


class Indexed(NamedTuple):
    """Columns in which options share rows, as those of one maturity share its law."""

    rows: Any  # a pytree of arrays with the rows on their first axis, and of numbers
    place: np.ndarray  # each option's row

    @property
    def row_count(self) -> int:
        return next((len(x) for x in jax.tree.leaves(self.rows) if np.ndim(x)), 1)


def is_indexed(x: Any) -> bool:
    return isinstance(x, Indexed)


def expanded(columns: Any) -> Any:
    """Give each option a copy of its row, in every `Indexed` of a pytree."""

    def of_one(x: Any) -> Any:
        if not is_indexed(x):
            return x
        return jax.tree.map(lambda rows: rows[x.place] if np.ndim(rows) else rows, x.rows)

    return jax.tree.map(of_one, columns, is_leaf=is_indexed)


@functools.cache
def sharding(devices: placement.Devices, is_split: bool) -> NamedSharding:
    """Give each device an equal part of the options, or else all of an array."""
    mesh = Mesh(np.array(devices), ("options",), axis_types=(AxisType.Auto,))
    return NamedSharding(mesh, PartitionSpec("options") if is_split else PartitionSpec())


def is_in_place() -> bool:
    """Say whether batches stay on the host, which reads NumPy's arrays where they are."""
    return placement.batch_devices() == (placement.host(),)


def sent(array: np.ndarray, is_split: bool) -> Any:
    """Upload an array to the devices for batches."""
    if is_in_place():
        return array
    if len(devices := placement.batch_devices()) == 1:
        return jax.device_put(array, devices[0])
    return jax.make_array_from_callback(array.shape, sharding(devices, is_split), array.__getitem__)


def resident(tree: Any) -> Any:
    """Put a pytree's arrays on each device for batches, so that no chunk uploads them again."""
    devices = placement.batch_devices()

    def placed(x: Any) -> Any:
        if isinstance(x, Array) and not devices[1:] and x.devices() == {*devices}:
            return x
        return sent(x, is_split=False) if np.ndim(x := placement.on_host(x)) else x

    with placement.uploading():
        return jax.tree.map(placed, tree)


@jax.jit
def _rows_at(rows: Any, index: Array) -> Any:
    return jax.tree.map(lambda x: x[index], rows)


@functools.partial(jax.jit, static_argnames=("size", "split"))
def _broadcast_chunk(values: Array, shape: Array, start: Array, size: int, split: Any) -> Array:
    """Cut a chunk from an array as if it were broadcast to `shape` and flattened."""
    place = jnp.minimum(start + jnp.arange(size), shape.prod() - 1)
    if split:
        place = jax.lax.with_sharding_constraint(place, split)
    found = values[jnp.unravel_index(place, tuple(shape))]  # an axis of length 1 clamps its index
    return jax.lax.with_sharding_constraint(found, split) if split else found


def _without_repeats(array: np.ndarray) -> np.ndarray:
    """Shorten each axis along which nothing changes to a length of 1."""
    for axis in range(array.ndim):
        first, last = array.take([0], axis), array.take([-1], axis)
        if (first == last).all() and (not array.strides[axis] or (array == first).all()):
            array = first
    return array


def _upload_of_array(column: Any, shape: Shape, size: int) -> Upload:
    row = np.shape(column)[len(shape) :]  # further axes, where each option has a table
    whole, devices = np.broadcast_to(column, shape + row), placement.batch_devices()
    if placement.is_accelerated() and not row:
        values = _without_repeats(whole)
        can_count = whole.size + size < np.iinfo(jnp.result_type(int)).max
        if values.size <= min(whole.size // 2, _LONGEST_TABLE) and can_count:
            split = sharding(devices, True) if devices[1:] else None
            table = sent(values, is_split=False), np.array(shape)
            cut = functools.partial(_broadcast_chunk, *table, size=size, split=split)
            if values.size > 1:
                return cut
            constant = cut(0)
            return lambda _: constant
    flat = whole.reshape(-1, *row)
    return lambda start: sent(chunk(flat, start, size), is_split=True)


def _upload_of_rows(column: Indexed, size: int) -> Upload:
    length = padded_length(column.row_count, _FEWEST_ROWS, 4)

    def filled(x: Any) -> np.ndarray:
        return chunk(x if np.ndim(x) else np.full(1, x), 0, length)

    if length > column.place.size:  # the table would be longer than its copies
        return upload_of(expanded(column), column.place.shape, size)
    rows, index = resident(jax.tree.map(filled, column.rows)), column.place.astype(np.int32)
    return lambda start: _rows_at(rows, sent(chunk(index, start, size), is_split=True))


def upload_of(columns: Any, shape: Shape, size: int) -> Upload:
    """Prepare to send a pytree of columns, which broadcast to `shape`, `size` options at a time."""
    leaves, layout = jax.tree.flatten(columns, is_indexed)
    with placement.uploading():
        uploads = [
            _upload_of_rows(x, size) if is_indexed(x) else _upload_of_array(x, shape, size)
            for x in leaves
        ]

    def upload(start: int) -> Any:
        with placement.uploading():
            return jax.tree.unflatten(layout, [one(start) for one in uploads])

    return upload


def streamed(function: Callable[..., Any], columns: Sequence[Any], shape: Shape, size: int) -> Any:
    """Apply an element-wise function chunk by chunk, and return its results as NumPy's arrays."""
    count, upload = math.prod(shape), upload_of(columns, shape, size)

    def launch(start: int) -> Any:
        with jax.transfer_guard("allow"):  # these transfers are the purpose
            parts = function(*upload(start))
            for part in jax.tree.leaves(parts):
                part.copy_to_host_async()
        return parts

    running = launch(0)
    results = jax.tree.map(lambda x: np.empty(count, x.dtype), running)
    for start in range(0, count, size):
        # The next chunk is on its way to the devices while this one is collected.
        finished, running = running, launch(start + size) if start + size < count else None
        parts = jax.device_get(jax.tree.leaves(finished))
        for whole, part in zip(jax.tree.leaves(results), parts, strict=True):
            whole[start : start + size] = part.reshape(-1)[: count - start]
    return jax.tree.map(lambda x: x.reshape(shape)[()], results)
