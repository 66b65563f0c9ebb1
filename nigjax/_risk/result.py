"""`Risk`: what `book_risk` finds."""

import dataclasses

import pandas as pd

from nigjax._core import files
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._quotes.table import as_html
from nigjax._report import risk_tables


@public
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Risk:
    """A book's value and risk, in the strike's currency. No sum includes a row that failed.

    `cash_delta` is delta times the spot, and `cash_gamma` its change, at today's spot, for a move
    of 1%. `vega` is for a volatility point and `rho` for a basis point. `theta` is the change in
    value by the horizon, with the spot held.

    totals: those six, `value` among them, with the counts of `positions` and of `failed` rows.
    by_expiry: the same for each expiry date.
    positions: the book with each row's results and `error`; None if they went to a file.
    ladder: the change in value, by shock to the spot (rows) and to volatility (columns).
    hedge: for each of the fit's quotes, the book's `sensitivity` to its price, the `vega` for a
        point in its volatility alone, and the `quantity` to buy that cancels them.
    hedge_totals: the value and Greeks of that hedge.
    notes: the warnings, among them why there is no hedge.
    """

    totals: pd.Series
    by_expiry: pd.DataFrame
    positions: pd.DataFrame | None
    ladder: pd.DataFrame | None
    hedge: pd.DataFrame | None
    hedge_totals: pd.Series | None
    rows: int
    failed: int
    first_error: str | None
    notes: tuple[str, ...]
    _title: str
    _conventions: tuple[str, ...]
    _largest: pd.DataFrame
    _failures: tuple[tuple[int, str], ...]
    _horizon: str | None = None  # its span, if one was given

    @property
    def _coverage(self) -> str:
        if not self.failed:
            return f"{self.rows:,} position{'s' * (self.rows != 1)}, none failed"
        return (
            f"INCOMPLETE: {self.failed:,} of {self.rows:,} rows failed, and every total leaves "
            f"{'it' if self.failed == 1 else 'them'} out"
        )

    def __repr__(self) -> str:
        sums = self.totals.drop(["positions", "failed"])
        return f"Risk({self._coverage}; {', '.join(f'{n} {x:,.2f}' for n, x in sums.items())})"

    def _repr_html_(self) -> str:
        header, *rows = risk_tables.totals(self)
        return as_html(f"{self._title}. {self._coverage}.", pd.DataFrame(rows, columns=header))

    def _with_total(self) -> pd.DataFrame:
        """`by_expiry`, and a last row for the whole book that counts the failed rows."""
        total = self.totals.to_frame().T.assign(expiry="total")
        counts = dict.fromkeys(["days", "positions", "failed"], "Int64")
        parts = [self.by_expiry, total] if len(self.by_expiry) else [total]
        return (
            pd.concat(parts, ignore_index=True)
            .reindex(columns=[*self.by_expiry, "failed"])
            .astype(counts)
        )

    def report(self, path: PathLike) -> None:
        """Write one interactive HTML page on the risk, which works offline."""
        from nigjax._report.page import render_risk

        files.write_text(path, render_risk(self))
