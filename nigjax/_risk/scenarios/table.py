"""`Risk.scenarios`, and the value at risk of its past days."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nigjax._reading.books.cells import Notes
from nigjax._risk.scenarios.past_days import UNPRICED, PastDaySums
from nigjax._risk.scenarios.stress import StressSums
from nigjax._risk.tally import Tally
from nigjax._tables.names import listed

LEVELS = (0.95, 0.975, 0.99)
_MOST_NAMED = 5  # underlyings, in one cell


def _in_one_cell(texts: Mapping[str, str]) -> str | None:
    if len(distinct := set(texts.values())) == 1:
        return distinct.pop() or None
    return "; ".join([f"{name}: {x}" for name, x in texts.items() if x][:_MOST_NAMED]) or None


def _side_by_side(frames: Mapping[str, pd.DataFrame], labels: list[str]) -> pd.DataFrame:
    """Join the underlyings. Where one has no change, neither has the whole."""
    lacking = {"note": "", "error": "its history lacks this day"}
    frames = {name: x.reindex(labels).fillna(lacking) for name, x in frames.items()}
    table = pd.DataFrame({f"change_{x}": frames[x].change for x in frames}, labels, dtype=float)
    table.insert(0, "change", table.sum(axis=1, skipna=False))
    for column in lacking:
        texts = pd.DataFrame({name: x[column] for name, x in frames.items()}, labels)
        cells = [_in_one_cell(dict(zip(frames, row, strict=True))) for row in texts.to_numpy()]
        table[column] = pd.Series(cells, labels, dtype=object)
    return table.rename_axis("scenario").reset_index()


def _levels(change: pd.Series) -> pd.DataFrame:
    """Find the value at risk, as a quantile that is linear between the days' losses."""
    losses = -change.dropna().to_numpy()

    def at(level: float) -> tuple[float, float, str | None]:
        if losses.size < (needed := round(1 / (1 - level))):
            return math.nan, math.nan, f"it needs {needed} days, and there are {losses.size}"
        value = np.quantile(losses, level)
        return value + 0.0, losses[losses >= value].mean() + 0.0, None

    frame = pd.DataFrame(map(at, LEVELS), columns=["value_at_risk", "expected_shortfall", "reason"])
    frame.insert(0, "level", LEVELS)
    frame.insert(3, "days", losses.size)
    return frame


def _value_at_risk(days: pd.DataFrame, currencies: Mapping[str, str]) -> pd.DataFrame:
    if len(codes := sorted(set(currencies.values()))) < 2:
        return _levels(days.change)
    columns = {code: [f"change_{x}" for x in currencies if currencies[x] == code] for code in codes}
    frames = {
        code or None: _levels(days[x].sum(axis=1, skipna=False)) for code, x in columns.items()
    }
    return pd.concat([x.assign(currency=code) for code, x in frames.items()], ignore_index=True)


def _given(sums: StressSums, names: Mapping[int, str], notes: Notes) -> pd.DataFrame:
    table = _side_by_side({name: sums.of(x) for x, name in names.items()}, sums.names)
    if len(bad := table[table.error.notna()]):
        notes.warn(
            "scenarios",
            f"{len(bad):,} of {len(table):,} scenarios cannot be applied, and have no change: "
            f"{listed(bad.scenario.tolist())}. In {bad.scenario.iloc[0]}, {bad.error.iloc[0]}",
        )
    return table.assign(date=None)


def _past_days(sums: PastDaySums, names: Mapping[int, str], notes: Notes) -> pd.DataFrame:
    frames = {name: sums.of(x) for x, name in names.items()}
    table = _side_by_side(frames, sorted({date for x in frames.values() for date in x.index}))
    lost = table[table.change.isna()]
    # The history's own warning names the days that one underlying leaves out.
    if len(lost) and (len(names) > 1 or lost.error.eq(UNPRICED).any()):
        notes.warn(
            "days",
            f"{len(lost):,} of {len(table):,} past days have no change for the whole book. On "
            f"{lost.scenario.iloc[-1]}, {lost.error.iloc[-1]}",
        )
    if long := [name for x, name in names.items() if sums.outlasts_the_history(x)]:
        notes.warn(
            "maturities",
            f"the book's options on {listed(long)} far outlast the history's, and take the moves "
            "of its longest expiry, which are likely too large",
        )
    return table.assign(date=table.scenario.astype(object))


def scenario_fields(tally: Tally, currencies: Mapping[int, str], notes: Notes) -> dict[str, Any]:
    """Return a risk's `scenarios` and `value_at_risk`, with warnings of what they leave out."""
    names = {x: tally.fits.names[x] or "underlying" for x in tally.sums.owners.tolist()}
    tables = [_given(tally.stresses, names, notes)] if tally.stresses else []
    value_at_risk = None
    if tally.past_days:
        tables.append(days := _past_days(tally.past_days, names, notes))
        value_at_risk = _value_at_risk(days, {names[x]: currencies[x] for x in names})
    if not tables:
        return {}
    table = pd.concat(tables, ignore_index=True)
    table.insert(1, "date", table.pop("date"))
    if len(set(currencies.values())) != 1:  # or no row has a value
        table["change"] = np.nan
    return {"scenarios": table, "value_at_risk": value_at_risk}
