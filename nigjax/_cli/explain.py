"""`nigjax explain`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import nigjax as nj
from nigjax._cli import common, terminal

if TYPE_CHECKING:
    from nigjax import Explanation

_MOST_POSITIONS = 10


def explain(
    book: common.Book = None,
    earlier: Annotated[list[str] | None, common.fits_option("--from", help="The earlier")] = None,
    later: Annotated[list[str] | None, common.fits_option("--to", help="The later")] = None,
    from_date: common.FitDate = None,
    to_date: common.FitDate = None,
    output: Annotated[Path | None, common.table_option("each position's parts")] = None,
    totals_output: Annotated[Path | None, common.table_option("the sums by underlying")] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write an HTML page, like explain.html.")
    ] = None,
    settlement: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DATE=PRICE", help="The price at an expiry between the fits. Repeatable."
        ),
    ] = None,
    stickiness: common.Stickiness = None,
    multiplier: common.Multiplier = None,
    underlying: common.BookUnderlying = None,
    sheet: common.BookSheet = None,
    column: common.Column = None,
    day_first: common.DayFirst = None,
    decimal: common.Decimal = None,
    cache: common.Cache = True,
) -> None:
    """Split a book's change in value between two fits into its causes.

    \b
    nigjax explain book.csv --from monday.json --to tuesday.json --report explain.html
    nigjax explain book.csv --from fits --from-date 2025-01-15 --to fits --output parts.csv

    The book is that of the earlier day. It is priced again after each step: time, the spot, rates
    and dividends, the level of volatility, and its shape. Exit status 3 means that rows failed and
    are left out of the totals.
    """
    if not (book and earlier and later):
        raise ValueError(
            "give a book and two fits, as in: nigjax explain book.csv --from a.json --to b.json"
        )
    tables = {"--output": output, "--totals-output": totals_output}
    common.check_outputs(tables, report, book, [*earlier, *later])
    if cache:
        common.use_compilation_cache()
    fits = common.fits_given(earlier), common.fits_given(later)
    with common.progress_of_a_book("Repricing the book") as advance:
        found = nj.explain(
            book,
            *fits,
            output=output,
            positions=False,
            dates=(from_date, to_date),
            settlements=common.assignments("--settlement", settlement),  # type: ignore[arg-type]
            multiplier=multiplier,
            underlying=underlying,
            columns=common.assignments("--column", column),
            decimal=decimal,
            day_first=day_first,
            sheet=sheet,
            progress=advance,
            stickiness=common.stickiness_given(stickiness),
        )
    writers: dict[Path | None, Any] = {
        output: lambda _: None,
        totals_output: partial(common.write_table, found.by_underlying),
    }
    common.write_outputs(lambda: _show(found), {**writers, report: found.report})
    common.exit_if_rows_failed(found)


def _show(found: "Explanation") -> None:
    from nigjax._report import change_tables as tables

    terminal.say(f"{found._title}. {found._coverage}.")
    terminal.section(" ".join(found._conventions), tables.parts(found), tables.by_underlying(found))
    if found.totals.positions:
        terminal.section("The largest changes:", tables.largest(found, _MOST_POSITIONS))
    terminal.say(tables.ORDER)
