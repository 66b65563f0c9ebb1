"""A book's sensitivity to each quote through the calibration, and the trades that cancel it."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np
import pandas as pd

from nigjax._books.options import Curves, Options
from nigjax._calibration.refit import NoDerivative, refit
from nigjax._calibration.result import Result
from nigjax._contracts import European
from nigjax._core.trees import total
from nigjax._kernels import threads
from nigjax._quotes.table import Table
from nigjax._quotes.volatility import vega_of
from nigjax._reading.books.cells import Notes
from nigjax._reading.books.fits import Fits
from nigjax._risk.holdings import Holding
from nigjax._risk.horizon import Horizons
from nigjax._risk.positions import MEASURES, POINT, unit_risk

_QUOTED = ["expiry", "root", "maturity", "strike", "type", "bid", "ask", "price"]


def listed_quotes(fit: Result) -> pd.DataFrame:
    """Its residuals, with the columns of a book."""
    quotes, roots = fit.residuals(), {one.maturity: one.root for one in fit.slices}
    return quotes.assign(
        root=quotes.maturity.map(roots), type=np.where(quotes.is_call, "call", "put")
    )


def _compile_ahead(fit: Result) -> None:
    one = np.ones(1)
    option = European._unchecked(strike=fit.spot * one, maturity=one, is_call=one > 0)
    Options.of(option, Curves.of(fit)).with_volatility().model_slopes(one, fit.model, fit.market)


class Hedge:
    """Adds up a book's positions. It raises `NoDerivative`."""

    def __init__(self, fit: Result) -> None:
        with threads.meanwhile(partial(_compile_ahead, fit)):
            self._fit, self._refit = fit, refit(fit)
        self._slopes = jax.tree.map(np.zeros_like, self._refit.model)

    def add(self, holding: Holding) -> None:
        self._slopes = total([self._slopes, holding.model_slopes(self._refit.model)])

    def tables(
        self, multiplier: float, horizons: Horizons, owner: int
    ) -> tuple[pd.DataFrame, pd.Series]:
        """One row for each quote, and the hedge's own `MEASURES`."""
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
            vega=slopes * vega_of(Table(quotes)) * POINT,
            quantity=0.0 - slopes / multiplier,
            multiplier=multiplier,
        )
        own = Options.on(options, lambda _: Curves.of(fit), np.full(len(quotes), owner))
        own = own.with_volatility()
        unit = unit_risk(own.slopes(), horizons.of(own).aged(own).price(), own, fit.spot)
        return table, pd.Series(unit @ -slopes, MEASURES)


class Hedges:
    """One for each fit that has options on it. A fit without a derivative has none, and a note."""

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
                self._hedges[owner] = Hedge(self._fits[owner])
        return self._hedges[owner]

    def add(self, holding: Holding) -> None:
        for owner, own in holding.by_owner():
            if hedge := self.of(owner):
                hedge.add(own)

    def tables(
        self, multiplier_of: Callable[[int], float], horizons: Horizons
    ) -> tuple[pd.DataFrame | None, dict[int, pd.Series | None]]:
        """All the quotes, and each hedge's own `MEASURES`."""
        tables, totals = [], dict.fromkeys(self._hedges)
        for owner in sorted(self._hedges, key=self._fits.names.__getitem__):
            if hedge := self._hedges[owner]:
                with self._or_a_note(owner):
                    table, totals[owner] = hedge.tables(multiplier_of(owner), horizons, owner)
                    if self._fits.are_several:
                        table.insert(0, "underlying", self._fits.names[owner])
                    tables.append(table)
        return pd.concat(tables, ignore_index=True) if tables else None, totals
