"""Errors against the 70-digit reference cases and mpmath, and the quality of fits."""

from functools import partial
from pathlib import Path

import jax
import mpmath
import numpy as np
import pandas as pd

import nigjax as nj
from benchmarks.measure import duration, race, table

REFERENCE = Path(__file__).parent.parent / "tests" / "reference" / "prices.csv"
CONTRACTS = {
    "european": nj.European,
    "asset_or_nothing": nj.AssetOrNothing,
    "cash_or_nothing": nj.CashOrNothing,
    "log_option": nj.LogOption,
}


def _arguments(cases: pd.DataFrame, payoff: str = "european") -> tuple:
    return (
        CONTRACTS[payoff](cases.strike, cases.maturity, cases.is_call),
        nj.NIG(cases.alpha, cases.beta, cases.delta),
        nj.Market(cases.spot, cases.rate, cases.dividend),
    )


def _default_method(cases: pd.DataFrame) -> None:
    prices = {payoff: np.asarray(nj.price(*_arguments(cases, payoff))) for payoff in CONTRACTS}
    relative = pd.DataFrame(
        {payoff: abs(prices[payoff] / cases[payoff] - 1) for payoff in CONTRACTS}
    )
    greeks, size = nj.greeks(*_arguments(cases)), np.maximum(cases.spot, cases.strike)
    narrow = np.asarray(nj.price(*_arguments(cases.astype(np.float32))))
    errors = {
        "European": relative.european,
        "European / max(S, K)": abs(prices["european"] - cases.european) / size,
        "Digitals and log option": relative.iloc[:, 1:].max(axis=1),
        "Delta and gamma": np.maximum(
            abs(np.asarray(greeks.delta) / cases.spot_delta - 1),
            abs(np.asarray(greeks.gamma) / cases.gamma - 1),
        ),
        "float32 / max(S, K)": abs(narrow - cases.european) / size,
    }
    worst = pd.DataFrame(errors).groupby("family").max().map("{:.0e}".format)
    table("The default method's largest errors", ["Family", *worst], worst.itertuples())


def _other_methods(cases: pd.DataFrame) -> None:
    rows = []
    for method in (nj.Series(), nj.Lewis(), nj.CarrMadan(), nj.FFT()):
        prices = np.asarray(jax.jit(partial(nj.price, method=method))(*_arguments(cases)))
        error = abs(prices - cases.european) / np.maximum(cases.spot, cases.strike)
        shares = error.notna().groupby("family").mean()
        rows.append([type(method).__name__, *map("{:.0%}".format, shares), f"{error.max():.0e}"])
    table(
        "The share of Europeans that the other methods answer",
        ["Method", *shares.index, "Error / max(S, K)"],
        rows,
    )


def _bessel() -> None:
    rng = np.random.default_rng(0)
    order, x = rng.uniform(0, 30, 500), 10 ** rng.uniform(-6, 6, 500)
    with mpmath.workdps(40):
        exact = [float(mpmath.besselk(v, y) * mpmath.exp(y)) for v, y in zip(order, x, strict=True)]
    error = np.abs(np.asarray(nj.special.bessel_ke(order, x)) / exact - 1).max()
    print(f"\n`bessel_ke` against mpmath, for orders 0 to 30 and x from 1e-6 to 1e6: {error:.0e}.")


def run() -> None:
    cases = pd.read_csv(REFERENCE, dtype=str, index_col="family").map(float)
    _default_method(cases)
    _other_methods(cases)
    _bessel()


def fits(chain: nj.Chain) -> None:
    rows = []
    for loss in ("volatility", "spread"):
        for structure in ("single", "surface", "per-expiry", "mixture"):
            timing = race(
                {"fit": partial(nj.calibrate, chain, structure=structure, loss=loss)}, rounds=3
            )["fit"]
            fit = timing.result
            errors = (f"{100 * x:.2f}" for x in (fit.rmse_volatility, fit.rmse_volatility_central))
            rows.append([fit.loss, structure, *errors, fit.steps, duration(timing.warm)])
    title = f"Fits to {chain.underlying} on {chain.quote_date}, {len(chain):,} quotes"
    table(title, ["Loss", "Structure", "RMSE", "RMSE, 5 to 95 delta", "Steps", "Time"], rows)
