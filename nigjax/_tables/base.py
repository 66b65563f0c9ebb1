"""A table as every format gives it: a header, the titles above it, and blocks of rows."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

COMPLETE = 100  # added to the score of a header that names all that a reader needs
USUAL_HEADER_ROWS, MOST_HEADER_ROWS = 60, 2000


class Headings(Protocol):
    """What the reader of chains, or of books, makes of column names."""

    def score(self, header: list[str]) -> int:
        """How much a row looks like the header."""

    def meaning(self, name: str) -> str | None: ...

    def merit(self, header: list[str], label: str) -> int:
        """How much one of several tables is wanted; 0 if it is not."""


class Block(NamedTuple):
    """Consecutive rows, with columns numbered from 0."""

    cells: pd.DataFrame
    is_ragged: np.ndarray  # the row has more or fewer cells than the header
    progress: float  # the share of the file read so far
    lines: np.ndarray  # where each row stands in its source, from 1


Lines = dict[int, list[Any]]  # rows of cells, by their places in a source, from 1


class Page(NamedTuple):
    """The whole of a file or a sheet, for a search for other tables than the first found."""

    header_line: int
    wordy: Callable[[], Lines]  # at least those that have no number, and a blank at the end
    lines: Callable[[], Lines]
    block: Callable[[list[str], Lines], Block]  # of some of the lines, under a header


@dataclasses.dataclass(frozen=True)
class Source:
    name: str
    header: list[str]
    blocks: Callable[[], Iterator[Block]]
    preamble: list[list[str]] = dataclasses.field(default_factory=list)
    delimiter: str = ""  # none where the cells have types of their own
    line_word: str = "row"
    label: str = ""  # of a sheet, or of one of several files; it may say what the rows do not
    page: Page | None = None
    remark: str = ""  # on how it was chosen
    day_first: bool | None = None  # as a larger table has shown, from which these rows are

    def place(self, line: int) -> str:
        return f"{self.line_word} {line} of {self.name}"


def typed_block(frame: pd.DataFrame, progress: float = 1.0, first_line: int = 1) -> Block:
    cells = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
    return Block(cells, np.zeros(len(cells), bool), progress, first_line + np.arange(len(cells)))


def frame_source(frame: pd.DataFrame, name: str = "the table", line_word: str = "row") -> Source:
    names = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    return Source(name, names, lambda: iter([typed_block(frame)]), line_word=line_word)


def cell_text(cell: Any) -> str:
    """A typed cell as a person reads it, on one line: 510050.0 is 510050, and no value is ""."""
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return " ".join(str(cell).split())


def sample(cells: pd.Series, count: int = 50) -> pd.Series:
    """At least `count` cells, evenly spaced, or all of them."""
    return cells.iloc[:: max(1, len(cells) // count)]


def read_each(cells: pd.Series, read: Callable[[Any], Any], missing: Any = None) -> pd.Series:
    """`read` of each cell, called once for each distinct one."""
    codes, distinct = pd.factorize(cells)
    values = np.fromiter([*map(read, distinct.tolist()), missing], object)
    return pd.Series(values[codes], cells.index, dtype=object, copy=False)


def find_header(best_of: Callable[[range], tuple], count: int) -> tuple:
    """`best_of` rates some rows, its score first. Later rows are tried only if need be."""
    best = best_of(range(min(count, USUAL_HEADER_ROWS)))
    if best[0] < COMPLETE and count > USUAL_HEADER_ROWS:
        late = best_of(range(USUAL_HEADER_ROWS, min(count, MOST_HEADER_ROWS)))
        return late if late[0] >= COMPLETE else best
    return best


def rows_source(name: str, rows: Sequence[list[Any]], headings: Headings) -> Source:
    """Typed rows of one length, among which is the header."""

    def texts(row: Sequence[Any]) -> list[str]:
        return list(map(cell_text, row))

    def best_of(indices: range) -> tuple:
        return max((headings.score(row := texts(rows[i])), any(row), -i) for i in indices)

    index = -find_header(best_of, len(rows))[-1]

    def block(header: list[str], lines: Lines) -> Block:
        cells = pd.DataFrame(list(lines.values()), list(lines), range(len(rows[0])), object)
        cells = cells.where(cells != "", None).dropna(how="all").iloc[:, : len(header)]
        return typed_block(cells.infer_objects())._replace(lines=cells.index.to_numpy(int))

    def wordy() -> Lines:
        found = {i: row for i, row in lines.items() if {int, float}.isdisjoint(map(type, row))}
        return found | {len(rows) + 1: []}

    header, lines = texts(rows[index]), dict(enumerate(rows, 1))
    body = functools.cache(lambda: block(header, {i: x for i, x in lines.items() if i > index + 1}))
    page = Page(index + 1, wordy, lambda: lines, block)
    return Source(name, header, lambda: iter([body()]), list(map(texts, rows[:index])), page=page)


def distinct_rows(columns: list, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct combination of cells, and each row's combination."""
    index = np.zeros(count, np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column)
        index = pd.factorize(index * (len(distinct) + 1) + codes + 1)[0]
    return np.unique(index, return_index=True)[1], index
