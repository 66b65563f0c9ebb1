"""Cash dividends from the quotes, with the rate and the cost of borrowing the share.

A dividend shows twice. The forward steps down at the first expiry after it, which gives its size
and its interval between expiries. And calls are exercised just before it, and puts after it, which
gives its date, and tells it from the borrow where the expiries are far apart.

| File | Job |
|---|---|
| `schedules`, `priors` | what is believed of the dates, and of all else |
| `weights`, `regression` | how well the quotes bear out a schedule, to the first order |
| `guesses` | one schedule's fit, by Gauss and Newton's method, and the costs of other dates |
| `search` | which schedules are tried |
| `ranges` | the dates that the quotes cannot tell apart |
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._kernels.threads import lapack_on_one_thread
from nigjax._quotes.american import Underlying
from nigjax._quotes.carry import spot
from nigjax._quotes.carry.dividends import NONE, DividendErrors, Dividends
from nigjax._quotes.carry.implied import search
from nigjax._quotes.carry.implied.guesses import Fitter, in_order
from nigjax._quotes.carry.implied.priors import Priors
from nigjax._quotes.carry.implied.ranges import date_ranges
from nigjax._quotes.carry.implied.schedules import ExDates
from nigjax._quotes.carry.parity import PairsByExpiry
from nigjax._quotes.carry.straddles import Carries, Straddles, Trial
from nigjax._quotes.table import Table

HORIZON = 4.0  # years; later expiries are not used
_NEAREST, _MOST_EXPIRIES = 24, 48  # past the nearest, they are thinned
_OTHER_SPOT = 0.25  # a stated spot that is so far from the forwards, in logs, is of no help


class Implied(NamedTuple):
    """What the quotes imply. The first three are None if that is no dividend."""

    dividends: Dividends | None
    errors: DividendErrors | None
    rates: pd.Series | None  # by maturity
    maturity: float  # at which the next two standard errors hold
    rate_error: float
    borrow_error: float
    is_doubtful: bool  # whether the borrow is far under 0, or the forwards stay very uneven


class Evidence(NamedTuple):
    """What a search starts from."""

    fitter: Fitter
    start: Trial

    @classmethod
    def of(cls, expiries: Table, pairs: PairsByExpiry, ex_years: np.ndarray) -> "Evidence | None":
        """Gather it, or return None if no expiry has both calls and puts at two strikes.

        expiries: as `forwards.first_guesses` gives them.
        ex_years: the times at which a dividend may go ex.
        """
        has_pairs = [t in pairs and pairs[t].strike.size > 1 for t in expiries.maturity]
        expiries = expiries[has_pairs & (expiries.forward > 0) & (expiries.maturity <= HORIZON)]
        if len(expiries) > _MOST_EXPIRIES:
            far = np.linspace(_NEAREST, len(expiries) - 1, _MOST_EXPIRIES - _NEAREST).astype(int)
            expiries = expiries[np.r_[:_NEAREST, far]]
        if not (len(expiries) and (ex_years <= expiries.maturity[-1]).any()):
            return None
        years, stated = expiries.maturity, float(expiries.spot[0])
        carries = Carries(expiries.rate, np.log(expiries.forward) - expiries.rate * years)
        stated = stated if abs(np.log(stated) - carries.prepaid[0]) < _OTHER_SPOT else np.nan
        straddles = Straddles(pairs, pd.Series(expiries.is_american, years))
        priors = Priors.of(years, stated, expiries.stated_rate)
        level = spot.consistent(stated, pd.Series(np.exp(carries.prepaid), years))
        start = straddles.start(carries, Underlying(level, NONE))
        return cls(Fitter(straddles, priors, ExDates(ex_years, years)), start)

    @np.errstate(all="ignore")
    def shows_dividends(self) -> bool:
        """Say quickly whether the quotes plainly show any."""
        with lapack_on_one_thread():
            return bool(search.rough_guess(*self, is_hasty=True).cash.size)

    @np.errstate(all="ignore")
    def implied(self) -> Implied:
        """Find the dividends, with the rates that go with them."""
        with lapack_on_one_thread():
            guess, scans = search.finished(self.fitter, search.rough_guess(*self))
            errors = guess.regression.errors(guess.schedule, guess.cash, guess.estimate.setting)
        dates, row = self.fitter.dates, np.abs(self.fitter.dates.maturity - 1).argmin()
        is_uneven = self.fitter.priors.has_most_noise(guess.estimate.setting)
        none = Implied(
            dividends=None,
            errors=None,
            rates=None,
            maturity=float(dates.maturity[row]),
            rate_error=float(errors.rate[row]),
            borrow_error=float(errors.borrow[row]),
            is_doubtful=is_uneven or (guess.cash.size > 0 and not search.is_plausible(guess)),
        )
        if not search.is_material(guess):
            return none
        order = np.argsort(guess.schedule.years)
        earliest, latest = date_ranges(dates, guess.schedule, scans)[order].T
        return none._replace(
            dividends=in_order(guess.schedule, guess.estimate.cash),
            errors=DividendErrors(errors.cash[order], earliest, latest),
            rates=pd.Series(guess.estimate.rate, dates.maturity),
        )
