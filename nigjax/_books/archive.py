"""`Archive`: fits by underlying and day, of which a folder's are opened only when they are used."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from nigjax._calibration import storage
from nigjax._calibration.result import Result
from nigjax._core import notices
from nigjax._reading.books.fits import Offer, plain_name

_DATED = re.compile(r"(\d{4}-\d\d-\d\d)(T\d*|Tclose)?\.(json|failed)")  # as calibrate-all names
CLOSE = "close"  # the time of a chain that states none, which sorts after every other


def time_of(fit: Result) -> str:
    """Return the time of day of a fit's quotes, as text that sorts."""
    return (fit._clock or {}).get("time") or CLOSE


def offer_of(fit: Result) -> Offer:
    roots = (one.root for one in fit.slices if one.root)
    return Offer(fit.underlying or next(roots, ""), fit.quote_date, lambda: fit, time_of(fit))


def fit_or_folder(given: Any) -> Result | Path:
    """Load a fit's file, or check that the argument is a fit or a folder."""
    if isinstance(given, str | os.PathLike) and (path := Path(given).expanduser()).exists():
        return path if path.is_dir() else storage.load(path)
    if not isinstance(given, Result):
        raise TypeError(
            "a fit must come from nj.calibrate or nj.load_fit, or be a file or a folder that "
            f"exists, and not {given!r:.60}"
        )
    return given


def _recorded(path: Path) -> Offer | None:
    """Read the first line from `calibrate-all`, which names the chain and spares the loading."""
    try:
        with path.open("rb") as file:
            record = storage.record_in(file)
        name, date, time = str(record["underlying"]), record["quote_date"], record.get("quote_time")
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return Offer(name, date or None, partial(storage.load, path), time or CLOSE)


def _opened(path: Path) -> Offer | None:
    try:
        return _recorded(path) or offer_of(storage.load(path))
    except ValueError as error:
        notices.warn(f"a file is left out: {error}")
        return None


def _ambiguous(offers: list[Offer]) -> Offer:
    def refuse() -> None:
        raise ValueError(
            f"two of the fits are of {plain_name(offers[0].name)} "
            f"({' and '.join(x.name for x in offers[:2])}): pass one, as NAME=FILE (a dict in "
            "Python)"
        )

    return offers[0]._replace(load=refuse)


class Archive:
    """The fits of a folder of `calibrate-all`; or of a list, or of a dict by the book's names."""

    def __init__(self, given: Any) -> None:
        # By plain name and date. Failed chains are listed too, since they outdate earlier fits.
        self._days: dict[str, dict[str, list[Offer | Path]]] = defaultdict(dict)
        self._renamed: dict[str, str] = {}
        self._opened = cache(_opened)
        self.tried: set[str] = set()  # the dates of all chains, with or without a fit
        self._add(given, None)

    def _enter(self, name: str, date: str | None, entry: Offer | Path) -> None:
        self._days[plain_name(name)].setdefault(date or "", []).append(entry)
        self.tried |= {date} if date else set()

    def _add(self, given: Any, name: str | None) -> None:
        if isinstance(given, Mapping):
            for key, one in given.items():
                self._renamed[plain_name(key)] = str(key)
                self._add(one, str(key))
        elif isinstance(given, list | tuple):
            for one in given:
                self._add(one, name)
        elif isinstance(found := fit_or_folder(given), Result):
            self._enter(name or offer_of(found).name, found.quote_date, offer_of(found))
        else:
            inner = sorted(x for x in found.iterdir() if x.is_dir() and x.name[0] != ".")
            entries = [entry for folder in [found, *inner] for entry in self._entries(folder)]
            if name and len({plain_name(own) for own, _, _ in entries}) > 1:
                raise ValueError(f"the name {name} is given to several underlyings: give it to one")
            for own, date, entry in entries:
                self._enter(name or own, date, entry)

    def _entries(self, folder: Path) -> Iterator[tuple[str, str | None, Offer | Path]]:
        """List a folder. Files that are named by date are on the underlying of the latest."""
        names = sorted(x for x in os.listdir(folder) if not x.startswith("."))
        dated = {folder / x: found[1] for x in names if (found := _DATED.fullmatch(x))}
        self.tried.update(dated.values())
        latest_first = (self._opened(x) for x in reversed(dated) if x.suffix == ".json")
        if latest := next(filter(None, latest_first), None):
            yield from ((latest.name, date, path) for path, date in dated.items())
        others = (folder / x for x in names if x.endswith(".json") and folder / x not in dated)
        yield from ((x.name, x.quote_date, x) for x in filter(None, map(self._opened, others)))

    @property
    def names(self) -> list[str]:
        """The plain names. Unnamed fits count only alone, since no row could find them."""
        return sorted(self._days.keys() - {""}) or list(self._days)

    def dates(self, name: str) -> list[str]:
        """Return the dates of an underlying's chains, in order. An undated fit's is empty."""
        return sorted(self._days.get(name, ()))

    def on(self, name: str, date: str, until: str = CLOSE) -> Offer | None:
        """Return a day's last fit, up to a time of day."""
        entries = self._days.get(name, {}).get(date, [])
        failed = [x for x in entries if isinstance(x, Path) and x.suffix != ".json"]
        found = (self._opened(x) if isinstance(x, Path) else x for x in entries if x not in failed)
        if not (offers := [x for x in found if x and x.quote_time <= until]):
            return None
        time = max(x.quote_time for x in offers)
        last = [x for x in offers if x.quote_time == time]
        offer = last[0] if len(last) == 1 else _ambiguous(last)
        if later := [x for x in map(_recorded, failed) if x and time < x.quote_time <= until]:
            when = f"{date} {later[-1].quote_time}"
            offer = offer._replace(doubt=f"the chain of {when} has no fit, so {time} is used")
        return offer._replace(name=self._renamed.get(name, offer.name))

    def latest(self, name: str) -> Offer | None:
        """Return an underlying's last fit, with a doubt if there are later chains."""
        offer = next(filter(None, (self.on(name, x) for x in reversed(self.dates(name)))), None)
        if offer and (newest := max(self.tried, default="")) > (offer.quote_date or newest):
            doubt = (
                f"there is no fit of {newest}, the folder's last day, so that of "
                f"{offer.quote_date} is used. To choose, pass --date (date= in Python)"
            )
            return offer._replace(doubt=doubt)
        return offer
