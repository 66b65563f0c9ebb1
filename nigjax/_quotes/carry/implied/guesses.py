"""What the quotes make of one schedule of dividends: its amounts, its cost, and better dates."""

from typing import Any, NamedTuple

import numpy as np

from nigjax._quotes.american import Underlying
from nigjax._quotes.carry.dividends import Dividends
from nigjax._quotes.carry.implied.priors import Priors, negative_borrow_cost
from nigjax._quotes.carry.implied.regression import Estimate, Regression
from nigjax._quotes.carry.implied.schedules import ExDates, Schedule
from nigjax._quotes.carry.straddles import Carries, Straddles, Trial

_MOST_STEPS, _MOST_WEIGHINGS = 6, 4
_LONGEST_RATE_STEP, _LONGEST_PREPAID_STEP, _LARGEST_FACTOR = 0.03, 0.1, 4
_LONGEST_SPOT_STEP = 0.02
_RATE_UNIT, _VOLATILITY_UNIT = 0.04, 0.2  # changes that count like a doubled dividend
_DATES_TRIED = 4  # in an interval; the values between them are interpolated


class Guess(NamedTuple):
    """A schedule, and the last of Gauss and Newton's steps on it."""

    schedule: Schedule
    cost: float
    quoted: np.ndarray  # the prices that were fitted
    cash: np.ndarray  # before the step, which is where the regression is
    regression: Regression
    estimate: Estimate
    trial: Trial  # after the step


class DateCosts(NamedTuple):
    """The schedules in which one dividend has other dates, by rising date."""

    schedules: list[Schedule]
    by_quotes: np.ndarray
    whole: np.ndarray  # with the rhythm's
    present: int  # the index of the schedule that was moved

    @property
    def _choice(self) -> int:
        """Choose the date nearest to the median, among those about as likely as the best."""
        chances = np.exp(self.whole.min() - self.whole)
        median = np.searchsorted(np.cumsum(chances), chances.sum() / 2)
        good = np.flatnonzero(chances > 0.5)
        return int(good[np.abs(good - median).argmin()]) if good.size else self.present

    @property
    def likeliest(self) -> Schedule:
        return self.schedules[self._choice]

    @property
    def gain(self) -> float:
        return float(self.whole[self.present] - self.whole[self._choice])


def in_order(schedule: Schedule, cash: np.ndarray) -> Dividends:
    order = np.argsort(schedule.years)
    return Dividends(schedule.years[order], cash[order])


