"""The forward and the discount factor of each expiry, from the best source at hand."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._core.notices import percentage_notices
from nigjax._core.refusals import Lack, refusal
from nigjax._quotes.american import Underlying
from nigjax._quotes.carry import american_parity, outliers, parity, spot
from nigjax._quotes.carry.american_parity import FIRST_RATE
from nigjax._quotes.carry.dividends import NONE, Dividends
from nigjax._quotes.carry.parity import PairsByExpiry
from nigjax._quotes.carry.rates import RateCurve, from_discounts
from nigjax._quotes.carry.straddles import Carries
from nigjax._quotes.gaps import filled, is_blank, largest, median, medians_by
from nigjax._quotes.ledger import Ledger
from nigjax._quotes.table import Table, expiries_of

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
    implied_rates: pd.Series | None = None  # by maturity, if they were fitted with the dividends

    @property
    def is_complete(self) -> bool:
        return None not in self[:3]


class Spots(NamedTuple):
    implied: float  # which goes with the forwards
    stated: float | None  # if it is another


def _stated(quotes: Table, carry: Carry, ledger: Ledger) -> Table:
    """What the table or the user states for each maturity; NaN where neither does."""
    firsts, expiry = expiries_of(quotes.maturity)
    maturity, names = quotes.maturity[firsts], ["spot", "rate", "dividend", "forward", "discount"]
    stated = {name: medians_by(quotes.get(name), expiry) for name in names}
    for name in ("spot", "forward", "discount"):
        stated[name] = np.where(stated[name] > 0, stated[name], np.nan)
    for name in ("spot", "rate", "dividend"):
        if (value := getattr(carry, name)) is not None:
            stated[name][:] = value
    if carry.dividends is not None and carry.dividend is None:
        stated["dividend"][:] = 0.0  # a table's yield would count them again
    for name, notice in percentage_notices(stated).items():
        # Some currencies have paid 25%, but a rate of 100% is a percentage.
        ledger.weigh(f"{name} size", 3 * (largest(np.abs(stated[name])) >= 1), notice)
        ledger.note(notice)
    by_rate = np.exp(-stated["rate"] * maturity)
    stated["discount"] = by_rate if carry.rate is not None else filled(stated["discount"], by_rate)
    is_american = np.bincount(expiry, quotes.get("is_american", False)) > 0
    if (implied := carry.implied_rates) is not None and is_american.any():
        rate = np.interp(maturity, implied.index, implied, right=np.nan)
        stated["discount"] = filled(stated["discount"], np.exp(-rate * maturity))
    return Table(stated).assign(maturity=maturity, is_american=is_american)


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


def _check_rates(found: Table, is_american: bool, ledger: Ledger) -> None:
    """Those that parity gave."""
    is_odd = found.rate != found.rate.clip(*_PLAUSIBLE_RATES)
    is_odd |= (found.rate < _AMERICAN_RATE) & (found.maturity > _LONG)
    if is_odd.any():
        cause = " or American options (pass --exercise american)"
        cause = " or cash dividends (pass --dividends implied)" if is_american else cause
        ledger.weigh(
            "parity's rate",
            2,
            f"put-call parity implies a rate of {found.rate[is_odd][0]:.1%}, as stale prices"
            f"{cause} can. Pass --rate (rate= in Python) to set it",
        )


def _say_if_loose(found: Table, ledger: Ledger) -> None:
    """For the expiries whose rate parity had to give."""
    if not len(loose := found[found.error > _LOOSE_RATE]):
        return
    first, last = (f"{365 * years:.0f}" for years in loose.maturity[[0, -1]])
    days = first if first == last else f"{first} to {last}"
    ledger.state(
        f"the quotes do not fix the rate at {days} days, and {median(loose.rate):z.1%} is "
        "assumed. Pass --rate (rate= in Python) to set it"
    )


def _parity_forwards(
    pairs: PairsByExpiry, maturity: np.ndarray, discount: np.ndarray, in_coin: bool
) -> np.ndarray:
    # A lone pair cannot be checked, so it counts only where no expiry has more.
    pairs = {t: near for t, near in pairs.items() if near.strike.size > 1} or pairs
    implied = np.full(maturity.size, np.nan)
    for row in np.flatnonzero(np.isin(maturity, list(pairs))):
        near = pairs[maturity[row]]
        implied[row] = parity.coin_forward(near) if in_coin else parity.forward(near, discount[row])
    return np.where(implied > 0, implied, np.nan)


def _stated_spot(stated: Table) -> float:
    return float(stated.spot[np.argmax(stated.spot > 0)])


def _as_if_european(stated: Table, pairs: PairsByExpiry, in_coin: bool) -> tuple[Any, Any, Any]:
    """Return the discount factors, the forwards and the rates' errors that parity gives."""
    # Parity in coin says nothing of the discount factor.
    curve, error = _parity_rates({} if in_coin else pairs, stated.maturity)
    discount = _usable(filled(stated.discount, np.exp(-curve * stated.maturity)))
    return discount, _parity_forwards(pairs, stated.maturity, discount, in_coin), error


@np.errstate(all="ignore")
def first_guesses(quotes: Table, pairs: PairsByExpiry, carry: Carry, ledger: Ledger) -> Table:
    """Return each expiry's `forward` as if the options were European, and a `rate` to start from.

    The table also has `is_american`, and the `spot` and `stated_rate`, which may be NaN.
    """
    stated = _stated(quotes, carry, ledger)
    discount, forward, _ = _as_if_european(stated, pairs, False)
    own, stated_rate = (-np.log(x) / stated.maturity for x in (discount, stated.discount))
    rate = filled(stated_rate, FIRST_RATE if stated.is_american.any() else own)
    return stated.assign(
        spot=_stated_spot(stated), forward=forward, rate=rate, stated_rate=stated_rate
    )


