"""Parquet files, and Arrow's tables."""

import contextlib
from collections.abc import Iterator
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from nigjax._tables.base import Block, Source, frame_source, typed_block
from nigjax._tables.streams import Allowance, Stream

_MOST_ROWS, _BLOCK_BYTES = 1 << 17, 1 << 26
_VALUE_BYTES = 4  # against the limit, a value counts as about what it would take in text


def from_arrow(batch: Any) -> pd.DataFrame:
    def plain(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(kind):
            return pa.dictionary(kind.index_type, plain(kind.value_type))
        return pa.large_string() if pa.types.is_string_view(kind) else kind  # pandas has no views

    schema = pa.schema([field.with_type(plain(field.type)) for field in batch.schema])
    batch = batch if schema == batch.schema else batch.cast(schema)
    return batch.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)


def is_data_set(source: Any) -> bool:
    """Tell one of Arrow's data sets, without the import that its class would cost."""
    is_scanned = hasattr(source, "scanner") and hasattr(source, "count_rows")
    return is_scanned or isinstance(source, pq.ParquetDataset)


def data_set_source(data_set: Any) -> Source:
    """Stream an Arrow data set."""
    if isinstance(data_set, pq.ParquetDataset):
        return frame_source(from_arrow(data_set.read()))
    count = max(data_set.count_rows(), 1)

    def blocks() -> Iterator[Block]:
        done = 0
        for batch in data_set.to_batches(batch_size=_MOST_ROWS):
            first, done = done + 1, done + batch.num_rows
            yield typed_block(from_arrow(batch), done / count, first)

    return Source("the data set", data_set.schema.names, blocks)


def _text_bytes(column: pa.Array) -> int:
    """Once each value has its own copy."""
    if pa.types.is_dictionary(column.type):
        return pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
    if pa.types.is_struct(column.type):
        return sum(map(_text_bytes, column.flatten()))
    return _text_bytes(column.values) if pa.types.is_nested(column.type) else column.nbytes


def _chunks(file: pq.ParquetFile) -> list[Any]:
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    return [group.column(index) for group in groups for index in range(group.num_columns)]


def _texts(binary: IO[bytes], file: pq.ParquetFile) -> Iterator[tuple[int, int]]:
    """The count of rows and the bytes of their text, batch by batch, without unpacking much.

    A file stores a repeated text once, and its own sizes count it once.
    """
    texts = [chunk for chunk in _chunks(file) if chunk.physical_type == "BYTE_ARRAY"]
    # Values that share their beginnings cannot be read as a dictionary. None exceeds its chunk.
    shared = [chunk for chunk in texts if "DELTA_BYTE_ARRAY" in chunk.encodings]
    longest = max((chunk.total_uncompressed_size for chunk in shared), default=1)
    is_delta = {x.path_in_schema for x in texts if any("BYTE_ARRAY" in e for e in x.encodings)}
    if paths := sorted({chunk.path_in_schema for chunk in texts}):
        packed = pq.ParquetFile(binary, read_dictionary=[x for x in paths if x not in is_delta])
        size = min(max(_BLOCK_BYTES // longest, 16), _MOST_ROWS)
        for batch in packed.iter_batches(size, columns=paths):
            yield batch.num_rows, sum(map(_text_bytes, batch.columns))


def _fixed_bytes(file: pq.ParquetFile) -> float:
    """Of all the values, whatever their text."""
    widths = {x.path: x.length for x in map(file.schema.column, range(len(file.schema)))}
    return sum(x.num_values * max(widths[x.path_in_schema], _VALUE_BYTES) for x in _chunks(file))


def parquet_source(stream: Stream, allowance: Allowance | None) -> Source:
    @contextlib.contextmanager
    def opened() -> Iterator[tuple[IO[bytes], pq.ParquetFile]]:
        try:
            with stream.opener() as (binary, _):
                yield binary, pq.ParquetFile(binary, pre_buffer=False, buffer_size=1 << 20)
        except MemoryError as error:
            raise ValueError(
                f"there is too little memory to read {stream.name}: leave out the columns that "
                "are not needed, or write it in smaller row groups"
            ) from error
        except (pa.ArrowException, OSError) as error:
            raise ValueError(
                f"{stream.name} is a damaged Parquet file ({error}): write it again"
            ) from error

    with opened() as (binary, file):
        names, count, fixed = file.schema_arrow.names, file.metadata.num_rows, _fixed_bytes(file)
        if allowance:
            Allowance().spend(stream.name, sum(x.total_uncompressed_size for x in _chunks(file)))
            allowance.spend(stream.name, fixed)
        widest = 0.0
        for rows, size in _texts(binary, file):
            widest = max(widest, size / max(rows, 1))
            if not allowance:
                break
            allowance.spend(stream.name, size)
    length = int(min(max(_BLOCK_BYTES / (widest + 2 * fixed / max(count, 1) + 1), 1), _MOST_ROWS))

    def blocks() -> Iterator[Block]:
        with opened() as (_, file):
            done = 0
            for batch in file.iter_batches(length):
                first, done = done + 1, done + batch.num_rows
                yield typed_block(from_arrow(batch), done / count, first)

    return Source(stream.name, names, blocks)
