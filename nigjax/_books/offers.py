"""The fits that an argument stands for: one, several, or a day of a folder."""

import os
import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from nigjax._calibration import storage
from nigjax._calibration.result import Result
from nigjax._core import notices
from nigjax._reading.books.fits import Fits, Offer, plain_name
from nigjax._tables.dates import parse_argument
from nigjax._tables.names import listed

# As `calibrate-all` names its files. A day's last snapshot sorts last.
_DATED = re.compile(r"(\d{4}-\d\d-\d\d)(T\d*|Tclose)?\.(json|failed)")


def _in_memory(fit: Result) -> Offer:
    roots = (one.root for one in fit.slices if one.root)
    return Offer(fit.underlying or next(roots, ""), fit.quote_date, lambda: fit)


def _in_file(path: Path) -> Offer:
    """A first line from `calibrate-all` names the chain, and spares the loading."""
    try:
        with path.open("rb") as file:
            record = storage.record_in(file)
        name, date = str(record["underlying"]), record["quote_date"] or None
    except (ValueError, KeyError, TypeError):
        return _in_memory(storage.load(path))
    return Offer(name, date, partial(storage.load, path))


def _of_one_folder(folder: Path, date: str | None, days: set[str]) -> Iterator[Offer]:
    """Open one of the files that are named by date, and add all their dates to `days`."""
    names = sorted(os.listdir(folder), key=lambda x: os.path.splitext(x)[0])
    dated = {name: found[1] for name in names if (found := _DATED.fullmatch(name))}
    days.update(dated.values())
    fits = [name for name in names if name.endswith(".json") and not name.startswith(".")]
    chosen = [name for name in fits if name in dated and date in (None, dated[name])][-1:]
    for name in [*chosen, *(name for name in fits if name not in dated)]:
        try:
            yield _in_file(folder / name)
        except ValueError as error:
            notices.warn(f"a file is left out: {error}")


def _in_folder(folder: Path, date: str | None) -> list[Offer]:
    """Each underlying's fit of that date, or else its latest."""
    days: set[str] = set()
    folders = [folder, *sorted(x for x in folder.iterdir() if x.is_dir() and x.name[0] != ".")]
    offers = [offer for one in folders for offer in _of_one_folder(one, date, days)]
    offers = [offer for offer in offers if offer.name] or offers  # no row could find the others
    days |= {offer.quote_date for offer in offers if offer.quote_date}
    latest: dict[str, str] = {}
    for offer in offers:
        name = plain_name(offer.name)
        latest[name] = max(latest.get(name, ""), offer.quote_date or "")
    offers = [x for x in offers if (x.quote_date or "") == (date or latest[plain_name(x.name)])]
    if not offers:
        has = f"It has chains of {listed(sorted(days))}" if days else "Run nigjax calibrate-all"
        raise ValueError(f"the folder {folder} has no fit{f' of {date}' * bool(date)}. {has}")
    if date is None and max(days, default="") > max(latest.values()):
        notices.warn(
            f"the chains of {max(days)} in {folder} have no fit, so earlier ones are used. To "
            "choose, pass --date (date= in Python)"
        )
    return offers


def _offers(given: Any, date: str | None) -> list[Offer]:
    if isinstance(given, Mapping):
        return [_named(name, _offers(x, date)) for name, x in given.items()]
    if isinstance(given, list | tuple):
        return [offer for one in given for offer in _offers(one, date)]
    if isinstance(given, str | os.PathLike) and (path := Path(given).expanduser()).exists():
        if path.is_dir():
            return _in_folder(path, date)
        given = storage.load(path)
    if not isinstance(given, Result):
        raise TypeError(
            "a fit must come from nj.calibrate or nj.load_fit, or be a file or a folder that "
            f"exists, and not {given!r:.60}"
        )
    if date and given.quote_date != date:
        raise ValueError(
            f"the fit of {given.underlying or 'an unnamed underlying'} is of "
            f"{given.quote_date or 'no date'}, and not of {date}. A date chooses among a folder's "
            "fits: leave it out"
        )
    return [_in_memory(given)]


def _named(name: str, offers: list[Offer]) -> Offer:
    if len(offers) != 1:
        raise ValueError(f"the name {name} is given to {len(offers)} fits: give it to one")
    return offers[0]._replace(name=str(name))


def fits_of(given: Any, date: Any = None, flag: str = "--date") -> Fits:
    """`given` is a fit, a path, or a list of those; or a dict of them, by the book's names."""
    date = None if date is None else str(parse_argument(flag, date, None).date)
    if not (offers := _offers(given, date)):
        raise ValueError("the list of fits is empty: give at least one")
    where = f" on {date}" * bool(date)
    if len(offers) == 1:
        fit = offers[0].load()
        offer = offers[0]._replace(load=lambda: fit)
        names = [offer.name, fit.underlying, *(one.root for one in fit.slices)]
        return Fits({plain_name(name): offer for name in names if name} or {"": offer}, where)
    by_name: dict[str, Offer] = {}
    for number, offer in enumerate(offers, 1):
        if not (name := plain_name(offer.name)):
            raise ValueError(
                f"fit {number} of {len(offers)} does not name its underlying, so no row could "
                "find it. Pass it as --fit NAME=FILE (a dict in Python)"
            )
        if by_name.setdefault(name, offer) is not offer:
            raise ValueError(f"two of the fits are of {name}: pass one for each underlying")
    return Fits(by_name, where)


def any_fits(given: Any, date: Any) -> Fits | None:
    if given is None and date is not None:
        raise ValueError("--date (date= in Python) chooses among a folder's fits: pass --fit too")
    return None if given is None else fits_of(given, date)
