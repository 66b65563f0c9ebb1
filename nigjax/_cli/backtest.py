"""`nigjax backtest`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import nigjax as nj
from nigjax._cli import common, terminal

if TYPE_CHECKING:
    from nigjax import Backtest

_MOST_DAYS = 30


def backtest(
    book: common.Book = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FOLDER", help="The folder of calibrate-all, or NAME=FOLDER. Repeatable."
        ),
    ] = None,
    output: Annotated[Path | None, common.table_option("a row for each day")] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write an HTML page, like backtest.html.")
    ] = None,
    stickiness: common.Stickiness = None,
    trades: common.Trades = 10,
    multiplier: common.Multiplier = None,
    underlying: common.BookUnderlying = None,
    sheet: common.BookSheet = None,
    column: common.Column = None,
    day_first: common.DayFirst = None,
    decimal: common.Decimal = None,
    cache: common.Cache = True,
) -> None:
    """Hold a book through a folder's days, and test each day's stated risk on the next.

    \b
    nigjax backtest book.csv --fit fits --output days.csv --report backtest.html

    The book is that of the first day, and options leave it as they expire. A maturity like 3M and a
    strike like 95% are set anew each day. Exit status 3 means that rows failed on some day and are
    left out of its sums.
    """
    if not (book and fit):
        raise ValueError("give a book and a folder, as in: nigjax backtest book.csv --fit fits")
    common.check_outputs({"--output": output}, report, book, fit)
    if cache:
        common.use_compilation_cache()
    with common.progress_of_a_book("Holding the book") as advance:
        found = nj.backtest(
            book,
            common.fits_given(fit),
            stickiness=common.stickiness_given(stickiness),
            trades=trades,
            multiplier=multiplier,
            underlying=underlying,
            columns=common.assignments("--column", column),
            decimal=decimal,
            day_first=day_first,
            sheet=sheet,
            progress=advance,
        )
    writers: dict[Path | None, Any] = {output: partial(common.write_table, found.days)}
    common.write_outputs(lambda: _show(found), {**writers, report: found.report})
    common.exit_if_rows_failed(found)


def _show(found: "Backtest") -> None:
    from nigjax._report import backtest_tables as tables

    terminal.say(f"{found._title}. {found._coverage}.")
    caption = tables.days_caption(found, _MOST_DAYS)
    terminal.section(caption, tables.days(found, _MOST_DAYS), tables.risks(found))
    terminal.say(tables.verdict(found))