def _carried(stated: Table, dividends: Dividends) -> np.ndarray:
    maturity, dividend = stated.maturity, stated.dividend
    escrow = dividends.value_until(maturity, -np.log(stated.discount) / maturity - dividend)
    return (stated.spot - escrow) * np.exp(-dividend * maturity) / stated.discount


def _assumed_forwards(
    stated: Table, discount: np.ndarray, level: float, dividends: Dividends, ledger: Ledger
) -> np.ndarray:
    sources = {"rate": stated.discount, "dividend": stated.dividend}
    missing = [name for name, values in sources.items() if np.isnan(values).any()]
    ledger.note(
        "there is no put-call parity to imply forwards, so 0 is assumed for the "
        f"{' and the '.join(missing)}. Pass --{' and --'.join(missing)} for better forwards"
    )
    assumed = stated.assign(spot=level, dividend=filled(stated.dividend, 0), discount=discount)
    return _carried(assumed, dividends)


def _fill_from_neighbours(
    maturity: np.ndarray, forward: np.ndarray, discount: np.ndarray
) -> np.ndarray:
    """Give expiries that have no source of their own the dividend yield of their neighbours."""
    known = ~np.isnan(forward)
    logs, knots = np.log(_usable(forward[known]) * discount[known]), maturity[known]
    slope = (logs[-1] - logs[0]) / (knots[-1] - knots[0]) if np.ptp(knots) > 0.05 else 0.0
    beyond = maturity - maturity.clip(knots[0], knots[-1])
    return filled(forward, np.exp(np.interp(maturity, knots, logs) + slope * beyond) / discount)


def _usable(values: np.ndarray) -> np.ndarray:
    if not ((values >= 1e-100) & (values <= 1e100)).all():
        raise ValueError(
            "the spot and rates give no finite forward. Give rates as decimals, like 0.05, and "
            "dividends for one share"
        )
    return values


def _american(
    european: tuple[np.ndarray, np.ndarray],
    pairs: PairsByExpiry,
    stated: Table,
    level: float,
    dividends: Dividends,
) -> tuple[np.ndarray, np.ndarray, Any]:
    """Discount factors, forwards and the rates' errors, from those that European parity gives."""
    (discount, implied), maturity = european, stated.maturity

    def unpacked(carries: Carries) -> tuple[np.ndarray, np.ndarray]:
        discount = np.exp(-carries.rate * maturity)
        return discount, np.exp(carries.prepaid) / discount

    def underlying(carries: Carries) -> Underlying:
        prepaid = spot.prepaid(maturity, *unpacked(carries), dividends)
        return Underlying(spot.consistent(level, prepaid) if prepaid.size else np.nan, dividends)

    first = Carries(-np.log(discount) / maturity, np.log(implied * discount))
    is_american, is_free = pd.Series(stated.is_american, maturity), np.isnan(stated.discount)
    carries, error = american_parity.refined(first, pairs, is_american, is_free, underlying)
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


def with_forwards(
    quotes: Table, pairs: PairsByExpiry, carry: Carry, in_coin: bool, ledger: Ledger
) -> tuple[Table, Spots]:
    """With `forward` and `discount`; and the spot that goes with them."""
    dividends = carry.dividends or NONE
    with np.errstate(all="ignore"):  # absurd rates overflow, and are refused by _usable
        stated = _stated(quotes, carry, ledger)
        level, maturity = _stated_spot(stated), stated.maturity
        if dividends.cash.max(initial=0) > np.fmax(level, median(quotes.strike)) / 2:
            raise ValueError(
                f"a dividend of {dividends.cash.max():g} is over half the price. Give the cash "
                "for one share, in the strike's currency"
            )
        discount, implied, error = _as_if_european(stated, pairs, in_coin)
        if is_american := bool(stated.is_american.any()) and not in_coin:
            european = discount, implied
            discount, implied, error = _american(european, pairs, stated, level, dividends)
        rates = -np.log(_usable(discount)) / maturity
        found = stated.assign(rate=rates, error=error)[np.isnan(stated.discount)]
        _check_rates(found, is_american, ledger)
        _say_if_loose(found, ledger)

        carried = _carried(stated, dividends)
        forward = carried if carry.is_complete else filled(filled(stated.forward, implied), carried)
        if is_blank(forward) and np.isnan(level):
            cause = (
                "the table gives no spot, and has no strike with both a call and a put to imply one"
            )
            raise refusal(
                Lack("spot", cause, stand_in=median(quotes.strike)),
                "Pass --spot, with --rate and --dividend (spot=, rate=, dividend= in Python)",
            )
        if is_blank(forward):
            forward = _assumed_forwards(stated, discount, level, dividends, ledger)
        forward = _usable(_fill_from_neighbours(maturity, forward, discount))
        by_parity, used = (
            spot.prepaid(maturity, discount, x, dividends) for x in (implied, forward)
        )
        spots = _spot(level, by_parity, used, carry.is_complete, ledger)
    if problem := spot.disagreement(maturity, forward, rates):
        ledger.weigh(
            "expiries",
            1,
            f"{problem}, so the expiries may not be of one market. If the table mixes underlyings "
            "or dates, add a column for them; if an expiry is stale, filter it out",
        )
    elif not (carry.is_complete or in_coin):
        outliers.warn(maturity, np.where(np.isnan(stated.forward), implied, np.nan), pairs, ledger)
    expiry = np.searchsorted(maturity, quotes.maturity)
    return quotes.assign(forward=forward[expiry], discount=discount[expiry]), spots
