"""A quote table's cells as typed records: numbers, dates, option types and what symbols say."""

import dataclasses
import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from nigjax._core.refusals import Lack, refusal
from nigjax._listings.sides import option_sides
from nigjax._listings.symbol_columns import SymbolReader
from nigjax._quotes import gaps
from nigjax._quotes.table import Table, objects
from nigjax._reading import identity
from nigjax._reading.chains import headings, time_columns, titles, volatility_grid
from nigjax._reading.chains.advice import as_flags
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.columns import OTHER_PRICES, Columns, LongForm
from nigjax._reading.chains.quote_times import StampKind
from nigjax._reading.meanings import QUOTED
from nigjax._reading.stamps import every_date
from nigjax._tables import numbers, spans
from nigjax._tables.base import COMPLETE, Source, cell_text, read_each, sample
from nigjax._tables.dates import Stamp, readings_of
from nigjax._tables.names import listed
from nigjax._tables.streams import MOST_BYTES

MOST_ROWS = 1_000_000
_CARRY = ("spot", "forward", "rate", "dividend", "discount")
_OPTIONAL = ("maturity", "days", *_CARRY)
_SMALLEST, _LARGEST = 1e-290, 1e15  # no quote holds a number outside these
_NAME_IT = "If it has another name, pass --column {}=NAME (columns= in Python)"
_SUFFIXED = re.compile(r"(.*\d)\s*([cp]e?|calls?|puts?)", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Records:
    """One row for each quote, numbered by `record`, and what holds for the whole table."""

    quotes: Table
    download: Stamp | None
    day_first: bool | None
    strike_basis: str  # see `headings.strike_basis`
    span_doubt: str | None  # why the table's own maturities cannot be used
    price_titles: tuple[str, ...]  # of the columns that may be the price, best first
    stock: str  # that a title or the file's name mentions
    stamp_kind: StampKind


def _too_large(name: Any) -> ValueError:
    return ValueError(
        f"{name} is over the limit for a chain of {MOST_BYTES // 10**6} MB and {MOST_ROWS:,} rows. "
        "If it holds many chains, fit them with calibrate-all (nj.calibrate_all in Python)"
    )


def no_quotes(source: Source) -> ValueError:
    cause = (
        f"{source.name} has no bid and ask, price or implied volatility among its columns "
        f"{listed(source.header)}"
    )
    return refusal(Lack("price", cause), _NAME_IT.format("price"))


def _read_cells(source: Source, earlier: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    blocks, rows, size = [], 0, 0
    for block in source.blocks():
        rows += len(block.cells)
        size += (
            int(block.cells.memory_usage().sum()) if block.progress < 1 or source.delimiter else 0
        )
        if earlier + rows > MOST_ROWS or size > 5 * MOST_BYTES:
            raise _too_large(source.name)
        blocks.append(block)
    if not rows:
        raise ValueError(f"{source.name} has no rows under a header: it holds no quotes")
    cells, is_ragged, _, lines = zip(*blocks, strict=True)
    return pd.concat(cells, ignore_index=True), np.concatenate(is_ragged), np.concatenate(lines)


def repeats_header(cells: pd.DataFrame, header: list[str]) -> np.ndarray:
    named = [position for position, name in enumerate(header) if name][:4]
    matches = np.full(len(cells), bool(named))
    for position in named:
        if matches.any():
            texts = cells[position].astype(str).str.strip()
            matches &= texts.eq(header[position]).fillna(False).to_numpy(bool)
    return matches


def _long_form(source: Source, columns: Columns, ledger: CitingLedger) -> LongForm:
    """The cells of each quote, which the ledger can now cite."""
    cells, is_ragged, lines = _read_cells(source, ledger.row_count)
    header, is_header = source.header, repeats_header(cells, source.header)
    rows = np.arange(len(cells))
    if columns.score(header) < COMPLETE and volatility_grid.is_header(header):
        if len(cells) * len(header) > MOST_ROWS:
            raise _too_large(source.name)
        header, cells, rows = volatility_grid.melted(
            source, cells, list(map(columns.meaning, header))
        )
        ledger.state(f"{source.name} is read as a grid of volatilities")
    form = columns.long_form(header, source.preamble, cells)
    table, rows = form.cells, rows[form.cells.row]
    table = table.assign(row=ledger.row_count + rows).set_axis(ledger.record_count + table.index)
    table = table.assign(record=table.index)
    ledger.register(source, table, form.titles, lines[rows])
    table = ledger.drop(table, is_header[rows], "repeated header")
    table = ledger.drop(table, is_ragged[rows][~is_header[rows]], "wrong number of cells")
    return form._replace(cells=table)


def _quoted_columns(form: LongForm, source: Source) -> list[str]:
    """The columns that give the quotes: those the user named, or else the best that there are."""
    choices = [
        ["bid", "ask"],
        ["price"],
        ["implied_volatility"],
        ["bid_volatility", "ask_volatility"],
    ]
    present = [names for names in choices if all(name in form.cells for name in names)]
    if not present:
        raise no_quotes(source)
    return max(present, key=lambda names: not form.overridden.isdisjoint(names))


def _split_strikes(table: pd.DataFrame) -> pd.DataFrame:
    """95.00C is a strike and a side."""
    if "strike" not in table or numbers.are_plain(table.strike):
        return table
    found = read_each(table.strike, lambda cell: _SUFFIXED.fullmatch(cell_text(cell)[:40]))
    if found.isna().all():
        return table
    strike, side = (found.map(lambda x, i=i: x and x[i]) for i in (1, 2))
    table = table.assign(strike=strike.fillna(table.strike.astype(object)))
    if "type" in table:
        side = table["type"].astype(object).where(np.isfinite(option_sides(table["type"])), side)
    return table.assign(type=side)


def _strikes(quotes: Table, symbol: pd.DataFrame) -> np.ndarray:
    named = symbol.strike.to_numpy(float)
    if "strike" not in quotes:
        return named
    certain = np.where(symbol.strike_is_certain, named, np.nan)
    with np.errstate(all="ignore"):
        unit = 1000 if 999 < gaps.median(quotes.strike / certain) < 1001 else 1
    return gaps.filled(quotes.strike / unit, certain)


def _numbers(
    form: LongForm, essential: list[str], decimal: str, ledger: CitingLedger
) -> tuple[Table, np.ndarray]:
    """The numeric columns, and the rows in which an essential one cannot be read."""
    table = form.cells
    names = [name for name in (*essential, *_OPTIONAL) if name in table]
    parsed = {name: numbers.parse_numbers(table[name], decimal) for name in names}
    for name in _CARRY:
        if name in parsed and parsed[name].unreadable.any():
            place = ledger.cite(table.index[parsed[name].unreadable.argmax()], name)
            ledger.note(f"{place}, which is not a number. Such cells are ignored")
    values, is_unreadable = {"record": table.record}, np.zeros(len(table), bool)
    for name, (column, is_unread, _) in parsed.items():
        is_absurd = (np.abs(column) > _LARGEST) | ((column != 0) & (np.abs(column) < _SMALLEST))
        values[name] = np.where(is_absurd, np.nan, column)
        is_unreadable |= (is_unread | is_absurd) & (name in essential)
    return Table(values), is_unreadable


def _labelled(quotes: Table, source: Source) -> Table:
    """A sheet, or one file of several, may be named for its side or for its expiry."""
    if re.search("call|put", source.label.lower()) and gaps.is_blank(quotes.is_call):
        words = pd.Series(re.split(r"[\W_]+", source.label))
        if len(sides := {side for side in option_sides(words) if side >= 0}) == 1:
            quotes = quotes.assign(is_call=sides.pop())
    dates = readings_of(source.label.replace("_", " "))
    date = dates.pop() if len(dates) == 1 else None
    return quotes.assign(label_date=objects([date] * len(quotes)))


def listing_of(table: pd.DataFrame, source: Source) -> str:
    """Where a table's layout shows that its options are listed."""
    if titles.underlying(source):
        return "US"
    sides = set(map(cell_text, sample(table["type"]))) if "type" in table else set()
    return "NSE" if titles.NSE_NAME.search(source.name) or sides & {"CE", "PE"} else ""


def _witnesses(form: LongForm, quoted: list[str], decimal: str) -> dict[str, Any]:
    """The columns that are not fitted, but that can confirm a reading or replace it."""
    table, names = form.cells, {}
    if "implied_volatility" not in quoted:
        names["own_volatility"] = "implied_volatility"
    if "price" in quoted:
        rivals = () if "price" in form.overridden else OTHER_PRICES
        names |= {name: name for name in ("volume", "open_interest", *rivals)}
    found = {
        name: numbers.parse_numbers(table[column], decimal).values
        for name, column in names.items()
        if column in table
    }
    found = {name: np.where(np.abs(x) < _LARGEST, x, np.nan) for name, x in found.items()}
    return found | (
        {"last_trade": table.last_trade.astype(object)} if "last_trade" in table else {}
    )


def read_records(
    source: Source,
    columns: Columns,
    decimal: str | None,
    day_first: bool | None,
    ledger: CitingLedger,
) -> Records:
    form = _long_form(source, columns, ledger)
    quoted, table, names = _quoted_columns(form, source), form.cells, form.titles
    ledger.require(table)
    if form.unused_quotes:
        ledger.note(
            f"the prices under {names['price']!r} are fitted, but other columns look like bids "
            f"and asks. If they are, pass {as_flags(form.unused_quotes, {})}"
        )
    symbol = SymbolReader(day_first).read(
        table.get("symbol", pd.Series("", table.index)),
        lambda: every_date(form.cells.expiry) if "expiry" in form.cells else (),
    )
    symbol["expiry"] = symbol.expiry.where(symbol.has_day, None)
    has_symbols = bool(symbol.root.notna().any())
    if "strike" not in table and not has_symbols:
        if "moneyness" not in table:
            cause = f"{source.name} has no strike among its columns {listed(source.header)}"
            raise refusal(Lack("strike", cause), _NAME_IT.format("strike"))
        table, names["strike"] = table.rename(columns={"moneyness": "strike"}), names["moneyness"]
    table = time_columns.by_content(_split_strikes(table), names, has_symbols)
    form, essential = form._replace(cells=table), ["strike"] * ("strike" in table) + quoted
    ledger.revise(table)

    numeric = {names[name]: table[name] for name in (*essential, *_OPTIONAL) if name in table}
    decimal = numbers.decimal_mark(numeric, source.delimiter, decimal, ledger.place)
    quotes, is_unreadable = _numbers(form, essential, decimal, ledger)
    quotes = headings.without_percent(quotes, form, ledger)
    quotes = quotes.assign(strike=_strikes(quotes, symbol))
    if "spot" not in quotes:
        quotes = quotes.assign(spot=titles.spot(source, decimal))
    dates, download, _ = time_columns.stamps_of(table, names, symbol, source, day_first, ledger)
    facts = identity.identify(table, symbol, titles.underlying(source), listing_of(table, source))
    facts |= {"row": table.row, "has_own_expiry": has_symbols or "expiry" in table}
    quotes = _labelled(quotes.assign(**facts, **dates, **_witnesses(form, quoted, decimal)), source)
    span_doubt = None
    if "maturity" in table or "days" in table:
        if "maturity" in table and not numbers.is_numeric(table.maturity):
            quotes = quotes.assign(tenor=read_each(table.maturity, spans.tenor_years).astype(float))
        years, span_doubt = headings.years(quotes, form, ledger)
        quotes = quotes.assign(maturity=years, own_years=years)
    quotes = ledger.drop(quotes, is_unreadable, "unreadable number")
    basis = "" if has_symbols else headings.strike_basis(form)
    prices = tuple(names[name] for name in ("price", *OTHER_PRICES) if name in quotes)
    quotes = quotes.assign(**headings.marks(form, quoted))
    kind = columns.stamp_kind(names.get("quote_date", ""))
    stock = titles.stock(source)
    return Records(quotes, download, day_first, basis, span_doubt, prices, stock, kind)


def joined(parts: list[Records], sources: list[Source]) -> Records:
    """Several tables as one."""
    if len(parts) == 1:
        return parts[0]
    kinds = [
        (part.strike_basis, *(name for name in QUOTED if name in part.quotes)) for part in parts
    ]
    for kind, source in zip(kinds, sources, strict=True):
        if kind != kinds[0]:
            raise ValueError(
                f"{sources[0].name} quotes {' '.join(kinds[0]).strip()}, but {source.name} quotes "
                f"{' '.join(kind).strip()}. Read them apart (--sheet chooses a sheet), or name a "
                "column that both have with --column price=NAME"
            )
    downloads = [part.download for part in parts if part.download]
    tables = [part.quotes for part in parts]
    if len({stamp.date for stamp in downloads}) > 1 or any(any(table.now) for table in tables):
        tables = [
            part.quotes.assign(now=objects(now or part.download for now in part.quotes.now))
            for part in parts
        ]
    return dataclasses.replace(
        parts[0],
        quotes=Table.stacked(tables),
        download=max(downloads, key=lambda stamp: stamp.time or dt.time(), default=None),
        price_titles=min((part.price_titles for part in parts), key=len),
        stock=parts[0].stock if len({part.stock for part in parts}) == 1 else "",
        span_doubt=next((part.span_doubt for part in parts if part.span_doubt), None),
    )
