"""A synthetic book with every kind of row, and its results on a stored fit.

`python tests/recorded.py > FILE` records them, so that a later release can be held to them.
"""

import io
import sys
import warnings
from pathlib import Path

import pandas as pd
from twins import days_later, with_slices

import nigjax as nj

FIT = Path(__file__).parent / "reference" / "fit_0.3.0.json"
BOOK = """\
payoff,type,expiry,strike,quantity,power,trigger,lower,upper,dates,coupon,knock_in
european,call,2025-01-16,5000,7,,,,,,,
european,put,2025-01-24,4800,-20,,,,,,,
european,call,2025-03-21,5200,10,,,,,,,
european,put,2025-04-02,3000,30,,,,,,,
european,call,2026-06-19,4000,-3,,,,,,,
cash_or_nothing,call,2025-02-14,5050,900,,,,,,,
asset_or_nothing,put,2025-03-21,4700,-2,,,,,,,
log_option,call,2025-03-21,5000,4000,,,,,,,
log_contract,,2025-03-21,5000,3000,,,,,,,
power_european,call,2025-03-21,11800,2,1.1,,,,,,
power_cash_or_nothing,put,2025-03-21,11800,500,1.1,,,,,,
power_asset_or_nothing,call,2025-03-21,72,9,0.5,,,,,,
gap,call,2025-03-21,5000,4,,5100,,,,,
capped_cash_or_nothing,,2025-03-21,,800,,,4800,5200,,,
american,put,2025-03-21,5100,5,,,,,,,
american,call,2025-03-21,4700,-5,,,,,,,
bermudan,put,2025-03-21,5100,6,,,,,4,,
barrier,put,2025-03-21,4900,8,,,4500,,4,,
touch,,2025-03-21,,700,,,,5300,4,,
asian,call,2025-03-21,5000,-9,,,,,4,,
lookback,put,2025-03-21,,2,,,,,4,,
autocallable,,2025-03-21,4900,9000,,5100,,,2,2%,4000
,underlying,,,12,,,,,,,
,future,2025-03-21,,-4,,,,,,,
,forward,2025-06-20,5100,3,,,,,,,
"""
_LAST_TERMINAL_ROW = 13


def book():
    return pd.read_csv(io.StringIO(BOOK), dtype=str)


def cases():
    """By name: a fit, and the rows that it values."""
    fit, rows = nj.load_fit(FIT), book()
    surface = nj.load_fit(FIT.with_name("fit_format_1.json"))
    is_cheap = (rows.index <= _LAST_TERMINAL_ROW) | rows.payoff.isna()
    return {
        "premiums": (fit, rows[is_cheap | (rows.payoff == "american")]),
        "surface": (surface, rows),
    }


def later(fit):
    """Two days on, with a lower spot and more volatility."""

    def wider(law):
        return law._replace(delta=1.05 * law.delta)

    def moved(one):
        if fit.structure == "mixture":
            return {"forward": 0.99 * one.forward, "components": tuple(map(wider, one.components))}
        return {"forward": 0.99 * one.forward, "delta": wider(one).delta}

    return with_slices(days_later(fit, 2), moved, spot=0.99 * fit.spot)


def results(fit, rows):
    """Each number, by its table, column and row."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nj.DataWarning)
        shocks = {"spot_shocks": [-0.05, 0.02], "volatility_shocks": [0.02]}
        risk = nj.book_risk(rows, fit, trades=0, **shocks)
        at_a_horizon = nj.book_risk(rows, fit, trades=0, hedge=False, horizon="3D", **shocks)
        tables = {
            "price_book": nj.price_table(rows, fit=fit, greeks=True),
            "book_risk": risk.positions,
            "ladder": risk.ladder.reset_index(drop=True),
            "hedge": risk.hedge[["sensitivity"]],
            "horizon": at_a_horizon.positions[["theta"]],
            "ladder at the horizon": at_a_horizon.ladder.reset_index(drop=True),
            "explain": nj.explain(rows, fit, later(fit)).positions,
        }
    numbers = {x: table.select_dtypes("float").rename(columns=str) for x, table in tables.items()}
    stacked = pd.concat({name: table.unstack().dropna() for name, table in numbers.items()})
    return stacked.rename_axis(["table", "column", "row"]).rename("value")


if __name__ == "__main__":
    every = {name: results(*case) for name, case in cases().items()}
    pd.concat(every, names=["case"]).to_csv(sys.stdout, float_format="%.13g")
