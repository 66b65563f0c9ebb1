"""Rows sorted into chains on disk, in a temporary database that no process outlives."""

import contextlib
import dataclasses
import datetime as dt
import hashlib
import itertools
import pickle
import sqlite3
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from nigjax._reading.chains import quote_times
from nigjax._reading.chains.quote_times import Contracts, StampKind
from nigjax._reading.chains.records import MOST_ROWS
from nigjax._reading.splitting.keys import ChainKey, Keys
from nigjax._reading.splitting.paths import Label
from nigjax._reading.splitting.unread import HashedBlock, TableRows, Unread
from nigjax._tables.base import Source
from nigjax._tables.streams import MOST_BYTES

_SCHEMA = """
pragma journal_mode = off;
create table pieces(
    origin, name, standard, date, time, moment, count, hash, line, size, options, expiries
);
create table cells(piece integer primary key, rows);
create index by_origin on pieces(origin);
"""
_ROWS_AT_A_TIME = 8192
_DAY = 86_400


class SpooledTable(NamedTuple):
    """A table that is in the spool."""

    table: Source  # without its blocks
    layout: str  # all that its rows do not say, and on which their reading depends
    label: Label | None  # if it names no underlying
    supplied: dict[str, str]
    notes: tuple[str, ...]
    stamp_kind: StampKind


class Spooled(NamedTuple):
    """A chain that is in the spool."""

    name: str
    date: str
    time: str
    is_alone: bool  # on its day
    moments: tuple[float, float]
    rows: int
    size: int
    digest: str  # of the cells that are read, in any order of the rows

    def __str__(self) -> str:
        return " ".join(filter(None, [self.name or "the chain", self.date, self.time]))


class _Piece(NamedTuple):
    """Some rows of one block that have one key."""

    moment: float
    time: str
    origin: int  # the number of its table
    count: int  # type: ignore[assignment]
    hash: int
    size: int
    options: bytes
    expiries: bytes


def _contracts(pieces: list[_Piece]) -> Contracts:
    return Contracts(
        np.frombuffer(b"".join(piece.options for piece in pieces), np.uint64),
        np.frombuffer(b"".join(piece.expiries for piece in pieces), np.int32),
    )


@contextlib.contextmanager
def opened() -> Iterator["Spool"]:
    try:
        with contextlib.closing(sqlite3.connect("")) as database:
            database.executescript(_SCHEMA)
            yield Spool(database)
    except sqlite3.OperationalError as error:
        raise OSError(
            f"cannot sort the quotes in the temporary folder ({error}). It needs about their "
            "unpacked size: free some space, or name another with the variable TMPDIR"
        ) from error


