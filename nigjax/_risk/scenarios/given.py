"""The user's own scenarios, from a file or a table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._reading.books.fits import Fits, plain_name
from nigjax._reading.sources import open_plain_table
from nigjax._risk.scenarios.moves import FACTORS, Parabolas
from nigjax._tables import numbers
from nigjax._tables.base import COMPLETE, Block, Source, cell_text
from nigjax._tables.names import listed, normalise

_LABELS = ("scenario", "underlying")
# The open range of each move, and how to write one.
_RANGES = {
    "spot": (-1, 2, "a decimal above -1 and under 2, like -0.1 for a fall of 10%"),
    **dict.fromkeys(
        ["level", "term", "skew", "curvature"], (-1, 1, "a decimal under 1, like 0.05 for 5 points")
    ),
    "rate": (-0.25, 0.25, "a decimal under 0.25, like 0.01 for 100 basis points"),
    "days": (-1e-9, 36_500, "calendar days, from 0"),
}
_COLUMNS = [*_LABELS, *_RANGES]
_UNKNOWN, _EVERY = -2, -1  # in place of the number of a row's fit
_INDEX = ("", "unnamed0")  # as pandas saves one


class _Headings:
    """Lets the readers of tables find the header."""

    def meaning(self, name: str) -> str | None:
        return normalise(name) if normalise(name) in _COLUMNS else None

    def score(self, header: list[str]) -> int:
        count = sum(bool(self.meaning(name)) for name in header)
        return count + COMPLETE * bool(count)

    def merit(self, header: list[str], label: str) -> int:
        return self.score(header)


class Stresses(NamedTuple):
    """What each scenario does to one underlying."""

    moves: Parabolas
    days: np.ndarray
    faults: np.ndarray  # why one cannot be applied, or ""


def _columns(source: Source) -> dict[str, int]:
    # A heading like `spot (%)` must not pass for one of decimals.
    names = [name if "%" in name else normalise(name) for name in source.header]
    known = [name for name in names if name not in _INDEX]
    if odd := [source.header[names.index(x)] for x in known if x not in _COLUMNS]:
        raise ValueError(
            f"the scenarios have the column {listed(odd)}, which would move nothing. Leave it out, "
            f"or name it one of {', '.join(_COLUMNS)}, and give the moves in decimals"
        )
    if len(set(known)) < len(known) or set(known).isdisjoint(_RANGES):
        raise ValueError(f"give the scenarios one column each for any of {', '.join(_RANGES)}")
    return {name: names.index(name) for name in known}


def _with_its_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Make a column of an index that names the scenarios or the underlyings."""
    if normalise(frame.index.name) in _LABELS or frame.index.nlevels > 1:
        return frame.reset_index()
    is_plain = pd.api.types.is_integer_dtype(frame.index) or "scenario" in map(normalise, frame)
    return frame if is_plain else frame.reset_index(names="scenario")


def _rows(source: Source, block: Block, decimal: str | None) -> pd.DataFrame:
    """Read a block. A row that cannot be read has a `fault`, and moves of 0."""
    cells = {name: block.cells[position] for name, position in _columns(source).items()}
    moves = {name: cells[name] for name in _RANGES if name in cells}
    mark = numbers.decimal_mark(
        moves, source.delimiter, decimal, lambda x: source.place(block.lines[x])
    )
    rows = pd.DataFrame({"fault": ""}, block.cells.index, dtype=object)
    rows.loc[block.is_ragged, "fault"] = "its row does not have the header's cells"
    for name in _LABELS:
        rows[name] = list(map(cell_text, cells[name])) if name in cells else ""
    for name, (low, high, form) in _RANGES.items():
        rows[name] = 0.0
        if name in moves:
            values, is_unread, _ = numbers.parse_numbers(moves[name], mark)
            is_wrong = is_unread | (values <= low) | (values >= high)
            rows[name] = np.where(is_wrong | np.isnan(values), 0, values)
            texts = map(cell_text, moves[name][is_wrong])
            rows.loc[is_wrong, "fault"] = [f"{name} = {x!r}, and must be {form}" for x in texts]
    return rows


class GivenScenarios:
    """Rows that share a name are one scenario. One without an underlying is for all the others."""

    def __init__(self, given: Any, fits: Fits, decimal: str | None) -> None:
        given = _with_its_labels(given) if isinstance(given, pd.DataFrame) else given
        source = open_plain_table(given, _Headings())
        blocks = [_rows(source, block, decimal) for block in source.blocks()]
        if not sum(map(len, blocks)):
            raise ValueError(f"{source.name} has no scenarios: give a row for each")
        rows = pd.concat(blocks, ignore_index=True)
        pairs = zip(rows.scenario, rows.index, strict=True)
        place, names = pd.factorize(pd.Series([x or f"row {row + 1}" for x, row in pairs]))
        self.names, self._fits = names.tolist(), fits
        offers: dict[Any, int] = {x: number for number, x in enumerate(fits.offers.values())}

        def number_of(name: str) -> int:
            return offers.get(fits.offers.get(plain_name(name)), _UNKNOWN) if name else _EVERY

        rows = rows.assign(place=place, fit=list(map(number_of, rows.underlying)))
        rows.loc[rows.duplicated(["place", "fit"]), "fault"] = "it has two rows for one underlying"
        unknown = rows.underlying[rows.fit == _UNKNOWN]
        rows.loc[unknown.index, "fault"] = [f"there is no fit of {x[:40]}" for x in unknown]
        self._rows, self._offers = rows, offers

    def on(self, underlying_index: int) -> Stresses:
        rows, own = self._rows, self._offers[self._fits.offer_at(underlying_index)]
        # A row of its own outranks the common one, and a misspelt name may be anyone's.
        rows = rows[rows.fit.isin([own, _EVERY, _UNKNOWN])].sort_values("fit", kind="stable")
        every = pd.RangeIndex(len(self.names))
        faults = rows[rows.fault != ""].groupby("place").fault.first().reindex(every, fill_value="")
        moves = rows.groupby("place")[list(_RANGES)].last().reindex(every, fill_value=0.0)
        level, skew = np.zeros((2, FACTORS, every.size))
        level[0], level[1], skew[0] = moves.level, moves.term, moves["skew"]
        spot, rate, curvature, days = moves[["spot", "rate", "curvature", "days"]].to_numpy().T
        parabolas = Parabolas(np.log1p(spot), rate, level, skew, curvature)
        return Stresses(parabolas, days, faults.to_numpy(object))
