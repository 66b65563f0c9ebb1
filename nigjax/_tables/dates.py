"""Dates and times in the spellings of many vendors and locales."""

import datetime as dt
import functools
import re
import unicodedata
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd

from nigjax._core.refusals import Lack, lack_of, refusal

# Each month's names in English and the main European languages, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari stycznia tammikuuta января",
    "february februar fevrier febrero febbraio fevereiro februari lutego helmikuuta февраля",
    "march marz mrz mars marzo marco maart mrt marts marca maaliskuuta марта",
    "april avril abril aprile kwietnia huhtikuuta апреля",
    "may mai mayo maggio maio mei maj maja toukokuuta мая",
    "june juni juin junio giugno junho czerwca kesakuuta июня",
    "july juli juillet julio luglio julho lipca heinakuuta июля",
    "august aout agosto augustus augusti sierpnia elokuuta августа",
    "september septembre septiembre settembre setembro wrzesnia syyskuuta сентября",
    "october oktober octobre octubre ottobre outubro pazdziernika lokakuuta октября",
    "november novembre noviembre novembro listopada marraskuuta ноября",
    "december dezember desember decembre diciembre dicembre dezembro grudnia joulukuuta декабря",
)
_ZONE_HOURS: dict[str, float] = {
    "utc": 0,
    "gmt": 0,
    "z": 0,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "pdt": -7,
}
_ZONE_HOURS |= {"pst": -8, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "bst": 1, "mdt": -6, "mst": -7}
_ZONE_HOURS |= {
    "ist": 5.5,
    "jst": 9,
    "kst": 9,
    "hkt": 8,
    "sgt": 8,
    "aest": 10,
    "aedt": 11,
    "msk": 3,
}
# These follow daylight saving, so their offset depends on the date.
_ZONE_NAMES = {"et": "America/New_York", "ct": "America/Chicago", "mt": "America/Denver"}
_ZONE_NAMES |= {"pt": "America/Los_Angeles", "eastern": "America/New_York"}
_ZONE_NAMES |= {"central": "America/Chicago", "pacific": "America/Los_Angeles"}
_TIME = re.compile(
    r"(?<![\d+-])t?(\d{1,2})(?::|\s?h\s?)(\d{2})(?::(\d{2})(?:[.,]\d+)?)?\s*(?:([ap])\.?\s?m\b\.?)?"
)
_OFFSET = re.compile(r"(?:gmt|utc)\s*([+-])(\d{1,2})(?::?(\d\d))?|@\s*([+-])(\d\d):?(\d\d)?")
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_YEARS = range(1900, 2200)


class Stamp(NamedTuple):
    """A date as written, with its time of day and its offset from UTC where those are written."""

    date: dt.date
    time: dt.time | None = None
    offset: dt.timedelta | None = None


def open_order(place: str) -> ValueError:
    """For dates that do not themselves show whether the day or the month comes first."""
    return refusal(
        Lack("day_first", f"{place}, which may have its day or its month first", stand_in=False),
        "Pass --day-first or --month-first (day_first=True or False in Python)",
    )


def is_open_order(error: ValueError) -> bool:
    return (lack := lack_of(error)) is not None and lack.name == "day_first"


@functools.lru_cache(4096)
def month_named(word: str) -> int | None:
    matches = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    # Where languages disagree, as on "mar", English decides.
    english = [number for number in matches if _MONTH_NAMES[number - 1].startswith(word)]
    return (english or matches)[0] if english or len(matches) == 1 else None


def calendar_date(year: int, month: int, day: int) -> dt.date | None:
    """The date if it exists. Two-digit years run from 1980 to 2079."""
    if year < 100:
        year += 2000 if year < 80 else 1900
    try:
        return dt.date(year, month, day) if year in _YEARS else None
    except (ValueError, OverflowError):
        return None


def from_datetime(moment: dt.datetime) -> Stamp:
    """Midnight stands for a bare date, as it does in spreadsheets and DataFrames."""
    if moment.time() == dt.time():
        return Stamp(moment.date())
    return Stamp(moment.date(), moment.time(), moment.utcoffset())


