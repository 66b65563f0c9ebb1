"""`Explanation`: what `explain` finds."""

import dataclasses

import pandas as pd

from nigjax._core import files
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._quotes.table import as_html
from nigjax._report import change_tables
from nigjax._risk.coverage import Coverage


@public
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Explanation(Coverage):
    """A book's `change` from its `earlier_value` to its `later_value`, in parts that add up to it.

    The parts are `time`; the spot's `delta`, `gamma` and `spot_rest`; `rates`, with dividends;
    `volatility_level`, at the forward of each maturity; and `volatility_shape`.

    totals: those ten, with the counts of `positions` and of `failed` rows. The ten are NaN for a
        book in several currencies.
    by_underlying: the same for each underlying, with its `currency`, dates and spots.
    positions: the book with each row's results, its `error`, and for one that expired the price
        that it was `settled_at`; None if they went to a file.
    rows, failed, set_aside, first_error, notes: as in a `Risk`.
    """

    totals: pd.Series
    by_underlying: pd.DataFrame
    positions: pd.DataFrame | None
    rows: int
    failed: int
    set_aside: int
    first_error: str | None
    notes: tuple[str, ...]
    _title: str
    _conventions: tuple[str, ...]
    _largest: pd.DataFrame
    _failures: tuple[tuple[int, str], ...]
    _lacking: str

    def __repr__(self) -> str:
        sums = self.totals[["change", *change_tables.PARTS]]
        return f"Explanation({self._coverage}; {self._in_words(sums)})"

    def _repr_html_(self) -> str:
        header, *rows = change_tables.parts(self)
        return as_html(f"{self._title}. {self._coverage}.", pd.DataFrame(rows, columns=header))

    def report(self, path: PathLike) -> None:
        """Write one interactive HTML page with a waterfall, which works offline.

        path: the file to write. It appears only when it is complete.
        """
        from nigjax._report.page import render_explanation

        files.write_text(path, render_explanation(self))
