"""One future's name: a root, and its month or its day."""

import datetime as dt
import re
from typing import NamedTuple

from nigjax._tables.dates import calendar_date, month_named

# Futures on an index, which all end on the third Friday of their month.
INDEX_OF = dict.fromkeys(["ES", "MES", "SP"], "SPX") | dict.fromkeys(["NQ", "MNQ"], "NDX")
INDEX_OF |= dict.fromkeys(["RTY", "M2K"], "RUT") | dict.fromkeys(["FDAX", "FDXM", "FDXS"], "DAX")
INDEX_OF |= dict.fromkeys(["FESX", "FSXE"], "SX5E")

_DEAREST_SHARE = 1000
_LETTERS = "FGHJKMNQUVXZ"
_ROOT = r"(?:[A-Z]{3}:)?(?P<root>[A-Z0-9&-]*?[A-Z0-9])"
_MONTH = "(?P<month>JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)"
_YEAR = r" ?'?(?P<year>(?:20)?\d\d)"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_ROOT}[ -]?(?P<day>\d\d?)[ -]?{_MONTH}-?{_YEAR}",  # ES 20JUN25
        rf"{_ROOT} {_MONTH} ?(?P<day>\d\d?)[ ']{_YEAR}",  # ES JUN20'25
        rf"{_ROOT} {_MONTH}{_YEAR}",  # ES JUN25
        rf"{_ROOT}(?P<year>\d\d){_MONTH}",  # NIFTY25JUN
        # This comes late, since JUN25 also ends in a month's letter and a year.
        rf"{_ROOT}(?P<letter>[{_LETTERS}]) ?(?P<year>20\d\d|\d\d?)(?::[A-Z]+| INDEX)?",  # ESM5
        rf"{_ROOT}(?P<perpetual>-PERP(?:ETUAL)?)?",
    )
]
_MARK = re.compile(r"^[/@]|^FUT(?:IDX|STK)? | ?FUT(?:URES?)?$")
_COINS, _STABLECOIN = ("BTC", "ETH"), re.compile(r"[_-]?USD[CT](?=-)")
_WORDS = re.compile(r" FUT(?:URES?)?(?= )| @[A-Z]+$")


class Future(NamedTuple):
    root: str
    expiry: dt.date | None = None
    has_day: bool = True  # if not, `expiry` is the first of its month
    is_certain: bool = False  # whether the name could be nothing else
    is_perpetual: bool = False
    is_inverse: bool = False  # on a coin, and sized in dollars


def is_future(name: str, level: float) -> bool:
    """Whether an underlying of this name and price is a future. ES and MES are tickers too."""
    if name.upper() in INDEX_OF:
        return level > _DEAREST_SHARE
    return bool((found := future_named(name, dt.date.today())) and found.is_certain)


def _year(digits: str, today: dt.date) -> int:
    """One digit is the next such year, or last year."""
    if len(digits) > 1:
        return 2000 + int(digits[-2:])
    return today.year - 1 + (int(digits) - today.year + 1) % 10


def third_friday(date: dt.date) -> dt.date:
    """Return that of the date's month."""
    first = date.replace(day=1)
    return first + dt.timedelta(14 + (4 - first.weekday()) % 7)


def future_named(text: str, today: dt.date) -> Future | None:
    """None if the text cannot be a future's name. A bare root may be one."""
    text, words = _WORDS.subn("", text.upper())
    text, marks = _MARK.subn("", text)
    text, stablecoins = _STABLECOIN.subn("", text)
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if found is None:
        return None
    parts, root = found.groupdict(), found["root"]
    is_inverse = root in _COINS and text.startswith(f"{root}-") and not stablecoins
    if parts.get("perpetual"):
        return Future(root, is_certain=True, is_perpetual=True, is_inverse=is_inverse)
    if "year" not in parts:
        return Future(root, is_certain=bool(marks or words))
    letter, day = parts.get("letter"), parts.get("day")
    month = _LETTERS.index(letter) + 1 if letter else month_named(found["month"].lower())
    if not (date := calendar_date(_year(found["year"], today), month or 0, int(day or 1))):
        return None
    is_certain = bool(marks or words or day or root in INDEX_OF)
    if not day and root in INDEX_OF:
        return Future(root, third_friday(date), True, is_certain)
    return Future(root, date, bool(day), is_certain, is_inverse=is_inverse)
