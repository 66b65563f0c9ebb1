"""Path contracts that share a Bass process."""

import weakref
from typing import Any

import numpy as np

from nigjax._core import progress
from nigjax._core.trees import total
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.scaled import Scaled
from nigjax._pricing.paths import adjoint, bundles
from nigjax._pricing.paths.outcome import Outcome, row_count
from nigjax._valuation.positions import Positions
from nigjax._valuation.pricers.path import MovedMarket, PathPricer
from nigjax._valuation.pricers.terminal import through_the_law

# In the log of the scale. Between such knots, a parabola is off by about 3e-4 of an option's value.
_SCALE_STEP = 0.17

# For some positions, the last market that they were asked about, and their rows at each scale.
_known: weakref.WeakKeyDictionary[Positions, tuple[Any, dict[float, np.ndarray]]]
_known = weakref.WeakKeyDictionary()


def _knots(scale: Any) -> dict[float, Any]:
    """Choose the scales to price at, and give each option's weight on them.

    A shock to volatility scales each maturity by its own factor, and a process has only one.
    """
    if np.ptp(scale) == 0:
        return {float(np.max(scale)): np.ones(())}
    # Each parabola's middle knot is the next towards no shock, so that a ladder needs the fewest.
    middle = np.trunc(place := np.log(scale) / _SCALE_STEP)
    x, found = place - middle, {}
    weights = x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2
    for knot in np.unique(middle[:, None] + [-1, 0, 1]):
        is_near = [knot == middle + offset for offset in (-1, 0, 1)]
        found[float(np.exp(_SCALE_STEP * knot))] = np.select(is_near, weights)
    return found


class BundlePricer(PathPricer):
    """Values a `Bundle` on one process, and any option that this does not suit by itself."""

    def _shared_rows(self, moved: MovedMarket, wanted: tuple[str, ...]) -> np.ndarray:
        """Find the rows of an outcome. A ladder's shocks to volatility share the work."""
        market, own = moved.market, self.underlying
        numbers = (np.asarray(x) for x in (market.spot, market.rate))
        key = own, wanted, moved.elapsed, *((x.shape, x.tobytes()) for x in numbers)
        if _known.get(self.positions, (None,))[0] != key:
            _known[self.positions] = key, {}
        by_scale, weights = _known[self.positions][1], _knots(moved.scale)

        def add(scale: float) -> None:
            model = with_paths(own.model if scale == 1 else Scaled(own.model, scale))
            terms = self.positions.contract, model, market, wanted, moved.elapsed
            by_scale[scale] = bundles.evaluate(*terms)  # type: ignore[arg-type]

        progress.each(add, [x for x in weights if x not in by_scale])
        return total(np.where(x != 0, x * by_scale[scale], 0) for scale, x in weights.items())

    def _evaluated(self, moved: MovedMarket, wanted: tuple[str, ...]) -> Outcome:
        bundle = self.positions.contract
        shape = np.broadcast_shapes(np.shape(moved.market.spot), bundle.maturity.shape)
        found = Outcome(np.full((row_count(wanted), *shape), np.nan), *np.zeros((3, *shape)))
        if _is_shared(self.underlying.model) and np.isfinite(moved.scale).all():
            found.rows[:] = self._shared_rows(moved, wanted)
        is_lost = np.isnan(found.rows).reshape(-1, len(self.positions)).any(axis=0)
        lost = np.flatnonzero(is_lost)
        for own, part in bundle._map_options(lambda x: x[lost]).split():
            rows = lost[own]
            scale = moved.scale[rows] if np.ndim(moved.scale) else moved.scale
            alone = moved._replace(scale=scale, market=bundles.market_of(moved.market, rows))
            for whole, x in zip(found, alone.evaluate(part, wanted), strict=True):
                whole[..., rows] = x
        return found

    def model_slopes(self, model: Model, known: Any) -> Model:
        bundle, size = self.positions.contract, self.positions.size
        process: Any = with_paths(model)
        passes = bundles.passes_of(bundle, process, self.underlying.market)
        return through_the_law(model, *adjoint.law_slopes(passes, size, is_shared=True))


def _is_shared(model: Model) -> bool:
    """Say whether a model has a process. The later fit of an explanation may have none."""
    return isinstance(with_paths(model), Bass)
