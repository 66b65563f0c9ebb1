"""This module sets up a command's or a worker's process, which must happen before JAX loads."""

import contextlib
import gc
import importlib
import math
import os
import queue
import signal
import threading
from pathlib import Path
from typing import Any, NamedTuple

# One chain cannot keep a second thread busy, and the other workers need the cores.
ONE_THREAD = dict.fromkeys(["PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
MEMORY_SETTINGS = (
    "XLA_PYTHON_CLIENT_PREALLOCATE",
    "XLA_PYTHON_CLIENT_ALLOCATOR",
    "XLA_PYTHON_CLIENT_MEM_FRACTION",
    "XLA_CLIENT_MEM_FRACTION",
)


class Share(NamedTuple):
    """One worker's part of the machine."""

    core: int | None = None
    gpu: int | None = None  # its number among those that the caller sees


def take_gpu_memory_as_needed() -> None:
    """Keep JAX from taking 75% of each GPU at its start, unless the user has chosen."""
    if not any(map(os.environ.get, MEMORY_SETTINGS)):
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"


def _end_with(parent: Any) -> None:
    """Wait for the parent's end of a pipe to close. On Windows, a dead parent keeps its id."""
    with contextlib.suppress(EOFError, OSError):
        parent.recv_bytes()
    os._exit(1)


def _take(share: Share) -> None:
    if share.core is not None:
        with contextlib.suppress(OSError):  # unbound, it is only slower
            os.sched_setaffinity(0, [share.core])
    if share.gpu is not None:
        import jax

        for maker in ("cuda", "rocm"):
            jax.config.update(f"jax_{maker}_visible_devices", str(share.gpu))


def begin(parent: Any, shares: Any, cache: Path | None) -> None:
    """Start a worker. `shares` is a queue with a `Share` for each."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    gc.set_threshold(200_000)
    # loky takes JAX's compiled code for a leak, and would restart the worker.
    vars(importlib.import_module("loky.process_executor"))["_MEMORY_LEAK_CHECK_DELAY"] = math.inf
    with contextlib.suppress(queue.Empty):  # without a share, it is only slower
        _take(shares.get(timeout=30))
    if cache is not None:
        importlib.import_module("nigjax").use_disk_cache(cache)
