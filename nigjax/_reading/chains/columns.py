"""What each column of a quote table means, and one row per quote whatever the layout."""

import functools
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._listings.sides import holds_sides
from nigjax._listings.symbol_columns import symbol_share
from nigjax._listings.symbols import readings_of_name
from nigjax._reading.chains import heading_words, spreads, time_cells, volatility_grid
from nigjax._reading.chains.quote_times import Heading
from nigjax._reading.meanings import BY_CONTENT, QUOTE_NAMES, QUOTED, span_meaning
from nigjax._tables import numbers
from nigjax._tables.base import COMPLETE, cell_text, sample
from nigjax._tables.dates import readings_of
from nigjax._tables.names import Vocabulary, normalise, words_of

_SIDES = {"call": 1, "calls": 1, "c": 1, "ce": 1, "put": 0, "puts": 0, "p": 0, "pe": 0}
# Meanings that only `columns=` can give, for a table with calls and puts side by side.
_SIDED = {f"{side}_{name}": (name, _SIDES[side]) for side in ("call", "put") for name in QUOTED[:4]}
# The meaning of a column headed only "Calls" or "Puts", until its cells are seen.
_BARE, _BARE_RANK = "symbol", 99
_AMBIGUOUS = ("settlement", "exercise")
_OF_TIMES = ("quote_date", "time_of_day", "last_trade")
OTHER_PRICES = ("second_price", "third_price")
_GRID_SCORE = 3
_NUMBER = re.compile(r"[\s+-]*\d[\d.,]*\s*")
_SAMPLE, _FEW = 200, 6


class _Column(NamedTuple):
    meaning: str
    side: int | None
    rank: int
    position: int
    name: str = ""  # normalised
    has_time: bool = False  # of day, in its cells
    variety: int = 0  # of its stamps; a snapshot has fewer than its rows' last trades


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

    def _meaning_of(self, name: str) -> _Column | None:
        name, vocabulary = bare_name(name), self.vocabulary
        if not self.named and _NUMBER.fullmatch(name):
            return None  # most cells are numbers, in the search for the header
        side, rest = None, name
        if not (found := vocabulary.look_up(name) or span_meaning(name, vocabulary)):
            side, rest = _split_side(name)
            found = vocabulary.look_up(rest) if rest or side is None else (_BARE, _BARE_RANK)
        if not (found := found or heading_words.meaning_of(rest, vocabulary)):
            return None
        meaning, side = _SIDED.get(found[0], (found[0], side))
        return _Column(meaning, side, found[1], 0, normalise(name))

    def said_of_stamps(self, name: str) -> Heading:
        """Say what a heading tells of its stamps. Those that the user named are no listings."""
        said = heading_words.said_of_stamps(name)
        return Heading.NOTHING if said is Heading.CREATED and "quote_date" in self.named else said

    def _recognise(self, header: list[str]) -> list[_Column]:
        found = enumerate(map(self._look_up, header))
        return [column._replace(position=position) for position, column in found if column]

    def _by_side(
        self, header: list[str], preamble: list[list[str]], cells: pd.DataFrame
    ) -> dict[int | None, dict[str, _Column]]:
        """The column of each meaning: for the calls and for the puts, if they stand apart."""
        self.vocabulary.check_overrides(header)
        named = self._recognise(header)
        strikes = [cells[c.position] for c in named if c.meaning == "strike"]
        columns = [
            _by_content(column, header, cells[column.position], strikes)
            for column in named
            if _has_content(cells[column.position])
        ]
        columns += _known_by_cells(columns, cells)
        if any(column.meaning == "symbol" for column in columns):
            columns = [c for c in columns if c.meaning != "strike" or c.rank < BY_CONTENT]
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
        self, sides: dict[int | None, dict[str, _Column]], header: list[str], cells: pd.DataFrame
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


