"""`nigjax calibrate-all`."""

import contextlib
import math
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nigjax._cli import common, fitting, terminal
from nigjax._core import files

if TYPE_CHECKING:
    from nigjax._bulk.run import Run

_MOST_KINDS, _ENDS_SHOWN = 10, 5
_OUR_PAGE = b'<meta name="generator" content="nigjax">'


def _check_report(path: Path | None, output: Path, inputs: list[Any]) -> None:
    if path is None:
        return
    if path.expanduser().resolve().parent == output.expanduser().resolve():
        output.expanduser().mkdir(parents=True, exist_ok=True)
    files.check_outputs({"--report": path}, [*inputs, output, output / "summary.parquet"])
    if os.path.exists(target := path.expanduser()):
        with target.open("rb") as file:
            if _OUR_PAGE not in file.read(1000):
                raise ValueError(
                    f"{path} is no page of nigjax's, so it is kept: choose another name"
                )


def _show(run: "Run", output: Path) -> None:
    from nigjax._report import history, kinds

    shown = run.own if len(run.own) else run.whole
    rows = history.table(shown[shown.error.isna()])
    if len(rows) > 2 * _ENDS_SHOWN + 2:
        rows[1 + _ENDS_SHOWN : -_ENDS_SHOWN] = [["..."] + [""] * (len(rows[0]) - 1)]
    if rows:
        terminal.table(rows)
        terminal.say()
    kept = f" {run.kept:,} had been done before." * bool(run.kept)
    others = f" The folder has {len(run.whole):,} in all." * (len(run.whole) > len(shown))
    terminal.say(f"{history.counts(shown)}.{kept}{others}")
    terminal.say(f"Wrote {output / 'summary.parquet'}, beside the fits")
    for kind, column in (("warning", "warnings"), ("error", "error")):
        lines = kinds.counted(run.own, column)
        for line in lines[:_MOST_KINDS]:
            terminal.complain(kind, line)
        if len(lines) > _MOST_KINDS:
            terminal.complain(kind, f"the summary has {len(lines) - _MOST_KINDS:,} more kinds")


def calibrate_all(
    sources: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILES]...",
            help="Files, folders or a partitioned Parquet data set. With none, only the summary "
            "and the report are made again.",
        ),
    ] = None,
    output: Annotated[
        Path, typer.Option(metavar="FOLDER", help="For the fits and their summary.")
    ] = Path("fits"),
    report: Annotated[
        Path | None, typer.Option(help="Write an HTML report, like history.html.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="Processes on this machine; by default one for each GPU or core."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="A Dask cluster that you trust, like tcp://HOST:8786."
        ),
    ] = None,
    underlying: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="One to keep, or the name that the files lack. Repeatable."
        ),
    ] = None,
    dividends: Annotated[
        str | None,
        typer.Option(
            metavar="implied|FILE",
            help="Cash dividends: from the quotes, or a table of underlying, ex-date and amount.",
        ),
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Earnings or such: underlying and time.")
    ] = None,
    event: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TIME", help="The same for one underlying, like 2025-01-28T16:30. Repeatable."
        ),
    ] = None,
    quote_date: fitting.QuoteDate = None,
    expiry: fitting.Expiry = None,
    spot: common.Spot = None,
    rate: common.Rate = None,
    dividend: common.Dividend = None,
    exercise: fitting.Exercise = None,
    exchange: fitting.Exchange = None,
    expiry_time: fitting.ExpiryTime = None,
    sheet: fitting.Sheets = None,
    keep_stale: fitting.KeepStale = False,
    column: common.Column = None,
    day_first: common.DayFirst = None,
    decimal: common.Decimal = None,
    structure: fitting.Structures = fitting.Structure.MIXTURE,
    components: fitting.Components = None,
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
    """Fit each underlying on each quote date, into FOLDER/UNDERLYING/DATE.json.

    Run again, it goes on from where it stopped, and fits only what has changed. Exit status 3 means
    that a chain failed or did not converge; FOLDER/summary.parquet says which, and why.
    """
    given = dict(locals())
    if workers and scheduler:
        raise ValueError("give --workers for this machine or --scheduler for a cluster, not both")
    if events and event:
        raise ValueError("give either a file with --events or times with --event, not both")
    _check_report(report, output, [*(sources or []), dividends, events, start])
    if cache:
        common.use_compilation_cache()
    from nigjax._bulk import executors
    from nigjax._bulk.run import run

    arguments = fitting.to_read(given) | fitting.to_select(given) | fitting.to_fit(given)
    arguments |= {"sources": sources or [], "output": output, "events": events or event or None}
    with executors.on_a_cluster(scheduler) if scheduler else contextlib.nullcontext() as client:
        progress = partial(terminal.progress, has_bar=True)
        done = run(arguments | {"executor": client}, progress, workers, (report, start))

    def draw(path: Path) -> None:
        from nigjax._report.page import render_history

        with terminal.progress("Drawing the report"):
            files.write_text(path, render_history(done.whole))

    common.write_outputs(lambda: _show(done, output), {report: draw})
    if not done.own.converged.all():
        raise typer.Exit(terminal.INCOMPLETE)
