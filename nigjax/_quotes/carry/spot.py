"""The spot that goes with a chain's forwards, and whether those can be one market's."""

import numpy as np
import pandas as pd

from nigjax._quotes.carry.dividends import Dividends

# The spot may differ from the first forward's present value by this much, plus this much a year.
_SPOT_SLACK, _CARRY_SLACK = 0.005, 0.15
_STALE = 0.01  # a larger gap that is within those slacks is a dividend
_SHORT_END, _LEAST_SPAN = 0.6, 0.04  # in years
_LARGEST_YIELD = 0.15
# Between neighbouring expiries, in logarithms: this much, plus this much a year.
_FORWARD_JUMP, _DISCOUNT_JUMP = (0.04, 0.3), (0.005, 0.05)


def prepaid(
    maturity: np.ndarray, discount: np.ndarray, forward: np.ndarray, dividends: Dividends
) -> pd.Series:
    """By maturity, the present value of each known forward and of the dividends before it."""
    value = forward * discount + dividends.value_until(maturity, -np.log(discount) / maturity)
    return pd.Series(value[~np.isnan(value)], maturity[~np.isnan(value)])


def contradiction(spot: float, prepaid: pd.Series) -> str | None:
    gap = prepaid.iloc[0] / spot - 1 if prepaid.size else np.nan
    if not prepaid.size or not abs(gap) > _SPOT_SLACK + _CARRY_SLACK * prepaid.index[0]:
        return None
    return (
        f"put-call parity gives a first forward that is worth {prepaid.iloc[0]:.6g} today, "
        f"{abs(gap):.1%} {'under' if gap < 0 else 'over'} the spot of {spot:.6g}"
    )


def _short_yield(maturity: np.ndarray, prepaid: np.ndarray) -> float | None:
    """The median slope between the early expiries that are far enough apart."""
    count = min(max(2, np.count_nonzero(maturity <= maturity[0] + _SHORT_END)), 200)
    years, logs = maturity[:count], np.log(prepaid[:count])
    spans = years - years[:, None]
    is_apart = spans >= max(_LEAST_SPAN, spans.max() / 4)
    if not is_apart.any():
        return None
    slope = np.median((logs[:, None] - logs)[is_apart] / spans[is_apart])
    return float(np.clip(slope, -_LARGEST_YIELD, _LARGEST_YIELD))


def consistent(stated: float, prepaid: pd.Series) -> float:
    """The forwards carried back to today, unless the stated spot is as good.

    Otherwise a spot that is a little stale would become a large yield up to the first expiry.
    """
    first, short_yield = (
        prepaid.index[0],
        _short_yield(prepaid.index.to_numpy(), prepaid.to_numpy()),
    )
    implied = float(prepaid.iloc[0] * np.exp((short_yield or 0) * first))
    # The yield up to the first expiry is less sure the further off that is.
    doubt = first * (0.04 if short_yield is None else 0.002 + 0.02 * first)
    gap = abs(implied / stated - 1)
    is_dividend = gap > _STALE and not contradiction(stated, prepaid)
    return stated if gap <= doubt or is_dividend else implied


def disagreement(maturity: np.ndarray, forward: np.ndarray, rate: np.ndarray) -> str | None:
    """Why neighbouring expiries cannot be of one underlying at one time, if they cannot."""
    spans = np.diff(maturity)
    for name, shown, form, logs, (jump, yearly) in (
        ("forward", forward, ".6g", np.log(forward), _FORWARD_JUMP),
        ("rate", rate, ".1%", rate * maturity, _DISCOUNT_JUMP),
    ):
        excess = np.abs(np.diff(logs) - np.median(rate) * spans) / (jump + yearly * spans)
        if excess.max(initial=0) > 1:
            ends = excess.argmax() + np.arange(2)
            early, late = (f"{shown[i]:{form}} at {365 * maturity[i]:.4g} days" for i in ends)
            return f"the {name} goes from {early} to {late}"
    return None
