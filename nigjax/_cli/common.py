"""What the commands share: options, and the compilation cache."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import nigjax as nj
from nigjax._cli import terminal

Spot = Annotated[float | None, typer.Option(help="The underlying's price.")]
Rate = Annotated[float | None, typer.Option(help="Continuously compounded rate, like 0.05.")]
Dividend = Annotated[float | None, typer.Option(help="Continuous dividend yield, like 0.015.")]
Column = Annotated[
    list[str] | None,
    typer.Option(
        metavar="MEANING=NAME", help="Name an unusual column, like strike=K1. Repeatable."
    ),
]
Decimal = Annotated[
    str | None, typer.Option(metavar=".|,", help="The decimal mark, where the file leaves it open.")
]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
]
BookSheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="The book's sheet in a workbook.")
]
BookUnderlying = Annotated[
    str | None, typer.Option(metavar="NAME", help="The book's name for the fit's underlying.")
]
Cache = Annotated[
    bool, typer.Option(help="Keep compiled code in your cache folder for the next run.")
]


def assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or []]
    for name, equals, value in pairs:
        if not (name and equals and value):
            raise ValueError(f"{flag} {name}{equals}{value}: write it as {flag} NAME=VALUE")
    return {name.strip(): value for name, _, value in pairs}


def use_compilation_cache() -> None:
    try:
        nj.use_disk_cache()
    except ValueError as error:
        terminal.complain(
            "warning",
            f"{error} with the variable XDG_CACHE_HOME, or pass --no-cache. This run compiles "
            "everything afresh",
        )


def write_outputs(
    show: Callable[[], None], writers: Mapping[Path | None, Callable[[Any], None]]
) -> None:
    """Show the results, and then write all that can be written, whatever else fails."""
    try:
        show()
    finally:
        written, errors = [], []
        for path, write in writers.items():
            try:
                if path:
                    write(path)
                    written.append(str(path))
            except (OSError, ValueError) as error:
                errors.append(error)
    if written or errors:
        terminal.say(f"Wrote {' and '.join(written) or 'nothing'}")
    for problem in errors:
        terminal.complain("error", problem)
    if errors:
        raise typer.Exit(terminal.FAILED)
