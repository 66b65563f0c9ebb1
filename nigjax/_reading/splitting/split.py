"""From sources into the spool, with an account of the rows that belong to no chain."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nigjax._core import notices
from nigjax._listings import products
from nigjax._reading.chains import reader, records, titles
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.columns import Columns
from nigjax._reading.chains.quote_times import Contracts
from nigjax._reading.splitting import paths
from nigjax._reading.splitting.keys import ChainKey, Keys, Layouts
from nigjax._reading.splitting.paths import Input, Label
from nigjax._reading.splitting.spool import Spool, Spooled
from nigjax._reading.splitting.unread import HashedBlock
from nigjax._tables.base import Source
from nigjax._tables.dates import is_open_order, parse_argument
from nigjax._tables.names import listed


class Splitter:
    """`options` are the reader's, checked. With `wanted` names, no other underlying is kept."""

    def __init__(self, spool: Spool, options: Mapping[str, Any], wanted: Sequence[str]) -> None:
        self._spool, self._options, self._wanted = spool, options, list(wanted)
        self._asked = frozenset(map(products.underlying_name, wanted))
        self._columns = Columns(options["columns"])
        self._layouts: Layouts = {}
        self._orders: dict[tuple[str, ...], bool] = {}  # of day and month, by header
        given = options["quote_date"]
        self._date = given and str(parse_argument("--quote-date", given, options["day_first"]).date)
        self._seen: dict[str, set[str]] = {"name": set(), "date": set()}
        self._lost: Counter[str] = Counter()
        self._first_lost: dict[str, str] = {}
        self.unreadable: list[str] = []  # the reason for each table that gave no rows

    def _is_wanted(self, key: ChainKey) -> bool:
        names = {products.underlying_name(name) for name in (key.name, key.standard)}
        is_named = not (self._asked and key.name) or not self._asked.isdisjoint(names)
        return is_named and (not (self._date and key.date) or key.date == self._date)

    def _lose(self, reason: str, count: int, place: str) -> None:
        self._lost[reason] += count
        self._first_lost.setdefault(reason, place)

    def _add_rows(self, keys: Keys, report: Callable[[float], None]) -> tuple[set[str], set[str]]:
        """The names and the dates that the table has."""
        table, names, dates, place = keys.source, set(), set(), 0
        for whole in table.blocks():
            is_header = records.repeats_header(whole.cells, table.header)
            is_ragged, is_kept = whole.is_ragged & ~is_header, ~(whole.is_ragged | is_header)
            if (ragged := whole.lines[is_ragged]).size:
                self._lose("the wrong number of cells", ragged.size, table.place(ragged[0]))
            if is_kept.any():
                block = whole
                if not is_kept.all():
                    block = whole._replace(cells=whole.cells[is_kept], lines=whole.lines[is_kept])
                distinct, index, expiries = keys.of(block)
                names |= {key.name for key in distinct}
                dates |= {key.date for key in distinct}
                wanted = [key if self._is_wanted(key) else None for key in distinct]
                cells = HashedBlock(block, place + np.flatnonzero(is_kept), keys.read_columns)
                self._spool.add(
                    cells, wanted, index, Contracts(cells.hashes_of(keys.option_columns), expiries)
                )
            place += len(whole.lines)
            report(whole.progress)
        if not names:
            raise ValueError(f"{table.name} has no whole rows under a header: it holds no quotes")
        return names - {""}, dates - {""}

    def _unnamed(self, found: Input, table: Source) -> tuple[Label, dict[str, str], list[str]]:
        """The label of a table that names no underlying, the reader's arguments, and warnings."""
        if len(self._wanted) == 1:
            return Label(self._wanted[0], "", True), {"underlying": self._wanted[0]}, []
        if stock := titles.stock(table):
            return Label(stock, "", True), {}, []
        label = paths.label_of(found, table)
        note = (
            "the table names no underlying, so its chains go by a word of its path. Pass "
            "--underlying (underlying= in Python), or add a column `underlying`"
        )
        return (
            label,
            {"underlying": label.name} if label.is_product else {},
            [note] * bool(label.name),
        )

    def _add(self, found: Input, table: Source, report: Callable[[float], None]) -> None:
        keys, spool = Keys(table, self._columns, self._layouts, self._options), self._spool
        names, dates = self._add_rows(keys, report)
        label, supplied, notes = (None, {}, []) if names else self._unnamed(found, table)
        names = {label.name} if label else names
        if not dates and self._date:
            dates = {self._date}
        elif not dates and (date := paths.date_of(found, table, keys.expiries)):
            dates, supplied = {str(date)}, supplied | {"quote_date": str(date)}
            notes.append("the table has no quote date, so the date in its path is taken")
        for field, values, what in (("name", names, "underlying"), ("date", dates, "quote date")):
            self._seen[field] |= values
            is_filled = len(values) == 1 and (field == "name" or not keys.has_dates)
            if is_filled:
                spool.fill(field, *values)
            elif values and (lost := spool.remove(field))[0]:
                self._lose(f"no {what}", lost[0], table.place(lost[1]))
        if len(names) == 1 and not self._is_wanted(ChainKey(min(names), "", "", "", 0)):
            spool.remove()
        if keys.source.day_first is not None:
            self._orders.setdefault(tuple(table.header), keys.source.day_first)
        spool.keep(keys, label, supplied, notes)

    def _is_day_first(self, table: Source) -> bool | None:
        """For dates that do not show it: as in a like table, or as its own days bear out."""
        if (order := self._orders.get(tuple(table.header))) is not None:
            return order
        options = {**self._options, "underlying": None}
        try:
            reading, _ = reader.read_tables([table], self._columns, options, CitingLedger())
        except ValueError:
            return None
        return reading.records.day_first

    def _attempt(
        self, found: Input, table: Source, report: Callable[[float], None]
    ) -> ValueError | None:
        """A table that fails part of the way leaves no rows, since its chains might lack some."""
        account = self._lost.copy(), self._first_lost.copy()
        try:
            self._add(found, table, report)
        except ValueError as error:
            self._spool.remove()
            self._lost, self._first_lost = account
            return error
        return None

    def add_all(self, sources: list[Input], report: Callable[[float], None]) -> None:
        whole, done, waiting = sum(found.size for found in sources), 0, []
        for found in sources:

            def of_all(share: float, done: int = done, size: int = found.size) -> None:
                report((done + share * size) / whole)

            try:
                tables = paths.tables_in(found, self._columns, self._options["sheet"])
            except ValueError as error:
                tables = []
                self._refuse(found, error)
            for table in tables:
                if (fault := self._attempt(found, table, of_all)) and is_open_order(fault):
                    waiting.append((found, table, fault))
                elif fault:
                    self._refuse(found, self._with_advice(fault, table))
            done += found.size
        for found, table, fault in waiting:
            if (order := self._is_day_first(table)) is not None:
                fault = self._attempt(
                    found, dataclasses.replace(table, day_first=order), lambda _: None
                )
            if fault:
                self._refuse(found, fault)

    def _with_advice(self, error: ValueError, table: Source) -> ValueError:
        """Guess from the first block alone, since the table may be of any size."""
        first = dataclasses.replace(table, blocks=lambda: itertools.islice(table.blocks(), 1))
        return reader.with_advice(error, [first], {**self._options, "underlying": None}, True)

    def _refuse(self, found: Input, error: ValueError) -> None:
        reason = notices.printable(error)
        self.unreadable.append(reason if found.name in reason else f"{found.name}: {reason}")

    def chains(self) -> list[Spooled]:
        """Also warns of what was left out."""
        chains = self._spool.chains(self._asked)
        for reason, count in self._lost.items():
            first = self._first_lost[reason]
            notices.warn(f"rows with {reason} belong to no chain: {count:,}, like {first}")
        if count := self._spool.superseded:
            notices.warn(
                f"some snapshots were downloaded again, and {count:,} earlier rows are set aside"
            )
        names = sorted(self._seen["name"])
        if names and (missing := self._asked - set(map(products.underlying_name, names))):
            problem = (
                f"the sources have no underlying {listed(sorted(missing))}, but {listed(names)}"
            )
            if not chains:
                raise ValueError(f"{problem}. Pass one of those with --underlying")
            notices.warn(problem)
        if not chains and (dates := sorted(self._seen["date"])):
            raise ValueError(
                f"no chain is of {self._date}: pass --quote-date with one of {listed(dates)}"
            )
        return chains
