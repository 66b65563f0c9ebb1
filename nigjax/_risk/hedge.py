"""A book's sensitivity to each quote through the calibration, and the trades that cancel it."""

from functools import partial

import jax
import numpy as np
import pandas as pd

from nigjax._calibration.refit import NoDerivative, refit
from nigjax._calibration.result import Result
from nigjax._contracts import European
from nigjax._core.trees import total
from nigjax._kernels import threads
from nigjax._quotes.table import Table
from nigjax._quotes.volatility import vega_of
from nigjax._risk.holdings import Holding
from nigjax._risk.horizon import Horizon
from nigjax._risk.options import Options
from nigjax._risk.positions import MEASURES, POINT, unit_risk

_QUOTED = ["expiry", "root", "maturity", "strike", "type", "bid", "ask", "price"]


def _compile_ahead(fit: Result) -> None:
    one = np.ones(1)
    option = European._unchecked(strike=fit.spot * one, maturity=one, is_call=one > 0)
    Options.of(option, fit.model, fit.market).model_slopes(one, fit.model, fit.market)


class Hedge:
    """Adds up a book's positions. It raises `NoDerivative`."""

    def __init__(self, fit: Result) -> None:
        with threads.meanwhile(partial(_compile_ahead, fit)):
            self._fit, self._refit = fit, refit(fit)
        self._slopes = jax.tree.map(np.zeros_like, self._refit.model)

    def add(self, holding: Holding) -> None:
        self._slopes = total([self._slopes, holding.model_slopes(self._refit.model)])

    def tables(self, multiplier: float, horizon: Horizon) -> tuple[pd.DataFrame, pd.Series]:
        """One row for each quote, and the hedge's own `MEASURES`."""
        fit, slopes = self._fit, self._refit.quote_slopes(self._slopes) + 0.0
        if not np.isfinite(slopes).all():
            raise NoDerivative("the quotes do not determine the fit. Calibrate with more quotes")
        quotes = fit.residuals()
        roots = {one.maturity: one.root for one in fit.slices}
        quotes["root"] = quotes.maturity.map(roots)
        quotes["type"] = np.where(quotes.is_call, "call", "put")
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
        own = Options.of(options, fit.model, fit.market)
        unit = unit_risk(own.slopes(), own.at(horizon).price(), own, fit.spot)
        return table, pd.Series(unit @ -slopes, MEASURES)
