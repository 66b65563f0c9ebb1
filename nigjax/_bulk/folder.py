"""The folder of fits: its safe names, and the files in it that are ours.

Each file's first line is a record of the chain, of what it was made from, and of its row in the
summary. So a file that is in place is the whole account of its chain, and no index can fall behind.
"""

import contextlib
import hashlib
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from nigjax._bulk import summary
from nigjax._bulk.work import ChainOutcome
from nigjax._calibration import storage
from nigjax._core import files, notices, store
from nigjax._core.version import __version__
from nigjax._reading.splitting.spool import Spooled

SUMMARY = "summary.parquet"
_FIT, _FAILED, _OUTDATED = ".json", ".failed", ".outdated"
_HEAD, _MARK = storage.RECORD, b"nigjax"
_SCRATCH = re.compile(rf"\.(.+(\{_FIT}|\{_FAILED})|{SUMMARY})\.[0-9a-f]{{8}}\.part")
_SAFE = re.compile(r"[A-Z0-9][A-Z0-9&_-]{0,40}(\.[A-Z0-9]{1,4})?")
_RESERVED = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?")  # on Windows


def folder_name(name: str) -> str:
    """No two names share one, even where a file system ignores case."""
    if _SAFE.fullmatch(name) and not _RESERVED.fullmatch(name):
        return name
    plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40] or "unnamed"
    return f"{plain}~{hashlib.sha256(ascii(name).encode()).hexdigest()[:8]}" if name else "_unnamed"


