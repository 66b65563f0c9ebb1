"""The files in a folder, and the columns that a partitioned data set keeps in their paths."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from pathlib import Path, PurePath
from urllib.parse import unquote

import pandas as pd

from nigjax._tables.base import Block, Headings, Source

NO_TABLES = (".pdf", ".png", ".jpg", ".html", ".md", ".doc", ".docx", ".xml")
# What Spark, Hive, Delta Lake and desktops leave beside the data. A folder `_SPX` is an index's.
_NO_DATA = re.compile(
    r"\..*|~\$.*|__MACOSX|_(SUCCESS|temporary|metadata|(started|committed)_.*|[a-z]+(_[a-z]+)+)|"
    r"(?i:thumbs\.db|desktop\.ini|readme.*|licen[cs]e.*)"
)
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def walk(folder: Path, taken: set[Path]) -> Iterator[Path]:
    """Yield the files that may be tables, but for those `taken`, which gains each folder."""
    for path in sorted(folder.iterdir()):
        if _NO_DATA.fullmatch(path.name) or path.resolve() in taken:
            continue
        if path.is_dir():
            taken.add(path.resolve())
            yield from walk(path, taken)
        elif not path.name.lower().endswith(NO_TABLES):
            yield path


def _partitions(path: PurePath, headings: Headings) -> dict[str, str]:
    pairs = (part.split("=", 1) for part in path.parts[:-1] if "=" in part)
    cells = {unquote(name): "" if x == _NO_VALUE else unquote(x) for name, x in pairs}
    parts = {
        name.lower(): x for name, x in cells.items() if name.lower() in ("year", "month", "day")
    }
    cells = {name: x for name, x in cells.items() if name.lower() not in parts}
    if len(parts) == 3:
        cells["business date"] = "{year}-{month}-{day}".format(**parts)
    return {name: x for name, x in cells.items() if headings.meaning(name)}


def with_partitions(table: Source, path: PurePath, headings: Headings) -> Source:
    """Add the columns that Hive's layout keeps in folders like `underlying=SPX`."""
    added = {name: x for name, x in _partitions(path, headings).items() if name not in table.header}

    def blocks() -> Iterator[Block]:
        for block in table.blocks():
            constants = dict(enumerate(added.values(), len(table.header)))
            cells = pd.concat([block.cells, pd.DataFrame(constants, block.cells.index)], axis=1)
            yield block._replace(cells=cells)

    if not added:
        return table
    return dataclasses.replace(table, header=[*table.header, *added], blocks=blocks)


def _end_to_end(name: str, parts: list[Source]) -> Source:
    def blocks() -> Iterator[Block]:
        rows = 0
        for number, part in enumerate(parts):
            before = rows
            for block in part.blocks():
                rows += len(block.cells)
                progress = (number + block.progress) / len(parts)
                yield block._replace(progress=progress, lines=before + block.lines)

    return Source(name, parts[0].header, blocks)


def as_data_set(name: str, parts: list[Source]) -> list[Source]:
    """Join the parts that have the same columns, since one alone may be too short to read."""
    ordered = sorted(parts, key=lambda part: part.header)
    return [_end_to_end(name, list(x)) for _, x in itertools.groupby(ordered, lambda x: x.header)]
