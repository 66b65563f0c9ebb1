"""Each quote's maturity, from its expiry and the clock, or from the table's own column."""

import datetime as dt
from typing import Any

import numpy as np

from nigjax._core.refusals import Lack, refusal
from nigjax._listings import products
from nigjax._listings.clock import YEAR, Clock
from nigjax._quotes.table import Table, expiries_of, for_each, objects
from nigjax._reading import stamps
from nigjax._reading.chains import witnesses
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.quote_times import StampKind
from nigjax._reading.chains.records import Records
from nigjax._reading.chains.selection import choose
from nigjax._reading.chains.time_columns import month_in
from nigjax._tables.dates import Stamp, parse_argument

_SOON = 5 / 365  # nearer than this, a few hours move a volatility by over 2% of itself
_FRIDAY = 4
_HOLIDAYS_MATTER = dt.timedelta(90)  # further off, a holiday is a small share of the variance


def _filled(stamp: Stamp, quotes: Table) -> Table:
    return quotes.assign(expiry=objects([stamp] * len(quotes)))


def _with_whole_days(quotes: Table, now: Stamp | None) -> Table:
    """A count of days leaves out the hours, which the clock knows if the quotes have a time."""
    if not (now and now.time and "days" in quotes):
        return quotes
    if not ((quotes.days >= 0) & (quotes.days <= 36_500) & (quotes.days % 1 == 0)).all():
        return quotes
    return quotes.assign(expiry=for_each(lambda x: Stamp(now.date + dt.timedelta(x)), quotes.days))


def with_expiry(records: Records, expiry: Any, now: Stamp | None, ledger: CitingLedger) -> Table:
    quotes = records.quotes
    given = None if expiry is None else parse_argument("--expiry", expiry, records.day_first)
    is_named = (
        ~quotes.expiry.astype(bool) & quotes.label_date.astype(bool) & ("maturity" not in quotes)
    )
    named = {stamp.date for stamp in quotes.label_date[is_named]}
    if now and named and min(named) >= now.date and max(named) > now.date:
        ledger.state("expiries are the dates in the names of the sheets or files")
        quotes = quotes.assign(expiry=np.where(is_named, quotes.label_date, quotes.expiry))
    if any(quotes.expiry):
        if given is None:
            return ledger.drop(quotes, ~quotes.expiry.astype(bool), "no expiry")
        dates = stamps.dates_of(quotes.expiry)
        if quotes.has_own_expiry.any() or given.date in set(dates):
            return choose(quotes, dates, given.date, "expiry", ledger)[0]
    elif "maturity" in quotes:
        if given is not None:
            raise ValueError(
                "the table has maturities but no expiry dates: leave out --expiry, and filter by "
                "maturity"
            )
        return _with_whole_days(quotes, now)
    return _with_given_expiry(quotes, given, now, ledger)


def _with_given_expiry(
    quotes: Table, given: Stamp | None, now: Stamp | None, ledger: CitingLedger
) -> Table:
    """Date a table that has no readable expiry. Of several months, that of the date is kept."""
    cells = ledger.cells(quotes.record, "expiry")
    months = {cell: month_in(cell) for cell in dict.fromkeys(cells) if cell}
    if given is not None:
        own = [
            cell for cell, month in months.items() if month == (given.date.year, given.date.month)
        ]
        own = own if len(own) == 1 else [cell for cell in own if cell.isdigit()]  # not the weeks'
        if len(months) > 1 and len(own) == 1:
            ledger.state(f"the expiry {own[0]!r} is taken to be {given.date}")
            return _filled(given, ledger.drop(quotes, cells != own[0], "other expiry"))
        if len(months) <= 1:
            return _filled(given, quotes)
    first = next(filter(None, months.values()), None)
    later = (now.date if now else dt.date.today()) + dt.timedelta(30)
    stand_in = dt.date(*first, 28) if first else later
    if not months:
        raise refusal(
            Lack("expiry", "the table gives no expiry", stand_in=stand_in),
            "Pass --expiry YYYY-MM-DD (expiry= in Python), or name its column with --column "
            "expiry=NAME",
        )
    cause = f"no expiry can be read: {ledger.cite(quotes.record[(cells != '').argmax()], 'expiry')}"
    can_be_given = given is None and (len(months) == 1 or first is not None)
    raise refusal(
        Lack("expiry", cause, stand_in=stand_in if can_be_given else None),
        "Write a whole date, like 2024-08-16, or name another column with --column expiry=NAME"
        + ", or pass --expiry YYYY-MM-DD" * can_be_given,
    )


def _no_quote_date(quotes: Table, records: Records, ledger: CitingLedger) -> ValueError:
    cause = "the table gives no quote date"
    if ledger.cell(quotes.record[0], "quote_date"):
        what = ", which is its listing" * (records.stamp_kind is StampKind.LISTED)
        cause += f" ({ledger.cite(quotes.record[0], 'quote_date')}{what})"
    guess = witnesses.last_trade_date(quotes)
    eve = min(stamp.date for stamp in quotes.expiry if stamp) - dt.timedelta(1)
    return refusal(
        Lack("quote_date", f"{cause}, and today's is never assumed", guess, eve),
        f"Pass --quote-date {guess or 'YYYY-MM-DD'} (quote_date= in Python)"
        + ", which is the day of its last trade" * bool(guess),
    )


