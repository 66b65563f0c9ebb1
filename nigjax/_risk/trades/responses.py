"""Options that Black's formula cannot reprice: other payoffs, and those that see the path.

They are repriced at a few spots on a few shocked models. A scenario is then the sum of those shocks
that comes nearest to it in implied volatility, up to the option's maturity.
"""

from typing import Any, NamedTuple

import numpy as np

from nigjax._books.options import Curves
from nigjax._core import progress
from nigjax._models.nig import NIG
from nigjax._models.surface import Surface
from nigjax._risk.holdings import Holding
from nigjax._risk.trades.scenarios import Scenarios, total_volatilities

_STEP = 1.08  # the factor of each shock
_FRONTS = (1 / 12, 1 / 3)  # years, up to which a shock adds variance
# As shares of the largest move. There are as many as in a default ladder, whose program they share.
_COARSE = np.sinh(3.6 * np.linspace(-1, 1, 9)) / np.sinh(3.6)
_BETWEEN = np.sinh(3.6 * np.append(np.linspace(-7 / 8, 7 / 8, 8), 9 / 8)) / np.sinh(3.6)
_BUCKET = 0.2  # in log maturity
# Where shocks are matched to a scenario: shares of the maturity, their weights, and deviations.
_SHARES, _WEIGHTS = np.array([[1 / 8, 1 / 3, 2 / 3, 1], [0.1, 0.2, 0.3, 1]])
_DEVIATIONS = np.linspace(-2, 2, 7)
_LEAST_SINGULAR = 0.02  # shocks that differ by less than this are one


def _shocked(model: Any, left: float = 1.0, right: float = 1.0, activity: Any = 1.0) -> Any:
    """With longer tails, and a factor on δ√α. A `Surface` stays free of arbitrage."""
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


class _Response(NamedTuple):
    """The total value of some options."""

    today: np.ndarray  # at the coarse spots, and then those between
    shocked: np.ndarray  # the change by each shock, at the coarse ones


class Responses:
    """For one fit."""

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios = scenarios
        self._reach = max(np.abs(np.log(scenarios.spots)).max(), 0.05)
        self._by_bucket: dict[int, _Response] = {}
        self.refused = 0  # options without a price in every case, which are left out

    def _spots(self, shares: np.ndarray) -> np.ndarray:
        return np.exp(self._reach * shares)

    def add(self, holding: Holding) -> None:
        curves = holding.curves

        def prices(case: tuple[Any, np.ndarray]) -> np.ndarray:
            own = holding.under(Curves(case[0], curves.market))
            return np.array(
                own.prices(np.ones_like(own.options.terms.maturity), self._spots(case[1]))
            )

        cases = [(curves.model, _COARSE), (curves.model, _BETWEEN)]
        found = np.array(
            progress.each(prices, cases + [(x, _COARSE) for x in _models(curves.model)])
        )
        maturity, is_priced = holding.options.contract.maturity, np.isfinite(found).all(axis=(0, 1))
        self.refused += int((~is_priced).sum())
        bucket = np.round(np.log(np.maximum(maturity, 1e-6)) / _BUCKET).astype(int)
        for key in np.unique(bucket[is_priced]).tolist():
            is_own = is_priced & (bucket == key)
            today, between, *shocked = found[..., is_own] @ holding.size[is_own]
            old = self._by_bucket.get(key, (0, 0))
            self._by_bucket[key] = _Response(
                old[0] + np.append(today, between), old[1] + np.array(shocked) - today
            )

    def _amounts(self, model: Any) -> np.ndarray:
        """How much of each shock each scenario is, as (buckets, shocks, scenarios)."""
        ends = np.exp(_BUCKET * np.array(list(self._by_bucket)))
        maturity, deviations = np.broadcast_arrays(
            ends[:, None, None] * _SHARES[:, None], _DEVIATIONS
        )
        maturity, deviations = maturity.ravel(), deviations.ravel()
        logs = deviations * total_volatilities(model, maturity, 0 * maturity)
        now, *moved = (total_volatilities(x, maturity, logs) for x in [model, *_models(model)])
        down, up, *others = (np.array(moved) - now) / np.sqrt(maturity)
        shape = (-1, ends.size, _SHARES.size * _DEVIATIONS.size)
        weight = (_WEIGHTS[:, None] * np.exp(-(_DEVIATIONS**2) / 4)).ravel()
        shocks = np.reshape([(up - down) / 2, *others], shape).transpose(1, 2, 0) * weight[:, None]
        shifts = self._scenarios.shifts(maturity, deviations).reshape(shape).transpose(1, 2, 0)
        shifts = shifts * weight[:, None]
        amounts = np.linalg.pinv(shocks, _LEAST_SINGULAR) @ shifts
        level = (np.linalg.pinv(shocks[..., :1]) @ shifts).clip(-8, 8)
        # A parabola goes through the level's two shocks.
        mean, bend = amounts[:, :1] / 2, level**2 / 2
        return np.concatenate([bend - mean, bend + mean, amounts[:, 1:]], axis=1)

    def changes(self, model: Any) -> np.ndarray | float:
        """Of the delta-hedged total, in each scenario."""
        if not self._by_bucket:
            return 0.0
        from scipy.interpolate import CubicSpline

        spots, responses = self._scenarios.spots, list(self._by_bucket.values())
        order = np.argsort(nodes := self._spots(np.append(_COARSE, _BETWEEN)))
        today = CubicSpline(nodes[order], np.sum([x.today for x in responses], axis=0)[order])
        shocked = CubicSpline(self._spots(_COARSE), [x.shocked for x in responses], axis=2)(spots)
        by_shocks = np.einsum("bjs,bjs->s", shocked, self._amounts(model))
        return today(spots) - today(1) - today(1, 1) * (spots - 1) + by_shocks
