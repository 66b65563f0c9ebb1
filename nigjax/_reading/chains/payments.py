"""Cash dividends, as the user gives them."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from nigjax._quotes.carry.dividends import Dividends
from nigjax._reading import stamps
from nigjax._reading.meanings import QUOTE_NAMES
from nigjax._reading.sources import open_source
from nigjax._tables import numbers
from nigjax._tables.base import cell_text
from nigjax._tables.dates import Stamp, readings_of
from nigjax._tables.names import Vocabulary, listed

NAMES = {
    "date": "exdate exdividenddate exdivdate exeffdate exdividend date",
    "amount": "amount cashamount dividend dividends cash dividendamount div value",
}
_FORM = 'Give the ex-date and the cash for one share, like [("2024-03-15", 1.59)]'
_UNDERLYING = f"{QUOTE_NAMES['underlying']} symbol root name"
_MOST = 1000


Payments = list[tuple[Stamp, float]]
IMPLIED: Literal["implied"] = "implied"
GivenDividends = Payments | Literal["implied"] | None


def is_implied(given: Any) -> bool:
    """Say whether the user asks for the dividends that the quotes imply."""
    return isinstance(given, str) and given.strip().lower() == IMPLIED


def is_table(given: Any) -> bool:
    has_columns = hasattr(given, "__arrow_c_stream__") and not isinstance(given, pd.Series)
    return has_columns or isinstance(given, pd.DataFrame | str | os.PathLike)


def cells_of(
    table: Any, names: Mapping[str, str], **optional: str
) -> tuple[pd.DataFrame, Callable[[int], str]]:
    """A short table's cells of these meanings and of any underlying, by line; and each place."""
    if isinstance(table, pd.DataFrame) and any(table.index.names):
        table = table.reset_index()
    headings = Vocabulary(names, needed=[[meaning] for meaning in names])
    source = open_source(table, headings, None)
    blocks, header = list(source.blocks()), source.header
    found = sorted((*x, p) for p, name in enumerate(header) if (x := headings.look_up(name)))
    positions = {meaning: position for meaning, _, position in reversed(found)}
    others = Vocabulary({"underlying": _UNDERLYING, **optional})
    spare = [(*x, p) for p, name in enumerate(header) if (x := others.look_up(name))]
    positions |= {x: p for x, _, p in sorted(spare, reverse=True) if p not in positions.values()}
    rows = [block.cells.set_axis(block.lines).astype(object) for block in blocks]
    if len(header) == len(names) and readings_of(header[0]):  # no header
        rows.insert(0, pd.DataFrame([header], [len(source.preamble) + 1], dtype=object))
        positions = {meaning: position for position, meaning in enumerate(names)}
    if names.keys() - positions.keys():
        raise ValueError(
            f"{source.name} has the columns {listed(header)}: name "
            f"{'two' if len(names) > 1 else 'one'} of them {' and '.join(names)}"
        )
    for block in blocks:
        if block.is_ragged.any():
            raise ValueError(
                f"{source.place(block.lines[block.is_ragged][0])} does not "
                f"have the header's {len(header)} cells: mend or delete it"
            )
    cells = pd.concat(rows) if rows else pd.DataFrame(columns=range(len(header)), dtype=object)
    cells = pd.DataFrame({name: cells[position] for name, position in positions.items()})
    return cells, source.place


def _from_pairs(given: Any) -> pd.DataFrame:
    try:
        pairs = given.items() if isinstance(given, Mapping | pd.Series) else given
        rows = [(date, amount) for date, amount in pairs]
    except (TypeError, ValueError):
        raise ValueError(f"dividends = {given!r:.60} is not a list of pairs. {_FORM}") from None
    return pd.DataFrame(rows, range(1, len(rows) + 1), ["date", "amount"], object)


def read_payments(given: Any, day_first: bool | None, decimal: str | None) -> GivenDividends:
    """From pairs, a mapping or a Series by date, a table or a file."""
    if given is None:
        return None
    if is_implied(given):
        return IMPLIED
    if is_table(given):
        return payments_in(*cells_of(given, NAMES), day_first, decimal)
    return payments_in(_from_pairs(given), "entry {} of dividends".format, day_first, decimal)


def cited(column: pd.Series, line: int, place: Callable[[int], str]) -> str:
    return f"{place(line)} has {cell_text(column[line])[:60]!r}"


def dates_in(column: pd.Series, place: Callable[[int], str], day_first: bool | None) -> pd.Series:
    """A stamp for each cell, or None."""
    unknown = pd.Series(None, column.index, dtype=object)
    parsed, _ = stamps.parse_in_one_order(
        {"date": column}, unknown, day_first, lambda line, _: cited(column, line, place)
    )
    return parsed["date"]


def payments_in(
    cells: pd.DataFrame, place: Callable[[int], str], day_first: bool | None, decimal: str | None
) -> Payments:
    mark = numbers.decimal_mark({"amount": cells.amount}, "", decimal, place)
    amounts = numbers.parse_numbers(cells.amount, mark).values
    dates = dates_in(cells.date, place, day_first)
    for line, date, amount in zip(cells.index, dates, amounts, strict=True):
        if not date or not 0 <= amount < np.inf or "%" in str(cells.amount[line]):
            raise ValueError(f"{cited(cells.amount if date else cells.date, line, place)}. {_FORM}")
    return list(zip(dates, amounts.tolist(), strict=True))


def to_come(payments: Payments, years_until: Callable[[Stamp], float]) -> Dividends:
    by_time = pd.Series(
        [cash for _, cash in payments], [years_until(x) for x, _ in payments], float
    )
    by_time = by_time[(by_time.index > 0) & (by_time > 0)]
    by_time = by_time.groupby(level=0).sum()
    if len(by_time) > _MOST:
        raise ValueError(
            f"there are over {_MOST:,} dividends to come: give a yield with --dividend"
        )
    return Dividends(by_time.index.to_numpy(float), by_time.to_numpy())
