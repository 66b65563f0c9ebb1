"""What one row of a file is, by its own cells: data, a header or a caption.

A row without numbers is a header if it reads as one, and a caption if it is short and gives a side,
a date or a ticker.
"""

import re
from typing import Any, NamedTuple

from nigjax._listings import products
from nigjax._listings.symbols import Symbol, readings_of_name
from nigjax._reading.stamps import WRITTEN_DATE
from nigjax._tables.base import Headings, cell_text
from nigjax._tables.dates import readings_of

_NUMBER = re.compile(r"[\s$€£(+-]*\d[\d.,' ]*(?:[eE][+-]?\d+)?[\s)%]*")
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d{2,4}")
_SIDE = re.compile(r"\b(call|put)s?\b", re.IGNORECASE)
_OF_THE_QUOTES = re.compile(r"\W*(quote date|date|as of|updated|downloaded)\b", re.IGNORECASE)
_OF_OPTIONS = re.compile(r"expir|matur|verfall|\b(call|put)s?\b", re.IGNORECASE)
_TICKER = re.compile(r"[$^]?[A-Z]{1,5}([./][AB])?")
_NO_TICKER = re.compile("TOTAL|CASH|STOCK|BONDS?|FUNDS?|OTHER|LONG|SHORT|NOTES?|EOF|END|USD|EUR")


class Line(NamedTuple):
    texts: list[str]

    @property
    def filled(self) -> list[str]:
        return [text for text in self.texts if text.strip("`\x1a")]

    @property
    def numeric(self) -> tuple[int, ...]:
        cells = enumerate(self.texts)
        return tuple(i for i, x in cells if _NUMBER.fullmatch(x) and not _DOTTED_DATE.fullmatch(x))

    @property
    def names(self) -> list[Symbol]:
        """The options that it names."""
        return [x for name in map(readings_of_name, self.filled) for x in name.values()]

    @property
    def ticker(self) -> str:
        """The ticker or the future's root that is its first cell with a letter, if any."""
        first = next((text for text in self.texts if any(map(str.isalpha, text))), "")
        is_ticker = _TICKER.fullmatch(first.removeprefix("/")) and not _NO_TICKER.fullmatch(first)
        return first if is_ticker else ""

    @property
    def has_side(self) -> bool:
        return any(map(_SIDE.fullmatch, self.texts))

    @property
    def is_wordy(self) -> bool:
        return bool(self.filled) and not self.numeric and not self.names

    @property
    def as_header(self) -> tuple[str, ...]:
        return tuple(self.texts[: max(i for i, text in enumerate(self.texts) if text) + 1])

    def heads(self, headings: Headings) -> bool:
        """For a wordy row: whether it reads as a header, of known columns or of others."""
        filled = self.filled
        if len({text.lower() for text in filled} & {"call", "put"}) == 1:
            return False
        is_other = len(set(filled)) > 2 and not re.search(r"\d", "".join(filled))
        return is_other or self.is_known(headings)

    def is_known(self, headings: Headings) -> bool:
        return len(self.filled) > 1 and headings.score(self.texts) > 1

    @property
    def facts(self) -> dict[str, str]:
        """For a wordy row: what it says as a caption."""
        if len(self.filled) > 2:
            return {}
        text, facts = " ".join(self.filled)[:200], {}
        if len(sides := {side.lower() for side in _SIDE.findall(text)}) == 1:
            facts["option type"] = sides.pop()
        if (date := WRITTEN_DATE.search(text)) and readings_of(date[0]):
            is_quotes = _OF_THE_QUOTES.match(text) and not _OF_OPTIONS.search(text)
            facts["quote date" if is_quotes else "expiry"] = date[0]
        known = {word for word in re.findall(r"\b[A-Z]{2,10}\b", text) if products.is_known(word)}
        is_ticker = _TICKER.fullmatch(text) and not (facts or _NO_TICKER.fullmatch(text))
        if len(known) == 1 or is_ticker:
            facts["root"] = known.pop() if known else text
        return facts


def line_of(cells: list[Any]) -> Line:
    return Line([cell_text(cell).strip("\ufeff") for cell in cells])
