"""A block of a book by the meanings of its columns, and the first fault of each row."""

import copy
import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from nigjax._core import notices
from nigjax._reading.books.columns import Heading
from nigjax._tables.base import Block, Source, cell_text
from nigjax._tables.names import normalise

NOTHING = re.compile("0*|na|nan|none|no|false|inf")  # normalised
_MONEY = re.compile("price|val|mark|cost|kurs|wert|prix|cours")


class Notes(dict[str, str]):
    """The warnings about one book, each of its kind given once."""

    def warn(self, kind: str, message: str) -> None:
        if kind not in self:
            self[kind] = message
            notices.warn(message)


class Cells:
    _may_fail: np.ndarray | bool = True

    def __init__(
        self, block: Block, source: Source, columns: Mapping[str, Heading], notes: Notes
    ) -> None:
        self._block, self._source, self.columns, self.warn = block, source, columns, notes.warn
        self.errors = np.full(len(self), "", object)
        self.is_good, self.is_aside = np.ones(len(self), bool), np.zeros(len(self), bool)
        self.fail(block.is_ragged, f"the row does not have the header's {len(source.header)} cells")

    def __len__(self) -> int:
        return len(self._block.cells)

    def __contains__(self, meaning: str) -> bool:
        return meaning in self.columns

    def __getitem__(self, meaning: str) -> pd.Series:
        return self._block.cells[self.columns[meaning].position]

    def title(self, meaning: str) -> str:
        return self._source.header[self.columns[meaning].position]

    def stands_twice(self, meaning: str) -> bool:
        return [*map(normalise, self._source.header)].count(normalise(self.title(meaning))) > 1

    @property
    def width(self) -> int:
        return len(self._source.header)

    @property
    def has_failed(self) -> np.ndarray:
        return ~(self.is_good | self.is_aside)

    def only(self, rows: np.ndarray) -> "Cells":
        """The same cells, of which only these rows can fail. They are numbers or a mask."""
        view = copy.copy(self)
        view._may_fail = np.zeros(len(self), bool)
        view._may_fail[rows] = True
        return view

    def rows(self, rows: np.ndarray) -> "Cells":
        """A copy of these rows, to be read only."""
        cells, is_ragged, progress, lines = self._block
        block = Block(cells.iloc[rows], is_ragged[rows], progress, lines[rows])
        return Cells(block, self._source, self.columns, Notes())

    def set_aside(self, is_no_position: np.ndarray) -> None:
        """Such a row has no result, and no fault either."""
        self.is_aside |= is_no_position
        self.is_good[is_no_position], self.errors[is_no_position] = False, ""

    def are_filled(self, *meanings: str) -> np.ndarray:
        """Where any of these columns has more than a blank, a zero or a dash."""
        found = np.zeros(len(self), bool)
        for cells in (self[name] for name in meanings if name in self):
            try:
                codes, texts = pd.factorize(cells)
            except TypeError:  # a list has no hash
                codes, texts = pd.factorize(cells.map(str))
            found |= np.array([*(not NOTHING.fullmatch(normalise(x)) for x in texts), False])[codes]
        return found

    def money_columns(self) -> dict[str, pd.Series]:
        """By title. A book's own prices and values are not read, but they show its decimal mark."""
        pairs = zip(self._source.header, self._block.cells.items(), strict=False)
        return {title: cells for title, (_, cells) in pairs if _MONEY.search(normalise(title))}

    def texts_of(self, row: int) -> list[str]:
        """All its cells that are not blank, whatever their columns."""
        return list(filter(None, map(cell_text, self._block.cells.iloc[row].tolist())))

    def is_named(self, meaning: str) -> bool:
        """Whether the user named this column."""
        return meaning in self and self.columns[meaning].rank < 0

    def text(self, meaning: str, row: int) -> str:
        return cell_text(self[meaning].iloc[row])[:40] if meaning in self else ""

    def quote(self, meaning: str, row: int) -> str:
        return f"{self.title(meaning)} = {self.text(meaning, row)!r}"

    def place(self, row: int) -> str:
        return f"{self._source.line_word} {self._block.lines[row]}"

    def cite(self, row: int, meaning: str) -> str:
        return f"{self.place(row)} has {self.quote(meaning, row)}"

    def fail(self, is_wrong: np.ndarray, reason: str | Callable[[int], str]) -> None:
        """Give a reason to each of these rows that has none yet."""
        if is_wrong.any():
            rows = np.flatnonzero(is_wrong & self.is_good & self._may_fail)
            self.errors[rows] = reason if isinstance(reason, str) else [*map(reason, rows.tolist())]
            self.is_good[rows] = False

    def first(self, is_true: np.ndarray) -> int | None:
        """The first of these rows that has no fault."""
        rows = np.flatnonzero(is_true & self.is_good & self._may_fail)
        return int(rows[0]) if rows.size else None