def _from_number(number: float) -> Stamp | None:
    if 19000101 <= number <= 21991231:
        date = calendar_date(int(number) // 10000, int(number) // 100 % 100, int(number) % 100)
        return Stamp(date) if date else None
    if 20000 <= number < 80000:
        return from_datetime(_EXCEL_EPOCH + dt.timedelta(seconds=round(number * 86400)))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= number / per_second < 7e9:
            return from_datetime(dt.datetime.fromtimestamp(number // per_second, dt.UTC))
    return None


@functools.cache
def _zone_keys() -> dict[str, str]:
    return {key.casefold(): key for key in available_timezones()}


def _split_zone(text: str) -> tuple[str, dt.tzinfo | None]:
    """For text with "@" where its time of day stood."""
    if written := _OFFSET.search(text):
        sign, hours, minutes = written.groups()[:3] if written[1] else written.groups()[3:]
        offset = dt.timedelta(hours=int(hours) % 24, minutes=int(minutes or 0) % 60)
        return text.replace(written[0], " "), dt.timezone(int(sign + "1") * offset)
    if (key := re.search(r"[a-z]+(?:/[a-z_]+)+", text)) and key[0] in _zone_keys():
        return text.replace(key[0], " "), ZoneInfo(_zone_keys()[key[0]])
    for word in re.findall(r"[a-z]+", text):
        if word in _ZONE_HOURS:
            return text, dt.timezone(dt.timedelta(hours=_ZONE_HOURS[word]))
        if word in _ZONE_NAMES:
            return text, ZoneInfo(_ZONE_NAMES[word])
    return text, None


def _split_time(text: str) -> tuple[str, dt.time | None, dt.tzinfo | None]:
    """The text without its time of day and zone, and those two."""
    if not (clock := _TIME.search(text)):
        return text, None, None
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    half = clock[4] or ("p" if re.search("下午|午後|오후", text) else None)
    if half:
        hour = hour % 12 + 12 * (half == "p")
    text = f"{text[: clock.start()].replace('@', ' ')} @{text[clock.end() :]}"
    text, zone = _split_zone(text)
    if hour > 23 or minute > 59 or second > 59:
        return "", None, None
    return (text, dt.time(hour, minute, second), zone) if hour or minute else (text, None, None)


def parse_stamp(cell: object, day_first: bool) -> Stamp | None:
    """A date, or None. `day_first` settles only dates that are all digits with the year last."""
    if isinstance(cell, dt.datetime):
        return None if cell is pd.NaT else from_datetime(cell)
    if isinstance(cell, dt.date):
        return Stamp(cell)
    text = unicodedata.normalize("NFKD", str(cell)[:100].strip().casefold().replace("−", "-"))
    text = unicodedata.normalize("NFC", "".join(c for c in text if not unicodedata.combining(c)))
    if re.fullmatch(r"\d+(?:[.,]\d+)?(?:e\+?\d\d)?", text, re.ASCII):
        return _from_number(float(text.replace(",", ".")))
    text, time, zone = _split_time(text)
    numbers = re.findall(r"[0-9]+", text)
    months = [month for word in re.findall(r"[^\W\d_]+", text) if (month := month_named(word))]
    date = None
    if len(numbers) == 1 and len(numbers[0]) == 8:
        date = calendar_date(int(numbers[0][:4]), int(numbers[0][4:6]), int(numbers[0][6:]))
    elif len(numbers) == 2 and months:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        date = calendar_date(int(year), months[-1], int(day))
    elif len(numbers) == 3:
        first, second, third = map(int, numbers)
        if len(numbers[0]) == 4:
            date = calendar_date(first, second, third)
        else:
            date = calendar_date(third, *((second, first) if day_first else (first, second)))
    if date and time and zone:
        return Stamp(date, time, dt.datetime.combine(date, time, zone).utcoffset())
    return Stamp(date, time) if date else None


def readings_of(cell: object) -> list[Stamp]:
    """The distinct stamps that a cell can be, with the month first and then with the day first."""
    stamps = (parse_stamp(cell, day_first) for day_first in (False, True))
    return list(dict.fromkeys(filter(None, stamps)))


def parse_argument(flag: str, value: Any, day_first: bool | None) -> Stamp:
    """A date that the user gave."""
    readings = {parse_stamp(value, order) for order in orders(day_first)} - {None}
    if len(readings) != 1:
        problem = "can be read with the day or the month first" if readings else "is not a date"
        raise ValueError(f"{flag} {value} {problem}: write it as YYYY-MM-DD")
    stamp = readings.pop()
    assert stamp is not None
    return stamp


def orders(day_first: bool | None) -> tuple[bool, ...]:
    return (False, True) if day_first is None else (day_first,)
