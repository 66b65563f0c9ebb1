"""The price of one unit after each step from the earlier fit to the later one."""

import datetime as dt
import functools
from collections import Counter, defaultdict
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from nigjax._books.valuing import record_failures, struck
from nigjax._contracts import American, European, PathContract
from nigjax._contracts.aging import Passage
from nigjax._contracts.bundle import Bundle
from nigjax._contracts.linear import Linear
from nigjax._core import progress
from nigjax._core.grouping import rows_by
from nigjax._models import aging
from nigjax._reading.books.assets import Asset
from nigjax._reading.books.cells import Cells, Notes
from nigjax._reading.books.rows import Group, Rows
from nigjax._risk.explain.pairs import FitPair, FitPairs
from nigjax._tables.base import distinct_rows
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState, Shock, UnderlyingMarket
from nigjax._valuation.valuation import Valuation

_MOST_SETTLEMENTS = 12  # that are put in words
_AT_THE_EXPIRY = 0.5 / 24 / 365  # years, within which a fit's spot is taken as the settlement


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
        """The changes, in the order of `change_tables.PARTS`."""
        return [
            self.after_time - self.earlier,
            self.delta,
            self.gamma,
            self.after_spot - self.after_time - self.delta - self.gamma,
            self.after_rates - self.after_spot,
            self.after_level - self.after_rates,
            self.later - self.after_level,
        ]


Steps = dict[str, Any]  # the fields of `Stepped` from `after_time` to `later`
_AFTER_THE_SPOT = ("after_spot", "after_rates", "after_level", "later")


class _Batch(NamedTuple):
    """Some rows of one fit, which take the steps together."""

    rows: np.ndarray
    cells: Cells
    pair: FitPair

    def measures(self, positions: Positions, state: MarketState, *names: str) -> dict[str, Any]:
        found = (valuation := Valuation(positions, state)).per_unit(names)
        record_failures(valuation, self.rows, self.cells)
        return found

    def price(self, positions: Positions, state: MarketState) -> np.ndarray:
        return self.measures(positions, state, "price")["price"]

    def by_spot(self, held: Positions, aged: MarketState, after: np.ndarray, move: float) -> Steps:
        """Take the steps of time and the spot, given the price `after` both."""
        delta = "sticky_delta" if self.pair.stickiness else "delta"
        found = self.measures(held, aged, "price", delta, "gamma")
        is_linear = isinstance(held.contract, Linear)
        return {
            "after_time": found["price"],
            "delta": after - found["price"] if is_linear else found[delta] * move,
            "gamma": found["gamma"] * move**2 / 2,
            "after_spot": after,
        }

    def leveled(self, positions: Positions) -> MarketState:
        """Return the state with the later fit's volatility at the forward of each maturity."""
        markets = self.pair.markets
        now, wanted = (x.slices(positions.maturities) for x in (markets.after_rates, markets.later))
        factor = now.factors_for(wanted.at_the_money.volatility - now.at_the_money.volatility)
        if np.isnan(factor).any():
            self.cells.warn(
                "level",
                "no scaling of the earlier fit's law reaches the later volatility at some "
                "maturity, so there the level's part is counted in the shape's",
            )
        return markets.after_rates.moved(Shock(scale=np.nan_to_num(factor, nan=1.0)))

    def steps(self, held: Positions, moved: Positions) -> Steps:
        """Take every step, given the contracts on the later day with the spot held and moved."""
        markets, move = self.pair.markets, self.pair.later.spot - self.pair.earlier.spot
        with progress.part(0, 0.6):
            after = self.price(moved, markets.after_spot)
            found = self.by_spot(held, markets.after_time, after, move)
        with progress.part(0.6, 1):
            rates, later = (self.price(moved, x) for x in (markets.after_rates, markets.later))
            is_linear = isinstance(moved.contract, Linear)
            level = rates if is_linear else self.price(moved, self.leveled(moved))
        return found | {"after_rates": rates, "after_level": level, "later": later}

    def settled(self, contract: Any, price: float) -> Steps:
        """Take the steps for contracts that have expired at this price."""
        if isinstance(contract, American):
            contract = European._unchecked(**contract._fields())
        earlier, positions = self.pair.markets.earlier, Positions.of(contract)
        own = earlier.underlying(0)
        at_expiry = UnderlyingMarket(
            own.model, own.market._with(spot=price, stated_spot_ratio=None)
        )
        after = self.price(positions, MarketState.of(at_expiry))
        found = self.by_spot(positions, earlier, after, price - self.pair.earlier._share_price)
        return found | dict.fromkeys(_AFTER_THE_SPOT, after)

    def along_paths(self, contract: Any, left: np.ndarray, price: float) -> Steps:
        """Take the steps for contracts with dates, of which those in between saw this price."""
        first = self.pair.earlier._share_price
        held, moved = (contract._aged(Passage(left, first, x)) for x in (first, price))
        if moved.due:
            self.cells.warn(
                "dates in between",
                "a path contract has dates between the two fits, and they are taken to have seen "
                "the later spot, or its settlement",
            )
        found: Steps = defaultdict(float)
        if left.any():
            found = self.steps(Positions.of(held.contract), Positions.of(moved.contract))
        is_open = np.isnan(held.paid)
        return {
            "after_time": np.where(is_open, found["after_time"], held.paid),
            **{name: np.where(is_open, found[name], 0) for name in ("delta", "gamma")},
            **{x: np.where(np.isnan(moved.paid), found[x], moved.paid) for x in _AFTER_THE_SPOT},
        }


