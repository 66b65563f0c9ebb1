"""When a table's quotes were taken: the rules that `read_chain` and `calibrate_all` share.

A row's stamp is its date, with any time of day beside it. Stamps tell snapshots apart only if
contracts repeat under them. Otherwise they are each row's last update, or its listing.
"""

import datetime as dt
import enum
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from nigjax._listings.clock import Clock
from nigjax._tables.dates import Stamp

_MOST_REPEATED = 0.2  # of a snapshot's rows; the reader warns of more
_FULL = 0.25  # of the day's options, which the usual snapshot has; with fewer, the rows are ticks
_LONGEST_DOWNLOAD, _LISTING_TIME = dt.timedelta(hours=1), dt.timedelta(minutes=3)


class StampKind(enum.Enum):
    """What a column's stamps are of, as far as its heading says."""

    NOTHING = enum.auto()
    UPDATED = enum.auto()
    CREATED = enum.auto()  # the record, or the contract
    LISTED = enum.auto()  # created, and found to be the contract's


class Contracts(NamedTuple):
    """Those of some rows."""

    options: np.ndarray  # a number that stands for each row's option
    expiries: np.ndarray  # as ordinals, and 0 where there is no date

    def take(self, rows: np.ndarray) -> "Contracts":
        return Contracts(self.options[rows], self.expiries[rows])


def _on_the_clock(stamp: Stamp, clock: Clock) -> Stamp:
    """Take midnight on the exchange's clock for a date, since a daily bar starts then."""
    local = clock.local(stamp)
    return Stamp(local.date) if local.time == dt.time() else local


def taken_at(stamp: Stamp | None, beside: Stamp | None, clock: Clock) -> Stamp | None:
    """Put a row's stamp on the exchange's clock. A bare date takes the time of another stamp.

    That must be of the date's own trading, since a download may come long after the close.
    """
    if stamp is None or (stamp := _on_the_clock(stamp, clock)).time or beside is None:
        return stamp
    other = _on_the_clock(beside, clock)
    days = (stamp.date - other.date).days
    is_own = (
        not clock.is_shut(other) if days == 0 else days == 1 and clock.is_evening_session(other)
    )
    return other if is_own else stamp


def is_at_listing_time(stamp: Stamp, clock: Clock) -> bool:
    """Whether it is just after the close, when new options take the place of the expired."""
    return dt.timedelta() <= clock.start(stamp) - clock.start(Stamp(stamp.date)) < _LISTING_TIME


def are_listings(stamps: Collection[Stamp], contracts: Contracts, clock: Clock) -> bool:
    """Whether stamps of creation are the contracts', and not those of the records."""
    if (
        not stamps
        or np.unique(contracts.options).size < (1 - _MOST_REPEATED) * contracts.options.size
    ):
        return False
    moments = list(map(clock.start, stamps))
    if max(moments) - min(moments) > _LONGEST_DOWNLOAD:
        return True
    has_one_expiry = np.unique(contracts.expiries).size == 1
    return has_one_expiry and all(is_at_listing_time(stamp, clock) for stamp in stamps)


def are_updates(earlier: Contracts, later: Contracts, kind: StampKind) -> bool:
    """Whether an earlier day's rows belong to a later day's snapshot, and were last updated then.

    They are other options of its expiries. Unless the heading says so, they must also be few,
    since a history may have other strikes on each day.
    """
    is_few = kind is StampKind.UPDATED or 2 * earlier.options.size < later.options.size
    return bool(
        is_few
        and np.mean(np.isin(earlier.expiries, later.expiries[later.expiries > 0])) > 0.5
        and np.mean(np.isin(earlier.options, later.options)) <= _MOST_REPEATED
    )


def snapshot_starts(moments: np.ndarray, options: list[np.ndarray]) -> list[int]:
    """Find where each snapshot begins, given rising moments and the options quoted at each.

    While options repeat, a stretch is cut at its longest pauses.
    """
    found, stretches = {}, [(0, len(moments))]
    while stretches:
        start, end = stretches.pop()
        quoted, pauses = np.concatenate(options[start:end]), np.diff(moments[start:end])
        count = np.unique(quoted).size
        if count >= (1 - _MOST_REPEATED) * quoted.size or not pauses.any():
            found[start] = count
            continue
        cuts = (start + 1 + np.flatnonzero(pauses > pauses.max() / 2)).tolist()
        stretches += zip([start, *cuts], [*cuts, end], strict=True)
    whole = np.unique(np.concatenate(options)).size
    return sorted(found) if np.median(list(found.values())) >= _FULL * whole else [0]
