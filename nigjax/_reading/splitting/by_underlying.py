"""Dividends and events for many underlyings: from one table, or from a mapping by name."""

import datetime as dt
import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nigjax._core import notices
from nigjax._listings.products import underlying_name
from nigjax._reading.chains import payments
from nigjax._reading.chains.payments import GivenDividends
from nigjax._reading.chains.time_cells import at_time
from nigjax._reading.splitting.keys import name_as_written
from nigjax._tables.base import cell_text
from nigjax._tables.dates import Stamp, parse_argument, readings_of
from nigjax._tables.names import listed, normalise

_EVENT_NAMES = {
    "time": "eventtime eventdatetime datetime timestamp eventdate earningsdate reportdate "
    "announcementdate date time event earnings",
}
_HOURS = "time timeofday hour when timing session reporttime announcementtime"
# How earnings calendars say before the open and after the close.
_BEFORE, _AFTER = dt.time(7), dt.time(20)
_SESSIONS = dict.fromkeys(["bmo", "premarket", "beforeopen", "beforemarketopen"], _BEFORE)
_SESSIONS |= dict.fromkeys(
    ["amc", "postmarket", "afterclose", "aftermarketclose", "afterhours"], _AFTER
)

ByName = dict[str | None, Any]  # under None if the user named no underlying


def _is_by_name(given: Any) -> bool:
    return isinstance(given, Mapping) and not any(map(readings_of, given))


def _grouped(cells: pd.DataFrame, values: list, place: Any) -> ByName:
    if "underlying" not in cells:
        return {None: values}
    groups: ByName = {}
    for (line, cell), value in zip(cells.underlying.items(), values, strict=True):
        if not (name := name_as_written(cell_text(cell))):
            raise ValueError(f"{place(line)} names no underlying: fill it in, or delete the row")
        groups.setdefault(name, []).append(value)
    return groups


def dividends(given: Any, day_first: bool | None, decimal: str | None) -> ByName:
    """Read `GivenDividends` by name."""
    if given is None:
        return {}
    if payments.is_table(given) and not payments.is_implied(given):
        cells, place = payments.cells_of(given, payments.NAMES)
        return _grouped(cells, payments.payments_in(cells, place, day_first, decimal), place)
    named = given.items() if _is_by_name(given) else [(None, given)]
    read: dict[Any, GivenDividends] = {
        name and name_as_written(str(name)): payments.read_payments(own, day_first, decimal)
        for name, own in named
    }
    return {name: own for name, own in read.items() if own is not None}


def _timed(stamp: Stamp, hour: Any) -> Stamp:
    if stamp.time is None and (time := _SESSIONS.get(normalise(hour))):
        return stamp._replace(time=time)
    return at_time(stamp, hour) or stamp


def events(given: Any, day_first: bool | None) -> ByName:
    """Stamps by name."""
    if given is None:
        return {}
    if _is_by_name(given):
        return {
            name_as_written(str(x)): events(own, day_first).get(None, [])
            for x, own in given.items()
        }
    is_time = isinstance(given, str) and readings_of(given) and not os.path.exists(given)
    if is_time or not payments.is_table(given):
        times = [given] if is_time or not np.iterable(given) else given
        return {None: [parse_argument("--event", time, day_first) for time in times]}
    cells, place = payments.cells_of(given, _EVENT_NAMES, hour=_HOURS)
    found = payments.dates_in(cells.time, place, day_first)
    for line in found.index[found.isna()]:
        cell = payments.cited(cells.time, line, place)
        raise ValueError(f"{cell}, which is no time: write it like 2025-01-28T16:30")
    hours = cells.get("hour", [None] * len(cells))
    return _grouped(cells, list(map(_timed, found, hours)), place)


def matched(given: ByName, names: Collection[str], what: str) -> dict[str, Any]:
    """For each of a run's underlyings that has any. Case counts only where it must."""
    if None in given:
        if len(names) > 1 and not payments.is_implied(given[None]):
            raise ValueError(
                f"the {what} name no underlying, and the quotes have {listed(sorted(names))}. "
                "Add a column `underlying`, or in Python pass a mapping by name"
            )
        return dict.fromkeys(names, given[None])
    spare = {underlying_name(name): own for name, own in given.items() if name not in names}
    found = {name: given.get(name, spare.get(underlying_name(name))) for name in names}
    if given and names and all(own is None for own in found.values()):
        notices.warn(
            f"the {what} are not used: they are of {listed(list(given))}, and the quotes of "
            f"{listed(sorted(names))}"
        )
    return {name: own for name, own in found.items() if own is not None}
