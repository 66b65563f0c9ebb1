"""What the commands share: options, and the compilation cache."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import nigjax as nj
from nigjax._cli import terminal
from nigjax._core import files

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
Book = Annotated[
    Path | None, typer.Argument(help="A table with one position a row; - is standard input.")
]
FitDate = Annotated[
    str | None, typer.Option(metavar="DATE", help="The day of a folder's fits; else the latest.")
]
Multiplier = Annotated[
    float | None, typer.Option(help="Units of the underlying in one option, like 100.")
]
Trades = Annotated[
    int, typer.Option(metavar="N", help="The most options to trade on each underlying, or 0.")
]
Stickiness = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[NAME=]R",
        help="How volatility follows the spot: 0 moves the smile with it, and 1 holds it at the "
        "strikes. Repeatable, by underlying.",
    ),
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


def one_or_named(flag: str, texts: list[str] | None, example: str) -> Any:
    """Read a flag that has one number for all, or one for each name. Without it, return None."""
    named = assignments(flag, [text for text in texts or [] if "=" in text])
    with contextlib.suppress(ValueError):
        if not named and len(texts or []) < 2:
            return float(texts[0]) if texts else None
        if len(named) == len(texts or []):
            return {name: float(number) for name, number in named.items()}
    raise ValueError(
        f"{flag} {' '.join(texts or [])}: give one number for all, like {example.split('=')[1]}, "
        f"or one for each of some, like {example}"
    )


def stickiness_given(texts: list[str] | None) -> Any:
    return one_or_named("--stickiness", texts, "SPX=1")


def table_option(help: str) -> Any:
    return typer.Option(metavar="FILE", help=f"Write {help}: .csv or .parquet.")


def fits_option(*flags: str, help: str) -> Any:
    more = "a fit.json, NAME=FILE, or the folder of calibrate-all. Repeatable."
    return typer.Option(*flags, metavar="PATH", help=f"{help}: {more}")


def _fit_path(text: str) -> tuple[str, Path]:
    name, _, rest = text.partition("=")
    is_named = name and rest and not Path(text).expanduser().exists()
    return (name, Path(rest).expanduser()) if is_named else ("", Path(text).expanduser())


def fits_given(texts: list[str]) -> list[Any]:
    """As the Python functions take them."""
    found = [(name, x if x.is_dir() else nj.load_fit(x)) for name, x in map(_fit_path, texts)]
    return [{name: fit} if name else fit for name, fit in found]


def check_outputs(
    tables: Mapping[str, Path | None], report: Path | None, book: Path | None, fits: list[str]
) -> None:
    """Before any work: each can be written, and is none of the inputs."""
    paths, outputs = [path for _, path in map(_fit_path, fits)], {**tables, "--report": report}
    summaries = [path / "summary.parquet" for path in paths if path.is_dir()]
    files.check_outputs(outputs, [book, *paths, *summaries])
    if report and report.suffix == ".json" and summaries:
        raise ValueError(f"--report {report} might overwrite a fit: give it a name like risk.html")
    for path in filter(None, tables.values()):
        from nigjax._tables import writers

        writers.is_parquet(path)


def write_table(frame: Any, path: Path) -> None:
    import pyarrow as pa

    from nigjax._tables.writers import table_writer

    with table_writer(path) as write:
        write(pa.Table.from_pandas(frame, preserve_index=False))


def use_compilation_cache() -> None:
    try:
        nj.use_disk_cache()
    except ValueError as error:
        terminal.complain(
            "warning",
            f"{error} with the variable XDG_CACHE_HOME, or pass --no-cache. This run compiles "
            "everything afresh",
        )


@contextlib.contextmanager
def progress_of_a_book(description: str) -> Iterator[Callable[[float], None]]:
    """Show a bar, and hold back the warning of failed rows, which comes last to be seen."""
    with terminal.progress(description, has_bar=True) as advance, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "INCOMPLETE")
        yield advance


def exit_if_rows_failed(result: Any) -> None:
    if result.failed:
        terminal.complain("error", result._complaint)
        raise typer.Exit(terminal.INCOMPLETE)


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
