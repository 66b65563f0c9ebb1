"""Each row's dates: a count, a frequency, or a list of years, tenors or calendar dates."""

import datetime as dt
import functools
import math
import re
from typing import Any, NamedTuple

import numpy as np

from nigjax._contracts import Asian, Autocallable, Bermudan
from nigjax._contracts import dates as schedules
from nigjax._contracts.structured import call_dates
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.layout import NEEDS_A_FIT
from nigjax._tables import spans
from nigjax._tables.base import cell_text, distinct_rows
from nigjax._tables.dates import parse_stamp, readings_of
from nigjax._tables.names import normalise

_A_YEAR = {
    "daily": schedules.DAYS_A_YEAR,
    "weekly": 52,
    "monthly": 12,
    "quarterly": 4,
    "annual": 1,
    "yearly": 1,
}
_FORMS = (
    "a count like 12, a word like daily or monthly, or years, tenors or dates with ; between them"
)
_COUNT, _YEARS = re.compile(r"(\d{1,7})(?:[.,]0*)?"), re.compile(r"\d{1,3}(?:[.,]\d*)?|[.,]\d+")
_EITHER = re.compile(r"[1-9][.,]\d{3}")  # a count in thousands, or years
_ROUNDED = 1e-6  # years by which a written time may miss the maturity that it stands for


class Dates(NamedTuple):
    coming: Any = None  # a count, a word or a tuple of years
    past: int = 0  # how many that were listed are over
    fault: str = ""
    lacks_today: bool = False  # whether they were listed, and none of them is today
    a_year: float = math.nan  # how many of those to come fall in a year


def _a_year(count: int, years: float) -> float:
    return count / years if count and years > 0 else schedules.DAYS_A_YEAR


class RowDates(NamedTuple):
    """Holds what the dates of some rows tell of their terms, with a value for each row."""

    past: np.ndarray
    lacks_today: np.ndarray
    a_year: np.ndarray
    is_listed: np.ndarray  # whether some are to come, and those are written out

    @classmethod
    def of(cls, distinct: list[Dates], index: np.ndarray) -> "RowDates":
        facts = [
            (float(x.past), x.lacks_today, x.a_year, isinstance(x.coming, tuple) and bool(x.coming))
            for x in distinct
        ]
        return cls(*(np.array(column)[index] for column in zip(*facts, strict=True)))


class DatesReader:
    """Reads the rows of one book that are on one fit, or on none."""

    def __init__(self, fit: Any, day_first: bool | None) -> None:
        self._fit, self._day_first = fit, day_first
        self._years = functools.cache(self._years_of)

    @functools.cached_property
    def _timeline(self) -> Any:
        if self._fit is None or self._fit.quote_date is None:
            raise ValueError(NEEDS_A_FIT.replace("add a column `maturity`", "write them"))
        return self._fit._timeline

    def _years_of(self, text: str) -> tuple[float, dt.date | None]:
        """Return the years to a time, and its calendar date if it was written as one."""
        if _YEARS.fullmatch(text):
            return float(text.replace(",", ".")), None
        if (years := spans.tenor_years(text)) is not None:
            return years, None
        if not (stamps := readings_of(text)):
            raise ValueError(f"dates must be {_FORMS}")
        if len(stamps) > 1 and self._day_first is None:
            raise ValueError(f"{text} may have its day or its month first: write it as 2025-03-21")
        stamp: Any = parse_stamp(text, bool(self._day_first))
        return self._timeline.years(stamp), stamp.date

    def _listed(self, text: str, maturity: float) -> Dates:
        if re.search("[;|]", text):
            parts = re.split("[;|]", text)
        else:
            parts = [text] if re.search("[A-Za-z]{3}", text) else re.split(r",?\s+", text)
        times, past, has_today = [], 0, False
        for part in filter(None, map(str.strip, parts)):
            years, date = self._years(part)
            is_date = date is not None
            has_today |= is_date and date == self._timeline.now.date
            if is_date and years <= 0:
                past += 1
                continue
            # An option may settle at the open of the day whose close is its last date.
            is_end = -_ROUNDED < years - maturity < (1 / 365 if is_date else _ROUNDED)
            times.append(maturity if is_end else years)
        if not (times or past):
            raise ValueError(f"dates must be {_FORMS}")
        a_year = _a_year(len(times), max(times, default=0))
        return Dates(tuple(times), past, lacks_today=not has_today, a_year=a_year)

    def _parsed(self, text: str, maturity: float, decimal: str) -> Dates:
        if _EITHER.fullmatch(text) or (decimal == "." and re.search(r"\d,\d", text)):
            raise ValueError("write a count with digits alone, and put ; after each time")
        if found := _COUNT.fullmatch(text):
            return Dates(int(found[1]), a_year=_a_year(int(found[1]), maturity))
        if (word := normalise(text)) in _A_YEAR:
            return Dates(max(1, round(_A_YEAR[word] * maturity)), a_year=_A_YEAR[word])
        return Dates(word) if word == schedules.CONTINUOUS else self._listed(text, maturity)

    def _of_row(self, cell: object, maturity: float, kind: Any, decimal: str) -> Dates:
        if isinstance(cell, list | tuple | np.ndarray):
            cell = ";".join(map(cell_text, cell)) + ";"
        if not (text := cell_text(cell)):
            return Dates(fault=f"dates is missing: give {_FORMS}")
        try:
            dates = self._parsed(text + ";" * isinstance(cell, dt.date), maturity, decimal)
            if dates.coming == () and kind is Bermudan:
                raise ValueError(
                    "none of them is still to come. If it is held, write it as European"
                )
            if kind is Autocallable and dates.coming != schedules.CONTINUOUS:
                coming = schedules.as_dates(1 if dates.coming == () else dates.coming)
                return dates._replace(coming=call_dates(coming, maturity))
            if dates.coming == () or (dates.coming == 0 and kind._may_be_over):
                return dates
            if dates.coming != schedules.CONTINUOUS:
                schedules.check(schedules.as_dates(dates.coming), maturity)
            elif kind is not Asian:
                raise ValueError("only an average can be continuous")
        except ValueError as error:
            is_whole = str(error).startswith("dates =")
            return Dates(fault=str(error) if is_whole else f"dates = {text[:40]!r}: {error}")
        return dates

    def read(
        self, cells: Cells, rows: np.ndarray, maturity: np.ndarray, kind: type, decimal: str
    ) -> tuple[list[Dates], np.ndarray]:
        """The distinct dates of these rows, and each one's. A row without good ones fails."""
        own: list = cells["dates"].iloc[rows].tolist() if "dates" in cells else [None] * rows.size
        texts = np.array([repr(list(x)) if np.ndim(x) else repr(x) for x in own], object)
        firsts, index = distinct_rows([texts, maturity], rows.size)
        found = [
            self._of_row(own[i], float(maturity[i]), kind, decimal)
            if 0 <= maturity[i] < math.inf
            else Dates(1)  # the maturity's own rule will tell
            for i in firsts.tolist()
        ]
        faults = np.full(len(cells), "", object)
        faults[rows] = np.array([one.fault for one in found], object)[index]
        cells.fail(faults != "", faults.__getitem__)
        return found, index
