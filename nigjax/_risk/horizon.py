"""The time to which theta runs."""

import datetime as dt
from typing import Any

import numpy as np

from nigjax._calibration.result import Result
from nigjax._listings.clock import YEAR
from nigjax._reading.books.fits import Fits
from nigjax._tables import spans
from nigjax._tables.dates import parse_argument

_FORMS = "a date like 2025-01-21, a time like 2025-01-21T12:00, or a span like 3D"
_LONGEST = 100  # years


def _years_until(given: Any, fit: Result) -> float:
    if isinstance(given, dt.timedelta):
        return given / YEAR
    if isinstance(given, int | float | np.number) and not isinstance(given, np.timedelta64):
        raise ValueError(f"horizon = {given!r} has no unit: give {_FORMS}")
    if (years := spans.tenor_years(given)) is not None:
        return years
    try:
        stamp = parse_argument("--horizon", given, None)
    except ValueError as error:
        raise ValueError(f"{error}, or as a span like 3D") from None
    if (timeline := fit._timeline) is None:
        raise ValueError(
            f"the fit has no quote date, from which to count to {given}: give the horizon as a "
            "span, like 3D"
        )
    if stamp.time not in (None, dt.time()):
        return timeline.until(timeline.moment(stamp))
    day = stamp._replace(time=None)
    return max(timeline.until(timeline.moment(day)), timeline.years(day))  # its options expire


def checked_horizon(given: Any, fit: Result) -> tuple[float, str | None]:
    """Return a horizon's years, and its name if one was given."""
    if given is None:
        return 1 / 365, None
    years = _years_until(given, fit)
    if not 0 < years <= _LONGEST:
        fault = f"over {_LONGEST} years away" if years > 0 else "not after the fit's quotes"
        since = f" of {fit.quote_date}" * bool(fit.quote_date and years <= 0)
        raise ValueError(f"the horizon {given} is {fault}{since}: give {_FORMS}")
    days = f"{365 * years:.4g}"
    return years, f"{days} day{'s' * (days != '1')}"


class Horizons:
    """Reads one horizon on the clock of each fit."""

    def __init__(self, given: Any, fits: Fits) -> None:
        self._given, self._fits = given, fits
        self.spans: set[str] = set()  # their names, if a horizon was given
        for fit in fits.used:
            self._years(fit)  # which checks it

    def _years(self, fit: Result) -> float:
        years, span = checked_horizon(self._given, fit)
        self.spans |= {span} if span else set()
        return years

    def years_of(self, underlying_index: int) -> float:
        return self._years(self._fits[underlying_index])

    @property
    def name(self) -> str | None:
        if len(self.spans) > 1:
            return f"the time to {self._given}"
        return min(self.spans, default=None)
