"""The tables in files, folders and partitioned data sets, and what their paths say of them."""

import dataclasses
import datetime as dt
import glob
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import pandas as pd

from nigjax._core.notices import printable
from nigjax._listings import products
from nigjax._reading import folders
from nigjax._reading.chains.columns import Columns
from nigjax._reading.chains.titles import ALSO_A_WORD
from nigjax._reading.sources import open_sources
from nigjax._tables.base import Source
from nigjax._tables.dates import calendar_date

_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?(\d\d)[-_./]?(\d\d)(?!\d)")
# Words that name no underlying: dates, times, counters, hashes, sides and formats.
_PLAIN_WORD = re.compile(
    r"(19|20)\d\d([01]\d(\d\d(t?\d+)?)?|q\d)?|\d{1,2}(t\d+)?|0000\d+|q\d|"
    r"\d*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\d+|(?=.*\d)[0-9a-f]{8,}|"
    r"(call|put|option|chain|quote|download|export|part|snapshot|price)s?|data|eod|history|daily|"
    r"csv|tsv|txt|dat|json|parquet|pq|snappy|zstd|gz|zip|xls[xmb]?|ods",
    re.IGNORECASE,
)
_STALE_DAYS = dt.timedelta(7)  # for so long after its expiry, a download may still list an option


class Input(NamedTuple):
    """A file, an open file or a table in memory."""

    source: Any
    name: str = ""  # of a file, from the folder that was given
    size: int = 1

    @property
    def path(self) -> PurePath:
        return PurePath(os.path.abspath(self.source) if self.name else "")


def _named(given: Any, taken: set[Path]) -> Iterator[tuple[Path, Path]]:
    """Each file of a path or a pattern, and the folder from which it is named."""
    path = Path(given).expanduser()
    if path.is_dir():
        yield from ((file, path) for file in folders.walk(path, taken))
    elif path.exists():
        yield path, path.parent
    elif matches := sorted(glob.glob(str(path), recursive=True)):
        for match in matches:
            if os.path.exists(match) and Path(match).resolve() not in taken:
                yield from _named(match, taken)
    else:
        raise ValueError(f"{path} does not exist: check the path")


def find(sources: Any, others: Collection[Any]) -> list[Input]:
    """Each file once. In a folder, the run's `others`, like its output, are no quotes."""
    outputs = {Path(x).expanduser().resolve() for x in others if isinstance(x, str | os.PathLike)}
    is_many = isinstance(sources, list | tuple | set | Iterator) and not hasattr(sources, "read")
    found, taken, given = [], set(outputs), None
    for given in sources if is_many else [sources]:
        if not isinstance(given, str | os.PathLike) or os.fspath(given) == "-":
            found.append(Input(given))
            continue
        if (folder := Path(given).expanduser().resolve()) in outputs and folder.is_dir():
            raise ValueError(f"{given} holds both the quotes and the fits: choose another --output")
        for path, root in _named(given, taken):
            if (real := path.resolve()) not in taken:
                taken.add(real)
                name = printable(path.relative_to(root).as_posix())
                found.append(Input(path, name, max(path.exists() and path.stat().st_size, 1)))
    if not found and given is not None:
        raise ValueError(f"{given} holds no quote file: check the path")
    return found


def tables_in(found: Input, columns: Columns, sheet: Any) -> list[Source]:
    source, path = found.source, found.path
    if isinstance(source, pd.DataFrame) and any(source.index.names):
        source = source.reset_index(allow_duplicates=True)
    tables = open_sources(source, columns, sheet, is_limited=False)[0]
    if not found.name:
        return tables
    own = printable(path.name)
    return [
        dataclasses.replace(
            folders.with_partitions(table, path, columns),
            name=table.name.removesuffix(own) + found.name
            if table.name.endswith(own)
            else table.name,
            label=table.label or own.partition(".")[0],
        )
        for table in tables
    ]


def _steps(found: Input, table: Source) -> list[str]:
    """From a sheet or an archive's member outwards, through the file to its folders."""
    inner = table.name.removesuffix(found.name).removesuffix(" in ") if found.name else ""
    members = [] if inner.startswith(("sheet", "the ")) else PurePath(inner).parts
    return [printable(step) for step in reversed([*found.path.parts[1:], *members])]


class Label(NamedTuple):
    """What stands for the underlying of a table that names none."""

    name: str
    origin: str  # tables with one label and two origins may be of two underlyings
    is_product: bool  # a folder has a known product's name


def label_of(found: Input, table: Source) -> Label:
    """The nearest words in its path. A folder outside the given ones must look like a ticker."""
    steps = [
        [x for x in re.findall(r"[^\W_]+", step) if not _PLAIN_WORD.fullmatch(x)]
        * ("=" not in step and not step.startswith("part-"))
        for step in _steps(found, table)
    ]
    depth, words = next(((depth, x) for depth, x in enumerate(steps) if x), (0, []))
    known = {
        products.underlying_name(word)
        for word in words
        if products.is_known(word) and (word.isupper() or not ALSO_A_WORD.fullmatch(word))
    }
    if len(known) == 1:
        return Label(known.pop(), "", len(words) == 1 and depth > 0)
    name, outside = "_".join(words), len(found.path.parts) - 1 - len(PurePath(found.name).parts)
    is_telling = depth < len(steps) - outside or name.isupper()
    return Label(name * is_telling, repr(list(filter(None, steps))), False)


def date_of(found: Input, table: Source, expiries: Collection[dt.date]) -> dt.date | None:
    """The one date in the path that can be that of quotes with these expiries."""
    text = "/".join(reversed(_steps(found, table)))
    dates = {calendar_date(*map(int, parts)) for parts in _DATE.findall(text)}
    possible = [
        date
        for date in dates
        if date and expiries and date - _STALE_DAYS <= min(expiries) and date < max(expiries)
    ]
    return possible[0] if len(possible) == 1 else None
