"""`nigjax risk`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import nigjax as nj
from nigjax._cli import common, terminal
from nigjax._core.progress import reported

if TYPE_CHECKING:
    from nigjax import Risk

_MOST_TRADED = 5  # underlyings whose trades are shown
_MOST_QUOTES, _MOST_DAYS, _MOST_SCENARIOS = 5, 5, 30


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
    book: common.Book = None,
    fit: Annotated[list[str] | None, common.fits_option(help="What to value the book on")] = None,
    date: common.FitDate = None,
    sample: Annotated[
        bool, typer.Option("--sample", help="Use the bundled synthetic book.")
    ] = False,
    output: Annotated[Path | None, common.table_option("each position's results")] = None,
    totals_output: Annotated[
        Path | None, common.table_option("the sums by expiry, and the total")
    ] = None,
    underlyings_output: Annotated[
        Path | None, common.table_option("the sums by underlying")
    ] = None,
    trades_output: Annotated[Path | None, common.table_option("the trades, as a book")] = None,
    ladder_output: Annotated[Path | None, common.table_option("the ladder")] = None,
    hedge_output: Annotated[
        Path | None, common.table_option("the sensitivity to each quote")
    ] = None,
    scenarios_output: Annotated[
        Path | None, common.table_option("the change in each scenario and past day")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML page, like risk.html.")] = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A further measure, like vanna or charm. Repeatable."),
    ] = None,
    ladder: Annotated[bool, typer.Option(help="Reprice the book under shocks.")] = True,
    hedge: Annotated[bool, typer.Option(help="Find the sensitivity to each quote.")] = True,
    trades: common.Trades = 10,
    stickiness: common.Stickiness = None,
    scenarios: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Your scenarios, with any of the columns scenario, underlying, spot, level, term, "
            "skew, curvature, rate and days, in decimals.",
        ),
    ] = None,
    history: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FOLDER",
            help="Past fits from calibrate-all, for the stickiness, the value at risk and the size "
            "of the trades' scenarios. Or NAME=FOLDER. Repeatable.",
        ),
    ] = None,
    scenario_scale: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]FACTOR",
            help="Scale the trades' scenarios: all, or spot, level, term, skew or curvature. "
            "Repeatable.",
        ),
    ] = None,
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
    multiplier: common.Multiplier = None,
    underlying: common.BookUnderlying = None,
    sheet: common.BookSheet = None,
    column: common.Column = None,
    day_first: common.DayFirst = None,
    decimal: common.Decimal = None,
    cache: common.Cache = True,
) -> None:
    """Value a book, with its Greeks, a ladder of shocks and the trades that hedge it.

    \b
    nigjax risk book.csv --fit fit.json --output risk.csv --report risk.html
    nigjax risk book.csv --fit fits --date 2025-01-15 --trades-output trades.csv
    nigjax risk book.csv --fit fits --history fits --scenarios stress.csv

    A book has option symbols, or the columns expiry, strike and type; and quantity and multiplier.
    It may hold shares and futures, on any underlyings that have a fit.
    Exit status 3 means that rows failed and are left out of the totals, or that a table or a
    scenario which was asked for could not be made.
    """
    if sample == bool(book):
        raise ValueError(
            "give either a book or --sample, as in: nigjax risk book.csv --fit fit.json"
        )
    if not fit:
        raise ValueError("pass --fit fit.json, which nigjax calibrate --output fit.json writes")
    for name, is_made, path in (("ladder", ladder, ladder_output), ("hedge", hedge, hedge_output)):
        if path and not is_made:
            raise ValueError(f"--{name}-output needs the {name}: leave out --no-{name}")
    shocks = _shocks("spot-shocks", spot_shocks) | _shocks("volatility-shocks", volatility_shocks)
    if trades_output and not trades:
        raise ValueError("--trades-output needs trades: leave out --trades 0")
    if scenarios_output and not (scenarios or history):
        raise ValueError("--scenarios-output needs scenarios: pass --scenarios or --history")
    tables = {"--output": output, "--totals-output": totals_output}
    tables |= {"--underlyings-output": underlyings_output, "--trades-output": trades_output}
    tables |= {"--ladder-output": ladder_output, "--hedge-output": hedge_output}
    tables |= {"--scenarios-output": scenarios_output}
    book = book or nj.SAMPLE_BOOK
    scale = common.one_or_named("--scenario-scale", scenario_scale, "spot=2")
    common.check_outputs(
        tables, report, book, [*fit, *(history or []), *map(str, filter(None, [scenarios]))]
    )
    if cache:
        common.use_compilation_cache()
    fitted = common.fits_given(fit)
    with common.progress_of_a_book("Valuing the book") as advance:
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
            date=date,
            trades=trades,
            scenario_scale=1.0 if scale is None else scale,
            stickiness=common.stickiness_given(stickiness),
            scenarios=scenarios,
            history=common.fits_given(history) if history else None,
            measures=[name.strip().lower() for x in measure or [] for name in x.split(",")],
            **shocks,
        )
    with terminal.progress("Choosing the trades", has_bar=True) as advance, reported(advance, 0, 1):
        frames = {trades_output: found.trades, hedge_output: found.hedge}
    frames |= {totals_output: found._with_total(), underlyings_output: found.by_underlying}
    frames[scenarios_output] = found.scenarios
    if found.ladder is not None:
        cells = found.ladder.melt(value_name="change", ignore_index=False)
        frames[ladder_output] = cells.reset_index()
    outputs = {path: partial(common.write_table, x) for path, x in frames.items() if x is not None}
    streamed = {output: lambda _: None}
    common.write_outputs(lambda: _show(found), {**streamed, **outputs, report: found.report})
    if found.failed:
        terminal.complain("error", found._complaint)
    unmade = {"is no hedge": hedge_output, "are no trades": trades_output}
    unmade = {why: path for why, path in unmade.items() if path and frames[path] is None}
    for why, path in unmade.items():
        terminal.complain("error", f"{path} is not written, since there {why}")
    from nigjax._report.scenario_tables import unapplied

    for reason in (unapplied_scenarios := unapplied(found, _MOST_SCENARIOS)):
        terminal.complain("error", f"there is no change in the scenario {reason}")
    if found.failed or unmade or unapplied_scenarios:
        raise typer.Exit(terminal.INCOMPLETE)


def _show(risk: "Risk") -> None:
    from nigjax._report import risk_tables as tables
    from nigjax._report import scenario_tables as scenarios
    from nigjax._report import trade_tables as trading

    terminal.say(f"{risk._title}. {risk._coverage}.")
    terminal.say()
    if rows := scenarios.hedge_delta(risk, tables.MOST_UNDERLYINGS):
        terminal.section(scenarios.hedge_delta_caption(risk, tables.MOST_UNDERLYINGS), rows)
    if risk.value_at_risk is not None:
        found = scenarios.value_at_risk(risk), scenarios.worst_days(risk, _MOST_DAYS)
        terminal.section(scenarios.value_at_risk_caption(risk), *found)
    if rows := scenarios.given(risk, _MOST_SCENARIOS):
        terminal.section(scenarios.given_caption(risk, _MOST_SCENARIOS), rows)
    if after := risk.after_trades:
        terminal.section(
            trading.trades_caption(risk, _MOST_TRADED), trading.trades(risk, _MOST_TRADED)
        )
        left = trading.risk_left(risk, _MOST_TRADED)
        caption = f"{trading.RISK_IS} {risk._traded.scenarios}"
        terminal.section(caption, left, trading.before_and_after(risk))
    conventions = " ".join(filter(None, [*risk._conventions, tables.meanings(risk)]))
    terminal.section(conventions, tables.by_underlying(risk), tables.totals(risk))
    if risk.ladder is not None:
        before = tables.ladders(risk)
        terminal.section(
            f"{tables.ladder_caption(risk)}:",
            *(tables.ladder(x, code) for code, x in before.items()),
        )
        if after:
            ladders = (
                tables.ladder(x, code, before[code]) for code, x in tables.ladders(after).items()
            )
            terminal.section("After the trades:", *ladders)
    if risk.hedge is not None:
        caption = tables.sensitivities_caption(risk, _MOST_QUOTES)
        terminal.section(caption, tables.sensitivities(risk, _MOST_QUOTES))
    terminal.say(tables.held_fixed(risk))
