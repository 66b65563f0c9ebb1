"""The process of the `nigjax` command."""

import gc
import os
import sys
from typing import NoReturn

from nigjax._core import interrupts, workers


def main() -> NoReturn:
    interrupts.end_on_request()
    workers.take_gpu_memory_as_needed()
    gc.set_threshold(200_000)  # imports and tracing make many objects, and little garbage
    from nigjax._cli import run, terminal

    status = run(sys.argv[1:])
    try:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
    except OSError:
        status = status or terminal.FAILED
    # Every file is closed by now, and unloading JAX and pandas would take a tenth of a cached run.
    os._exit(status)


if __name__ == "__main__":
    main()
