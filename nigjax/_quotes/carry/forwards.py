"""The forward and the discount factor of each expiry, from the best source at hand."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._core.notices import percentage_notices
from nigjax._quotes.american import Underlying
from nigjax._quotes.carry import american_parity, parity, spot
from nigjax._quotes.carry.american_parity import Carries
from nigjax._quotes.carry.dividends import NONE, Dividends
from nigjax._quotes.carry.parity import PairsByExpiry
from nigjax._quotes.carry.rates import RateCurve, from_discounts
from nigjax._quotes.ledger import Ledger

_PLAUSIBLE_RATES = (-0.1, 0.6)
_AMERICAN_RATE, _LONG = -0.015, 0.4  # a rate under this, past this many years, is suspect
_LOOSE_RATE = 0.01  # a standard error from which the quotes do not fix a rate
_OTHER_UNIT = 1.5  # a stated spot that is so many times off is not this underlying's


class Carry(NamedTuple):
    """What the user gave, which overrides what the table holds."""

    spot: float | None = None
    rate: float | None = None
    dividend: float | None = None
    dividends: Dividends | None = None

    @property
    def is_complete(self) -> bool:
        return None not in self[:3]


class Spots(NamedTuple):
    implied: float  # which goes with the forwards
    stated: float | None  # if it is another


def _stated(quotes: pd.DataFrame, carry: Carry, ledger: Ledger) -> pd.DataFrame:
    """What the table or the user states for each maturity; NaN where neither does."""
    names = ["spot", "rate", "dividend", "forward", "discount"]
    stated = quotes.reindex(columns=["maturity", *names]).groupby("maturity").median()
    is_american = quotes.get("is_american", pd.Series(False, quotes.index))
    stated["is_american"] = is_american.groupby(quotes.maturity).any()
    for name in ("spot", "forward", "discount"):
        stated[name] = stated[name].where(stated[name] > 0)
    for name in ("spot", "rate", "dividend"):
        if (value := getattr(carry, name)) is not None:
            stated[name] = value
    if carry.dividends is not None and carry.dividend is None:
        stated["dividend"] = 0.0  # a table's yield would count them again
    for name, notice in percentage_notices(stated).items():
        # Some currencies have paid 25%, but a rate of 100% is a percentage.
        ledger.weigh(f"{name} size", 3 * (stated[name].abs().max() >= 1), notice)
        ledger.note(notice)
    by_rate = np.exp(-stated.rate * stated.index)
    stated["discount"] = by_rate if carry.rate is not None else stated.discount.fillna(by_rate)
    return stated


def _parity_rates(pairs: PairsByExpiry, maturity: np.ndarray) -> RateCurve:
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
    return from_discounts(maturity, discount, error)


def _check_rates(rates: pd.Series, is_american: bool, ledger: Ledger) -> None:
    """Those that parity gave."""
    is_odd = rates != rates.clip(*_PLAUSIBLE_RATES)
    is_odd |= (rates < _AMERICAN_RATE) & (rates.index > _LONG)
    if is_odd.any():
        cause = "" if is_american else " or American options (pass --exercise american)"
        ledger.weigh(
            "parity's rate",
            2,
            f"put-call parity implies a rate of {rates[is_odd].iloc[0]:.1%}, as stale prices"
            f"{cause} can. Pass --rate (rate= in Python) to set it",
        )


def _say_if_loose(rates: pd.Series, error: pd.Series, ledger: Ledger) -> None:
    """For the expiries whose rate parity had to give."""
    if (loose := error[error > _LOOSE_RATE]).empty:
        return
    first, last = (f"{365 * years:.0f}" for years in loose.index[[0, -1]])
    days = first if first == last else f"{first} to {last}"
    ledger.state(
        f"the quotes do not fix the rate at {days} days, and {rates[loose.index].median():z.1%} is "
        "assumed. Pass --rate (rate= in Python) to set it"
    )


def _parity_forwards(pairs: PairsByExpiry, discount: pd.Series, in_coin: bool) -> pd.Series:
    # A lone pair cannot be checked, so it counts only where no expiry has more.
    checked = {t: near for t, near in pairs.items() if near.strike.size > 1}
    forwards = {
        t: parity.coin_forward(near) if in_coin else parity.forward(near, discount[t])
        for t, near in (checked or pairs).items()
    }
    implied = pd.Series(forwards, discount.index, dtype=float)
    return implied.where(implied > 0)


def _carried(
    level: float | pd.Series, dividend: pd.Series, discount: pd.Series, dividends: Dividends
) -> pd.Series:
    maturity = discount.index.to_numpy()
    escrow = dividends.value_until(maturity, -np.log(discount) / maturity - dividend)
    return (level - escrow) * np.exp(-dividend * maturity) / discount


def _assumed_forwards(
    stated: pd.DataFrame, discount: pd.Series, level: float, dividends: Dividends, ledger: Ledger
) -> pd.Series:
    if np.isnan(level):
        raise ValueError(
            "the table gives no spot, and has no strike with both a call and a put to imply "
            "one. Pass --spot, with --rate and --dividend (spot=, rate=, dividend= in Python)"
        )
    sources = {"rate": stated.discount, "dividend": stated.dividend}
    missing = [name for name, values in sources.items() if values.isna().any()]
    ledger.note(
        "there is no put-call parity to imply forwards, so 0 is assumed for the "
        f"{' and the '.join(missing)}. Pass --{' and --'.join(missing)} for better forwards"
    )
    return _carried(level, stated.dividend.fillna(0), discount, dividends)


def _fill_from_neighbours(forward: pd.Series, discount: pd.Series) -> pd.Series:
    """Give expiries that have no source of their own the dividend yield of their neighbours."""
    maturity, known = forward.index.to_numpy(), forward.notna().to_numpy()
    logs, knots = np.log(forward * discount).to_numpy()[known], maturity[known]
    slope = (logs[-1] - logs[0]) / (knots[-1] - knots[0]) if np.ptp(knots) > 0.05 else 0.0
    beyond = maturity - maturity.clip(knots[0], knots[-1])
    return forward.fillna(np.exp(np.interp(maturity, knots, logs) + slope * beyond) / discount)


def _usable(values: pd.Series) -> pd.Series:
    if not values.between(1e-100, 1e100).all():
        raise ValueError(
            "the spot and rates give no finite forward. Give rates as decimals, like 0.05, and "
            "dividends for one share"
        )
    return values


def _american(
    european: tuple[pd.Series, pd.Series],
    pairs: PairsByExpiry,
    stated: pd.DataFrame,
    level: float,
    dividends: Dividends,
) -> tuple[pd.Series, pd.Series, Any]:
    """Discount factors, forwards and the rates' errors, from those that European parity gives."""
    discount, implied = european
    maturity = stated.index.to_numpy()

    def unpacked(carries: Carries) -> tuple[pd.Series, pd.Series]:
        discount = pd.Series(np.exp(-carries.rate * maturity), stated.index)
        return discount, np.exp(carries.prepaid) / discount

    def underlying(carries: Carries) -> Underlying:
        prepaid = spot.prepaid(*unpacked(carries), dividends)
        return Underlying(spot.consistent(level, prepaid) if prepaid.size else np.nan, dividends)

    first = Carries(-np.log(discount.to_numpy()) / maturity, np.log(implied * discount).to_numpy())
    is_free = stated.discount.isna().to_numpy()
    carries, error = american_parity.refined(first, pairs, stated.is_american, is_free, underlying)
    return *unpacked(carries), error


