"""From stamps to maturities, by an exchange's own clock and in years of 365 days."""

import dataclasses
import datetime as dt
import functools
import importlib.util
import os
from typing import Any, NamedTuple

from nigjax._core import store
from nigjax._listings import products
from nigjax._listings.products import Exchange, Product
from nigjax._tables.dates import Stamp

YEAR = dt.timedelta(days=365)
_DAY, _HOUR = dt.timedelta(days=1), dt.timedelta(hours=1)
# Until then, listed US options were dated the Saturday after their last day.
_LAST_SATURDAY_EXPIRY = dt.date(2015, 2, 1)
_SATURDAY = 5
# Since that day, the overnight session opens at this time on the evening before.
_FIRST_EVENING, _EVENING = dt.date(2021, 11, 21), dt.time(20, 15)
_CALENDAR_YEARS = 16  # built at a time


class Session(NamedTuple):
    open: dt.time
    close: dt.time


_USUAL = Session(dt.time(9, 30), dt.time(16))


class _Calendar(NamedTuple):
    zone: dt.tzinfo
    usual: Session
    sessions: dict[dt.date, Session]
    first: dt.date
    last: dt.date


@functools.cache
def _calendar(name: str, era: int) -> _Calendar:
    # Its version is not known without loading it, but a new one has new files.
    spec: Any = importlib.util.find_spec("exchange_calendars")
    key = name, era, spec.origin, os.stat(spec.origin).st_mtime_ns
    return store.remembered("calendar", key, lambda: _built_calendar(name, era))


def _built_calendar(name: str, era: int) -> _Calendar:
    """An era's sessions, as far as exchange_calendars knows them."""
    import exchange_calendars
    import pandas as pd

    start, end = (pd.Timestamp((era + i) * _CALENDAR_YEARS, 1, 1) for i in (0, 1))
    try:
        calendar = exchange_calendars.get_calendar(name, start=start, end=end)
    except ValueError:  # its holidays are recorded for only some years
        calendar = exchange_calendars.get_calendar(name)
        start, end = (
            max(start, calendar.bound_min() or start),
            min(end, calendar.bound_max() or end),
        )
        if end > start + pd.Timedelta(days=7):
            calendar = exchange_calendars.get_calendar(name, start=start, end=end)
    opens, closes = (
        x.dt.tz_convert(calendar.tz).dt.time for x in (calendar.opens, calendar.closes)
    )
    sessions = dict(zip(calendar.sessions.date, map(Session, opens, closes), strict=True))
    usual = Session(calendar.open_times[-1][1], calendar.close_times[-1][1])
    known = max(start.date(), min(sessions) - 3 * _DAY), min(end.date(), max(sessions) + 3 * _DAY)
    return _Calendar(calendar.tz, usual, sessions, *known)


def exchange_named(name: str) -> Exchange:
    key = str(name).strip().upper()
    if key in products.EXCHANGES:
        return products.EXCHANGES[key]
    import exchange_calendars

    known = {one.upper(): one for one in exchange_calendars.get_calendar_names()}
    if key not in known or key.startswith("24/"):
        raise ValueError(
            f"--exchange {name} is not known: give US, Eurex, NSE, MCX, Deribit, or a code of "
            "exchange_calendars, like XHKG, XTKS or XLON"
        )
    calendar = exchange_calendars.resolve_alias(known[key])
    return products.US if calendar == products.US.calendar else Exchange(key, calendar)


def time_of_day(value: Any) -> dt.time:
    try:
        return dt.time.fromisoformat(str(value).strip().zfill(5)).replace(tzinfo=None)
    except ValueError:
        raise ValueError(f"--expiry-time {value} is no time of day: write it like 15:30") from None


