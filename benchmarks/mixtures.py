"""A mixture's fit beside the surface's and QuantLib's Andreasen-Huge, on one quote file."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

import nigjax as nj
from benchmarks.measure import duration, race, table


def _andreasen_huge(quotes: pd.DataFrame, interpolation: str) -> np.ndarray:
    """Its price for each quote, from a market scaled to a forward of 1 and no interest."""
    import QuantLib as ql

    today, clock = ql.Date(1, 1, 2020), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    # QuantLib counts whole days, so each expiry gets a day of its own and keeps its variance.
    maturities, expiry = np.unique(quotes.maturity, return_inverse=True)
    rank = np.arange(maturities.size)
    days = (np.maximum.accumulate(np.ceil(365 * maturities) - rank) + rank).astype(int)[expiry]
    volatility = quotes.implied_volatility * np.sqrt(365 * quotes.maturity / days)
    kinds = [ql.Option.Call if is_call else ql.Option.Put for is_call in quotes.is_call]
    terms = list(zip(days.tolist(), quotes.strike / quotes.forward, kinds, strict=True))

    targets = ql.CalibrationSet()
    for (day, strike, kind), value in zip(terms, volatility, strict=True):
        payoff, exercise = ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(today + day)
        targets.push_back((ql.VanillaOption(payoff, exercise), ql.SimpleQuote(value)))
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, clock))
    method = ql.AndreasenHugeVolatilityInterpl
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    fitted = method(targets, spot, zero, zero, getattr(method, interpolation))
    prices = [fitted.optionPrice(day / 365, strike, kind) for day, strike, kind in terms]
    return prices * quotes.forward * quotes.discount


def _compare(title: str, chain: nj.Chain, interpolations: tuple[str, ...] = ()) -> None:
    quotes = chain.to_frame()
    times = race(
        {name: partial(nj.calibrate, chain, structure=name) for name in ("surface", "mixture")},
        rounds=5,
    )
    shares = {name: timing.result.inside_spread for name, timing in times.items()}
    for interpolation in interpolations if find_spec("QuantLib") else ():
        name = f"Andreasen-Huge, {interpolation}"
        times |= race({name: partial(_andreasen_huge, quotes, interpolation)}, rounds=1)
        shares[name] = times[name].result.between(quotes.bid, quotes.ask).mean()
    rows = [
        [name, f"{shares[name]:.1%}", duration(t.warm), f"{t.warm / times['surface'].warm:,.1f} ×"]
        for name, t in times.items()
    ]
    header = ["Fit", "Inside the spread", "Time", "Against the surface"]
    table(f"{title}, {len(chain):,} quotes", header, rows)


def run(chain: nj.Chain) -> None:
    if chain.bid is None:
        return
    _compare("Every expiry", chain)
    quotes = chain.to_frame()
    maturities = quotes.maturity.unique()
    months = np.array([[1], [2], [3], [6], [9], [12]])
    some = quotes[quotes.maturity.isin(maturities[abs(12 * maturities - months).argmin(axis=1)])]
    columns = {name: some[name] for name in ("strike", "maturity", "is_call", "bid", "ask")}
    title = "The expiries nearest to 1, 2, 3, 6, 9 and 12 months"
    chain = nj.Chain.from_arrays(**columns, market=chain.market)
    _compare(title, chain, ("CubicSpline", "PiecewiseConstant"))  # a whole chain takes it minutes
