"""Where chains are fitted: here, on this machine's cores, or on the caller's executor."""

import contextlib
import math
import multiprocessing.util
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from functools import cache, partial
from typing import Any

from nigjax._calibration.together import STACK_LENGTHS
from nigjax._core import notices, placement, store, workers
from nigjax._core.workers import Share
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
        return self.executor.submit(partial(where_jax_runs, caller=os.getpid()), function, argument)

    def restarted(self) -> bool:
        return False


class _Processes(Pool):
    """loky's, which need no `if __name__ == "__main__"` in the caller's script."""

    def __init__(self, shares: list[Share]) -> None:
        self._shares = shares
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
        # The queue and the pipe are kept, since workers start only at the first task.
        self._queue = get_context().Queue()
        self._lifeline = multiprocessing.Pipe(duplex=False)
        for share in self._shares:
            self._queue.put(share)
        on_cpus = workers.ONE_THREAD | {"JAX_PLATFORMS": "cpu"}
        return loky.ProcessPoolExecutor(
            len(self._shares),
            initializer=workers.begin,
            initargs=(self._lifeline[0], self._queue, store.folder),
            env=on_cpus if self._shares[0].gpu is None else {},
        )

    def close(self) -> None:
        self.executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
        for end in self._lifeline:
            end.close()

    def restarted(self) -> bool:
        self.close()
        self.executor = self._started()
        return True


@cache
def _stand_in() -> _Processes:
    pool = _Processes([Share()])
    multiprocessing.util.Finalize(None, pool.close, exitpriority=100)  # a fork runs no `atexit`
    return pool


def where_jax_runs(function: Callable[[Any], Any], argument: Any, caller: int) -> Any:
    """A worker that was forked from a running JAX would hang, so it hands on to a new process."""
    if os.getpid() != caller:
        workers.take_gpu_memory_as_needed()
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


def _gpus() -> list[int]:
    """Return the numbers of the GPUs for batches. Other accelerators serve only one process."""
    return [x.local_hardware_id for x in placement.batch_devices() if x.platform == "gpu"]


def _suitable_count(load: float, is_stacked: bool) -> int:
    if load <= _CHAINS_A_WORKER:
        return 1
    if is_stacked and placement.has_accelerator():
        return max(1, min(len(_gpus()), math.ceil(load / max(STACK_LENGTHS))))
    import loky

    return min(loky.cpu_count(), 1 + int(load / _CHAINS_A_WORKER))


def _shares(count: int, is_stacked: bool) -> list[Share]:
    """Give each worker a GPU if there are enough, and otherwise a core."""
    if is_stacked and placement.has_accelerator():
        if count <= len(gpus := _gpus()):
            return [Share(gpu=x) for x in gpus[:count]]
        notices.warn(
            f"these {count} workers use the CPU alone, since there is not a GPU for each. For the "
            "GPUs, leave out --workers"
        )
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    return [Share(core=x) for x in cores] if len(cores) == count else [Share()] * count


@contextlib.contextmanager
def pool_for(
    executor: Executor | None, count: int | None, load: float, is_stacked: bool
) -> Iterator[Pool]:
    """Choose the workers, of which one alone is this process.

    load: the work, in small chains.
    is_stacked: whether an accelerator could take these fits.
    """
    if executor is not None:
        yield Pool(executor)
    elif (count := count or _suitable_count(load, is_stacked)) == 1:
        yield Pool(_Here())
    else:
        with contextlib.closing(_Processes(_shares(count, is_stacked))) as pool:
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
