"""An `nj.Explanation` as rows of text, for the terminal and the page."""

from typing import Any

import numpy as np
import pandas as pd

from nigjax._report import risk_tables
from nigjax._report.risk_tables import Rows, amounts, as_rows

PARTS = {
    "time": "time",
    "delta": "spot: delta",
    "gamma": "spot: gamma",
    "spot_rest": "spot: the rest",
    "rates": "rates and dividends",
    "volatility_level": "volatility: level",
    "volatility_shape": "volatility: shape",
}
ORDER = (
    "The book is priced again after each step, in the order shown, so a later part includes what "
    "it shares with the earlier ones."
)
_LINES = {
    "earlier_value": "earlier value",
    **PARTS,
    "change": "change",
    "later_value": "later value",
}
_SHORT = {name: title.rpartition(": ")[2].split()[-1] for name, title in PARTS.items()}
_SHORT |= {"rates": "rates"}


def totals(explanation: Any) -> pd.DataFrame:
    return risk_tables.by_currency(explanation, list(_LINES))


def parts(explanation: Any) -> Rows:
    """With a column for each currency."""
    sums = totals(explanation).set_index("label")[list(_LINES)]
    return as_rows({"": _LINES.values(), **{name: amounts(x) for name, x in sums.iterrows()}})


def _amounts(frame: pd.DataFrame) -> dict[str, list[str]]:
    """All with the same decimals, since they add up."""
    titles = {"change": "change"} | _SHORT
    cells = np.reshape(amounts(frame[list(titles)].to_numpy().T.ravel()), (len(titles), -1))
    return dict(zip(titles.values(), cells.tolist(), strict=True))


def by_underlying(explanation: Any, most: int = risk_tables.MOST_UNDERLYINGS) -> Rows:
    """Empty for one."""
    if not risk_tables.has_several(explanation):
        return []
    frame = risk_tables.underlyings(explanation, "change", most)
    moves = [f"{x - 1:+z.2%}" for x in frame.later_spot / frame.earlier_spot]
    title = risk_tables.heading(explanation, most)
    return as_rows({title: frame.label, "spot": moves, **_amounts(frame)})


def largest(explanation: Any, most: int) -> Rows:
    top = explanation._largest.head(most)
    settled = ["" if np.isnan(x) else f"{x:,.8g}" for x in top.settled_at]
    columns = risk_tables.described(top) | _amounts(top)
    return as_rows(columns | ({"settled at": settled} if any(settled) else {}))
