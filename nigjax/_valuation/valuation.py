"""`Valuation`: some positions in one market state."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from nigjax._models.base import Model
from nigjax._valuation.derivatives import Measured
from nigjax._valuation.measures import DESK_UNITS, PER_UNIT_NAMES
from nigjax._valuation.positions import Positions
from nigjax._valuation.pricers import pricer_for
from nigjax._valuation.pricers.base import GREEKS, RISK
from nigjax._valuation.state import MarketState, Shock, Slices

_STICKY = ("hedge_delta", "sticky_delta")


class Valuation(Measured):
    """Gives the measures of one unit of each position, by name.

    later: the state at a horizon. Theta is then the change in price until that horizon, where it is
        otherwise a rate per year.
    failures: for each reason, a mask of the positions that have no result because of it.
    """

    def __init__(
        self, positions: Positions, state: MarketState, later: MarketState | None = None
    ) -> None:
        super().__init__()
        self.positions, self.state, self.later = positions, state, later
        self._pricer = pricer_for(positions, state)
        self.contract, self.step = positions.contract, self._pricer.step
        self.failures: dict[str, np.ndarray] = {}
        self._when = ""  # how a reason begins

    def _beside(self, state: MarketState, later: MarketState | None, when: str) -> Self:
        other = type(self)(self.positions, state, later)
        other.failures, other._when = self.failures, self._when or when
        return other

    def _from_pricers(self, name: str) -> dict[str, Any]:
        if name == "theta" and self.later:
            then = self._beside(self.later, None, "at the horizon, ")
            return {name: then["price"] - self["price"]}
        if name in _STICKY:
            return {name: self._with_stickiness(holds_cash_dividends=name == "hedge_delta")}
        together = ("price",) if name == "price" else RISK if name in RISK else GREEKS
        found = self._pricer.values(together)
        for reason, has_failed in found.failures.items():
            reason = self._when + reason
            self.failures[reason] = has_failed | self.failures.get(reason, False)
        if "rho" in together and self.state.are_futures(self.positions.maturities).any():
            return found.values | {"rho": self._rho_on_futures(found.values)}
        return found.values

    def _rho_on_futures(self, values: dict[str, Any]) -> np.ndarray:
        """Move the yield with the rate where the underlying is a future, so that it stays."""
        whole = values if "dividend_rho" in values else self._pricer.values(GREEKS).values
        is_future = self._of_options(self.state.are_futures(self.positions.maturities))
        return values["rho"] + np.where(is_future, whole["dividend_rho"], 0)

    def _with_stickiness(self, holds_cash_dividends: bool) -> np.ndarray:
        """Add to delta what vega gains as the volatility follows the spot."""
        vega, delta, spot = self["vega"], self["delta"], self._spots()[0]
        drops = holds_cash_dividends * self.state.dividend_drops(self.positions.maturities)
        if drops.any():  # in delta, they rise with the spot
            delta = delta - self._pricer.cash_dividend_slope(self._known) / spot
        if not vega.any():  # shares need no smile
            return delta
        betas = self.state.volatility_betas(self.positions.maturities)
        return delta + vega * self._of_options(betas * np.exp(drops)) / spot

    def _moved(self, spot: Any = 1.0, scale: Any = 1.0) -> Self:
        shock = Shock(spot=spot, scale=scale)
        later = self.later and self.later.moved(shock)
        return self._beside(self.state.moved(shock), later, "for a measure of higher order, ")

    @property
    def slices(self) -> Slices:
        return self.state.slices(self.positions.maturities)

    def _of_options(self, by_maturity: Any) -> Any:
        return self.positions.maturities.expand_to_options(by_maturity)

    @np.errstate(all="ignore")
    def _peak_width(self) -> Any:
        law, _, maturity = self.slices.terms
        return law._law_at(maturity).peaks()[1].min(axis=0)

    def _spots(self) -> tuple[Any, Any]:
        spot = self._of_options(self.slices.terms.market.spot)
        market = self.state.underlying(int(self.positions.underlying_index[0])).market
        return spot, spot * market._stated_ratio

    def _volatility_slope(self) -> Any:
        return self._of_options(self.slices.at_the_money.slope)

    def per_unit(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Return these measures, by their names in `MEASURES`."""
        names = list(names)
        # Each of these brings the later ones with it, which saves pricing twice.
        if first := next(
            (name for name in ("d_alpha", "vega", *_STICKY, "delta") if name in names), None
        ):
            self[first]
        return {name: self[name] for name in names}

    def in_desk_units(self, desk_names: Sequence[str]) -> dict[str, np.ndarray]:
        """Return the measures that have these names on a desk, in cash."""
        values, spot = self.per_unit(PER_UNIT_NAMES[x] for x in desk_names), self._spots()[0]
        units = (DESK_UNITS[name] for name in desk_names)
        pairs = zip(units, values.values(), strict=True)
        return {unit.name: unit.factor * spot**unit.spot_power * x for unit, x in pairs}

    def prices_at(self, spot_factors: np.ndarray) -> np.ndarray:
        """Price one unit of each at several multiples of the spot, as (multiples, positions)."""
        return self._pricer.prices_at(spot_factors)

    def model_slopes(self, model: Model) -> Model:
        """Differentiate the value of positions on one underlying, in another of its models."""
        return self._pricer.model_slopes(model, self._known)

    def take(self, sorted_indices: np.ndarray) -> Self:
        """Return the valuation of some of the positions, with what is known of them."""
        if sorted_indices.size == len(self.positions):
            return self
        other = type(self)(self.positions.take(sorted_indices), self.state, self.later)
        other._known = {name: x[sorted_indices] for name, x in self._known.items()}
        return other
