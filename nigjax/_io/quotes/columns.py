"""What each column of a quote table means, and one row per quote whatever the layout."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._io.quotes.symbols import holds_symbols
from nigjax._io.tables.meanings import QUOTE_NAMES
from nigjax._io.tables.names import Vocabulary, normalise

_SIDES = {"call": 1, "calls": 1, "c": 1, "ce": 1, "put": 0, "puts": 0, "p": 0, "pe": 0}
_QUOTED = ("bid", "ask", "price", "implied_volatility", "bid_volatility", "ask_volatility")
# Meanings that only `columns=` can give, for a table with calls and puts side by side.
_SIDED = {
    f"{side}_{name}": (name, _SIDES[side]) for side in ("call", "put") for name in _QUOTED[:4]
}
# The meaning of a column headed only "Calls" or "Puts", until its cells are seen.
_BARE, _BARE_RANK = "symbol", 99


class _Column(NamedTuple):
    meaning: str
    side: int | None
    rank: int
    position: int


class Columns:
    """Recognises the columns of a quote table by their names."""

    def __init__(self, overrides: Mapping[str, str] | None) -> None:
        self.vocabulary = Vocabulary(QUOTE_NAMES | dict.fromkeys(_SIDED, ""), overrides)
        self.titles: dict[str, str] = {}
        self.overridden: set[str] = set()

    def score(self, header: list[str]) -> int:
        return len({column.meaning for column in self._recognise(header)})

    def _recognise(self, header: list[str]) -> list[_Column]:
        columns = []
        for position, name in enumerate(header):
            name = re.sub(r"\.\d$", "", name.strip())  # pandas numbers repeated names
            side, found = None, self.vocabulary.look_up(name)
            if not found:
                side, rest = _split_side(name)
                found = self.vocabulary.look_up(rest) if rest else (_BARE, _BARE_RANK)
            if found and (side is not None or found[1] != _BARE_RANK):
                meaning, side = _SIDED.get(found[0], (found[0], side))
                columns.append(_Column(meaning, side, found[1], position))
        return columns

    def long_form(
        self, header: list[str], preamble: list[list[str]], cells: pd.DataFrame
    ) -> pd.DataFrame:
        """The cells under their meanings, a row per quote. `row` is its place in the table."""
        self.vocabulary.check_overrides(header)
        columns = [
            _by_content(column, header, cells[column.position])
            for column in self._recognise(header)
            if _has_content(cells[column.position])
        ]
        columns = _assign_sides(columns, self._recognise(header), _first_side(header, preamble))
        sides: list[int | None] = [s for s in (1, 0) if any(c.side == s for c in columns)]
        parts = []
        for side in sides or [None]:
            best: dict[str, _Column] = {}
            for column in sorted(columns, key=lambda c: (c.side is None, c.rank)):
                if column.side in (side, None):
                    best.setdefault(column.meaning, column)
            self.titles |= {meaning: header[c.position] for meaning, c in best.items()}
            self.overridden |= {meaning for meaning, c in best.items() if c.rank < 0}
            part = pd.DataFrame({m: cells[c.position] for m, c in best.items()}, index=cells.index)
            if side is not None and (len(sides) == 2 or "type" not in part):
                part["type"] = "call" if side else "put"
            parts.append(part.assign(row=np.arange(len(cells))))
        return pd.concat(parts, ignore_index=True)


def _split_side(name: str) -> tuple[int | None, str]:
    """`call_bid`, `BidPut` and `P BID` as a side and the rest of the name."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)
    for end in (0, -1):
        if words and words[end].lower() in _SIDES and (len(words) > 1 or len(words[0]) > 2):
            side = _SIDES[words.pop(end).lower()]
            return side, "".join(words)
    glued = re.fullmatch(r"(call|put)s?(.+)", normalise(name))
    return (_SIDES[glued[1]], glued[2]) if glued else (None, name)


def _has_content(cells: pd.Series) -> bool:
    filled = cells.dropna()
    return any(str(cell).strip() not in ("", "-") for cell in filled)


def _by_content(column: _Column, header: list[str], cells: pd.Series) -> _Column:
    """Settle the names that vendors use for more than one thing."""
    name = normalise(header[column.position])
    if column.rank < 0:
        return column
    if column.meaning in ("symbol", "underlying") and holds_symbols(cells):
        return column._replace(meaning="symbol")
    sample = [str(cell) for cell in cells.dropna().iloc[:50]]
    is_numeric = not any(re.search("[A-Za-z]{2}", cell) for cell in sample)
    if column.meaning == "symbol" and column.side is not None and is_numeric:
        return column._replace(meaning="price", rank=0)
    if column.meaning == "symbol":
        is_ticker = name == "symbol" and cells.nunique() * 3 <= len(cells)
        return column._replace(meaning="underlying" if is_ticker else "ignored", rank=50)
    if name == "underlying" and is_numeric:
        return column._replace(meaning="spot", rank=50)
    if name == "settlement" and is_numeric:
        return column._replace(meaning="price", rank=8)
    if column.meaning == "strike" and name == "exercise" and not is_numeric:
        return column._replace(meaning="style")
    return column


def _first_side(header: list[str], preamble: list[list[str]]) -> int:
    """Calls stand on the left, unless the header or the line above it says otherwise."""
    for row in (header, *preamble[-1:]):
        sides = [
            _SIDES[word]
            for cell in row
            if (word := normalise(cell)) in ("calls", "puts", "call", "put")
        ]
        if len(set(sides)) == 2:
            return sides[0]
    return 1


def _assign_sides(columns: list[_Column], named: list[_Column], first_side: int) -> list[_Column]:
    """A quote column whose name stands twice belongs once to the calls and once to the puts."""
    positions = defaultdict(list)
    for column in named:
        if column.side is None:
            positions[column.meaning, column.rank].append(column.position)
    twice = {key: places for key, places in positions.items() if len(places) == 2}
    if not any(meaning in _QUOTED for meaning, _ in twice):
        return columns
    sides = {
        p: side for a, b in twice.values() for p, side in ((a, first_side), (b, 1 - first_side))
    }
    # A quote column that stands once among the doubled ones cannot be given to either side.
    return [
        column._replace(side=sides.get(column.position, column.side))
        for column in columns
        if column.position in sides or column.side is not None or column.meaning not in _QUOTED
    ]