class Fitter:
    """Fits schedules to straddles, of which every expiry has pairs."""

    def __init__(self, straddles: Straddles, priors: Priors, dates: ExDates) -> None:
        self.dates, self._straddles, self.priors = dates, straddles, priors
        self._quoted = straddles.price

    def correct_at(self, trial: Trial) -> None:
        """From now on, allow for what the finest lattices add there."""
        self._quoted = self._straddles.price - self._straddles.correction(trial)

    def _step(self, trial: Trial, schedule: Schedule, cash: np.ndarray, left: Any) -> Guess:
        """Take one step. The weights follow the misses that it leaves, starting from `left`."""
        straddles, (rate, prepaid), spot = self._straddles, trial.carries, trial.underlying.spot
        trial = trial._replace(underlying=Underlying(spot, in_order(schedule, cash)))
        values, slopes = straddles.linearised(trial, has_every_slope=True)
        miss = self._quoted - values
        left, cost = miss if left is None else left, np.inf
        for _ in range(_MOST_WEIGHINGS):
            regression = Regression(straddles, self.priors, trial, slopes, miss, left)
            found = regression.estimate(schedule, cash)
            last, cost, left = cost, found.cost, found.miss
            if last - cost < 1:
                break
        cost += schedule.cost(self.dates.horizon) + negative_borrow_cost(found.borrow)
        cost = cost if (found.cash > 0).all() else np.inf
        found = found._replace(cash=found.cash.clip(cash / _LARGEST_FACTOR, cash * _LARGEST_FACTOR))
        carries = Carries(
            found.rate.clip(rate - _LONGEST_RATE_STEP, rate + _LONGEST_RATE_STEP),
            found.prepaid.clip(prepaid - _LONGEST_PREPAID_STEP, prepaid + _LONGEST_PREPAID_STEP),
        )
        spot = np.clip(found.spot, spot * (1 - _LONGEST_SPOT_STEP), spot * (1 + _LONGEST_SPOT_STEP))
        moved = Trial(carries, trial.deviation, Underlying(spot, in_order(schedule, found.cash)))
        moved = straddles.moved(moved, left, slopes)
        return Guess(schedule, cost, self._quoted, cash, regression, found, moved)

    def fitted(
        self, start: Trial | Guess, schedule: Schedule, cash: Any, tolerance: float
    ) -> Guess:
        """Take steps until the amounts change by less than this share, and all else in keeping."""
        trial: Any = start
        if isinstance(start, Guess):
            trial = self._with_spot_for(start.trial, schedule, cash)
        left = start.estimate.miss if isinstance(start, Guess) else None
        for _ in range(_MOST_STEPS):
            guess = self._step(trial, schedule, cash, left)
            found = guess.estimate
            volatilities = guess.trial.deviation / trial.deviation - 1
            changes = (
                np.abs(found.cash / cash - 1).max(initial=0),
                np.abs(found.rate - trial.carries.rate).max() / _RATE_UNIT,
                np.abs(np.median(volatilities, axis=1)).max() / _VOLATILITY_UNIT,
            )
            if max(changes) < tolerance or np.isinf(guess.cost):
                break
            trial, cash, left = guess.trial, found.cash, found.miss
        return guess

    def _with_spot_for(self, trial: Trial, schedule: Schedule, cash: np.ndarray) -> Trial:
        """Add to the spot what another schedule pays more before the first expiry, if it may."""
        first, (spot, paid) = self._straddles.maturity[0], trial.underlying
        added = cash[schedule.years <= first].sum() - paid.cash[paid.years <= first].sum()
        wanted = np.nan_to_num(self.priors.spot, nan=spot + added / 2)
        spot = np.clip(wanted, spot + min(added, 0), spot + max(added, 0))
        return trial._replace(underlying=Underlying(spot, paid))

    def at_a_usual_rate(self, start: Trial) -> Guess | None:
        """Take one step with no dividends and the rates held, unless they are all stated."""
        if not self.priors.rate.any():
            return None
        (rate, prepaid), usual = start.carries, self.priors.mean_rate
        carries = Carries(usual, prepaid + (rate - usual) * self._straddles.maturity)
        priors = self.priors._replace(rate=0 * self.priors.rate)
        held = Fitter(self._straddles, priors, self.dates)
        return held._step(start._replace(carries=carries), Schedule(), np.zeros(0), None)

    def _misses(self, guess: Guess, schedules: list[Schedule]) -> np.ndarray:
        """Find the misses at other ex-dates. A forward that a dividend passes moves by it."""
        regression, (rate, prepaid) = guess.regression, guess.regression.at.carries
        spot, old = regression.at.underlying.spot, guess.schedule.years
        now, *others = (regression.drops(x) @ guess.cash for x in [guess.schedule, *schedules])
        shifts = (others - now) / spot
        trials = [
            Trial(
                Carries(rate, prepaid + shift),
                regression.at.deviation,
                Underlying(spot, in_order(x, guess.cash)),
            )
            for x, shift in zip(schedules, shifts, strict=True)
        ]
        # Earlier expiries see no change.
        moved = np.concatenate([np.minimum(x.years, old)[x.years != old] for x in schedules])
        first = min(int(self.dates.interval_of(moved.min(initial=np.inf))), rate.size - 1)
        misses = np.repeat((regression.miss + self._quoted - guess.quoted)[None], len(schedules), 0)
        misses[:, :, first:] = self._quoted[:, first:] - self._straddles.values(trials, first=first)
        return misses + regression.slopes.by_prepaid * shifts[:, None, :, None]

    def date_costs(self, guess: Guess, schedule: Schedule, index: int) -> DateCosts:
        """Move one dividend through its interval, and just past the expiries at its ends.

        A wrong interval hides itself in the forwards that it leaves, but not from the premiums.

        schedule: the guess's, or that with other dates.
        """
        before, free, after = self.dates.free_for(schedule, index)
        tried = np.unique(free[np.linspace(0, free.size - 1, _DATES_TRIED).round().astype(int)])
        schedules = {x: self.dates.with_date(schedule, index, x) for x in [*before, *free, *after]}
        found = self._misses(guess, [schedules[x] for x in [*tried, *before, *after]])
        inside, outside = found[: tried.size], found[tried.size :]
        nodes, places = (np.vander(365 * (x - free[0]), tried.size) for x in (tried, free))
        inside = np.tensordot(places @ np.linalg.inv(nodes), inside, 1)
        misses = np.concatenate([outside[: len(before)], inside, outside[len(before) :]])
        moved = list(schedules.values())
        costs = guess.regression.costs(moved, guess.cash, guess.estimate.setting, misses)
        whole = costs + [x.cost(self.dates.horizon) for x in moved]
        return DateCosts(moved, costs, whole, list(schedules).index(schedule.years[index]))
