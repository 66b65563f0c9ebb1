"""The user's events as maturities, each alone between two expiries."""

import datetime as dt
import itertools
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from nigjax._calibration.result import Event
from nigjax._core import notices
from nigjax._listings.timeline import Timeline
from nigjax._tables.dates import Stamp, parse_argument

_SOONEST = 1e-7  # years: an event at the time of the quotes is just after them
_FORM = "like 2025-01-28T16:30"


class EventCalendar(tuple):
    """An underlying's events over years, of which a chain takes those that it can measure."""


def label(event: Event) -> str:
    return f"of {event.time}" if event.time else f"in {event.maturity:g} years"


def _event(given: Any, timeline: Timeline | None, expiries: np.ndarray) -> Event:
    if (
        isinstance(given, numbers.Real)
        and not isinstance(given, bool)
        and np.isfinite(float(given))
    ):
        return Event(None, float(given), 0.0)
    stamp = given if isinstance(given, Stamp) else parse_argument("--event", given, None)
    if timeline is None:
        raise ValueError(
            f"the chain has no quote date, from which to count to the event of {stamp.date}. Read "
            "it with --quote-date (quote_date= in Python), or give the event in years"
        )
    # A table's dates come as midnights.
    if stamp.time not in (None, dt.time()) or stamp.offset is not None:
        moment = timeline.moment(stamp)
    else:
        is_today, day = stamp.date == timeline.now.date, dt.datetime.combine(stamp.date, dt.time())
        moment = timeline.moment(stamp._replace(time=None))
        moment = max(moment, timeline.start) if is_today else timeline.clock.opening(stamp.date)
        if is_today or (np.abs(365 * (expiries - timeline.until(day)) - 0.5) < 0.5).any():
            notices.warn(
                f"the event of {stamp.date} is taken at {moment:%H:%M}, and on that day the hour "
                f"matters. Give its time too, {_FORM}"
            )
    return Event(f"{moment:%Y-%m-%d %H:%M}", timeline.until(moment), 0.0)


def _measurable(events: list[Event], expiries: np.ndarray) -> list[Event]:
    """Those that are alone in an interval, with one interval left that has none."""
    events = [one for one in events if 0 <= one.maturity < expiries[-1]]
    places = np.searchsorted(expiries, [one.maturity for one in events], "right")
    is_alone = np.bincount(places, minlength=expiries.size)[places] == 1
    kept = list(itertools.compress(events, is_alone))[: expiries.size - 1]
    if left := [one for one in events if one not in kept]:
        notices.warn(
            "the expiries cannot tell the variance of some events, which is spread over their "
            f"intervals: those {', '.join(map(label, left))}"
        )
    return kept


def placed_events(
    given: Sequence[Any], timeline: Timeline | None, expiries: np.ndarray
) -> list[Event]:
    """In order, and with a move of 0."""
    events = sorted({_event(x, timeline, expiries) for x in given}, key=lambda x: x.maturity)
    if isinstance(given, EventCalendar):
        events = _measurable(events, expiries)
    for one in events:
        if not 0 <= one.maturity < expiries[-1]:
            last = f"after the last expiry, which is {365 * expiries[-1]:.4g} days away"
            raise ValueError(
                f"the event {label(one)} is outside the expiries, so no quote gives its variance: "
                f"it is {'before the quotes' if one.maturity < 0 else last}. Leave it out"
            )
    places = np.searchsorted(expiries, [one.maturity for one in events], "right")
    for index in np.flatnonzero(np.diff(places) == 0):
        raise ValueError(
            f"the events {label(events[index])} and {label(events[index + 1])} are in one "
            "interval, with no expiry between them to tell their variances apart. Give only one"
        )
    if len(events) == expiries.size:
        raise ValueError(
            "every interval between the expiries has an event, so none shows the variance without "
            "one. Give fewer events, or keep more expiries"
        )
    return [one._replace(maturity=max(one.maturity, _SOONEST)) for one in events]
