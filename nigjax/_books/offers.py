"""The fits that an argument stands for: one, several, or a day of a folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nigjax._books.archive import Archive, fit_or_folder, offer_of
from nigjax._reading.books.fits import Fits, Offer, plain_name
from nigjax._tables.dates import parse_argument
from nigjax._tables.names import listed


def _in_folder(folder: Path, date: str | None) -> list[Offer]:
    """Return each underlying's fit of that date, or else its latest."""
    archive = Archive(folder)
    found = (archive.on(name, date) if date else archive.latest(name) for name in archive.names)
    offers = [x for x in found if x and date in (None, x.quote_date)]
    if not offers:
        days = sorted(archive.tried)
        has = f"It has chains of {listed(days)}" if days else "Run nigjax calibrate-all"
        raise ValueError(f"the folder {folder} has no fit{f' of {date}' * bool(date)}. {has}")
    return offers


def _offers(given: Any, date: str | None) -> list[Offer]:
    if isinstance(given, Mapping):
        return [_named(name, _offers(x, date)) for name, x in given.items()]
    if isinstance(given, list | tuple):
        return [offer for one in given for offer in _offers(one, date)]
    if isinstance(given := fit_or_folder(given), Path):
        return _in_folder(given, date)
    if date and given.quote_date != date:
        raise ValueError(
            f"the fit of {given.underlying or 'an unnamed underlying'} is of "
            f"{given.quote_date or 'no date'}, and not of {date}. A date chooses among a folder's "
            "fits: leave it out"
        )
    return [offer_of(given)]


def _named(name: str, offers: list[Offer]) -> Offer:
    if len(offers) != 1:
        raise ValueError(f"the name {name} is given to {len(offers)} fits: give it to one")
    return offers[0]._replace(name=str(name))


def fits_of(given: Any, date: Any = None, flag: str = "--date") -> Fits:
    """`given` is a fit, a path, or a list of those; or a dict of them, by the book's names."""
    if isinstance(given, Fits):
        return given
    date = None if date is None else str(parse_argument(flag, date, None).date)
    if not (offers := _offers(given, date)):
        raise ValueError("the list of fits is empty: give at least one")
    return fits_among(offers, f" on {date}" * bool(date))


def fits_among(offers: list[Offer], where: str) -> Fits:
    """Index fits by the names that a book may give their underlyings."""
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
