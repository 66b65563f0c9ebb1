"""What Black's formula cannot reprice: other payoffs, paths, and the premium for early exercise.

They are repriced at a few spots on a few shocked models. A scenario is then the sum of those shocks
that comes nearest to it in implied volatility, up to the option's maturity.
"""

from typing import Any, NamedTuple

import numpy as np

from nigjax._contracts import American, European
from nigjax._core import progress
from nigjax._models.nig import NIG
from nigjax._models.surface import Surface
from nigjax._pricing import slices
from nigjax._risk.scenarios.moves import Moves
from nigjax._valuation.positions import Maturities, Positions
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
_WITH_TAILS = np.sort([*_DEVIATIONS, -8, -5, -3, 3, 5, 8])  # which more shocks could move freely
_LEAST_SINGULAR, _LEAST_IF_FINE = 0.02, 0.005  # shocks that differ by less than this are one
_WEIGHT_STEP = 0.05


def _shocked(model: Any, left: float = 1.0, right: float = 1.0, activity: Any = 1.0) -> Any:
    """Lengthen the tails, and put a factor on δ√α. A `Surface` stays free of arbitrage."""
    rates = (model.alpha + model.beta) / left, 1 + (model.alpha - model.beta - 1) / right
    alpha, beta = (rates[0] + rates[1]) / 2, (rates[0] - rates[1]) / 2
    delta = (model.delta * np.sqrt(model.alpha / alpha)).T * activity
    return model._with(alpha=alpha, beta=beta, delta=delta.T)


def _of_the_components(model: Any) -> list[Any]:
    """Move a mixture's forwards apart, and its weight to the higher ones. Both tilt the centre."""
    weight, ratio = np.asarray(model.weight), np.asarray(model.forward_ratio)
    spread = np.sqrt(np.sum(weight * np.log(ratio) ** 2, axis=-1, keepdims=True))
    tilted = weight * np.exp(_WEIGHT_STEP * np.tanh(np.log(ratio) / (spread + 1e-15)))
    pairs = (weight, ratio**_STEP), (tilted / tilted.sum(axis=-1, keepdims=True), ratio)
    return [
        model._with(weight=x, forward_ratio=y / np.sum(x * y, axis=-1, keepdims=True))
        for x, y in pairs
    ]


def _models(model: Any, is_fine: bool) -> list[Any]:
    """Return the level down, the level up, and then the shocks that are taken to be linear."""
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
        *(_of_the_components(model) if is_fine and hasattr(model, "weight") else ()),
    ]


def beyond_the_european(
    positions: Positions, state: MarketState, spot_factors: np.ndarray
) -> np.ndarray:
    """Price one unit of each option, or an American one's premium, as (spots, options)."""
    found = Valuation(positions, state).prices_at(spot_factors)
    if not isinstance(positions.contract, American):
        return found
    european = positions.with_contract(European._unchecked(**positions.contract._fields()))
    return found - Valuation(european, state).prices_at(spot_factors)


