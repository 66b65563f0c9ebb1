"""The reader's account: quotes dropped, warnings given, conventions taken, and cells to cite."""

import copy
from collections import Counter
from collections.abc import Mapping, Sized
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from nigjax._core import notices
from nigjax._io.quotes.table import Table
from nigjax._io.tables.base import Source, cell_text
from nigjax._io.tables.meanings import QUOTED

_Rows = TypeVar("_Rows", bound=Table | pd.DataFrame)
_TERM = ("expiry", "maturity", "days", "symbol")
_FIT_ANOTHER = "Download again in trading hours, or fit another column with --column price=NAME"
_IN_UNITS = "Give prices for one unit, in the strike's currency, and check --spot"
# For each reason to drop a quote: the cells that show it, and the remedy.
_FAULTS = {
    "wrong number of cells": (
        ("strike",),
        "Give the row as many cells as the header, and quote any cell that holds a delimiter",
    ),
    "unreadable number": (
        ("strike", *QUOTED),
        "Write plain numbers, or pass --decimal if the mark is misread",
    ),
    "no strike": (
        ("strike", "symbol"),
        "Write a positive strike, or name its column with --column strike=NAME",
    ),
    "no quote date": (("quote_date",), "Write it like 2024-06-13"),
    "no expiry": (
        _TERM,
        "Write a whole date, like 2024-08-16, or name another column with --column expiry=NAME",
    ),
    "expired": (
        ("quote_date", *_TERM),
        "Check the dates, and pass --quote-date with the time of day if options expire on it",
    ),
    "expiry over 100 years away": (
        _TERM,
        "Write dates like 2024-08-16, or name a column of days with --column days=NAME",
    ),
    "neither call nor put": (
        ("type", "is_call"),
        "Write call or put, and save as UTF-8, or name another column with --column type=NAME",
    ),
    "zero bid": (QUOTED, _FIT_ANOTHER),
    "zero ask": (QUOTED, _FIT_ANOTHER),
    "zero price": (QUOTED, _FIT_ANOTHER),
    "zero volatility": (QUOTED, _FIT_ANOTHER),
    "crossed": (QUOTED, "If bid and ask are swapped, pass --column bid=NAME --column ask=NAME"),
    "outside the no-arbitrage bounds": (("strike", *QUOTED), _IN_UNITS),
    "no time value": (("strike", *QUOTED), "Add options that are not deep in the money"),
}
# These are faults of the file or of its reading, where the others are the market's own.
_SUSPICIOUS = ("unreadable number", "no expiry", "neither call nor put")
_MANY = 0.2


class _Cited(NamedTuple):
    source: Source
    cells: pd.DataFrame  # by record and meaning
    titles: dict[str, str]
    lines: pd.Series


class Ledger:
    """`notes` are warnings. `conventions` are what was taken where nothing was wrong."""

    def __init__(self, dropped: Mapping[str, int] | None = None) -> None:
        self.dropped = Counter(dropped)
        self.notes: list[str] = []
        self.conventions: list[str] = []
        self.record_count = self.row_count = 0
        self._tables: list[_Cited] = []
        self._first_dropped: dict[str, int] = {}

    def fork(self) -> "Ledger":
        other = copy.copy(self)
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    def register(
        self, source: Source, cells: pd.DataFrame, titles: dict[str, str], lines: np.ndarray
    ) -> None:
        self._tables.append(_Cited(source, cells, titles, pd.Series(lines, cells.index)))
        self.record_count += len(cells)
        self.row_count = int(cells.row.max()) + 1

    def revise(self, cells: pd.DataFrame) -> None:
        """The last table's columns have been given other meanings."""
        last = self._tables[-1]
        added = cells[cells.columns.difference(last.cells.columns)]
        self._tables[-1] = last._replace(cells=last.cells.join(added))

    def _table_of(self, record: int) -> _Cited:
        return next(table for table in self._tables if record in table.lines.index)

    def place(self, record: int) -> str:
        table = self._table_of(record)
        return table.source.place(table.lines[record])

    def cell(self, record: int, meaning: str) -> str | None:
        cells = self._table_of(record).cells
        return cell_text(cells[meaning][record])[:60] if meaning in cells else None

    def cite(self, record: int, *meanings: str) -> str:
        """Like: line 2 of quotes.csv has 'August' under 'Expiry'."""
        titles = self._table_of(record).titles
        cells = {titles[m]: self.cell(record, m) for m in meanings if m in titles}
        shown = [f"{cell!r} under {title!r}" for title, cell in cells.items() if cell is not None]
        return f"{self.place(record)} has {', '.join(shown[:4]) or 'such a row'}"

    def drop(self, quotes: _Rows, condition: Any, reason: str) -> _Rows:
        condition = np.asarray(condition, bool)
        if not condition.any():
            return quotes
        self.dropped[reason] += int(condition.sum())
        if "record" in quotes:
            self._first_dropped.setdefault(reason, np.asarray(quotes.record)[condition.argmax()])
        kept: Any = quotes[~condition]
        return kept

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            notices.warn(message)

    def state(self, convention: str) -> None:
        if convention not in self.conventions:
            self.conventions.append(convention)

    def summary(self) -> str:
        counts = ", ".join(f"{count} {reason}" for reason, count in self.dropped.items())
        return f" (dropped: {counts})" if counts else ""

    def explain(self, reason: str, record: int | None = None) -> str:
        meanings, remedy = _FAULTS[reason]
        record = self._first_dropped[reason] if record is None else record
        return f"{self.cite(record, *meanings)}. {remedy}"

    def require(self, quotes: Sized) -> None:
        if len(quotes):
            return
        known = [reason for reason in self._first_dropped if reason in _FAULTS]
        advice = ". Check the quotes and their dates"
        if known:
            advice = f": {self.explain(max(known, key=self.dropped.__getitem__))}"
        raise ValueError(f"too few quotes: none is usable{self.summary()}{advice}")

    def warn_of_losses(self, kept: int) -> None:
        for reason in _SUSPICIOUS:
            count = self.dropped[reason]
            if reason in self._first_dropped and count > max(2, _MANY * (count + kept)):
                self.note(f"{count:,} quotes are dropped ({reason}): {self.explain(reason)}")
