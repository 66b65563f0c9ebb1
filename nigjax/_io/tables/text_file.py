"""Delimited text in any common encoding, with its header found and its rows streamed."""

import codecs
import collections
import contextlib
import csv
import dataclasses
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEAD_LINES = 60
_HEAD_CHARACTERS = 1 << 18
_BLOCK_CHARACTERS = 1 << 23
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("nigjax-windows-1252", _as_windows_1252)


class Block(NamedTuple):
    """Consecutive rows, with columns numbered from 0."""

    cells: pd.DataFrame
    is_ragged: np.ndarray  # the row has more or fewer cells than the header
    progress: float  # the share of the file read so far


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[IO[str], IO[bytes]]]:
    """The file as text with uniform line ends, and the raw bytes under it."""
    try:
        with path.open("rb") as raw:
            binary: gzip.GzipFile | io.BufferedReader = raw
            if raw.peek(2).startswith(b"\x1f\x8b"):
                binary = gzip.GzipFile(fileobj=raw)
            head = binary.read(4096)
            binary.seek(0)
            if head.startswith(_WORKBOOK_MARKS):
                raise ValueError(f"{path} is a workbook or an archive: save the table as CSV")
            encoding = next(
                (name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None
            )
            if encoding is None and head.count(0) > len(head) / 4:
                encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
            errors = "replace" if encoding else "nigjax-windows-1252"
            yield io.TextIOWrapper(binary, encoding or "utf-8-sig", errors), raw
    except (OSError, EOFError, zlib.error, csv.Error) as error:
        raise ValueError(f"{path} cannot be read ({error}): save it again as CSV") from error


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip()
    return next(
        csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True), []
    )


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    """Rows of cells. A quote that never closes properly spoils its own line and no other."""
    lines = collections.deque(text.split("\n"))
    while lines:
        line = lines.popleft()
        if line.count('"') % 2:
            for count, following in enumerate(itertools.islice(lines, _HEAD_LINES), 1):
                if following.count('"') % 2:
                    joined = "\n".join([line, *itertools.islice(lines, count)])
                    with contextlib.suppress(csv.Error):
                        next(csv.reader([joined], delimiter=delimiter, strict=True))
                        line = joined
                        for _ in range(count):
                            lines.popleft()
                    break
        yield _split_line(line, delimiter)


@dataclasses.dataclass(frozen=True)
class TextFile:
    path: Path
    delimiter: str
    preamble: list[list[str]]  # the rows above the header
    header: list[str]

    def blocks(self) -> Iterator[Block]:
        """The rows under the header, less blank ones."""
        size = self.path.stat().st_size
        with _opened(self.path) as (text, raw):
            for _ in range(len(self.preamble) + 1):
                text.readline()
            while chunk := text.read(_BLOCK_CHARACTERS):
                chunk += text.readline(_BLOCK_CHARACTERS)
                if chunk.count('"') % 2:
                    chunk += self._rest_of_quoted_cell(text)
                yield Block(*self._parse(chunk.replace("\0", "")), raw.tell() / size)

    def _rest_of_quoted_cell(self, text: IO[str]) -> str:
        rest = ""
        for _ in range(_HEAD_LINES):
            rest += text.readline(_BLOCK_CHARACTERS)
            if rest.count('"') % 2:
                break
        return rest

    def _parse(self, chunk: str) -> tuple[pd.DataFrame, np.ndarray]:
        cells = self._parse_regular(chunk)
        if cells is None:
            cells, is_ragged = self._parse_any(chunk)
        else:
            is_ragged = np.zeros(len(cells), bool)
        # A Markdown fence or a DOS end-of-file mark is no row either.
        is_blank = np.ones(len(cells), bool)
        for column in cells:
            if not is_blank.any():
                break
            is_blank &= (cells[column].str.strip(" \t\xa0`\x1a") == "").to_numpy(bool)
        return cells[~is_blank].reset_index(drop=True), is_ragged[~is_blank]

    def _parse_regular(self, chunk: str) -> pd.DataFrame | None:
        """The fast way, for rows that each fill one line and match the header."""
        if self.delimiter == " " or f'{self.delimiter} "' in chunk:
            return None
        names = [str(i) for i in range(len(self.header))]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(chunk.encode()),
                pyarrow.csv.ReadOptions(column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if '"' in chunk and table.num_rows != len(re.findall(r"[^\n]+", chunk)):
            return None
        cells = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
        return cells.set_axis(range(len(names)), axis=1)

    def _parse_any(self, chunk: str) -> tuple[pd.DataFrame, np.ndarray]:
        width = len(self.header)
        named = max(i for i, name in enumerate(self.header) if name) + 1
        rows = [row for row in _records(chunk, self.delimiter) if row]
        is_short = np.array([len(row) < named for row in rows], bool)
        is_long = np.array([any(cell.strip() for cell in row[width:]) for row in rows], bool)
        # Some programs leave out the empty cells that end a row; a rare short row is damaged.
        is_ragged = is_long | (is_short & (is_short.sum() <= max(1, len(rows) // 10)))
        for row in rows:
            # Surplus cells stay in the last column, so that no text is lost.
            surplus = self.delimiter.join(row[width - 1 :]).rstrip(self.delimiter + " ")
            row[width - 1 :] = []
            row += [""] * (width - 1 - len(row)) + [surplus]
        cells = pd.DataFrame(rows, columns=range(width), dtype=pd.StringDtype("pyarrow"))
        return cells, is_ragged


def open_text(path: Path, score: Callable[[list[str]], int]) -> TextFile:
    """Take as the header the line, and the delimiter, whose cells `score` highest."""
    with _opened(path) as (text, _):
        head = text.read(_HEAD_CHARACTERS)
    if not head.strip():
        raise ValueError(f"{path} is empty: save or download it again")
    if len(re.findall(r"[\x00-\x08\x0e-\x19\ufffd]", head)) > len(head) / 20:
        raise ValueError(f"{path} is not a text table: save it as CSV")
    lines = [line[:20_000] for line in head.split("\n")[:_HEAD_LINES]]

    def merit(candidate: tuple[int, str]) -> tuple:
        index, delimiter = candidate
        cells = _split_line(lines[index], delimiter)
        # Spaces separate columns only in a line that nothing else separates.
        if delimiter == " " and any(mark in lines[index] for mark in _DELIMITERS[:-1]):
            return (-1,)
        return score(cells), any(map(str.strip, cells)), -index, len(cells)

    index, delimiter = max(itertools.product(range(len(lines)), _DELIMITERS), key=merit)
    *preamble, header = (_split_line(line, delimiter) for line in lines[: index + 1])
    header = [name.strip().strip("\ufeff") for name in header]
    if not any(header):
        raise ValueError(f"{path} has no header row: name its columns in the first line")
    return TextFile(path, delimiter, preamble, header)
