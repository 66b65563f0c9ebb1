"""Reading the next block and writing the last one while this one is priced."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


@contextlib.contextmanager
def ahead(items: Iterator[Any]) -> Iterator[Iterator[Any]]:
    """The same items, each made by a thread while the one before it is in use."""

    def prefetched(thread: ThreadPoolExecutor) -> Iterator[Any]:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item

    with ThreadPoolExecutor(1) as thread:
        yield prefetched(thread)


@contextlib.contextmanager
def behind(consume: Callable[[Any], None]) -> Iterator[Callable[[Any], None]]:
    """A function that hands its argument to `consume` in a thread, once the last call is done."""
    with ThreadPoolExecutor(1) as thread:
        running: Future = thread.submit(lambda: None)

        def submit(item: Any) -> None:
            nonlocal running
            running.result()
            running = thread.submit(consume, item)

        yield submit
        running.result()
