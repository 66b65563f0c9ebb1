"""Files of every format, and tables in memory, behind one interface."""

import dataclasses
import os
from pathlib import PurePosixPath
from typing import Any

import pandas as pd
import pyarrow as pa

from nigjax._reading import json_records
from nigjax._tables import json_file, streams, text_file, workbook
from nigjax._tables.base import COMPLETE, Headings, Source, frame_source
from nigjax._tables.names import listed
from nigjax._tables.parquet_file import from_arrow, parquet_source
from nigjax._tables.streams import Allowance, Stream

_NO_TABLES = (".pdf", ".png", ".jpg", ".html", ".md", ".doc", ".docx", ".xml")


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
        if hasattr(source, "__arrow_c_stream__"):
            return [frame_source(from_arrow(pa.table(source)))]
        if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
            raise TypeError(
                "give a path, an open file, or a pandas, Polars or Arrow table, not "
                f"{type(source).__name__}"
            )
        whole = streams.stream_of(source, self.is_limited)
        parts = streams.unpacked(whole, self.allowance)
        if len(parts) > 1:
            parts = [
                part
                for part in parts
                if part.head(1) and not _own_name(part.name).lower().endswith(_NO_TABLES)
            ]
        if not (tables := [table for part in parts for table in self._tables_of(part)]):
            raise ValueError(f"{whole.name} is empty: save or download it again")
        return tables

    def _tables_of(self, stream: Stream) -> list[Source]:
        start, limit = stream.head(4), self.allowance if self.is_limited else None
        if start == b"PAR1":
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


def open_sources(
    source: Any, headings: Headings, sheet: Any, is_limited: bool, enough: int = COMPLETE
) -> tuple[list[Source], list[Source]]:
    """The tables of a source or of a list of them, and the sheets and members that hold none.

    One holds a table if its header scores `enough`, or else best. Whatever is named is kept.
    """
    sheets = [] if sheet is None else list(sheet) if isinstance(sheet, list | tuple) else [sheet]
    opener = _Opener(headings, sheets, is_limited)
    kept: list[Source] = []
    skipped: list[Source] = []
    for one in source if isinstance(source, list | tuple) else [source]:
        tables = opener.tables_in(one)
        scores = [headings.score(table.header) for table in tables]
        for table, score in zip(tables, scores, strict=True):
            (kept if sheets or score >= min(enough, max(scores)) else skipped).append(table)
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


def open_source(source: Any, headings: Headings, sheet: Any) -> Source:
    """The one table of a source, of any size."""
    tables, _ = open_sources(source, headings, sheet, is_limited=False)
    if len(tables) > 1:
        raise ValueError(
            f"there are {len(tables)} tables: {listed([table.label for table in tables])}. Choose "
            "a sheet with --sheet (sheet= in Python), or pass one file at a time"
        )
    return tables[0]
