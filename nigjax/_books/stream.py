"""Taking a book through a calculation, block by block, to a file or to a DataFrame."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nigjax._books.marks import Marks
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._core.progress import reported
from nigjax._reading.books.rows import RowReader, Rows
from nigjax._tables import overlap, writers
from nigjax._tables.base import Block, Source, cell_text, typed_block

Results = dict[str, np.ndarray]


@public
class BookSummary(NamedTuple):
    """The counts of what `price_book` did.

    rows: how many it read.
    failed: how many have a reason in `error`, and no price.
    first_error: the first such reason, or None.
    """

    rows: int
    failed: int
    first_error: str | None


class Done(NamedTuple):
    block: Block
    rows: Rows
    results: Results


def without_lost(rows: Rows, results: np.ndarray) -> np.ndarray:
    """Results, with the rows on their last axis, that are NaN just where a row is not good."""
    is_lost = ~np.isfinite(results).all(axis=0)
    rows.cells.fail(is_lost, f"the result is beyond the range of {results.dtype.name}")
    results[:, ~rows.cells.is_good] = np.nan
    return results


def aside(count: int) -> str:
    return f"{count:,} line{'s' * (count != 1)} of cash, totals or remarks set aside"


def _kept_names(header: list[Any], added: list[str]) -> list[Any]:
    """The book's own column names, with `_input` after any that a result would shadow."""
    names, taken = [], {*added}
    for name in header:
        if name in taken:
            while name in taken or name in header:
                name = f"{name}_input"
            taken.add(name)
        names.append(name)
    return names


def _blocks(source: Source) -> Iterator[Block]:
    """The book's blocks; an empty one if it has no rows, so that the output has its header."""
    is_empty = True
    for block in source.blocks():
        if len(block.cells):
            is_empty = False
            yield block
    if is_empty:
        columns = range(len(source.header))
        yield typed_block(pd.DataFrame(columns=columns, dtype=pd.StringDtype("pyarrow")))


def _as_arrow(cells: pd.Series) -> pa.Array:
    try:
        return pa.array(cells)
    except (pa.ArrowException, UnicodeError):  # a column of a sheet may mix numbers and text
        return pa.array([cell_text(cell).encode(errors="replace").decode() for cell in cells])


def output_table(reader: RowReader, done: Done, is_typed: bool) -> pa.Table:
    columns, numbers = [], done.rows.fields.plain
    is_parsed = reader.source.delimiter and (is_typed or reader.fields.decimal == ",")
    for position, cells in done.block.cells.items():
        column = _as_arrow(cells)
        if is_parsed and position in numbers:
            parsed = pa.array(numbers[position], from_pandas=True)
            # In CSV, a cell that is no number keeps its text.
            column = parsed if is_typed else pc.coalesce(parsed.cast(column.type), column)
        columns.append(column)
    columns += [pa.array(values, from_pandas=True) for values in done.results.values()]
    errors = pa.array(done.rows.cells.errors, pa.string(), mask=~done.rows.cells.has_failed)
    added = [*done.results, "error"]
    return pa.Table.from_arrays(
        [*columns, errors], [*_kept_names(reader.source.header, added), *added]
    )


def output_frame(book: pd.DataFrame, done: Done) -> pd.DataFrame:
    cells = done.rows.cells
    results = done.results | {
        "error": pd.Series(cells.errors, dtype=object).where(cells.has_failed).to_numpy()
    }
    return book.set_axis(_kept_names(list(book.columns), list(results)), axis=1).assign(**results)


def run(
    reader: RowReader,
    calculate: Callable[[Rows], Results],
    output: PathLike | None = None,
    progress: Callable[[float], None] | None = None,
    keep: Callable[[Done], None] | None = None,
) -> BookSummary:
    """`output` appears only when it is complete; under `jax.distributed`, process 0 writes it."""
    count, failed, first_error, share = 0, 0, None, 0.0
    writer: Any = contextlib.nullcontext()
    marks = Marks(reader)
    if output is not None and jax.process_index() == 0:
        writer = writers.table_writer(output)
    with writer as write, overlap.ahead(_blocks(reader.source)) as blocks:
        for block in blocks:
            rows = reader.read(block)
            with reported(progress, share, share := block.progress):
                done = Done(block, rows, calculate(rows))
            marks.add(rows, done.results.get("price"))
            bad = np.flatnonzero(rows.cells.has_failed)
            if bad.size and first_error is None:
                first_error = f"row {count + bad[0] + 1}: {rows.cells.errors[bad[0]]}"
            count, failed = count + len(block.cells), failed + bad.size
            if write and output is not None:
                write(output_table(reader, done, writers.is_parquet(output)))
            if keep:
                keep(done)
            if progress:
                progress(block.progress)
    marks.warn()
    reader.warn_of_fits()
    return BookSummary(count, failed, first_error)


def run_and_keep(
    reader: RowReader,
    calculate: Callable[[Rows], Results],
    book: Any,
    output: PathLike | None,
    progress: Callable[[float], None] | None,
    is_kept: bool,
) -> tuple[BookSummary, pd.DataFrame | None]:
    """Run a book, and also return it with its results if it `is_kept` and has no `output`."""
    kept: list[Any] = []
    is_frame = isinstance(book, pd.DataFrame)

    def keep(done: Done) -> None:
        kept.append(output_frame(book, done) if is_frame else output_table(reader, done, True))

    summary = run(reader, calculate, output, progress, keep if is_kept and not output else None)
    if not kept:
        return summary, None
    return summary, kept[0] if is_frame else pa.concat_tables(kept).to_pandas()