class _Shocks(NamedTuple):
    """What the shocks of `_models` do to the smile, at the points where they are matched."""

    maturity: np.ndarray  # by point
    deviations: np.ndarray
    volatility: np.ndarray
    shifts: np.ndarray  # by bucket, point and shock. The two of the level are one here.
    weight: np.ndarray  # by point of one bucket
    at_the_end: int  # the point at the forward of the whole maturity
    least_singular: float

    @classmethod
    def of(cls, own: UnderlyingMarket, ends: np.ndarray, is_fine: bool) -> "_Shocks":
        along = _WITH_TAILS if is_fine else _DEVIATIONS
        weight = 1 / (1 + along**2 / 2) if is_fine else np.exp(-(along**2) / 4)
        weight = (_WEIGHTS[:, None] * weight).reshape(-1, 1)
        grid = np.broadcast_arrays(ends[:, None, None] * _SHARES[:, None], along)
        maturity, deviations = (x.ravel() for x in grid)
        laws = [
            slices.terms_at(x, own.market, maturity)
            for x in [own.model, *_models(own.model, is_fine)]
        ]
        logs = deviations * slices.total_volatilities(laws[0], 0 * maturity)
        now, *moved = (slices.total_volatilities(x, logs) / np.sqrt(maturity) for x in laws)
        down, up, *others = np.array(moved) - now
        shifts = np.transpose([(up - down) / 2, *others]).reshape(ends.size, weight.size, -1)
        least = _LEAST_IF_FINE if is_fine else _LEAST_SINGULAR
        return cls(maturity, deviations, now, shifts, weight, -1 - along.size // 2, least)

    def wanted(self, moves: Moves) -> np.ndarray:
        """Return what some moves add at the points, as (buckets, points, scenarios)."""
        found = moves.shifts(self.maturity, self.deviations, self.volatility)
        return found.reshape(*self.shifts.shape[:2], -1)

    def amounts(self, wanted: np.ndarray, count: int | None = None) -> np.ndarray:
        """Say how much of the first shocks each scenario is, as (buckets, shocks, scenarios)."""
        inverse = np.linalg.pinv(self.shifts[..., :count] * self.weight, self.least_singular)
        return inverse @ (wanted * self.weight)

    def as_level(self, shift: np.ndarray) -> np.ndarray:
        """Count shifts at the forward of each bucket's end in shocks of the level."""
        return shift[:, None] / self.shifts[:, self.at_the_end, None, :1]


class Responses(NamedTuple):
    """The prices of options on one underlying, or of sums of them, on the shocked models."""

    own: UnderlyingMarket
    is_fine: bool  # whether a mixture takes two more shocks, which follow a real skew more nearly
    reach: float  # of the spots, in logs
    buckets: np.ndarray  # of the maturities
    # By case, spot and option. The first two cases are the model itself, at the coarse spots and
    # between them.
    prices: np.ndarray

    @classmethod
    def of(
        cls,
        positions: Positions,
        own: UnderlyingMarket,
        log_spots: np.ndarray,
        years: float,
        is_fine: bool,
    ) -> "Responses":
        """Reprice one unit of each, once some years have passed with the spot held."""
        reach = max(np.abs(log_spots).max(initial=0), _LEAST_REACH)

        def prices(case: tuple[Any, np.ndarray]) -> np.ndarray:
            state = MarketState.of(own.with_model(case[0]))
            state = state.advanced(lambda _: years) if years else state
            return beyond_the_european(positions, state, np.exp(reach * case[1]))

        cases = [(own.model, _COARSE), (own.model, _BETWEEN)]
        cases += [(x, _COARSE) for x in _models(own.model, is_fine)]
        left = np.maximum(positions.contract.maturity - years, 1e-6)
        buckets = np.round(np.log(left) / _BUCKET).astype(int)
        return cls(own, is_fine, reach, buckets, np.array(progress.each(prices, cases)))

    @property
    def is_priced(self) -> Any:
        """Whether each option has a price in every case."""
        return np.isfinite(self.prices).all(axis=(0, 1))

    def summed(self, size: np.ndarray, earlier: "Responses | None" = None) -> "Responses":
        """Add up positions of these sizes by bucket, with any earlier sums."""
        buckets, values = self.buckets, np.where(size != 0, self.prices * size, 0)
        if earlier:
            buckets = np.append(earlier.buckets, buckets)
            values = np.concatenate([earlier.prices, values], axis=-1)
        distinct = np.unique(buckets)
        sums = [values[..., buckets == x].sum(axis=-1) for x in distinct]
        return self._replace(buckets=distinct, prices=np.stack(sums, axis=-1))

    def _on_shocked_models(self, moves: Moves, linear: np.ndarray, bend: Any) -> np.ndarray:
        """Combine the shocks. The level's two lie on a parabola, and the others are linear."""
        from scipy.interpolate import CubicSpline

        amounts = np.concatenate([bend - linear[:, :1] / 2, bend + linear[:, :1] / 2], axis=1)
        amounts = np.concatenate([amounts, linear[:, 1:]], axis=1)
        spline = CubicSpline(np.exp(self.reach * _COARSE), self.prices[2:] - self.prices[0], axis=1)
        index = np.unique(self.buckets, return_inverse=True)[1]
        return np.einsum("jsi,ijs->si", spline(np.exp(moves.log_spot)), amounts[index])

    @property
    def _ends(self) -> np.ndarray:
        return np.exp(_BUCKET * np.unique(self.buckets))

    def changes(self, moves: Moves, is_sticky: bool) -> np.ndarray:
        """Return the changes in value, as (scenarios, options)."""
        from scipy.interpolate import CubicSpline

        order = np.argsort(nodes := np.exp(self.reach * np.append(_COARSE, _BETWEEN)))
        unshocked = CubicSpline(nodes[order], np.concatenate(self.prices[:2])[order])
        shocks = _Shocks.of(self.own, ends := self._ends, self.is_fine)
        linear, level = shocks.amounts(wanted := shocks.wanted(moves)), shocks.amounts(wanted, 1)
        if is_sticky:
            betas = MarketState.of(self.own).volatility_betas(Maturities.of_one(ends))
            linear[:, :1] += (followed := shocks.as_level(betas[:, None] * moves.log_spot))
            level += followed
        shocked = self._on_shocked_models(moves, linear, level.clip(-_FURTHEST, _FURTHEST) ** 2 / 2)
        return unshocked(np.exp(moves.log_spot)) - unshocked(1) + shocked

    def beyond_a_scaling(self, moves: Moves) -> np.ndarray:
        """Return what the smile's move adds to a scaling that matches it at the forward."""
        shocks = _Shocks.of(self.own, self._ends, self.is_fine)
        wanted = shocks.wanted(moves)
        scaling = shocks.shifts[..., :1] * shocks.as_level(wanted[:, shocks.at_the_end])
        return self._on_shocked_models(moves, shocks.amounts(wanted - scaling), 0)
