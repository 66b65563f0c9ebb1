"""Results that are slow to make, kept on disk from one process to the next.

An entry is run without question, so only this user may have been able to write it.
"""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nigjax._core import files, notices, source

LIMIT = 500_000_000  # bytes; past it, the entries that were used longest ago are removed
_DIGEST_BYTES = 32
_DAY = 86_400
_OWN, _SCRATCH = r".+-[0-9a-f]{64}\.pickle", r"\..+-[0-9a-f]{64}\.pickle\.[0-9a-f]+\.part"

folder: Path | None = None  # nothing is kept until there is one
_limited = _OWN


def is_private(status: os.stat_result) -> bool:
    """Whether only this user may write there. Windows has no such modes to check."""
    return not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & 0o022
    )


def keep_in(wanted: files.PathLike | None) -> Path:
    global folder
    try:
        if wanted is None:
            wanted = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nigjax"
        path = Path(wanted).expanduser().resolve()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except (OSError, RuntimeError) as error:
        raise ValueError(f"cannot make a cache folder ({error}): name another") from error
    if not (is_private(status) and os.access(path, os.W_OK)):
        raise ValueError(
            f"cannot keep compiled code in {path}: you, and only you, must be able to write "
            "there. Name another folder"
        )
    folder = path
    return path


def entries(path: Path, pattern: str) -> dict[Path, os.stat_result]:
    found = {}
    with contextlib.suppress(OSError):
        for entry in list(os.scandir(path)):
            if re.fullmatch(pattern, entry.name):
                with contextlib.suppress(OSError):  # another process may have removed it
                    found[Path(entry)] = entry.stat(follow_symlinks=False)
    return found


def remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def limit_also(pattern: str | None) -> None:
    """Count the files with such names against the limit too, and apply it."""
    global _limited
    _limited = f"{_OWN}|{pattern}" if pattern else _OWN
    _prune()


def _prune() -> None:
    if folder is None:
        return
    for path, status in entries(folder, _SCRATCH).items():
        if status.st_mtime < time.time() - _DAY:  # its writer was killed
            remove(path)
    found, size = entries(folder, _limited), 0
    for path in sorted(found, key=lambda x: -max(found[x].st_mtime, found[x].st_atime)):
        if (size := size + found[path].st_size) > LIMIT:
            remove(path)


def _path(name: str, key: Any) -> Path | None:
    if folder is None or (digest := source.digest()) is None:
        return None
    text = repr((digest, sys.version, key))
    return folder / f"{name}-{hashlib.sha256(text.encode()).hexdigest()}.pickle"


def _without_links(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0))


def load(name: str, key: Any) -> Any:
    """What `save` was given for this code and this `repr(key)`, or else None."""
    if (path := _path(name, key)) is None:
        return None
    try:
        with open(path, "rb", opener=_without_links) as file:
            content = file.read() if is_private(os.fstat(file.fileno())) else None
    except OSError:
        return None
    if content is None:
        remove(path)
        notices.warn(f"others could write {path}, so it is made again. Keep its folder private")
        return None
    if hashlib.sha256(content[_DIGEST_BYTES:]).digest() != content[:_DIGEST_BYTES]:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    try:
        return pickle.loads(content[_DIGEST_BYTES:])
    except Exception:  # any library that it names may have changed
        return None


def save(name: str, key: Any, result: Any) -> None:
    if (path := _path(name, key)) is None:
        return
    content = pickle.dumps(result)
    remove(path)  # it may be a link
    # On a full disk, the next run is only slower.
    with contextlib.suppress(OSError, ValueError), files.replacing(path, is_private=True) as file:
        file.write(hashlib.sha256(content).digest() + content)
    _prune()


def remembered(name: str, key: Any, make: Callable[[], Any]) -> Any:
    """`make()`, or what it gave before."""
    if (result := load(name, key)) is None:
        save(name, key, result := make())
    return result
