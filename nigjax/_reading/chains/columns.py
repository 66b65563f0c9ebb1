"""What each column of a quote table means, and one row per quote whatever the layout."""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._reading.chains import heading_words, spreads, volatility_grid
from nigjax._reading.chains.column_cells import (
    LAST_RANK,
    Column,
    bid_and_ask,
    by_content,
    has_content,
    known_by_cells,
)
from nigjax._reading.chains.quote_times import StampKind
from nigjax._reading.meanings import QUOTE_NAMES, QUOTED, span_meaning
from nigjax._tables.base import COMPLETE
from nigjax._tables.names import Vocabulary, normalise, words_of

_SIDES = {"call": 1, "calls": 1, "c": 1, "ce": 1, "put": 0, "puts": 0, "p": 0, "pe": 0}
# Meanings that only `columns=` can give, for a table with calls and puts side by side.
_SIDED = {f"{side}_{name}": (name, _SIDES[side]) for side in ("call", "put") for name in QUOTED[:4]}
# The meaning of a column headed only "Calls" or "Puts", until its cells are seen.
_BARE = "symbol"
OTHER_PRICES = ("second_price", "third_price")
_GRID_SCORE = 3
_NUMBER = re.compile(r"[\s+-]*\d[\d.,]*\s*")


class LongForm(NamedTuple):
    cells: pd.DataFrame  # under their meanings, a row for each quote; `row` is its place
    titles: dict[str, str]  # the heading of each meaning
    overridden: set[str]  # the meanings that the user named
    unused_quotes: dict[str, str]  # the headings of a likely bid and ask, beside a price


class Columns:
    """Recognises the columns of a quote table by their headings and their cells."""

    def __init__(self, overrides: Mapping[str, str] | None) -> None:
        self.vocabulary = Vocabulary(QUOTE_NAMES | dict.fromkeys(_SIDED, ""), overrides)
        self.named = self.vocabulary.overrides
        self._look_up = functools.cache(self._meaning_of)

    def score(self, header: list[str]) -> int:
        meanings = {column.meaning for column in self._recognise(header)}
        has_terms = not meanings.isdisjoint(("strike", "moneyness", "symbol"))
        if has_terms and not meanings.isdisjoint(QUOTED):
            return COMPLETE + len(meanings)
        # Under headings that are all unknown, a row of quotes still has a word like `call`.
        counts = Counter(bool(_NUMBER.fullmatch(name)) for name in header if name)
        by_words = max(len(meanings), counts[False] > 3) * (counts[True] < 3)
        return max(by_words, _GRID_SCORE * volatility_grid.is_header(header))

    def merit(self, header: list[str], label: str) -> int:
        """Quotes with a side count even without a strike, so that its name is asked for."""
        meanings = set(map(self.meaning, header))
        has_sides = "type" in meanings and not meanings.isdisjoint(QUOTED)
        return self.score(header) >= COMPLETE or volatility_grid.is_header(header) or has_sides

    def meaning(self, name: str) -> str | None:
        found = self._look_up(name)
        return found.meaning if found else None

    def _meaning_of(self, name: str) -> Column | None:
        name, vocabulary = bare_name(name), self.vocabulary
        if not self.named and _NUMBER.fullmatch(name):
            return None  # most cells are numbers, in the search for the header
        side, rest = None, name
        if not (found := vocabulary.look_up(name) or span_meaning(name, vocabulary)):
            side, rest = _split_side(name)
            found = vocabulary.look_up(rest) if rest or side is None else (_BARE, LAST_RANK)
        is_by_words = not found
        if not (found := found or heading_words.meaning_of(rest, vocabulary)):
            return None
        meaning, side = _SIDED.get(found[0], (found[0], side))
        return Column(meaning, side, found[1], 0, normalise(name), is_by_words)

    def stamp_kind(self, name: str) -> StampKind:
        """Say what a heading tells of its stamps. Those that the user named are no listings."""
        said = heading_words.stamp_kind(name)
        return (
            StampKind.NOTHING if said is StampKind.CREATED and "quote_date" in self.named else said
        )

    def _recognise(self, header: list[str]) -> list[Column]:
        found = enumerate(map(self._look_up, header))
        return [column._replace(position=position) for position, column in found if column]

    def _by_side(
        self, header: list[str], preamble: list[list[str]], cells: pd.DataFrame
    ) -> dict[int | None, dict[str, Column]]:
        """The column of each meaning: for the calls and for the puts, if they stand apart."""
        self.vocabulary.check_overrides(header)
        named = self._recognise(header)
        strikes = [cells[c.position] for c in named if c.meaning == "strike"]
        columns = [
            by_content(column, header, cells[column.position], strikes)
            for column in named
            if has_content(cells[column.position])
        ]
        columns += known_by_cells(columns, cells)
        columns = _without_needless(columns)
        columns = _assign_sides(columns, named, _first_side(header, preamble))
        sides: list[int | None] = [s for s in (1, 0) if any(c.side == s for c in columns)]
        return {
            side: _best([column for column in columns if column.side in (side, None)], cells)
            for side in sides or [None]
        }

    def positions(
        self, header: list[str], preamble: list[list[str]], cells: pd.DataFrame
    ) -> dict[str, int]:
        """Of each meaning's column, or of the calls'."""
        sides = reversed(self._by_side(header, preamble, cells).values())
        return {meaning: column.position for best in sides for meaning, column in best.items()}

    def long_form(
        self, header: list[str], preamble: list[list[str]], cells: pd.DataFrame
    ) -> LongForm:
        sides = self._by_side(header, preamble, cells)
        titles: dict[str, str] = {}
        parts, overridden = [], set()
        for side, best in sides.items():
            titles |= {meaning: header[c.position] for meaning, c in best.items()}
            overridden |= {meaning for meaning, c in best.items() if c.rank < 0}
            part = pd.DataFrame({m: cells[c.position] for m, c in best.items()}, index=cells.index)
            if side is not None and (len(sides) == 2 or "type" not in part):
                part["type"] = "call" if side else "put"
            parts.append(part.assign(row=np.arange(len(cells))))
        unused = {} if "price" in overridden else self._unused_quotes(sides, header, cells)
        return LongForm(pd.concat(parts, ignore_index=True), titles, overridden, unused)

    def _unused_quotes(
        self, sides: dict[int | None, dict[str, Column]], header: list[str], cells: pd.DataFrame
    ) -> dict[str, str]:
        """Find a spread that is near the price, where no heading says that they are quotes."""
        if any("price" not in best or {"bid", "ask"} <= best.keys() for best in sides.values()):
            return {}
        free = {
            position: spreads.numbers_in(cells[position])
            for position, name in enumerate(header)
            if self.meaning(name) in (None, "bid", "ask") and not spreads.OF_THE_DAY.search(name)
        }
        found: dict[int | None, list[str]] = {}
        for side, best in sides.items():
            price = spreads.numbers_in(cells[best["price"].position])
            if pair := spreads.narrowest(free, functools.partial(spreads.is_spread, price=price)):
                found[side] = [bare_name(header[position]) for position in pair]
        if found.get(0) == found.get(1) and 0 in found:  # each heading stands twice
            found = {None: found[0]}
        return {
            {None: "", 1: "call_", 0: "put_"}[side] + meaning: name
            for side, names in found.items()
            for meaning, name in zip(("bid", "ask"), names, strict=True)
        }


