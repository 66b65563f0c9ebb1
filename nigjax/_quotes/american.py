"""The European equivalents of American quotes."""

from typing import NamedTuple

import numpy as np

from nigjax._pricing import early_exercise
from nigjax._pricing.early_exercise import Terms
from nigjax._quotes import volatility
from nigjax._quotes.carry.dividends import Dividends
from nigjax._quotes.ledger import Ledger
from nigjax._quotes.table import Table

_MOST_STEPS = 25
_SETTLED = 1e-4  # of the time value; the premium's own error is larger


class Underlying(NamedTuple):
    spot: float | np.ndarray
    dividends: Dividends

    def terms(self, quotes: Table, deviation: np.ndarray) -> Terms:
        """For quotes with their forwards and discount factors."""
        is_american, sign = quotes.is_american, np.where(quotes.is_call != 0, 1.0, -1.0)
        carry = self.spot, quotes.forward, -np.log(quotes.discount)
        dividends = self.dividends.within(quotes.maturity)
        terms = Terms.of(sign, quotes.strike, quotes.maturity, *carry, deviation, *dividends)
        # A European's terms leave no incentive.
        interest, growth = terms.interest * is_american, terms.growth * is_american
        return terms._replace(
            interest=interest, growth=growth, cash=terms.cash * is_american[:, None]
        )


def deviation_of(quotes: Table, european: np.ndarray) -> np.ndarray:
    _, intrinsic, unit, _ = volatility.black_units(quotes)
    _, implied = volatility.from_black_units(quotes, (european - intrinsic) / unit)
    return implied * np.sqrt(quotes.maturity)


def _settle(
    quotes: Table, underlying: Underlying, premium: np.ndarray, correction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The premium at the volatility that it leaves, by the secant method; and if it settled."""
    intrinsic = volatility.black_units(quotes).intrinsic
    premium, last, last_miss = premium.copy(), premium.copy(), np.zeros(len(quotes))
    rows = np.arange(len(quotes))
    for step in range(_MOST_STEPS):
        if not rows.size:
            break
        some, now = quotes[rows], premium[rows]
        terms = underlying.terms(some, deviation_of(some, some.price - now))
        miss = np.maximum(early_exercise.premium(terms, 0) + correction[rows], 0) - now
        with np.errstate(all="ignore"):
            gain = (
                np.nan_to_num((now - last[rows]) / (last_miss[rows] - miss), nan=1) if step else 1
            )
        time_value = some.price - intrinsic[rows] - now
        last[rows], last_miss[rows] = now, miss
        premium[rows] = np.maximum(
            now + np.minimum(np.clip(gain, 0.3, 10) * miss, 0.8 * time_value), 0
        )
        rows = rows[np.abs(miss) > _SETTLED * time_value]
    return premium, ~np.isin(np.arange(len(quotes)), rows)


def without_premiums(quotes: Table, underlying: Underlying, ledger: Ledger) -> Table:
    """Prices, bids and asks less the mid's `premium`."""
    exercised = np.where(quotes.is_call != 0, 1, -1) * (underlying.spot - quotes.strike)
    is_flat = quotes.is_american & (quotes.price <= exercised * (1 + 1e-6))
    quotes = ledger.drop(quotes, is_flat, "no time value")
    ledger.require(quotes)
    zero = np.zeros(len(quotes))
    premium, _ = _settle(quotes, underlying, zero, zero)
    terms = underlying.terms(quotes, deviation_of(quotes, quotes.price - premium))
    correction = early_exercise.premium(terms) - premium
    premium, is_settled = _settle(quotes, underlying, premium + correction, correction)
    prices = {n: x - premium for n, x in quotes.only(["bid", "ask", "price"]).columns.items()}
    return ledger.drop(quotes.assign(**prices, premium=premium), ~is_settled, "no time value")
