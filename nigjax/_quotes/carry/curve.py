"""The expiries' forwards and discount factors as a `MarketCurve`."""

from typing import Any

import numpy as np

from nigjax._models import broken_line
from nigjax._models.market import MarketCurve
from nigjax._quotes.carry.dividends import Dividends

# A step comes this share of its time early, so that an option that expires with it is without it.
_EARLY = 1e-6
_TABLE_SIZE, _ROUNDS = 32, 5


def _steps(spot: float, maturity: np.ndarray, forward: np.ndarray, paid: Dividends) -> np.ndarray:
    """Each takes its cash off the forward, which between the steps grows at a smooth rate."""
    carry, drops = np.log(forward / spot), np.zeros(paid.cash.size)
    count = np.searchsorted(paid.years, maturity, "right")
    for _ in range(_ROUNDS):
        so_far = np.cumsum(np.append(0, drops))
        smooth = np.interp(paid.years, np.append(0, maturity), np.append(0, carry + so_far[count]))
        smooth *= np.maximum(paid.years / maturity[-1], 1)
        drops = np.log1p(paid.cash / (spot * np.exp(smooth - so_far[1:])).clip(min=paid.cash))
    so_far = np.cumsum(np.append(0, drops))
    knots = [0, *np.repeat(paid.years * (1 - _EARLY), 2), max(maturity[-1], paid.years[-1])]
    # After the last expiry and the last dividend, the yield that the expiry had goes on.
    last_yield = so_far[count[-1]] / maturity[-1]
    return broken_line.table_of(knots, np.repeat(so_far, 2), last_yield, _TABLE_SIZE)


def market_curve(
    spot: float, stated: float | None, paid: Dividends, maturity: Any, forward: Any, discount: Any
) -> MarketCurve:
    maturity, forward, discount = (np.asarray(x, float) for x in (maturity, forward, discount))
    rate = -np.log(discount) / maturity
    return MarketCurve(
        spot,
        maturity,
        rate,
        rate - np.log(forward / spot) / maturity,
        steps=_steps(spot, maturity, forward, paid) if paid.cash.size else None,
        stated_spot_ratio=None if stated is None else stated / spot,
    )