class Spool:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._execute, self._database = database.execute, database
        self.origins: list[SpooledTable] = []
        self.superseded = 0  # rows of a snapshot that was downloaded again
        self._pieces = itertools.count()

    def add(
        self,
        cells: HashedBlock,
        keys: list[ChainKey | None],
        index: np.ndarray,
        contracts: Contracts,
    ) -> None:
        """A block of the next origin. Rows whose key is None are left out."""
        order = np.argsort(index, kind="stable")
        order = order[np.array([key is not None for key in keys])[index[order]]]
        for first in range(0, order.size, _ROWS_AT_A_TIME):
            some = order[first : first + _ROWS_AT_A_TIME]
            rows, starts = cells.rows(some), np.flatnonzero(np.diff(index[some], prepend=-1))
            sums = np.add.reduceat(cells.hashes[some], starts).view(np.int64)
            quoted = contracts.take(some)
            pieces, contents = [], []
            ends = [*starts[1:].tolist(), some.size]
            for start, end, number, total in zip(
                starts.tolist(), ends, index[some[starts]].tolist(), sums.tolist(), strict=True
            ):
                piece, packed = next(self._pieces), pickle.dumps(rows[start:end])
                contents.append((piece, packed))
                facts = (
                    end - start,
                    total,
                    rows[start][1],
                    len(packed),
                    *(x[start:end].tobytes() for x in quoted),
                )
                pieces.append((piece, len(self.origins), *(keys[number] or ()), *facts))
            self._database.executemany(
                "insert into pieces(rowid, origin, name, standard, date, time, moment, count, hash,"
                " line, size, options, expiries) values(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                pieces,
            )
            self._database.executemany("insert into cells values(?, ?)", contents)

    def fill(self, field: str, value: str) -> None:
        """The name or the date of the next origin's rows that have none."""
        where = f"where origin = ? and {field} = ''"
        self._execute(f"update pieces set {field} = ? {where}", (value, len(self.origins)))

    def remove(self, field: str | None = None) -> tuple[int, int]:
        """The next origin's rows, or those without a name or a date. Their count and first line."""
        where = "from pieces where origin = ?" + (f" and {field} = ''" if field else "")
        count, line = self._execute(
            f"select sum(count), min(line) {where}", [len(self.origins)]
        ).fetchone()
        self._execute(f"delete {where}", [len(self.origins)])
        return count or 0, line

    def keep(
        self, keys: Keys, label: Label | None, supplied: dict[str, str], notes: list[str]
    ) -> None:
        """The rows that were last added are those of this table."""
        table = keys.source
        header = [table.header[position] for position in keys.read_columns]
        layout = header, table.preamble, bool(table.delimiter), table.delimiter == ";"
        own = (table.label, table.name.rpartition("/")[2]) if keys.needs_its_name else ()
        text = repr((*layout, table.day_first, own, supplied))
        bare = dataclasses.replace(table, blocks=tuple, page=None)  # type: ignore[arg-type]
        self.origins.append(
            SpooledTable(
                bare, text, label, supplied, tuple(notes), keys.stamp_kind or StampKind.NOTHING
            )
        )

    def chains(self, asked: frozenset[str]) -> list[Spooled]:
        """Once all is added. An adjusted root joins its standard one, unless it is `asked` for."""
        self._execute("create index by_day on pieces(name, date, moment)")
        adjusted = "select distinct name, standard, date from pieces where standard != ''"
        for name, standard, date in self._execute(adjusted).fetchall():
            day = "where name = ? and date = ?"
            has_standard = self._execute(f"select 1 from pieces {day}", (standard, date)).fetchone()
            if has_standard and name.upper() not in asked:
                self._execute(
                    f"update pieces set name = standard {day} and standard != ''", (name, date)
                )
        days = "select distinct name, date from pieces order by name desc, date desc"
        found: list[Spooled] = []
        for name, dates in itertools.groupby(self._execute(days).fetchall(), itemgetter(0)):
            for date, pieces in self._snapshot_days(name, map(itemgetter(1), dates)):
                found += reversed(self._chains_of(name, date, pieces))
        return found[::-1]

    def _pieces_of(self, name: str, date: str) -> list[_Piece]:
        day = "where name = ? and date = ? order by moment"
        query = f"select {', '.join(_Piece._fields)} from pieces {day}"
        return list(map(_Piece._make, self._execute(query, (name, date))))

    def _are_updates(self, earlier: list[_Piece], later: list[_Piece]) -> bool:
        """Compare days of one table, since another may spell the same options another way."""
        if len(origins := {piece.origin for piece in earlier + later}) > 1:
            return False
        kind = self.origins[origins.pop()].stamp_kind
        return quote_times.are_updates(_contracts(earlier), _contracts(later), kind)

    def _snapshot_days(self, name: str, dates: Iterator[str]) -> Iterator[tuple[str, list[_Piece]]]:
        """Yield days from the last, each with the rows that were last updated on earlier ones."""
        day = next(dates)
        own = whole = self._pieces_of(name, day)
        for date in dates:
            if self._are_updates(pieces := self._pieces_of(name, date), own) and date:
                days = (dt.date.fromisoformat(day) - dt.date.fromisoformat(date)).days
                self._execute(
                    "update pieces set date = ?, moment = moment - ? where name = ? and date = ?",
                    (day, days * _DAY, name, date),
                )
                whole = self._pieces_of(name, day)
            else:
                yield day, whole
                day, own, whole = date, pieces, pieces
        yield day, whole

    def _chains_of(self, name: str, date: str, pieces: list[_Piece]) -> list[Spooled]:
        starts = [0]
        if pieces[0].moment != pieces[-1].moment:
            moments = np.array([piece.moment for piece in pieces])
            starts = quote_times.snapshot_starts(
                moments, [np.frombuffer(x.options, np.uint64) for x in pieces]
            )
        by_time: dict[str, list[_Piece]] = {}
        for start, end in itertools.pairwise([*starts, len(pieces)]):
            time = next((piece.time for piece in reversed(pieces[start:end]) if piece.time), "")
            self.superseded += sum(piece.count for piece in by_time.get(time, ()))
            by_time[time] = pieces[start:end]
        return [
            Spooled(
                name,
                date,
                time,
                len(by_time) == 1,
                (own[0].moment, own[-1].moment),
                sum(piece.count for piece in own),
                sum(piece.size for piece in own),
                self._digest(own),
            )
            for time, own in by_time.items()
        ]

    def _digest(self, pieces: list[_Piece]) -> str:
        sums: dict[str, int] = {}
        for piece in pieces:
            layout = self.origins[piece.origin].layout
            sums[layout] = (sums.get(layout, 0) + piece.hash) % 2**64
        return hashlib.sha256(ascii(sorted(sums.items())).encode()).hexdigest()

    def unread(self, chain: Spooled) -> Unread:
        if chain.rows > MOST_ROWS or chain.size > 2 * MOST_BYTES:
            raise ValueError(
                f"{chain} is over the limit for a chain of {MOST_BYTES // 10**6} MB and "
                f"{MOST_ROWS:,} rows. If it has several snapshots, give each its time"
            )
        found = self._execute(
            "select origin, rows from pieces join cells on piece = pieces.rowid"
            " where name = ? and date = ? and moment between ? and ?",
            (chain.name, chain.date, *chain.moments),
        )
        layouts: dict[tuple, list[TableRows]] = {}
        origins = []
        for number, rows in itertools.groupby(sorted(found, key=itemgetter(0)), itemgetter(0)):
            origins.append(origin := self.origins[number])
            part = TableRows(origin.table, [packed for _, packed in rows])
            layouts.setdefault((origin.layout, *origin.table.header), []).append(part)
        guessed = {x.label.origin: x.table.name for x in origins if x.label and x.label.origin}
        if len(guessed) > 1:
            raise ValueError(
                f"files like {next(iter(guessed.values()))} in several folders name no underlying, "
                "and may not be of one. Add a column `underlying`, or run each with --underlying"
            )
        supplied = {name: x for origin in origins for name, x in origin.supplied.items()}
        return Unread(
            [layouts[layout] for layout in sorted(layouts)],
            None if all(x.label for x in origins) else chain.name,
            supplied,
            tuple(dict.fromkeys(note for origin in origins for note in origin.notes)),
        )
