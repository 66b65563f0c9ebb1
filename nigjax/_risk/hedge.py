"""A book's sensitivity to each quote through the calibration, and the trades that cancel it."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from nigjax._calibration.refit import NoDerivative, refit
from nigjax._calibration.result import Result
from nigjax._contracts import Contract, European
from nigjax._engines.contour import Contour
from nigjax._io.quotes.table import Table
from nigjax._io.quotes.volatility import vega_of
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing.prices import estimate
from nigjax._risk.positions import MEASURES, POINT, chunks, unit_risk

_QUOTED = ["expiry", "root", "maturity", "strike", "type", "bid", "ask", "price"]


@program()
def _model_slopes(contract: Contract, size: Array, model: Model, market: AnyMarket) -> Model:
    def value(model: Model) -> Array:
        return jnp.sum(size * estimate(contract, model, market, Contour()).value)

    return jax.grad(value)(model)


class Hedge:
    """Adds up a book's positions. It raises `NoDerivative`."""

    def __init__(self, fit: Result) -> None:
        self._fit, self._refit = fit, refit(fit)
        self._slopes = jax.tree.map(np.zeros_like, self._refit.model)

    def add(self, contract: Contract, size: np.ndarray) -> None:
        running = []
        for count, (piece, amount) in chunks(contract, size):
            amount[count:] = 0
            running.append(_model_slopes(piece, amount, self._refit.model, self._fit.market))
        self._slopes = jax.tree.map(lambda *x: sum(x), self._slopes, *jax.device_get(running))

    def tables(self, multiplier: float) -> tuple[pd.DataFrame, pd.Series]:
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
        return table, pd.Series(unit_risk(options, fit.model, fit.market) @ -slopes, MEASURES)
