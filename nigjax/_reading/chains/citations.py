"""A ledger that can cite the cell behind a dropped quote, with the remedy."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._core import notices
from nigjax._quotes.ledger import Ledger
from nigjax._reading.meanings import QUOTED
from nigjax._tables.base import Source, cell_text, read_each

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
_SUSPICIOUS = ("unreadable number", "no expiry", "neither call nor put", "crossed")
_MANY = 0.2


class _Cited(NamedTuple):
    source: Source
    cells: pd.DataFrame  # by record and meaning
    titles: dict[str, str]
    lines: pd.Series


class CitingLedger(Ledger):
    """Its warnings wait for `announce`, since a reading may yet give way to another."""

    def __init__(self) -> None:
        super().__init__()
        self.record_count = self.row_count = 0
        self._tables: list[_Cited] = []
        self._waiting: list[str] = []

    def _warn(self, message: str) -> None:
        self._waiting.append(message)

    def announce(self) -> None:
        waiting, self._waiting = self._waiting, []
        for message in waiting:
            notices.warn(message)

    def note_first(self, message: str) -> None:
        self.notes.insert(0, message)
        self._waiting.insert(0, message)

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

    def cells(self, records: np.ndarray, meaning: str) -> np.ndarray:
        """Return these records' cells as text, which is empty where there is no such column."""
        found = [table.cells[meaning] for table in self._tables if meaning in table.cells]
        whole = pd.concat(found or [pd.Series(dtype=object)]).reindex(records)
        return read_each(whole, cell_text, "").to_numpy()

    def cite(self, record: int, *meanings: str) -> str:
        """Like: line 2 of quotes.csv has 'August' under 'Expiry'."""
        titles = self._table_of(record).titles
        cells = {titles[m]: self.cell(record, m) for m in meanings if m in titles}
        shown = [f"{cell!r} under {title!r}" for title, cell in cells.items() if cell is not None]
        return f"{self.place(record)} has {', '.join(shown[:4]) or 'such a row'}"

    def explain(self, reason: str, record: int | None = None) -> str:
        meanings, remedy = _FAULTS[reason]
        record = self._first_dropped[reason] if record is None else record
        return f"{self.cite(record, *meanings)}. {remedy}"

    def _advice(self) -> str:
        if known := [reason for reason in self._first_dropped if reason in _FAULTS]:
            return f": {self.explain(max(known, key=self.dropped.__getitem__))}"
        return super()._advice()

    def warn_of_losses(self, kept: int) -> None:
        for reason in _SUSPICIOUS:
            count = self.dropped[reason]
            if reason in self._first_dropped and count > max(2, _MANY * (count + kept)):
                self.weigh(
                    reason, 1, f"{count:,} quotes are dropped ({reason}): {self.explain(reason)}"
                )
