"""An underlying's past days, as scenarios on one of its fits."""

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from nigjax._books.archive import CLOSE, Archive, time_of
from nigjax._calibration.result import Result
from nigjax._calibration.timing import has_unnamed_event_soon
from nigjax._core import progress
from nigjax._models import aging
from nigjax._reading.books.fits import Offer, plain_name
from nigjax._risk.explain.rolling import rolled
from nigjax._risk.history import days as measured
from nigjax._risk.history.days import Day
from nigjax._risk.scenarios.moves import RATIO_DEVIATIONS, Ratios
from nigjax._tables.names import listed
from nigjax._valuation.positions import Maturities
from nigjax._valuation.state import MarketState, UnderlyingMarket

_KNOTS = 128  # the count of a table's maturities is a multiple, to share compiled code
# A day is taken to show an event if the spot jumps by so many usual moves while the nearest
# volatilities fall, or if those lose such a share of themselves however it moves.
_JUMP, _FALL, _CRUSH = 3.0, 0.1, 0.4
_STICKIEST = 2.0  # a fall that such a stickiness gives does not count
_NEAR = 0.05  # years, within which those volatilities are
_USUAL_OVER_MEDIAN = 1.48  # of the size of a normal variable
_LIKE_AN_EVENT = "it looks like an event, which --events of calibrate-all would take out"


def _with_suspected_events(days: list[Day]) -> list[Day]:
    usual = _USUAL_OVER_MEDIAN * np.median([abs(x.log_spot) for x in days] or [0])

    def is_suspect(day: Day) -> bool:
        if not (is_near := day.time_left < _NEAR).any():
            is_near = day.time_left == day.time_left.min(initial=np.inf)
        by_the_skew = np.minimum(_STICKIEST * day.skew * day.log_spot / day.deviation, 0)
        fall = -np.expm1(np.median((day.log_ratio_at_the_money - by_the_skew)[is_near]))
        return fall > (_FALL if abs(day.log_spot) > _JUMP * usual else _CRUSH)

    return [
        x._replace(note=_LIKE_AN_EVENT) if not x.left_out and is_suspect(x) else x for x in days
    ]


