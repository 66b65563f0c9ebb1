"""How many options a device should take at a time."""

import functools
from typing import Any

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from nigjax._kernels.cpu_loops import evenly_split
from nigjax._kernels.forms import Form, chosen_form

CPU_CHUNK = 65_536  # its inputs and results stay in the cache
# Enough to fill any GPU several times over. Two such chunks in flight take under 2 GB.
_LONGEST_GPU_CHUNK = 1_048_576
_GPU_PASSES = 64


class _Unchosen(int):
    """Tells the default from a user's own choice of the same number."""


SUITABLE = _Unchosen(CPU_CHUNK)


def chunk_length(count: int, each: int) -> int:
    """For `count` options on all devices together, where `each` is the length for one."""
    devices = jax.device_count()
    if jax.default_backend() == "cpu":
        return evenly_split(each) * devices
    if each is SUITABLE:
        while each * devices < count and each < _LONGEST_GPU_CHUNK:
            each *= 4
    return each * devices


def passes_at_once() -> int:
    """Of the passes over a contract's dates, each of which fills a CPU's cache and no GPU."""
    return 1 if jax.default_backend() == "cpu" and chosen_form() is not Form.GPU else _GPU_PASSES


@functools.cache
def split_over(devices: tuple[Any, ...]) -> NamedSharding:
    """Return the sharding that gives each of these devices an equal part of a vector."""
    mesh = Mesh(np.array(devices), ("options",), axis_types=(AxisType.Auto,))
    return NamedSharding(mesh, PartitionSpec("options"))


def spread(vector: np.ndarray, devices: tuple[Any, ...]) -> Any:
    """Send each device its part of a vector. One device takes it as it is."""
    if len(devices) == 1:
        return vector
    return jax.make_array_from_callback(vector.shape, split_over(devices), vector.__getitem__)
