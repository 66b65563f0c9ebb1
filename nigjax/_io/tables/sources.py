"""Files of every format, and tables in memory, behind one interface."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from nigjax._io.tables import json_file, streams, text_file, workbook
from nigjax._io.tables.base import COMPLETE, Block, Headings, Source, frame_source, typed_block
from nigjax._io.tables.names import listed
from nigjax._io.tables.streams import Allowance, Stream

_PARQUET_ROWS = 1 << 17
_NO_TABLES = (".pdf", ".png", ".jpg", ".html", ".md", ".doc", ".docx", ".xml")


def _from_arrow(batch: Any) -> pd.DataFrame:
    def plain(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(kind):
            return pa.dictionary(kind.index_type, plain(kind.value_type))
        return pa.large_string() if pa.types.is_string_view(kind) else kind  # pandas has no views

    schema = pa.schema([field.with_type(plain(field.type)) for field in batch.schema])
    batch = batch if schema == batch.schema else batch.cast(schema)
    return batch.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)


def _parquet_source(stream: Stream, allowance: Allowance | None) -> Source:
    def unreadable(error: Exception) -> ValueError:
        return ValueError(f"{stream.name} is a damaged Parquet file ({error}): write it again")

    def blocks() -> Iterator[Block]:
        try:
            with stream.opener() as (binary, _):
                file = pyarrow.parquet.ParquetFile(binary, pre_buffer=False, buffer_size=1 << 20)
                done = 0
                for batch in file.iter_batches(_PARQUET_ROWS):
                    first, done = done + 1, done + batch.num_rows
                    yield typed_block(_from_arrow(batch), done / file.metadata.num_rows, first)
        except (pa.ArrowException, OSError) as error:
            raise unreadable(error) from error

    try:
        with stream.opener() as (binary, _):
            file = pyarrow.parquet.ParquetFile(binary)
            names, groups = file.schema_arrow.names, range(file.num_row_groups)
            size = sum(file.metadata.row_group(index).total_byte_size for index in groups)
    except (pa.ArrowException, OSError) as error:
        raise unreadable(error) from error
    if allowance:
        allowance.spend(stream.name, size)
    return Source(stream.name, names, blocks)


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
            return [frame_source(_from_arrow(pa.table(source)))]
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
            return [_parquet_source(stream.seekable(self.allowance), limit)]
        if start == workbook.OLD_EXCEL or streams.is_zip(stream):
            self.has_workbook, stream = True, stream.seekable(self.allowance)
            return workbook.sheets(stream, self.headings, self.sheets, self.allowance)
        is_json = json_file.is_json(text_file.read_text(stream, 1000))
        if limit or is_json:
            stream.measure(self.allowance)
        if is_json:
            return [json_file.json_source(stream, text_file.read_text(stream), self.headings)]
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
