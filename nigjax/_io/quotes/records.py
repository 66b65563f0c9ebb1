"""A quote table's cells as typed records: numbers, dates, option types and what symbols say."""

import dataclasses
import datetime as dt
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nigjax._core import files
from nigjax._io.quotes import symbols, timing
from nigjax._io.quotes.cleaning import Ledger
from nigjax._io.quotes.columns import Columns
from nigjax._io.tables import numbers
from nigjax._io.tables.dates import Stamp, parse_stamp
from nigjax._io.tables.names import listed, look_up_cells, normalise, option_sides, says_days
from nigjax._io.tables.sources import Source, open_source

MOST_BYTES = 200_000_000
MOST_ROWS = 1_000_000
_CARRY = ("spot", "forward", "rate", "dividend", "discount")
_OPTIONAL = ("maturity", "days", *_CARRY)
_SMALLEST, _LARGEST = 1e-290, 1e15  # no quote holds a number outside these
_NAME_IT = "If it has another name, pass --column {}=NAME (columns= in Python)"


@dataclasses.dataclass(frozen=True)
class Records:
    """One row per quote in the table, and what the lines above the header say."""

    quotes: pd.DataFrame
    name: str
    download: Stamp | None
    day_first: bool | None


def _too_large(name: Any) -> ValueError:
    return ValueError(
        f"{name} is over the limit for a chain of {MOST_BYTES // 10**6} MB and {MOST_ROWS:,} rows. "
        "Split it by date or by underlying"
    )


def _read_cells(source: Source) -> tuple[pd.DataFrame, np.ndarray]:
    blocks, rows, size = [], 0, 0
    for block in source.blocks():
        rows += len(block.cells)
        size += int(block.cells.memory_usage().sum()) if source.delimiter else 0
        if rows > MOST_ROWS or size > 5 * MOST_BYTES:
            raise _too_large(source.name)
        blocks.append(block)
    if not rows:
        raise ValueError(f"{source.name} has no rows under a header: it holds no quotes")
    cells = pd.concat([block.cells for block in blocks], ignore_index=True)
    return cells, np.concatenate([block.is_ragged for block in blocks])


def _repeats_header(cells: pd.DataFrame, header: list[str]) -> np.ndarray:
    named = [position for position, name in enumerate(header) if name][:4]
    matches = [
        cells[p].astype(str).str.strip().eq(header[p]).fillna(False).to_numpy(bool) for p in named
    ]
    return np.all(matches, axis=0) & bool(named)


def _quoted_columns(table: pd.DataFrame, columns: Columns, source: Source) -> list[str]:
    """The columns that give the quotes: those the user named, or else the best that there are."""
    choices = [
        ["bid", "ask"],
        ["price"],
        ["implied_volatility"],
        ["bid_volatility", "ask_volatility"],
    ]
    present = [names for names in choices if all(name in table for name in names)]
    if not present:
        raise ValueError(
            f"{source.name} has no bid and ask, price or implied volatility among its columns "
            f"{listed(source.header)}. {_NAME_IT.format('price')}"
        )
    return max(present, key=lambda names: not columns.overridden.isdisjoint(names))


def _titles_spot(source: Source, decimal: str) -> float:
    """CBOE's first line is the underlying's name and its last price."""
    is_cboe = "calls" in map(normalise, source.header)
    for row in source.preamble:
        if len(row) > 1 and ((is_cboe and "(" in row[0]) or normalise(row[1]).startswith("last")):
            cell = re.sub(r"^\s*last\s*:?", "", row[1], flags=re.IGNORECASE)
            for mark in (decimal, "."):
                if (spot := numbers.parse_numbers(pd.Series([cell]), mark).values[0]) > 0:
                    return float(spot)
    return np.nan


