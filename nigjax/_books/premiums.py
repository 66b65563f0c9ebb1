"""American options on a mixture, which has no paths: the European price plus a premium.

The premium is the one that the reader of chains takes off American quotes: Black and Scholes's, at
the volatility that the model gives the strike. Its Greeks are differences.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import American, European
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket, Market
from nigjax._pricing import early_exercise, volatilities
from nigjax._pricing.early_exercise import Terms
from nigjax._pricing.greeks import Greeks
from nigjax._pricing.size_classes import at_a_usual_length
from nigjax._quotes.american import Underlying
from nigjax._quotes.carry.dividends import Dividends
from nigjax._quotes.table import Table
from nigjax._quotes.volatility import vega_of

# The lattice is noisy under these steps: in deviations, in rates, and as shares of the others.
_SPOT_STEP, _RATE_STEP, _STEP = 0.1, 5e-4, 0.02
_RATES = ("rate", "dividend")
_AT_PARITY = 2e-6  # of the strike: an option worth no more over its payoff is exercised


class Premiums(NamedTuple):
    """For vectors of options, which may each have their own spot."""

    option: American
    model: Model
    market: AnyMarket
    dividends: Dividends

    @property
    def european(self) -> European:
        return European._unchecked(**self.option._fields())

    def _quotes(self, **moves: np.ndarray | float) -> Table:
        """With these added to the maturity, the rate, the dividend or the log of the spot."""
        strike, is_call = self.option.strike.astype(float), self.option.is_call
        maturity = np.where(self.option.maturity > 0, self.option.maturity, 1).astype(float)
        maturity, curve = maturity + moves.get("maturity", 0), self.market._with(spot=1.0)
        flat = at_a_usual_length(_flat_rates, curve, maturity)
        rate, dividend = (
            np.asarray(x) + moves.get(n, 0) for n, x in zip(_RATES, flat, strict=True)
        )
        spot = self.market.spot * np.exp(moves.get("spot", 0)) * np.ones_like(strike)
        european = European._unchecked(strike=strike, maturity=maturity, is_call=is_call)
        market = Market._unchecked(spot=spot, rate=rate, dividend=dividend)
        volatility = at_a_usual_length(
            volatilities.compiled_volatility, european, self.model, market
        )
        return Table(european._fields()).assign(
            spot=spot,
            forward=spot * np.exp((rate - dividend) * maturity),
            discount=np.exp(-rate * maturity),
            implied_volatility=np.asarray(volatility),
            is_american=self.option.maturity > 0,
            delay=moves.get("maturity", 0.0),
        )

    def _terms(self, quotes: Table, factor: float = 1.0) -> Terms:
        deviation = factor * quotes.implied_volatility * np.sqrt(quotes.maturity)
        # The dividends keep their distance from the expiry.
        dividends = self.dividends._replace(years=self.dividends.years + quotes.delay[:, None])
        return Underlying(quotes.spot, dividends).terms(quotes, np.nan_to_num(deviation))

    @staticmethod
    def _premium(terms: Terms, like: Terms) -> np.ndarray:
        return early_exercise.premium(terms, early_exercise.rough_premium(terms), like=like)

    def _payoff(self) -> tuple[np.ndarray, np.ndarray]:
        """What exercise pays now, and its delta."""
        sign = np.where(self.option.is_call, 1.0, -1.0)
        return sign * (self.market.spot - self.option.strike), sign

    def _is_exercised(self, price: Any) -> np.ndarray:
        payoff = self._payoff()[0]
        return (payoff > 0) & (price <= payoff + _AT_PARITY * self.option.strike)

    def price(self, european: np.ndarray) -> np.ndarray:
        terms = self._terms(self._quotes())
        price = european + self._premium(terms, terms)
        return np.where(self._is_exercised(price), self._payoff()[0], price)

    def greeks(self, european: Greeks) -> tuple[Greeks, np.ndarray]:
        """And the factor by which the premium changes any sensitivity to the model."""
        like = self._terms(quotes := self._quotes())
        premium = self._premium(like, like)

        def ends(name: str, step: np.ndarray | float) -> list[np.ndarray]:
            moved = (self._quotes(**{name: x}) for x in (-step, step))
            return [self._premium(self._terms(x), like) for x in moved]

        def slope(name: str, step: np.ndarray | float) -> np.ndarray:
            return np.diff(ends(name, step), axis=0)[0] / (2 * step)

        spot, step = quotes.spot, _SPOT_STEP * like.deviation
        low, high = ends("spot", step)
        by_log, bend = (high - low) / (2 * step), (high + low - 2 * premium) / step**2
        low, high = (self._premium(self._terms(quotes, 1 + x), like) for x in (-_STEP, _STEP))
        own_vega = (high - low) / (2 * _STEP * quotes.implied_volatility)
        factor = np.maximum(1 + own_vega / np.maximum(vega_of(quotes), 1e-9 * spot), 0)
        greeks = Greeks(
            european.price + premium,
            european.delta + by_log / spot,
            european.gamma + (bend - by_log) / spot**2,
            european.theta - slope("maturity", _STEP * np.minimum(quotes.maturity, 0.01)),
            european.rho + slope("rate", _RATE_STEP),
            european.dividend_rho + slope("dividend", _RATE_STEP),
            *(factor * x for x in european[-3:]),
        )
        is_exercised = self._is_exercised(greeks.price)
        exercised: list[Any] = [*self._payoff(), *[0.0] * 7]
        chosen: Any = np.where(is_exercised, np.broadcast_arrays(*exercised), greeks)
        return Greeks(*chosen), np.where(is_exercised, 0, factor)


@program()
def _flat_rates(market: AnyMarket, maturity: Array) -> list[Array]:
    flat = market.at(maturity)
    return [jnp.broadcast_to(getattr(flat, name), maturity.shape) for name in _RATES]
