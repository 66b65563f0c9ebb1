"""A `Tabulated` mixture against Black and Scholes and its own model, in speed and in error."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import nigjax as nj
from benchmarks.kernels import COUNT
from benchmarks.measure import duration, race, table
from nigjax._check.speed import tuned_black_scholes

_REFERENCE = Path(__file__).parent.parent / "tests" / "reference" / "prices.csv"
_STRIKES = 2048
_price, _greeks = jax.jit(nj.price), jax.jit(nj.greeks)


@jax.jit
def _three(*values: Any) -> tuple:
    return nj.greeks(*values)[:3]


def _speeds(fit: nj.Fit, count: int) -> dict[str, float]:
    random, years = np.random.default_rng(0), np.geomspace(1 / 365, 5, count)
    maturity = random.choice(years, COUNT)
    strike = fit.spot * np.exp(0.2 * np.sqrt(maturity) * random.normal(size=COUNT))
    option = nj.European(strike, maturity, random.random(COUNT) < 0.5)
    values = option, nj.Tabulated(fit.model, years), fit.market
    flat = (jnp.full(COUNT, x) for x in (fit.spot, strike, maturity, 0.03, 0.01, 0.2))
    entrants: dict[str, Callable[[], Any]] = {
        "tuned Black-Scholes": partial(jax.jit(tuned_black_scholes), *flat),
        "`price` on a table": partial(nj.price, *values),
        "the same under your own jit": partial(_price, *values),
        "price, delta and gamma, likewise": partial(_three, *values),
        "all nine `greeks`": partial(nj.greeks, *values),
        "the exact `price`": partial(fit.price, option),
        "building the table": partial(nj.Tabulated, fit.model, years),
    }
    return {name: x.warm for name, x in race(entrants, rounds=20, budget=3, turn=0.06).items()}


def _errors(model: Any, years: np.ndarray) -> np.ndarray:
    """Return the worst price and gamma, and the share of strikes that are refused under jit."""
    tabulated, market, found = nj.Tabulated(model, years), nj.Market(1.0), []
    for maturity, centre, inverse_width, _ in zip(years, *tabulated._smiles.grid, strict=True):
        reach = np.arcsinh(6 * inverse_width) * np.linspace(-1, 1, _STRIKES)
        strike = np.exp(centre + np.sinh(reach) / inverse_width)
        option = nj.European(strike, maturity, np.arange(_STRIKES) % 2 == 0)
        exact, own = nj.greeks(option, model, market), _greeks(option, tabulated, market)
        price = np.nanmax(abs(own.price - exact.price) / np.maximum(strike, 1))
        gamma = np.nanmax(abs(own.gamma - exact.gamma)) / exact.gamma.max()
        found.append([price, gamma, np.isnan(own.price).mean()])
    return np.array(found)


def _row(name: str, errors: np.ndarray) -> list[Any]:
    price, gamma, refused = errors.T
    shown = f"{price.max():.0e}", f"{gamma.max():.0e}", f"{refused.mean():.2%}"
    return [name, len(errors), *shown, (refused > 0).sum()]


_HEADER = ["", "Laws", "Price", "Gamma / peak", "Strikes refused", "Laws with any"]


def on_reference_laws() -> None:
    cases = pd.read_csv(_REFERENCE).itertuples()
    errors = [_errors(nj.NIG(x.alpha, x.beta, x.delta), np.array([x.maturity])) for x in cases]
    table("A table's largest errors", _HEADER, [_row("the reference cases", np.vstack(errors))])


def run(chain: nj.Chain) -> None:
    fit = nj.calibrate(chain, structure="mixture")
    few, many = (_speeds(fit, count) for count in (50, 250))

    def cell(times: dict[str, float], name: str) -> str:
        return f"{duration(times[name])} ({times[name] / times['tuned Black-Scholes']:.2f})"

    title = "A million Europeans in no order; in brackets, over Black-Scholes"
    rows = ([name, cell(few, name), cell(many, name)] for name in few)
    table(title, ["", "50 maturities", "250 maturities"], rows)
    errors = _errors(fit.model, np.array([one.maturity for one in fit.slices]))
    table("A table's largest errors", _HEADER, [_row("this chain's expiries", errors)])
