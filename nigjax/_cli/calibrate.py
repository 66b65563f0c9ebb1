"""`nigjax calibrate`."""

import enum
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import nigjax as nj
from nigjax._cli import common, terminal
from nigjax._core import files

if TYPE_CHECKING:
    from nigjax import Fit


class Structure(enum.StrEnum):
    SURFACE = "surface"
    PER_EXPIRY = "per-expiry"
    SINGLE = "single"


class Loss(enum.StrEnum):
    SPREAD = "spread"
    VOLATILITY = "volatility"
    PRICE = "price"


class MethodName(enum.StrEnum):
    DEFAULT = "default"
    CONTOUR = "contour"
    SERIES = "series"


def _date(help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="DATE", help=help)


def _fixed_values(texts: list[str] | None) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in common.assignments("--fix", texts).items()}
    except ValueError:
        raise ValueError(f"--fix {' '.join(texts or [])}: write it like --fix beta=0") from None


def _check_outputs(chain: Path, *outputs: Path | None) -> None:
    targets = [files.writable_target(path) for path in outputs if path is not None]
    if len({chain.resolve(), *targets}) <= len(targets):
        raise ValueError(
            "the chain, --output and --report must be different files: choose other names"
        )


def calibrate(
    chain: Annotated[Path | None, typer.Argument(help="A file of option quotes.")] = None,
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
    column: common.Column = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    decimal: common.Decimal = None,
    structure: Annotated[
        Structure, typer.Option(help="How the parameters vary with maturity.")
    ] = Structure.SURFACE,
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
    """Fit alpha, beta and delta to a file of option quotes.

    Forwards come from put-call parity, so most files need no options. Exit status 3 means that
    the fit did not converge.
    """
    if sample == (chain is not None):
        raise ValueError("give either a quote file or --sample, as in: nigjax calibrate --sample")
    path, fixed = files.existing_file(chain or nj.SAMPLE_CHAIN), _fixed_values(fix)
    _check_outputs(path, output, report)
    if cache:
        common.use_compilation_cache()
    with terminal.progress("Reading the quotes"):
        quotes = nj.read_chain(
            path,
            quote_date=quote_date,
            expiry=expiry,
            underlying=underlying,
            spot=spot,
            rate=rate,
            dividend=dividend,
            columns=common.assignments("--column", column),
            day_first=day_first,
            decimal=decimal,
        ).select(
            min_maturity=min_maturity,
            max_maturity=max_maturity,
            min_moneyness=min_moneyness,
            max_moneyness=max_moneyness,
        )
    with terminal.progress(f"Fitting {len(quotes):,} quotes"):
        fit = nj.calibrate(
            quotes,
            structure=structure.value,
            loss=loss.value,
            method=nj.Series() if method == MethodName.SERIES else None,
            fixed=fixed,
            start=nj.load_fit(start) if start else None,
            robust=robust,
            max_steps=max_steps,
        )
    if output:
        fit.save(output)
    _show(fit)
    if report:
        with terminal.progress("Drawing the report"):
            fit.report(report)
    if written := [str(path) for path in (output, report) if path]:
        terminal.say(f"Wrote {' and '.join(written)}")
    if not fit.converged:
        raise typer.Exit(terminal.INCOMPLETE)


def _show(fit: "Fit") -> None:
    name = " ".join(filter(None, [fit.underlying, fit.quote_date])) or "Chain"
    count = sum(row.quotes for row in fit.slices)
    terminal.say(
        f"{name}: {count:,} quotes, {fit.structure} fit, {'robust ' * fit.robust}{fit.loss} loss"
    )
    terminal.say()
    header = ["expiry", "root", "days", "forward", "alpha", "beta", "delta", "quotes", "RMSE", ""]
    rows = [
        [
            row.expiry or "",
            row.root or "",
            f"{365 * row.maturity:.1f}",
            f"{row.forward:#.6g}".rstrip("."),
            *(f"{x:.4f}" for x in (row.alpha, row.beta, row.delta)),
            str(row.quotes),
            f"{100 * row.rmse_volatility:.2f}",
            "not converged" if not row.converged else "boundary" if row.at_boundary else "",
        ]
        for row in fit.slices
    ]
    terminal.table([header, *rows])
    terminal.say()
    central = fit.rmse_volatility_central
    detail = "" if math.isnan(central) else f" ({100 * central:.2f} from 5 to 95 delta)"
    terminal.say(
        f"RMSE: {100 * fit.rmse_volatility:.2f} volatility points{detail}, "
        f"{fit.rmse_price:.4g} in price"
    )
    if fit.inside_spread is not None:
        terminal.say(f"Inside the spread: {fit.inside_spread:.0%} of quotes")
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in fit.dropped.items())
    terminal.say(f"Dropped: {dropped or 'none'}")
    terminal.say(fit.message)
