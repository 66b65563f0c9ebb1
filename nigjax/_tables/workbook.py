"""Workbooks, through python-calamine: xlsx, xlsb, xls and ods."""

import dataclasses
import inspect
import re
from collections.abc import Iterator, Sequence

from nigjax._tables import streams
from nigjax._tables.base import Headings, Source, rows_source
from nigjax._tables.names import listed
from nigjax._tables.streams import Allowance, Stream

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_CELL_BYTES = 20  # a cell counts as this much, full or empty
_LONGEST_TAG = 400
_REFERENCE = re.compile(rb"\sr\s*=\s*[\"']([A-Za-z]{1,9})(\d{1,12})[\"']")
_SHARED_TEXT = re.compile(rb"t=[\"']s[\"'][^<>]{0,200}>\s{0,99}<(?:\w+:)?v>(\d{1,12})<")
_TEXT_START = re.compile(rb"<(?:\w{1,20}:)?si[ />]")
_SHORT_TEXT = 100

Sheets = Sequence[str | int]


def _overlapping(stream: Stream) -> Iterator[bytes]:
    tail = b""
    for chunk in stream.chunks(None):
        yield tail + chunk
        tail = chunk[-_LONGEST_TAG:]


def _long_texts(table: Stream) -> dict[bytes, int]:
    """The lengths of the long texts that cells share, by their numbers."""
    lengths, count, length = {}, -1, 0
    text = b"".join(table.chunks(None))
    for count, start in enumerate(_TEXT_START.finditer(text)):
        if start.start() - length > _SHORT_TEXT:
            lengths[b"%d" % (count - 1)] = start.start() - length
        length = start.start()
    return lengths | {b"%d" % count: len(text) - length}


def _check_size(stream: Stream, allowance: Allowance) -> None:
    """calamine fills the whole rectangle of a sheet, and copies a shared text into each cell."""
    parts = streams.members(stream)
    for part in parts.values():
        part.measure(allowance)
    tables = [part for path, part in parts.items() if path.lower().endswith("sharedstrings.xml")]
    lengths, filled = _long_texts(tables[0]) if tables else {}, Allowance()
    for part in parts.values():
        if b"worksheet" not in part.head():
            continue
        height = width = 0
        for chunk in _overlapping(part):
            if references := _REFERENCE.findall(chunk):
                columns, rows = map(set, zip(*references, strict=True))
                height, width = max(height, *map(int, rows)), max(width, *map(_number, columns))
            filled.spend(stream.name, sum(lengths.get(n, 0) for n in _SHARED_TEXT.findall(chunk)))
        if _CELL_BYTES * height * width > filled.left:
            raise ValueError(
                f"{stream.name} is over the limit: a sheet reaches to row {height:,} and column "
                f"{width:,}. Delete stray cells, or save the table as CSV"
            )
        filled.spend(stream.name, _CELL_BYTES * height * width)


def _number(letters: bytes) -> int:
    return sum(26**place * (letter & 31) for place, letter in enumerate(reversed(letters)))


def _chosen(name: str, names: list[str], wanted: Sheets) -> list[str]:
    known: dict[str | int, str] = {one.strip().casefold(): one for one in names}
    known |= dict(enumerate(names)) | {one: one for one in names}
    chosen = []
    for sheet in wanted:
        key = sheet if sheet in known else str(sheet).strip().casefold()
        if key not in known:
            raise ValueError(
                f"{name} has no sheet {sheet!r}. Pass --sheet (sheet= in Python) with one of "
                f"{listed(names)}"
            )
        chosen.append(known[key])
    return list(dict.fromkeys(chosen))


def sheets(
    stream: Stream, headings: Headings, wanted: Sheets, allowance: Allowance
) -> list[Source]:
    """The wanted sheets; or else each visible one that has any cells."""
    import python_calamine as calamine

    if streams.is_zip(stream):
        _check_size(stream, allowance)
    else:
        stream.measure(allowance)
    try:
        with stream.opened() as (binary, _):
            book = calamine.CalamineWorkbook.from_filelike(binary)
        visible = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
            and sheet.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        tables, filled = {}, Allowance()
        # Newer versions warn unless they are told, and older ones lack the option.
        known = inspect.signature(book.get_sheet_by_name).parameters
        options = {"load_merged_cells": False} if "load_merged_cells" in known else {}
        for name in _chosen(stream.name, book.sheet_names, wanted) or visible:
            sheet = book.get_sheet_by_name(name, **options)
            filled.spend(stream.name, _CELL_BYTES * sheet.total_height * sheet.total_width)
            tables[name] = sheet.to_python(skip_empty_area=False) if sheet.height else []
    except BaseException as error:
        # A panic in calamine's Rust has a class that cannot be imported.
        if not isinstance(error, calamine.CalamineError) and "Panic" not in type(error).__name__:
            raise
        raise ValueError(
            f"{stream.name} is a damaged or locked workbook ({error}): save it again without a "
            "password, or save the table as CSV"
        ) from error
    return [
        dataclasses.replace(
            rows_source(f"the sheet {name!r} of {stream.name}", rows, headings), label=name
        )
        for name, rows in tables.items()
        if rows
    ]
