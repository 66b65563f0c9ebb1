"""American options on a mixture fitted to American quotes: the European price plus a premium.

The premium is the one that the reader of chains took off the quotes, so listed options mark to
them. It is Black and Scholes's, at the volatility that the model gives the strike. Its Greeks are
differences.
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
from nigjax._pricing.early_exercise import Terms, held_premium
from nigjax._pricing.expansion import Greeks
from nigjax._pricing.size_classes import call_padded
from nigjax._quotes.american import Underlying
from nigjax._quotes.carry.dividends import Dividends
from nigjax._quotes.table import Table
from nigjax._quotes.volatility import price_of, vega_of

# Gamma jumps where exercise begins, so it is taken over a move: so many deviations, or at most 1%.
_SPOT_STEP, _LONGEST_SPOT_STEP = 0.15, 0.01
_RATE_STEP, _STEP = 5e-4, 0.02  # the second is a share
_LEAST_LEVEL = 2  # of the lattice, for gamma's sake; the other slopes take one less
_RATES = ("rate", "dividend")


class Premiums(NamedTuple):
    """Adds the premium to vectors of options, which may each have their own spot."""

    option: American
    model: Model
    market: AnyMarket
    dividends: Dividends  # as shares of the spot, with which they move like the forwards

    def _quotes(self, **moves: np.ndarray | float) -> Table:
        """Make quotes, with moves added to the maturity, rate, dividend or log of the spot."""
        strike, is_call = self.option.strike.astype(float), self.option.is_call
        maturity = np.where(self.option.maturity > 0, self.option.maturity, 1).astype(float)
        maturity, curve = maturity + moves.get("maturity", 0), self.market._with(spot=1.0)
        flat = call_padded(_flat_rates, curve, maturity)
        rate, dividend = (
            np.asarray(x) + moves.get(n, 0) for n, x in zip(_RATES, flat, strict=True)
        )
        spot = self.market.spot * np.exp(moves.get("spot", 0)) * np.ones_like(strike)
        european = European._unchecked(strike=strike, maturity=maturity, is_call=is_call)
        market = Market._unchecked(spot=spot, rate=rate, dividend=dividend)
        volatility = call_padded(volatilities.compiled_volatility, european, self.model, market)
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
        years, shares = self.dividends.within(self.option.maturity)
        dividends = Dividends(years + quotes.delay[:, None], shares * quotes.spot[:, None])
        return Underlying(quotes.spot, dividends).terms(quotes, np.nan_to_num(deviation))

    def price(self, european: np.ndarray) -> np.ndarray:
        terms = self._terms(quotes := self._quotes())
        payoff = np.where(self.option.maturity > 0, terms.sign * (quotes.spot - quotes.strike), 0)
        return np.maximum(european + held_premium(terms, _levels(terms)), payoff)

    def greeks(self, european: Greeks, is_whole: bool = True) -> tuple[Greeks, np.ndarray]:
        """Return the Greeks, and the factor by which the premium changes those in the model.

        Unless `is_whole`, theta and the dividend's rho stay the European's.
        """
        terms = self._terms(quotes := self._quotes())
        spot, sign, levels = quotes.spot, terms.sign, _levels(terms)
        step = np.minimum(_SPOT_STEP * terms.deviation, _LONGEST_SPOT_STEP)

        def at(quotes: Table) -> tuple[np.ndarray, np.ndarray]:
            """Return the premium, and whether the option is exercised."""
            held, payoff = (
                held_premium(self._terms(quotes), levels),
                sign * (quotes.spot - quotes.strike),
            )
            now = payoff - price_of(quotes, quotes.implied_volatility)
            is_exercised = (terms.incentive > 0) & (payoff > 0) & (now > held)
            return np.where(is_exercised, now, held), is_exercised

        moved = (self._quotes(spot=x) for x in (-step, step))
        (premium, low, high), (is_exercised, *ends) = zip(*map(at, (quotes, *moved)), strict=True)
        by_log, bend = (high - low) / (2 * step), (high + low - 2 * premium) / step**2
        gamma: Any = np.where(
            ends[0] & ends[1], 0, np.maximum(european.gamma + (bend - by_log) / spot**2, 0)
        )

        def slope(name: str, step: np.ndarray | float) -> np.ndarray:
            moved = (self._terms(self._quotes(**{name: x})) for x in (-step, step))
            return np.diff([held_premium(x, levels - 1) for x in moved], axis=0)[0] / (2 * step)

        low, high = (held_premium(self._terms(quotes, 1 + x), levels - 1) for x in (-_STEP, _STEP))
        own_vega = (high - low) / (2 * _STEP * quotes.implied_volatility)
        factor = np.maximum(1 + own_vega / np.maximum(vega_of(quotes), 1e-9 * spot), 0)
        aging = _STEP * np.minimum(quotes.maturity, 0.01)
        greeks = Greeks(
            european.price + premium,
            european.delta + by_log / spot,
            gamma,
            european.theta - (slope("maturity", aging) if is_whole else 0),
            european.rho + slope("rate", _RATE_STEP),
            european.dividend_rho + (slope("dividend", _RATE_STEP) if is_whole else 0),
            *(factor * x for x in european[-3:]),
        )
        exercised: list[Any] = [sign * (spot - quotes.strike), sign, gamma, *[0.0] * 6]
        chosen: Any = np.where(is_exercised, np.broadcast_arrays(*exercised), greeks)
        return Greeks(*chosen), np.where(is_exercised, 0, factor)


def _levels(terms: Terms) -> np.ndarray:
    """Choose one lattice for all the strikes of an expiry, so that no price jumps."""
    at_the_money = terms._replace(strike=terms.forward)
    return np.maximum(early_exercise.needed_levels(at_the_money), _LEAST_LEVEL)


@program()
def _flat_rates(market: AnyMarket, maturity: Array) -> list[Array]:
    flat = market.at(maturity)
    return [jnp.broadcast_to(getattr(flat, name), maturity.shape) for name in _RATES]
