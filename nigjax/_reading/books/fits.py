"""The fits that a book may be valued on, by the names of their underlyings."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from nigjax._listings import futures, products
from nigjax._tables.names import listed, normalise

_MARKET_KEY = re.compile(r"(?: [A-Z]{2})? (?:INDEX|EQUITY)$| US$|-EQ$|^(?:NSE|BSE):")


def plain_name(name: object) -> str:
    """SPXW, ^GSPC and SPX Index are all SPX."""
    name = products.underlying_name(_MARKET_KEY.sub("", products.underlying_name(name)))
    return products.ALIASES.get(name, normalise(name).upper())


class Offer(NamedTuple):
    """A fit that is loaded only if a row needs it."""

    name: str
    quote_date: str | None
    load: Callable[[], Any]  # a `Fit`, which belongs to a higher layer
    quote_time: str = ""
    doubt: str = ""  # why it may not be the fit that the user wants


class Fits:
    """Those in use are numbered from 0, and a row's `owner` is its fit's number, or else −1."""

    def __init__(self, offers: Mapping[str, Offer], where: str = "") -> None:
        """By plain names, of which a fit may have several."""
        self.offers, self.where = offers, where
        self.used: list[Any] = []
        self.names: list[str] = []
        self.faults: dict[str, str] = {}  # by name, why a fit could not be loaded
        self.on_futures: set[int] = set()  # the owners whose options a book calls so
        self._numbers: dict[Offer, int] = {}
        self.are_several = len(set(offers.values())) > 1
        if not self.are_several:
            self._use(next(iter(offers.values())))

    def __getitem__(self, owner: int) -> Any:
        return self.used[owner]

    def _use(self, offer: Offer) -> None:
        self.used.append(offer.load())
        self._numbers[offer] = len(self.names)
        self.names.append(offer.name)

    def offer_at(self, owner: int) -> Offer:
        return list(self._numbers)[owner]

    def owner_of(self, name: str) -> int:
        if (offer := self.offers.get(name)) is None or name in self.faults:
            return -1
        if offer not in self._numbers:
            try:
                self._use(offer)
            except ValueError as error:
                self.faults[name] = str(error)
        return self._numbers.get(offer, -1)

    def is_future(self, owner: int) -> bool:
        """Whether a fit's underlying is a future, by its name, its exchange or the book's rows."""
        fit = self[owner]
        is_named = futures.is_future(self.names[owner] or fit.underlying or "", fit.spot)
        return is_named or fit._exchange == products.MCX.name or owner in self.on_futures

    def each(self, fact: Callable[[Any], Any], missing: Any = np.nan) -> np.ndarray:
        """To be indexed by owners."""
        return np.array([*map(fact, self.used), missing])

    def doubts(self) -> Iterator[tuple[str, str]]:
        """Warnings about those in use, with their kinds."""
        if self.are_several:
            yield from self._differences()
        yield from self.fallbacks()

    def fallbacks(self) -> Iterator[tuple[str, str]]:
        """Yield a warning, with its kind, for fits in use that stand in for later chains."""
        doubted = defaultdict(list)
        for offer in self._numbers:
            doubted[offer.doubt].append(offer.name or "the underlying")
        yield from ((x, f"for {listed(names, 5)}, {x}") for x, names in doubted.items() if x)

    def _differences(self) -> Iterator[tuple[str, str]]:
        by_date, named = defaultdict(list), list(zip(self.names, self.used, strict=True))
        for name, fit in named:
            by_date[fit.quote_date or "no date"].append(name)
        if len(by_date) > 1:
            dates = [f"{listed(by_date[date], 5)} of {date}" for date in sorted(by_date)]
            yield "dates of fits", f"the fits are from different dates: {'; '.join(dates)}"
        if names := [name for name, fit in named if not fit.converged]:
            yield "fit", f"the fit of {listed(names)} did not converge"

    def lack_of(self, names: Collection[str]) -> str:
        """A sentence, unless there are no names."""
        return f"there is no fit of {listed(sorted(names), 40)}{self.where}" if names else ""

    @property
    def today(self) -> dt.date | None:
        """The latest quote date."""
        dates = [x.quote_date for x in self.offers.values() if x.quote_date]
        return dt.date.fromisoformat(max(dates)) if dates else None
