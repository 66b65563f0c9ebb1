"""What a column's cells say of its meaning, where its heading leaves that open."""

import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._listings.sides import holds_sides
from nigjax._listings.symbol_columns import symbol_share
from nigjax._listings.symbols import readings_of_name
from nigjax._reading.chains import heading_words, spreads, time_cells
from nigjax._reading.chains.spreads import numbers_in
from nigjax._reading.meanings import BY_CONTENT
from nigjax._tables import numbers
from nigjax._tables.base import cell_text, sample
from nigjax._tables.dates import readings_of
from nigjax._tables.names import normalise

LAST_RANK = 99
_AMBIGUOUS = ("settlement", "exercise")
_OF_TIMES = ("quote_date", "time_of_day", "last_trade")
_SAMPLE, _FEW = 200, 6


class Column(NamedTuple):
    """A column with its meaning. The lower its `rank`, the better; the user's own is negative."""

    meaning: str
    side: int | None
    rank: int
    position: int
    name: str = ""  # normalised
    is_by_words: bool = False  # whether its whole name is unknown
    has_time: bool = False  # of day, in its cells
    variety: int = 0  # of its stamps; a snapshot has fewer than its rows' last trades


def has_content(cells: pd.Series) -> bool:
    def is_filled(cell: object) -> bool:
        return pd.isna(cell) is not True and str(cell).strip() not in ("", "-")

    return bool(len(cells)) and (is_filled(cells.iloc[0]) or any(map(is_filled, cells.dropna())))


def _is_spot(values: pd.Series, strikes: list[pd.Series]) -> bool:
    """Numbers under `underlying` are its price, unless they are whole and far from the strikes."""
    values, strike = values.dropna(), pd.Series(numbers_in(strikes[0]) if strikes else [np.nan])
    if strike.isna().all() or (values % 1 != 0).any():
        return True
    low, high = strike.min() / 1.5, strike.max() * 1.5
    return bool((values.between(low, high) | (1000 * values).between(low, high)).all())


def _names_each_row(cells: pd.Series) -> bool:
    """Whether they are options' names of a form that is not known, and so no underlying's."""
    has_numbers = all(re.search(r"\d\d", cell_text(cell)) for cell in sample(cells))
    return has_numbers and cells.nunique() > max(5, 0.9 * len(cells))


def _a_few(cells: pd.Series) -> list:
    """Return some distinct cells that are not blank, from all over a column."""
    distinct = {cell_text(cell): cell for cell in sample(cells, _SAMPLE).tolist()}
    filled = [cell for text, cell in distinct.items() if text]
    return filled[:: max(1, len(filled) // _FEW)]


def _by_times(column: Column, title: str, cells: pd.Series) -> Column:
    """Tell dates from times of day, which headings like `quote_time` and `time` leave open."""
    some = [cell for cell in _a_few(cells) if cell_text(cell) != "0"]
    if column.meaning == "last_trade" and not column.name.startswith("trade"):
        return column
    if some and all(time_cells.time_in(cell, title) for cell in some):
        is_named_date = column.rank < 0 and column.meaning == "quote_date"
        return column if is_named_date else column._replace(meaning="time_of_day")
    found = [readings[0] for cell in some if (readings := readings_of(cell))]
    variety = sample(cells, _SAMPLE).astype(str).nunique()
    column = column._replace(has_time=any(stamp.time for stamp in found), variety=variety)
    if column.meaning == "time_of_day":
        # Stamps of several days under such a heading are as likely those of last trades.
        is_one_day = len(found) == len(some) and len({stamp.date for stamp in found}) == 1
        meaning = "quote_date" if is_one_day or column.rank < 0 else "other_stamp"
        return column._replace(meaning=meaning, rank=BY_CONTENT) if column.has_time else column
    if column.name == "tradedate" and column.has_time and column.rank >= 0:
        return column._replace(rank=heading_words.OF_THE_QUOTE + 1)  # it may be the last trade's
    if found or column.rank < 0 or column.meaning == "last_trade":
        return column
    return column._replace(
        meaning="ignored" if column.is_by_words else "quote_date", rank=LAST_RANK
    )


def _bears_out(meaning: str, cells: pd.Series) -> bool:
    """Whether a column's cells can be what a word in its heading says."""
    if meaning == "expiry":
        return all(map(readings_of, _a_few(cells)))
    return meaning not in ("strike", "spot") or bool(np.mean(numbers_in(cells) > 0) > 0.5)


def by_content(
    column: Column, header: list[str], cells: pd.Series, strikes: list[pd.Series]
) -> Column:
    """Settle the names that vendors use for more than one thing."""
    name = normalise(header[column.position])
    if column.meaning in _OF_TIMES:
        return _by_times(column, header[column.position], cells)
    if column.is_by_words and not _bears_out(column.meaning, cells):
        return column._replace(meaning="ignored")
    if column.rank < 0 or not (column.meaning in ("symbol", "underlying") or name in _AMBIGUOUS):
        return column
    if column.meaning in ("symbol", "underlying") and symbol_share(cells):
        return column._replace(meaning="symbol")
    values = pd.Series(numbers_in(cells, _SAMPLE))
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


def known_by_cells(columns: list[Column], cells: pd.DataFrame) -> list[Column]:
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
                Column("symbol", int(sides.pop()) if len(sides) == 1 else None, 0, position)
            )
        elif not has_type and holds_sides(column):
            found.append(Column("type", None, 0, position))
    # Only two columns of symbols, one of calls and one of puts, belong to a side each.
    has_both = {c.side for c in found if c.meaning == "symbol"} >= {0, 1}
    return found if has_both else [column._replace(side=None) for column in found]


def bid_and_ask(ranked: list[Column], cells: pd.DataFrame) -> dict[str, Column]:
    """Choose by their cells among those that only a word marks, like `bid1Price` and `bidTk`."""
    bids, asks, prices = ([c for c in ranked if c.meaning == x] for x in ("bid", "ask", "price"))
    named = {x[0].meaning: x[0] for x in (bids, asks) if x and not x[0].is_by_words}
    if len(named) == 2 or not (bids and asks):
        return named
    values = {c: numbers_in(cells[c.position]) for c in (*bids, *asks, *prices[:1])}
    for price in [*(values[c] for c in prices[:1]), None]:
        for bid, ask in itertools.product(bids, asks):
            if spreads.is_spread(values[bid], values[ask], price):
                return {"bid": bid, "ask": ask}
    return named
