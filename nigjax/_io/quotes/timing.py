"""When the quotes were taken and when they expire: maturities in years of 365 days."""

import datetime as dt
import re
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from nigjax._io.tables.dates import Stamp, parse_stamp

_YEAR = dt.timedelta(days=365)
_OPEN, _CLOSE, _COIN_EXPIRY = dt.time(9, 30), dt.time(16), dt.time(8)
# Until then, listed US options were dated the Saturday after their last day.
_LAST_SATURDAY_EXPIRY = dt.date(2015, 2, 1)
_SATURDAY = 5


def parse_argument(flag: str, value: Any, day_first: bool | None) -> Stamp:
    """A date that the user gave."""
    readings = {parse_stamp(value, order) for order in _orders(day_first)} - {None}
    if len(readings) != 1:
        problem = "can be read with the day or the month first" if readings else "is not a date"
        raise ValueError(f"{flag} {value} {problem}: write it as YYYY-MM-DD")
    stamp = readings.pop()
    assert stamp is not None
    return stamp


def _orders(day_first: bool | None) -> tuple[bool, ...]:
    return (False, True) if day_first is None else (day_first,)


def _stamps(cells: pd.Series, day_first: bool) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    stamps = [parse_stamp(cell, day_first) for cell in distinct.tolist()]
    return pd.Series([*stamps, None], dtype=object).iloc[codes].set_axis(cells.index)


def parse_date_columns(
    columns: dict[str, pd.Series], symbol_expiry: pd.Series, day_first: bool | None
) -> dict[str, pd.Series]:
    """Stamps for each column, with day and month in the one order that fits the whole file."""
    readings = [
        {n: _stamps(cells, order) for n, cells in columns.items()} for order in _orders(day_first)
    ]

    def merit(reading: dict[str, pd.Series]) -> tuple[int, int]:
        agreeing = 0
        if "expiry" in reading:
            pairs = zip(reading["expiry"], symbol_expiry, strict=True)
            agreeing = sum(stamp is not None and stamp.date == date for stamp, date in pairs)
        return sum(int(stamps.notna().sum()) for stamps in reading.values()), agreeing

    best = max(readings, key=merit)
    if len(readings) == 2 and merit(readings[0]) == merit(readings[1]):
        for name, cells in columns.items():
            for cell, first, second in zip(cells, *(r[name] for r in readings), strict=True):
                if first != second:
                    raise ValueError(
                        f"the date {cell!r} may have its day or its month first. Pass --day-first "
                        "or --month-first (day_first=True or False in Python)"
                    )
    return best


def stamp_in_titles(preamble: list[list[str]]) -> str | None:
    """The download time in the lines above CBOE's header, or a date that a title calls its own."""
    for row in preamble:
        before_quote = re.split(r"\bbid\b", " ".join(row), flags=re.IGNORECASE)[0]
        is_labelled = re.match(r"\W*(date|as of|quote date)\b", before_quote, re.IGNORECASE)
        is_stamp = is_labelled or re.search(r"@\s*\d", before_quote)
        if is_stamp and any(parse_stamp(before_quote, order) for order in (False, True)):
            return before_quote
    return None


def local_clock(stamp: Stamp, is_us_listed: bool) -> Stamp:
    """For US options, the stamp on New York's clock."""
    if not is_us_listed or stamp.time is None or stamp.offset is None:
        return stamp
    moment = dt.datetime.combine(stamp.date, stamp.time, dt.timezone(stamp.offset))
    moment = moment.astimezone(ZoneInfo("America/New_York"))
    return Stamp(moment.date(), moment.time(), moment.utcoffset())


def last_trading_time(download: Stamp) -> Stamp:
    """A download made after the close or at the weekend holds the last close's quotes."""
    days_since_friday = max(download.date.weekday() - _SATURDAY + 1, 0)
    if days_since_friday or (download.time is not None and download.time > _CLOSE):
        return download._replace(date=download.date - dt.timedelta(days_since_friday), time=_CLOSE)
    return download


def year_fraction(
    now: Stamp, expiry: Stamp, is_am: bool, is_coin: bool, is_us_listed: bool
) -> float:
    """A quote without a time of day is taken at the hour at which a PM option expires."""
    usual = _COIN_EXPIRY if is_coin else _CLOSE
    start = dt.datetime.combine(now.date, now.time or usual)
    end = dt.datetime.combine(expiry.date, _OPEN if is_am else usual)
    if now.time is not None and expiry.time is not None:
        end = dt.datetime.combine(expiry.date, expiry.time)
        if now.offset is not None and expiry.offset is not None:
            end += now.offset - expiry.offset
    elif is_coin and now.offset is not None:
        end += now.offset
    if is_us_listed and expiry.date.weekday() == _SATURDAY and expiry.date < _LAST_SATURDAY_EXPIRY:
        end -= dt.timedelta(days=1)
    return (end - start) / _YEAR
