"""Each row's maturity, from its date by the fit's clock, or else from its span of time."""

import datetime as dt
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._reading import stamps
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.layout import NEEDS_A_FIT, Given
from nigjax._reading.books.listings import Listings
from nigjax._tables import spans
from nigjax._tables.base import distinct_rows, read_each
from nigjax._tables.dates import Stamp, parse_stamp
from nigjax._tables.numbers import Numbers

TIME_COLUMNS = ("maturity", "days", "expiry")
_FIRST_SERIAL = 20_000  # from here on, a number is a spreadsheet's date, or one like 20250321
_LONGEST, _LONG = 100, 10  # in years
_SLACK = 4 / 365  # a long weekend


class Expiry(NamedTuple):
    stamp: Stamp
    is_am: bool | None


class Times(NamedTuple):
    years: np.ndarray
    days: np.ndarray  # on the calendar, from the quote date; NaN for a row without a date
    expiries: list[Expiry | None]  # the few distinct ones
    of_row: np.ndarray  # each row's place among those


def _unit(cells: Cells, name: str) -> float | None:
    """A column's units in a year, if it is clear."""
    unit = spans.units_a_year(cells.title(name))
    return unit or (365 if name == "days" else 1 if cells.is_named("maturity") else None)


def _span(cells: Cells, name: str, parsed: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """A column's spans in years, and which of its other cells may be dates."""
    unit, is_other = _unit(cells, name), parsed.unreadable.copy()
    years = parsed.values / (unit or 1)
    if is_other.any():
        years[is_other] = read_each(cells[name][is_other], spans.tenor_years).astype(float)
    is_other = (is_other & np.isnan(years)) | (parsed.values >= _FIRST_SERIAL)
    years[is_other] = np.nan
    return years, is_other


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(first - second) > _SLACK + 0.02 * np.abs(second)


def _best_span(cells: Cells, by_column: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's years, and the index of the column that gave them."""
    years, source = np.full(len(cells), np.nan), np.zeros(len(cells), np.int8)
    for name, own in by_column.items():
        is_taken = np.isnan(years) & ~np.isnan(own)
        if name == "days" and "maturity" in by_column:
            is_odd = _differ(years, own) & _differ(years, own * 365 / 252)
            # A whole number without a unit may be weeks or months.
            is_taken |= is_odd & (years % 1 == 0) & (_unit(cells, "maturity") is None)
            if (row := cells.first(is_odd)) is not None:
                _warn_of_conflict(cells, row, *("days", "maturity")[:: 1 if is_taken[row] else -1])
        years = np.where(is_taken, own, years)
        source[is_taken] = TIME_COLUMNS.index(name)
    return years, source


def _warn_of_conflict(cells: Cells, row: int, used: str, other: str) -> None:
    cells.warn(
        f"{other} differs",
        f"{cells.cite(row, used)} and {cells.quote(other, row)}, which disagree. The first is "
        f"used; for the second, pass --column {other}={cells.title(other)} (columns= in Python)",
    )


def _check_length(cells: Cells, name: str, years: np.ndarray) -> None:
    title = cells.title(name)
    remedy = f"write the unit in the heading, like '{title} (days)', or in the cells, like 30D"
    cells.fail(
        years > _LONGEST,
        lambda row: (
            f"{cells.quote(name, row)}: that is over {_LONGEST} years. If it is not, {remedy}"
        ),
    )
    if _unit(cells, name) is None and (is_long := years > _LONG).any():
        row = cells.first(is_long & (years % 1 == 0))
        if row is not None and not spans.tenor_years(cells.text(name, row)):
            cells.warn(
                "years", f"{cells.cite(row, name)}, which is read as years. If not, {remedy}"
            )


def _order_shown(read: Mapping[object, Stamp | None]) -> bool | None:
    """Whether these cells were read with the day first, if that made a difference."""
    for cell, stamp in read.items():
        if (month_first := parse_stamp(cell, False)) != parse_stamp(cell, True):
            return stamp != month_first
    return None


def _stated_expiry(
    own: Mapping[str, Stamp | None], by_symbol: object, is_am: float
) -> tuple[str, Expiry | None]:
    """The column that gives a row's date, and that date. It is None if the symbol disagrees."""
    name = next((n for n in reversed(TIME_COLUMNS) if own.get(n)), "")
    stamp = own.get(name)
    if isinstance(by_symbol, dt.date):
        # Vendors differ on the Saturday or the holiday on which an option is dated.
        if stamp and abs((stamp.date - by_symbol).days) > 1:
            return name, None
        if not stamp or stamp.date != by_symbol:
            name, stamp = "symbol", Stamp(by_symbol)
    return name, stamp and Expiry(stamp, None if np.isnan(is_am) else bool(is_am))


class Expiries:
    """Reads the blocks of one book, which all have day and month in one order."""

    def __init__(self, given: Given) -> None:
        self._fits: Any = given.fits
        self._day_first, self._has_dates = given.day_first, bool(given.fits and given.fits.today)
        # A timeline may load an exchange's calendar, which a book without dates does not need.
        self._timeline = functools.cache(lambda owner: self._fits[owner]._timeline)
        self._years = functools.cache(lambda owner, expiry: self._timeline(owner).years(*expiry))

    def read(
        self,
        cells: Cells,
        parsed: Mapping[str, Numbers],
        listings: Listings | None,
        owner: np.ndarray,
    ) -> Times:
        present = [name for name in TIME_COLUMNS if name in cells]
        named = [name for name in present if cells.is_named(name)]
        found = {name: _span(cells, name, parsed[name]) for name in named or present}
        years, source = _best_span(cells, {name: own for name, (own, _) in found.items()})
        # A span that the user named outranks any date, and without a fit only spans count.
        has_span = ~np.isnan(years)
        has_dates = self._fits.each(lambda x: bool(x.quote_date), False)[owner] if self._fits else 0
        is_free = ~(has_span & ((has_dates == 0) | bool(set(named) - {"expiry"})))
        unknown = np.full(len(cells), np.nan)
        times = Times(unknown, unknown, [None], np.zeros(len(cells), int))
        written = {name: is_date & is_free for name, (_, is_date) in found.items()}
        is_named = listings is not None and listings.table.expiry.notna().any()
        if is_named or any(is_date.any() for is_date in written.values()):
            try:
                times = self._by_dates(cells, written, listings, is_free, owner)
            except ValueError:  # the order of day and month is open, which spans make harmless
                if not (has_span | ~cells.is_good).all():
                    raise
        dated = times.years
        is_odd = _differ(years, dated) & _differ(years * 365 / 252, dated)
        if (row := cells.first(is_odd)) is not None:
            used = next((n for n in reversed(written) if written[n][row]), "symbol")
            _warn_of_conflict(cells, row, used, TIME_COLUMNS[source[row]])
        is_dated = ~np.isnan(dated)
        for name in found:
            is_own = ~is_dated & (source == TIME_COLUMNS.index(name))
            _check_length(cells, name, np.where(is_own, years, np.nan))
        return times._replace(years=np.where(is_dated, dated, years))

    def _by_dates(
        self,
        cells: Cells,
        written: Mapping[str, np.ndarray],
        listings: Listings | None,
        is_free: np.ndarray,
        owner: np.ndarray,
    ) -> Times:
        columns = {n: cells[n].where(is_date) for n, is_date in written.items() if is_date.any()}
        table, of_row, _ = listings or Listings.blank(len(cells))
        same_time = distinct_rows([table.expiry, table.is_am], len(table))[1][of_row]
        rows, index = distinct_rows([*columns.values(), is_free, same_time], len(cells))
        facts = table.iloc[of_row[rows]].set_axis(rows)
        by_symbol = facts.expiry.astype(object).where(is_free[rows], None)
        own = self._stamps(cells, {n: x.iloc[rows].dropna() for n, x in columns.items()}, by_symbol)
        stated = [
            _stated_expiry({n: x[row] for n, x in own.items() if row in x}, date, is_am)
            for row, date, is_am in zip(rows.tolist(), by_symbol, facts.is_am, strict=True)
        ]
        firsts, pair = distinct_rows([index, owner], len(cells))
        results = [self._on_fit(stated[index[row]][1], int(owner[row])) for row in firsts.tolist()]
        years, days, faults = map(np.array, zip(*results, (np.nan, np.nan, ""), strict=True))

        def reason(row: int) -> str:
            name, expiry = stated[index[row]]
            if expiry is None:
                both = f"{cells.quote('symbol', row)} and {cells.quote(name, row)}"
                return f"{both} disagree: correct one of them"
            name = next((x for x in (name, "root", "underlying") if x in cells), name)
            return cells.quote(name, row) + faults[pair[row]]

        is_odd = np.array([bool(name) and expiry is None for name, expiry in stated], bool)
        cells.fail(is_odd[index] | (faults != "")[pair], reason)
        return Times(years[pair], days[pair], [expiry for _, expiry in stated], index)

    def _stamps(
        self, cells: Cells, columns: Mapping[str, pd.Series], by_symbol: pd.Series
    ) -> dict[str, dict[int, Stamp | None]]:
        """The stamp of each cell, by its row."""
        found = {}
        for name, column in columns.items():
            order = self._day_first if self._has_dates else False
            read = stamps.parse_in_one_order(
                {"expiry": column},
                by_symbol[column.index],
                order,
                lambda row, _, name=name: cells.cite(row, name),  # type: ignore[misc]
            )[0]["expiry"]
            if order is None:
                self._day_first = _order_shown(dict(zip(column, read, strict=True)))
            found[name] = read.to_dict()
        return found

    def _on_fit(self, expiry: Expiry | None, owner: int) -> tuple[float, float, str]:
        """The years, the days, and what to say of the cell if it has a fault."""
        if expiry is None or owner < 0:
            return np.nan, np.nan, ""
        if self._fits is None or (timeline := self._timeline(owner)) is None:
            return np.nan, np.nan, f" gives a date. {NEEDS_A_FIT}"
        years, days = self._years(owner, expiry), (expiry.stamp.date - timeline.now.date).days
        if years < 0 or days < 0:
            return (
                np.nan,
                np.nan,
                f": the contract expired before the fit's quotes of {timeline.now.date}",
            )
        if years > _LONGEST:
            fault = f": that is over {_LONGEST} years away. Write the date like 2025-08-15"
            return np.nan, np.nan, fault
        return years, days, ""
