"""How each of a book's underlyings is expected to move: its past days, and its stickiness."""

import functools
from typing import Any

import pandas as pd

from nigjax._reading.books.cells import Notes
from nigjax._reading.books.fits import Fits
from nigjax._risk.history.past import History, Past
from nigjax._risk.history.stickiness import FEWEST_DAYS, GivenStickiness, Stickiness, estimated
from nigjax._tables.names import listed
from nigjax._valuation.state import UnderlyingMarket

_MOST_WARNED = 5  # underlyings, of whose days each has a warning of its own


class Dynamics:
    """Reads the arguments `stickiness` and `history`, for each underlying by its index."""

    def __init__(self, fits: Fits, stickiness: Any, history: Any) -> None:
        self._fits, self._given = fits, GivenStickiness(stickiness, fits)
        is_open = history is None or isinstance(history, History)
        self._history = history if is_open else History(history)
        self.has_history = history is not None
        # Unless it is sticky, the smile moves with the spot.
        self.is_sticky = self._given.is_given or self.has_history
        self.past, self.stickiness = functools.cache(self._past), functools.cache(self._stickiness)
        if self._history and not (known := self._history.archive.names):
            raise ValueError("the history has no fits: give the folder of nigjax calibrate-all")
        if self._history and not fits.are_several and self._name_in_history(0) is None:
            raise ValueError(
                f"the history is of {listed(known)}, and the fit of {fits.names[0] or 'no name'}. "
                "If they are the same, pass --history NAME=FOLDER (a dict in Python)"
            )

    def _name_in_history(self, index: int) -> str | None:
        names = [self._fits.names[index], self._fits[index].underlying]
        return self._history.name_for(names, not self._fits.are_several)

    def _past(self, index: int) -> Past | None:
        if not self.has_history:
            return None
        return self._history.up_to(self._fits[index], self._name_in_history(index))

    def _stickiness(self, index: int) -> Stickiness:
        if (given := self._given.of(index)) is not None:
            return Stickiness(given)
        return estimated(past.ordinary) if (past := self.past(index)) else Stickiness()

    def market(self, index: int) -> UnderlyingMarket:
        fits, stickiness = self._fits, self.stickiness(index).stickiness
        return UnderlyingMarket.of(fits[index], stickiness, fits.is_future(index))

    def table(self, indices: list[int]) -> pd.DataFrame:
        """Return `Risk.stickiness`."""
        frame = pd.DataFrame(map(self.stickiness, indices), columns=list(Stickiness._fields))
        names = [self._fits.names[x] or None for x in indices]
        frame.insert(0, "underlying", pd.Series(names, dtype=object))
        return frame

    def warn(self, indices: list[int], notes: Notes) -> None:
        """Say which days are not ordinary, and which histories are too short to use."""
        pasts = {self._fits.names[x] or "the underlying": self.past(x) for x in indices}
        found = {name: list(past.warnings()) for name, past in pasts.items() if past}
        named = [name for name in found if found[name]]
        for name in named[:_MOST_WARNED]:
            notes.warn(f"history of {name}", f"in the history of {name}, {'; '.join(found[name])}")
        if others := named[_MOST_WARNED:]:
            notes.warn(
                "histories",
                f"{listed(others)} also have events to come, or days that are not ordinary: see "
                "the scenarios' columns `note` and `error`",
            )
        if short := [name for name, x in pasts.items() if x and len(x.ordinary) < FEWEST_DAYS]:
            notes.warn(
                "short history",
                f"the history of {listed(short)} has under {FEWEST_DAYS} days up to its fit, which "
                "is too few to estimate a stickiness or to size the trades' scenarios",
            )
