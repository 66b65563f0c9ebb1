"""The clock of a chain, kept with its fit so that any date can be given its maturity."""

import dataclasses
import datetime as dt
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nigjax._listings import clock as clocks
from nigjax._listings import products
from nigjax._listings.clock import YEAR, Clock
from nigjax._listings.products import underlying_name
from nigjax._tables.dates import Stamp, parse_argument

_HOUR = dt.timedelta(hours=1)


class Listed(NamedTuple):
    """An expiry of the chain."""

    expiry: str | None
    root: str | None
    maturity: float

    @property
    def is_am(self) -> bool | None:
        return products.IS_AM_BY_ROOT.get(self.root or "")


def stored_clock(now: Stamp, clock: Clock) -> dict[str, Any]:
    """In plain values, for fit.json and for pickles."""
    return {
        "time": None if now.time is None else now.time.isoformat(),
        "utc_offset": None if now.offset is None else now.offset / _HOUR,
        "exchange": clock.exchange and clock.exchange.name,
        "expiry_time": None if clock.expires is None else clock.expires.isoformat(),
    }


def _time(text: str | None) -> dt.time | None:
    return None if text is None else dt.time.fromisoformat(text)


def stored_parts(date: str, stored: Mapping[str, Any]) -> tuple[Stamp, Clock]:
    """The inverse of `stored_clock`."""
    offset = None if stored["utc_offset"] is None else stored["utc_offset"] * _HOUR
    exchange = stored["exchange"] and clocks.exchange_named(stored["exchange"])
    now = Stamp(dt.date.fromisoformat(date), _time(stored["time"]), offset)
    return now, Clock(exchange, _time(stored["expiry_time"]), False)


@dataclasses.dataclass(frozen=True)
class Timeline:
    now: Stamp
    clock: Clock
    listed: Sequence[Listed]
    lead: float = 0.0  # in years, of the quotes' time over `now`

    @classmethod
    def of(
        cls, date: str, stored: Mapping[str, Any] | None, name: str | None, listed: list[Listed]
    ) -> "Timeline":
        """A fit that was stored without its clock shows its time of day in its first expiry."""
        listed = [one for one in listed if one.expiry]
        if stored is not None:
            return cls(*stored_parts(date, stored), listed)
        names = [name or "", *(underlying_name(one.root) for one in listed if one.root)]
        clock = Clock.of(products.product_of(names, "", False), None, None)
        plain = cls(Stamp(dt.date.fromisoformat(date)), clock, listed)
        if not listed:
            return plain
        first = Stamp(dt.date.fromisoformat(str(listed[0].expiry)))
        lead = listed[0].maturity - plain._by_clock(first, listed[0].is_am)
        return dataclasses.replace(plain, lead=lead)

    def _by_clock(self, expiry: Stamp, is_am: bool | None) -> float:
        return self.until(self.clock.end(self.now, expiry, bool(is_am)))

    def years(self, expiry: Stamp, is_am: bool | None = None) -> float:
        """A date of the chain has the chain's maturity; of two on one date, the later."""
        date = None if expiry.time else str(expiry.date)
        own = [one for one in self.listed if one.expiry == date]
        if is_am is not None and len(own) > 1 and all(one.is_am is None for one in own):
            own = own[:1] if is_am else own[-1:]
        fitting = [one.maturity for one in own if is_am is None or one.is_am in (None, is_am)]
        return max(fitting) if fitting else self._by_clock(expiry, is_am)

    @property
    def start(self) -> dt.datetime:
        """The time of the quotes, on the exchange's clock."""
        return self.clock.start(self.now) - self.lead * YEAR

    def until(self, moment: dt.datetime) -> float:
        """The years to a time on the exchange's clock."""
        return (moment - self.clock.start(self.now)) / YEAR + self.lead

    def moment(self, stamp: Stamp) -> dt.datetime:
        """On the exchange's clock. A date alone is its close."""
        return self.clock.start(self.clock.local(stamp))

    def years_of(self, dates: Any, root: str | None) -> Any:
        """Of one date or an array of them, as a user writes them."""
        is_am = products.IS_AM_BY_ROOT.get((root or "").upper())

        @functools.cache
        def of_one(date: Any) -> float:
            stamp = parse_argument("the date", date, None)
            if (years := self.years(stamp, is_am)) < 0 or stamp.date < self.now.date:
                raise ValueError(f"{date} is before the fit's quotes of {self.now.date}")
            return years

        cells = np.asarray(dates)
        if cells.dtype.kind == "M":  # as objects, nanoseconds would be integers
            cells = cells.astype("datetime64[s]")
        years = np.vectorize(of_one, otypes=[float])(cells.astype(object))
        return years if years.ndim else float(years)