@dataclasses.dataclass(frozen=True, eq=False)
class Past:
    """Holds an underlying's days up to a fit's own, and puts their moves on that fit."""

    fit: Result
    days: list[Day]

    @functools.cached_property
    def counted(self) -> list[Day]:
        """The days that are not left out, each of which is a scenario."""
        return [day for day in self.days if not day.left_out]

    @property
    def ordinary(self) -> list[Day]:
        """The days that are not left out and show no event, from which estimates are made."""
        return [day for day in self.counted if day.note != _LIKE_AN_EVENT]

    @functools.cached_property
    def years(self) -> float:
        """The time until the same hour of the next session."""
        timeline = measured.timeline_of(self.fit)
        return (measured.next_session(timeline) - timeline.now.date).days / 365

    @property
    def expiries(self) -> np.ndarray:
        """The fit's maturities that outlive `years`, or one that does."""
        own = [x.maturity for x in self.fit.slices if aging.outlives(x.maturity, self.years)]
        return np.array(own or [2 * self.years])

    @functools.cached_property
    def _rolled(self) -> UnderlyingMarket:
        return rolled(self.fit, self.years)

    def next_day(self, today: MarketState) -> MarketState:
        """Return this underlying's state after `years`, from which the days' moves start."""
        return today.replaced_after(self._rolled, self.years)

    @property
    def log_share_prices(self) -> np.ndarray:
        return np.array([day.log_share_price for day in self.counted])

    @functools.cached_property
    def moves(self) -> Ratios:
        """The counted days as scenarios, by the maturity that is left after `years`."""
        fit, years, days = self.fit, self.years, self.counted
        maturity = measured.filled_in(self.expiries - years) + years
        ends = np.array([0 * maturity + years, maturity])
        left = {x: np.diff(measured.time_until(fit, ends, x), axis=0)[0] for x in (False, True)}
        table = np.zeros((maturity.size, RATIO_DEVIATIONS.size, len(days)))
        for column, day in enumerate(days):
            knots, rows = np.log(day.time_left), day.log_ratio
            place = np.interp(np.log(left[day.is_trading]), knots, np.arange(knots.size))
            low, weight = place.astype(int), place[:, None] % 1
            high = np.minimum(low + 1, knots.size - 1)
            table[..., column] = (1 - weight) * rows[low] + weight * rows[high]
        if fit._events:  # their variance moves only as that of the events to come did on each day
            state = self.next_day(MarketState.of(UnderlyingMarket.of(fit)))
            then = state.slices(Maturities.of_one(maturity)).at_the_money.volatility
            share = measured.ordinary_share(fit, years, maturity, then * np.sqrt(maturity - years))
            level = table[:, [RATIO_DEVIATIONS.size // 2]]
            share, events = share[:, None, None], np.array([x.event_ratio for x in days])
            table += np.log(share * np.exp(2 * level) + (1 - share) * events) / 2 - level
        room = _KNOTS - maturity.size % _KNOTS
        knots = np.append(maturity - years, maturity[-1] + 1 + np.arange(room))
        log_spot = np.array([day.log_spot for day in days])
        table = np.pad(table, [(0, room), (0, 0), (0, 0)], "edge")
        return Ratios(log_spot=log_spot, rate=0 * log_spot, log_ratio=table, maturity=knots)

    def unusual_days(self) -> Iterator[str]:
        """Name the days that are not ordinary, with their fates."""
        kinds = defaultdict(list)
        for day in self.days:
            fate = "left out since" if day.left_out else "kept though"
            kinds[fate, day.left_out or day.note].append(day.date)
        for (fate, why), dates in kinds.items():
            if why:
                yield f"a day is {fate} {why} ({listed(dates, 5)})"

    def warnings(self) -> Iterator[str]:
        """Name the unusual days, and an event that the next day has."""
        yield from self.unusual_days()
        if has_unnamed_event_soon(self.fit):
            yield (
                "the fit shows an event before its first expiry, and no past day is like that one. "
                "If it comes by the next session, the value at risk is too low"
            )
        for event in self.fit._events:
            if event.maturity < self.years:
                yield (
                    f"no day is like the next, which has an event with a move of {event.move:.1%}. "
                    "The value at risk leaves that out: give it as a scenario"
                )


class History:
    """The days of a folder of fits, each of which is measured once."""

    def __init__(self, given: Any) -> None:
        self.archive = Archive(given)
        self._days: dict[tuple[str, str, str, str], Day] = {}
        self._load = functools.lru_cache(2)(lambda offer: offer.load())

    def name_for(self, names: list[str], is_only: bool) -> str | None:
        """Find an underlying by any of its names. One that has none matches the only other."""
        known, names = self.archive.names, [plain_name(name) for name in names if name]
        if is_only and len(known) == 1 and not (names and known[0]):
            return known[0]
        return next((name for name in names if name in known), None)

    def day_between(self, name: str, earlier: Offer, later: Offer) -> Day:
        key = name, str(earlier.quote_date), str(later.quote_date), later.quote_time
        if key not in self._days:
            try:
                self._days[key] = measured.day_between(self._load(earlier), self._load(later))
            except ValueError as error:
                self._days[key] = Day(str(later.quote_date), 0.0, 0.0, str(error))
        return self._days[key]

    def up_to(self, fit: Result, name: str | None) -> Past:
        """Return an underlying's days, with no quote that is later than this fit's."""
        today = str(measured.timeline_of(fit).now.date)
        if name is None:
            return Past(fit, [])
        dates = (date for date in self.archive.dates(name) if "" < date <= today)
        found = (self.archive.on(name, x, time_of(fit) if x == today else CLOSE) for x in dates)
        offers = [x for x in found if x and "" < (x.quote_date or "") <= today]
        days = progress.each(lambda x: self.day_between(name, *x), list(itertools.pairwise(offers)))
        return Past(fit, _with_suspected_events(days))
