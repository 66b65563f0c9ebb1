"""How many options a device should take at a time."""

import math

import jax

from nigjax._core import placement
from nigjax._kernels.cpu_loops import evenly_split
from nigjax._kernels.forms import Form, chosen_form

CPU_CHUNK = 65_536  # its inputs and results stay in the cache
_LONGEST_GPU_CHUNK = 1_048_576  # enough to fill any GPU several times over
_OPTION_BYTES = 2048  # of a mixture's Greeks, with two chunks under way
_SHORTEST_GPU_CHUNK = 4096
_GPU_PASSES = 64


class _Unchosen(int):
    """Tells the default from a user's own choice of the same number."""


SUITABLE = _Unchosen(CPU_CHUNK)


def free_memory() -> float:
    """Return the bytes that JAX may still take on the fullest device for batches, if they say."""
    known = filter(None, (device.memory_stats() for device in placement.batch_devices()))
    return min(
        (x.get("bytes_limit", math.inf) - x.get("bytes_in_use", 0) for x in known), default=math.inf
    )


def chunk_length(count: int, each: int, halvings: int = 0) -> int:
    """Choose the chunk of a batch of `count` on all devices together. `each` is asked of one."""
    devices = len(placement.batch_devices())
    if not placement.is_accelerated():
        return evenly_split(each) * devices
    if each is SUITABLE:
        while each * devices < count and each < _LONGEST_GPU_CHUNK:
            each *= 4
        # Processes that share a batch must agree on its chunks, whatever memory each has.
        room = free_memory() if jax.process_count() == 1 else math.inf
        while each * _OPTION_BYTES > room and each > _SHORTEST_GPU_CHUNK:
            each //= 4
    return max(each >> halvings, 1) * devices


def passes_at_once() -> int:
    """Of the passes over a contract's dates, each of which fills a CPU's cache and no GPU."""
    return _GPU_PASSES if placement.is_accelerated() or chosen_form() is Form.GPU else 1
