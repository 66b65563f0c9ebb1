"""What every pricer answers."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from nigjax._models.base import Model
from nigjax._pricing.expansion import Greeks
from nigjax._valuation.derivatives import EXACT_STEP
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState, Slices, UnderlyingMarket

# The measures that a pricer finds together. It is asked for one of these, or for the price alone.
RISK = ("price", "delta", "gamma", "vega", "rho")
GREEKS = Greeks._fields


class Valued(NamedTuple):
    """The measures of one unit of each position, and a mask of the failures for each reason."""

    values: dict[str, np.ndarray]
    failures: Mapping[str, np.ndarray] = MappingProxyType({})


class Pricer:
    """Values positions of one kind in one market state."""

    step = EXACT_STEP  # for differences of its results

    def __init__(self, positions: Positions, state: MarketState) -> None:
        self.positions, self.state = positions, state

    def values(self, names: tuple[str, ...]) -> Valued:
        """Find at least these measures."""
        raise NotImplementedError

    def prices_at(self, spot_factors: np.ndarray) -> np.ndarray:
        """Price each position at each multiple of the spot. A price that is refused is NaN."""
        raise NotImplementedError

    def model_slopes(self, model: Model, known: Mapping[str, np.ndarray]) -> Model:
        """Differentiate the total value in another model. `known` has the values for `RISK`."""
        raise NotImplementedError

    def cash_dividend_slope(self, known: Mapping[str, np.ndarray]) -> np.ndarray:
        """Differentiate each price in a factor on all the cash dividends, with the spot held.

        `known` has the values for `RISK`. Here the dividends count only through the forward.
        """
        drops = self.state.dividend_drops(self.positions.maturities)
        escrow = self.slices.terms.market.spot * np.expm1(drops)
        return -known["delta"] * self.expand_to_options(escrow)

    @cached_property
    def slices(self) -> Slices:
        return self.state.slices(self.positions.maturities)

    @property
    def underlying(self) -> UnderlyingMarket:
        """The market of the first position's underlying."""
        return self.state.underlying(int(self.positions.underlying_index[0]))

    def expand_to_options(self, by_maturity: Any) -> Any:
        return self.positions.maturities.expand_to_options(by_maturity)

    def contract_then(self) -> Any:
        """Return the contracts with the maturities that they have in this state."""
        maturity = self.expand_to_options(self.slices.terms.maturity)
        return self.positions.contract._with(maturity=maturity)

    def vega(self, scale_slope: np.ndarray) -> np.ndarray:
        """Turn a derivative in the log return's scale into one in the volatility at the forward."""
        return scale_slope / self.expand_to_options(self.slices.at_the_money.slope)
