"""The terms of the rows whose contracts see the path. No other row reads these columns."""

from collections.abc import Callable

import numpy as np

from nigjax._contracts import Asian, Autocallable, Barrier, Lookback, Touch, VarianceSwap
from nigjax._contracts.structured import KNOCK_IN_DATES
from nigjax._reading import shares
from nigjax._reading.books import amounts
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.fields import Fields
from nigjax._reading.books.schedules import RowDates
from nigjax._tables import numbers
from nigjax._tables.names import TRUTH, look_up_cells

_IS_GEOMETRIC = {"geometric": 1.0, "geo": 1.0, "g": 1.0, "arithmetic": 0.0, "arith": 0.0, "a": 0.0}
_WATCHING = {word: float(index) for index, word in enumerate(KNOCK_IN_DATES)}
_WATCHING |= {"": 0.0, "european": 2.0, "atmaturity": 2.0}
_KNOCK_IN_COLUMNS = ("knock_in_level", "knock_in", "barrier", "lower_barrier", "lower")
_LARGEST_COUPON, _LEAST_LEVEL = 0.5, 0.05  # past these, a bare number is meant in percent
_LARGEST_VOLATILITY = 3.0  # likewise
_ROUNDED = 0.02  # the share by which a variance and a squared volatility may differ as written
_AS_A_VOLATILITY = "a volatility like 0.2 or 20%"
_AS_A_LEVEL = "give a price, or a share of the spot with its % sign"

Terms = dict[str, np.ndarray]


