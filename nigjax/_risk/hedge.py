"""A book's sensitivity to each quote through the calibration, and the trades that cancel it."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from nigjax._calibration.refit import NoDerivative, refit
from nigjax._calibration.result import Result
from nigjax._contracts import European
from nigjax._core.trees import total
from nigjax._kernels import threads
from nigjax._models.marginal import Component
from nigjax._quotes.table import Table
from nigjax._quotes.volatility import vega_of
from nigjax._reading.books.cells import Notes
from nigjax._reading.books.fits import Fits
from nigjax._valuation import measures
from nigjax._valuation.positions import Positions
from nigjax._valuation.pricers.terminal import through_the_law
from nigjax._valuation.state import MarketState, UnderlyingMarket
from nigjax._valuation.valuation import Valuation

_QUOTED = ["expiry", "root", "maturity", "strike", "type", "bid", "ask", "price"]


def listed_quotes(fit: Result) -> pd.DataFrame:
    """Return a fit's residuals, with the columns of a book."""
    quotes, roots = fit.residuals(), {one.maturity: one.root for one in fit.slices}
    return quotes.assign(
        root=quotes.maturity.map(roots), type=np.where(quotes.is_call, "call", "put")
    )


def _preparations(fit: Result) -> list[Callable[[], Any]]:
    """Return calls that compile what a book needs once its fit is solved again."""
    one = np.ones(1)
    option = European._unchecked(strike=fit.spot * one, maturity=one, is_call=one > 0)
    valuation = Valuation(Positions.of(option), MarketState.of(UnderlyingMarket.of(fit)))
    no_slopes = (Component(*[0 * one] * 5),) * np.shape(getattr(fit.model, "weight", [1]))[-1]
    return [
        partial(valuation.per_unit, ["vega"]),
        partial(through_the_law, fit.model, no_slopes, one),
    ]


class Hedge:
    """Adds up a book's gradient in one fit, or raises `NoDerivative`."""

    def __init__(self, fit: Result, is_first: bool) -> None:
        with threads.meanwhile(*_preparations(fit) if is_first else ()):
            self._fit, self._refit = fit, refit(fit)
        self._slopes = jax.tree.map(np.zeros_like, self._refit.model)

    def add(self, valuation: Valuation) -> None:
        self._slopes = total([self._slopes, valuation.model_slopes(self._refit.model)])

    def trades(self, multiplier: float, index: int) -> tuple[pd.DataFrame, Positions]:
        """Return a table with a row for each quote, and the positions that hedge the book."""
        fit, slopes = self._fit, self._refit.quote_slopes(self._slopes) + 0.0
        if not np.isfinite(slopes).all():
            raise NoDerivative("the quotes do not determine the fit. Calibrate with more quotes")
        quotes = listed_quotes(fit)
        options = European._unchecked(
            strike=quotes.strike.to_numpy(float),
            maturity=quotes.maturity.to_numpy(),
            is_call=quotes.is_call.to_numpy(bool),
        )
        table = quotes[[name for name in _QUOTED if name in quotes]].assign(
            sensitivity=slopes,
            vega=slopes * vega_of(Table(quotes)) * measures.POINT,
            quantity=0.0 - slopes / multiplier,
            multiplier=multiplier,
        )
        return table, Positions.of(options, -slopes, index)


class Hedges:
    """Keeps a hedge for each fit that has options on it, or a note on why there is none."""

    def __init__(self, fits: Fits, notes: Notes) -> None:
        self._fits, self._notes = fits, notes
        self._hedges: dict[int, Hedge | None] = {}

    @contextlib.contextmanager
    def _or_a_note(self, owner: int) -> Iterator[None]:
        try:
            yield
        except NoDerivative as error:
            self._hedges[owner] = None
            name = f" of {self._fits.names[owner]}" * self._fits.are_several
            self._notes.warn(f"hedge{name}", f"there is no hedge{name}, since {error}")

    def of(self, owner: int) -> Hedge | None:
        if owner not in self._hedges:
            with self._or_a_note(owner):
                self._hedges[owner] = Hedge(self._fits[owner], is_first=not self._hedges)
        return self._hedges[owner]

    def add(self, valuation: Valuation) -> None:
        for index, rows in valuation.positions.rows_by_underlying():
            if hedge := self.of(index):
                hedge.add(valuation.take(rows))

    def trades(self, multiplier_of: Callable[[int], float]) -> list[tuple[pd.DataFrame, Positions]]:
        """Return each hedge's table and positions, in the order of their underlyings' names."""
        found = []
        for index in sorted(self._hedges, key=self._fits.names.__getitem__):
            if hedge := self._hedges[index]:
                with self._or_a_note(index):
                    table, positions = hedge.trades(multiplier_of(index), index)
                    if self._fits.are_several:
                        table.insert(0, "underlying", self._fits.names[index])
                    found.append((table, positions))
        return found
