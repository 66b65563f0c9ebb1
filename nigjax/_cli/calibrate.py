"""`nigjax calibrate`."""

import math
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import nigjax as nj
from nigjax._cli import common, fitting, terminal
from nigjax._cli.fit_table import show
from nigjax._core import files


def _compiling_ahead() -> Any:
    """Reading and tracing keep one core busy, and the compiler can use another."""
    from nigjax._calibration.smiles import compile_ahead
    from nigjax._kernels import threads

    return threads.meanwhile(compile_ahead)


def calibrate(
    chain: Annotated[
        list[Path] | None,
        typer.Argument(help="One or more files of option quotes; - is standard input."),
    ] = None,
    sample: Annotated[
        bool, typer.Option("--sample", help="Use the bundled synthetic chain.")
    ] = False,
    output: Annotated[Path | None, typer.Option(help="Save the fit, like fit.json.")] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write an HTML report, like fit.html.")
    ] = None,
    quote_date: fitting.QuoteDate = None,
    expiry: fitting.Expiry = None,
    underlying: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which one, if the file has several.")
    ] = None,
    spot: common.Spot = None,
    rate: common.Rate = None,
    dividend: common.Dividend = None,
    dividends: Annotated[
        str | None,
        typer.Option(
            metavar="implied|FILE",
            help="Cash dividends: from the quotes, or a table of ex-date and amount.",
        ),
    ] = None,
    exercise: fitting.Exercise = None,
    exchange: fitting.Exchange = None,
    expiry_time: fitting.ExpiryTime = None,
    sheet: fitting.Sheets = None,
    keep_stale: fitting.KeepStale = False,
    column: common.Column = None,
    day_first: common.DayFirst = None,
    decimal: common.Decimal = None,
    structure: fitting.Structures = fitting.Structure.SURFACE,
    components: fitting.Components = None,
    event: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TIME",
            help="For a mixture: earnings or such, like 2025-01-28T16:30. Repeatable.",
        ),
    ] = None,
    clock: fitting.Clocks = None,
    loss: fitting.Losses = fitting.Loss.SPREAD,
    method: fitting.Methods = fitting.MethodName.DEFAULT,
    robust: fitting.Robust = False,
    fix: fitting.Fix = None,
    start: fitting.Start = None,
    max_steps: fitting.MaxSteps = None,
    min_maturity: fitting.MinMaturity = 0.0,
    max_maturity: fitting.MaxMaturity = math.inf,
    min_moneyness: fitting.MinMoneyness = 0.0,
    max_moneyness: fitting.MaxMoneyness = math.inf,
    cache: common.Cache = True,
) -> None:
    """Fit a model to a file of option quotes.

    Forwards come from put-call parity, so most files need no options. Exit status 3 means that
    the fit did not converge.
    """
    given = dict(locals())
    if sample == bool(chain):
        raise ValueError("give either a quote file or --sample, as in: nigjax calibrate --sample")
    paths = chain or [nj.SAMPLE_CHAIN]
    fitting.fixed_values(fix)  # which checks them
    for path in paths:
        if str(path) != "-" and not (path.is_fifo() or path.expanduser().is_dir()):
            files.existing_file(path)  # before the slow imports
    files.check_outputs({"--output": output, "--report": report}, [*paths, dividends])
    files.check_outputs({"--report": report}, [start])  # a new fit may replace its start
    if cache:
        common.use_compilation_cache()
    with _compiling_ahead():
        with terminal.progress("Reading the quotes"):
            quotes = nj.read_chain(paths, **fitting.to_read(given))
            quotes = quotes.select(**fitting.to_select(given))
        with (
            terminal.progress(f"Fitting {len(quotes):,} quotes"),
            warnings.catch_warnings(record=True) as caught,  # they come after the table, to be seen
        ):
            warnings.simplefilter("always", nj.DataWarning)
            fit = nj.calibrate(quotes, events=event, **fitting.to_fit(given))

    def draw(path: Path) -> None:
        with terminal.progress("Drawing the report"):
            fit.report(path)

    common.write_outputs(
        lambda: show(fit, [x.message for x in caught]), {output: fit.save, report: draw}
    )
    if not fit.converged:
        raise typer.Exit(terminal.INCOMPLETE)
