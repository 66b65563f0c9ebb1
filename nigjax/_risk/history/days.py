"""The move in the spot and the smile from one day's fit to the next."""

import datetime as dt
import math
from typing import NamedTuple

import numpy as np

from nigjax._calibration.result import Result
from nigjax._calibration.timing.sessions import trading_line
from nigjax._listings.timeline import Timeline
from nigjax._pricing import slices
from nigjax._pricing.slices import take
from nigjax._risk.explain.pairs import SPLIT, years_between
from nigjax._risk.explain.rolling import rolled
from nigjax._risk.scenarios.moves import RATIO_DEVIATIONS
from nigjax._valuation.state import Slices

_DAY, _SATURDAY = dt.timedelta(1), 5
_HOUR = 1 / 365 / 24
_WIDEST_GAP, _WEEKEND = 0.1, 3.5 / 365  # in the log of the maturity; and years that never are one
_UNQUOTED_REACH = 3.0  # deviations, to which a fit without its quotes is trusted
_LEAST_ORDINARY = 0.05  # the share of a variance that is taken to be no event's
_MIDDLE = RATIO_DEVIATIONS.size // 2


class Day(NamedTuple):
    """One day's move. The smile's is against the earlier fit with as much time left."""

    date: str
    log_spot: float
    log_share_price: float  # of the spot as the chains stated it
    left_out: str  # why it is no day's move, if it is not
    note: str = ""  # what sets it apart, though it counts
    event_ratio: float = 1.0  # of the variances of the events that are still to come
    is_trading: bool = False  # whether its fits count trading time
    # By maturity, with events taken out:
    time_left: np.ndarray = np.zeros(0)
    log_ratio: np.ndarray = np.zeros((0, RATIO_DEVIATIONS.size))  # of volatilities, by deviation
    deviation: np.ndarray = np.zeros(0)  # the earlier total volatility at the forward
    skew: np.ndarray = np.zeros(0)  # its derivative in the log of the strike
    is_expiry: np.ndarray = np.zeros(0, bool)

    @property
    def log_ratio_at_the_money(self) -> np.ndarray:
        return self.log_ratio[:, _MIDDLE]


def timeline_of(fit: Result) -> Timeline:
    if (timeline := fit._timeline) is None:
        raise ValueError(
            "the fit has no quote date, so it has no place in a history: calibrate its chain with "
            "--quote-date"
        )
    return timeline


def _is_session(timeline: Timeline, date: dt.date) -> bool:
    """Say whether the exchange trades. One that is not known is taken to on every weekday."""
    if timeline.clock.exchange is None:
        return date.weekday() < _SATURDAY
    return timeline.clock.session(date) is not None


def next_session(timeline: Timeline) -> dt.date:
    date = timeline.now.date + _DAY
    while not _is_session(timeline, date):
        date += _DAY
    return date


def time_until(fit: Result, maturity: np.ndarray, is_trading: bool) -> np.ndarray:
    """Count the years until some maturities, in trading time without events or else as they are."""
    timeline = timeline_of(fit)
    return trading_line(timeline if is_trading and timeline.clock.has_closures else None, 0).at(
        maturity
    )


def filled_in(maturity: np.ndarray) -> np.ndarray:
    """Add maturities between expiries that are too far apart for a straight line."""
    counts = np.minimum(np.diff(np.log(maturity)) / _WIDEST_GAP, np.diff(maturity) / _WEEKEND)
    gaps = zip(maturity, maturity[1:], np.ceil(counts).astype(int), strict=False)
    return np.sort(
        np.concatenate([maturity, *(np.geomspace(a, b, n + 1)[1:-1] for a, b, n in gaps)])
    )