def _say_if_past_the_calendar(
    dates: set[dt.date], now: Stamp, clock: Clock, ledger: CitingLedger
) -> None:
    if unknown := sorted(date for date in {now.date, *dates} if not clock.knows_holidays(date)):
        say = ledger.note if unknown[0] - now.date < _HOLIDAYS_MATTER else ledger.state
        say(
            f"the exchange's holidays are not known for {unknown[0].year}, so every weekday then "
            "is taken for a session. A newer exchange_calendars may have them"
        )


def _say_what_was_assumed(quotes: Table, now: Stamp, clock: Clock, ledger: CitingLedger) -> None:
    zone = clock.zone(now)
    when = f"{clock.start(now):%Y-%m-%d %H:%M}{f' {zone}' if zone else ''}"
    exchange = f"the {clock.exchange.name} calendar" if clock.exchange else "no exchange's calendar"
    soon = quotes[(quotes.maturity >= -1 / 365) & (quotes.maturity <= _SOON)]
    first = np.where(quotes.maturity > 0, quotes.maturity, 1e9).argmin()
    end = clock.end(now, quotes.expiry[first], quotes.is_am[first] == 1)
    ledger.state(
        f"quotes are taken at {when}{' (the close; no time is given)' * (now.time is None)}, and "
        f"the first options expire at {end:%Y-%m-%d %H:%M}, by {exchange}"
    )
    soon = soon[np.array([stamp.time is None for stamp in soon.expiry], bool)]
    if clock.exchange is None and clock.expires is None and now.time and len(soon):
        ledger.note(
            f"the exchange is not known, so 16:00 {zone or 'on the clock of the stamp'} is assumed "
            f"for the expiry of {soon.expiry[0].date}, which is near. Pass --exchange or "
            "--expiry-time (exchange=, expiry_time= in Python)"
        )
    is_late = clock.is_shut(now) or (clock.is_evening_session(now) and clock.session(now.date))
    if now.time and now.offset is None and len(soon) and is_late and clock.session(now.date):
        ledger.note(
            f"the stamp has no time zone, and is taken as {when}, outside the day's session. If it "
            f"is in UTC, pass --quote-date {now.date}T{now.time:%H:%M}Z (quote_date= in Python)"
        )
    is_unsaid = np.isnan(soon.is_am) & np.isin(soon.underlying, list(products.AM_SETTLED_ROOTS))
    monthly = [
        s.date
        for s in soon.expiry[is_unsaid]
        if s.date.weekday() == _FRIDAY and 15 <= s.date.day <= 21
    ]
    if monthly and clock.expires is None:
        ledger.note(
            f"the options of {monthly[0]} are assumed to settle at the close, but monthly ones "
            "settle at the open. Add their symbols, or a column `settlement` with AM or PM"
        )
    dates = {stamp.date for stamp in quotes.expiry}
    _say_if_past_the_calendar(dates, now, clock, ledger)
    if shut := sorted(d for d in dates if d.weekday() <= _FRIDAY and clock.last_day(d) != d):
        ledger.state(f"{shut[0]} is a holiday, so its options end on {clock.last_day(shut[0])}")


def with_maturity(
    quotes: Table, records: Records, now: Stamp | None, clock: Clock, ledger: CitingLedger
) -> Table:
    """Add `maturity`, and turn `expiry` and `root` into one label for each maturity."""
    if now is not None and all(quotes.expiry):
        ledger.require(quotes)
        keys = list(zip(quotes.expiry, (quotes.is_am == 1).tolist(), strict=True))
        start = clock.start(now)
        years = {key: (clock.end(now, *key) - start) / YEAR for key in set(keys)}
        quotes = quotes.assign(maturity=[years[key] for key in keys])
        _say_what_was_assumed(quotes, now, clock, ledger)
    elif "maturity" not in quotes:
        raise _no_quote_date(quotes, records, ledger)
    elif records.span_doubt:
        raise ValueError(records.span_doubt)
    quotes = ledger.drop(quotes, np.isnan(quotes.maturity), "no expiry")
    quotes = ledger.drop(quotes, quotes.maturity <= 0, "expired")
    quotes = ledger.drop(quotes, quotes.maturity > 100, "expiry over 100 years away")
    firsts, expiry = expiries_of(quotes.maturity)
    labels = objects(str(stamp.date) if stamp else "" for stamp in quotes.expiry[firsts])
    return quotes.assign(expiry=labels[expiry], root=quotes.root[firsts][expiry])


def years_until(date: dt.date, now: Stamp, clock: Clock) -> float:
    """To the open of an ex-dividend date."""
    return (clock.opening(date) - clock.start(now)) / YEAR
