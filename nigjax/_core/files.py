"""Opening inputs with clear errors, and writing outputs atomically."""

import contextlib
import errno
import os
import secrets
import stat
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

PathLike = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_WAITS = (0.05, 0.2, 0.75)  # seconds, for a virus scanner to let go of a file
_unfinished: dict[Path, BinaryIO] = {}
_lock = threading.Lock()


class _Unwritten(OSError):
    def __str__(self) -> str:
        return str(self.strerror)


def existing_file(path: PathLike) -> Path:
    path = Path(path).expanduser()
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise ValueError(f"{path} {problem}: check the path")
    if not os.access(path, os.R_OK):
        raise ValueError(f"{path} cannot be read: check its permissions")
    if path.stat().st_size == 0:
        raise ValueError(f"{path} is empty: save or download it again")
    return path


def _is_held(path: Path) -> bool:
    """Say whether another program keeps a file from being replaced, as Excel does on Windows."""
    try:
        path.open("r+b").close()
    except OSError as error:
        # Elsewhere, a file that is only read-only can be replaced.
        return isinstance(error, PermissionError) and (os.name == "nt" or os.access(path, os.W_OK))
    return False


def writable_target(path: PathLike) -> Path:
    """The file that `path` names, once it is clear that it can be written."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file. Name a file")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist. Create it first")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: its folder is read-only. Choose another")
    if _is_held(target):
        raise ValueError(
            f"cannot write {path}: it is open in another program, or read-only. Close it, or "
            "choose another name"
        )
    return target


def check_outputs(outputs: Mapping[str, PathLike | None], inputs: Iterable[Any]) -> None:
    """Each output, by the name of its argument, can be written and is no other file of the run."""
    taken = [Path(x).expanduser().resolve() for x in inputs if isinstance(x, str | os.PathLike)]
    for name, path in outputs.items():
        if path is None:
            continue
        target = writable_target(path)
        existing = [other for other in taken if target.exists() and other.exists()]
        if target in taken or any(map(target.samefile, existing)):
            raise ValueError(
                f"{name} {path} would overwrite an input or another output. They must be different "
                "files: choose another name"
            )
        taken.append(target)


def _created_private(path: Path) -> BinaryIO:
    return open(path, "wb", opener=partial(os.open, mode=0o600))


def _created_like(target: Path, path: Path) -> BinaryIO:
    """A new file that, from its first byte, only those can read who can read `target`."""
    if not target.exists():
        return path.open("wb")
    old = target.stat()
    file = _created_private(path)
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        for owner in (old.st_uid, -1):  # only root may give a file away
            with contextlib.suppress(OSError):
                os.chown(path, owner, old.st_gid)
        if path.stat().st_gid != old.st_gid:
            mode &= ~stat.S_IRWXG
    with contextlib.suppress(OSError):  # some file systems have no modes
        path.chmod(mode)
    return file


@contextlib.contextmanager
def room_for(path: PathLike) -> Iterator[None]:
    """Gives a full disk its remedy."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        remedy = "Free some space, or choose another folder"
        raise _Unwritten(error.errno, f"cannot write {path}: {error.strerror}. {remedy}") from error


def _put_in_place(scratch: Path, target: Path, is_private: bool) -> None:
    """Rename a finished file. If a program has opened the target since, keep the work beside it."""
    for wait in (0, *_WAITS):
        time.sleep(wait)
        with contextlib.suppress(PermissionError), _lock:
            return os.replace(scratch, target)
    problem = f"cannot write {target}: it is open in another program, or not yours"
    if not is_private:
        with _lock:
            os.replace(scratch, kept := scratch.with_name(scratch.stem.removeprefix(".")))
        problem += f". The result is kept as {kept.name}: close that program, and rename this"
    raise _Unwritten(errno.EACCES, problem)


@contextlib.contextmanager
def replacing(path: PathLike, is_private: bool = False) -> Iterator[BinaryIO]:
    """A scratch file that becomes `path` if the block succeeds, and is removed if it does not."""
    target = writable_target(path)
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        with room_for(path):
            with _lock:
                file = _created_private(scratch) if is_private else _created_like(target, scratch)
                _unfinished[scratch] = file
            with file:
                yield file
            _put_in_place(scratch, target, is_private)
    finally:
        scratch.unlink(missing_ok=True)
        _unfinished.pop(scratch, None)


def abandon_outputs() -> None:
    """Remove every scratch file, and hold up any other. The process must then end."""
    _lock.acquire()
    for scratch, file in list(_unfinished.items()):
        # Windows deletes no open file. If it were only closed, its writer would report an error.
        with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), file.fileno())
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))
