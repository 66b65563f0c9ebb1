"""A few calls and puts of each expiry, valued at trial rates, forwards and volatilities."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._pricing import early_exercise
from nigjax._pricing.early_exercise import Terms
from nigjax._quotes import volatility
from nigjax._quotes.american import Underlying, deviation_of
from nigjax._quotes.carry.parity import Pairs, PairsByExpiry
from nigjax._quotes.table import Table

_PAIRS = 12  # for each expiry
_RATE_BUMP, _CASH_BUMP = 0.003, 0.05
_SOON = 5 / 365
_DEVIATIONS = (1e-3, 4.0)
_ROUGH = 1  # the lattice's level for slopes; on the coarsest, rates settle up to 0.15 points off


class Carries(NamedTuple):
    """Holds each expiry's rate, and its log(forward × discount), which is NaN without pairs."""

    rate: np.ndarray
    prepaid: np.ndarray


class Trial(NamedTuple):
    """Holds the carries, the volatilities and the underlying at which the straddles are valued."""

    carries: Carries
    deviation: np.ndarray  # volatility × √maturity, for each pair
    underlying: Underlying


class Slopes(NamedTuple):
    """Holds the derivatives of the calls' and the puts' values in each unknown."""

    by_rate: np.ndarray
    by_prepaid: np.ndarray
    by_log_deviation: np.ndarray
    # These hold the forwards, and are 0 unless they are asked for.
    by_log_spot: np.ndarray
    by_log_first_cash: np.ndarray
    by_log_later_cash: np.ndarray  # of all the other dividends together
    by_lead: np.ndarray  # for exercise a day before each ex-date

    def across(self, x: np.ndarray) -> np.ndarray:
        """Return the part of a change in a call and its put that no volatility can make."""
        call, put = self.by_log_deviation
        return (put * x[0] - call * x[1]) / np.hypot(call, put)


def _spread_out(pairs: Pairs) -> np.ndarray:
    """Choose pairs by rising strike: from the whole range, and the two nearest. Some repeat."""
    order = np.argsort(pairs.strike)
    chosen = np.minimum(np.arange(_PAIRS), order.size - 1)
    if order.size > _PAIRS:
        chosen[2:] = order[np.linspace(0, order.size - 1, _PAIRS - 2).round().astype(int)]
    return np.array(pairs)[:, chosen[np.argsort(pairs.strike[chosen])]]


