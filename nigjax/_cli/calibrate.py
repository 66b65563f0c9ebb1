"""`nigjax calibrate`."""

import enum
import math
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import nigjax as nj
from nigjax._cli import common, terminal
from nigjax._cli.fit_table import show
from nigjax._core import files


class Structure(enum.StrEnum):
    SURFACE = "surface"
    PER_EXPIRY = "per-expiry"
    SINGLE = "single"
    MIXTURE = "mixture"


class Loss(enum.StrEnum):
    SPREAD = "spread"
    VOLATILITY = "volatility"
    PRICE = "price"


class MethodName(enum.StrEnum):
    DEFAULT = "default"
    CONTOUR = "contour"
    SERIES = "series"


class ClockName(enum.StrEnum):
    TRADING = "trading"
    CALENDAR = "calendar"


class Style(enum.StrEnum):
    AMERICAN = "american"
    EUROPEAN = "european"


def _date(help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="DATE", help=help)


def _fixed_values(texts: list[str] | None) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in common.assignments("--fix", texts).items()}
    except ValueError:
        raise ValueError(f"--fix {' '.join(texts or [])}: write it like --fix beta=0") from None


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
    quote_date: Annotated[
        str | None, _date("The quotes' date, if the file has none or several.")
    ] = None,
    expiry: Annotated[
        str | None, _date("The expiry, if the file has none; or the one to keep.")
    ] = None,
    underlying: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which one, if the file has several.")
    ] = None,
    spot: common.Spot = None,
    rate: common.Rate = None,
    dividend: common.Dividend = None,
    dividends: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Cash dividends: ex-date and amount.")
    ] = None,
    exercise: Annotated[
        Style | None,
        typer.Option(case_sensitive=False, help="By default the file's, or else the product's."),
    ] = None,
    exchange: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Whose clock: US, Eurex, NSE, Deribit, or like XHKG."),
    ] = None,
    expiry_time: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="When options expire, if not at the close.")
    ] = None,
    sheet: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A sheet; by default all with quotes. Repeatable."),
    ] = None,
    keep_stale: Annotated[
        bool,
        typer.Option("--keep-stale", help="Keep quotes that look stale, or that never traded."),
    ] = False,
    column: common.Column = None,
    day_first: common.DayFirst = None,
    decimal: common.Decimal = None,
    structure: Annotated[
        Structure,
        typer.Option(
            help="A mixture fits inside the spreads; the others have one NIG law an expiry."
        ),
    ] = Structure.SURFACE,
    components: Annotated[
        int | None, typer.Option(help="The NIG laws in a mixture: 2 to 5, and 3 by default.")
    ] = None,
    event: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TIME",
            help="For a mixture: earnings or such, like 2025-01-28T16:30. Repeatable.",
        ),
    ] = None,
    clock: Annotated[
        ClockName | None,
        typer.Option(help="For a mixture, by default trading: weekends have little variance."),
    ] = None,
    loss: Annotated[
        Loss, typer.Option(help="Without bid and ask, spread means volatility.")
    ] = Loss.SPREAD,
    method: Annotated[
        MethodName, typer.Option(help="The series needs every quote inside its radius.")
    ] = MethodName.DEFAULT,
    robust: Annotated[bool, typer.Option("--robust", help="Discount outlying quotes.")] = False,
    fix: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Hold a parameter, like beta=0. Repeatable."),
    ] = None,
    start: Annotated[Path | None, typer.Option(help="Start from an earlier fit.json.")] = None,
    max_steps: Annotated[int | None, typer.Option(help="The optimiser's limit.")] = None,
    min_maturity: Annotated[float, typer.Option(help="Keep quotes from this many years.")] = 0.0,
    max_maturity: Annotated[
        float, typer.Option(help="Keep quotes up to this many years.")
    ] = math.inf,
    min_moneyness: Annotated[
        float, typer.Option(help="Keep quotes from this strike / forward.")
    ] = 0.0,
    max_moneyness: Annotated[
        float, typer.Option(help="Keep quotes up to this strike / forward.")
    ] = math.inf,
    cache: common.Cache = True,
) -> None:
    """Fit a model to a file of option quotes.

    Forwards come from put-call parity, so most files need no options. Exit status 3 means that
    the fit did not converge.
    """
    if sample == bool(chain):
        raise ValueError("give either a quote file or --sample, as in: nigjax calibrate --sample")
    paths, fixed = chain or [nj.SAMPLE_CHAIN], _fixed_values(fix)
    for path in paths:
        if str(path) != "-" and not path.is_fifo():
            files.existing_file(path)  # before the slow imports
    files.check_outputs({"--output": output, "--report": report}, [*paths, dividends])
    files.check_outputs({"--report": report}, [start])  # a new fit may replace its start
    if cache:
        common.use_compilation_cache()
    with _compiling_ahead():
        with terminal.progress("Reading the quotes"):
            quotes = nj.read_chain(
                paths,
                quote_date=quote_date,
                expiry=expiry,
                underlying=underlying,
                spot=spot,
                rate=rate,
                dividend=dividend,
                columns=common.assignments("--column", column),
                day_first=day_first,
                decimal=decimal,
                exercise=exercise,
                dividends=dividends,
                sheet=sheet or None,
                exchange=exchange,
                expiry_time=expiry_time,
                keep_stale=keep_stale,
            ).select(
                min_maturity=min_maturity,
                max_maturity=max_maturity,
                min_moneyness=min_moneyness,
                max_moneyness=max_moneyness,
            )
        with (
            terminal.progress(f"Fitting {len(quotes):,} quotes"),
            warnings.catch_warnings(record=True) as caught,  # they come after the table, to be seen
        ):
            warnings.simplefilter("always", nj.DataWarning)
            fit = nj.calibrate(
                quotes,
                structure=structure.value,
                loss=loss.value,
                method=nj.Series() if method == MethodName.SERIES else None,
                fixed=fixed,
                start=nj.load_fit(start) if start else None,
                robust=robust,
                max_steps=max_steps,
                components=components,
                events=event,
                clock=clock.value if clock else None,
            )

    def draw(path: Path) -> None:
        with terminal.progress("Drawing the report"):
            fit.report(path)

    common.write_outputs(
        lambda: show(fit, [x.message for x in caught]), {output: fit.save, report: draw}
    )
    if not fit.converged:
        raise typer.Exit(terminal.INCOMPLETE)
