"""Guesses at the ex-dates, and how likely each is before any quote is seen.

A cost is minus the log of a probability, up to a constant.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_MONTH = 1 / 12
# In years, with the cost of each.
PERIODS = {91 / 365: 0.0, 182 / 365: 1.5, 364 / 365: 2.0, _MONTH: 3.0}
SLACK = 5 / 365  # the usual miss of the time from one regular dividend to the next
_SPECIAL_COST, _WEEKDAY_COST = 9.0, 1.5
_APART = 21 / 365  # a step in the forwards this near a regular dividend is that one, smeared
# Of the spot: the size of a year's regular dividends, and that of a special one.
_YEARLY_SIZE, _SPECIAL_SIZE = 0.04, 0.02
DATED = 5  # regular dividends, past which the quotes say little of the dates
_CHANGE = 0.07  # from one regular amount to the next, as a share


class Schedule(NamedTuple):
    """Ex-dates, in years. Regular dividends keep a rhythm, and are nearly equal."""

    regular: tuple[float, ...] = ()
    special: tuple[float, ...] = ()
    period: float = np.inf

    @property
    def years(self) -> np.ndarray:
        """The regular ex-dates, and then the special ones."""
        return np.array(self.regular + self.special)

    def cost(self, horizon: float) -> float:
        """Find the cost of the dates, where the quotes see no further than the horizon."""
        cost = _SPECIAL_COST * len(self.special)
        if not self.regular:
            return cost
        misses = np.diff([0, *self.regular, horizon]) - self.period
        if self.period > _MONTH:  # companies mostly keep the day of the week
            cost += _WEEKDAY_COST * np.count_nonzero(np.round(365 * misses[1:-1]) % 7)
        misses[[0, -1]] = misses[[0, -1]].clip(min=0)
        return cost + PERIODS[self.period] + float(2 * np.log1p((misses / SLACK) ** 2 / 3).sum())

    def loadings(self, usual: float) -> np.ndarray:
        """Return the amounts' loadings, as shares of the spot, given a usual regular one."""
        count, order = len(self.regular), np.arange(len(self.regular))
        found = np.diag(np.full(count + len(self.special) + 1, _SPECIAL_SIZE))[:-1]
        # Half of a change lasts. Interim and final dividends differ more than quarterly ones.
        quarters = min(self.period, 1) / 0.25
        steps = np.eye(count) + np.minimum.outer(order, order) * min(1, quarters) / 2
        change = _CHANGE * usual * max(1, quarters) ** 1.5
        found[:count, :count] = change * np.linalg.cholesky(steps / 2)
        found[:count, -1] = _YEARLY_SIZE * quarters / 4
        return found


