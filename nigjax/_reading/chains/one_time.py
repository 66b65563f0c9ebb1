"""The rows of one snapshot, and the time at which its quotes were taken."""

import dataclasses
import datetime as dt
from typing import Any

import numpy as np

from nigjax._core.grouping import rows_by
from nigjax._listings.clock import Clock
from nigjax._quotes.table import Table, for_each, objects
from nigjax._reading import stamps
from nigjax._reading.chains import quote_times, witnesses
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.quote_times import Contracts, StampKind
from nigjax._reading.chains.records import Records
from nigjax._reading.chains.selection import choose
from nigjax._tables.base import distinct_rows
from nigjax._tables.dates import Stamp, parse_argument

_NIGHT = 6 * 3600  # in seconds; a download may run past midnight
_MANY_OLD = 0.5
_PASS = "pass --quote-date {} (quote_date= in Python)"


def _ordinals(dated: np.ndarray) -> np.ndarray:
    return for_each(lambda stamp: stamp.date.toordinal() if stamp else 0, dated).astype(int)


def _contracts(quotes: Table) -> Contracts:
    expiries = _ordinals(quotes.expiry)
    terms = [expiries, quotes.get("maturity") * (expiries == 0), quotes.strike, quotes.is_call]
    return Contracts(distinct_rows([*terms, quotes.root], len(quotes))[1], expiries)


def _snapshot_days(quotes: Table, kind: StampKind) -> np.ndarray:
    """Give each row the date of its snapshot, which may be later than its last update."""
    days, ordinals = stamps.dates_of(quotes.now), _ordinals(quotes.now)
    if len(groups := [rows for day, rows in rows_by(ordinals) if day]) > 1:
        whole, later = _contracts(quotes), groups.pop()
        for rows in reversed(groups):
            if quote_times.are_updates(whole.take(rows), whole.take(later), kind):
                days[rows] = days[later[0]]
            else:
                later = rows
    return days


def on_the_clock(records: Records, clock: Clock, ledger: CitingLedger) -> Records:
    """Put every stamp on the exchange's clock, and add each row's `day`."""
    quotes, kind = records.quotes, records.stamp_kind
    pairs = objects(zip(quotes.now, quotes.other_stamp, strict=True))
    now = for_each(lambda pair: quote_times.taken_at(pair[0], pair[1], clock), pairs)
    is_created = kind is StampKind.CREATED
    if is_created and quote_times.are_listings(set(now) - {None}, _contracts(quotes), clock):
        now, kind = objects([None] * len(quotes)), StampKind.LISTED
        ledger.state(f"{ledger.cite(quotes.record[0], 'quote_date')}, which is its listing")
    quotes = quotes.without(["other_stamp"]).assign(now=now)
    return dataclasses.replace(
        records,
        quotes=quotes.assign(day=_snapshot_days(quotes, kind)),
        download=records.download and clock.local(records.download),
        stamp_kind=kind,
    )


def _seconds(stamp: Stamp) -> float:
    return (
        dt.datetime.combine(stamp.date, stamp.time or dt.time()) - dt.datetime.min
    ).total_seconds()


def _of_snapshot(quotes: Table, given: Stamp | None, ledger: CitingLedger) -> Table:
    """Choose among a day's snapshots: the nearest to a given time, or else the last."""
    if not np.ptp(quotes.seconds):
        return quotes
    moments, index = np.unique(quotes.seconds, return_inverse=True)
    options = _contracts(quotes).options
    starts = quote_times.snapshot_starts(moments, [options[rows] for _, rows in rows_by(index)])
    if len(starts) == 1:
        return quotes
    ends = moments[[*np.subtract(starts[1:], 1), -1]]
    if given and given.time:
        chosen = np.abs(ends - _seconds(given)).argmin()
    else:
        chosen, first = len(starts) - 1, quotes.now[quotes.seconds == ends[0]][0]
        ledger.note(
            f"the day has {len(starts):,} snapshots, and the last is read. For another, "
            f"{_PASS.format(f'{first.date}T{first.time or dt.time():%H:%M}')}; or fit them all "
            "with calibrate-all"
        )
    is_other = np.searchsorted(starts, index, "right") - 1 != chosen
    return ledger.drop(quotes, is_other, "other quote time")