def _digest(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()[:16]


class Record(NamedTuple):
    stem: str  # the file's path in the folder, less its suffix
    underlying: str
    quote_date: str
    quote_time: str
    key: str  # of the quotes and options; empty if the chain should be tried again
    digest: str  # of the rest of the file
    row: dict[str, Any]

    @property
    def summary_row(self) -> dict[str, Any]:
        labels = {name: getattr(self, name) or None for name in self._fields[1:4]}
        return self.row | labels | {"file": None if "error" in self.row else self.stem + _FIT}


def _is_blank(path: Path) -> bool:
    """Whether a file has nothing to lose, as one may that was written just before a power cut."""
    try:
        return not path.is_symlink() and not path.read_bytes().strip(b"\0 \r\n")
    except OSError:
        return False


class Stored(NamedTuple):
    record: Record
    is_edited: bool


def _stored(path: Path, stem: str) -> Stored | None:
    """None for a file that is not ours, like a copy of ours under another name."""
    try:
        if path.is_symlink() or not path.is_file():
            return None
        with path.open("rb") as file:
            if (fields := storage.record_in(file)) is None:
                return None
            record, body = Record(*(fields[name] for name in Record._fields)), file.read()
        pa.Table.from_pylist([record.summary_row], summary.SCHEMA)  # which checks it
    except (OSError, ValueError, TypeError, KeyError):
        return None
    if record.stem != stem:
        return None
    if _digest(body) == record.digest:
        return Stored(record, False)
    if body.rstrip().endswith(b"\n}") or body.strip() == b"}":
        return Stored(record, True)
    cut = {"error": f"{stem}{path.suffix} is cut short: run the command on its quotes again"}
    return Stored(record._replace(key="", row=cut), False)


def _as_edited(path: Path, record: Record) -> Record:
    heard: list[str] = []
    try:
        with notices.collected(heard):
            return record._replace(row=summary.row_of(storage.load(path), heard))
    except ValueError as error:
        return record._replace(row={"error": notices.printable(error)})


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Where the system can lock a folder. The lock ends with its process."""
    with contextlib.ExitStack() as stack:
        try:
            import fcntl

            stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a fork would keep it
        except BlockingIOError:
            raise ValueError(
                f"another run is writing to {path}: wait, or choose another folder"
            ) from None
        except (ImportError, OSError):
            pass
        yield


@contextlib.contextmanager
def opened(given: files.PathLike) -> Iterator["Folder"]:
    path = Path(given).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(
            f"cannot make the folder {path} ({error.strerror}): name another"
        ) from error
    with _locked(path):
        yield Folder(path)


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.records: dict[str, Record] = {}
        self._stems: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        self._check_summary()
        for file in [*path.glob(".*.part"), *path.glob("*/.*.part")]:
            if _SCRATCH.fullmatch(file.name):  # its writer was killed
                store.remove(file)
        for suffix in (_FAILED, _FIT):  # a fit is set aside before a failure is written
            for file in sorted(path.glob(f"*/*{suffix}")):
                if stored := _stored(file, f"{file.parent.name}/{file.stem}"):
                    is_edited = stored.is_edited and suffix == _FIT
                    self._enter(_as_edited(file, stored.record) if is_edited else stored.record)

    def _check_summary(self) -> None:
        path = files.writable_target(self.path / SUMMARY)
        if not os.path.lexists(self.path / SUMMARY):
            return
        with contextlib.suppress(pa.ArrowException, OSError):
            if _MARK in (pq.read_schema(path).metadata or {}):
                return
        raise ValueError(self._in_the_way(SUMMARY))

    def _in_the_way(self, name: str) -> str:
        return (
            f"{name} is in the folder, and is not as calibrate-all wrote it, so it is kept. "
            "Move it away, or choose another folder"
        )

    def _enter(self, record: Record) -> None:
        self.records[record.stem] = record
        self._stems[record.underlying, record.quote_date][record.quote_time] = record.stem

    def stem_for(self, chain: Spooled) -> str:
        """A chain keeps the file that it has. A day's only snapshot is named by its date."""
        day = f"{folder_name(chain.name)}/{chain.date or 'undated'}"
        stems = self._stems[chain.name, chain.date]
        timed = f"{day}T{chain.time.replace(':', '') or 'close'}"
        return stems.get(chain.time, day if chain.is_alone and day not in stems.values() else timed)

    def is_done(self, stem: str, key: str) -> bool:
        """A later release may mend a failure."""
        if (record := self.records.get(stem)) is None:
            return False
        return record.key == (_with_version(key) if "error" in record.row else key)

    def _is_free(self, stem: str, suffix: str) -> bool:
        """Whether it is absent, blank, or ours and unchanged."""
        path = self.path / (stem + suffix)
        stored = _stored(path, stem)
        return not stored.is_edited if stored else not os.path.lexists(path) or _is_blank(path)

    def obstacle(self, stem: str) -> str | None:
        """Why a chain's fit could not be written."""
        own = (self.path / stem).parent
        if os.path.lexists(own) and not own.is_dir():
            return self._in_the_way(own.name)
        return None if self._is_free(stem, _FIT) else self._in_the_way(stem + _FIT)

    def write(self, stem: str, chain: Spooled, key: str, outcome: ChainOutcome) -> None:
        """An earlier fit of a chain that now fails is kept under another suffix."""
        if obstacle := self.obstacle(stem):
            outcome = ChainOutcome.failure(obstacle, False)
        is_fit = outcome.text is not None
        body = (outcome.text or '{\n "format": null\n}\n').encode().removeprefix(b"{\n")
        key = key if is_fit else _with_version(key) * outcome.is_final
        record = Record(stem, chain.name, chain.date, chain.time, key, _digest(body), outcome.row)
        self._enter(record)
        # Without a date, the remedy would give the chain another name, and leave this one behind.
        if obstacle or not (is_fit or chain.date):
            return
        fit, failed, outdated = (self.path / (stem + x) for x in (_FIT, _FAILED, _OUTDATED))
        if not is_fit and fit.exists() and self._is_free(stem, _OUTDATED):
            fit.replace(outdated)
        if is_fit or self._is_free(stem, _FAILED):
            with files.room_for(fit.parent):
                fit.parent.mkdir(exist_ok=True)
            with files.replacing(fit if is_fit else failed) as file:
                file.write(_HEAD + json.dumps(record._asdict()).encode() + b",\n" + body)
        for suffix in (_FAILED, _OUTDATED) if is_fit else ():
            if self._is_free(stem, suffix):
                (self.path / (stem + suffix)).unlink(missing_ok=True)

    def write_summary(self, table: pa.Table) -> None:
        self._check_summary()
        with files.replacing(self.path / SUMMARY) as file:
            pq.write_table(table.replace_schema_metadata({_MARK: __version__}), file)


def _with_version(key: str) -> str:
    return f"{key} {__version__}"
