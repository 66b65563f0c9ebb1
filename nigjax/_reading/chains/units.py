"""Recognising strikes in thousandths and prices in coin, by put-call parity or by the spot."""

import numpy as np

from nigjax._quotes.carry import parity
from nigjax._quotes.carry.parity import PairsByExpiry
from nigjax._quotes.gaps import largest, median, medians_by
from nigjax._quotes.table import Table, expiries_of

# Prices in coin are of order 1, or of order strike/forward for puts.
_LARGEST_COIN_PRICE = 50.0


def _parity_line(by_expiry: PairsByExpiry) -> tuple[float, float]:
    """The typical slope of C − P in the strike, and its value at strike 0; NaN without pairs."""
    lines = []
    for pairs in map(parity.Pairs.without_stubs, by_expiry.values()):
        if pairs.strike.size > 1:
            slope = parity.median_slope(pairs)
            lines.append((slope, median(pairs.difference - slope * pairs.strike)))
    return tuple(np.median(lines, axis=0)) if lines else (np.nan, np.nan)


def to_usual_units(
    quotes: Table, pairs: PairsByExpiry, spot: float | None
) -> tuple[Table, PairsByExpiry, bool]:
    """Quotes and pairs with plain strikes, and whether prices are in coin."""
    slope, intercept = _parity_line(pairs)
    if np.isnan(slope):
        is_small = largest(quotes.price) < min(_LARGEST_COIN_PRICE, 0.01 * median(quotes.strike))
        in_coin = bool(quotes.is_coin.any() and is_small)
    else:
        in_coin = bool(-0.3 < slope < 0 and 0.7 < intercept < 1.3)
    if quotes.is_coin.any() and "forward" not in quotes:
        spots = medians_by(quotes.spot, expiries_of(quotes.maturity)[1])
        if np.unique(spots[~np.isnan(spots)]).size > 1:
            # Coin exchanges call each expiry's future its underlying.
            quotes = quotes.assign(forward=quotes.spot, spot=np.nan)

    level = spot or median(np.append(quotes.spot, quotes.get("forward")))
    if not np.isnan(slope):
        in_thousandths = 0.0003 < -slope < 0.0013 and not in_coin
    elif level > 0:
        in_thousandths = 200 < median(quotes.strike) / level < 5000
    else:
        in_thousandths = False
    if in_thousandths:
        quotes = quotes.assign(strike=quotes.strike / 1000)
        pairs = {t: near._replace(strike=near.strike / 1000) for t, near in pairs.items()}
    return quotes, pairs, in_coin