class Stepper:
    """Takes the blocks of one book through the steps."""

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

    def _settlement(self, pair: FitPair, date: Any, maturity: float) -> tuple[float, str]:
        """Return the price at an expiry, and where it is from."""
        if date in self._pairs.settlements:
            return self._pairs.settlements[date], "as given"
        for name, fit, time in (("later", pair.later, pair.elapsed), ("earlier", pair.earlier, 0)):
            if date is not None and str(date) != fit.quote_date:
                continue
            if date is not None and abs(time - maturity) > _AT_THE_EXPIRY:
                hours = f"{24 * 365 * abs(time - maturity):.1f} hours"
                self._notes.warn(
                    f"settlement of {date}",
                    f"options of {date} are settled at the {name} fit's spot, which is from "
                    f"{hours} {'after' if time > maturity else 'before'} their expiry. For the "
                    f"true price, pass --settlement {date}=PRICE (settlements= in Python)",
                )
            return fit._share_price, f"the {name} fit's spot"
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
                found[1, number], source = self._settlement(pair, date, maturity[place])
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
        positions, level = struck(Positions.of(contract), pair.markets.earlier)
        unit, (left, settlement) = Stepped(*found), self._ends(owner, pair, rows, block)
        unit.earlier[:] = _Batch(rows, cells, pair).price(positions, pair.markets.earlier)
        contract, unit.level[:], unit.settled_at[:] = positions.contract, level, settlement
        has_dates = isinstance(contract, PathContract) and not isinstance(contract, American)
        is_bundle = isinstance(contract, Bundle)  # which ages each maturity by itself
        keys = [settlement, *([contract.maturity, left] if has_dates and not is_bundle else [])]

        def step(places: np.ndarray) -> None:
            own, part = contract._map_options(itemgetter(places)), _Batch(rows[places], cells, pair)
            price, first = settlement[places[0]], pair.earlier._share_price
            seen = pair.later._share_price if np.isnan(price) else price
            if has_dates:
                steps = part.along_paths(own, left[places], seen)
            else:
                later = Positions.of(own._aged(Passage(left[places], first, seen)).contract)
                is_live = np.isnan(price)
                steps = part.steps(later, later) if is_live else part.settled(later.contract, price)
            for name, values in steps.items():
                getattr(unit, name)[places] = values

        progress.each(step, [x for _, x in rows_by(distinct_rows(keys, rows.size)[1])])
        return found

    def of_group(self, group: Group, block: Rows) -> np.ndarray:
        """The fields of `Stepped`."""
        found = np.zeros((len(Stepped._fields), group.rows.size))

        def of_fit(part: tuple[int, np.ndarray]) -> None:
            contract = group.contract._map_options(itemgetter(part[1]))
            found[:, part[1]] = self._of_fit(contract, part[0], group.rows[part[1]], block)

        progress.each(of_fit, rows_by(group.owner))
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
