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
_DEVIATIONS = (1e-4, 6.0)  # the lattice's range


class Underlying(NamedTuple):
    spot: float | np.ndarray
    dividends: Dividends

    def terms(self, quotes: Table, deviation: np.ndarray) -> Terms:
        """For quotes with their forwards and discount factors."""
        maturity, forward = quotes.maturity, quotes.forward
        growth, dividends = np.log(forward / self.spot), self.dividends.within(maturity)
        for _ in range(4 if dividends.cash.size else 0):
            escrow = dividends.value_until(maturity, growth / maturity)
            growth = np.log(forward / np.maximum(self.spot - escrow, 1e-3 * self.spot))
        dates = dividends.years / maturity[:, None]
        # A European's terms leave no incentive.
        interest, growth = (x * quotes.is_american for x in (-np.log(quotes.discount), growth))
        cash = dividends.cash * (dates <= 1) * quotes.is_american[:, None]
        sign, deviation = np.where(quotes.is_call != 0, 1.0, -1.0), deviation.clip(*_DEVIATIONS)
        return Terms(sign, quotes.strike, forward, interest, growth, deviation, dates, cash)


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
