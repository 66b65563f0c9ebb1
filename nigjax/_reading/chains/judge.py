"""The judge of a reading. It weighs what the quotes can confirm, and enters each fault in a ledger.

A severity of 1 is the most that a sound chain shows. `witnesses` weighs the file's own columns, and
`_quotes.carry` weighs parity's rates and forwards, which chains from arrays need too.
"""

import numpy as np
import pandas as pd

from nigjax._pricing import early_exercise
from nigjax._quotes import stale, volatility
from nigjax._quotes.american import Underlying
from nigjax._quotes.carry.parity import Pairs, PairsByExpiry
from nigjax._quotes.ledger import Ledger
from nigjax._quotes.table import Table, expiries_of

_FAR_OUTSIDE, _OUTSIDE, _OUT_OF_ORDER = 0.2, 0.5, 0.35  # shares of the quotes
_FEW = 3  # fewer faults than this may be the market's own
_LOWEST, _HIGHEST = 0.015, 2.5  # volatilities at the money
_FURTHEST = np.log(2.5)  # of the nearest strike from the forward
_WIDEST_SPREAD, _WIDEST_IN_VOLATILITY = 1.5, 0.3  # as shares of the mid
_FLATTEST = 0.25  # of the fall in price with the strike that a flat smile would give
_JUMP = 0.2  # in the logarithm of volatility, from the puts to the calls
_LEAST_FORWARD = 0.15  # the volatility from the first expiry to the last, over the last's
_STEEPEST_SMILE = 10  # an expiry's highest volatility over its lowest
_BEND = 0.002  # of parity's line, as a share of the straddle at the money
_UNEXPLAINED = 0.2  # the share of a bend that may stay, since cash dividends are not known
_BENT_EXPIRIES = 3
_NAME_THE_COLUMNS = "name the columns with --column (columns= in Python)"


def _weigh_share(
    kind: str, count: int, total: int, most: float, message: str, ledger: Ledger
) -> None:
    if count >= _FEW:
        ledger.weigh(kind, count / total / most, f"{count:,} of {total:,} {message}")


def _weigh_bounds(quotes: Table, outside: int, kept: int, ledger: Ledger) -> None:
    _, intrinsic, _, highest = volatility.black_units(quotes)
    bid, ask = (quotes.columns.get(name, quotes.price) for name in ("bid", "ask"))
    is_far = (ask < intrinsic - 0.01 * quotes.forward) | (bid > highest / quotes.discount)
    counts = [(int(is_far.sum()), len(quotes), _FAR_OUTSIDE), (outside, outside + kept, _OUTSIDE)]
    message = (
        "prices are outside the no-arbitrage bounds. Most likely the spot is wrong, or they are "
        f"not prices for one unit: check --spot, or {_NAME_THE_COLUMNS}"
    )
    _weigh_share("bounds", *max(counts, key=lambda x: x[0] / x[1] / x[2]), message, ledger)


def _weigh_order(quotes: Table, ledger: Ledger) -> None:
    error = (quotes.ask - quotes.bid) / 2 if "bid" in quotes else 1e-9 * quotes.price
    _, which, strip = stale.strips(quotes, error)
    first = np.flatnonzero(np.diff(which) == 0)
    is_wrong = strip.breaks(first, first + 1)
    is_telling = is_wrong | (strip.low[first] > strip.high[first + 1])
    rising = np.count_nonzero(strip.low[first + 1] > strip.high[first])
    cause = "they are stale, or some column is not what its heading says"
    if rising > 0.75 * is_telling.sum():
        cause = "calls and puts are swapped"
    elif rising < 0.25 * is_wrong.sum():
        cause = "prices and strikes are in different units"
    message = (
        f"steps from one strike to the next move the price as no option's can. Most likely "
        f"{cause}: correct the table, or {_NAME_THE_COLUMNS}"
    )
    _weigh_share(
        "order", int(is_wrong.sum()), int(is_telling.sum()), _OUT_OF_ORDER, message, ledger
    )


