"""A statement's own marks, as witnesses of how its rows were read."""

import numpy as np

from nigjax._listings import products
from nigjax._reading.books.assets import Asset
from nigjax._reading.books.rows import RowReader, Rows
from nigjax._tables import numbers

# A mark may be of another day. It is far if it differs by this share of the larger of the two,
# and by a further share of the spot.
_OPTION_GAP, _LINEAR_GAP, _SPOT_GAP = 0.4, 0.08, 0.003
_CONTRACT = 100


class Marks:
    """Compares the blocks of one book with their prices, and then warns once."""

    def __init__(self, reader: RowReader) -> None:
        self._reader, self._count, self._first = reader, 0, ""

    def _in_cash(self, rows: Rows, price: np.ndarray) -> np.ndarray:
        """Read the marks for one unit. Those of options may be in coin, or for a contract."""
        reader, fields = self._reader, rows.fields
        marks = np.abs(
            numbers.parse_numbers(rows.cells["mark"], reader.fields.decimal or ".").values
        )
        is_option = (fields.assets == Asset.OPTION) & (marks > 0) & (price > 0)
        if not is_option.any():
            return marks
        units = [1, 1 / fields.inputs.get("multiplier", _CONTRACT)]
        if fits := reader.given.fits:
            is_coin = fits.each(lambda fit: fit._exchange == products.DERIBIT.name, False)
            units.append(np.where(is_coin[fields.owner], fields.spot, 1))
        best = min(units, key=lambda x: np.median(np.abs(np.log(marks * x / price)[is_option])))
        return np.where(is_option, marks * best, marks)

    @np.errstate(all="ignore")
    def add(self, rows: Rows, price: np.ndarray | None) -> None:
        cells, assets = rows.cells, rows.fields.assets
        if price is None or "mark" not in cells:
            return
        marks = self._in_cash(rows, price)
        # A future with a strike is priced at its gain, and marked at its level.
        is_judged = (assets == Asset.OPTION) | ~(rows.fields.inputs["strike"] > 0)
        slack = np.where(assets == Asset.OPTION, _OPTION_GAP, _LINEAR_GAP) * np.fmax(marks, price)
        is_far = np.abs(marks - price) > slack + _SPOT_GAP * rows.fields.spot
        is_far &= is_judged & (marks > 0) & (assets != Asset.FORWARD) & cells.is_good
        if (row := cells.first(is_far)) is not None:
            self._count += int(is_far.sum())
            self._first = (
                self._first or f"{cells.cite(row, 'mark')}, and a price of {price[row]:.6g}"
            )

    def warn(self) -> None:
        if self._count:
            self._reader.notes.warn(
                "marks",
                f"{self._count:,} row{'s are' if self._count > 1 else ' is'} priced far from the "
                f"book's own mark: {self._first}. Check that the row is read as what it is, and "
                "that the fit is of the same day",
            )
