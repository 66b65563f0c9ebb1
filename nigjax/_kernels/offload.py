"""Sending a large batch to the accelerators, and going on when their memory runs out."""

import re
import time
from collections.abc import Callable, Hashable
from typing import TypeVar

from nigjax._core import notices, placement

_Result = TypeVar("_Result")
# XLA's status, and the words of NVIDIA's driver and libraries.
_NO_MEMORY = re.compile(r"RESOURCE_EXHAUSTED|out.of.memory|ALLOC_FAILED", re.IGNORECASE)
_REMEMBERED = 300.0  # seconds; XLA waits before each refusal, and others may free their memory

_shortages: dict[Hashable, tuple[int, float]] = {}  # the halvings that a batch needs, and when


def _needed_halvings(key: Hashable) -> int:
    halvings, when = _shortages.get(key, (0, 0.0))
    return halvings if time.monotonic() < when + _REMEMBERED else 0


def offloaded(
    work: Callable[[int], _Result],
    purpose: str,
    *,
    pays: bool = True,
    most_halvings: int = 4,
    variant: Hashable = None,
) -> _Result:
    """Run a batch on the devices for batches. If memory runs out, halve it, and then use the host.

    work: chooses a size for the default device, and halves that as often as it is told. It must
        return NumPy's arrays, since a device reports its failure only when a result is read.
    purpose: names the work in a warning.
    pays: False keeps a batch that would not repay its transfers on the host.
    variant: tells apart batches of one purpose that need different memory.
    """
    over, key = placement.batch_devices(), (purpose, variant)
    if not placement.has_accelerator():
        return work(0)
    for halvings in range(_needed_halvings(key), most_halvings + 1) if pays else ():
        try:
            with placement.running_on(over[0], over):
                return work(halvings)
        except (RuntimeError, ValueError) as error:  # JAX raises either
            if not _NO_MEMORY.search(str(error)):
                raise
            _shortages[key] = halvings + 1, time.monotonic()
        if halvings == most_halvings:
            _warn_of_the_cpu(purpose, over[0].device_kind)
    return placement.on_cpu(work)(0)


def _warn_of_the_cpu(purpose: str, device: str) -> None:
    problem = f"the device ({device}) has too little free memory for {purpose}"
    if placement.host() is None:
        _shortages.clear()
        raise OSError(f"{problem}. Free some, or add the CPU, as in JAX_PLATFORMS=cuda,cpu")
    notices.warn(f"{problem}, so the CPU does that work. To be quicker, free some of its memory")
