"""Contracts that see the path, on one underlying."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nigjax._engines.paths.method import Elements
from nigjax._models import broken_line
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.market import MarketCurve
from nigjax._models.scaled import Scaled
from nigjax._pricing import paths
from nigjax._pricing.paths import adjoint, gradient
from nigjax._pricing.paths.columns import shared_fields
from nigjax._pricing.paths.faults import REASONS
from nigjax._pricing.paths.outcome import Outcome
from nigjax._pricing.paths.passes import concrete_passes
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


class MovedMarket(NamedTuple):
    """Holds an underlying's own model, and what a state has done to it and to its market."""

    model: Model
    scale: Any  # of the log return, for each option or for all
    market: Any
    elapsed: float

    def evaluate(self, contract: Any, wanted: tuple[str, ...]) -> Outcome:
        model = Scaled(self.model, self.scale) if np.any(self.scale != 1) else self.model
        return paths.evaluate(contract, model, self.market, Elements(), wanted, self.elapsed)


class PathPricer(Pricer):
    """Values options on meshes, or for a mixture on its Bass process."""

    step = NUMERICAL_STEP

    def _evaluated(self, moved: MovedMarket, wanted: tuple[str, ...]) -> Outcome:
        return moved.evaluate(self.positions.contract, wanted)

    def _outcome(self, wanted: tuple[str, ...] = (), spot_factor: Any = None) -> Outcome:
        """Follow the underlying's own model, with what the state has done to it."""
        market, scale, elapsed = self.underlying.market, 1.0, 0.0
        if self.state.is_moved:
            scale, factor = self.expand_to_options((self.slices.scale, self.slices.spot_factor))
            market = market._with(
                spot=market.spot * factor, rate=market.rate + self.slices.rate_shift
            )
            elapsed = float(np.max(self.slices.elapsed))
        if spot_factor is not None:
            market = market._with(spot=market.spot * spot_factor)
        return self._evaluated(MovedMarket(self.underlying.model, scale, market, elapsed), wanted)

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
            return type(self)(self.positions, state)._outcome().rows[0]

        return (price(_CASH_STEP) - price(-_CASH_STEP)) / (2 * _CASH_STEP)

    def model_slopes(self, model: Model, known: Mapping[str, np.ndarray]) -> Model:
        contract, size, market = (
            self.positions.contract,
            self.positions.size,
            self.underlying.market,
        )
        if not isinstance(process := with_paths(model), Bass):
            return gradient.model_slopes(contract, size, model, market)
        passes = list(concrete_passes(shared_fields(contract), contract, process, market))
        return through_the_law(model, *adjoint.law_slopes(passes, size, is_shared=False))
