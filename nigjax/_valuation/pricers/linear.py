"""Shares, futures and forwards, which need only the market."""

import numpy as np

from nigjax._models.market import Market
from nigjax._pricing import slices
from nigjax._pricing.slices import forward_of
from nigjax._valuation.pricers.base import GREEKS, Pricer, Valued


class LinearPricer(Pricer):
    """Values contracts whose strikes are all given."""

    def _legs(self) -> tuple[Market, np.ndarray, np.ndarray]:
        """Return each one's market, and today's values of what it receives and of what it pays."""
        contract, market = self.contract_then(), self.expand_to_options(self.slices.terms.market)
        discount = np.exp(-market.rate * contract.maturity * ~contract.is_future)
        return market, discount * forward_of(market, contract.maturity), discount * contract.strike

    def values(self, names: tuple[str, ...]) -> Valued:
        (market, asset, cash), contract = self._legs(), self.contract_then()
        years, price, delta = contract.maturity, asset - cash, asset / market.spot
        discounted = ~contract.is_future * price
        found = dict.fromkeys([*names, "gamma"], 0 * asset)
        found |= {"price": price, "delta": delta}
        found |= slices.rate_greeks(discounted, delta, market.spot, years)
        if names == GREEKS:
            moved = self.expand_to_options(self.state.term_slopes(self.positions.maturities).market)
            theta = slices.theta(discounted, delta, 0, slices.forward_rates(market, moved, years))
            found["theta"] = np.where(years > 0, theta, 0)
        return Valued({name: x + 0.0 for name, x in found.items()})

    def changes(self, spot_factors: np.ndarray, rate_shifts: np.ndarray) -> np.ndarray:
        """Return the change in the positions' whole value, for each pair of those moves."""
        (_, asset, cash), contract, size = self._legs(), self.contract_then(), self.positions.size
        shifts, place = np.unique(rate_shifts, return_inverse=True)

        def legs(shift: float) -> tuple[float, float]:
            growth, is_future = np.exp(shift * contract.maturity), contract.is_future
            return size @ (asset * growth**is_future), size @ (cash / growth**~is_future)

        assets, payments = np.array([legs(x) for x in shifts])[place].T
        return spot_factors * assets - payments - np.subtract(*legs(0.0))

    def prices_at(self, spot_factors: np.ndarray) -> np.ndarray:
        _, asset, cash = self._legs()
        return spot_factors[:, None] * asset - cash
