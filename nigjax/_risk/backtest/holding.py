"""A book that is held from one day's fits to the next."""

import dataclasses
import functools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._books.offers import fits_among
from nigjax._contracts import American, PathContract
from nigjax._core import notices, progress
from nigjax._reading.books.fits import Fits, Offer, plain_name
from nigjax._reading.books.layout import Given, open_book
from nigjax._reading.books.rows import RowReader, Rows
from nigjax._report import risk_tables
from nigjax._risk import book_risk, summing_up
from nigjax._risk.explain import explain
from nigjax._risk.explain.result import Explanation
from nigjax._risk.history.past import History
from nigjax._risk.result import Risk
from nigjax._risk.sums import MOST_LISTED
from nigjax._tables.base import Block, Source
from nigjax._tables.names import listed

# Each day's risk warns of these anew, and the backtest says them once in its own words.
_DAILY = re.compile("INCOMPLETE|(in )?the history of|.* past days have no|.* also have events")
_SETTLEMENT_ADVICE = re.compile(r"\. For the true (one|price), pass --settlement.*")
_PATHS = (
    "a path contract with an expiry date is read anew each day, so it forgets a barrier that it "
    "has touched and the fixings that it has seen"
)


class BacktestDay(NamedTuple):
    """A row of `Backtest.days`."""

    date: str
    positions: int
    change: float
    time: float
    delta_hedged: float
    with_trades: float
    cost: float
    value_at_risk: float
    is_beyond: bool
    risk_after: float
    left_out: str | None
    note: str | None


def _as_one(blocks: list[Block]) -> Block:
    cells = pd.concat([block.cells for block in blocks], ignore_index=True)
    ragged, lines = (
        np.concatenate([getattr(x, n) for x in blocks]) for n in ("is_ragged", "lines")
    )
    return Block(cells, ragged, 1.0, lines)


def _trades(risk: Risk, earlier: Fits, later: Fits) -> tuple[float, float, float]:
    """Return the trades' change by the next day, their cost, and the risk that was stated."""
    if risk.trades is None or risk.after_trades is None:
        return np.nan, np.nan, np.nan
    trades = risk.trades.drop(columns=risk_tables.names(risk))
    found, after = explain(trades, earlier, later, positions=False), risk.after_trades.by_underlying
    # Each underlying's risk is stated alone, and what its own trades leave is taken as its own.
    stated = np.linalg.norm(after.risk_after.where(after.risk_from == "history"))
    return (
        np.nan if found.failed else found.totals.change,
        after.cost.sum(skipna=False),
        float(stated),
    )


