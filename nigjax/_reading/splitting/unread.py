"""One chain's raw rows, packed for the spool and for the way to a worker."""

import dataclasses
import pickle
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._quotes.chain import Chain
from nigjax._quotes.table import objects
from nigjax._reading.chains import reader
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.columns import Columns
from nigjax._tables.base import Block, Source
from nigjax._tables.numbers import is_numeric

_LINES = 1 << 40  # more than any table has
_ODD = np.uint64(0x9E3779B97F4A7C15)


def _stirred(hashes: np.ndarray) -> np.ndarray:
    return (hashes ^ (hashes >> np.uint64(29))) * _ODD


class HashedBlock:
    """A block as plain values, with a hash of each."""

    def __init__(self, block: Block, places: np.ndarray, read_columns: list[int]) -> None:
        self._columns = [self._coded(cells) for _, cells in block.cells.items()]
        self._count = len(block.lines)
        self.hashes = self.hashes_of(read_columns)
        self._leading = self.hashes, block.lines, places

    @staticmethod
    def _coded(cells: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        try:
            codes, distinct = pd.factorize(cells)
        except (TypeError, NotImplementedError):  # nested values, which are no quotes
            codes, distinct = pd.factorize(objects(map(repr, cells)))
        values = objects([*distinct.tolist(), np.nan if is_numeric(cells) else None])
        hashes = pd.util.hash_array(objects(map(repr, values)), categorize=False)
        return codes.astype(np.int32), values, hashes

    def hashes_of(self, positions: list[int]) -> np.ndarray:
        """Of each row's cells in those columns."""
        whole = np.zeros(self._count, np.uint64)
        for codes, _, hashes in map(self._columns.__getitem__, positions):
            whole = _stirred(_stirred(whole + hashes[codes]))
        return whole

    def rows(self, some: np.ndarray) -> list[tuple]:
        """Each has its hash, its line and its place in the table, and then its cells."""
        columns = [x[some] for x in self._leading]
        columns += [values[codes[some]] for codes, values, _ in self._columns]
        return list(zip(*(x.tolist() for x in columns), strict=True))


class TableRows(NamedTuple):
    """The rows that a chain has in one table."""

    table: Source  # without its blocks
    pieces: list[bytes]  # each a pickled list of rows


@dataclasses.dataclass(frozen=True)
class _Gathered(Source):
    """Rows from several tables of one layout. A line's number also says which table it is in."""

    tables: tuple[Source, ...] = ()

    def place(self, line: int) -> str:
        return self.tables[line // _LINES].place(line % _LINES)


def _gathered(parts: list[TableRows]) -> tuple[Source, np.ndarray]:
    """And each row's place. In the order of their hashes, no tie depends on the order of a file."""
    by_part = [[row for x in part.pieces for row in pickle.loads(x)] for part in parts]
    rows = [(row, number) for number, own in enumerate(by_part) for row in own]
    rows, numbers = zip(*sorted(rows, key=lambda x: x[0][0]), strict=True)
    _, lines, places, *columns = zip(*rows, strict=True)
    first = parts[0].table
    if first.delimiter:
        text = pd.StringDtype("pyarrow")
        cells = pd.DataFrame({i: pd.array(objects(x), text) for i, x in enumerate(columns)})
    else:
        cells = pd.DataFrame(dict(enumerate(map(objects, columns))), dtype=object).infer_objects()
    block = Block(cells, np.zeros(len(rows), bool), 1.0, _LINES * np.array(numbers) + lines)

    def blocks() -> Iterator[Block]:
        yield block

    fields: dict[str, Any] = vars(first) | {
        "blocks": blocks,
        "tables": tuple(part.table for part in parts),
    }
    return _Gathered(**fields), np.array(places)


class Unread(NamedTuple):
    layouts: list[list[TableRows]]  # tables of one layout are read as one
    name: str | None  # as the tables write it
    supplied: dict[str, Any]  # the reader's arguments for what they do not say
    notes: tuple[str, ...]

    def read(self, columns: Columns, options: Mapping[str, Any]) -> Chain:
        """For the reader's checked options."""
        tables, places = zip(*map(_gathered, self.layouts), strict=True)
        opened = CitingLedger()
        for note in self.notes:
            opened.note(note)
        options = {**options, **self.supplied}
        chain = reader.one_chain(list(tables), columns, options, opened)
        quotes = chain._quotes.assign(row=np.concatenate(places)[chain._quotes.row])
        return dataclasses.replace(chain, _quotes=quotes, underlying=self.name or chain.underlying)
