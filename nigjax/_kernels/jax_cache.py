"""JAX's own cache on disk, which holds whatever `disk_cache` cannot."""

import contextlib
import hashlib
import threading
from collections.abc import Iterator
from pathlib import Path

import jax

from nigjax._core import store
from nigjax._core.fallbacks import optional_import

ENTRY = r".+-[0-9a-f]{64}-cache"

_earlier_settings: list[bool] = []
_lock = threading.Lock()


def _reset() -> None:
    module = "jax.experimental.compilation_cache.compilation_cache"
    if reset := optional_import(module, "reset_cache"):
        reset()


def keep_in(folder: Path) -> None:
    jax.config.update("jax_compilation_cache_dir", str(folder))
    _reset()


def _is_whole(path: Path) -> bool:
    # Without it, a damaged entry is left to JAX's own warning, and compiled in each process.
    decompress = optional_import("jax._src.compilation_cache", "decompress_executable") or bytes
    try:
        return bool(decompress(path.read_bytes()))
    except Exception:  # each of its compressors has an error of its own
        return False


def remove_unsound(folder: Path, own_folder: Path) -> None:
    """JAX runs an entry whoever wrote it. It never replaces one that a killed process cut short.

    A mark in `own_folder` says when the entries were last read, so that each is read once.
    """
    mark = own_folder / f"checked-{hashlib.sha256(bytes(folder)).hexdigest()[:16]}"
    with contextlib.suppress(OSError):
        since = mark.stat().st_mtime_ns if mark.exists() else 0
        mark.touch(0o600)
        # In a folder of the user's choosing, sharing may be what they want.
        is_exposed = folder == own_folder and folder.stat().st_mode & 0o011
        for path, status in store.entries(folder, ENTRY).items():
            is_foreign = is_exposed and not store.is_private(status)
            if is_foreign or (status.st_ctime_ns >= since and not _is_whole(path)):
                store.remove(path)


def _enable(is_enabled: bool) -> None:
    jax.config.update("jax_enable_compilation_cache", is_enabled)
    _reset()


@contextlib.contextmanager
def switched_off() -> Iterator[None]:
    """A program that came from JAX's cache loses its code when it is stored again."""
    with _lock:
        _earlier_settings.append(jax.config.jax_enable_compilation_cache)  # type: ignore[attr-defined]
        _enable(False)
    try:
        yield
    finally:
        with _lock:  # whichever thread ends last gets the setting that the first one found
            _enable(_earlier_settings.pop())