def _bid_and_ask(ranked: list[_Column], cells: pd.DataFrame) -> dict[str, _Column]:
    """Choose by their cells among those that only a word marks, like `bid1Price` and `bidTk`."""
    bids, asks, prices = ([c for c in ranked if c.meaning == x] for x in ("bid", "ask", "price"))
    named = {x[0].meaning: x[0] for x in (bids, asks) if x and x[0].rank < BY_CONTENT}
    if len(named) == 2 or not (bids and asks):
        return named
    values = {c: spreads.numbers_in(cells[c.position]) for c in (*bids, *asks, *prices[:1])}
    for price in [*(values[c] for c in prices[:1]), None]:
        for bid, ask in itertools.product(bids, asks):
            if spreads.is_spread(values[bid], values[ask], price):
                return {"bid": bid, "ask": ask}
    return named


def _best(columns: list[_Column], cells: pd.DataFrame) -> dict[str, _Column]:
    """Choose the column of each meaning, the next best prices, and a stamp beside the date."""
    ranked = sorted(columns, key=lambda c: (c.side is None, c.rank, c.variety))
    best = {c.meaning: c for c in reversed(ranked) if c.meaning not in ("bid", "ask")}
    prices = [column for column in ranked if column.meaning == "price"]
    timed = [column for column in ranked if column.meaning == "quote_date" and column.has_time]
    others = [column for column in timed if column != best["quote_date"]]
    return (
        dict(reversed(best.items()))
        | _bid_and_ask(ranked, cells)
        | dict(zip(OTHER_PRICES, prices[1:], strict=False))
        | dict(zip(["other_stamp"], others, strict=False))
    )


def _known_by_cells(columns: list[_Column], cells: pd.DataFrame) -> list[_Column]:
    """Columns of symbols, and of calls and puts, under headings that do not say so."""
    meanings, taken = {c.meaning for c in columns}, {c.position for c in columns}
    has_type = any(
        c.side is not None
        or c.meaning in ("is_call", "symbol")
        or (c.meaning == "type" and (c.rank < 0 or holds_sides(cells[c.position])))
        for c in columns
    )
    found = []
    for position, column in cells.items():
        if numbers.is_numeric(column):
            continue
        if (
            "symbol" not in meanings
            and position not in taken
            and symbol_share(column, {"strike", "expiry"} <= meanings) > 0.5
        ):
            names = map(readings_of_name, sample(column, _SAMPLE))
            sides = {symbol.is_call for name in names for symbol in name.values()}
            found.append(
                _Column("symbol", int(sides.pop()) if len(sides) == 1 else None, 0, position)
            )
        elif not has_type and holds_sides(column):
            found.append(_Column("type", None, 0, position))
    # Only two columns of symbols, one of calls and one of puts, belong to a side each.
    has_both = {c.side for c in found if c.meaning == "symbol"} >= {0, 1}
    return found if has_both else [column._replace(side=None) for column in found]


def _split_side(name: str) -> tuple[int | None, str]:
    """`call_bid`, `BidPut` and `P BID` as a side and the rest of the name."""
    words = words_of(name)
    for end in (0, -1):
        if words and words[end] in _SIDES and (len(words) > 1 or len(words[0]) > 2):
            side = _SIDES[words.pop(end)]
            return side, " ".join(words)
    glued = re.fullmatch(r"(call|put|[cp](?=bid|ask))s?(.+)", normalise(name))
    return (_SIDES[glued[1]], glued[2]) if glued else (None, name)


def _has_content(cells: pd.Series) -> bool:
    def is_filled(cell: object) -> bool:
        return pd.isna(cell) is not True and str(cell).strip() not in ("", "-")

    return bool(len(cells)) and (is_filled(cells.iloc[0]) or any(map(is_filled, cells.dropna())))


def _is_spot(values: pd.Series, strikes: list[pd.Series]) -> bool:
    """Numbers under `underlying` are its price, unless they are whole and far from the strikes."""
    values, strike = (
        values.dropna(),
        pd.Series(spreads.numbers_in(strikes[0]) if strikes else [np.nan]),
    )
    if strike.isna().all() or (values % 1 != 0).any():
        return True
    low, high = strike.min() / 1.5, strike.max() * 1.5
    return bool((values.between(low, high) | (1000 * values).between(low, high)).all())


