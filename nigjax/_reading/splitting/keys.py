"""Each row's underlying and time, from the few distinct cells that say them."""

import dataclasses
import datetime as dt
import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._core.notices import printable
from nigjax._listings import products
from nigjax._listings.clock import Clock
from nigjax._listings.symbol_columns import SymbolReader
from nigjax._quotes.table import for_each
from nigjax._reading import identity, stamps
from nigjax._reading.chains import quote_times, records, time_columns, titles, volatility_grid
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.columns import Columns
from nigjax._reading.chains.quote_times import Contracts, StampKind
from nigjax._reading.meanings import QUOTED
from nigjax._tables.base import Block, Source, distinct_rows
from nigjax._tables.dates import Stamp, is_open_order

_TELLING = ["underlying", "root", "symbol", "quote_date", "time_of_day", "other_stamp", "expiry"]
_TELLING += ["maturity", "days", "type", "is_index"]
_OF_AN_OPTION = ("root", "symbol", "expiry", "maturity", "strike", "moneyness", "type", "is_call")
_INDEX_MARK = re.compile(r"^(?:[$^._]|I:)(?=[^\W_])")
_ROOT_REACH = 12  # the first characters of a symbol, in which a root's digits stand
_DAY = 86_400.0

Layouts = dict[tuple[str, ...], dict[str, int]]  # by header, the position of each meaning


class ChainKey(NamedTuple):
    """Whose quotes, and when. Whatever a row does not say is empty."""

    name: str
    standard: str  # for an adjusted root, the name of its standard options
    date: str
    time: str
    moment: float  # in seconds from that date's midnight, by which snapshots are ordered


def name_as_written(written: str) -> str:
    """It keeps its case, which may be all that tells two tickers apart."""
    if (name := products.underlying_name(written)) in products.FAMILIES.values():
        return name
    return _INDEX_MARK.sub("", printable(unicodedata.normalize("NFKC", written)).strip())


class BlockKeys(NamedTuple):
    """The keys of a block's rows."""

    distinct: list[ChainKey]
    of_row: np.ndarray  # its place among those
    expiries: np.ndarray  # each row's, as in `Contracts`


def _key(name: str, standard: str, seen: Stamp | None, clock: Clock, is_download: bool) -> ChainKey:
    if seen is None:
        return ChainKey(name, standard, "", "", _DAY)
    taken = clock.last_trading_time(seen) if is_download else seen
    moment = dt.datetime.combine(seen.date, seen.time or dt.time.max)
    seconds = (moment - dt.datetime.combine(taken.date, dt.time())).total_seconds()
    time = "" if taken.time is None else f"{taken.time:%H:%M:%S}"
    return ChainKey(name, standard, str(taken.date), time, seconds)


