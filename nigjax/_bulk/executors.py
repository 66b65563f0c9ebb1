"""Where chains are fitted: here, on this machine's cores, or on the caller's executor."""

import contextlib
import functools
import multiprocessing.util
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any

from nigjax._bulk.work import has_accelerator
from nigjax._core import notices, store, workers
from nigjax._kernels import threads

_CHAINS_A_WORKER = 16  # fewer would not repay its start
_USUAL_WINDOW = 512


class _Here(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*arguments, **options))
        return future


class Pool:
    """The caller's executor, which is neither mended nor shut down."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor

    @property
    def window(self) -> int:
        """How many tasks to have under way, so that no worker waits."""
        count = getattr(self.executor, "_max_workers", None)
        return 1 if isinstance(self.executor, _Here) else 3 * count if count else _USUAL_WINDOW

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Future:
        return self.executor.submit(where_jax_runs, function, argument)

    def restarted(self) -> bool:
        return False


class _Processes(Pool):
    """loky's, which need no `if __name__ == "__main__"` in the caller's script."""

    def __init__(self, count: int) -> None:
        self._count = count
        super().__init__(self._started())

    def _started(self) -> Executor:
        import loky
        from loky.backend import get_context, resource_tracker

        # After Ctrl-C it frees the pool's semaphores, which is no cause for a warning.
        sys.warnoptions.append("ignore:resource_tracker")
        try:
            resource_tracker.ensure_running()
        finally:
            sys.warnoptions.pop()
        cores = None
        if hasattr(os, "sched_getaffinity") and len(own := os.sched_getaffinity(0)) == self._count:
            cores = get_context().Queue()
            for core in own:
                cores.put(core)
        return loky.ProcessPoolExecutor(
            self._count,
            initializer=workers.begin,
            initargs=(os.getpid(), cores, store.folder),
            env=workers.ENVIRONMENT,
        )

    def close(self) -> None:
        self.executor.shutdown(kill_workers=True)  # type: ignore[call-arg]

    def restarted(self) -> bool:
        self.close()
        self.executor = self._started()
        return True


@functools.cache
def _stand_in() -> _Processes:
    pool = _Processes(1)
    multiprocessing.util.Finalize(None, pool.close, exitpriority=100)  # a fork runs no `atexit`
    return pool


def where_jax_runs(function: Callable[[Any], Any], argument: Any) -> Any:
    """A worker that was forked from a running JAX would hang, so it hands on to a new process."""
    if threads.is_forked_from_jax:
        return _stand_in().executor.submit(function, argument).result()
    return function(argument)


def checked(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if not (executor is None or hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}"
        )
    return executor


def _suitable_count(load: float) -> int:
    if load <= _CHAINS_A_WORKER or has_accelerator():
        return 1
    import loky

    return min(loky.cpu_count(), 1 + int(load / _CHAINS_A_WORKER))


@contextlib.contextmanager
def pool_for(executor: Executor | None, count: int | None, load: float) -> Iterator[Pool]:
    """`load` is in small chains. One worker is this process."""
    if executor is not None:
        yield Pool(executor)
    elif (count := count or _suitable_count(load)) == 1:
        yield Pool(_Here())
    else:
        with contextlib.closing(_Processes(count)) as pool:
            yield pool


@contextlib.contextmanager
def on_a_cluster(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler there."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError('--scheduler needs Dask: pip install "nigjax[dask]"') from error
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cannot reach a Dask scheduler at {address} ({error}). Start one with `dask "
            "scheduler`, and give its address like tcp://HOST:8786"
        ) from error
    with client:
        if not client.nthreads():
            notices.warn(
                "the scheduler has no workers yet, so this waits. Start one with `dask worker`"
            )
        yield client
