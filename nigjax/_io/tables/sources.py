"""Text files, Parquet files and DataFrames behind one interface."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from nigjax._core import files
from nigjax._io.tables.text_file import Block, open_text

_PARQUET_ROWS = 1 << 17


@dataclasses.dataclass(frozen=True)
class Source:
    name: str
    header: list[str]
    blocks: Callable[[], Iterator[Block]]
    preamble: list[list[str]] = dataclasses.field(default_factory=list)
    delimiter: str = ""  # none where the cells have types of their own


def _typed_block(frame: pd.DataFrame, progress: float) -> Block:
    cells = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
    return Block(cells, np.zeros(len(cells), bool), progress)


def frame_source(frame: pd.DataFrame) -> Source:
    names = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    return Source("the table", names, lambda: iter([_typed_block(frame, 1.0)]))


def _parquet_source(path: Path) -> Source:
    def unreadable(error: Exception) -> ValueError:
        return ValueError(f"{path} is a damaged Parquet file ({error}): write it again")

    def blocks() -> Iterator[Block]:
        try:
            with pyarrow.parquet.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
                done = 0
                for batch in file.iter_batches(_PARQUET_ROWS):
                    done += batch.num_rows
                    frame = batch.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
                    yield _typed_block(frame, done / file.metadata.num_rows)
        except (pa.ArrowException, OSError) as error:
            raise unreadable(error) from error

    try:
        return Source(path.name, pyarrow.parquet.read_schema(path).names, blocks)
    except (pa.ArrowException, OSError) as error:
        raise unreadable(error) from error


def open_source(source: Any, score: Callable[[list[str]], int]) -> Source:
    """A DataFrame or a file. In a text file, the header is the row that `score` rates highest."""
    if isinstance(source, pd.DataFrame):
        return frame_source(source)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"give a path or a pandas DataFrame, not {type(source).__name__}")
    path = files.existing_file(source)
    with path.open("rb") as file:
        if file.read(4) == b"PAR1":
            return _parquet_source(path)
    text = open_text(path, score)
    return Source(path.name, text.header, text.blocks, text.preamble, text.delimiter)