class TermReader:
    """For some rows of a block. What it returns has a value for each of those."""

    def __init__(
        self, cells: Cells, fields: Fields, rows: np.ndarray, decimal: str, dates: RowDates
    ) -> None:
        self._dates, self._past = dates, dates.past
        self._cells, self._fields, self._rows, self._decimal = cells, fields, rows, decimal

    def _fail(self, is_wrong: np.ndarray, reason: str | Callable[[int], str]) -> None:
        mask = np.zeros(len(self._cells), bool)
        mask[self._rows] = is_wrong
        self._cells.fail(mask, reason)

    def _has(self, name: str) -> bool:
        if name in self._cells and self._cells.stands_twice(name):
            twice = f"two columns are named {self._cells.title(name)!r}: remove or rename one"
            self._fail(np.ones(self._rows.size, bool), twice)
        return name in self._cells

    def _number(self, *names: str, is_level: bool = True) -> np.ndarray:
        """From the first of these columns that has one, and else NaN."""
        cells, found = self._cells, np.full(self._rows.size, np.nan)
        for name in filter(self._has, names):
            parsed = numbers.parse_numbers(cells[name], self._decimal)
            values = parsed.values
            if is_level:
                own = cells.only(self._rows)
                values = amounts.level(own, name, parsed, self._fields.basis)
            else:
                parsed.unreadable[amounts.has_percent_sign(cells, name, parsed)] = True
            self._fail(
                parsed.unreadable[self._rows],
                lambda row, name=name: f"{cells.quote(name, row)}: it must be a number",  # type: ignore[misc]
            )
            found = np.where(np.isnan(found), values[self._rows], found)
        return found

    def _flag(
        self, name: str, words: dict[str, float], said: np.ndarray, blank: float = 0.0
    ) -> np.ndarray:
        own = np.full(self._rows.size, np.nan)
        if self._has(name):
            own = look_up_cells(self._cells[name], words | {"": np.nan}, -1.0)[self._rows]
        quote = self._cells.quote
        self._fail(own < 0, lambda row: f"{quote(name, row)}: it must be true or false")
        self._fail(own == 1 - said, lambda row: f"{quote(name, row)} disagrees with the payoff")
        return np.nan_to_num(np.where(np.isnan(own), said, own), nan=blank)

    def _levels(self) -> Terms:
        cells, style = self._cells, self._fields.style
        lower, upper = (self._number(f"{side}_barrier", side) for side in ("lower", "upper"))
        level, is_up = self._number("barrier"), style.is_up[self._rows]
        is_open = np.isnan(is_up) & (level > 0)
        if is_open.any() and cells.is_good[row := self._rows[is_open][0]]:
            cells.warn(
                "barrier side",
                f"{cells.cite(row, 'barrier')}, which is taken as not yet reached from the spot. "
                "To say on which side it is, write a payoff like down-and-out",
            )
        goes_up = np.where(is_open, level > self._fields.spot[self._rows], is_up == 1)
        self._fail(
            (level > 0) & (abs(np.where(goes_up, upper, lower) - level) > 0),
            "the row has two barriers on one side: empty one of their cells",
        )
        lower = np.nan_to_num(np.where(~goes_up & (level != 0) & np.isnan(lower), level, lower))
        upper = np.where(goes_up & (level != 0) & np.isnan(upper), level, upper)
        upper = np.where(np.isnan(upper) | (upper == 0), np.inf, upper)
        has_lower, has_upper = lower != 0, upper < np.inf
        self._fail(
            np.where(is_up == 1, ~has_upper, ~has_lower & ((is_up == 0) | ~has_upper)),
            "the barrier is missing: give it in a column `barrier`, `lower` or `upper`",
        )
        return {"lower": lower, "upper": upper, "include_spot": self._watches_today()}

    def _watches_today(self) -> np.ndarray:
        said = self._flag("include_spot", TRUTH, np.full(self._rows.size, np.nan), np.nan)
        unsure = self._rows[
            np.isnan(said) & self._dates.lacks_today & self._cells.is_good[self._rows]
        ]
        if unsure.size:
            self._cells.warn(
                "watched today",
                f"the dates of {self._cells.place(unsure[0])} leave today out, yet its barrier is "
                "taken to watch today's spot too. Say whether it does, in a column `include_spot`",
            )
        return np.nan_to_num(said, nan=1.0)

    def _barrier(self) -> Terms:
        cells, levels = self._cells, self._levels()
        knock_in = self._fields.style.knock_in[self._rows]
        self._fail(
            knock_in < 0, lambda row: f"{cells.quote('knock_in', row)}: it must be in or out"
        )
        rebate = np.nan_to_num(self._number("rebate", is_level=False), posinf=np.inf)
        return levels | {"knock_in": np.nan_to_num(knock_in), "rebate": rebate}

    def _touch(self) -> Terms:
        self._fail(
            abs(self._number("rebate", is_level=False)) > 0,
            "a touch pays 1 at maturity, and has no rebate: put its amount in `quantity`",
        )
        said = self._fields.style.no_touch[self._rows]
        return self._levels() | {"no_touch": self._flag("no_touch", TRUTH, said)}

    def _fraction(self, name: str, largest: float, advice: str) -> np.ndarray:
        """Read a decimal that may be in percent. A bare number from `largest` on fails."""
        cells = self._cells
        if not self._has(name):
            return np.full(self._rows.size, np.nan)
        parsed = numbers.parse_numbers(cells[name], self._decimal)
        is_bare = ~amounts.has_percent_sign(cells, name, parsed)[self._rows]
        values, is_wrong = parsed.values[self._rows], parsed.unreadable[self._rows]
        if shares.says_percent(cells.title(name)):
            values = np.where(is_bare, values / 100, values)
        else:
            is_wrong = is_wrong | (is_bare & (values >= largest))
        self._fail(is_wrong, lambda row: f"{cells.quote(name, row)}: write {advice}")
        return values

    def _autocallable(self) -> Terms:
        cells, periods = self._cells, self._number("periods", is_level=False)
        self._fail(
            (self._past > 0) & (abs(periods - self._past) > 0),
            lambda row: f"{cells.quote('periods', row)} is not the number of past dates",
        )
        periods = np.where(np.isnan(periods), self._past, periods)
        for name in filter(self._has, ("trigger", "strike", "moneyness", *_KNOCK_IN_COLUMNS)):
            self._fail(
                (periods > 0) & amounts.is_share(cells, name, self._decimal)[self._rows],
                "the note has begun, so its levels are no shares of today's spot: give prices",
            )
        choice = np.zeros(self._rows.size)
        if self._has("knock_in_dates"):
            choice = look_up_cells(cells["knock_in_dates"], _WATCHING, -1.0)[self._rows]
        wrong = f": it must be one of {', '.join(KNOCK_IN_DATES)}"
        self._fail(choice < 0, lambda row: cells.quote("knock_in_dates", row) + wrong)
        terms = {
            "trigger": self._number("trigger"),
            "strike": self._number("strike", "moneyness"),
            "knock_in": self._number(*_KNOCK_IN_COLUMNS),
        }
        for name in ("trigger", "strike"):
            self._fail(
                terms[name] < _LEAST_LEVEL * self._fields.spot[self._rows],
                f"{name} is far under the spot: {_AS_A_LEVEL}",
            )
        self._fail(
            (terms["knock_in"] > 0) & (terms["knock_in"] < _LEAST_LEVEL * terms["strike"]),
            f"knock_in is far under the strike: {_AS_A_LEVEL}",
        )
        knocked_in = self._flag("knocked_in", TRUTH, np.full(self._rows.size, np.nan))
        coupon = self._fraction("coupon", _LARGEST_COUPON, "a period's coupon like 0.02 or 2%")
        own = {"coupon": coupon, "periods": periods, "knocked_in": knocked_in}
        return terms | own | {"knock_in_dates": choice}

    def _asian(self) -> Terms:
        fixings, said = self._number("fixings", is_level=False), self._fields.style.geometric
        self._fail(
            (self._past > 0) & (abs(fixings - self._past) > 0),
            lambda row: f"{self._cells.quote('fixings', row)} is not the number of past dates",
        )
        return {
            "geometric": self._flag("geometric", TRUTH | _IS_GEOMETRIC, said[self._rows]),
            "include_spot": self._flag("include_spot", TRUTH, np.full(self._rows.size, np.nan)),
            "fixings": np.where(np.isnan(fixings), self._past, fixings),
            "average": np.nan_to_num(self._number("average"), posinf=np.inf),
        }

    def _lookback(self) -> Terms:
        strike, extreme = self._number("strike", "moneyness"), self._number("extreme")
        is_floating = self._fields.style.is_floating[self._rows]
        strike = np.where((is_floating == 1) & (strike == 0), np.nan, strike)
        self._fail((is_floating == 1) & ~np.isnan(strike), "a floating lookback has no strike")
        self._fail((is_floating == 0) & np.isnan(strike), "strike is missing")
        self._fail(
            (self._past > 0) & np.isnan(extreme),
            "some dates are past, so give the `extreme` so far",
        )
        return {"strike": strike, "extreme": extreme}

    def _variance_so_far(self) -> np.ndarray:
        variance = self._fraction("variance", _LARGEST_VOLATILITY**2, "a variance like 0.04")
        squared = self._fraction("realized_volatility", _LARGEST_VOLATILITY, _AS_A_VOLATILITY) ** 2
        self._fail(
            abs(variance - squared) > _ROUNDED * squared,
            "the variance so far is not the square of the realized volatility: correct one of them",
        )
        return np.where(np.isnan(variance), squared, variance)

    def _variance_swap(self) -> Terms:
        cells, past, variance = self._cells, self._past, self._variance_so_far()
        fixings, a_year = (self._number(x, is_level=False) for x in ("fixings", "annualization"))
        self._fail(  # the first date of a list may be the one from which the first return runs
            (past > 0) & (abs(fixings - past + 0.5) > 0.5),
            lambda row: f"{cells.quote('fixings', row)} is not the number of past returns",
        )
        fixings = np.where(np.isnan(fixings), past, fixings)
        self._fail(
            (fixings > 0) & np.isnan(variance), "the swap has begun, so give its `variance` so far"
        )
        self._fail(
            (fixings > 0) & self._dates.is_listed & np.isnan(a_year),
            "the swap has begun, so give its returns in a year in a column `annualization`",
        )
        last, spot = self._number("last_fixing"), self._fields.spot[self._rows]
        unsure = self._rows[np.isnan(last) & (fixings > 0) & cells.is_good[self._rows]]
        if unsure.size:
            cells.warn(
                "last fixing",
                f"the swap of {cells.place(unsure[0])} has no `last_fixing`, so its next return is "
                "taken to run from today's spot",
            )
        return {
            "strike": self._fraction("strike", _LARGEST_VOLATILITY, _AS_A_VOLATILITY),
            "fixings": fixings,
            "variance": np.nan_to_num(variance, posinf=np.inf),
            "last_fixing": np.where(np.isnan(last), spot, last),
            "annualization": np.where(np.isnan(a_year), self._dates.a_year, a_year),
        }

    def read(self, kind: type) -> Terms:
        """Read the terms that a plain option lacks, or that this kind writes in another way."""
        self._has("dates")
        readers = {Barrier: self._barrier, Asian: self._asian, Lookback: self._lookback}
        readers |= {Touch: self._touch, Autocallable: self._autocallable}
        readers |= {VarianceSwap: self._variance_swap}
        return readers[kind]() if kind in readers else {}
