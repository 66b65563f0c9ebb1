"""The first and the last time at which each implied dividend may go ex."""

import numpy as np

from nigjax._quotes.carry.implied.guesses import DateCosts
from nigjax._quotes.carry.implied.schedules import SLACK, ExDates, Schedule

_DOUBT = 3.0  # a date that costs no more than this over the best one cannot be ruled out
# For the model's own error, which the costs leave out: in years, and for each year to the date.
_MARGIN, _GROWING_MARGIN = 1.5 / 365, 0.03


def _by_quotes(dates: ExDates, years: float, index: int, scan: DateCosts | None) -> np.ndarray:
    """Return the range that the quotes leave. Without a scan, that is the interval."""
    own = dates.beside(years)
    if scan is None:
        return own[[0, -1]]
    tried = np.array([x.years[index] for x in scan.schedules])
    allowed = np.append(tried[scan.by_quotes <= scan.by_quotes.min() + _DOUBT], years)
    low, high, margin = allowed.min(), allowed.max(), _MARGIN + _GROWING_MARGIN * years
    # Of a neighbouring interval, only the nearest day was tried.
    first, last = dates.beside(low), dates.beside(high)
    low = first[0] if low < own[0] else max(low - margin, own[0])
    return np.array([low, last[-1] if high > own[-1] else min(high + margin, own[-1])])


def date_ranges(dates: ExDates, schedule: Schedule, scans: dict[int, DateCosts]) -> np.ndarray:
    """Return the shape (dividends, 2). A later regular dividend must also keep the rhythm."""
    ranges: list[np.ndarray] = []
    for index, years in enumerate(schedule.years):
        found = _by_quotes(dates, years, index, scans.get(index))
        if 0 < index < len(schedule.regular):
            low, high = ranges[-1] + schedule.period + 1.5 * SLACK * np.array([-1, 1])
            found = found.clip(min(low, years), max(high, years))
        ranges.append(dates.nearest(found))
    return np.array(ranges)