@dataclasses.dataclass(frozen=True)
class Clock:
    """Without an exchange, every day is a session from 09:30 to 16:00."""

    exchange: Exchange | None
    expires: dt.time | None  # None for the close
    trades_overnight: bool

    @classmethod
    def of(cls, product: Product | None, exchange: Exchange | None, expires: Any) -> "Clock":
        """The user's exchange and time of expiry outrank the product's."""
        if product is None or exchange not in (None, product.exchange):
            return cls(exchange, expires, False)
        return cls(product.exchange, expires or product.expires, product.trades_overnight)

    @property
    def has_closures(self) -> bool:
        return bool(self.exchange and self.exchange.calendar)

    def _calendar_at(self, date: dt.date) -> _Calendar | None:
        name = self.exchange and self.exchange.calendar
        return _calendar(name, date.year // _CALENDAR_YEARS) if name else None

    def session(self, date: dt.date) -> Session | None:
        """None on a day when the exchange is shut. Beyond its calendar, weekdays are open."""
        session: Session | None = _USUAL
        if calendar := self._calendar_at(date):
            session = calendar.usual if date.weekday() < _SATURDAY else None
            if calendar.first <= date <= calendar.last:
                session = calendar.sessions.get(date)
            if self.exchange and date in self.exchange.special_sessions:
                session = calendar.usual
        return session and self._for_options(date, session)

    def _for_options(self, date: dt.date, session: Session) -> Session:
        close = self.exchange and self.exchange.close
        return session._replace(close=close(date, session.close)) if close else session

    def knows_holidays(self, date: dt.date) -> bool:
        calendar = self._calendar_at(date)
        return calendar is None or calendar.first <= date <= calendar.last

    def _last_session(self, date: dt.date) -> tuple[dt.date, Session]:
        while (session := self.session(date)) is None:
            date -= _DAY
        return date, session

    def _hours(self, date: dt.date) -> Session:
        """The day's session, or a usual one."""
        calendar = self._calendar_at(date)
        return self.session(date) or self._for_options(date, calendar.usual if calendar else _USUAL)

    def zone(self, stamp: Stamp) -> dt.tzinfo | None:
        """Without an exchange, UTC and America's zones are New York's; any other is its own."""
        if calendar := self._calendar_at(stamp.date):
            return calendar.zone
        if self.exchange:
            return dt.UTC
        if stamp.offset is None:
            return None
        is_american = not stamp.offset or -8 * _HOUR <= stamp.offset <= -4 * _HOUR
        return products.NEW_YORK if is_american else dt.timezone(stamp.offset)

    def local(self, stamp: Stamp) -> Stamp:
        """The stamp on the exchange's clock."""
        if stamp.time is None or stamp.offset is None:
            return stamp
        moment = dt.datetime.combine(stamp.date, stamp.time, dt.timezone(stamp.offset))
        moment = moment.astimezone(self.zone(stamp))
        return Stamp(moment.date(), moment.time(), moment.utcoffset())

    def is_evening_session(self, stamp: Stamp) -> bool:
        """Whether the next day's overnight session has begun."""
        is_evening = stamp.date >= _FIRST_EVENING and (stamp.time or dt.time()) >= _EVENING
        return self.trades_overnight and is_evening and bool(self.session(stamp.date + _DAY))

    def last_trading_time(self, download: Stamp) -> Stamp:
        """A download made while the exchange is shut holds the last close's quotes."""
        if not self.has_closures or self.is_evening_session(download):
            return download
        session, time, date = self.session(download.date), download.time, download.date
        if session and time and time < session.open < session.close and not self.trades_overnight:
            date -= _DAY
        elif session and (time is None or time <= session.close):
            return download
        date, session = self._last_session(date)
        return download._replace(date=date, time=session.close)

    def is_shut(self, now: Stamp) -> bool:
        """Whether the quotes come from well after the last close."""
        return self.start(now) - self.start(self.last_trading_time(now)) > _HOUR

    def start(self, now: Stamp) -> dt.datetime:
        """A quote without a time of day is taken at the close."""
        time = self._hours(now.date).close if now.time is None else now.time
        return dt.datetime.combine(now.date, time)

    def opening(self, date: dt.date) -> dt.datetime:
        hours = self._hours(date)
        return dt.datetime.combine(date, hours.open if hours.open < hours.close else dt.time())

    def last_day(self, expiry: dt.date) -> dt.date:
        """Options that are dated on a holiday, or on one of the old Saturdays, end before it."""
        is_old_saturday = self.exchange == products.US and expiry < _LAST_SATURDAY_EXPIRY
        if expiry.weekday() < _SATURDAY + is_old_saturday:
            return self._last_session(expiry)[0]
        return expiry

    def end(self, now: Stamp, expiry: Stamp, is_am: bool) -> dt.datetime:
        """An expiry's own time of day counts only against a quote that has one too."""
        local = self.local(expiry)
        day = self.last_day(local.date if now.time or local.time == dt.time() else expiry.date)
        if now.time is not None and local.time is not None and local.time != dt.time():
            end = dt.datetime.combine(day, local.time)
            if now.offset is None or local.offset is None:
                return end
            return end + now.offset - local.offset
        if is_am:
            return self.opening(day)
        return dt.datetime.combine(day, self.expires or self._hours(day).close)
