"""A table's dates and spans of time: which column holds which, and each quote's stamps."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from nigjax._reading import stamps
from nigjax._reading.chains import titles
from nigjax._reading.chains.citations import CitingLedger
from nigjax._tables import numbers, spans
from nigjax._tables.base import Source, sample
from nigjax._tables.dates import Stamp, parse_stamp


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
        elif _holds_spans(table.expiry):
            renames["expiry"] = "maturity"
    names |= {new: names[old] for old, new in renames.items()}
    return table.rename(columns=renames)


def at_time(stamp: Stamp | None, time: object) -> Stamp | None:
    """A bare date with the time of day in a cell."""
    if stamp and stamp.time is None and ":" in str(time):
        return parse_stamp(f"{stamp.date} {time}", False) or stamp
    return stamp


def _with_times(now: pd.Series, times: pd.Series) -> pd.Series:
    """A column with one time for each date is the snapshot's; any other is of the last trades."""
    pairs = set(zip(now, times.astype(object).fillna(""), strict=True))
    if len(pairs) > len(set(now)):
        return now
    timed = {stamp: at_time(stamp, time) for stamp, time in pairs}
    return pd.Series([timed[stamp] for stamp in now], now.index, dtype=object)


def stamps_of(
    table: pd.DataFrame,
    symbol: pd.DataFrame,
    source: Source,
    day_first: bool | None,
    ledger: CitingLedger,
) -> tuple[dict[str, Any], Stamp | None, bool | None]:
    """The columns `now` and `expiry`, the download time, and whether the day is first.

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
        now = _with_times(now, table.time_of_day)
    return {"now": now, "expiry": pd.Series(expiries, table.index, dtype=object)}, download, order