def bare_name(name: str) -> str:
    """Remove the number that pandas adds to a repeated heading."""
    return re.sub(r"\.\d$", "", name.strip())


def _without_needless(columns: list[Column]) -> list[Column]:
    """Leave out what only words suggest, like `put_wall_strike`, where a surer column says it."""
    sure = {column.meaning for column in columns if not column.is_by_words}
    has_strikes, has_sides = (not sure.isdisjoint((x, "symbol")) for x in ("strike", "type"))
    has_quotes = any(c.meaning in ("bid", "price") and c.side is None for c in columns)

    def is_needless(column: Column) -> bool:
        is_sided = column.side is not None and has_sides and has_quotes
        return (
            is_sided or column.meaning == "ignored" or (column.meaning == "strike" and has_strikes)
        )

    return [column for column in columns if not (column.is_by_words and is_needless(column))]


def _best(columns: list[Column], cells: pd.DataFrame) -> dict[str, Column]:
    """Choose the column of each meaning, the next best prices, and a stamp beside the date."""
    ranked = sorted(columns, key=lambda c: (c.side is None, c.rank, c.variety))
    best = {c.meaning: c for c in reversed(ranked) if c.meaning not in ("bid", "ask")}
    prices = [column for column in ranked if column.meaning == "price"]
    timed = [column for column in ranked if column.meaning == "quote_date" and column.has_time]
    others = [column for column in timed if column != best["quote_date"]]
    return (
        dict(reversed(best.items()))
        | bid_and_ask(ranked, cells)
        | dict(zip(OTHER_PRICES, prices[1:], strict=False))
        | dict(zip(["other_stamp"], others, strict=False))
    )


def _split_side(name: str) -> tuple[int | None, str]:
    """`call_bid`, `BidPut` and `P BID` as a side and the rest of the name."""
    words = words_of(name)
    for end in (0, -1):
        if words and words[end] in _SIDES and (len(words) > 1 or len(words[0]) > 2):
            side = _SIDES[words.pop(end)]
            return side, " ".join(words)
    glued = re.fullmatch(r"(call|put|[cp](?=bid|ask))s?(.+)", normalise(name))
    return (_SIDES[glued[1]], glued[2]) if glued else (None, name)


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


def _assign_sides(columns: list[Column], named: list[Column], first_side: int) -> list[Column]:
    """A quote column whose name stands twice belongs once to the calls and once to the puts."""
    positions = defaultdict(list)
    for column in named:
        if column.side is None:
            name = column.name if column.is_by_words else column.rank
            positions[column.meaning, name].append(column.position)
    twice = {key: places for key, places in positions.items() if len(places) == 2}
    if not any(meaning in QUOTED for meaning, _ in twice):
        return columns
    sides = {
        p: side for a, b in twice.values() for p, side in ((a, first_side), (b, 1 - first_side))
    }
    # A quote column that stands once among the doubled ones cannot be given to either side.
    return [
        column._replace(side=sides.get(column.position, column.side))
        for column in columns
        if column.position in sides or column.side is not None or column.meaning not in QUOTED
    ]
