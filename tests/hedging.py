"""Checks of a risk's trades, in scenarios that are drawn and repriced here."""

import numpy as np
from scipy.stats import norm

import nigjax as nj

MEASURES = ["value", "cash_delta", "cash_gamma", "vega", "theta", "rho"]


def delta_hedged_risk(fit, strike, maturity, units):
    """By Black's formula, with the smile moving with the spot. Calls stand for puts too."""
    draws = np.random.default_rng(7).standard_t(4, (6, 1000, 1))
    forward, discount = (np.asarray(f(maturity)) for f in (fit.market.forward, fit.market.discount))
    spot, root = np.exp(0.03 * draws[0]), np.sqrt(maturity)
    nodes = np.sinh(np.linspace(-3.5, 3.5, 40))
    smiles = fit.volatility(forward * np.exp(0.2 * root * nodes[:, None]), maturity)
    logs = np.log(strike / forward / spot)
    pairs = zip((logs / (0.2 * root)).T, np.transpose(smiles), strict=True)
    volatility = np.transpose([np.interp(x, nodes, smile) for x, smile in pairs])
    x = 3 * np.tanh(logs / (3 * np.mean(smiles[19:21], axis=0) * root))
    shift = 0.02 * (draws[1] + draws[2] * np.exp(-12 * maturity) + draws[3] * np.exp(-2 * maturity))
    shift += 0.005 * (draws[4] * x + draws[5] * x * x)
    total = np.maximum(volatility + shift, volatility / 4) * root
    d = total / 2 - logs / total
    value = discount * (forward * spot * norm.cdf(d) - strike * norm.cdf(d - total)) @ units
    return np.std(value - np.polyval(np.polyfit(spot[:, 0], value, 1), spot[:, 0]))


def share_left(fit, risk, strike):
    trades = risk.trades[:-1]
    own = np.array([strike, risk.positions.years, risk.positions.units], float)
    added = np.array([trades.strike, trades.maturity, trades.quantity * trades.multiplier], float)
    return delta_hedged_risk(fit, *np.hstack([own, added])) / delta_hedged_risk(fit, *own)


def assert_kept_promise(risk, fit):
    trades, after = risk.trades, risk.after_trades
    alone = nj.book_risk(trades.drop(columns=MEASURES), fit, hedge=False)
    assert (alone.failed, alone.notes, trades.type.iloc[-1]) == (0, (), "underlying")
    np.testing.assert_allclose(alone.positions[MEASURES], trades[MEASURES], rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(risk.totals + alone.totals, after.totals, rtol=1e-9, atol=1e-5)
    np.testing.assert_allclose(risk.ladder + alone.ladder, after.ladder, rtol=1e-9, atol=1e-5)
    assert abs(after.totals.cash_delta) < 0.51 * fit.spot
    assert trades.quantity.dtype.kind == "i"


def ladder_left(risk):
    """Of the delta-hedged ladder, which reprices every row in full."""

    def size(own):
        return np.std(own.ladder.to_numpy().T - own.ladder.index.to_numpy() * own.totals.cash_delta)

    return size(risk.after_trades) / size(risk)
