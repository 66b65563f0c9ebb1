"""American options on a mixture fitted to American quotes: the European, plus its premium."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from nigjax._contracts import European
from nigjax._models.base import Model
from nigjax._pricing import slices
from nigjax._pricing.expansion import Greeks
from nigjax._valuation.premiums.greeks import Premiums, Rows, greeks, prices_at
from nigjax._valuation.premiums.options import Americans
from nigjax._valuation.premiums.tables import PremiumTables
from nigjax._valuation.pricers.base import GREEKS, Pricer, Valued
from nigjax._valuation.pricers.terminal import TerminalPricer

_KEY = "premiums"


class AmericanPricer(Pricer):
    """Values Americans on one underlying, so that its listed ones mark to their quotes."""

    step = 0.1  # the premium's own Greeks are differences over about such a move

    @cached_property
    def _european(self) -> TerminalPricer:
        contract = European._unchecked(**self.positions.contract._fields())
        return TerminalPricer(self.positions.with_contract(contract), self.state)

    @cached_property
    def _options(self) -> tuple[Rows, Americans]:
        own: Any = self.underlying
        option, dividends = self.positions.contract, own.dividends
        option = option._with(strike=option.strike.astype(float))
        find_terms = slices.terms_by_option if own.is_batch else slices.terms_at
        curves = partial(find_terms, own.model, own.market)
        if own.is_batch:
            terms, drops = curves(option.maturity.astype(float)), 0 * option.strike
        else:
            by_maturity = self.slices.terms, self.state.dividend_drops(self.positions.maturities)
            terms, drops = self.expand_to_options(by_maturity)
            dividends = dividends.after(float(np.max(self.slices.elapsed)))
        options = Americans.of(option.is_call, option.strike, terms, dividends, drops, curves)
        return Rows.of(option, terms), options

    def _premiums(self, spot_factors: np.ndarray | None) -> Premiums:
        """Choose how to find the premiums at these multiples of the spot, or for the Greeks."""
        options = self._options[1]
        if self.underlying.is_batch or (place := self.positions.maturities.place) is None:
            return options
        return PremiumTables(options, place, spot_factors, self.slices.tables.setdefault(_KEY, {}))

    def _prices_at(self, european: np.ndarray, spot_factors: np.ndarray) -> np.ndarray:
        return prices_at(self._options[0], self._premiums(spot_factors), european, spot_factors)

    def values(self, names: tuple[str, ...]) -> Valued:
        european: Any = self._european.values(names).values
        if names == ("price",):
            return Valued({"price": self._prices_at(european["price"], np.ones(1))[0]})
        whole = Greeks(**{name: european.get(name, 0 * european["price"]) for name in GREEKS})
        found = greeks(self._options[0], self._premiums(None), whole, is_whole=names == GREEKS)
        values = found.greeks._asdict() | {"vega": found.model_factor * european.get("vega", 0)}
        # The hedge and `cash_dividend_slope` need these later.
        kept = {
            "model_factor": found.model_factor,
            "is_exercised": found.is_exercised,
            "european_delta": european["delta"],
        }
        return Valued({name: values[name] for name in names} | kept)

    def prices_at(self, spot_factors: np.ndarray) -> np.ndarray:
        return self._prices_at(self._european.prices_at(spot_factors), spot_factors)

    def cash_dividend_slope(self, known: Mapping[str, np.ndarray]) -> np.ndarray:
        european = self._european.cash_dividend_slope({"delta": known["european_delta"]})
        (premium,) = self._premiums(None).slopes(["cash"])
        return np.where(known["is_exercised"], 0, european + premium)

    def model_slopes(self, model: Model, known: Mapping[str, np.ndarray]) -> Model:
        return self._european.model_slopes(model, known)
