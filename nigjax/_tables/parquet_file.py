"""Parquet files, and Arrow's tables."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from nigjax._tables.base import Block, Source, typed_block
from nigjax._tables.streams import Allowance, Stream

_PARQUET_ROWS = 1 << 17


def from_arrow(batch: Any) -> pd.DataFrame:
    def plain(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(kind):
            return pa.dictionary(kind.index_type, plain(kind.value_type))
        return pa.large_string() if pa.types.is_string_view(kind) else kind  # pandas has no views

    schema = pa.schema([field.with_type(plain(field.type)) for field in batch.schema])
    batch = batch if schema == batch.schema else batch.cast(schema)
    return batch.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)


def parquet_source(stream: Stream, allowance: Allowance | None) -> Source:
    def unreadable(error: Exception) -> ValueError:
        return ValueError(f"{stream.name} is a damaged Parquet file ({error}): write it again")

    def blocks() -> Iterator[Block]:
        try:
            with stream.opener() as (binary, _):
                file = pyarrow.parquet.ParquetFile(binary, pre_buffer=False, buffer_size=1 << 20)
                done = 0
                for batch in file.iter_batches(_PARQUET_ROWS):
                    first, done = done + 1, done + batch.num_rows
                    yield typed_block(from_arrow(batch), done / file.metadata.num_rows, first)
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
