"""Bytes from a file, a pipe or an archive, and the limit on how many there may be."""

import contextlib
import dataclasses
import gzip
import io
import os
import re
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from nigjax._core import files
from nigjax._core.notices import printable

MOST_BYTES = 200_000_000
_CHUNK = 1 << 22
_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DEEPEST, _MOST_MEMBERS = 3, 1000
# zipfile raises RuntimeError for a password, and its subclass for an unknown compression.
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError)
_DAMAGE_TO_NAMES = (ValueError, OverflowError)

Opened = tuple[IO[bytes], Callable[[], float]]  # the bytes, and the share read so far


class Allowance:
    """The bytes that may still be read, counted after inflation."""

    def __init__(self) -> None:
        self.left = MOST_BYTES

    def spend(self, name: str, count: float) -> None:
        self.left -= int(count)
        if self.left < 0:
            raise ValueError(
                f"{name} is over the limit of {MOST_BYTES // 10**6} MB, once unpacked. As CSV "
                "or Parquet, a book has no limit, nor have many chains for calibrate-all"
            )


@dataclasses.dataclass(frozen=True)
class Stream:
    """Bytes that can be read again and again."""

    name: str
    opener: Callable[[], contextlib.AbstractContextManager[Opened]]
    is_packed: bool = False

    @contextlib.contextmanager
    def opened(self) -> Iterator[Opened]:
        try:
            with self.opener() as opened:
                yield opened
        except _DAMAGE as error:
            raise _damaged(self.name, error) from error

    def head(self, count: int = 4096) -> bytes:
        with self.opened() as (binary, _):
            return binary.read(count)

    def chunks(self, allowance: Allowance | None) -> Iterator[bytes]:
        with self.opened() as (binary, _):
            yield from _counted(self.name, binary, allowance)

    def measure(self, allowance: Allowance) -> None:
        """Refuses too many bytes while it holds only a few, whatever an archive claims."""
        for _ in self.chunks(allowance):
            pass

    def seekable(self, allowance: Allowance) -> "Stream":
        """For formats that are not read from start to end."""
        return _spooled(self.name, self.chunks(allowance)) if self.is_packed else self


def _damaged(name: str, error: Exception) -> ValueError:
    return ValueError(
        f"{name} cannot be read ({error}): download it again, or save the table as CSV"
    )


def _counted(name: str, file: Any, allowance: Allowance | None) -> Iterator[bytes]:
    while chunk := file.read(_CHUNK):
        if allowance:
            allowance.spend(name, len(chunk))
        yield chunk.encode(errors="replace") if isinstance(chunk, str) else chunk


def _on_disk(name: str, target: Callable[[], Path | int]) -> Stream:
    @contextlib.contextmanager
    def opener() -> Iterator[Opened]:
        with open(target(), "rb") as file:
            size = max(file.seek(0, os.SEEK_END), 1)
            file.seek(0)
            yield file, lambda: file.tell() / size

    return Stream(name, opener)


def _spooled(name: str, chunks: Iterable[bytes]) -> Stream:
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(tempfile.TemporaryFile())
        file.writelines(chunks)
        file.flush()
        stream = _on_disk(name, lambda: os.dup(file.fileno()))
        weakref.finalize(stream.opener, stack.pop_all().close)
    return stream


def _readable(name: str) -> str:
    """The bytes of a file's name need not be UTF-8."""
    return printable(re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) & 0xFF), name))


def stream_of(source: Any, is_limited: bool) -> Stream:
    """A path, "-" for standard input, or an open file."""
    allowance = Allowance() if is_limited else None
    if hasattr(source, "read"):
        name = _readable(Path(str(getattr(source, "name", "the stream"))).name)
        return _spooled(name, _counted(name, source, allowance))
    if os.fspath(source) == "-":
        name = "standard input"
        return _spooled(name, _counted(name, getattr(sys.stdin, "buffer", sys.stdin), allowance))
    if Path(source).is_fifo():
        with open(source, "rb") as pipe:
            return stream_of(pipe, is_limited)
    path = files.existing_file(source)
    return _on_disk(_readable(path.name), lambda: path)


def _gunzipped(stream: Stream) -> Stream:
    @contextlib.contextmanager
    def opener() -> Iterator[Any]:
        with (
            stream.opener() as (binary, progress),
            gzip.GzipFile(None, "rb", 0, binary) as inflated,
        ):
            yield inflated, progress

    return Stream(stream.name, opener, is_packed=True)


def is_zip(stream: Stream) -> bool:
    return stream.head(4) in _ZIP


def members(stream: Stream) -> dict[str, Stream]:
    """The files of a zip archive, by their paths in it."""

    def member(info: zipfile.ZipInfo) -> Stream:
        @contextlib.contextmanager
        def opener() -> Iterator[Opened]:
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                # zipfile inflates the others a whole read at a time, to any size.
                raise OSError("it is not compressed by deflate, the usual method")
            with stream.opener() as (binary, _), contextlib.ExitStack() as stack:
                try:
                    file = stack.enter_context(zipfile.ZipFile(binary).open(info))
                except _DAMAGE_TO_NAMES as error:
                    raise OSError(error) from error
                yield io.BufferedReader(file), lambda: file.tell() / max(info.file_size, 1)  # type: ignore[type-var]

        return Stream(f"{_readable(info.filename)} in {stream.name}", opener, is_packed=True)

    with stream.opened() as (binary, _):
        try:
            listing = [i for i in zipfile.ZipFile(binary).infolist() if i.filename[-1:] != "/"]
        except _DAMAGE_TO_NAMES as error:
            raise _damaged(stream.name, error) from error
    if len({info.filename for info in listing}) < len(listing) or len(listing) > _MOST_MEMBERS:
        raise ValueError(
            f"{stream.name} holds two files of one name, or over {_MOST_MEMBERS:,} files: unpack "
            "it, and pass the files that you want"
        )
    return {info.filename: member(info) for info in listing}


def unpacked(stream: Stream, allowance: Allowance, depth: int = 0) -> list[Stream]:
    """The stream itself, or what it holds if it is gzipped, or a zip archive but no workbook."""
    if depth > _DEEPEST:
        raise ValueError(f"{stream.name} is packed in too many layers: unpack it first")
    if stream.head(2) == _GZIP:
        return unpacked(_gunzipped(stream), allowance, depth + 1)
    if not is_zip(stream):
        return [stream]
    stream = stream.seekable(allowance)
    inside = members(stream)
    if not _WORKBOOK_MEMBERS.isdisjoint(inside):
        return [stream]
    return [
        part
        for path, member in sorted(inside.items())
        if not any(step.startswith((".", "__MACOSX")) and step != "." for step in path.split("/"))
        for part in unpacked(member, allowance, depth + 1)
    ]
