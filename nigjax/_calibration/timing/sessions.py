"""Trading time: years in which nights, weekends and holidays count for little."""

import datetime as dt
import functools
from typing import Any, NamedTuple

import numpy as np

from nigjax._listings.clock import YEAR, Clock
from nigjax._listings.timeline import Timeline
from nigjax._models import broken_line
from nigjax._tables.dates import Stamp

# Shares of a trading day's variance; docs/benchmarks.md has the evidence.
SHUT_DAY, _NIGHT = 0.15, 0.4
# So near an open or a close, time has a trading day's mean pace. A derivative in the maturity then
# exists at an expiry, and is that of a whole day.
_MARGIN = dt.timedelta(minutes=15) / YEAR
_DAYS, _DAYS_WITH_NIGHTS = 800, 92  # further off, a weekend or a night hardly moves a volatility
_TABLE_SIZE = 512


class TradingLine(NamedTuple):
    """Linear between the knots. After the last it runs evenly."""

    years: np.ndarray
    time: np.ndarray
    last_pace: float

    def at(self, years: Any) -> np.ndarray:
        beyond = np.maximum(np.subtract(years, self.years[-1]), 0)
        return np.interp(years, self.years, self.time) + self.last_pace * beyond

    def table(self, events: list[float], lasting: np.ndarray) -> np.ndarray:
        """As a `broken_line`, with a step at each event's maturity."""
        plain = self.years[~np.isin(self.years, events)]
        years = np.concatenate([plain, events, events])
        steps = np.concatenate([np.zeros(plain.size + len(events)), lasting])
        order = np.argsort(years, kind="stable")
        time = self.at(years[order]) + np.cumsum(steps[order])
        return broken_line.table_of(years[order], time, self.last_pace, _TABLE_SIZE)


@functools.lru_cache(16)
def _from_the_day_before(clock: Clock, date: dt.date) -> TradingLine:
    """Its years count from midnight on `date`. A day ends just after its close."""
    dates = [date + dt.timedelta(day) for day in range(-2, _DAYS)]
    midnight = dt.datetime.combine(date, dt.time())
    ends = np.array([(clock.start(Stamp(x)) - midnight) / YEAR for x in dates]) + _MARGIN
    is_open = np.array([clock.session(x) is not None for x in dates])
    time = np.cumsum(np.diff(ends, prepend=ends[0]) * np.where(is_open, 1, SHUT_DAY))
    is_knot = np.append(np.diff(is_open), True)
    is_knot[:_DAYS_WITH_NIGHTS] = True
    knots = list(zip(ends[is_knot], time[is_knot], strict=True))
    for day in 1 + np.flatnonzero(is_open[1:_DAYS_WITH_NIGHTS]):
        opening, start, end = (
            (clock.opening(dates[day]) - midnight) / YEAR,
            ends[day - 1],
            ends[day],
        )
        night = _NIGHT * (end - start)
        if start + night < opening < end - 4 * _MARGIN:  # else it trades for most of the day
            knots += [(opening + x, time[day - 1] + night + x) for x in (-_MARGIN, _MARGIN)]
            knots.append((end - 2 * _MARGIN, time[day] - 2 * _MARGIN))
    table = np.array(sorted(knots))
    return TradingLine(table[:, 0], table[:, 1], time[-1] / (ends[-1] - ends[0]))


def trading_line(timeline: Timeline | None, event_count: int) -> TradingLine:
    """Calendar time for None. It leaves room in its table for the events."""
    if timeline is None:
        return TradingLine(np.zeros(1), np.zeros(1), 1.0)
    line = _from_the_day_before(timeline.clock, timeline.now.date)
    now = -timeline.until(dt.datetime.combine(timeline.now.date, dt.time()))
    later = np.flatnonzero(line.years > now + 1e-9)[: max(_TABLE_SIZE - 2 - 2 * event_count, 0)]
    years, time = line.years[later] - now, line.time[later] - line.at(now)
    return TradingLine(np.append(0, years), np.append(0, time), line.last_pace)
