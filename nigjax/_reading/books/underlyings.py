"""Which fit each row is valued on, and the rows that have none."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from nigjax._listings import products
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.fits import plain_name
from nigjax._reading.books.layout import Given
from nigjax._reading.books.listings import Listings
from nigjax._tables.base import read_each
from nigjax._tables.names import listed

_ROOT = re.compile(r"[A-Z][A-Z0-9]{0,5}")
_NEAR = np.log(2)  # of a strike to the spot, in a book whose underlying goes by another name
_MOST_NAMES = 10_000  # that are remembered as lacking a fit


class Underlyings:
    """For the blocks of one book, one after another."""

    def __init__(self, given: Given) -> None:
        self._given, fits = given, given.fits
        self._chosen = plain_name(given.underlying or "")
        self.names = {*(fits.offers if fits else ()), self._chosen} - {""}
        self._label = given.underlying or (fits and not fits.are_several and fits.names[0]) or ""
        self._seen: set[str] = set()
        self.lacking: set[str] = set()
        # No symbol can spell a name like "S&P 500", so then the strikes must tell.
        is_spelt = any(_ROOT.fullmatch(name) or products.is_known(name) for name in self.names)
        self._may_guess = not (given.underlying or is_spelt)
        if fits and fits.are_several and self._chosen and self._chosen not in fits.offers:
            raise ValueError(
                f"--underlying {given.underlying} has no fit{fits.where}. With several fits, it "
                "says which one is for the rows that name none. To give a fit the book's name, "
                "pass --fit NAME=FILE (a dict in Python)"
            )

    @staticmethod
    def _names_of(table: pd.DataFrame) -> pd.Series:
        """An adjusted contract is not on its standard underlying."""
        adjusted = read_each(table.written_root[table.is_adjusted], plain_name)
        return table.name.astype(object).where(~table.is_adjusted, adjusted)

    def _fail(
        self,
        cells: Cells,
        listings: Listings,
        is_other: np.ndarray,
        reason: Callable[[str], str],
    ) -> None:
        names, is_wrong = self._names_of(listings.table).to_numpy(), is_other[listings.of_row]
        if is_wrong.any() and len(self.lacking) < _MOST_NAMES:
            self.lacking |= {*names[np.unique(listings.of_row[is_wrong & ~cells.is_aside])]} - {""}
        cells.fail(is_wrong, lambda row: reason(names[listings.of_row[row]]))

    def owners(self, cells: Cells, listings: Listings | None) -> np.ndarray:
        """With one fit, every row has it until `check`."""
        fits = self._given.fits
        if not (fits and fits.are_several):
            return np.zeros(len(cells), int)

        def reason(name: str) -> str:
            if name := name or self._chosen:
                lack = f"there is no fit of {name[:40]}{fits.where}: calibrate it, and pass it too"
                return fits.faults.get(name, lack)
            return (
                "the row names no underlying, and there are several fits: add a column "
                "`underlying`, or pass --underlying (underlying= in Python)"
            )

        if listings is None:
            owner = np.full(len(cells), fits.owner_of(self._chosen) if self._chosen else -1)
            cells.fail(owner < 0, reason(""))
            return owner
        is_unnamed = listings.table.is_adjusted & (listings.table.written_root == "")
        names = self._names_of(listings.table).replace("", self._chosen).where(~is_unnamed, "")
        owner = read_each(names, lambda x: fits.owner_of(x) if x else -1).to_numpy(int)
        self._fail(cells, listings, owner < 0, reason)
        return owner[listings.of_row]

    def check(self, cells: Cells, listings: Listings, moneyness: np.ndarray) -> None:
        """Tell the rows that are on the only fit's underlying from the others."""
        table, fits = listings.table, self._given.fits
        if fits and fits.are_several:
            return
        if fits is None and self._given.underlying is None:
            self._seen |= set(table.name[np.unique(listings.of_row[~cells.is_aside])]) - {""}
            if len(self._seen) > 1 and "spot" not in cells:
                cells.warn(
                    "underlying",
                    f"one spot prices rows on {listed(sorted(self._seen))}. To price one of them, "
                    "pass --underlying (underlying= in Python)",
                )
            return
        is_open = ~table.name.isin({"", *self.names}) & ~(table.is_stated & bool(self.names))
        if self._may_guess and is_open.any():
            self._guess(cells, listings, is_open.to_numpy(bool)[listings.of_row], moneyness)
        is_own = self._names_of(table).isin(self.names) | (table.name == "") & ~table.is_adjusted
        self._fail(
            cells,
            listings,
            ~is_own.to_numpy(bool),
            lambda name: (
                f"the row is on {name[:40]}, and the fit is of "
                f"{self._label or 'another underlying'}. Pass its own fit too; or if they are the "
                "same, --underlying with the book's name (underlying= in Python)"
            ),
        )

    def _guess(
        self, cells: Cells, listings: Listings, is_open: np.ndarray, moneyness: np.ndarray
    ) -> None:
        with np.errstate(all="ignore"):
            distance = pd.Series(np.abs(np.log(moneyness[is_open])))
        by_name = distance.groupby(listings.column("name", object)[is_open]).median().dropna()
        if len(by_name) and by_name.min() < _NEAR:
            name, self._may_guess = by_name.idxmin(), False
            self.names.add(name)
            cells.warn(
                "underlying",
                f"the fit is of {self._label or 'an unnamed underlying'}, which is taken to be the "
                f"book's {name}, since their strikes and spot are alike. If it is not, pass "
                "--underlying (underlying= in Python)",
            )
            self._label = self._label or name
