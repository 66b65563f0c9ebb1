"""The sums that a book's blocks add to, in memory that does not grow with the book."""

import datetime as dt
import functools

import numpy as np
import pandas as pd

from nigjax._books.pricing import cost_of
from nigjax._books.stream import Results, without_lost
from nigjax._core import progress
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.layout import Given
from nigjax._reading.books.rows import Group, Rows
from nigjax._reading.books.words import PAYOFFS
from nigjax._risk.hedge import Hedge
from nigjax._risk.holdings import Holding, held
from nigjax._risk.horizon import Horizon
from nigjax._risk.ladder import Ladder
from nigjax._risk.positions import MEASURES, unit_risk

MOST_LISTED = 100  # of the largest positions, and of the failed rows
_LAST_DAY = 50_000
_MEASURING, _HEDGING = 3, 2  # in prices of a path contract, for a display of progress


class Tally:
    def __init__(self, given: Given, ladder: Ladder | None, years: float) -> None:
        self._given, self._fit, self.ladder, self._years = given, given.fit, ladder, years
        self.hedge: Hedge | None = None
        self._by_day = np.zeros((1 + len(MEASURES), _LAST_DAY))
        self._count = 0
        self._multipliers: set[float] = set()
        self._largest: list[pd.DataFrame] = []
        self.failures: list[tuple[int, str]] = []

    @functools.cached_property
    def horizon(self) -> Horizon:
        return Horizon.of(self._years, self._fit)

    def _measure(
        self, group: Group, size: np.ndarray, cells: Cells
    ) -> tuple[np.ndarray, Holding, Holding]:
        """The `MEASURES` of one unit, and the holding today and at the horizon."""
        with progress.part(0, 0.6):
            holding, slopes = held(group, size, cells, self._given)
        with progress.part(0.6, 1):
            price = (later := holding.at(self.horizon)).price(group.rows, cells)
        return unit_risk(slopes, price, holding.options, self._fit.spot), holding, later

    def _add_group(self, group: Group, size: np.ndarray, cells: Cells) -> np.ndarray:
        """All the work on a group is done together, while any process of its own is at hand."""
        costs = np.cumsum(
            [_MEASURING, self.ladder.cost if self.ladder else 0, _HEDGING * bool(self.hedge)]
        )
        measured, laddered, _ = costs / costs[-1]
        with progress.part(0, measured):
            unit, holding, later = self._measure(group, size, cells)
        with np.errstate(all="ignore"):
            is_held = cells.is_good[group.rows] & np.isfinite(size * unit).all(axis=0) & (size != 0)
        if is_held.any():
            holding = holding.only(is_held)
            if ladder := self.ladder:
                with progress.part(measured, laddered):
                    ladder.add(
                        later.only(is_held).with_volatility() if ladder.is_later else holding
                    )
            if self.hedge:
                with progress.part(laddered, 1):
                    self.hedge.add(holding)
        return unit

    def add(self, rows: Rows) -> Results:
        """The results of each row."""
        terms = rows.fields.inputs
        unit = np.full((len(MEASURES), len(rows.cells)), np.nan)
        with np.errstate(all="ignore"):
            size = terms["quantity"] * terms["multiplier"]

        def add_group(group: Group) -> None:
            unit[:, group.rows] = self._add_group(group, size[group.rows], rows.cells)

        progress.each(add_group, rows.groups, [cost_of(x, self._given) for x in rows.groups])
        with np.errstate(all="ignore"):
            results = np.stack([terms["maturity"], size, unit[0], *(size * unit + 0.0)])
        names = "years", "units", "price", *MEASURES
        named = dict(zip(names, without_lost(rows, results), strict=True))
        self._count_in(rows, named)
        return named

    def _count_in(self, rows: Rows, results: Results) -> None:
        cells, terms, days = rows.cells, rows.fields.inputs, rows.fields.days
        good = np.flatnonzero(cells.is_good)
        days = np.where(np.isnan(days), np.round(365 * results["years"]), days)
        day = np.minimum(days[good], _LAST_DAY - 1).astype(int)
        self._by_day[0] += np.bincount(day, minlength=_LAST_DAY)
        for sums, name in zip(self._by_day[1:], MEASURES, strict=True):
            sums += np.bincount(day, results[name][good], _LAST_DAY)
        if good.size and len(self._multipliers) < 2:
            self._multipliers |= {terms["multiplier"][good].min(), terms["multiplier"][good].max()}

        top = good[pd.Series(np.abs(results["vega"][good])).nlargest(MOST_LISTED).index]
        described = {
            "row": self._count + top + 1,
            "payoff": np.array(list(PAYOFFS))[rows.kinds[top]],
            "days": days[top].astype(int),
            **{name: terms[name][top] for name in ("strike", "is_call", "quantity")},
        }
        frame = pd.DataFrame(described | {name: results[name][top] for name in MEASURES})
        every = pd.concat([*self._largest, frame], ignore_index=True)
        self._largest = [every.loc[every.vega.abs().nlargest(MOST_LISTED).index]]
        bad = np.flatnonzero(~cells.is_good)[: MOST_LISTED - len(self.failures)]
        self.failures += [(self._count + row + 1, cells.errors[row]) for row in bad.tolist()]
        self._count += len(cells)

    @property
    def multiplier(self) -> float:
        """The book's, if it has just one."""
        return float(min(self._multipliers)) if len(self._multipliers) == 1 else 1.0

    def _dated(self, frame: pd.DataFrame) -> pd.DataFrame:
        start = self._fit.quote_date and dt.date.fromisoformat(self._fit.quote_date)
        dates = [str(start + dt.timedelta(day)) if start else None for day in frame.days.tolist()]
        frame.insert(0, "expiry", pd.Series(dates, frame.index, dtype=object))
        return frame

    def by_expiry(self) -> pd.DataFrame:
        counts, *sums = self._by_day[:, days := np.flatnonzero(self._by_day[0])]
        columns = {"days": days, "positions": counts.astype(int)}
        return self._dated(pd.DataFrame(columns | dict(zip(MEASURES, sums, strict=True))))

    def largest(self) -> pd.DataFrame:
        return self._dated(self._largest[0].copy())