class Keys:
    """Reads the blocks of one table. `options` are the reader's, checked."""

    def __init__(
        self, source: Source, columns: Columns, layouts: Layouts, options: Mapping[str, Any]
    ) -> None:
        self.source, self._columns, self._options = source, columns, options
        # A short block, or a small file of a data set, cannot show what each column is.
        self._layout = layouts.setdefault(tuple(source.header), {})
        self._symbols = SymbolReader(options["day_first"])
        self.expiries: set[dt.date] = set()
        self.has_dates = False
        self.stamp_kind: StampKind | None = None  # the first block settles it
        self._clock = functools.cache(self._clock_of)

    @property
    def needs_its_name(self) -> bool:
        """Whether the reader may take a side or an expiry from a file's or a sheet's name."""
        said = self._layout.keys()
        return "symbol" not in said and not {"expiry", "type"} <= said

    @property
    def read_columns(self) -> list[int]:
        """The positions of those that the reader may use. A change elsewhere changes no fit."""
        header, known = self.source.header, set(self._layout.values())
        is_grid = self._layout.keys().isdisjoint(QUOTED)
        return [
            i for i, x in enumerate(header) if is_grid or i in known or self._columns.meaning(x)
        ]

    @property
    def option_columns(self) -> list[int]:
        """The positions of those that tell one option from another."""
        return [self._layout[meaning] for meaning in _OF_AN_OPTION if meaning in self._layout]

    def _clock_of(self, name: str, root: str, listing: str, is_index: bool) -> Clock:
        product = products.product_of([name, products.underlying_name(root)], listing, is_index)
        return Clock.of(product, self._options["exchange"], self._options["expiry_time"])

    def _distinct(self, block: Block) -> tuple[pd.DataFrame, np.ndarray, CitingLedger]:
        """A row for each way to say a key, and which of them each row of the block is."""
        source, cells = self.source, block.cells
        found = self._columns.positions(source.header, source.preamble, cells)
        self._layout |= {x: at for x, at in found.items() if x not in self._layout}
        if self._layout.keys().isdisjoint(QUOTED) and not volatility_grid.is_header(source.header):
            raise records.no_quotes(source)
        positions = {x: self._layout[x] for x in _TELLING if x in self._layout}
        told = {meaning: cells[position] for meaning, position in positions.items()}
        if "symbol" in told:  # those that differ only in their later digits have one root
            names = told["symbol"].astype(pd.StringDtype("pyarrow"))
            told["symbol"] = names.str[:_ROOT_REACH] + names.str.replace(r"\d+", "", regex=True)
        firsts, index = distinct_rows(list(told.values()), len(cells))
        some, rows = cells.iloc[firsts].reset_index(drop=True), np.arange(firsts.size)
        table = pd.DataFrame({x: some[at] for x, at in positions.items()} | {"row": rows})
        headings, ledger = {x: source.header[at] for x, at in positions.items()}, CitingLedger()
        ledger.register(source, table, headings, block.lines[firsts])
        return table, index, ledger

    def _names(self, table: pd.DataFrame, facts: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """Each row's name, and that of its standard options."""
        stated, written = (identity.texts(table, meaning) for meaning in ("underlying", "root"))
        root = np.where(for_each(str.upper, written) == facts["root"], written, facts["root"])
        names = np.where(stated != "", stated, np.where(root != "", root, facts["underlying"]))
        standard = np.where(stated != "", "", for_each(identity.standard_root, root))
        return for_each(name_as_written, names), for_each(name_as_written, standard)

    def _kind_of_stamps(
        self, block: Block, nows: set[Stamp], expiries: np.ndarray, clock: Clock
    ) -> StampKind:
        title = self.source.header[self._layout["quote_date"]] if nows else ""
        if (kind := self._columns.stamp_kind(title)) is not StampKind.CREATED:
            return kind
        terms = [block.cells[position] for position in self.option_columns]
        contracts = Contracts(distinct_rows(terms, len(block.cells))[1], expiries)
        return StampKind.LISTED if quote_times.are_listings(nows, contracts, clock) else kind

    def _read(self, block: Block) -> BlockKeys:
        table, index, ledger = self._distinct(block)
        source, cells = self.source, table.get("symbol", pd.Series("", table.index))
        symbol = self._symbols.read(
            cells, lambda: stamps.every_date(table.get("expiry", cells[:0]))
        )
        symbol["expiry"] = symbol.expiry.where(symbol.has_day, None)
        headings = {meaning: source.header[at] for meaning, at in self._layout.items()}
        dated = time_columns.by_content(table, headings, bool(symbol.root.notna().any()))
        dates, download, order = time_columns.stamps_of(
            dated,
            headings,
            symbol,
            source,
            self._options["day_first"],
            ledger,
        )
        self.source = dataclasses.replace(source, day_first=order)
        self.expiries |= {stamp.date for stamp in dates["expiry"] if stamp}
        expiries = np.array([x.date.toordinal() if x else 0 for x in dates["expiry"]], np.int32)[
            index
        ]
        listing = records.listing_of(table, source)
        facts = identity.identify(table, symbol, titles.underlying(source), listing)
        named = np.where(facts["underlying"] != "", facts["underlying"], titles.stock(source))
        clocks = list(map(self._clock, named, facts["root"], facts["listing"], facts["is_index"]))
        written = (
            [None] * len(table) if dates[x] is None else dates[x] for x in ("now", "other_stamp")
        )
        nows = list(map(functools.cache(quote_times.taken_at), *written, clocks))
        if self.stamp_kind is None:
            self.stamp_kind = self._kind_of_stamps(
                block, {*filter(None, nows)}, expiries, clocks[0]
            )
        if self.stamp_kind is StampKind.LISTED:
            nows = [None] * len(table)
        key = functools.cache(_key)
        keys = [
            key(*names, now or (download and clock.local(download)), clock, not now)
            for *names, now, clock in zip(*self._names(table, facts), nows, clocks, strict=True)
        ]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        return BlockKeys(list(numbers), np.array([numbers[key] for key in keys])[index], expiries)

    def of(self, block: Block) -> BlockKeys:
        """Read a block. If it leaves the order of day and month open, a later one may settle it."""
        try:
            found = self._read(block)
        except ValueError as error:
            if not (is_open_order(error) and self._is_settled_later()):
                raise
            found = self._read(block)
        self.has_dates |= any(key.date for key in found.distinct)
        return found

    def _is_settled_later(self) -> bool:
        for block in self.source.blocks():
            try:
                if len(block.cells):
                    self._read(block)
            except ValueError as error:
                if not is_open_order(error):
                    raise
            if self.source.day_first is not None:
                return True
        return False
