"""Messages, tables and progress on the terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from nigjax._core import compiling
from nigjax._core.notices import printable

# Exit statuses. INCOMPLETE: the output was written, but has bad rows, an unconverged fit or,
# for `check`, a wrong result.
FAILED, MISUSED, INCOMPLETE = 1, 2, 3


def say(text: object = "") -> None:
    line = printable(text)
    try:
        print(line)
    except UnicodeEncodeError:
        for letter, name in (("α", "alpha"), ("β", "beta")):
            line = line.replace(letter, name)
        print(line.encode("ascii", "replace").decode())


def complain(kind: str, message: object) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def table(rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns, the first to the left and the rest to the right; empty ones are left out."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    for first, *others in zip(*columns, strict=True):
        cells = [cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True)]
        say("  ".join([first.ljust(widths[0]), *cells]).rstrip())


def section(caption: str, *tables: Sequence[Sequence[str]]) -> None:
    say(caption)
    for rows in filter(None, tables):
        say()
        table(rows)
    say()


class _Activity(NamedTuple):
    """Its text is made each time that the display is drawn."""

    description: str

    def __str__(self) -> str:
        purposes = " and ".join(compiling.purposes()[:2])
        return f"{self.description}: compiling {purposes}" if purposes else self.description


@contextlib.contextmanager
def progress(description: str, has_bar: bool = False) -> Iterator[Callable[[float], None]]:
    """A spinner or a bar while the block runs, on a terminal only. Call it with the share done."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda share: None
        return
    from rich import console
    from rich import progress as bars

    screen = console.Console(stderr=True)
    bar = (bars.BarColumn(), bars.TaskProgressColumn()) if has_bar else ()
    text = bars.TextColumn("{task.fields[activity]}", markup=False)
    left = (bars.TextColumn("left:"), bars.TimeRemainingColumn()) if has_bar else ()
    columns = (bars.SpinnerColumn(), text, *bar, bars.TimeElapsedColumn(), *left)
    # Rows differ in cost, so the pace is taken over a long time.
    with bars.Progress(
        *columns, console=screen, transient=True, speed_estimate_period=600
    ) as display:
        task = display.add_task(
            description, total=1.0 if has_bar else None, activity=_Activity(description)
        )
        yield lambda share: display.update(task, completed=share)
