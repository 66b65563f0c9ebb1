"""A cell that holds a time of day alone, as text or as a number."""

import datetime as dt
import re

from nigjax._tables.base import cell_text
from nigjax._tables.dates import Stamp, parse_stamp
from nigjax._tables.names import normalise

_ANY_DAY = dt.date(2001, 1, 1)
_SECONDS_IN = {"^ms|milli|ms$": 1e-3, "sec": 1, "min": 60, "hour": 3600}
_DIGITS = re.compile(r"(0?[6-9]|1\d|2[0-3])([0-5]\d)([0-5]\d)?")  # 930, 1545 and 154500
_DAY = 86_400


def _written(cell: object, title: str) -> str:
    """Write the cell with colons. A bare `time` may be one to expiry, so no fraction counts."""
    text, name = cell_text(cell), normalise(title)
    if isinstance(cell, dt.timedelta):
        seconds = cell.total_seconds()
    elif not re.fullmatch(r"\d+(\.\d*)?", text, re.ASCII):
        return text
    elif unit := next((x for form, x in _SECONDS_IN.items() if re.search(form, name)), None):
        seconds = unit * float(text)
    elif digits := _DIGITS.fullmatch(text):
        return ":".join(filter(None, digits.groups()))
    else:
        seconds = _DAY * float(text) * (name != "time")  # as a spreadsheet has it
    return str(dt.timedelta(seconds=round(seconds))) if 0 < seconds < _DAY else ""


def time_in(cell: object, title: str = "", date: dt.date = _ANY_DAY) -> Stamp | None:
    """Read the cell as a time on that date, or return None if it is anything else."""
    text = _written(cell, title)
    stamp = parse_stamp(f"{date} {text}", False) if ":" in text else None
    return stamp if stamp and stamp.time else None


def at_time(stamp: Stamp | None, cell: object, title: str = "") -> Stamp | None:
    """Give a bare date the time of day in a cell."""
    if stamp is None or stamp.time:
        return stamp
    return time_in(cell, title, stamp.date) or stamp
