"""Guesses at columns whose headings say nothing, by their cells. They serve only as advice."""

import functools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._listings.sides import option_sides
from nigjax._listings.symbols import readings_of_name
from nigjax._quotes.gaps import median
from nigjax._reading import stamps
from nigjax._reading.chains import spreads
from nigjax._reading.chains.columns import Columns, bare_name
from nigjax._tables.base import Source, cell_text, distinct_rows, read_each, sample
from nigjax._tables.dates import readings_of

_ROWS, _MOST_COLUMNS, _GROUPS = 20_000, 60, 6
_FEWEST = 4  # strikes, which show a curve
_STEEPEST, _FLATTEST = 1.3, 0.1  # of a price in the strike
_BRACKETED = 0.3  # the share of the rows in which a price lies inside the spread
_LARGEST_STRIKE = 1e7  # a larger number may be a date
_MONTH = re.compile(r"20\d\d(0[1-9]|1[0-2])")
_QUOTES = ("bid", "ask", "price")


def _direction(strike: np.ndarray, price: np.ndarray) -> int:
    """Return −1 if these fall as calls' prices do, 1 if they rise as puts' do, and else 0."""
    is_known = (strike > 0) & (price > 0) & (strike + price < np.inf)
    strike, firsts = np.unique(strike[is_known], return_index=True)
    if strike.size < _FEWEST:
        return 0
    some = np.unique(np.linspace(0, strike.size - 1, 12).astype(int))  # far enough apart for ticks
    slopes = np.diff(price[is_known][firsts][some]) / np.diff(strike[some])
    sign = int(np.sign(slopes.sum()))
    is_in_range = np.mean((sign * slopes >= 0) & (sign * slopes < _STEEPEST)) > 0.8
    is_convex = slopes[-1] - slopes[0] > _FLATTEST and np.mean(np.diff(slopes) > -0.05) > 0.7
    return sign * bool(is_in_range and is_convex)


def _regularity(values: np.ndarray) -> tuple[float, float]:
    """Rate how much numbers look like a grid of strikes, and then their step."""
    levels = np.unique(values[values > 0])
    steps = np.diff(levels)
    step = median(steps)
    return round(np.mean(np.isclose(steps, step)) + 1 - levels.size / values.size, 2), step


class _Prices(NamedTuple):
    """The columns that move with the strike as options' prices do."""

    calls: list[int]
    puts: list[int]
    both: list[int]  # each row's own side says which