def _weigh_spreads(quotes: Table, ledger: Ledger) -> None:
    dear = quotes[quotes.price >= np.median(quotes.price)]
    width = np.median((dear.ask - dear.bid) / dear.price)
    ledger.weigh(
        "spread",
        width / _WIDEST_SPREAD,
        f"the usual spread is {width:.0%} of the mid. Most likely bids and asks are in different "
        f"units: correct the table, or {_NAME_THE_COLUMNS}",
    )


def weigh_prices(quotes: Table, outside: int, kept: int, ledger: Ledger) -> None:
    """For every usable price. Of those to be fitted, `outside` were out of bounds."""
    _weigh_bounds(quotes, outside, kept, ledger)
    _weigh_order(quotes, ledger)
    if "bid" in quotes:
        _weigh_spreads(quotes, ledger)


def _neighbours(quotes: Table) -> tuple[np.ndarray, np.ndarray]:
    """The quotes that a higher strike of their expiry follows, and whether it has their side."""
    low = np.flatnonzero(np.diff(quotes.maturity) == 0)
    return low, quotes.is_call[low] == quotes.is_call[low + 1]


def weigh_slope(quotes: Table, ledger: Ledger) -> None:
    """For prices by expiry and strike, which must fall fast enough."""
    low, is_one_side = _neighbours(quotes)
    first, second = quotes[low[is_one_side]], quotes[low[is_one_side] + 1]
    sign = np.where(first.is_call, 1, -1)
    total = (first.implied_volatility + second.implied_volatility) / 2 * np.sqrt(first.maturity)
    d2 = np.log(2 * first.forward / (first.strike + second.strike)) / total - total / 2
    chance = (1 + np.tanh(0.85 * sign * d2)) / 2  # nearly the normal distribution
    expected = np.sum(first.discount * chance * (second.strike - first.strike))
    if len(first) >= _FEW and expected > 0.1 * np.median(quotes.price):
        share = np.sum(sign * (first.price - second.price)) / expected
        ledger.weigh(
            "slope",
            _FLATTEST / max(share, 0.01),
            "prices hardly fall as the strike leaves the money. Most likely they are volatilities, "
            f"or calls and puts are swapped: correct the table, or {_NAME_THE_COLUMNS}",
        )


def weigh_join(quotes: Table, ledger: Ledger) -> None:
    """Where no strike has both, parity shows only in that the puts' smile meets the calls'."""
    low, is_one_side = _neighbours(quotes)
    steps = np.abs(np.diff(np.log(quotes.implied_volatility)))
    joins = low[~is_one_side & np.isin(low - 1, low) & np.isin(low + 1, low)]
    jumps = steps[joins] - steps[joins - 1] - steps[joins + 1]
    ledger.weigh(
        "jump",
        np.median(jumps) / _JUMP if jumps.size else 0,
        "the volatility jumps between the puts and the calls. Most likely the forward is wrong: "
        "check the spot, the rate and the dividend",
    )


def _weigh_term(money: Table, ledger: Ledger) -> None:
    """For one quote at the money of each expiry, whose variance must grow with time."""
    if len(money) < 2 or money.maturity[-1] < 1.5 * money.maturity[0]:
        return
    years, sigma = money.maturity[[0, -1]], money.implied_volatility[[0, -1]]
    is_flat = np.diff(sigma**2 * years)[0] < (_LEAST_FORWARD * sigma[-1]) ** 2 * np.ptp(years)
    ledger.weigh(
        "term",
        2 * is_flat,
        f"options at the money gain no value from {365 * years[0]:.0f} days to "
        f"{365 * years[1]:.0f}. Most likely the prices are volatilities, or the expiries are "
        f"misread: correct the table, or {_NAME_THE_COLUMNS}",
    )


