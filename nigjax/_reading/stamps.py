"""Dates in columns and in arguments, with day and month in the order that the file supports."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nigjax._tables.base import read_each, sample
from nigjax._tables.dates import Stamp, open_order, orders, parse_stamp, readings_of

WRITTEN_DATE = re.compile(
    r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{2,4}|"
    r"\d\d?[ -][a-z]{3,9}[ -]\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4}",
    re.IGNORECASE,
)


def holds_dates(cells: pd.Series) -> bool:
    return any(map(readings_of, sample(cells.dropna()).tolist()))


def every_date(cells: pd.Series) -> set[dt.date]:
    """Those that the cells can be, in either order."""
    return {stamp.date for cell in cells.dropna().unique().tolist() for stamp in readings_of(cell)}


def dates_of(stamps: Iterable[Stamp | None]) -> np.ndarray:
    return np.fromiter((stamp and stamp.date for stamp in stamps), object)


def _merit(reading: dict[str, pd.Series], symbol_expiry: pd.Series) -> tuple[int, int, bool]:
    """Dates that exist, expiries that are their symbols', and if nine options in ten are alive."""
    agreeing, alive = 0, 0
    if "expiry" in reading:
        pairs = zip(reading["expiry"], symbol_expiry, strict=True)
        agreeing = sum(stamp is not None and stamp.date == date for stamp, date in pairs)
    if (now := reading.get("quote_date", reading.get("title"))) is not None:
        ends: Any = symbol_expiry
        if "quote_date" not in reading and "expiry" in reading and ends.isna().all():
            ends = dates_of(reading["expiry"])  # a title is the date of a download
        starts = now if len(now) == len(ends) else [now.iloc[0]] * len(ends)
        pairs = zip(starts, ends, strict=True)
        alive = sum(1 if stamp.date <= date else -9 for stamp, date in pairs if stamp and date)
    return sum(int(stamps.notna().sum()) for stamps in reading.values()), agreeing, alive >= 0


def parse_in_one_order(
    columns: dict[str, pd.Series],
    symbol_expiry: pd.Series,
    day_first: bool | None,
    cite: Callable[[int, str], str],
) -> tuple[dict[str, pd.Series], bool | None]:
    """Stamps for each column, and whether the day is first, unless that makes no difference."""
    readings = [
        {n: read_each(cells, partial(parse_stamp, day_first=order)) for n, cells in columns.items()}
        for order in orders(day_first)
    ]
    differing = [n for n in columns if readings[0][n].tolist() != readings[-1][n].tolist()]
    if not differing:
        return readings[0], day_first
    merits = [_merit(reading, symbol_expiry) for reading in readings]
    if merits[0] == merits[1]:
        name = differing[0]
        cells = zip(columns[name].items(), *(reading[name] for reading in readings), strict=True)
        record, cell = next(item for item, first, second in cells if first != second)
        place = f"The title has {cell!r}" if name == "title" else cite(record, name)
        raise open_order(place)
    return readings[merits[1] > merits[0]], merits[1] > merits[0]
