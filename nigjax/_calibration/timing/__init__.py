"""When a mixture's variance passes: on trading days, and at events.

The fit at its expiries is made first, and nothing here changes it. `given` reads and places the
user's events. `sessions` counts trading time. `variances` finds each event's variance in the term
structure, as what its interval has over the clean rate of the intervals around it.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from nigjax._calibration.plan import one_of
from nigjax._calibration.result import Event, Result, components_of
from nigjax._calibration.smiles import on_slices
from nigjax._calibration.timing import sessions, variances
from nigjax._calibration.timing.given import EventCalendar, label, placed_events
from nigjax._listings.timeline import Timeline
from nigjax._quotes.chain import Chain

CLOCKS = ("trading", "calendar")
_MIXTURE = 'pass structure="mixture" (--structure mixture)'
_FLAG = "--event TIME (events= in Python)"
_MOST_NAMED = 3
_NOW = "the quotes"


class Timing(NamedTuple):
    """The checked `events` and `clock` of a calibration."""

    events: list[Event]  # without their moves
    trading: Timeline | None  # None for calendar time


def check_timing(structure: str, has_events: bool, clock: Any) -> None:
    if clock is not None:
        one_of("clock", clock, CLOCKS)
    if structure != "mixture" and (has_events or clock == "trading"):
        wanted = "events" if has_events else "a trading clock"
        raise ValueError(f"only a mixture has {wanted}, and this fit is a {structure}: {_MIXTURE}")


def timing_of(
    chain: Chain, maturity: np.ndarray, structure: str, events: Any, clock: Any
) -> Timing:
    """For the maturities that will be fitted."""
    is_one = isinstance(events, str) or not np.iterable(events)
    if not isinstance(events, EventCalendar):
        events = [] if events is None else [events] if is_one else list(events)
    check_timing(structure, bool(events), clock)
    if structure != "mixture":
        return Timing([], None)
    timeline = None
    if chain.quote_date is not None:
        timeline = Timeline.of(chain.quote_date, chain._clock, chain.underlying, [])
    if clock == "trading" and not (timeline and timeline.clock.exchange):
        raise ValueError(
            "a trading clock needs the quotes' date and exchange: read the chain with --exchange "
            "and --quote-date (exchange=, quote_date= in Python)"
        )
    is_trading = clock != "calendar" and timeline and timeline.clock.has_closures
    return Timing(placed_events(events, timeline, maturity), timeline if is_trading else None)


def _unnamed_events(fit: Result, found: dict[int, float]) -> list[str]:
    ends = [_NOW, *(x.expiry or f"{365 * x.maturity:.4g} days" for x in fit.slices)]
    largest = sorted(sorted(found, key=found.__getitem__)[-_MOST_NAMED:])
    places = "; ".join(f"{found[i]:.1%} between {ends[i]} and {ends[i + 1]}" for i in largest)
    advice = f"Give the time with {_FLAG}, or its variance is spread over that interval"
    return [f"the term structure shows an event, with a move of {places}. {advice}"] * bool(found)


def has_unnamed_event_soon(fit: Result) -> bool:
    """Say whether a fit's notes tell of an event before its first expiry that was not given."""
    return any(f"% between {_NOW} and " in note for note in fit.notes)


def timed(fit: Result, timing: Timing) -> Result:
    """A mixture's fit with its clock and its events' moves, and with notes on what they show."""
    maturity = np.array([one.maturity for one in fit.slices])
    line = sessions.trading_line(timing.trading, len(timing.events))
    volatility = on_slices(np.array(list(map(components_of, fit.slices))), maturity, 0.0)
    terms = variances.Intervals(
        np.diff(line.at(maturity), prepend=0), np.diff(volatility**2 * maturity, prepend=0)
    )
    places = np.searchsorted(maturity, [one.maturity for one in timing.events], "right")
    variance, lasting = terms.of_events(places)
    events = [x._replace(move=float(v**0.5)) for x, v in zip(timing.events, variance, strict=True)]
    notes = [
        f"the term structure shows no variance for the event {label(one)}, so its move is 0. "
        "Check its time"
        for one in events
        if not one.move
    ]
    notes += _unnamed_events(fit, terms.unexplained_moves(places))
    conventions = []
    if timing.trading and (exchange := timing.trading.clock.exchange):
        share = f"{sessions.SHUT_DAY:.0%} of a day's variance"
        conventions.append(f"a day with no session on the {exchange.name} calendar has {share}")
    return dataclasses.replace(
        fit,
        notes=(*fit.notes, *notes),
        conventions=(*fit.conventions, *conventions),
        _events=tuple(events),
        _trading_time=line.table([x.maturity for x in events], lasting)
        if timing.trading or events
        else None,
    )