class Guesser:
    """Looks at the first rows of a table. Each guess is a mapping for `columns=`."""

    def __init__(self, source: Source, columns: Columns) -> None:
        block = next(source.blocks(), None)
        self._cells = pd.DataFrame() if block is None else block.cells.iloc[:_ROWS, :_MOST_COLUMNS]
        self._names = [bare_name(name) for name in source.header]
        self._known = columns.positions(source.header, source.preamble, self._cells)
        self._meanings = list(map(columns.meaning, source.header))
        values = {i: spreads.numbers_in(cells, _ROWS) for i, cells in self._cells.items()}
        self._numbers = {
            i: x
            for i, x in values.items()
            if np.mean(np.abs(x) < _LARGEST_STRIKE) > 0.3 and not self._holds_months(i)
        }

    def _holds_months(self, position: int) -> bool:
        return all(_MONTH.match(cell_text(x)) for x in sample(self._cells[position]))

    def _free(self, *meanings: str) -> list[int]:
        """List the columns that can be named, and that have no meaning but one of these."""
        named = [i for i in self._cells if self._names[i]]
        return [i for i in named if self._meanings[i] in (None, *meanings)]

    @functools.cached_property
    def _groups(self) -> list[np.ndarray]:
        """The rows of the largest sets that have one date, one expiry and one side."""
        texts = {i: x.astype(str) for i, x in self._cells.items()}
        terms = [self._known.get(meaning) for meaning in ("maturity", "days")]
        keys = [
            x
            for i, x in texts.items()
            if x.nunique() <= (2 if i in self._numbers and i not in terms else len(x) / _FEWEST)
        ]
        keys += [self._of_symbols(x) for x in ("expiry", "is_call") if "symbol" in self._known]
        index = distinct_rows(keys, len(self._cells))[1]
        return [np.flatnonzero(index == x) for x in np.argsort(-np.bincount(index))[:_GROUPS]]

    def _of_symbols(self, field: str) -> pd.Series:
        def read(cell: object) -> object:
            return next((getattr(x, field) for x in readings_of_name(cell).values()), None)

        return read_each(self._cells[self._known["symbol"]], read)

    def _directions(self, strike: np.ndarray, position: int) -> list[int]:
        return [_direction(strike[x], self._numbers[position][x]) for x in self._groups]

    def _prices(self, strike: np.ndarray) -> _Prices:
        found = _Prices([], [], [])
        for i in self._free(*_QUOTES):
            if i not in self._numbers or spreads.OF_THE_DAY.search(self._names[i]):
                continue
            if len(signs := set(self._directions(strike, i)) - {0}) > 1:
                found.both.append(i)
            elif signs:
                (found.puts if 1 in signs else found.calls).append(i)
        return found

    @functools.cached_property
    def _strike_position(self) -> int | None:
        if "strike" in self._known or "symbol" in self._known:
            return self._known.get("strike")
        free = [i for i in self._free() if i in self._numbers]
        possible = [i for i in free if any(self._prices(self._numbers[i]))]
        return max(possible, key=lambda i: _regularity(self._numbers[i]), default=None)

    @property
    def _strikes(self) -> np.ndarray:
        if self._strike_position in self._numbers:
            return self._numbers[self._strike_position or 0]
        if "symbol" in self._known:
            return self._of_symbols("strike").to_numpy(float, na_value=np.nan)
        return np.full(len(self._cells), np.nan)

    def strike(self) -> dict[str, str]:
        """Name the strike, and with it any prices where only volatilities are known."""
        if self._strike_position is None:
            return {}
        quotes = self.quotes() if self._known.keys().isdisjoint(_QUOTES) else {}
        return self._naming("strike", [self._strike_position]) | quotes

    def _naming(self, meaning: str, positions: list[int]) -> dict[str, str]:
        return {meaning: self._names[positions[0]]} if positions else {}

    def _quotes_among(self, positions: list[int]) -> dict[str, str]:
        own = {i: self._numbers[i] for i in positions}

        def bracket_a_price(low: np.ndarray, high: np.ndarray) -> bool:
            shares = (np.mean((low < price) & (price < high)) for price in own.values())
            return spreads.is_spread(low, high) and float(max(shares)) > _BRACKETED

        if pair := spreads.narrowest(own, bracket_a_price) or spreads.narrowest(
            own, spreads.is_spread
        ):
            return {"bid": self._names[pair[0]], "ask": self._names[pair[1]]}
        fullest = max(own, key=lambda i: np.sum(own[i] > 0), default=None)
        return {} if fullest is None else {"price": self._names[fullest]}

    def quotes(self) -> dict[str, str]:
        """Name the bid and the ask, or else a price; by side, where no column says that."""
        prices = self._prices(self._strikes)
        calls, puts = map(self._quotes_among, prices[:2])
        if (
            prices.both
            or "type" in self._known
            or ("symbol" in self._known and not (calls and puts))
        ):
            return self._quotes_among(prices.both or prices.calls + prices.puts)
        if calls == puts:  # each heading stands twice
            return calls
        sides = {"call": calls, "put": puts}
        return {f"{side}_{x}": name for side, own in sides.items() for x, name in own.items()}

    def type(self) -> dict[str, str]:
        """Name a column that is true for calls, or else the quotes by side."""
        strikes = self._strikes
        if not (both := self._prices(strikes).both):
            return self.quotes()
        directions = np.array(self._directions(strikes, both[0]))
        for i in self._free("type"):
            is_call = option_sides(self._cells[i], True)[[rows[0] for rows in self._groups]]
            if np.all((1 - 2 * is_call == directions)[directions != 0]):
                return {"is_call": self._names[i]}
        return {}

    def _dated(self) -> list[int]:
        """List the free columns of dates, from the earliest to the latest."""
        found = {
            i: sorted(stamps.every_date(sample(self._cells[i])))
            for i in self._free("time_of_day")
            if i not in self._numbers and all(map(readings_of, sample(self._cells[i].dropna(), 5)))
        }
        return sorted((i for i in found if found[i]), key=lambda i: found[i][len(found[i]) // 2])

    def expiry(self) -> dict[str, str]:
        """Name the latest dates; but one date alone is more likely the quotes', if they lack it."""
        months = [i for i in self._free() if self._holds_months(i)]
        dated = self._dated()
        if len(dated) == 1 and "quote_date" not in self._known:
            dated *= self._cells[dated[0]].nunique() > 1 and not months
        return self._naming("expiry", dated[-1:] or months)

    def quote_date(self) -> dict[str, str]:
        """Name the earliest column that has just one date, or else the earliest."""
        dated = self._dated()
        alone = [i for i in dated if len({*map(str, sample(self._cells[i]))}) == 1]
        return self._naming("quote_date", alone or dated)

    def spot(self) -> dict[str, str]:
        """Name a column that holds one number among the strikes."""
        strikes = self._strikes[self._strikes > 0]
        for i in self._free() if strikes.size else ():
            values = self._numbers.get(i, np.zeros(1))
            is_steady = np.nanmax(values) < 1.01 * np.nanmin(values)
            if is_steady and strikes.min() / 1.2 < np.nanmax(values) < strikes.max() * 1.2:
                return {"spot": self._names[i]}
        return {}
