"""Writing a priced book block by block, as CSV or Parquet."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from nigjax._core import files
from nigjax._tables.overlap import behind

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_HARMLESS = r"^ *([+-]?([0-9][0-9.,]*|[.,][0-9]+)([eE][+-]?[0-9]+)?%?|-) *$"
_FORMULA_STARTS = b"=+-@ \f"
_QUOTED = '",;\t\r\n'  # semicolons and tabs too, since they separate cells in some locales
_TEXT = pa.large_string()

Write = Callable[[pa.Table], None]


def is_parquet(path: files.PathLike) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".txt", "", ".parquet", ".pq"):
        raise ValueError(f"cannot write {path}: the output must end in .csv or .parquet")
    return suffix in (".parquet", ".pq")


def _joined(*parts: pa.Array | str, between: str = "") -> pa.Array:
    texts = [
        pa.scalar(part, _TEXT) if isinstance(part, str) else part for part in (*parts, between)
    ]
    return pc.binary_join_element_wise(*texts)


def _bytes_of(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """A column's characters, and where among them each cell starts and the last one ends."""
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
    return np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]], starts - starts[0]


def _are_numbers(text: pa.Array) -> bool:
    try:
        return bool(pc.all(pc.is_finite(text.cast(pa.float64()))).as_py())
    except pa.ArrowInvalid:
        return False


def _is_clean(text: pa.Array) -> bool:
    """A quick test, passed only by cells that need neither quotes nor an apostrophe."""
    characters, starts = _bytes_of(text)
    whole = characters.tobytes()
    if any(mark in whole for mark in _QUOTED.encode()):
        return False
    firsts = characters.take(starts[:-1], mode="clip").tobytes() if whole else b""
    return not any(mark in firsts for mark in _FORMULA_STARTS) or _are_numbers(text)


def _csv_cells(column: pa.Array) -> pa.Array:
    try:
        text = column.cast(_TEXT).fill_null("")
    except pa.ArrowException:
        text = pa.array(["" if cell is None else str(cell) for cell in column.to_pylist()], _TEXT)
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type) or _is_clean(text):
        return text
    is_formula = pc.and_not(*(pc.match_substring_regex(text, x) for x in (_FORMULA, _HARMLESS)))
    # A leading apostrophe is how a spreadsheet is told that a cell is text.
    text = pc.if_else(is_formula, _joined("'", text), text)
    quoted = _joined('"', pc.replace_substring(text, '"', '""'), '"')
    return pc.if_else(pc.match_substring_regex(text, f"[{_QUOTED}]"), quoted, text)


def _csv_lines(columns: list[pa.Array]) -> pa.Buffer:
    cells, lines = list(map(_csv_cells, columns)), pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(include_header=False, batch_size=4096, quoting_style="none")
    try:
        pyarrow.csv.write_csv(pa.table(cells, [""] * len(cells)), lines, options)
    except pa.ArrowInvalid:  # Arrow quotes all cells or none, and some of these have quotes
        return pa.py_buffer(_bytes_of(_joined(_joined(*cells, between=","), "\n"))[0])
    return lines.getvalue()


@contextlib.contextmanager
def table_writer(path: files.PathLike) -> Iterator[Write]:
    """A function that appends tables of one schema. `path` appears only when all is written."""
    as_parquet = is_parquet(path)
    with (
        files.replacing(path) as file,
        contextlib.ExitStack() as stack,
    ):
        writers: list[pyarrow.parquet.ParquetWriter] = []

        def write_parquet(table: pa.Table) -> None:
            if not writers:
                repeating = [
                    field.name for field in table.schema if not pa.types.is_floating(field.type)
                ]
                writer = pyarrow.parquet.ParquetWriter(file, table.schema, use_dictionary=repeating)
                writers.append(stack.enter_context(writer))
            writers[0].write_table(table)

        def write_csv(table: pa.Table) -> None:
            if file.tell() == 0:
                file.write(_csv_lines([pa.array([name], _TEXT) for name in table.column_names]))
            if table.num_rows:
                file.write(_csv_lines([column.combine_chunks() for column in table.columns]))

        with behind(write_parquet if as_parquet else write_csv) as write:
            yield write
