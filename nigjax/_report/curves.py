"""The numbers that the plots and the page draw."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from nigjax._calibration.misses import error_in_spreads, is_missed
from nigjax._calibration.result import AnySlice, Result
from nigjax._contracts import European
from nigjax._core import placement
from nigjax._core.trees import chunks
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import Market
from nigjax._pricing.volatilities import compiled_volatility
from nigjax._pricing.wings import log_density
from nigjax._quotes.table import Table
from nigjax._quotes.volatility import volatility_of

_CURVE_POINTS, _DENSITY_POINTS, _SURFACE_POINTS = 160, 400, 61
_CHUNK = 4096
_DAYS = 365


class Smile(NamedTuple):
    """One expiry's quotes and the model's curve, in percent against strike / forward."""

    expiry: AnySlice
    quotes: pd.DataFrame
    moneyness: np.ndarray
    volatility: np.ndarray


def label(expiry: AnySlice) -> str:
    days = expiry.maturity * _DAYS
    span = f"{days:.1f} days" if days < 10 else f"{days:.0f} days"
    return " · ".join(filter(None, [expiry.expiry, expiry.root, span]))


def _in_points(model: Model, moneyness: np.ndarray, maturity: np.ndarray) -> np.ndarray:
    """The volatility at strike / forward, in one program whatever their shapes."""
    moneyness, maturity = np.broadcast_arrays(moneyness, maturity)
    parts = chunks([moneyness.ravel(), maturity.ravel()], _CHUNK)
    found = np.concatenate([compiled_volatility(European(*x), model, Market(1)) for x in parts])
    return 100 * found[: maturity.size].reshape(maturity.shape)


@placement.on_cpu
def smiles_of(fit: Result) -> list[Smile]:
    quotes = fit.residuals().sort_values(["maturity", "strike"])
    table = Table(quotes)
    quotes["moneyness"] = quotes.strike / quotes.forward
    quotes["mid"] = 100 * quotes.implied_volatility
    quotes["error"], quotes["is_missed"] = error_in_spreads(table), is_missed(table)
    if "bid" in quotes:
        quotes["low"] = np.nan_to_num(100 * volatility_of(table, quotes.bid))
        quotes["high"] = 100 * volatility_of(table, quotes.ask)

    by_expiry = quotes.groupby("maturity")
    ends = by_expiry.moneyness.min(), by_expiry.moneyness.max()
    moneyness = np.geomspace(*ends, _CURVE_POINTS, axis=1)
    volatility = _in_points(fit.model, moneyness, ends[0].index.to_numpy()[:, None])
    return list(map(Smile, fit.slices, [rows for _, rows in by_expiry], moneyness, volatility))


@program(purpose="the charts")
def _density(model: Model, log_return: Array, maturity: Array) -> Array:
    """Of log(price / forward)."""
    return jnp.exp(log_density(model, log_return, maturity))


def for_json(values: Any) -> list:
    """Seven digits, and null for what is not finite."""
    if np.ndim(values) > 1:
        return [for_json(row) for row in values]
    return [float(f"{x:.7g}") if np.isfinite(x) else None for x in np.asarray(values, float)]


def _expiry_data(smile: Smile, model: Model, deviation: float) -> dict[str, Any]:
    quotes = smile.quotes.assign(fitted=100 * smile.quotes.model_volatility)
    names = [
        "strike",
        "bid",
        "ask",
        "price",
        "model_price",
        "low",
        "mid",
        "high",
        "fitted",
        "error",
        "quoted_bid",
        "quoted_ask",
        "quoted_price",
    ]
    log_return = deviation * np.sinh(np.linspace(-3.2, 2.6, _DENSITY_POINTS))
    density = _density(model, log_return, np.float64(smile.expiry.maturity))
    return {
        "label": label(smile.expiry),
        "forward": smile.expiry.forward,
        "deviation": deviation,
        "quotes": {name: for_json(quotes[name]) for name in names if name in quotes}
        | {name: quotes[name].astype(bool).tolist() for name in ("is_call", "is_missed")},
        "curve": [for_json(smile.moneyness * smile.expiry.forward), for_json(smile.volatility)],
        "density": [for_json(log_return), for_json(density)],
    }


@placement.on_cpu
def chart_data(fit: Result, terms: pd.DataFrame) -> dict[str, Any]:
    """What fit.js draws, given the fit's term structure."""
    deviations = (terms.atm_volatility * np.sqrt(terms.maturity)).tolist()
    first, last = terms.maturity.iloc[[0, -1]]
    maturity = np.geomspace(
        *((first, last) if last > first else (first / 2, 2 * first)), _SURFACE_POINTS
    )
    moneyness = np.exp(np.median(deviations) * np.linspace(-2.5, 1.5, _SURFACE_POINTS))
    volatility = _in_points(fit.model, moneyness, maturity[:, None])
    smiles = zip(smiles_of(fit), deviations, strict=True)
    return {
        "expiries": [_expiry_data(smile, fit.model, deviation) for smile, deviation in smiles],
        "surface": [for_json(moneyness), for_json(_DAYS * maturity), for_json(volatility)],
        "days": for_json(_DAYS * terms.maturity),
        "terms": {
            name: for_json(100 * terms[name])
            for name in ("atm_volatility", "atm_without_events", "risk_reversal", "butterfly")
            if name in terms
        },
        "carry": {name: for_json(100 * terms[name]) for name in ("rate", "borrow")},
        "events": [_DAYS * event.maturity for event in fit._events],
    }
