"""The price of one unit after each step from the earlier fit to the later one."""

import datetime as dt
import functools
from collections import Counter
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from nigjax._books.options import Curves
from nigjax._contracts import American, European, PathContract
from nigjax._contracts.linear import Linear
from nigjax._core import progress
from nigjax._models import aging
from nigjax._reading.books.assets import Asset
from nigjax._reading.books.cells import Cells, Notes
from nigjax._reading.books.fits import by_owner
from nigjax._reading.books.rows import Group, Rows
from nigjax._risk.explain.pairs import FitPair, FitPairs
from nigjax._risk.explain.redating import redated
from nigjax._risk.holdings import ByForward, Holding, holding_of, measured
from nigjax._risk.ladder import factors_for
from nigjax._tables.base import distinct_rows

_MOST_SETTLEMENTS = 12  # that are put in words


class Stepped(NamedTuple):
    earlier: Any
    after_time: Any
    delta: Any  # this and the next are parts of the step that follows
    gamma: Any
    after_spot: Any
    after_rates: Any
    after_level: Any
    later: Any
    level: Any = 0.0  # what a future's quoted price has over its value
    settled_at: Any = np.nan

    @property
    def parts(self) -> list[Any]:
        """In the order of `change_tables.PARTS`."""
        time, spot, *others = np.diff([*self[:2], *self[4:8]], axis=0)
        return [time, self.delta, self.gamma, spot - self.delta - self.gamma, *others]


class _Batch(NamedTuple):
    """Some rows of one fit, which take the steps together."""

    rows: np.ndarray
    cells: Cells
    pair: FitPair

    def holding(self, contract: Any, curves: Curves) -> Holding:
        return holding_of(contract, np.ones(self.rows.size), 0 * self.rows, lambda _: curves)

    def price(self, contract: Any, curves: Curves) -> np.ndarray:
        return self.holding(contract, curves).price(self.rows, self.cells)

    def by_spot(self, aged: Holding, after: np.ndarray, move: float) -> tuple[Any, Any, Any, Any]:
        """The steps of time and the spot, in the order of `Stepped`."""
        price, delta, gamma, *_ = measured(aged, self.rows, self.cells)[1]
        if isinstance(aged, ByForward):
            return price, after - price, 0.0, after
        return price, delta * move, gamma * move**2 / 2, after

    def leveled(self, carried: Holding, last: Holding) -> np.ndarray:
        """With the later fit's volatility at the forward of each maturity."""
        options, wanted = (x.with_volatility().options for x in (carried, last))
        shocks = wanted.at_the_money[0] - options.at_the_money[0]
        with np.errstate(all="ignore"):
            law, _, maturity = options.terms
            (factor,) = factors_for(law, maturity, options.at_the_money, shocks[None])
        if np.isnan(factor).any():
            self.cells.warn(
                "level",
                "no scaling of the earlier fit's law reaches the later volatility at some "
                "maturity, so there the level's part is counted in the shape's",
            )
        factor = np.where(np.isnan(factor) | (shocks == 0), 1, factor)
        return carried.scaled(factor).price(self.rows, self.cells)

    def steps(self, held: Any, moved: Any) -> list[Any]:
        """For the contract on the later day, with the spot held and with it moved."""
        _, aged, at_spot, carried, last = self.pair.markets
        move = self.pair.later.spot - self.pair.earlier.spot
        with progress.part(0, 0.6):
            first = self.by_spot(self.holding(held, aged), self.price(moved, at_spot), move)
        with progress.part(0.6, 1):
            before, end = self.holding(moved, carried), self.holding(moved, last)
            rates, later = (x.price(self.rows, self.cells) for x in (before, end))
            level = rates if isinstance(moved, Linear) else self.leveled(before, end)
        return [*first, rates, level, later]

    def settled(self, contract: Any, price: float) -> list[Any]:
        """Likewise for a contract of maturity 0."""
        first, spot = self.pair.markets[0], self.pair.earlier._share_price
        market = first.market._with(spot=price, _stated=None)
        after = self.price(contract, Curves(first.model, market))
        return [*self.by_spot(self.holding(contract, first), after, price - spot), *[after] * 3]

    def along_paths(self, contract: Any, left: float, price: float) -> list[Any]:
        first = self.pair.earlier._share_price
        held, moved = (redated(contract, left, first, x) for x in (first, price))
        if moved.due:
            self.cells.warn(
                "dates in between",
                "a path contract has dates between the two fits, and they are taken to have seen "
                "the later spot, or its settlement",
            )
        steps = (
            self.steps(held.contract, moved.contract) if left else [np.zeros(self.rows.size)] * 7
        )
        is_open = np.isnan(held.paid)
        return [
            np.where(is_open, steps[0], held.paid),
            *(np.where(is_open, x, 0) for x in steps[1:3]),
            *(np.where(np.isnan(moved.paid), x, moved.paid) for x in steps[3:]),
        ]