def _spot(
    level: float, implied: pd.Series, used: pd.Series, is_given: bool, ledger: Ledger
) -> Spots:
    """The stated spot or a better one, from the prepaid forwards by parity and those in use."""
    problem = spot.contradiction(level, implied)
    if problem:
        ledger.weigh(
            "spot", 1, f"{problem}. {'The values given are' if is_given else 'Parity is'} used"
        )
    is_by_parity = implied.size and implied.iloc[0] == used[implied.index[0]]
    if is_given or not (problem or is_by_parity or np.isnan(level)):
        return Spots(level, None)
    better = spot.consistent(level, used)
    is_kept = better != level and 1 / _OTHER_UNIT < better / level < _OTHER_UNIT
    if better != level:
        instead = "" if np.isnan(level) else f", and not the stated {level:.6g}"
        use = ", which counts only for settlements and barriers" * is_kept
        ledger.state(f"the spot is {better:.6g}, as the forwards imply{instead}{use}")
    return Spots(better, level if is_kept else None)


def expiry_table(
    quotes: pd.DataFrame, pairs: PairsByExpiry, carry: Carry, in_coin: bool, ledger: Ledger
) -> tuple[pd.DataFrame, Spots]:
    """`forward` and `discount` by maturity, and the spot that goes with them."""
    dividends = carry.dividends or NONE
    with np.errstate(all="ignore"):  # absurd rates overflow, and are refused by _usable
        stated = _stated(quotes, carry, ledger)
        level, maturity = float(stated.spot.bfill().iloc[0]), stated.index.to_numpy()
        if dividends.cash.max(initial=0) > np.fmax(level, quotes.strike.median()) / 2:
            raise ValueError(
                f"a dividend of {dividends.cash.max():g} is over half the price. Give the cash "
                "for one share, in the strike's currency"
            )
        # Parity in coin says nothing of the discount factor.
        curve, error = _parity_rates({} if in_coin else pairs, maturity)
        factors = np.exp(-curve * maturity)
        discount = _usable(stated.discount.fillna(pd.Series(factors, stated.index)))
        implied = _parity_forwards(pairs, discount, in_coin)
        if is_american := bool(stated.is_american.any()) and not in_coin:
            european = discount, implied
            discount, implied, error = _american(european, pairs, stated, level, dividends)
        rates = -np.log(_usable(discount)) / maturity
        _check_rates(rates[stated.discount.isna()], is_american, ledger)
        _say_if_loose(rates, pd.Series(error, stated.index)[stated.discount.isna()], ledger)

        carried = _carried(stated.spot, stated.dividend, stated.discount, dividends)
        forward = carried if carry.is_complete else stated.forward.fillna(implied).fillna(carried)
        if forward.isna().all():
            forward = _assumed_forwards(stated, discount, level, dividends, ledger)
        forward = _usable(
            _fill_from_neighbours(_usable(forward.dropna()).reindex(stated.index), discount)
        )
        by_parity, used = (spot.prepaid(discount, x, dividends) for x in (implied, forward))
        spots = _spot(level, by_parity, used, carry.is_complete, ledger)
    if problem := spot.disagreement(maturity, forward.to_numpy(), rates.to_numpy()):
        ledger.weigh(
            "expiries",
            1,
            f"{problem}, so the expiries may not be of one market. If the table mixes underlyings "
            "or dates, add a column for them; if an expiry is stale, filter it out",
        )
    return pd.DataFrame({"forward": forward, "discount": discount}), spots