def _names_each_row(cells: pd.Series) -> bool:
    """Whether they are options' names of a form that is not known, and so no underlying's."""
    texts = list(map(cell_text, sample(cells)))
    return len(set(texts)) > max(5, 0.9 * len(texts)) and all(re.search(r"\d\d", x) for x in texts)


def _a_few(cells: pd.Series) -> list:
    """Return some distinct cells that are not blank, from all over a column."""
    distinct = {cell_text(cell): cell for cell in sample(cells, _SAMPLE).tolist()}
    filled = [cell for text, cell in distinct.items() if text]
    return filled[:: max(1, len(filled) // _FEW)]


def _by_times(column: _Column, title: str, cells: pd.Series) -> _Column:
    """Tell dates from times of day, which headings like `quote_time` and `time` leave open."""
    some = [cell for cell in _a_few(cells) if cell_text(cell) != "0"]
    if column.meaning == "last_trade" and not column.name.startswith("trade"):
        return column
    if some and all(time_cells.time_in(cell, title) for cell in some):
        is_named_date = column.rank < 0 and column.meaning == "quote_date"
        return column if is_named_date else column._replace(meaning="time_of_day")
    found = [readings[0] for cell in some if (readings := readings_of(cell))]
    has_time, variety = (
        any(stamp.time for stamp in found),
        sample(cells, _SAMPLE).astype(str).nunique(),
    )
    column = column._replace(has_time=has_time, variety=variety)
    if column.meaning == "time_of_day":
        # Stamps of several days under such a heading are as likely those of last trades.
        is_one_day = len(found) == len(some) and len({stamp.date for stamp in found}) == 1
        is_stamp = column.has_time and (is_one_day or column.rank < 0)
        return column._replace(meaning="quote_date", rank=BY_CONTENT) if is_stamp else column
    if column.name == "tradedate" and column.has_time and column.rank >= 0:
        return column._replace(rank=heading_words.OF_THE_QUOTE + 1)  # it may be the last trade's
    if found or column.rank < 0:
        return column
    is_by_words = column.rank >= heading_words.OF_THE_QUOTE
    return column._replace(meaning="ignored") if is_by_words else column._replace(rank=_BARE_RANK)


def _bears_out(meaning: str, cells: pd.Series) -> bool:
    """Whether a column's cells can be what a word in its heading says."""
    if meaning == "expiry":
        return all(map(readings_of, _a_few(cells)))
    return meaning not in ("strike", "spot") or bool(np.mean(spreads.numbers_in(cells) > 0) > 0.5)


def _by_content(
    column: _Column, header: list[str], cells: pd.Series, strikes: list[pd.Series]
) -> _Column:
    """Settle the names that vendors use for more than one thing."""
    name = normalise(header[column.position])
    if column.meaning in _OF_TIMES:
        return _by_times(column, header[column.position], cells)
    if column.rank >= BY_CONTENT and not _bears_out(column.meaning, cells):
        return column._replace(meaning="ignored")
    if column.rank < 0 or not (column.meaning in ("symbol", "underlying") or name in _AMBIGUOUS):
        return column
    if column.meaning in ("symbol", "underlying") and symbol_share(cells):
        return column._replace(meaning="symbol")
    values = pd.Series(spreads.numbers_in(cells, _SAMPLE))
    words = map(cell_text, sample(cells, _SAMPLE).to_numpy(object)[values.isna().to_numpy()])
    is_numeric = sum(any(map(str.isalpha, word)) for word in words) <= values.count() / 10
    if column.meaning == "symbol" and column.side is not None and is_numeric:
        return column._replace(meaning="price", rank=0)
    if column.meaning == "symbol":
        is_ticker = name == "symbol" and cells.nunique() * 3 <= len(cells)
        return column._replace(meaning="underlying" if is_ticker else "ignored", rank=BY_CONTENT)
    if column.meaning == "underlying" and not is_numeric and _names_each_row(cells):
        return column._replace(meaning="ignored")
    if name == "underlying" and is_numeric and _is_spot(values, strikes):
        return column._replace(meaning="spot", rank=BY_CONTENT)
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
            name = column.name if column.rank >= heading_words.OF_THE_QUOTE else column.rank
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
