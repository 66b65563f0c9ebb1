"""The currency of each underlying, by its exchange and by the book, so that no two are added."""

import re
from collections import defaultdict

import numpy as np

from nigjax._listings import products
from nigjax._reading.books.fits import Fits, plain_name
from nigjax._reading.books.rows import RowReader, Rows
from nigjax._tables.base import distinct_rows
from nigjax._tables.names import listed

_CODE = re.compile("[A-Z]{3}")


class Currencies:
    def __init__(self, reader: RowReader, fits: Fits) -> None:
        self._notes, self._fits = reader.notes, fits
        self._written: dict[int, set[str]] = defaultdict(set)

    def add(self, rows: Rows) -> None:
        cells, owner = rows.cells, rows.fields.owner
        if "currency" not in cells:
            return
        firsts, _ = distinct_rows([cells["currency"], owner, cells.is_good], len(cells))
        for row in firsts[cells.is_good[firsts]].tolist():
            code = cells.text("currency", row).replace("GBp", products.PENCE).upper()
            # A coin's exchange calls the coin the currency, and its strikes are in dollars.
            if _CODE.fullmatch(code) and code != plain_name(self._fits.names[owner[row]]):
                self._written[owner[row]].add(code)

    def _of(self, owner: int) -> str:
        fit, name = self._fits[owner], self._fits.names[owner]
        own = products.currency_of(fit._exchange, plain_name(name))
        codes = sorted({own, *self._written[owner]} - {""})
        if products.PENCE in codes:  # a book may call it GBP all the same
            codes = [code for code in codes if code != "GBP"]
            self._notes.warn(
                "pence",
                f"the amounts of {name or 'the underlying'} are in pence (GBX), as London's shares "
                "and their strikes are quoted. For pounds, divide them by 100",
            )
        if len(codes) > 1:
            self._notes.warn(
                "currencies",
                f"{name or 'the underlying'} is in {' and in '.join(codes)}, by its exchange and "
                "the book's column. Its amounts are in the currency of its fit's strikes. Check "
                "that the rows are on the same listing",
            )
        return " or ".join(codes)

    def of(self, owners: np.ndarray) -> dict[int, str]:
        """Return each underlying's currency. An unknown one is "", unless all the others agree."""
        found = {owner: self._of(owner) for owner in owners.tolist()}
        known, unknown = set(found.values()) - {""}, [x for x in found if not found[x]]
        if unknown and len(found) > 1:
            taken = f"that of the others, {min(known)}" if len(known) == 1 else "one and the same"
            self._notes.warn(
                "currency",
                f"the currency of {listed([self._fits.names[x] for x in unknown])} is not known, "
                f"and is taken to be {taken}. To state it, add a column `currency`",
            )
        return dict.fromkeys(found, min(known)) if len(known) == 1 else found
