"""Handing chains to an executor a few at a time, and outliving the workers that die."""

import itertools
import pickle
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any, NamedTuple

from nigjax._bulk import work
from nigjax._bulk.executors import Pool
from nigjax._bulk.job import Job
from nigjax._bulk.work import ChainOutcome
from nigjax._core.version import __version__

_MOST_BYTES = 1 << 28  # under way at once
_GO_ON = "The fits so far are kept: run the same again to go on"


class _Task(NamedTuple):
    tickets: tuple
    packed: bytes
    is_suspect: bool = False  # it was under way when a worker died, and now runs alone


class Stopped(OSError):
    """The executor takes no more work."""

    def __init__(self, cause: BaseException) -> None:
        super().__init__(f"the workers have stopped ({_said(cause)}). {_GO_ON}")


def _said(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()):.200}".removesuffix(": ")


def _chains_at_once(pool: Pool) -> int:
    try:
        return pool.submit(work.chains_at_once, __version__).result()
    except ValueError:
        raise
    except (Exception, CancelledError) as error:
        raise OSError(
            f"the workers cannot run nigjax ({_said(error)}). Install nigjax {__version__} for "
            "each, and for the scheduler"
        ) from error


def _submitted(pool: Pool, task: _Task) -> Future:
    try:
        return pool.submit(work.fitted, task.packed)
    except BrokenExecutor as error:
        (future := Future()).set_exception(error)  # type: ignore[var-annotated]
        return future
    except Exception as error:
        raise Stopped(error) from error


def _failed(task: _Task, error: BaseException) -> list[ChainOutcome]:
    reason = (
        f"a worker failed on this chain ({_said(error)}), perhaps for lack of memory. Run the "
        "same again, with fewer workers"
    )
    return [ChainOutcome.failure(reason, False)] * len(task.tickets)


def outcomes(
    pool: Pool, job: Job, chains: Iterable[tuple[Any, tuple]]
) -> Generator[tuple[Any, ChainOutcome], None, None]:
    """For each ticket and the chain that goes with it, the ticket and the outcome, as they end."""
    size, chains = _chains_at_once(pool), iter(chains)
    running: dict[Future, _Task] = {}
    suspects: deque[_Task] = deque()

    def next_task() -> _Task | None:
        if suspects or any(task.is_suspect for task in running.values()):
            return None if running else suspects.popleft()
        is_full = sum(len(task.packed) for task in running.values()) > _MOST_BYTES
        if len(running) >= pool.window or is_full:
            return None
        if not (some := list(itertools.islice(chains, size))):
            return None
        tickets, contents = zip(*some, strict=True)
        return _Task(tickets, pickle.dumps((job, contents)))

    try:
        while True:
            while task := next_task():
                running[_submitted(pool, task)] = task
            if not running:
                return
            ended = wait(running, return_when=FIRST_COMPLETED).done
            if any(not x.cancelled() and isinstance(x.exception(), BrokenExecutor) for x in ended):
                ended = wait(running).done
            broken: BaseException | None = None
            for future in ended:
                task = running.pop(future)
                error = CancelledError() if future.cancelled() else future.exception()
                if isinstance(error, BrokenExecutor | CancelledError):
                    broken = error
                    if not task.is_suspect:
                        suspects.append(task._replace(is_suspect=True))
                        continue
                found = _failed(task, error) if error else future.result()
                yield from zip(task.tickets, found, strict=True)
            if broken:
                if not pool.restarted():
                    raise Stopped(broken)
                _chains_at_once(pool)
    finally:
        for future in running:
            future.cancel()
