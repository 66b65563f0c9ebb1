"""`nigjax price`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import nigjax as nj
from nigjax._cli import common, terminal
from nigjax._core import notices

if TYPE_CHECKING:
    from nigjax import Fit


def price(
    book: Annotated[
        Path | None, typer.Argument(help="A table with one option a row; - is standard input.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(help="Where the priced book goes: .csv or .parquet.")
    ] = None,
    fit: Annotated[list[str] | None, common.fits_option(help="The model and the market")] = None,
    date: common.FitDate = None,
    strike: Annotated[float | None, typer.Option(help="The strike of a single option.")] = None,
    maturity: Annotated[float | None, typer.Option(help="Its maturity, in years.")] = None,
    put: Annotated[bool, typer.Option("--put", help="It is a put, not a call.")] = False,
    term: Annotated[
        list[str] | None,
        typer.Option(help="NAME=VALUE: any other of its terms, as in a book's column. Repeatable."),
    ] = None,
    spot: common.Spot = None,
    rate: common.Rate = None,
    dividend: common.Dividend = None,
    alpha: Annotated[float | None, typer.Option(help="Tail steepness.")] = None,
    beta: Annotated[float | None, typer.Option(help="Skew, between -alpha and alpha - 1.")] = None,
    delta: Annotated[float | None, typer.Option(help="Scale, per year.")] = None,
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the Greeks.")] = False,
    float32: Annotated[
        bool, typer.Option("--float32", help="Faster, to about six digits.")
    ] = False,
    sheet: common.BookSheet = None,
    underlying: common.BookUnderlying = None,
    day_first: common.DayFirst = None,
    column: common.Column = None,
    decimal: common.Decimal = None,
    cache: common.Cache = True,
) -> None:
    """Price one option, or a book of options.

    \b
    nigjax price --spot 100 --strike 95 --maturity 0.5 --alpha 9 --beta -4 --delta 0.4
    nigjax price --fit fit.json --strike 95 --maturity 0.5 --put --term style=american
    nigjax price book.csv --fit fit.json --greeks --output priced.csv

    A book has the columns strike, maturity and type (call or put), optionally payoff, and spot,
    rate, dividend, alpha, beta and delta unless an option gives them. With --fit, expiry dates or
    option symbols do as well, and each row takes the fit of its underlying. Exit status 3 means
    that some rows could not be priced; their reasons are in the column error.
    """
    flags = {
        "spot": spot,
        "rate": rate,
        "dividend": dividend,
        "alpha": alpha,
        "beta": beta,
        "delta": delta,
    }
    values = {name: value for name, value in flags.items() if value is not None}
    if fit and (clashing := [name for name in values if name != "spot"]):
        raise ValueError(
            f"--fit already gives {clashing[0]}: leave out one of --fit and --{clashing[0]}"
        )
    if book is None:
        needed = ({} if term else {"strike": strike, "maturity": maturity}) | ({} if fit else flags)
        if missing := [
            f"--{n}" for n, x in needed.items() if x is None and n not in ("rate", "dividend")
        ]:
            raise ValueError(
                f"pass {' '.join(missing)} to price one option, or a book with --output"
            )
        if output or column or decimal or sheet or underlying or day_first is not None:
            raise ValueError(
                "--output, --sheet, --column, --decimal, --underlying and --day-first are for a "
                "book: leave them out, or name one"
            )
    elif output is None:
        raise ValueError("a book needs --output, like --output priced.csv")
    elif put or term or strike is not None or maturity is not None:
        raise ValueError(
            "--strike, --maturity, --put and --term are for one option: a book has them as columns"
        )

    common.check_outputs({"--output": output}, None, None, fit or [])
    if cache:
        common.use_compilation_cache()
    fits, fitted = _fits(fit, date), None
    if fits and not fits.are_several and not (fitted := fits[0]).converged:
        notices.warn(f"the fit in {fit and fit[0]} did not converge")
    if book is None and fits and fits.are_several:
        raise ValueError("one option needs one fit: pass --fit with its file")
    for _, doubt in fits.fallbacks() if fits and book is None else ():
        notices.warn(doubt)
    if term:
        own = {"strike": strike, "maturity": maturity, "type": "put" if put else "call"}
        cells = {n: x for n, x in own.items() if x is not None} | common.assignments("--term", term)
        _price_row(cells, fitted, values, greeks, float32)
        return
    if book is None or output is None:
        _price_option(nj.European(strike, maturity, not put), fitted, values, greeks, float32)
        return
    from nigjax._books.pricing import Given, streamed
    from nigjax._books.stream import aside

    given = Given(fits, None, None, values, underlying, decimal, day_first)
    columns = common.assignments("--column", column)
    with terminal.progress("Pricing", has_bar=True) as advance:
        summary, reader = streamed(book, output, given, greeks, float32, columns, sheet, advance)
    if reader.driver:
        terminal.say(reader.driver)
    rows, failed = summary.rows - reader.set_aside, summary.failed
    others = f"; {aside(reader.set_aside)}" * bool(reader.set_aside)
    terminal.say(
        f"Priced {rows - failed:,} of {rows:,} rows, {failed:,} failed{others}. Wrote {output}"
    )
    if summary.failed:
        where = f"see the column error for each failed row; the first is {summary.first_error}"
        terminal.complain("error", "; ".join(filter(None, [reader.lacking, where])))
        raise typer.Exit(terminal.INCOMPLETE)


def _fits(texts: list[str] | None, date: str | None) -> Any:
    if not (texts or date):
        return None  # and one option loads no reader
    from nigjax._books.offers import any_fits

    return any_fits(texts and common.fits_given(texts), date)


def _price_option(
    option: "nj.European", fit: "Fit | None", values: dict[str, float], greeks: bool, float32: bool
) -> None:
    import dataclasses

    import jax
    import numpy as np

    from nigjax._core import placement

    for notice in notices.percentage_notices(values).values():
        notices.warn(notice)
    if fit:
        arguments = option, fit.model, dataclasses.replace(fit.market, **values)
    else:
        model = nj.NIG(*(values.pop(name) for name in ("alpha", "beta", "delta")))
        arguments = option, model, nj.Market(**values)  # type: ignore[assignment]
    if float32:
        arguments = jax.tree.map(np.float32, arguments)
    found: Any = placement.on_cpu(nj.greeks if greeks else nj.price)(*arguments)
    _show(found._asdict() if greeks else {"price": found}, float32)


def _price_row(
    cells: dict[str, Any], fit: "Fit | None", values: dict[str, float], greeks: bool, float32: bool
) -> None:
    import pandas as pd

    from nigjax._reading.books.columns import BookVocabulary

    if unknown := [name for name in cells if BookVocabulary(None).meaning(name) is None]:
        raise ValueError(f"--term {unknown[0]}: a book has no such column. See docs/books.md")
    values = values if fit else {"rate": 0.0, "dividend": 0.0} | values
    book = pd.DataFrame([{"strike": None} | cells])
    priced = nj.price_table(book, fit=fit, values=values, greeks=greeks, float32=float32)
    row = priced.iloc[0]
    if not pd.isna(row.error):
        raise ValueError(row.error)
    _show(row["price":].drop("error").rename({"spot_delta": "delta"}).to_dict(), float32)
    if "driver" in priced.attrs:
        terminal.complain("note", priced.attrs["driver"])


def _show(results: dict[str, Any], float32: bool) -> None:
    if not all(map(math.isfinite, results.values())):
        raise ValueError(
            "the result is beyond the range of floating point: check the units of the inputs"
        )
    for name, value in results.items():
        terminal.say(f"{name:<13}{float(value):.{6 if float32 else 12}g}")
