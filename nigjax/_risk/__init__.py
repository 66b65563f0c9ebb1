"""`book_risk`: a book's value, Greeks, ladder and hedge on a fit."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from nigjax._books import stream
from nigjax._calibration.refit import NoDerivative
from nigjax._calibration.result import Result
from nigjax._core import files, notices
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._reading.books.layout import Given, check_fit, open_book
from nigjax._reading.books.rows import RowReader, Rows
from nigjax._risk.hedge import Hedge
from nigjax._risk.horizon import checked_horizon
from nigjax._risk.ladder import Ladder
from nigjax._risk.positions import MEASURES
from nigjax._risk.result import Risk
from nigjax._risk.tally import Tally
from nigjax._tables import writers

_SPOT_SHOCKS = (-0.2, -0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1, 0.2)
_VOLATILITY_SHOCKS = (-0.05, -0.02, 0.0, 0.02, 0.05)


@public
def book_risk(
    book: Any,
    fit: Result,
    *,
    output: PathLike | None = None,
    positions: bool = True,
    ladder: bool = True,
    hedge: bool = True,
    spot_shocks: Sequence[float] = _SPOT_SHOCKS,
    volatility_shocks: Sequence[float] = _VOLATILITY_SHOCKS,
    multiplier: float | None = None,
    underlying: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | int | None = None,
    progress: Callable[[float], None] | None = None,
    horizon: Any = None,
) -> Risk:
    """The value, Greeks, ladder and hedge of a book, which is a path or a table; see `Risk`.

    When the spot moves, the law of the return is held fixed: the smile and every forward move with
    the spot, and volatility stays the same at each strike / forward. A row that fails is left out
    of every sum, with a `DataWarning`.

    output: a CSV or Parquet file to stream each row's results to, in place of `Risk.positions`.
    positions, ladder, hedge: False leaves that table out. Only `positions` grows with the book.
    spot_shocks: relative, like -0.1.
    volatility_shocks: added to the volatility at the forward at every maturity, like 0.05.
    multiplier: the units of the underlying in one contract; by default the book's column, or 1.
    horizon: a date, a time or a span like "3D". Theta is the change in value until then, with the
        spot held; by default, over a calendar day. If it is given, the ladder is taken then too.
    underlying, columns, decimal, day_first, sheet, progress: as in `nj.price_book`.

    >>> book = pd.DataFrame({"expiry": "2025-03-21", "strike": [4800, 5200],
    ...                      "type": ["put", "call"], "quantity": [-10, 10]})
    >>> risk = nj.book_risk(book, nj.calibrate(nj.SAMPLE_CHAIN), ladder=False, hedge=False)
    >>> risk.failed, bool(risk.totals.cash_delta > 0)
    (0, True)
    """
    check_fit(fit)
    if output is not None:
        writers.is_parquet(output)
        files.writable_target(output)
    years, span = checked_horizon(horizon, fit)
    shocks = Ladder(spot_shocks, volatility_shocks, span is not None) if ladder else None
    given = Given(fit, None, None, {}, underlying, decimal, day_first, True, multiplier)
    tally = Tally(given, shocks, years)
    reader = RowReader(open_book(book, given, columns, sheet))
    if not fit.converged:
        reader.notes.warn("fit", "the fit did not converge")

    def calculate(rows: Rows) -> stream.Results:
        # Only now, so that a book that cannot be read does not wait for the compiler.
        if hedge and tally.hedge is None and "hedge" not in reader.notes:
            with _or_a_note(reader):
                tally.hedge = Hedge(fit)
        return tally.add(rows)

    kept: list[Any] = []

    def keep(done: stream.Done) -> None:
        is_frame = isinstance(book, pd.DataFrame)
        kept.append(
            stream.output_frame(book, done) if is_frame else stream.output_table(reader, done, True)
        )

    is_kept = positions and output is None
    summary = stream.run(reader, calculate, output, progress, keep if is_kept else None)
    if kept and not isinstance(kept[0], pd.DataFrame):
        kept = [pa.concat_tables(kept).to_pandas()]
    risk = _as_risk(fit, reader, tally, summary, kept[0] if kept else None, span)
    if risk.failed:
        notices.warn(f"{risk._coverage}. The first is {risk.first_error}")
    return risk


@contextlib.contextmanager
def _or_a_note(reader: RowReader) -> Iterator[None]:
    try:
        yield
    except NoDerivative as error:
        reader.notes.warn("hedge", f"there is no hedge, since {error}")


def _how_sized(reader: RowReader, tally: Tally) -> str:
    titles = {name: repr(reader.source.header[x.position]) for name, x in reader.columns.items()}
    signed = f", signed by {titles['direction']}" if "direction" in titles else ""
    quantity = f"the column {titles['quantity']}" if "quantity" in titles else "1"
    multiplier = titles.get("multiplier", f"{tally.multiplier:g}")
    return f"A position is {quantity}{signed}, times {multiplier}."


def _as_risk(
    fit: Result,
    reader: RowReader,
    tally: Tally,
    summary: stream.BookSummary,
    positions: pd.DataFrame | None,
    span: str | None,
) -> Risk:
    by_expiry, hedge, hedge_totals = tally.by_expiry(), None, None
    if tally.hedge:
        with _or_a_note(reader):
            hedge, hedge_totals = tally.hedge.tables(tally.multiplier, tally.horizon)
    ladder = tally.ladder.to_frame(by_expiry.theta.sum()) if tally.ladder else None
    if ladder is not None and (is_lost := ladder.isna().any()).any():
        points = ", ".join(f"{100 * shock:+g}" for shock in ladder.columns[is_lost])
        reader.notes.warn(
            "ladder",
            f"the ladder is empty at {points} volatility points, which no scaling of the fit's law "
            "reaches for every position, or at which a price is refused. Give smaller shocks",
        )
    counts = {"positions": summary.rows - summary.failed, "failed": summary.failed}
    name = " ".join(filter(None, [fit.underlying, fit.quote_date]))
    stated = f" ({fit._stated_spot:,.6g} for settlements and barriers)" if fit._stated_spot else ""
    return Risk(
        totals=pd.Series(by_expiry[list(MEASURES)].sum().to_dict() | counts, dtype=float),
        by_expiry=by_expiry,
        positions=positions,
        ladder=ladder,
        hedge=hedge,
        hedge_totals=hedge_totals,
        **summary._asdict(),
        notes=tuple(reader.notes.values()),
        _title=f"Risk on {name or 'a fit'}",
        _conventions=(
            f"The spot is {fit.spot:,.6g}{stated}, and the fit's structure is {fit.structure}.",
            _how_sized(reader, tally),
            *filter(None, [reader.driver]),
        ),
        _largest=tally.largest(),
        _failures=tuple(tally.failures),
        _horizon=span,
    )
