"""What each column of a book means, by its heading and then by its cells."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._io.books import words
from nigjax._io.quotes import symbols
from nigjax._io.quotes.columns import holds_sides, span_meaning
from nigjax._io.tables import numbers
from nigjax._io.tables.base import cell_text, sample
from nigjax._io.tables.meanings import BOOK_NAMES
from nigjax._io.tables.names import Vocabulary, look_up_cells, normalise

TERMS = (
    ("strike", "lower", "moneyness", "symbol"),
    ("maturity", "days", "expiry", "symbol"),
    ("type", "is_call", "payoff", "product", "symbol"),
)
# Headings of these meanings serve for other things too, so their cells decide.
_LOOSE = ("symbol", "underlying", "root", "settlement", "style", "direction", "product")
_UNNAMED = 99  # the rank of a column that only its cells give away
_SAMPLE = 200


class Heading(NamedTuple):
    rank: int  # lower is better, and negative if the user named the column
    position: int
    meaning: str


class BookVocabulary(Vocabulary):
    def __init__(self, overrides: Mapping[str, str] | None) -> None:
        super().__init__(BOOK_NAMES, overrides, TERMS)

    def meaning(self, name: str) -> str | None:
        found = self.look_up(name) or span_meaning(name, self)
        return found[0] if found else None

    def headings(self, header: list[str], unused: tuple[str, ...]) -> list[Heading]:
        """Best first. Only a column that is `unused`, or that its cells settle, may stand twice."""
        self.check_overrides(header)
        matches = (self.look_up(name) or span_meaning(name, self) for name in header)
        found = sorted(Heading(x[1], i, x[0]) for i, x in enumerate(matches) if x)
        best = best_of(found)
        for rank, position, meaning in found:
            first = best[meaning]
            is_twin = first.rank == rank and first.position != position
            if is_twin and meaning not in (*_LOOSE, *unused):
                names = dict.fromkeys(repr(header[i]) for i in (first.position, position))
                raise ValueError(
                    f"two columns are named {' and '.join(names)}: remove or rename one"
                )
        return found


def best_of(headings: Iterable[Heading]) -> dict[str, Heading]:
    return {one.meaning: one for one in sorted(headings, reverse=True)}


def _share(cells: pd.Series, known: Mapping[str, object]) -> float:
    """Of the filled cells, those that are among these words."""
    filled = pd.Series([x for x in map(cell_text, sample(cells, _SAMPLE)) if x], dtype=object)
    return look_up_cells(filled, dict.fromkeys(known, True), False).sum() / max(len(filled), 1)


def _is_number(cells: pd.Series) -> bool:
    some = sample(cells, _SAMPLE)
    return any(np.isfinite(numbers.parse_numbers(some, mark).values).any() for mark in ".,")


def _meaning_by_cells(named: Heading | None, title: str, cells: pd.Series) -> str | None:
    """A meaning that differs from the heading's, or None."""
    meaning, is_text = named.meaning if named else "", not numbers.is_numeric(cells)
    if is_text and meaning in ("", "symbol", "underlying", "root", "product"):
        if symbols.symbol_share(cells, words.parse_name) > (0 if meaning else 0.5):
            return "symbol"
        if meaning == "symbol":
            return "root" if normalise(title) == "symbol" else "ignored"
    if is_text and _share(cells, words.STYLES) > 0.5:
        return "style"
    if is_text and meaning in ("type", "quantity") and _share(cells, words.DIRECTIONS) > 0.5:
        return "direction"
    if meaning == "direction" and not _share(cells, words.DIRECTIONS):
        return "ignored"
    if meaning == "product" and is_text and _share(cells, words.PAYOFF_INDEX):
        return "payoff"
    if meaning == "underlying" and _is_number(cells):
        return "code"  # or a price
    return "ignored" if meaning == "symbol" else None


def settled(headings: list[Heading], header: list[str], cells: pd.DataFrame) -> dict[str, Heading]:
    """The column of each meaning, now that the first rows are known."""
    by_position, found = {one.position: one for one in headings}, []
    for position, column in cells.items():
        named = by_position.get(position)
        if named and named.rank < 0:
            found.append(named)
        elif meaning := _meaning_by_cells(named, header[position], column):
            is_same = named is not None and named.meaning == meaning
            found.append(Heading(named.rank if named and is_same else _UNNAMED, position, meaning))
        elif named and named.meaning == "type" and not holds_sides(column):
            found.append(named._replace(rank=named.rank + _UNNAMED))
        elif named:
            found.append(named)
    # Of two columns for the style, it is the one with an American option that matters.
    found = [
        one._replace(rank=0)
        if one.meaning == "style" and one.rank > 0 and _has_exotic(cells[one.position])
        else one._replace(rank=one.rank + (one.meaning == "style" and one.rank >= 0))
        for one in found
    ]
    return {meaning: one for meaning, one in best_of(found).items() if meaning != "ignored"}


def _has_exotic(cells: pd.Series) -> bool:
    return any(re.search(words.UNPRICED, normalise(cell)) for cell in cells.dropna().unique())
