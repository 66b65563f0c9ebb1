"""The values of shares, futures and forwards, which need only the market."""

from typing import Any

import numpy as np

from nigjax._contracts.linear import Linear
from nigjax._models.market import Market
from nigjax._pricing.expansion import Greeks


def forward_of(market: Market, maturity: np.ndarray) -> Any:
    """Here and below, the market has each row's flat rates."""
    return market.spot * np.exp((market.rate - market.dividend) * maturity)


def struck(linear: Any, market: Market) -> Linear:
    """With today's forward where it has no strike."""
    forward = forward_of(market, linear.maturity)
    return linear._with(strike=np.where(np.isnan(linear.strike), forward, linear.strike))


def greeks_of(linear: Any, market: Any, moved: Any = None) -> Greeks:
    """`moved` has the rates' slopes in the maturity. Without it, theta holds them."""
    years, is_discounted = linear.maturity, ~linear.is_future
    discount = np.exp(-market.rate * years * is_discounted)
    asset = discount * forward_of(market, years)
    price, zero = asset - discount * linear.strike, 0 * asset
    by_interest, by_yield = asset - is_discounted * price, -asset
    rate, dividend = (
        getattr(market, x) + (years * getattr(moved, x) if moved else 0)
        for x in ("rate", "dividend")
    )
    theta = np.where(years > 0, -(rate * by_interest + dividend * by_yield), 0)
    rows = price, asset / market.spot, zero, theta, years * by_interest, years * by_yield
    return Greeks._make([*(x + 0.0 for x in rows), zero, zero, zero])


def shown_price(linear: Any, market: Market, price: Any) -> np.ndarray:
    """A future with no strike is worth nothing, and its price is the forward."""
    is_open = linear.is_future & np.isnan(linear.strike)
    return np.where(is_open, forward_of(market, linear.maturity), price)
