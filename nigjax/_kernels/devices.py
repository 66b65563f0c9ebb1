"""How many options a device should take at a time."""

import jax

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
