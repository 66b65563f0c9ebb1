"""Which source this process runs.

Modules load on first use. So once a file changes, as in an upgrade, the process may run a blend of
two versions, and nothing that it makes may be stored under the name of either.
"""

import functools
import os

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def _files() -> dict[str, tuple[int, ...]]:
    """Each source file, with what any change to it changes."""
    found: dict[str, tuple[int, ...]] = {}
    try:
        for folder, others, names in os.walk(_PACKAGE):
            others[:] = [name for name in others if name != "__pycache__"]
            for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
                status = os.stat(path)
                found[path] = status.st_size, status.st_mtime_ns, status.st_ctime_ns
    except OSError:
        return {}
    return found


_AT_IMPORT = _files()


@functools.cache
def _contents() -> str | None:
    import hashlib
    from pathlib import Path

    try:
        sources = [Path(path).read_bytes() for path in sorted(_AT_IMPORT)]
    except OSError:
        return None
    return hashlib.sha256(b"\0".join(sources)).hexdigest()


def digest() -> str | None:
    """Of the source that was there when nigjax was imported; None if that is no longer there."""
    contents = _contents()
    return contents if _AT_IMPORT and _files() == _AT_IMPORT else None
