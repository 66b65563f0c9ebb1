"""The forward and the discount factor of each expiry, from the best source at hand."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd

from nigjax._core.notices import percentage_notices
from nigjax._io.quotes import parity
from nigjax._io.quotes.parity import PairsByExpiry

# The spot may differ from the first forward's present value by this much, plus this much a year.
_SPOT_SLACK, _CARRY_SLACK = 0.005, 0.15
_PLAUSIBLE_RATES = (-0.1, 0.6)

Note = Callable[[str], None]


@dataclasses.dataclass(frozen=True)
class Carry:
    """What the user gave, which overrides what the table holds."""

    spot: float | None = None
    rate: float | None = None
    dividend: float | None = None

    @property
    def is_complete(self) -> bool:
        return None not in dataclasses.astuple(self)


def _stated(quotes: pd.DataFrame, carry: Carry, note: Note) -> pd.DataFrame:
    """What the table or the user states for each maturity; NaN where neither does."""
    names = ["spot", "rate", "dividend", "forward", "discount"]
    stated = quotes.reindex(columns=["maturity", *names]).groupby("maturity").median()
    for name in ("spot", "forward", "discount"):
        stated[name] = stated[name].where(stated[name] > 0)
    for name, value in dataclasses.asdict(carry).items():
        if value is not None:
            stated[name] = value
    for notice in percentage_notices(stated).values():
        note(notice)
    by_rate = np.exp(-stated.rate * stated.index)
    stated["discount"] = by_rate if carry.rate is not None else stated.discount.fillna(by_rate)
    return stated


def _parity_rates(pairs: PairsByExpiry, maturity: np.ndarray) -> np.ndarray:
    fits = [parity.discount_with_error(pairs[t]) if t in pairs else (1.0, np.inf) for t in maturity]
    discount, error = np.array(fits).T
    slope = np.median(discount[np.isfinite(error)]) if np.isfinite(error).any() else 1.0
    if not 0.2 < slope < 3:
        cause = (
            "calls and puts look swapped"
            if slope < 0
            else "prices and strikes look to be in different units"
        )
        raise ValueError(
            f"put-call parity gives a discount factor of {slope:.4g}, so {cause}. Correct the "
            "table, or name its columns with --column (columns= in Python)"
        )
    return parity.pooled_rates(maturity, discount, error)


def _discounts(stated: pd.DataFrame, pairs: PairsByExpiry, note: Note) -> pd.Series:
    maturity = stated.index.to_numpy()
    rates = _parity_rates(pairs, maturity)
    is_odd = stated.discount.isna() & (rates != rates.clip(*_PLAUSIBLE_RATES))
    if is_odd.any():
        note(
            f"put-call parity implies a rate of {rates[is_odd][0]:.0%}, as stale prices or "
            "American options can. Pass --rate (rate= in Python) to set it"
        )
    return stated.discount.fillna(pd.Series(np.exp(-rates * maturity), stated.index))


def _parity_forwards(pairs: PairsByExpiry, discount: pd.Series, in_coin: bool) -> pd.Series:
    # A lone pair cannot be checked, so it counts only where no expiry has more.
    checked = {t: near for t, near in pairs.items() if near.strike.size > 1}
    forwards = {
        t: parity.coin_forward(near) if in_coin else parity.forward(near, discount[t])
        for t, near in (checked or pairs).items()
    }
    implied = pd.Series(forwards, discount.index, dtype=float)
    return implied.where(implied > 0)


def _assumed_forwards(
    stated: pd.DataFrame, discount: pd.Series, spot: float, note: Note
) -> pd.Series:
    if np.isnan(spot):
        raise ValueError(
            "the table gives no spot, and has no strike with both a call and a put to imply "
            "one. Pass --spot, with --rate and --dividend (spot=, rate=, dividend= in Python)"
        )
    sources = {"rate": stated.discount, "dividend": stated.dividend}
    missing = [name for name, values in sources.items() if values.isna().any()]
    note(
        "there is no put-call parity to imply forwards, so 0 is assumed for the "
        f"{' and the '.join(missing)}. Pass --{' and --'.join(missing)} for better forwards"
    )
    return spot * np.exp(-stated.dividend.fillna(0) * stated.index) / discount


def _fill_from_neighbours(forward: pd.Series, discount: pd.Series) -> pd.Series:
    """Give expiries that have no source of their own the dividend yield of their neighbours."""
    maturity, known = forward.index.to_numpy(), forward.notna().to_numpy()
    logs, knots = np.log(forward * discount).to_numpy()[known], maturity[known]
    slope = (logs[-1] - logs[0]) / (knots[-1] - knots[0]) if np.ptp(knots) > 0.05 else 0.0
    beyond = maturity - maturity.clip(knots[0], knots[-1])
    return forward.fillna(np.exp(np.interp(maturity, knots, logs) + slope * beyond) / discount)


def _contradiction(spot: float, implied: pd.Series, discount: pd.Series) -> str | None:
    first = implied.first_valid_index()
    gap = np.nan if first is None else implied[first] * discount[first] / spot - 1
    if first is None or not abs(gap) > _SPOT_SLACK + _CARRY_SLACK * first:
        return None
    return (
        f"put-call parity gives a first forward of {implied[first]:.6g}, {abs(gap):.1%} "
        f"{'under' if gap < 0 else 'over'} what the spot of {spot:.6g} implies"
    )


def _usable(values: pd.Series) -> pd.Series:
    if not values.between(1e-100, 1e100).all():
        raise ValueError(
            "the spot and rates give no finite forward. Give rates as decimals, like 0.05"
        )
    return values


def expiry_table(
    quotes: pd.DataFrame, pairs: PairsByExpiry, carry: Carry, in_coin: bool, note: Note
) -> tuple[pd.DataFrame, float]:
    """`forward` and `discount` by maturity, and the spot that goes with them."""
    with np.errstate(all="ignore"):  # absurd rates overflow, and are refused by _usable
        stated = _stated(quotes, carry, note)
        # Parity in coin says nothing of the discount factor.
        discount = _usable(_discounts(stated, {} if in_coin else pairs, note))
        implied = _parity_forwards(pairs, discount, in_coin)
        carried = stated.spot * np.exp(-stated.dividend * stated.index) / stated.discount
        forward = carried if carry.is_complete else stated.forward.fillna(implied).fillna(carried)
        spot = float(stated.spot.bfill().iloc[0])
        if forward.isna().all():
            forward = _assumed_forwards(stated, discount, spot, note)
        forward = _usable(
            _fill_from_neighbours(_usable(forward.dropna()).reindex(stated.index), discount)
        )
    if problem := _contradiction(spot, implied, discount):
        note(f"{problem}. {'The values given are' if carry.is_complete else 'Parity is'} used")
    if np.isnan(spot) or (problem and not carry.is_complete):
        spot = float(forward.iloc[0] * discount.iloc[0])
    return pd.DataFrame({"forward": forward, "discount": discount}), spot