def _holds_dates(cells: pd.Series) -> bool:
    sample = cells.dropna().iloc[:: max(1, len(cells) // 50)].tolist()
    return any(parse_stamp(cell, order) for cell in sample for order in (False, True))


def _sort_time_columns(
    table: pd.DataFrame, titles: dict[str, str], has_symbols: bool
) -> pd.DataFrame:
    """Dates go under `expiry` and spans under `maturity` or `days`, whatever their headings."""
    renames: dict[str, str] = {}
    if "maturity" in table and _holds_dates(table.maturity):
        renames["maturity"] = "ignored" if "expiry" in table else "expiry"
    elif "maturity" in table and says_days(titles["maturity"]):
        renames["maturity"] = "ignored" if "days" in table else "days"
    if "expiry" in table and not _holds_dates(table.expiry):
        renames["expiry"] = "unused" if has_symbols or "maturity" in table else "maturity"
    titles |= {new: titles[old] for old, new in renames.items()}
    return table.rename(columns=renames)


def _by_word(cells: pd.Series, words: set[str]) -> np.ndarray:
    return look_up_cells(cells, dict.fromkeys(words, True), False)


def _identity(table: pd.DataFrame, symbol: pd.DataFrame) -> dict[str, Any]:
    """Each quote's underlying, root, type and conventions, from its columns or else its symbol."""

    def text(name: str) -> pd.Series:
        if name not in table:
            return pd.Series("", table.index, dtype=object)
        return table[name].astype(object).fillna("").map(lambda cell: str(cell).strip().upper())

    root = symbol.root.astype(object).fillna(text("root"))
    underlying = text("underlying").where(lambda name: name != "", root)
    underlying = underlying.map(
        {name: symbols.underlying_name(name) for name in underlying.unique()}
    )
    is_call = symbol.is_call
    for name in ("type", "is_call"):
        if name in table:
            is_call = is_call.fillna(
                pd.Series(option_sides(table[name], name == "is_call"), table.index)
            )
    is_am = root.isin(symbols.AM_SETTLED_ROOTS)
    if "settlement" in table:
        is_am &= ~_by_word(table.settlement, {"0", "pm", "p", "close", "false"})
        is_am |= _by_word(table.settlement, {"1", "am", "a", "open", "true"})
    is_us_index = underlying.isin(symbols.AM_SETTLED_ROOTS)
    return {
        "root": root,
        "underlying": underlying,
        "is_call": is_call,
        "is_am": is_am,
        "is_coin": symbol.is_coin,
        "is_us_listed": is_us_index | (symbol.root.notna() & ~symbol.is_coin),
        "is_american": _by_word(text("style"), {"a", "american", "amer"}),
    }


def _strikes(column: pd.Series | None, symbol: pd.DataFrame) -> pd.Series:
    certain = symbol.strike.where(symbol.strike_is_certain)
    if column is None:
        return symbol.strike
    ratio = (column / certain).dropna()
    return (column / 1000 if ratio.size and 999 < ratio.median() < 1001 else column).fillna(certain)


def _years(quotes: pd.DataFrame, title: str | None, is_named: bool) -> pd.Series:
    """The table's own time to expiry, from a column of days or one of years."""
    if "days" in quotes and not is_named:
        return quotes.days / 365
    span = quotes.maturity.dropna()
    if (
        not is_named
        and span.size
        and (span.max() > 60 or (span.max() > 10 and (span % 1 == 0).all()))
    ):
        raise ValueError(
            f"the column {title!r} reaches {span.max():g}, which may be days or years. Pass "
            f"--column days={title} or --column maturity={title} (columns= in Python)"
        )
    return quotes.maturity


def _numbers(
    table: pd.DataFrame, essential: list[str], titles: dict[str, str], decimal: str, ledger: Ledger
) -> tuple[pd.DataFrame, np.ndarray]:
    """The numeric columns, and the rows in which an essential one cannot be read."""
    names = [name for name in (*essential, *_OPTIONAL) if name in table]
    parsed = {name: numbers.parse_numbers(table[name], decimal) for name in names}
    for name in _CARRY:
        if name in parsed and parsed[name].unreadable.any():
            cell = table[name].iloc[parsed[name].unreadable.argmax()]
            ledger.note(
                f"cells such as {cell!r} in the column {titles[name]!r} are not numbers, and are "
                "ignored"
            )
    values = pd.DataFrame({name: result.values for name, result in parsed.items()}, table.index)
    is_absurd = (values.abs() > _LARGEST) | ((values != 0) & (values.abs() < _SMALLEST))
    is_unreadable = np.any(
        [parsed[name].unreadable | is_absurd[name] for name in essential], axis=0
    )
    return values.mask(is_absurd), is_unreadable


def _dates(
    table: pd.DataFrame, symbol: pd.DataFrame, source: Source, day_first: bool | None
) -> tuple[dict[str, Any], Stamp | None]:
    """The columns `now` and `expiry`, and the download time. A symbol has the last word."""
    dated = {name: table[name] for name in ("quote_date", "expiry") if name in table}
    if title := timing.stamp_in_titles(source.preamble):
        dated["title"] = pd.Series([title])
    stamps = timing.parse_date_columns(dated, symbol.expiry, day_first)
    expiry = [
        Stamp(date)
        if isinstance(date, dt.date) and (stamp is None or stamp.date != date)
        else stamp
        for date, stamp in zip(
            symbol.expiry, stamps.get("expiry", [None] * len(table)), strict=True
        )
    ]
    return {"now": stamps.get("quote_date"), "expiry": expiry}, stamps["title"].iloc[
        0
    ] if title else None


def _open(path: Any, columns: Columns) -> Source:
    if isinstance(path, pd.DataFrame) and any(path.index.names):
        path = path.reset_index(allow_duplicates=True)
    elif (
        isinstance(path, str | os.PathLike)
        and files.existing_file(path).stat().st_size > MOST_BYTES
    ):
        raise _too_large(path)
    return open_source(path, columns.score)


def read_records(
    path: Any,
    overrides: Mapping[str, str] | None,
    decimal: str | None,
    day_first: bool | None,
    ledger: Ledger,
) -> Records:
    columns = Columns(overrides)
    source, titles = _open(path, columns), columns.titles
    cells, is_ragged = _read_cells(source)
    table = columns.long_form(source.header, source.preamble, cells)
    table = ledger.drop(table, _repeats_header(cells, source.header)[table.row], "repeated header")
    table = ledger.drop(table, is_ragged[table.row], "wrong number of cells")
    essential = ["strike"] * ("strike" in table) + _quoted_columns(table, columns, source)
    ledger.require(table)
    symbol = symbols.parse_symbols(table.get("symbol", pd.Series("", table.index)))
    has_symbols = bool(symbol.root.notna().any())
    if "strike" not in table and not has_symbols:
        raise ValueError(
            f"{source.name} has no strike among its columns {listed(source.header)}. "
            + _NAME_IT.format("strike")
        )
    table = _sort_time_columns(table, titles, has_symbols)

    numeric = {titles[name]: table[name] for name in (*essential, *_OPTIONAL) if name in table}
    decimal = numbers.decimal_mark(numeric, source.delimiter, decimal)
    quotes, is_unreadable = _numbers(table, essential, titles, decimal, ledger)
    quotes["strike"] = _strikes(quotes.get("strike"), symbol)
    if "spot" not in quotes:
        quotes["spot"] = _titles_spot(source, decimal)
    if "maturity" in quotes or "days" in quotes:
        quotes["maturity"] = _years(
            quotes, titles.get("maturity"), "maturity" in columns.overridden
        )
    if "bid_volatility" in quotes:
        sides = quotes[["bid_volatility", "ask_volatility"]]
        quotes["implied_volatility"] = sides.where(sides > 0).mean(axis=1, skipna=False)
    dates, download = _dates(table, symbol, source, day_first)
    quotes = quotes.assign(row=table.row, **_identity(table, symbol), **dates)
    return Records(
        ledger.drop(quotes, is_unreadable, "unreadable number"), source.name, download, day_first
    )
