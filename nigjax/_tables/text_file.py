"""Delimited text in any common encoding, with its header found and its rows streamed."""

import contextlib
import csv
import dataclasses
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from nigjax._tables.base import Block, Headings, Lines, Page, Source, find_header
from nigjax._tables.encodings import HEAD_BYTES, encoding_of
from nigjax._tables.streams import Stream

_DELIMITERS = (",", ";", "\t", "|", " ")
_CELL_LINES = 60  # the most that a quoted cell may span
_HEAD_CHARACTERS = 1 << 18
_BLOCK_CHARACTERS = 1 << 23
_PAGE_CHARACTERS, _MOST_WORDY = 1 << 24, 20_000  # a larger file is taken to be one table
_LONGEST_LINE = 20_000


@contextlib.contextmanager
def _opened(stream: Stream) -> Iterator[tuple[IO[str], Callable[[], float]]]:
    """The bytes as text with uniform line ends, and the share read so far."""
    encoding, errors = encoding_of(stream.head(HEAD_BYTES))
    with (
        stream.opened() as (binary, progress),
        io.TextIOWrapper(binary, encoding, errors) as text,
    ):
        try:
            yield text, progress
        except csv.Error as error:
            raise ValueError(f"{stream.name} cannot be read ({error}): save it again") from error


def read_text(stream: Stream, count: int = -1) -> str:
    with _opened(stream) as (text, _):
        return text.read(count)


def _count(text: bytes, character: bytes) -> int:
    """Several times as fast as `text.count`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip()
    return next(
        csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True), []
    )


def _record_at(lines: list[str], index: int, delimiter: str) -> tuple[list[str], int]:
    """A row's cells and its count of lines. A quote that never closes spoils only its own line."""
    if lines[index].count('"') % 2:
        for end in range(index + 1, min(index + 1 + _CELL_LINES, len(lines))):
            if lines[end].count('"') % 2:
                joined = "\n".join(lines[index : end + 1])
                with contextlib.suppress(csv.Error):
                    next(csv.reader([joined], delimiter=delimiter, strict=True))
                    return _split_line(joined, delimiter), end + 1 - index
                break
    return _split_line(lines[index], delimiter), 1


def _records(text: str, delimiter: str) -> dict[int, list[str]]:
    """The rows that have cells, by their first line."""
    lines, index, rows = text.split("\n"), 0, {}
    while index < len(lines):
        cells, count = _record_at(lines, index, delimiter)
        if cells:
            rows[index] = cells
        index += count
    return rows


