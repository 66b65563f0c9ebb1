"""Eager work on other threads, which XLA runs and compiles side by side."""

import contextlib
import contextvars
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import jax

from nigjax._core import inputs, placement
from nigjax._kernels.cpu_loops import CORES
from nigjax._kernels.forms import forced

LANES = min(CORES, 4)  # more would only wait for Python's lock

is_forked_from_jax = False  # then its threads are gone, and any computation would hang


def _note_fork() -> None:
    global is_forked_from_jax
    bridge = sys.modules.get("jax._src.xla_bridge")
    is_forked_from_jax = bool(getattr(bridge, "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def _as_here(function: Callable[..., Any]) -> Callable[..., Any]:
    """With the settings that JAX keeps for each thread."""
    config: Any = jax.config
    is_wide, device, form = config.jax_enable_x64, config.jax_default_device, forced.value

    context = contextvars.copy_context()  # NumPy's are there

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(is_wide), jax.default_device(device), forced(form):
            return context.run(function, *arguments)

    return call


@functools.cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(LANES - 1, 1), "nigjax")


def in_lanes(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`function` of at most `LANES` items, of which the caller takes the first.

    One short program cannot keep several cores busy, and one for each core can.
    """

    def run(item: Any) -> Any:
        with placement.uploading():
            return function(item)

    others = [_helpers().submit(_as_here(run), item) for item in items[1:]]
    try:
        return [run(items[0]), *(other.result() for other in others)]
    finally:
        wait(others)  # after a failure, they must free their memory before another try


def dealt(items: Sequence[Any]) -> list[Sequence[Any]]:
    """Deal items out to the lanes, one to each in turn."""
    return [items[start::LANES] for start in range(min(LANES, len(items)))]


def each_in_lanes(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Call a function on any number of items, which the lanes take in turn."""
    done = in_lanes(lambda own: [*map(function, own)], dealt(items))
    return [done[index % LANES][index // LANES] for index in range(len(items))]


def eagerly_if_concrete(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function of concrete arguments at once, where `jit` would only record it."""
    if placement.is_eager() or not inputs.all_concrete(arguments):
        return function(*arguments)
    with ThreadPoolExecutor(1) as thread:  # a new one is under no transformation
        return thread.submit(_as_here(function), *arguments).result()


@contextlib.contextmanager
def meanwhile(*preparations: Callable[[], Any]) -> Iterator[None]:
    """Calls whose only purpose is to compile, each on a thread of its own while the block runs."""

    def prepare(function: Callable[[], Any]) -> None:
        with contextlib.suppress(Exception):  # the real call meets the same fault, and reports it
            function()

    threads = [threading.Thread(target=_as_here(prepare), args=[x]) for x in preparations]
    for thread in threads:
        thread.start()
    yield
    for thread in threads:  # an error does not wait for them
        thread.join()


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (JAX calls its LAPACK)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def lapack_on_one_thread() -> Any:
    """A context for lanes that call it. Its own threads would spin on the cores that they need."""
    return _libraries().limit(limits=1, user_api="blas")
