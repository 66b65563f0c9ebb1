"""Values a book's blocks, and hands each holding to the sums that need it."""

import functools

import numpy as np

from nigjax._books import linear
from nigjax._books.options import Curves
from nigjax._books.pricing import cost_of
from nigjax._books.stream import Results, without_lost
from nigjax._core import progress
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.fits import Fits
from nigjax._reading.books.rows import Group, RowReader, Rows
from nigjax._risk.hedge import Hedges
from nigjax._risk.holdings import ByForward, Holding, holding_of, measured
from nigjax._risk.horizon import Horizons
from nigjax._risk.ladder import Ladder
from nigjax._risk.positions import MEASURES, unit_risk
from nigjax._risk.sums import Sums
from nigjax._risk.trades.exposure import Exposures

_MEASURING, _HEDGING = 3, 2  # in prices of a path contract, for a display of progress


class Tally:
    """Its memory does not grow with the book."""

    def __init__(self, fits: Fits, horizons: Horizons, ladder: Ladder | None, sums: Sums) -> None:
        self.fits, self.horizons, self.ladder, self.sums = fits, horizons, ladder, sums
        self.curves_of = functools.cache(lambda owner: Curves.of(fits[owner]))
        self.hedges: Hedges | None = None
        self.exposures: Exposures | None = None

    def copy(self) -> "Tally":
        """One to which more positions can be added."""
        return Tally(self.fits, self.horizons, self.ladder and self.ladder.copy(), self.sums.copy())

    def _measure(
        self, group: Group, size: np.ndarray, cells: Cells
    ) -> tuple[np.ndarray, Holding, Holding]:
        """The price and the `MEASURES` of one unit, and the holding today and at the horizon."""
        with progress.part(0, 0.6):
            holding = holding_of(group.contract, size, group.owner, self.curves_of)
            holding, slopes = measured(holding, group.rows, cells)
        options = holding.options
        with progress.part(0.6, 1):
            price = (later := holding.at(self.horizons.of(options))).price(group.rows, cells)
        unit = unit_risk(slopes, price, options, self.fits.each(lambda x: x.spot)[group.owner])
        shown = unit[0]
        if isinstance(holding, ByForward):
            shown = linear.shown_price(group.contract, options.own(options.terms.market), shown)
        return np.concatenate([[shown], unit]), holding, later

    def _add_group(self, group: Group, size: np.ndarray, cells: Cells) -> np.ndarray:
        """All the work on a group is done together, while any process of its own is at hand."""
        costs = np.cumsum(
            [_MEASURING, self.ladder.cost if self.ladder else 0, _HEDGING * bool(self.hedges)]
        )
        valued, laddered, _ = costs / costs[-1]
        with progress.part(0, valued):
            unit, holding, later = self._measure(group, size, cells)
        with np.errstate(all="ignore"):
            is_held = cells.is_good[group.rows] & np.isfinite(size * unit).all(axis=0) & (size != 0)
        if not (rows := np.flatnonzero(is_held)).size:
            return unit
        holding = holding.only(rows)
        if ladder := self.ladder:
            with progress.part(valued, laddered):
                ladder.add(later.only(rows).with_volatility() if ladder.is_later else holding)
        if not isinstance(holding, ByForward):
            if self.hedges:
                with progress.part(laddered, 1):
                    self.hedges.add(holding)
            if self.exposures:
                self.exposures.add(holding)
        return unit

    def add(self, reader: RowReader, rows: Rows) -> Results:
        """The results of each row."""
        if self.hedges and not self.fits.are_several:
            self.hedges.of(0)  # only now, so that a book that cannot be read does not wait for it
        terms = rows.fields.inputs
        unit = np.full((1 + len(MEASURES), len(rows.cells)), np.nan)
        with np.errstate(all="ignore"):
            size = terms["quantity"] * terms["multiplier"]

        def add_group(group: Group) -> None:
            unit[:, group.rows] = self._add_group(group, size[group.rows], rows.cells)

        progress.each(add_group, rows.groups, [cost_of(x, reader) for x in rows.groups])
        with np.errstate(all="ignore"):
            results = np.stack([terms["maturity"], size, unit[0], *(size * unit[1:] + 0.0)])
        names = "years", "units", "price", *MEASURES
        named = dict(zip(names, without_lost(rows, results), strict=True))
        self.sums.add(rows, named)
        return named
