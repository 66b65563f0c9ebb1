"""Contracts that see the path, on one underlying."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nigjax._engines.paths.method import Elements
from nigjax._models import broken_line
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.market import MarketCurve
from nigjax._models.scaled import Scaled
from nigjax._pricing import paths
from nigjax._pricing.paths import adjoint, gradient
from nigjax._pricing.paths.faults import REASONS
from nigjax._pricing.paths.outcome import Outcome
from nigjax._valuation.derivatives import NUMERICAL_STEP
from nigjax._valuation.pricers.base import GREEKS, RISK, Pricer, Valued
from nigjax._valuation.pricers.terminal import through_the_law
from nigjax._valuation.state import MarketState, UnderlyingMarket

_ROWS = (*GREEKS, "scale")  # of an outcome
_WANTED = {RISK: paths.RISK, GREEKS: paths.GREEKS}
_REFUSED = (
    "the result does not reach the method's tolerance. In Python, price the option with a larger "
    "one, as in method=nj.Elements(tolerance=1e-3)"
)
_CASH_STEP = 0.1  # wide, since a process's error would show in a narrow one


def _with_more_cash(market: Any, share: float) -> MarketCurve:
    """Add a share to each cash dividend, to the first order."""
    years, drops = np.asarray(market.steps)
    # The table goes on for centuries, where the drops would overflow.
    added = np.stack([years, share * np.expm1(np.minimum(drops, 1))])
    knots = np.asarray(market.maturity)
    dividend = market.dividend + broken_line.on_host(added, knots) / knots
    return market._with(dividend=dividend, steps=np.stack([years, drops + added[1]]))


class PathPricer(Pricer):
    """Values options on meshes, or for a mixture on its Bass process."""

    step = NUMERICAL_STEP

    def _outcome(self, wanted: tuple[str, ...] = (), spot_factor: Any = None) -> Outcome:
        """Follow the underlying's own model, with what the state has done to it."""
        model, market, elapsed = self.underlying.model, self.underlying.market, 0.0
        if self.state.is_moved:
            scale, factor = self.expand_to_options((self.slices.scale, self.slices.spot_factor))
            model = Scaled(model, scale) if np.any(scale != 1) else model
            market = market._with(
                spot=market.spot * factor, rate=market.rate + self.slices.rate_shift
            )
            elapsed = float(np.max(self.slices.elapsed))
        if spot_factor is not None:
            market = market._with(spot=market.spot * spot_factor)
        return paths.evaluate(self.positions.contract, model, market, Elements(), wanted, elapsed)

    def values(self, names: tuple[str, ...]) -> Valued:
        found = self._outcome(_WANTED.get(names, ()))
        rows, is_lost = dict(zip(_ROWS, found.rows, strict=False)), np.isnan(found.rows[0])
        if names == RISK:
            rows["vega"] = self.vega(rows["scale"])
        failures = {
            REASONS.get(fault, _REFUSED): is_lost & (found.fault == fault)
            for fault in np.unique(found.fault[is_lost])
        }
        return Valued({name: rows[name] for name in names}, failures)

    def prices_at(self, spot_factors: np.ndarray) -> np.ndarray:
        if self.state.is_moved and np.isnan(self.slices.scale).any():
            return np.full((spot_factors.size, len(self.positions)), np.nan)
        return self._outcome(spot_factor=spot_factors[:, None]).rows[0]

    def cash_dividend_slope(self, known: Mapping[str, np.ndarray]) -> np.ndarray:
        """Differentiate by repricing, since it matters on a path when each dividend is paid."""

        def price(share: float) -> np.ndarray:
            market = _with_more_cash(self.underlying.market, share)
            state = MarketState.of(UnderlyingMarket(self.underlying.model, market))
            return PathPricer(self.positions, state)._outcome().rows[0]

        return (price(_CASH_STEP) - price(-_CASH_STEP)) / (2 * _CASH_STEP)

    def model_slopes(self, model: Model, known: Mapping[str, np.ndarray]) -> Model:
        terms, market = (self.positions.contract, self.positions.size), self.underlying.market
        if isinstance(process := with_paths(model), Bass):
            return through_the_law(model, *adjoint.law_slopes(*terms, process, market))
        return gradient.model_slopes(*terms, model, market)
