"""`Risk`: what `book_risk` finds."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from nigjax._core import files, placement
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._quotes.table import as_html
from nigjax._report import risk_tables
from nigjax._risk.coverage import Coverage


@public
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Risk(Coverage):
    """A book's value and risk, in the strike's currency. No sum includes a row that failed.

    `cash_delta` is delta times the spot, and `cash_gamma` its change, at today's spot, for a move
    of 1%. `vega` is for a volatility point and `rho` for a basis point. `theta` is the change in
    value by the horizon, with the spot held.

    `hedge_delta` is the cash delta if volatility follows the spot by the `stickiness`, and cash
    dividends stay as they are. It is the one to hedge with.

    Any further `measures` stand beside those. `vanna` is the change in cash delta for a volatility
    point, and `volga` that in vega. `charm` is the change in cash delta by the horizon, and `speed`
    that in cash gamma for a move of 1%, at today's spot.

    totals: those measures, `value` among them, with the counts of `positions` and of `failed` rows.
        The measures are NaN for a book in several currencies.
    by_underlying: the same for each underlying, with its `currency`, and its hedge delta in units
        of the underlying as `hedge_shares`.
    by_expiry: the same for each expiry date; and for each currency, if there are several.
    positions: the book with each row's results and `error`; None if they went to a file.
    ladder: the change in value, by shock to the spot (rows) and to volatility (columns). With
        several currencies, its rows have a first level for them.
    hedge: for each of the fit's quotes, the book's `sensitivity` to its price, the `vega` for a
        point in its volatility alone, and the `quantity` to buy that cancels them.
    hedge_totals: the value and Greeks of that hedge.
    stickiness: for each underlying, its `stickiness`; and for an estimate from a history, the
        `standard_error` and the count of `days`.
    scenarios: a row for each given `scenario`, and then for each past day, with its `date`. It has
        the `change` in value, one like `change_SPX` for each underlying, a `note` on a day that is
        not ordinary, and the `error` of one that has no change. None without either argument.
    value_at_risk: for each `level`, the `value_at_risk` and the `expected_shortfall` of the past
        `days`, as positive losses over a day, without theta; or the `reason` why there is none.
    set_aside: the count of the `rows` that are cash, totals or remarks.
    notes: the warnings, among them why there is no hedge.
    rows, failed, first_error: how many rows were read, how many failed, and the first reason.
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
    # A pickle of an older release has none of these.
    by_underlying: pd.DataFrame = None
    set_aside: int = 0
    _lacking: str = ""
    stickiness: pd.DataFrame = None
    scenarios: pd.DataFrame | None = None
    value_at_risk: pd.DataFrame | None = None
    _is_sticky: bool = False  # whether the ladder, the scenarios and the trades follow it
    _trading: Callable[[], "Traded"] | None = None

    @cached_property
    @placement.on_cpu_but_for_batches
    def _traded(self) -> "Traded":
        return self._trading() if self._trading else Traded(None, None, "")

    def __getstate__(self) -> dict[str, Any]:
        """A pickle has the trades, and not the means to find them."""
        return vars(self) | {"_traded": self._traded, "_trading": None}

    @property
    def trades(self) -> pd.DataFrame | None:
        """The few trades that cut the most risk for their cost. They are found on first use.

        It is a book of whole contracts, with each one's `cost` in half spreads, its value and its
        Greeks. Each underlying's last row is the underlying itself, which takes the delta to 0:
        the hedge delta if a stickiness or a history was given, and else the cash delta.
        """
        return self._traded.trades

    @property
    def after_trades(self) -> "Risk | None":
        """The totals and the ladder of the book together with its `trades`.

        Its `by_underlying` also has their `cost`, and `risk_before` and `risk_after`: the standard
        deviation of the delta-hedged value, in scenarios that had no part in the choice.
        `risk_from` says whether those are the real days of a "history", or "conventions".
        """
        return self._traded.after

    def __repr__(self) -> str:
        sums = self.totals.drop(["positions", "failed"])
        return f"Risk({self._coverage}; {self._in_words(sums)})"

    def _repr_html_(self) -> str:
        header, *rows = risk_tables.by_underlying(self) or risk_tables.totals(self)
        return as_html(f"{self._title}. {self._coverage}.", pd.DataFrame(rows, columns=header))

    def _with_total(self) -> pd.DataFrame:
        """`by_expiry`, and a last row for each currency's total, which counts the failed rows."""
        totals = risk_tables.by_currency(self, risk_tables.names(self)).assign(
            expiry="total", failed=self.failed
        )
        counts = dict.fromkeys(["days", "positions", "failed"], "Int64")
        parts = [self.by_expiry, totals] if len(self.by_expiry) else [totals]
        return (
            pd.concat(parts, ignore_index=True)
            .reindex(columns=[*self.by_expiry, "failed"])
            .astype(counts)
        )

    def report(self, path: PathLike) -> None:
        """Write one interactive HTML page on the risk, which works offline.

        path: the file to write. It appears only when it is complete.
        """
        from nigjax._report.page import render_risk

        files.write_text(path, render_risk(self))


class Traded(NamedTuple):
    trades: pd.DataFrame | None
    after: Risk | None
    scenarios: str  # in words
