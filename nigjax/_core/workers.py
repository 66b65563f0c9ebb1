"""The start of a worker process on this machine, which must come before JAX loads."""

import contextlib
import gc
import importlib
import math
import os
import signal
import threading
import time
from pathlib import Path
from typing import Any

# One chain cannot keep a second thread busy, and the other workers need the cores.
ENVIRONMENT = dict.fromkeys(["PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
ENVIRONMENT["JAX_PLATFORMS"] = "cpu"


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def begin(parent: int, cores: Any, cache: Path | None) -> None:
    """`cores` is a queue with one for each worker, or None."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    gc.set_threshold(200_000)
    # loky takes JAX's compiled code for a leak, and would restart the worker.
    vars(importlib.import_module("loky.process_executor"))["_MEMORY_LEAK_CHECK_DELAY"] = math.inf
    if cores is not None:
        with contextlib.suppress(Exception):  # unbound, it is only slower
            os.sched_setaffinity(0, [cores.get(timeout=1)])
    if cache is not None:
        importlib.import_module("nigjax").use_disk_cache(cache)