class Holding:
    """Keeps a book's rows until they expire, and what goes wrong on the way."""

    def __init__(self, book: Any, history: History, reading: dict[str, Any], sheet: Any) -> None:
        self._history, self._reading, archive = history, reading, history.archive
        self._heard: list[str] = []
        self._errors: dict[int, str] = {}  # by row
        self._fits_on = functools.lru_cache(2)(self._fits_of)
        if not (latest := [x for x in map(archive.latest, archive.names) if x]):
            raise ValueError(
                "there are no fits to test on: give the folder of nigjax calibrate-all"
            )
        # A first reading shows which of the folder's underlyings the book has.
        fits = fits_among(latest, "")
        with notices.collected([]):
            self._source = open_book(book, self._given(fits), reading["columns"], sheet).source
            if not (blocks := [x for x in self._source.blocks() if len(x.cells)]):
                raise ValueError(f"{self._source.name} has no rows: give a book with positions")
            self._block = _as_one(blocks)
            self.rows, self._is_held = len(self._block.cells), np.ones(len(self._block.cells), bool)
            errors = self._read(fits).cells.errors
        if not fits.used:
            raise ValueError(
                f"no row of the book is on a fit of the history. In row 1, {errors[0]}"
            )
        self._names = [plain_name(name) for name in fits.names]
        self._others = [x for x in latest if plain_name(x.name) not in self._names][:1]
        self.title = summing_up.names_of(fits, list(range(len(fits.names)))) or "one underlying"

        self._tried = sorted({x for name in self._names for x in archive.dates(name)} - {""})
        self.dates = [x for x in self._tried if all(self._offers(x))]
        if len(self.dates) < 2:
            raise ValueError(
                f"a backtest needs fits of {self.title} on two days at least, and there are "
                f"{len(self.dates)}: give the folder of nigjax calibrate-all on a history"
            )
        with notices.collected([]):
            rows = self._read(self._fits_on(self.dates[0]))
        self._is_dated, self.set_aside = (
            ~np.isnan(rows.fields.times.days),
            int(rows.cells.is_aside.sum()),
        )
        for group in rows.groups:
            has_dates = (
                isinstance(group.contract, PathContract) and type(group.contract) is not American
            )
            self._heard += [_PATHS] * bool(has_dates and self._is_dated[group.rows].any())

    def _given(self, fits: Fits) -> Given:
        options = {name: x for name, x in self._reading.items() if name != "columns"}
        return Given(fits, is_sized=True, **options)

    def _held(self) -> Source:
        (cells, is_ragged, _, lines), rows = self._block, self._is_held
        block = Block(cells[rows].reset_index(drop=True), is_ragged[rows], 1.0, lines[rows])
        return dataclasses.replace(self._source, blocks=lambda: iter([block]))

    def _read(self, fits: Fits) -> Rows:
        layout = open_book(self._held(), self._given(fits), self._reading["columns"])
        return RowReader(layout).read(self._block)

    def _offers(self, date: str) -> list[Offer | None]:
        return [self._history.archive.on(name, date) for name in self._names]

    def _fits_of(self, date: str) -> Fits:
        """Offer an unused fit too, or rows that name no underlying would take the only one."""
        return fits_among([*filter(None, self._offers(date)), *self._others], f" on {date}")

    def _record(self, date: str, risk: Risk, change: Explanation) -> None:
        """Note the rows that failed, and let go of those that expired."""
        held, stated, found = np.flatnonzero(self._is_held), risk.positions, change.positions
        assert stated is not None and found is not None
        for row, error in stated.error.combine_first(found.error).dropna().items():
            self._errors.setdefault(int(held[row]), f"on {date}, {error}")
        self._is_held[held[found.settled_at.notna() & self._is_dated[held]]] = False

    def through(self, start: str, end: str, stickiness: Any, trades: int) -> BacktestDay | None:
        """State the risk on one day, and find the change by the next; or None with nothing held."""
        if not self._is_held.any():
            return None
        with notices.collected(self._heard):
            book, earlier, later = self._held(), self._fits_on(start), self._fits_on(end)
            options = {"history": self._history, "stickiness": stickiness, "trades": trades}
            with progress.part(0, 0.3):
                risk = book_risk(
                    book, earlier, ladder=False, hedge=False, **options, **self._reading
                )
                change = explain(book, earlier, later, **self._reading)
            self._record(start, risk, change)
            if not change.totals.positions:
                return None
            if np.isnan(whole := change.totals.change):
                raise ValueError("the book is in several currencies: test each one's rows alone")
            with progress.part(0.3, 1):
                traded, cost, risk_after = _trades(risk, earlier, later)
        moves = change.by_underlying.merge(risk.by_underlying[["underlying", "hedge_shares"]])
        offers = zip(self._names, self._offers(start), self._offers(end), strict=True)
        days = [self._history.day_between(*x) for x in offers]  # type: ignore[arg-type]
        value_at_risk = risk.value_at_risk.value_at_risk[0]  # type: ignore[union-attr]
        return BacktestDay(
            date=end,
            positions=int(change.totals.positions),
            change=whole,
            time=change.totals.time,
            delta_hedged=whole - moves.hedge_shares @ (moves.later_spot - moves.earlier_spot),
            with_trades=whole + traded,
            cost=cost,
            value_at_risk=value_at_risk,
            is_beyond=bool(change.totals.time - whole > value_at_risk),
            risk_after=risk_after,
            left_out=next((day.left_out for day in days if day.left_out), None),
            note=next((day.note for day in days if day.note), None),
        )

    @property
    def failed(self) -> int:
        return len(self._errors)

    @property
    def failures(self) -> tuple[tuple[int, str], ...]:
        return tuple((row + 1, why) for row, why in sorted(self._errors.items())[:MOST_LISTED])

    @property
    def first_error(self) -> str | None:
        return next((f"row {row}: {why}" for row, why in self.failures), None)

    def notes(self) -> Iterator[str]:
        """Give the days' warnings, each of its kind once."""
        if lacking := sorted(set(self._tried) - set(self.dates)):
            yield f"not every underlying has a fit of {listed(lacking)}, so no step ends there"
        kinds: dict[str, list[str]] = {}
        for note in (_SETTLEMENT_ADVICE.sub("", x) for x in self._heard if not _DAILY.match(x)):
            kinds.setdefault(re.sub(r"[\d.,]+", "", note), []).append(note)
        for first, *others in (dict.fromkeys(notes) for notes in kinds.values()):
            yield first + f" (and {len(others)} more like it)" * bool(others)
        for name, last in zip(self._names, self._offers(self.dates[-1]), strict=True):
            past = self._history.up_to(last.load(), name)  # type: ignore[union-attr]
            if found := list(past.unusual_days()):
                yield f"in the history of {name or 'the underlying'}, {'; '.join(found)}"