def _without_old(quotes: Table, latest: Stamp, ledger: CitingLedger) -> Table:
    is_old = (stamps.dates_of(quotes.now) < latest.date) & (quotes.age > _NIGHT)
    if is_old.any():
        say = ledger.note if is_old.mean() > _MANY_OLD else ledger.state
        say(
            f"{is_old.sum():,} of {len(quotes):,} quotes were last updated before {latest.date}, "
            "and are set aside. To keep them, pass --keep-stale (keep_stale=True in Python)"
        )
    return ledger.drop(quotes, is_old, "updated on an earlier day")


def _by_stamps(
    quotes: Table, given: Stamp | None, keep_stale: bool, clock: Clock, ledger: CitingLedger
) -> tuple[Table, Stamp]:
    """Choose the rows of one snapshot, each with its `age`, and return its latest stamp."""
    days, wanted = quotes.day, given and given.date
    if wanted and wanted not in set(days) and wanted in set(own := stamps.dates_of(quotes.now)):
        days = own
    is_overruled = bool(wanted and wanted not in set(days) and len(set(days) - {None}) == 1)
    quotes, _ = choose(quotes, days, None if is_overruled else wanted, "quote date", ledger)
    quotes = quotes.assign(seconds=for_each(_seconds, quotes.now).astype(float))
    quotes = _of_snapshot(quotes, given, ledger)
    latest = quotes.now[quotes.seconds.argmax()]
    quotes = quotes.assign(age=quotes.seconds.max() - quotes.seconds).without(["seconds"])
    if not is_overruled:
        return quotes if keep_stale else _without_old(quotes, latest, ledger), latest
    if wanted != clock.last_trading_time(latest).date:
        place = ledger.cite(quotes.record[quotes.age.argmin()], "quote_date")
        ledger.note(f"the quotes are taken to be of {wanted}, as asked, though {place}")
    return quotes, given or latest


def _moved(written: Stamp, taken: Stamp, clock: Clock, ledger: CitingLedger) -> Stamp:
    """Return the time that is taken, with a warning if it is far from the written one."""
    start, end = clock.start(taken), clock.start(written)
    if end - start >= dt.timedelta(days=1) or (end > start and not clock.session(written.date)):
        when = f"{end:%Y-%m-%d %H:%M}" if written.time else written.date
        ledger.note(
            f"the stamp of {when} is moved back to {start:%Y-%m-%d %H:%M}, when trading stopped. "
            "If the quotes were live, as in a special session, "
            + _PASS.format(f"{end:%Y-%m-%dT%H:%M}")
        )
    return taken


def of_one_time(
    records: Records, quote_date: Any, keep_stale: bool, clock: Clock, ledger: CitingLedger
) -> tuple[Records, Stamp | None]:
    """Choose the quotes of one snapshot, and find its time. A time that is given always holds."""
    quotes, written, given = records.quotes, records.download, None
    if quote_date is not None:
        given = clock.local(parse_argument("--quote-date", quote_date, records.day_first))
    if has_stamps := any(quotes.now):
        quotes, written = _by_stamps(quotes, given, keep_stale, clock, ledger)
        records = dataclasses.replace(records, quotes=quotes)
        is_created = records.stamp_kind is StampKind.CREATED and not given
        if is_created and written.time and quote_times.is_at_listing_time(written, clock):
            ledger.note(
                f"{ledger.cite(quotes.record[0], 'quote_date')}, which is taken as the quotes' "
                f"time. If it is the options' listing, {_PASS.format('YYYY-MM-DDTHH:MM')}"
            )
    if given and given.time:
        if not (clock.session(given.date) or clock.is_evening_session(given)):
            last = clock.last_trading_time(given).date
            ledger.note(
                f"the exchange's calendar has no session on {given.date}. If the quotes are of "
                f"its last close, {_PASS.format(last)}"
            )
        return records, witnesses.by_last_trades(quotes, given, True, clock, ledger)

    # A title's stamp is a download's, which after the close holds that close's quotes.
    now = written if has_stamps or not written else clock.last_trading_time(written)
    if given and not (written and now and given.date in (written.date, now.date)):
        now = written = given
    if not (now and written):
        return records, None
    now = witnesses.by_last_trades(quotes, now, False, clock, ledger)
    if not clock.session(now.date):
        now = clock.last_trading_time(now)
    is_confirmed = given and given.date == now.date
    return records, now if is_confirmed else _moved(written, now, clock, ledger)
