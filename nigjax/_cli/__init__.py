"""The `nigjax` command. JAX is imported only once a command runs, so that --help is instant."""

import warnings
from typing import Annotated

import typer

from nigjax._cli import backtest, calibrate, calibrate_all, check, explain, price, risk, terminal
from nigjax._core.interrupts import INTERRUPTED
from nigjax._core.version import __version__

app = typer.Typer(
    help="Calibrate, price and risk options in the exponential NIG model.\n\n"
    "Try: nigjax calibrate --sample --structure mixture --report fit.html",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(calibrate.calibrate)
app.command("calibrate-all")(calibrate_all.calibrate_all)
app.command()(price.price)
app.command()(risk.risk)
app.command()(explain.explain)
app.command()(backtest.backtest)
app.command()(check.check)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"nigjax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Declares --version, which acts before any command."""


def run(arguments: list[str]) -> int:
    """Run one command line, and return its exit status."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: terminal.complain("warning", message)
        try:
            return app(arguments or ["--help"], "nigjax", standalone_mode=False) or 0
        except (KeyboardInterrupt, typer.Abort):
            return INTERRUPTED
        except (ValueError, OSError) as error:
            terminal.complain("error", error)
            return terminal.FAILED
        except Exception as error:
            # Typer's usage errors have no public class in common across its versions.
            if not hasattr(error, "format_message"):
                raise
            terminal.complain("error", f"{error.format_message()} See nigjax --help")
            return terminal.MISUSED