def weigh_level(quotes: Table, ledger: Ledger) -> None:
    distance = np.abs(np.log(quotes.strike / quotes.forward))
    nearest = np.lexsort((distance, quotes.maturity))
    nearest = nearest[expiries_of(quotes.maturity[nearest])[0]]
    deviation = quotes.implied_volatility * np.sqrt(quotes.maturity)
    _weigh_term(quotes[nearest[(distance < deviation / 2)[nearest]]], ledger)
    level, distance = np.median(quotes.implied_volatility[nearest]), np.median(distance[nearest])
    ledger.weigh(
        "level",
        max(_LOWEST / level, level / _HIGHEST),
        f"the volatility at the money is {level:.1%}. Most likely prices, volatilities or "
        "maturities are in another unit: check them, the quote date and the spot",
    )
    ledger.weigh(
        "strikes",
        distance / _FURTHEST,
        f"the nearest strike and the forward differ by a factor of {np.exp(distance):.3g}. Most "
        "likely they are in different units: check the strikes and --spot",
    )


def weigh_as_smiles(quotes: pd.DataFrame, ledger: Ledger) -> None:
    """Any prices pass for volatilities, unless these must also make smiles."""
    sigma = quotes.implied_volatility
    by_expiry, by_strike = (sigma.groupby([quotes.maturity, *x]) for x in ([], [quotes.strike]))
    steepness = np.log(by_expiry.max() / by_expiry.min()).median() / np.log(_STEEPEST_SMILE)
    gaps = (1 - by_strike.min() / by_strike.max())[by_strike.size() > 1].tolist()
    spreads = (quotes.get("ask_volatility", sigma) - quotes.get("bid_volatility", sigma)) / sigma
    widest = max(np.median(gaps or [0]), spreads.median())
    severity = max(steepness, widest / _WIDEST_IN_VOLATILITY, by_expiry.size().max() < _FEW)
    ledger.weigh("smile", severity, "the quotes make no smile")


def _premium_gaps(pairs: Pairs, expiry: Table, underlying: Underlying) -> np.ndarray:
    """The call's premium for early exercise less the put's, at the chain's volatilities."""
    sigma = np.interp(pairs.strike, expiry.strike, expiry.implied_volatility)
    options = Table({"strike": np.tile(pairs.strike, 2), "is_call": np.repeat([1, 0], sigma.size)})
    shared = {name: expiry.columns[name][0] for name in ("maturity", "forward", "discount")}
    options = options.assign(**shared, is_american=True)
    terms = underlying.terms(options, np.tile(sigma, 2) * np.sqrt(options.maturity))
    call, put = early_exercise.premium(terms, 1).reshape(2, -1)
    return call - put


def _bend(pairs: Pairs) -> float:
    """How far call less put sags from a line, beyond what its scatter explains."""
    x = (pairs.strike - pairs.strike.mean()) / (np.ptp(pairs.strike) / 2)
    powers, weight = np.vander(x, 3), 1 / pairs.width
    inverse = np.linalg.pinv(powers * weight[:, None])
    fitted = inverse @ (pairs.difference * weight)
    scatter = np.linalg.norm((pairs.difference - powers @ fitted) * weight) / np.sqrt(x.size - 3)
    return max(abs(fitted[0]) - 3 * scatter * np.linalg.norm(inverse[0]), 0) / pairs.straddle.min()


def weigh_exercise(
    quotes: Table, pairs: PairsByExpiry, underlying: Underlying, ledger: Ledger
) -> None:
    """Call less put is a line in the strike, once any premiums for early exercise are removed."""
    bends, is_american = [], bool(quotes.is_american.any())
    longest = [t for t in np.unique(quotes.maturity) if t in pairs and pairs[t].strike.size > 4]
    for years in longest[-_BENT_EXPIRIES:]:
        near, slack = pairs[years], _BEND
        if is_american:
            gaps = _premium_gaps(near, quotes[quotes.maturity == years], underlying)
            slack += _UNEXPLAINED * _bend(near)
            near = near._replace(difference=near.difference - gaps)
        bends.append(_bend(near) / slack)
    style = "european" if is_american else "american"
    ledger.weigh(
        "exercise",
        np.median(bends or [0]),
        "call less put is no line in the strike, as put-call parity has it. Most likely the "
        f"options are {style.title()}: pass --exercise {style} (exercise= in Python)",
    )
