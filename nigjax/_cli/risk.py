"""`nigjax risk`."""

import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import nigjax as nj
from nigjax._cli import common, terminal
from nigjax._core import files

if TYPE_CHECKING:
    from nigjax import Risk

_MOST_TRADES = 10


def _table(help: str) -> Any:
    return typer.Option(metavar="FILE", help=f"Write {help}: .csv or .parquet.")


def _shocks(flag: str, text: str | None) -> dict[str, list[float]]:
    if text is None:
        return {}
    try:
        shocks = [float(part.strip().removesuffix("%")) / 100 for part in text.split(",")]
    except ValueError:
        shocks = [1e9]
    if not all(-1 < shock < 1 for shock in shocks):
        raise ValueError(f"--{flag} {text}: write numbers under 100, like --{flag}=-10,-5,5,10")
    return {flag.replace("-", "_"): shocks}


def risk(
    book: Annotated[
        Path | None, typer.Argument(help="A table with one position a row; - is standard input.")
    ] = None,
    fit: Annotated[Path | None, typer.Option(help="The fit.json to value the book on.")] = None,
    sample: Annotated[
        bool, typer.Option("--sample", help="Use the bundled synthetic book.")
    ] = False,
    output: Annotated[Path | None, _table("each position's results")] = None,
    totals_output: Annotated[Path | None, _table("the sums by expiry, and the total")] = None,
    ladder_output: Annotated[Path | None, _table("the ladder")] = None,
    hedge_output: Annotated[Path | None, _table("the hedge in each quote")] = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML page, like risk.html.")] = None,
    ladder: Annotated[bool, typer.Option(help="Reprice the book under shocks.")] = True,
    hedge: Annotated[bool, typer.Option(help="Find the hedge in the fit's quotes.")] = True,
    spot_shocks: Annotated[
        str | None, typer.Option(metavar="LIST", help="In percent, like -10,-5,5,10.")
    ] = None,
    volatility_shocks: Annotated[
        str | None, typer.Option(metavar="LIST", help="In points, like -5,5.")
    ] = None,
    horizon: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="Or a span like 3D. Theta runs to it, and the ladder is taken then.",
        ),
    ] = None,
    multiplier: Annotated[
        float | None, typer.Option(help="Units of the underlying in a contract, like 100.")
    ] = None,
    underlying: common.BookUnderlying = None,
    sheet: common.BookSheet = None,
    column: common.Column = None,
    day_first: common.DayFirst = None,
    decimal: common.Decimal = None,
    cache: common.Cache = True,
) -> None:
    """Value a book on a fit, with its Greeks, a ladder of shocks and its hedge.

    \b
    nigjax risk book.csv --fit fit.json --output risk.csv --report risk.html

    A book has option symbols, or the columns expiry, strike and type; and quantity and multiplier.
    Exit status 3 means that rows failed and are left out of the totals, or that a table which was
    asked for could not be made.
    """
    if sample == bool(book):
        raise ValueError(
            "give either a book or --sample, as in: nigjax risk book.csv --fit fit.json"
        )
    if fit is None:
        raise ValueError("pass --fit fit.json, which nigjax calibrate --output fit.json writes")
    for name, is_made, path in (("ladder", ladder, ladder_output), ("hedge", hedge, hedge_output)):
        if path and not is_made:
            raise ValueError(f"--{name}-output needs the {name}: leave out --no-{name}")
    shocks = _shocks("spot-shocks", spot_shocks) | _shocks("volatility-shocks", volatility_shocks)
    tables = {"--output": output, "--totals-output": totals_output}
    tables |= {"--ladder-output": ladder_output, "--hedge-output": hedge_output}
    book = book or nj.SAMPLE_BOOK
    files.check_outputs(tables | {"--report": report}, [book, fit])
    from nigjax._tables import writers

    for path in filter(None, tables.values()):
        writers.is_parquet(path)
    if cache:
        common.use_compilation_cache()
    fitted = nj.load_fit(fit)
    with terminal.progress("Valuing the book", has_bar=True) as advance, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "INCOMPLETE")  # it comes last, to be seen
        found = nj.book_risk(
            book,
            fitted,
            output=output,
            positions=False,
            ladder=ladder,
            hedge=hedge,
            multiplier=multiplier,
            underlying=underlying,
            columns=common.assignments("--column", column),
            decimal=decimal,
            day_first=day_first,
            sheet=sheet,
            progress=advance,
            horizon=horizon,
            **shocks,
        )
    frames = {totals_output: found._with_total(), hedge_output: found.hedge}
    if found.ladder is not None:
        cells = found.ladder.melt(value_name="change", ignore_index=False)
        frames[ladder_output] = cells.reset_index()
    outputs = {path: partial(_write, x) for path, x in frames.items() if x is not None}
    streamed = {output: lambda _: None}
    common.write_outputs(lambda: _show(found), {**streamed, **outputs, report: found.report})
    if found.failed:
        terminal.complain("error", f"{found._coverage}. The first is {found.first_error}")
    if is_unmade := hedge_output and found.hedge is None:
        terminal.complain("error", f"{hedge_output} is not written, since there is no hedge")
    if found.failed or is_unmade:
        raise typer.Exit(terminal.INCOMPLETE)


def _write(frame: Any, path: Path) -> None:
    import pyarrow as pa

    from nigjax._tables.writers import table_writer

    with table_writer(path) as write:
        write(pa.Table.from_pandas(frame, preserve_index=False))


def _show(risk: "Risk") -> None:
    from nigjax._report import risk_tables as tables

    def section(caption: str, *parts: list[list[str]]) -> None:
        terminal.say(caption)
        for rows in parts:
            terminal.say()
            terminal.table(rows)
        terminal.say()

    terminal.say(f"{risk._title}. {risk._coverage}.")
    section(" ".join(risk._conventions), tables.totals(risk))
    if risk.ladder is not None:
        section(f"{tables.ladder_caption(risk)}:", tables.ladder(risk))
    if risk.hedge is not None:
        caption = tables.trades_caption(risk, _MOST_TRADES)
        section(caption, tables.trades(risk, _MOST_TRADES), tables.hedged(risk))
    terminal.say(tables.HELD_FIXED)