class Stepper:
    """For the blocks of one book."""

    def __init__(self, pairs: FitPairs, notes: Notes) -> None:
        self._pairs, self._notes = pairs, notes
        self._timeline = functools.cache(lambda fit: fit._timeline)
        self._settled: Counter[tuple[str, str, float, str]] = Counter()

    def _ending(self, pair: FitPair, expiry: Any, maturity: float) -> tuple[float, dt.date | None]:
        """The years that are left on the later day, and the date of the expiry."""
        timeline = self._timeline(pair.later)
        if expiry is not None:
            is_past = expiry.stamp.date < timeline.now.date
            return 0 if is_past else max(timeline.years(*expiry), 0), expiry.stamp.date
        if aging.outlives(maturity, pair.elapsed):
            return maturity - pair.elapsed, None
        first = self._timeline(pair.earlier)
        return 0, first and first.now.date + dt.timedelta(round(365 * maturity))

    def _settlement(self, pair: FitPair, date: Any) -> tuple[float, str]:
        """The price, and where it is from."""
        if date in self._pairs.settlements:
            return self._pairs.settlements[date], "as given"
        if date is None or str(date) == pair.later.quote_date:
            return pair.later._share_price, "the later fit's spot"
        if str(date) == pair.earlier.quote_date:
            return pair.earlier._share_price, "the earlier fit's spot"
        self._notes.warn(
            "settlement",
            f"the price at the expiry of {date} is in neither fit, so the later spot is used. For "
            f"the true one, pass --settlement {date}=PRICE (settlements= in Python)",
        )
        return pair.later._share_price, "the later fit's spot"

    def _ends(self, owner: int, pair: FitPair, rows: np.ndarray, block: Rows) -> np.ndarray:
        """The years that each row has left, and its settlement or NaN."""
        times, maturity = block.fields.times, block.fields.inputs["maturity"][rows]
        ends = np.array([maturity - pair.elapsed, np.full(rows.size, np.nan)])
        is_shares = block.fields.assets[rows] == Asset.SHARES
        is_span = np.isnan(times.days[rows]) & aging.outlives(maturity, pair.elapsed)
        ends[0, is_shares], places = 0, np.flatnonzero(~(is_shares | is_span))
        firsts, index = distinct_rows([times.of_row[rows[places]], maturity[places]], places.size)
        found = np.full((2, firsts.size), np.nan)
        for number, (place, count) in enumerate(
            zip(places[firsts], np.bincount(index), strict=True)
        ):
            expiry = times.expiries[times.of_row[rows[place]]]
            found[0, number], date = self._ending(pair, expiry, maturity[place])
            if found[0, number] == 0:
                found[1, number], source = self._settlement(pair, date)
                name = self._pairs.earlier.names[owner] * self._pairs.earlier.are_several
                self._settled[name, str(date or "no date"), found[1, number], source] += int(count)
        ends[:, places] = found[:, index]
        return ends

    def _of_fit(self, contract: Any, owner: int, rows: np.ndarray, block: Rows) -> np.ndarray:
        found, cells = np.full((len(Stepped._fields), rows.size), np.nan), block.cells
        if (pair := self._pairs.of(owner)) is None:
            name = self._pairs.earlier.names[owner]
            cells.only(rows).fail(cells.is_good, f"there is no later fit of {name}: pass it too")
            return found
        first = _Batch(rows, cells, pair).holding(contract, pair.markets[0])
        unit, (left, settlement) = Stepped(*found), self._ends(owner, pair, rows, block)
        unit.earlier[:], unit.level[:], unit.settled_at[:] = first.price(rows, cells), 0, settlement
        if isinstance(contract, Linear):
            is_open, contract = (
                contract.is_future & np.isnan(contract.strike),
                first.options.contract,
            )
            unit.level[:] = np.where(is_open, contract.strike, 0)
        has_dates = isinstance(contract, PathContract) and not isinstance(contract, American)
        keys = [settlement, *([contract.maturity, left] if has_dates else [])]

        def step(places: np.ndarray) -> None:
            own, part = contract._map_options(itemgetter(places)), _Batch(rows[places], cells, pair)
            later, price = own._with(maturity=left[places]), settlement[places[0]]
            if has_dates:
                seen = pair.later._share_price if np.isnan(price) else price
                steps = part.along_paths(own, float(left[places[0]]), seen)
            elif np.isnan(price):
                steps = part.steps(later, later)
            else:
                is_early = isinstance(later, American)
                steps = part.settled(
                    European._unchecked(**later._fields()) if is_early else later, price
                )
            found[1:8, places] = np.broadcast_arrays(*steps)

        progress.each(step, [x for _, x in by_owner(distinct_rows(keys, rows.size)[1])])
        return found

    def of_group(self, group: Group, block: Rows) -> np.ndarray:
        """The fields of `Stepped`."""
        found = np.zeros((len(Stepped._fields), group.rows.size))

        def of_fit(part: tuple[int, np.ndarray]) -> None:
            contract = group.contract._map_options(itemgetter(part[1]))
            found[:, part[1]] = self._of_fit(contract, part[0], group.rows[part[1]], block)

        progress.each(of_fit, by_owner(group.owner))
        return found

    def settlements(self) -> list[str]:
        """A sentence for each expiry in between."""
        used = {date for _, date, _, _ in self._settled}
        if unused := [date for date in self._pairs.settlements if str(date) not in used]:
            self._notes.warn(
                "unused", f"the settlement of {unused[0]} is not used: nothing expired then"
            )
        sentences = [
            f"{count:,} position{'s' * (count != 1)}{f' on {name}' * bool(name)} of {date} "
            f"{'is' if count == 1 else 'are'} settled at {price:,.8g}, {source}."
            for (name, date, price, source), count in sorted(self._settled.items())
        ]
        if len(sentences) > _MOST_SETTLEMENTS:
            return [*sentences[:_MOST_SETTLEMENTS], "The column settled_at has the others."]
        return sentences
