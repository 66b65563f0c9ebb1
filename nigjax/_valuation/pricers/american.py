"""American options on a mixture fitted to American quotes: the European, plus its `premiums`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nigjax._contracts import European
from nigjax._models.base import Model
from nigjax._models.padding import padded
from nigjax._pricing.expansion import Greeks
from nigjax._valuation.pricers.base import GREEKS, RISK, Pricer, Valued
from nigjax._valuation.pricers.premiums import Premiums
from nigjax._valuation.pricers.terminal import TerminalPricer


class AmericanPricer(Pricer):
    """Values Americans on one underlying, so that its listed ones mark to their quotes."""

    step = 0.1  # the premium's own Greeks are differences over about such a move

    @cached_property
    def _european(self) -> TerminalPricer:
        contract = European._unchecked(**self.positions.contract._fields())
        return TerminalPricer(self.positions.with_contract(contract), self.state)

    def _premiums(self, follows_the_curves: bool = False) -> Premiums:
        """Theta moves the maturity, and so needs the curves; all else, only each one's own law."""
        own: Any = self.underlying
        if own.is_batch:
            return Premiums(self.positions.contract, own.model, own.market, own.dividends)
        if follows_the_curves:
            curves = padded(own.model), padded(own.market)
            return Premiums(self.positions.contract, *curves, own.dividends)
        law, market, _ = self.expand_to_options(self.slices.terms)
        elapsed = float(np.max(self.slices.elapsed))
        dividends = own.dividends.after(elapsed) if elapsed else own.dividends
        return Premiums(self.contract_then(), law, market, dividends)

    def values(self, names: tuple[str, ...]) -> Valued:
        european: Any = self._european.values(names).values
        if names == ("price",):
            return Valued({"price": self._premiums().price(european["price"])})
        whole = Greeks(**{name: european.get(name, 0 * european["price"]) for name in GREEKS})
        greeks, factor = self._premiums(names == GREEKS).greeks(whole, is_whole=names == GREEKS)
        found = greeks._asdict() | ({"vega": factor * european["vega"]} if names == RISK else {})
        return Valued({name: found[name] for name in names} | {"model_factor": factor})

    def prices_at(self, spot_factors: np.ndarray) -> np.ndarray:
        now = self._premiums()
        markets = (now.market._with(spot=x * now.market.spot) for x in spot_factors)
        pairs = zip(markets, self._european.prices_at(spot_factors), strict=True)
        return np.array([now._replace(market=market).price(price) for market, price in pairs])

    def model_slopes(self, model: Model, known: Mapping[str, np.ndarray]) -> Model:
        return self._european.model_slopes(model, known)