def _squared(delimiter: str, header: list[str], by_line: Lines) -> Block:
    """Rows of any length, under a header."""
    width = len(header)
    named = max(i for i, name in enumerate(header) if name) + 1
    rows = list(by_line.values())
    is_short = np.array([len(row) < named for row in rows], bool)
    is_long = np.array([any(cell.strip() for cell in row[width:]) for row in rows], bool)
    # Some programs leave out the empty cells that end a row; a rare short row is damaged.
    is_ragged = is_long | (is_short & (is_short.sum() <= max(1, len(rows) // 10)))
    for row in rows:
        # Surplus cells stay in the last column, so that no text is lost.
        surplus = delimiter.join(row[width - 1 :]).rstrip(delimiter + " ")
        row[width - 1 :] = []
        row += [""] * (width - 1 - len(row)) + [surplus]
    cells = pd.DataFrame(rows, columns=range(width), dtype=pd.StringDtype("pyarrow"))
    return Block(cells, is_ragged, 1.0, np.array(list(by_line), int))


def _page(stream: Stream, delimiter: str, header_line: int) -> Page:
    def wordy() -> Lines:
        text = read_text(stream, _PAGE_CHARACTERS)
        if len(text) == _PAGE_CHARACTERS:
            return {}
        lines, mark = (
            pc.split_pattern(pa.array([text + "\n"]), "\n").flatten(),
            re.escape(delimiter),
        )
        number = r'[ "$(+-]*\d[\d.]*(,\d+)?[ ")%]*'
        two_numbers = f"(^|{mark}){number}{mark}(.*{mark})?{number}({mark}|$)"
        rows = np.flatnonzero(pc.invert(pc.match_substring_regex(lines, two_numbers)))
        if rows.size > _MOST_WORDY:
            return {}
        texts = zip(rows.tolist(), lines.take(rows).to_pylist(), strict=True)
        return {index + 1: _split_line(line[:_LONGEST_LINE], delimiter) for index, line in texts}

    def lines() -> Lines:
        with _opened(stream) as (text, _):
            return {index + 1: row for index, row in _records(text.read(), delimiter).items()}

    return Page(header_line, wordy, lines, functools.partial(_squared, delimiter))


@dataclasses.dataclass(frozen=True)
class _TextFile:
    stream: Stream
    delimiter: str
    header: list[str]
    header_end: int  # the count of lines before the rows

    def blocks(self) -> Iterator[Block]:
        """The rows under the header, less blank ones."""
        with _opened(self.stream) as (text, progress):
            for _ in range(done := self.header_end):
                text.readline()
            while chunk := text.read(_BLOCK_CHARACTERS):
                chunk += text.readline(_BLOCK_CHARACTERS)
                if _count(encoded := chunk.encode(), b'"') % 2:
                    encoded += self._rest_of_quoted_cell(text).encode()
                count = _count(encoded, b"\n")
                if b"\0" in encoded:
                    encoded = encoded.replace(b"\0", b"")
                cells, is_ragged, lines = self._parse(encoded, count + (encoded[-1:] != b"\n"))
                yield Block(cells, is_ragged, progress(), done + 1 + lines)
                done += count

    def _rest_of_quoted_cell(self, text: IO[str]) -> str:
        rest = ""
        for _ in range(_CELL_LINES):
            rest += text.readline(_BLOCK_CHARACTERS)
            if rest.count('"') % 2:
                break
        return rest

    def _parse(self, chunk: bytes, line_count: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        cells = self._parse_regular(chunk, line_count)
        if cells is None:
            by_line = _records(chunk.decode(), self.delimiter)
            cells, is_ragged, _, lines = _squared(self.delimiter, self.header, by_line)
        else:
            is_ragged, lines = np.zeros(len(cells), bool), np.arange(len(cells))
            if len(cells) != line_count:
                lines = np.flatnonzero([bool(line) for line in chunk.split(b"\n")])[: len(cells)]
        # A Markdown fence or a DOS end-of-file mark is no row either.
        is_blank = np.ones(len(cells), bool)
        for column in cells:
            if not is_blank.any():
                break
            is_blank &= (cells[column].str.strip(" \t\xa0`\x1a") == "").to_numpy(bool)
        return cells[~is_blank].reset_index(drop=True), is_ragged[~is_blank], lines[~is_blank]

    def _parse_regular(self, chunk: bytes, line_count: int) -> pd.DataFrame | None:
        """The fast way, for rows that each fill one line and match the header."""
        if self.delimiter == " " or (b" " in chunk and f'{self.delimiter} "'.encode() in chunk):
            return None
        names = [str(i) for i in range(len(self.header))]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(chunk),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(chunk) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
            )
        except pa.ArrowInvalid:
            return None
        may_span_lines = table.num_rows != line_count and b'"' in chunk
        if may_span_lines and table.num_rows != len(re.findall(rb"[^\n]+", chunk)):
            return None
        cells = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
        return cells.set_axis(range(len(names)), axis=1)


def text_source(stream: Stream, headings: Headings) -> Source:
    """Take as the header the row, and the delimiter, whose cells score highest."""
    head = read_text(stream, _HEAD_CHARACTERS)
    if not head.strip():
        raise ValueError(f"{stream.name} is empty: save or download it again")
    if len(re.findall(r"[\x00-\x08\x0e-\x19\ufffd]", head)) > len(head) / 20:
        raise ValueError(f"{stream.name} is not a text table: save it as CSV")
    lines = [line[:_LONGEST_LINE] for line in head.split("\n")]

    def merit(index: int, delimiter: str) -> tuple:
        # Spaces separate columns only in a line that nothing else separates.
        is_spaced = delimiter == " " and any(mark in lines[index] for mark in _DELIMITERS[:-1])
        is_absent = delimiter not in lines[index] and '"' not in lines[index]
        if is_spaced or (is_absent and delimiter != ","):
            return (-1,)
        cells, _ = _record_at(lines, index, delimiter)
        order = -_DELIMITERS.index(delimiter)
        return headings.score(cells), any(map(str.strip, cells)), -index, len(cells), order

    def best_of(indices: range) -> tuple:
        return max(itertools.starmap(merit, itertools.product(indices, _DELIMITERS)))

    _, _, earliness, _, order = find_header(best_of, len(lines))
    index, delimiter = -earliness, _DELIMITERS[-order]
    header, count = _record_at(lines, index, delimiter)
    header = [re.sub(r"\s*\n\s*", " ", name).strip().strip("\ufeff") for name in header]
    if not any(header):
        raise ValueError(f"{stream.name} has no header row: name its columns in the first line")
    preamble = [_split_line(line, delimiter) for line in lines[:index]]
    blocks = _TextFile(stream, delimiter, header, index + count).blocks
    page = None if delimiter == " " else _page(stream, delimiter, index + 1)
    return Source(stream.name, header, blocks, preamble, delimiter, "line", page=page)
