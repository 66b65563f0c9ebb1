"""Files of every format, and tables in memory, behind one interface."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import pyarrow as pa

from nigjax._core.notices import printable
from nigjax._listings.symbol_columns import symbol_share
from nigjax._reading import folders, json_records, sections
from nigjax._tables import json_file, streams, text_file, workbook
from nigjax._tables.base import Headings, Source, cell_text, frame_source
from nigjax._tables.names import listed
from nigjax._tables.numbers import is_numeric
from nigjax._tables.parquet_file import data_set_source, from_arrow, is_data_set, parquet_source
from nigjax._tables.streams import Allowance, Stream

_PARQUET = b"PAR1"
# Given the chosen table and the others, all that are left once some have become its rows.
Join = Callable[[Source, list[Source]], list[Source]]


@dataclasses.dataclass
class _Opener:
    """Text and Parquet are streamed, and limited only if asked; the others are held in memory."""

    headings: Headings
    sheets: workbook.Sheets
    is_limited: bool
    allowance: Allowance = dataclasses.field(default_factory=Allowance)
    has_workbook: bool = False

    def tables_in(self, source: Any) -> list[Source]:
        if isinstance(source, pd.DataFrame):
            is_indexed = self.is_limited and any(source.index.names)
            return [
                frame_source(source.reset_index(allow_duplicates=True) if is_indexed else source)
            ]
        if is_data_set(source):
            return [data_set_source(source)]
        if hasattr(source, "__arrow_c_stream__"):
            return [frame_source(from_arrow(pa.table(source)))]
        if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
            raise TypeError(
                "give a path, an open file, or a pandas, Polars or Arrow table, not "
                f"{type(source).__name__}"
            )
        if not hasattr(source, "read") and (folder := Path(source).expanduser()).is_dir():
            return self._in_folder(folder)
        whole = streams.stream_of(source, self.is_limited)
        parts = streams.unpacked(whole, self.allowance)
        if len(parts) > 1:
            parts = [
                part
                for part in parts
                if part.head(1) and not _own_name(part.name).lower().endswith(folders.NO_TABLES)
            ]
        if not (tables := [x for part in parts for x in self._tables_of(part)]):
            raise ValueError(f"{whole.name} is empty: save or download it again")
        return tables

    def _in_folder(self, folder: Path) -> list[Source]:
        """Open a folder of Parquet files as one data set."""
        parts = []
        for path in folders.walk(folder, set()):
            if (stream := streams.stream_of(path, self.is_limited)).head(4) != _PARQUET:
                raise ValueError(
                    f"{folder} is a folder, and {stream.name} in it is not Parquet. Pass the files "
                    "that you want; or to fit many chains, use calibrate-all"
                )
            path = path.absolute()
            parts.append(folders.with_partitions(self._tables_of(stream)[0], path, self.headings))
        if not parts:
            raise ValueError(f"{folder} is a folder with no Parquet file: pass a file")
        return folders.as_data_set(printable(folder.absolute().name), parts)

    def _tables_of(self, stream: Stream) -> list[Source]:
        start, limit = stream.head(4), self.allowance if self.is_limited else None
        if start == _PARQUET:
            return [parquet_source(stream.seekable(self.allowance), limit)]
        if start == workbook.OLD_EXCEL or streams.is_zip(stream):
            self.has_workbook, stream = True, stream.seekable(self.allowance)
            return workbook.sheets(stream, self.headings, self.sheets, self.allowance)
        is_json = json_file.is_json(text_file.read_text(stream, 1000))
        if limit or is_json:
            stream.measure(self.allowance)
        if is_json:
            return [json_records.json_source(stream, text_file.read_text(stream), self.headings)]
        return [text_file.text_source(stream, self.headings)]


def _own_name(name: str) -> str:
    return PurePosixPath(name.split(" in ")[0]).name


def _borne_out(table: Source, headings: Headings) -> list[str]:
    """Its header, with "symbol" just where the cells name options, and without empty columns."""
    if (block := next(table.blocks(), None)) is None:
        return []
    header = []
    for name, (_, cells) in zip(table.header, block.cells.items(), strict=True):
        if not is_numeric(cells) and symbol_share(cells):
            header.append("option symbol")
        elif headings.meaning(name) != "symbol" and any(map(cell_text, cells)):
            header.append(name)
    return header


def _chosen(tables: list[Source], headings: Headings) -> list[Source]:
    """Those of the highest merit; or if none holds options, the likeliest, to say what it lacks."""
    if len(tables) == 1:
        return tables
    merits = [headings.merit(_borne_out(table, headings), table.label) for table in tables]
    if not any(merits):
        return [max(tables, key=lambda table: headings.score(table.header))]
    return [table for table, merit in zip(tables, merits, strict=True) if merit == max(merits)]


def _joined(tables: list[Source], headings: Headings, join: Join | None) -> list[Source]:
    if join is None or len(tables) == 1 or len(best := _chosen(tables, headings)) > 1:
        return tables
    return join(best[0], [table for table in tables if table is not best[0]])


def open_sources(
    source: Any, headings: Headings, sheet: Any, is_limited: bool, join: Join | None = None
) -> tuple[list[Source], list[Source]]:
    """The tables of a source or of a list of them, and the sheets and members that are skipped.

    Whatever is named is kept.
    """
    sheets = [] if sheet is None else list(sheet) if isinstance(sheet, list | tuple) else [sheet]
    opener = _Opener(headings, sheets, is_limited)
    kept: list[Source] = []
    skipped: list[Source] = []
    for one in source if isinstance(source, list | tuple) else [source]:
        wholes = opener.tables_in(one)
        parts = [_joined(sections.tables_of(whole, headings), headings, join) for whole in wholes]
        tables = [table for part in parts for table in _chosen(part, headings)]
        tables = tables if sheets else _joined(tables, headings, join)
        chosen = tables if sheets else _chosen(tables, headings)
        kept += chosen
        skipped += [table for table in tables if not any(table is x for x in chosen)]
    if sheets and not opener.has_workbook:
        raise ValueError("--sheet (sheet= in Python) is for a workbook: leave it out")
    if not kept:
        raise ValueError("the list of sources is empty: give at least one file or table")
    if len(kept) > 1:
        stems = [PurePosixPath(_own_name(table.name)).stem for table in kept]
        kept = [
            dataclasses.replace(t, label=t.label or s) for t, s in zip(kept, stems, strict=True)
        ]
    return kept, skipped


def open_source(source: Any, headings: Headings, sheet: Any, join: Join | None = None) -> Source:
    """The one table of a source, of any size."""
    tables, skipped = open_sources(source, headings, sheet, False, join)
    if len(tables) > 1:
        raise ValueError(
            f"there are {len(tables)} tables: {listed([table.label for table in tables])}. Choose "
            "a sheet with --sheet (sheet= in Python), or pass one table in a file of its own"
        )
    rivals = [x.name for x in skipped if headings.merit(_borne_out(x, headings), x.label)]
    choice = f"{tables[0].name} is read, and not {'; '.join(rivals[:9])}" * bool(rivals)
    return dataclasses.replace(
        tables[0], remark="; ".join(filter(None, [choice, tables[0].remark]))
    )


def open_plain_table(source: Any, headings: Headings) -> Source:
    """Open a source whose rows under its header are all one table, whatever words they have."""
    tables = _Opener(headings, [], False).tables_in(source)
    if len(tables) > 1 and len(tables := [x for x in tables if headings.score(x.header)]) != 1:
        raise ValueError(f"{len(tables)} of the tables in {source} could be meant: pass one alone")
    return tables[0]
