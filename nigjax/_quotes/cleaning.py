"""Dropping the quotes that cannot be fitted, each counted under its reason."""

import numpy as np

from nigjax._pricing.black_chunks import SMALLEST_VALUE
from nigjax._quotes import volatility
from nigjax._quotes.gaps import filled
from nigjax._quotes.ledger import Ledger
from nigjax._quotes.table import Table, expiries_of

# An in-the-money price says nothing of volatility once its time value is this small a part of it.
_LEAST_TIME_VALUE = 1e-8
_SPREADS_THAT_SHOW_A_TICK = 10


def drop_unquoted(quotes: Table, ledger: Ledger) -> Table:
    """Keep quotes with a usable bid and ask, price or volatility, and add `price` and `width`."""
    if "implied_volatility" in quotes:
        quotes = ledger.drop(quotes, ~(quotes.implied_volatility > 0), "zero volatility")
        return quotes.assign(price=np.nan, width=1.0)
    if "price" in quotes:
        return ledger.drop(quotes, ~(quotes.price > 0), "zero price").assign(width=1.0)
    if np.count_nonzero(quotes.bid > 0) < 0.1 * len(quotes):
        ledger.note(
            "nearly all bids are zero, as in a download made outside trading hours. Download "
            "again, or fit another column with --column price=NAME (columns= in Python)"
        )
    quotes = ledger.drop(quotes, ~(quotes.bid > 0), "zero bid")
    quotes = ledger.drop(quotes, ~(quotes.ask > 0), "zero ask")
    quotes = ledger.drop(quotes, quotes.bid > quotes.ask, "crossed")
    spread = quotes.ask - quotes.bid
    quotes = quotes.assign(price=(quotes.bid + quotes.ask) / 2)
    if spread.any():
        return quotes.assign(width=spread + _tick(quotes, spread))
    return quotes.without(["bid", "ask"]).assign(width=1.0)


def _tick(quotes: Table, spread: np.ndarray) -> float:
    """The smallest step between quoted prices; for unrounded ones, a sliver of the usual spread."""
    step = float(np.diff(np.unique(np.concatenate([quotes.bid, quotes.ask]))).min())
    usual = float(np.median(spread[spread > 0]))
    # Quotes that a scenario has shifted still show their tick in their spreads.
    spreads = usual * np.unique(np.round(spread / usual, 8))
    if spreads.size >= _SPREADS_THAT_SHOW_A_TICK:
        tick = float(np.diff(spreads).min())
        if tick > 100 * step and np.allclose(spreads / tick, np.round(spreads / tick), 0, 0.01):
            step = tick
    return max(step, 0.01 * usual)


def drop_repeats(quotes: Table, ledger: Ledger) -> Table:
    """Of several quotes for one option, keep the latest and then the tightest."""
    terms = np.stack([filled(quotes.is_call, -1), quotes.strike, quotes.maturity])
    order = np.lexsort((quotes.width, quotes.get("age", 0), *terms))
    is_repeat = np.zeros(len(quotes), bool)
    is_repeat[order[1:]] = (terms[:, order[1:]] == terms[:, order[:-1]]).all(axis=0)
    if is_repeat.sum() > 0.2 * len(quotes):
        ledger.weigh(
            "repeats",
            1,
            "many options are quoted more than once, so the table may mix snapshots or "
            "underlyings. The latest quote of each is kept, or else the tightest",
        )
    return ledger.drop(quotes, is_repeat, "duplicate")


def drop_in_the_money(quotes: Table, spot: float, ledger: Ledger) -> Table:
    """Drop in-the-money quotes on each side of the money that has out-of-the-money ones.

    For an American price the money is the spot, since past it early exercise grows fast.
    """
    is_exercisable = quotes.is_american & ("implied_volatility" not in quotes)
    is_above = quotes.strike >= np.where(is_exercisable, spot, quotes.forward)
    is_out = is_above == quotes.is_call
    side = 2 * expiries_of(quotes.maturity)[1] + is_above
    has_better = np.bincount(side, is_out)[side] > 0
    return ledger.drop(quotes, ~is_out & has_better, "in the money")


def drop_uninformative(quotes: Table, ledger: Ledger) -> Table:
    """Drop prices from which no volatility can be implied."""
    _, intrinsic, unit, highest = volatility.black_units(quotes)
    time_value = quotes.price - intrinsic
    slack = _LEAST_TIME_VALUE * quotes.price + SMALLEST_VALUE * unit
    is_outside = (time_value < -slack) | ~(quotes.price < highest * (1 - _LEAST_TIME_VALUE))
    is_flat = (time_value <= slack)[~is_outside]
    quotes = ledger.drop(quotes, is_outside, "outside the no-arbitrage bounds")
    return ledger.drop(quotes, is_flat, "no time value")