class ExDates:
    """The times at which a dividend may go ex, and the intervals that the expiries make of them.

    Interval n holds the times after expiry n − 1, up to expiry n.
    """

    def __init__(self, years: np.ndarray, maturity: np.ndarray) -> None:
        self.years, self.maturity = years[(years > 0) & (years <= maturity[-1])], maturity
        self.horizon = float(maturity[-1])
        self._interval = self.interval_of(self.years)
        self._intervals = np.unique(self._interval)

    def interval_of(self, years: np.ndarray | float) -> np.ndarray:
        return np.searchsorted(self.maturity, years)

    def beside(self, years: float) -> np.ndarray:
        """Return the times that no expiry parts from this one."""
        return self.years[self._interval == self.interval_of(years)]

    def nearest(self, years: np.ndarray | float) -> np.ndarray:
        return self.years[np.searchsorted((self.years[1:] + self.years[:-1]) / 2, years)]

    def rhythms(self, period: float) -> list[Schedule]:
        """List one exact rhythm for each way in which the expiries can part its dates."""
        firsts = self.years[self.years <= period + SLACK]
        wanted = firsts[:, None] + period * np.arange(int(self.horizon / period) + 1)
        years = np.where(wanted <= self.horizon + 2 / 365, self.nearest(wanted), np.inf)
        parts = self.interval_of(years)
        starts = np.flatnonzero(np.diff(parts, axis=0, prepend=-1).any(axis=1))
        middles = years[(starts + np.append(starts[1:], firsts.size) - 1) // 2]
        return [Schedule(tuple(np.unique(x[x < np.inf]).tolist()), (), period) for x in middles]

    def across_an_expiry(self, years: float) -> list[float]:
        """Return the nearest time in each of the two neighbouring intervals."""
        own = self.beside(years)
        return [*self.years[self.years < own[0]][-1:], *self.years[self.years > own[-1]][:1]]

    def neighbours(self, schedule: Schedule) -> Iterator[Schedule]:
        """Yield the schedules that have one dividend less, one more, or one moved."""

        def changed(dates: tuple[float, ...]) -> Iterator[tuple[float, ...]]:
            for index, years in enumerate(dates):
                yield (others := dates[:index] + dates[index + 1 :])
                for moved in set(self.across_an_expiry(years)) - set(schedule.years):
                    yield tuple(sorted((*others, moved)))

        yield from (schedule._replace(regular=x) for x in changed(schedule.regular))
        yield from (schedule._replace(special=x) for x in changed(schedule.special))
        if schedule.regular and schedule.regular[-1] + schedule.period / 2 < self.horizon:
            last = float(self.nearest(schedule.regular[-1] + schedule.period))
            if last not in schedule.years:
                yield schedule._replace(regular=(*schedule.regular, last))
        for interval in np.setdiff1d(self._intervals, self.interval_of(np.array(schedule.special))):
            free = np.setdiff1d(self.years[self._interval == interval], schedule.regular)
            others = [x for x in schedule.years if self.interval_of(x) != interval]
            if (free := free[(np.abs(free[:, None] - others) > _APART).all(axis=1)]).size:
                added = sorted((*schedule.special, float(free[free.size // 2])))
                yield schedule._replace(special=tuple(added))

    def intervals(self, schedule: Schedule) -> tuple[int, ...]:
        """Return those of the dividends that tell schedules apart: the first and the special."""
        years = np.array(schedule.regular[:DATED] + schedule.special)
        return tuple(np.sort(self.interval_of(years)).tolist())

    def in_rhythm(self, schedule: Schedule) -> Schedule:
        """Put the regular dividends at whole periods from the first, where they find room."""
        if not schedule.regular:
            return schedule
        wanted = schedule.regular[0] + schedule.period * np.arange(len(schedule.regular))
        other = schedule._replace(regular=tuple(self.nearest(wanted).tolist()))
        return other if np.unique(other.years).size == other.years.size else schedule

    def free_for(self, schedule: Schedule, index: int) -> list[np.ndarray]:
        """List the times to which one of `schedule.years` can move.

        They are at most one before its interval, those inside, and at most one after it.
        """
        years, period = schedule.years, schedule.period
        free = np.setdiff1d(self.years, np.delete(years, index))
        if index < len(schedule.regular):
            middle = years[index - 1] + period if index else period / 2 + SLACK
            reach = min(4 * SLACK, period / 3) if index else period / 2 + SLACK
            free = free[np.abs(free - middle) <= max(abs(years[index] - middle), reach)]
        side = self.interval_of(free) - self.interval_of(years[index])
        return [free[side < 0][-1:], free[side == 0], free[side > 0][:1]]

    def with_date(self, schedule: Schedule, index: int, years: float) -> Schedule:
        """Move one of `schedule.years`. Later regular ones follow, as far as their expiries let."""
        dates, count = schedule.years, len(schedule.regular)
        if years == dates[index]:
            return schedule
        dates[index] = years
        for later in range(index + 1, count):
            free = np.setdiff1d(self.beside(dates[later]), schedule.special)
            dates[later] = free[np.abs(free - dates[later - 1] - schedule.period).argmin()]
        moved = schedule._replace(regular=tuple(dates[:count]), special=tuple(dates[count:]))
        return moved if np.unique(dates).size == dates.size else schedule
