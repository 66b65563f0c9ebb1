"""Values a book's blocks, and hands their positions to the sums that need it."""

import numpy as np

from nigjax._books.stream import Results, without_lost
from nigjax._books.valuing import for_each_group, record_failures, struck
from nigjax._contracts.linear import Linear
from nigjax._core import progress
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.fits import Fits
from nigjax._reading.books.rows import Group, RowReader, Rows
from nigjax._risk.dynamics import Dynamics
from nigjax._risk.hedge import Hedges
from nigjax._risk.horizon import Horizons
from nigjax._risk.ladder import Ladder
from nigjax._risk.scenarios.past_days import PastDaySums
from nigjax._risk.scenarios.stress import StressSums
from nigjax._risk.sums import Sums
from nigjax._risk.trades.exposure import Exposures
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState
from nigjax._valuation.valuation import Valuation

_MEASURING, _HEDGING = 3, 2  # in prices of a path contract, for a display of progress


class Tally:
    """Adds up the risk of a book, in memory that does not grow with it."""

    def __init__(
        self, fits: Fits, dynamics: Dynamics, horizons: Horizons, ladder: Ladder | None, sums: Sums
    ) -> None:
        self.fits, self.horizons, self.ladder, self.sums = fits, horizons, ladder, sums
        self.dynamics, self.today = dynamics, MarketState(dynamics.market)
        self.later = self.today.advanced(horizons.years_of)
        self.hedges: Hedges | None = None
        self.exposures: Exposures | None = None
        self.stresses: StressSums | None = None
        self.past_days: PastDaySums | None = None

    def copy(self) -> "Tally":
        """Return a tally to which more positions can be added, for its sums and its ladder."""
        return Tally(
            self.fits,
            self.dynamics,
            self.horizons,
            self.ladder and self.ladder.copy(),
            self.sums.copy(),
        )

    def valuation(self, positions: Positions) -> Valuation:
        return Valuation(positions, self.today, self.later)

    def _add_group(self, group: Group, size: np.ndarray, cells: Cells) -> np.ndarray:
        """Do all the work on a group together, while any process of its own is at hand.

        The result has the price that is shown, and then the measures of one unit.
        """
        counts = (
            self.ladder.cost if self.ladder else 0,
            len(self.stresses.names) if self.stresses else 0,
        )
        costs = np.cumsum([_MEASURING, *counts, _HEDGING * bool(self.hedges)])
        valued, laddered, stressed, _ = costs / costs[-1]
        positions, level = struck(Positions(group.contract, size, group.owner), self.today)
        with progress.part(0, valued):
            found = (valuation := self.valuation(positions)).in_desk_units(self.sums.names)
        record_failures(valuation, group.rows, cells)
        unit = np.stack([found["value"] + level, *found.values()])
        with np.errstate(all="ignore"):
            is_held = cells.is_good[group.rows] & np.isfinite(size * unit).all(axis=0) & (size != 0)
        if not is_held.any():
            return unit
        valuation = valuation.take(np.flatnonzero(is_held))
        if ladder := self.ladder:
            with progress.part(valued, laddered):
                ladder.add(valuation.positions, self.later if ladder.is_later else self.today)
        if self.stresses:
            with progress.part(laddered, stressed):
                self.stresses.add(valuation.positions)
        if self.past_days:
            self.past_days.add(valuation.positions)
        if not isinstance(group.contract, Linear):
            if self.hedges:
                with progress.part(stressed, 1):
                    self.hedges.add(valuation)
            if self.exposures:
                self.exposures.add(valuation.positions)
        return unit

    def add(self, reader: RowReader, rows: Rows) -> Results:
        """Add a block, and return the results of each of its rows."""
        if self.hedges and not self.fits.are_several:
            self.hedges.of(0)  # only now, so that a book that cannot be read does not wait for it
        terms = rows.fields.inputs
        unit = np.full((1 + len(self.sums.names), len(rows.cells)), np.nan)
        with np.errstate(all="ignore"):
            size = terms["quantity"] * terms["multiplier"]

        def add_group(group: Group) -> None:
            unit[:, group.rows] = self._add_group(group, size[group.rows], rows.cells)

        for_each_group(add_group, rows, reader)
        with np.errstate(all="ignore"):
            results = np.stack([terms["maturity"], size, unit[0], *(size * unit[1:] + 0.0)])
        names = "years", "units", "price", *self.sums.names
        named = dict(zip(names, without_lost(rows, results), strict=True))
        self.sums.add(rows, named)
        return named
