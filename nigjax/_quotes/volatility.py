"""Between the prices of quotes and their Black-Scholes volatilities."""

from typing import Any

import numpy as np

from nigjax._pricing import black
from nigjax._pricing.black_chunks import (
    black_price,
    black_vega,
    nearest_total_volatility,
)
from nigjax._quotes.table import Table


def black_units(quotes: Table) -> black.Units:
    strike, forward = quotes.strike, quotes.forward
    is_call = quotes.is_call != 0
    return black.units(strike, forward, quotes.discount, is_call, np.log(strike / forward))


def from_black_units(quotes: Table, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The price and the volatility of each quote, given its time value in Black's units."""
    distance, intrinsic, unit, _ = black_units(quotes)
    total = nearest_total_volatility(distance, value)
    return intrinsic + unit * value, total / np.sqrt(quotes.maturity)


def volatility_of(quotes: Table, price: Any) -> np.ndarray:
    """The implied volatility of a price for each quote; NaN at or under its intrinsic value."""
    _, intrinsic, unit, _ = black_units(quotes)
    value = (np.asarray(price) - intrinsic) / unit
    return np.where(value > 0, from_black_units(quotes, value)[1], np.nan)


def price_of(quotes: Table, volatility: np.ndarray) -> np.ndarray:
    distance, intrinsic, unit, _ = black_units(quotes)
    total = volatility * np.sqrt(quotes.maturity)
    return intrinsic + unit * black_price(distance, total)


def vega_of(quotes: Table) -> np.ndarray:
    """Black's, per unit of volatility, at each quote's implied volatility."""
    distance, _, unit, _ = black_units(quotes)
    root = np.sqrt(quotes.maturity)
    return unit * root * black_vega(distance, quotes.implied_volatility * root)