def ordinary_share(fit: Result, start: float, end: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Return the share of the variance between two maturities that is not that of an event."""
    events = sum(x.move**2 * (start <= x.maturity) * (x.maturity < end) for x in fit._events)
    return np.maximum(1 - events / deviation**2, _LEAST_ORDINARY)


def _why_left_out(earlier: Result, later: Result, years: float) -> str:
    due, timeline = next_session(timeline_of(earlier)), timeline_of(later)
    if due < timeline.now.date:
        return "the session before has no fit, so the move is that of several days"
    if due > timeline.now.date and timeline.clock.exchange:
        return "the exchange was shut"
    if abs(math.log(later.spot / earlier.spot)) > SPLIT:
        return f"the spot moved by {later.spot / earlier.spot - 1:+.0%}, which may be a split"
    if any(event.maturity < years for event in earlier._events):
        return "it had an event"
    if earlier.structure != later.structure:
        return f"its fit is a {later.structure}, and that before it a {earlier.structure}"
    return ""


def _note(earlier: Result, later: Result, years: float) -> str:
    first, last = (timeline_of(x).now.date for x in (earlier, later))
    checks = {
        "it spans a holiday": np.busday_count(first + _DAY, last) > 0,
        "its two fits are from different times of day": (
            abs(years - (last - first).days / 365) > 2 * _HOUR
        ),
        "one of its fits did not converge": not (earlier.converged and later.converged),
    }
    return next((note for note, is_so in checks.items() if is_so), "")


def _quoted_range(fit: Result, places: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Return the least and the most log of strike / forward at which quotes fix some expiries."""
    if fit._quotes is None:
        return _UNQUOTED_REACH * np.array([-deviation, deviation])
    quotes, own = fit._quotes, [fit.slices[x] for x in places]
    logs = [np.log(quotes.strike[quotes.maturity == x.maturity] / x.forward) for x in own]
    return np.array([[x.min(initial=0), x.max(initial=0)] for x in logs]).T


def _matched(earlier: Result, later: Result, years: float) -> tuple[np.ndarray, np.ndarray]:
    """Pair expiries by their places in each fit: those that both list, or else the nearest."""
    first, last = (np.array([x.maturity for x in fit.slices]) for fit in (earlier, later))
    gaps = np.abs(first - years - last[:, None])
    is_used = (gaps.min(axis=1) < 3 * _HOUR) & (last > _HOUR)
    is_used = is_used if is_used.any() else last == last.clip(min(_HOUR, last.max()))
    return gaps.argmin(axis=1)[is_used], np.flatnonzero(is_used)


def day_between(earlier: Result, later: Result) -> Day:
    """Measure the move between two fits of one underlying."""
    years = years_between(earlier, later)
    day = Day(
        date=str(later.quote_date),
        log_spot=math.log(later.spot / earlier.spot),
        log_share_price=math.log(later._share_price / earlier._share_price),
        left_out=_why_left_out(earlier, later, years),
    )
    if day.left_out:
        return day

    first, last = _matched(earlier, later, years)
    maturity = filled_in(expiries := np.array([later.slices[x].maturity for x in last]))
    is_expiry = np.isin(maturity, expiries)
    models = rolled(earlier, years).model, later.model
    before, after = (Slices(slices.terms_at(x, later.market, maturity)) for x in models)
    deviation = before.at_the_money.volatility * np.sqrt(maturity)
    # Beyond the quotes, two fits' tails differ by chance.
    sides = (earlier, first), (later, last)
    ranges = np.array([_quoted_range(*x, deviation[is_expiry]) for x in sides])
    lowest, highest = (
        np.interp(maturity, expiries, x)
        for x in (ranges[:, 0].max(axis=0), ranges[:, 1].min(axis=0))
    )
    logs = np.clip(deviation[:, None] * RATIO_DEVIATIONS, lowest[:, None], highest[:, None])
    rows = np.repeat(np.arange(maturity.size), RATIO_DEVIATIONS.size)
    old, new = (
        slices.total_volatilities(take(x.terms, rows), logs.ravel()).reshape(logs.shape)
        for x in (before, after)
    )
    old_share = ordinary_share(earlier, years, maturity + years, deviation)
    new_share = ordinary_share(later, 0, maturity, new[:, _MIDDLE])
    log_ratio = np.log(new / old) + np.log(new_share / old_share)[:, None] / 2
    old_events, new_events = ({x.time: x.move**2 for x in y._events} for y in (earlier, later))
    coming = [(x, old_events[time]) for time, x in new_events.items() if x and old_events.get(time)]
    return day._replace(
        event_ratio=np.divide(*np.sum(coming, axis=0)) if coming else 1.0,
        note=_note(earlier, later, years),
        is_trading=(is_trading := later._trading_time is not None),
        time_left=time_until(later, maturity, is_trading),
        log_ratio=log_ratio.astype(np.float32),
        deviation=deviation * np.sqrt(old_share),
        skew=before.at_the_money.skew * np.sqrt(maturity),
        is_expiry=is_expiry,
    )
