"""What Black's formula cannot reprice: other payoffs, paths, and the premium for early exercise.

They are repriced at a few spots on a few shocked models. A scenario is then the sum of those shocks
that comes nearest to it in implied volatility, up to the option's maturity.
"""

from typing import Any

import numpy as np

from nigjax._contracts import American, European
from nigjax._core import progress
from nigjax._models.nig import NIG
from nigjax._models.surface import Surface
from nigjax._risk.trades.repricing import total_volatilities
from nigjax._risk.trades.scenarios import Scenarios
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState, UnderlyingMarket
from nigjax._valuation.valuation import Valuation

_STEP = 1.08  # the factor of each shock
_FRONTS = (1 / 12, 1 / 3)  # years, up to which a shock adds variance
# As shares of the largest move. There are as many as in a default ladder, whose program they share.
_COARSE = np.sinh(3.6 * np.linspace(-1, 1, 9)) / np.sinh(3.6)
_BETWEEN = np.sinh(3.6 * np.append(np.linspace(-7 / 8, 7 / 8, 8), 9 / 8)) / np.sinh(3.6)
_LEAST_REACH = 0.05  # of those spots, in logs
_FURTHEST = 8  # shocks of the level, to which its parabola is followed
_BUCKET = 0.2  # in log maturity
# Where shocks are matched to a scenario: shares of the maturity, their weights, and deviations.
_SHARES, _WEIGHTS = np.array([[1 / 8, 1 / 3, 2 / 3, 1], [0.1, 0.2, 0.3, 1]])
_DEVIATIONS = np.linspace(-2, 2, 7)
_LEAST_SINGULAR = 0.02  # shocks that differ by less than this are one


def _shocked(model: Any, left: float = 1.0, right: float = 1.0, activity: Any = 1.0) -> Any:
    """Lengthen the tails, and put a factor on δ√α. A `Surface` stays free of arbitrage."""
    rates = (model.alpha + model.beta) / left, 1 + (model.alpha - model.beta - 1) / right
    alpha, beta = (rates[0] + rates[1]) / 2, (rates[0] - rates[1]) / 2
    delta = (model.delta * np.sqrt(model.alpha / alpha)).T * activity
    return model._with(alpha=alpha, beta=beta, delta=delta.T)


def _models(model: Any) -> list[Any]:
    """The level down, the level up, and then those that are taken to be linear."""
    if isinstance(model, NIG):
        knots = np.array([*_FRONTS, 1, 3, 10, 30])
        model = Surface(knots, *(0 * knots + x for x in (model.alpha, model.beta, model.delta)))
    knots = np.asarray(model.maturity)
    rising = np.reshape(model.delta * np.sqrt(model.alpha), (knots.size, -1))[:, 0] * knots
    rising = rising if isinstance(model, Surface) else knots
    fronts = (np.minimum(np.interp(x, knots, rising) / rising, 1) for x in _FRONTS)
    return [
        *(_shocked(model, x, x, np.sqrt(x)) for x in (1 / _STEP, _STEP)),
        _shocked(model, left=_STEP),
        _shocked(model, right=_STEP),
        *(_shocked(model, activity=1 + (_STEP - 1) * x) for x in fronts),
    ]


def _spots(scenarios: Scenarios, shares: np.ndarray) -> np.ndarray:
    return np.exp(shares * max(np.abs(np.log(scenarios.spots)).max(), _LEAST_REACH))


def repriced(scenarios: Scenarios, positions: Positions, own: UnderlyingMarket) -> np.ndarray:
    """Price one unit of each option, or an American one's premium, as (cases, spots, options).

    The first two cases are today's model, at the coarse spots and between. The others are shocked.
    """
    model = own.model

    def prices(case: tuple[Any, np.ndarray]) -> Any:
        state = MarketState.of(UnderlyingMarket(case[0], own.market, own.dividends))
        found = Valuation(positions, state).prices_at(spots := _spots(scenarios, case[1]))
        if not isinstance(positions.contract, American):
            return found
        european = positions.with_contract(European._unchecked(**positions.contract._fields()))
        return found - Valuation(european, state).prices_at(spots)

    cases = [(model, _COARSE), (model, _BETWEEN), *((x, _COARSE) for x in _models(model))]
    return np.array(progress.each(prices, cases))


def _amounts(scenarios: Scenarios, model: Any, ends: np.ndarray) -> np.ndarray:
    """How much of each shock each scenario is, as (maturities, shocks, scenarios)."""
    grid = np.broadcast_arrays(ends[:, None, None] * _SHARES[:, None], _DEVIATIONS)
    maturity, deviations = (x.ravel() for x in grid)
    logs = deviations * total_volatilities(model, maturity, 0 * maturity)
    now, *moved = (total_volatilities(x, maturity, logs) for x in [model, *_models(model)])
    down, up, *others = (np.array(moved) - now) / np.sqrt(maturity)
    weight = (_WEIGHTS[:, None] * np.exp(-(_DEVIATIONS**2) / 4)).reshape(-1, 1)
    shocks, shifts = (
        np.reshape(x, (-1, ends.size, weight.size)).transpose(1, 2, 0) * weight
        for x in ([(up - down) / 2, *others], scenarios.move(maturity).at(deviations[:, None]).T)
    )
    amounts = np.linalg.pinv(shocks, _LEAST_SINGULAR) @ shifts
    level = (np.linalg.pinv(shocks[..., :1]) @ shifts).clip(-_FURTHEST, _FURTHEST)
    # A parabola goes through the level's two shocks.
    mean, bend = amounts[:, :1] / 2, level**2 / 2
    return np.concatenate([bend - mean, bend + mean, amounts[:, 1:]], axis=1)


def bucket_of(maturity: np.ndarray) -> np.ndarray:
    return np.round(np.log(np.maximum(maturity, 1e-6)) / _BUCKET).astype(int)


def changes_of(scenarios: Scenarios, model: Any, buckets: np.ndarray, prices: np.ndarray) -> Any:
    """Delta-hedged, as (scenarios, options), from what `repriced` gives or from sums of that."""
    from scipy.interpolate import CubicSpline

    spots, coarse = scenarios.spots, _spots(scenarios, _COARSE)
    order = np.argsort(nodes := np.append(coarse, _spots(scenarios, _BETWEEN)))
    today = CubicSpline(nodes[order], np.concatenate(prices[:2])[order])
    shocked = CubicSpline(coarse, prices[2:] - prices[0], axis=1)(spots)
    distinct, index = np.unique(buckets, return_inverse=True)
    amounts = _amounts(scenarios, model, np.exp(_BUCKET * distinct))[index]
    hedged = today(spots) - today(1) - today(1, 1) * (spots[:, None] - 1)
    return hedged + np.einsum("jsi,ijs->si", shocked, amounts)
