"""What the lines above a table's header say: its date, its expiry, its spot and its underlying."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from nigjax._listings import products
from nigjax._reading.stamps import WRITTEN_DATE
from nigjax._tables import numbers
from nigjax._tables.base import Source
from nigjax._tables.dates import Stamp, readings_of
from nigjax._tables.names import normalise

# India's NSE gives the product and the expiry only in the name of the download.
NSE_NAME = re.compile(r"option-chain-\w+-.+-(\d\d?-[a-z]{3}-\d{4})", re.IGNORECASE)
_MOST_ROWS = 100
_OTHER_DATES = re.compile(r"expir|matur|settle|div|earning|verfall", re.IGNORECASE)
_OTHER_DATE_LABEL = re.compile(rf"(?:{_OTHER_DATES.pattern})\w*(?: date| on)?", re.IGNORECASE)
_DATE_LABEL = re.compile(r"\b(?:date|dated|as of|as on|as at|on|close of)\b", re.IGNORECASE)
_EXPIRY_LABEL = re.compile(r"\b(?:expiry|expiration|expires|expiring)(?: date)?\b", re.IGNORECASE)
_SPOT_LABEL = re.compile(
    r"\b(?:spot(?: price)?|underlying (?:price|last|value)|stock price|index level|last(?: price)?)"
    r"\s*[:=]?\s*([$€£]?\d(?:[\d.,]*\d)?)(?![\d/:-])",
    re.IGNORECASE,
)
ALSO_A_WORD = re.compile("..|coin|meta|dis|dia|uso|ung", re.IGNORECASE)
_QUOTED_NAME = re.compile(r"option quote for (\S+) on ")  # thinkorswim


def _stamp(text: str) -> Stamp | None:
    is_number = re.fullmatch(r"[\d.,]{0,7}", text.strip(" :="))  # and no spreadsheet's date
    return None if is_number else next(iter(readings_of(text)), None)


def _phrases(source: Source) -> Iterator[str]:
    """Each cell; then each with the next, since a label may stand beside its value."""
    for row in source.preamble[:_MOST_ROWS]:
        cells = [cell.strip()[:200] for cell in row if cell.strip()][:20]
        yield from (
            f"{first} {second}"
            for first, second in itertools.pairwise(cells)
            if not _stamp(first) and not re.search(r"\d{3}", first)
        )
        yield from cells


def _after(label: re.Pattern, phrase: str) -> str | None:
    """The date that follows a label."""
    for found in label.finditer(phrase):
        rest = phrase[found.end() :].strip(" :=")
        if _stamp(rest):
            return rest
        if (written := WRITTEN_DATE.match(rest)) and _stamp(written[0]):
            return written[0]
    return None


def quote_date(source: Source) -> str | None:
    """A date that a title calls its own, or one with a time of day, like CBOE's download time."""
    for row in source.preamble:
        before_quote = re.split(r"\bbid\b", " ".join(row), flags=re.IGNORECASE)[0]
        is_labelled = re.match(r"\W*(date|as of|quote date)\b", before_quote, re.IGNORECASE)
        if (is_labelled or re.search(r"@\s*\d", before_quote)) and _stamp(before_quote):
            return before_quote
    others = {_after(_OTHER_DATE_LABEL, phrase) for phrase in _phrases(source)} - {None}
    for phrase in _phrases(source):
        if (date := _after(_DATE_LABEL, phrase)) and date not in others:
            return date
        if (stamp := _stamp(phrase)) and stamp.time and not any(x in phrase for x in others):  # type: ignore[operator]
            return phrase
    return None


def lone_date(source: Source) -> str | None:
    """The only date in the titles, if no word says that it is another's than the quotes'."""
    lines = [" ".join(row)[:500] for row in source.preamble[:_MOST_ROWS]]
    dates = {
        (date, bool(_OTHER_DATES.search(line)))
        for line in lines
        for date in WRITTEN_DATE.findall(line)
        if _stamp(date)
    }
    own = [date for date, is_other in dates if not is_other]
    return own[0] if len(own) == 1 else None


def expiry(source: Source) -> str | None:
    dates = {_after(_EXPIRY_LABEL, phrase) for phrase in _phrases(source)} - {None}
    in_name = NSE_NAME.search(source.name)
    return dates.pop() if len(dates) == 1 else in_name[1] if in_name else None


def underlying(source: Source) -> str:
    """thinkorswim's title names a US stock or index."""
    return next((found[1] for p in _phrases(source) if (found := _QUOTED_NAME.search(p))), "")


def stock(source: Source) -> str:
    """The one US stock that the titles or the file's name mention, if they name nothing else."""
    lines = " ".join(" ".join(row)[:500] for row in source.preamble[:_MOST_ROWS])
    for text in (lines, source.name):
        words = {
            word.upper()
            for word in re.findall("[A-Za-z]+", text)
            if word.isupper() or (text is source.name and not ALSO_A_WORD.fullmatch(word))
        }
        if named := set(filter(products.is_known, words)):
            is_stock = products.product_of(list(named), "", False) == products.US_STOCK
            return named.pop() if len(named) == 1 and is_stock else ""
    return ""


def _spot_cells(source: Source) -> Iterator[str]:
    rows = source.preamble[:_MOST_ROWS]
    is_cboe = "calls" in map(normalise, source.header)
    for row in rows:
        # CBOE's first line is the underlying's name and its last price.
        if len(row) > 1 and ((is_cboe and "(" in row[0]) or normalise(row[1]).startswith("last")):
            yield re.sub(r"^\s*last\s*:?", "", row[1], flags=re.IGNORECASE)
    for row in rows:  # a comma in the number has split it
        found = _SPOT_LABEL.search(",".join(row)[:500]) if source.delimiter == "," else None
        if found and re.fullmatch(r"\W?\d{1,3}(,\d{3})+(\.\d+)?", found[1]):
            yield found[1]
    yield from (found[1] for phrase in _phrases(source) if (found := _SPOT_LABEL.search(phrase)))
    for names, values in itertools.pairwise(rows):
        yield from (
            x for name, x in zip(names, values, strict=False) if _SPOT_LABEL.fullmatch(f"{name} 1")
        )


def spot(source: Source, decimal: str) -> float:
    for cell, mark in itertools.product(_spot_cells(source), (decimal, ".")):
        if 0 < (value := numbers.parse_numbers(pd.Series([cell]), mark).values[0]) < np.inf:
            return float(value)
    return np.nan