class Straddles:
    """Values a few calls and puts of each expiry, in pairs at one strike.

    Arrays are by (expiry, pair), after a first axis of call and put where there is one.

    is_american: by maturity. `rows` are the places there of the expiries that have pairs.
    """

    def __init__(self, pairs: PairsByExpiry, is_american: pd.Series) -> None:
        self.maturity = is_american.index.to_numpy()
        self.rows = np.flatnonzero([t in pairs for t in self.maturity])
        chosen = [_spread_out(pairs[t]) for t in self.maturity[self.rows]]
        self.strike, difference, width, straddle = np.moveaxis(np.array(chosen), 1, 0)
        self.price = np.stack([straddle + difference, straddle - difference]) / 2
        self.width, self.weight = width, (np.diff(self.strike, prepend=0) != 0) / width**2
        self.is_american = is_american.to_numpy()[self.rows, None]

    def log_moneyness(self, carries: Carries) -> np.ndarray:
        forward = carries.prepaid + carries.rate * self.maturity
        return np.log(self.strike) - forward[self.rows, None]

    def _out_of_the_money(self, x: np.ndarray, underlying: Underlying) -> np.ndarray:
        return np.where(self.strike >= underlying.spot, x[0], x[1])

    def _options(self, carries: Carries, first: int = 0) -> Table:
        rate, prepaid, years = (x[self.rows, None] for x in (*carries, self.maturity))
        columns = {
            "strike": self.strike,
            "maturity": years,
            "is_call": np.array([True, False])[:, None, None],
            "is_american": self.is_american,
            "discount": np.exp(-rate * years),
            "forward": np.exp(prepaid + rate * years),
        }
        return Table(
            {n: np.broadcast_to(x, self.price.shape)[:, first:].ravel() for n, x in columns.items()}
        )

    def start(self, carries: Carries, underlying: Underlying) -> Trial:
        """Take each pair's volatility from its option out of the money, as if it were European."""
        both = deviation_of(self._options(carries), self.price.ravel()).reshape(self.price.shape)
        deviation = self._out_of_the_money(both, underlying).clip(*_DEVIATIONS)
        return Trial(carries, deviation, underlying)

    def moved(self, to: Trial, miss: np.ndarray, slopes: Slopes) -> Trial:
        """Change each volatility so as to mend the miss of the option out of the money."""
        change = self._out_of_the_money(miss / slopes.by_log_deviation, to.underlying)
        return to._replace(
            deviation=(to.deviation * (1 + change.clip(-0.3, 0.3))).clip(*_DEVIATIONS)
        )

    def _terms(self, at: Trial, first: int = 0) -> tuple[Table, Terms]:
        options, deviation = self._options(at.carries, first), at.deviation[first:].ravel()
        return options, at.underlying.terms(options, np.tile(deviation, 2))

    def _values(self, cases: Sequence[tuple[Table, Terms]], finest: int = _ROUGH) -> np.ndarray:
        most = max(1, *(terms.cash.shape[1] for _, terms in cases))
        columns = zip(*(terms.with_room_for(most) for _, terms in cases), strict=True)
        options, terms = Table.stacked([x for x, _ in cases]), Terms(*map(np.concatenate, columns))
        european = volatility.price_of(options, terms.deviation / np.sqrt(options.maturity))
        return (european + early_exercise.premium(terms, finest)).reshape(len(cases), 2, -1, _PAIRS)

    def values(self, trials: Sequence[Trial], finest: int = _ROUGH, first: int = 0) -> np.ndarray:
        """Value the options from the `first` expiry on, at trials that make a new first axis."""
        return self._values([self._terms(x, first) for x in trials], finest)

    def correction(self, at: Trial) -> np.ndarray:
        """Return what the finest lattices add to `values`. They are too slow for every step."""
        return self.values([at], early_exercise.FINEST)[0] - self.values([at])[0]

    def _further_cases(self, at: Trial, spot_bump: np.ndarray) -> dict[str, tuple[Table, Terms]]:
        """Move the spot and the dividends, with the forwards held."""
        (spot, paid), moved = at.underlying, {}
        if self.maturity[0] > _SOON:  # else the first forward fixes the spot
            higher = np.broadcast_to(spot * np.exp(spot_bump), self.price.shape).ravel()
            moved["spot"] = Underlying(higher, paid)
        is_later = np.arange(paid.cash.size) > 0
        for name, is_bumped in {"first": ~is_later, "later": is_later}.items():
            if is_bumped.any():
                more = (1 + _CASH_BUMP * is_bumped) * paid.cash
                moved[name] = Underlying(spot, paid._replace(cash=more))
        return {name: self._terms(at._replace(underlying=x)) for name, x in moved.items()}

    def linearised(self, at: Trial, has_every_slope: bool = False) -> tuple[np.ndarray, Slopes]:
        """Find the values and their slopes. The differences are wide, since a lattice has kinks."""
        (rate, prepaid), (options, terms) = at.carries, self._terms(at)
        bump = np.zeros_like(prepaid)
        bump[self.rows] = 0.02 * np.median(at.deviation, axis=1)
        cases = {
            "rate": self._terms(at._replace(carries=Carries(rate + _RATE_BUMP, prepaid))),
            "prepaid": self._terms(at._replace(carries=Carries(rate, prepaid + bump))),
            "deviation": (options, terms._replace(deviation=1.02 * terms.deviation)),
        }
        spot_bump = bump[self.rows, None] / 2
        if has_every_slope:
            cases |= self._further_cases(at, spot_bump)
        if has_every_slope and terms.cash.size:
            sooner = np.maximum(terms.dates - 1 / 365 / options.maturity[:, None], terms.dates / 2)
            cases["lead"] = options, terms._replace(dates=sooner)
        base, *others = self._values([(options, terms), *cases.values()])
        change = defaultdict(lambda: 0 * base, zip(cases, others - base, strict=True))
        return base, Slopes(
            by_rate=change["rate"] / _RATE_BUMP,
            by_prepaid=change["prepaid"] / bump[self.rows, None],
            by_log_deviation=np.maximum(change["deviation"] / 0.02, 1e-12 * self.strike),
            by_log_spot=change["spot"] / spot_bump,
            by_log_first_cash=change["first"] / _CASH_BUMP,
            by_log_later_cash=change["later"] / _CASH_BUMP,
            by_lead=change["lead"],
        )
