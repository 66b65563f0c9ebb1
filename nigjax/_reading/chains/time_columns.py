"""A table's dates and spans of time: which column holds which, and each quote's stamps."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from nigjax._quotes.table import for_each, objects
from nigjax._reading import stamps
from nigjax._reading.chains import titles
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.time_cells import at_time
from nigjax._tables import numbers, spans
from nigjax._tables.base import Source, cell_text, read_each, sample
from nigjax._tables.dates import Stamp, month_named, parse_stamp


def _holds_spans(cells: pd.Series) -> bool:
    some = sample(cells.dropna())
    has_number = any(np.isfinite(numbers.parse_numbers(some, mark).values).any() for mark in ".,")
    return has_number or any(map(spans.tenor_years, some))


def by_content(table: pd.DataFrame, names: dict[str, str], has_symbols: bool) -> pd.DataFrame:
    """Dates go under `expiry` and spans under `maturity`, whatever their headings."""
    renames: dict[str, str] = {}
    if "maturity" in table and (
        stamps.holds_dates(table.maturity) or not _holds_spans(table.maturity)
    ):
        renames["maturity"] = "ignored" if "expiry" in table else "expiry"
    if "expiry" in table and not stamps.holds_dates(table.expiry):
        if has_symbols or "days" in table or ("maturity" in table and not renames):
            renames["expiry"] = "unused"
        elif _holds_spans(table.expiry) and not _holds_months(table.expiry):
            renames["expiry"] = "maturity"
    names |= {new: names[old] for old, new in renames.items()}
    return table.rename(columns=renames)


def _holds_months(cells: pd.Series) -> bool:
    return all(month_in(cell) for cell in sample(cells.dropna()))


def month_in(cell: object) -> tuple[int, int] | None:
    """Read the year and the month from a cell like 202502, 2025-02, Feb-25 or 202502W1."""
    text = cell_text(cell).lower()
    if found := re.fullmatch(r"(20\d\d)[-/.]?(0[1-9]|1[0-2]) ?([a-z]\w?)?", text):
        return int(found[1]), int(found[2])
    found = re.fullmatch(r"([^\W\d]+)\W*(?:20)?(\d\d)", text)
    return (2000 + int(found[2]), month) if found and (month := month_named(found[1])) else None


def _with_times(now: pd.Series, times: pd.Series, title: str) -> pd.Series:
    pairs = objects(zip(now, times.astype(object).fillna(""), strict=True))
    return pd.Series(for_each(lambda x: at_time(x[0], x[1], title), pairs), now.index, dtype=object)


def stamps_of(
    table: pd.DataFrame,
    names: dict[str, str],
    symbol: pd.DataFrame,
    source: Source,
    day_first: bool | None,
    ledger: CitingLedger,
) -> tuple[dict[str, Any], Stamp | None, bool | None]:
    """Read `now`, `other_stamp` and `expiry`, the download time, and whether the day is first.

    A symbol has the last word.
    """
    day_first = source.day_first if day_first is None else day_first
    dated = {name: table[name] for name in ("quote_date", "expiry") if name in table}
    has_expiries = "expiry" in table or symbol.root.notna().any()
    has_terms = has_expiries or "maturity" in table or "days" in table
    if not has_terms and (expiry := titles.expiry(source)):
        dated["expiry"], has_expiries = pd.Series(expiry, table.index, dtype=object), True
    title, lone = None, None
    if "quote_date" not in table or not stamps.holds_dates(table.quote_date):
        title = titles.quote_date(source)
        lone = titles.lone_date(source) if has_expiries and not title else None
    if title or lone:
        dated["title"] = pd.Series([title or lone])
    try:
        parsed, order = stamps.parse_in_one_order(dated, symbol.expiry, day_first, ledger.cite)
    except ValueError:
        if not lone:
            raise
        del dated["title"]  # too doubtful to ask about
        parsed, order = stamps.parse_in_one_order(dated, symbol.expiry, day_first, ledger.cite)

    written = parsed.get("expiry", [None] * len(table))
    expiries = [
        Stamp(date) if isinstance(date, dt.date) and (not stamp or stamp.date != date) else stamp
        for date, stamp in zip(symbol.expiry, written, strict=True)
    ]
    download = parsed["title"].iloc[0] if "title" in parsed else None
    if download and lone:
        # An unlabelled date could be an expiry, unless it comes before them all.
        if download.date < min((stamp.date for stamp in expiries if stamp), default=download.date):
            ledger.state(f"the title has the date {lone}")
        else:
            download = None
    now = parsed.get("quote_date")
    if now is not None and "time_of_day" in table:
        now = _with_times(now, table.time_of_day, names["time_of_day"])
    elif download and "time_of_day" in table and table.time_of_day.nunique() == 1:
        download = at_time(download, table.time_of_day.dropna().iloc[0], names["time_of_day"])
    other = None
    if now is not None and "other_stamp" in table:
        other = read_each(table.other_stamp, lambda cell: parse_stamp(cell, bool(order)))
    expiry = pd.Series(expiries, table.index, dtype=object)
    return {"now": now, "other_stamp": other, "expiry": expiry}, download, order
