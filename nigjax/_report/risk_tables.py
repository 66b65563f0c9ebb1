"""A book's risk as rows of text, for the terminal and the page. `risk` is an `nj.Risk`."""

import math
from typing import Any

import numpy as np
import pandas as pd

Rows = list[list[str]]

MEASURES = {
    "value": "value",
    "cash_delta": "cash delta",
    "cash_gamma": "gamma, 1%",
    "vega": "vega, 1 point",
    "theta": "theta, {}",
    "rho": "rho, 1 bp",
}
HELD_FIXED = (
    "When the spot moves, the smile and the forwards move with it: volatility stays the same at "
    "each strike / forward."
)
_MOST_EXPIRIES = 64
_BUCKETS = {"1 week": 7, "1 month": 31, "2 months": 62, "3 months": 93, "6 months": 184}
_BUCKETS |= {"9 months": 275, "1 year": 366, "2 years": 731, "3 years": 1096, "5 years": 1827}


def amounts(values: Any) -> list[str]:
    """With as many decimals as give the largest four digits."""
    values = np.asarray(values, float)
    largest = np.abs(np.nan_to_num(values)).max(initial=0)
    decimals = min(max(3 - math.floor(math.log10(largest)), 0), 8) if largest else 0
    return ["–" if math.isnan(x) else f"{x:z,.{decimals}f}" for x in values]


def _rows(columns: dict[str, Any]) -> Rows:
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def titles(risk: Any) -> dict[str, str]:
    return {name: title.format(risk._horizon or "1 day") for name, title in MEASURES.items()}


def ladder_caption(risk: Any) -> str:
    later = f" after {risk._horizon}, with theta" if risk._horizon else ""
    return f"Change in value{later}, by full repricing"


def _measures(risk: Any, frame: pd.DataFrame) -> dict[str, list[str]]:
    return {title: amounts(frame[name]) for name, title in titles(risk).items()}


def _expiry_labels(frame: pd.DataFrame) -> list[str]:
    pairs = zip(frame.expiry, frame.days, strict=True)
    return [expiry if isinstance(expiry, str) else f"{days:.0f} days" for expiry, days in pairs]


def expiries(risk: Any) -> pd.DataFrame:
    """The sums under a `label` for each expiry, or for each range of them if there are many."""
    frame = risk.by_expiry
    if len(frame) <= _MOST_EXPIRIES:
        return frame.assign(label=_expiry_labels(frame))
    names = np.array([*(f"to {name}" for name in _BUCKETS), "later"])
    bucket = np.searchsorted(list(_BUCKETS.values()), frame.days)
    sums = frame[["positions", *MEASURES]].groupby(bucket).sum()
    return sums.assign(label=names[sums.index])


def totals(risk: Any) -> Rows:
    label = f"total, less {risk.failed:,} failed" if risk.failed else "total"
    by_expiry = expiries(risk)
    total = risk.totals.to_frame().T.assign(label=label)
    frame = pd.concat([by_expiry, total]) if len(by_expiry) else total
    counts = [f"{count:,.0f}" for count in frame.positions]
    return _rows({"expiry": frame.label, "positions": counts, **_measures(risk, frame)})


def ladder(risk: Any) -> Rows:
    frame = risk.ladder
    cells = np.reshape(amounts(frame.to_numpy().ravel()), frame.shape).T.tolist()
    titles = [f"{100 * shock:+g} points" if shock else "same vol" for shock in frame.columns]
    spots = [f"{100 * shock:+g}%" if shock else "same" for shock in frame.index]
    return _rows({"spot": spots, **dict(zip(titles, cells, strict=True))})


def hedged(risk: Any) -> Rows:
    book, hedge = risk.totals[list(MEASURES)], risk.hedge_totals
    frame = pd.DataFrame([book, hedge, book + hedge])
    return _rows({"": ["book", "hedge", "together"], **_measures(risk, frame)})


def quote_labels(hedge: pd.DataFrame) -> list[str]:
    labels = _expiry_labels(hedge.assign(days=365 * hedge.maturity))
    return [
        f"{x} {root}" if isinstance(root, str) else x
        for x, root in zip(labels, hedge.root, strict=True)
    ]


def trades(risk: Any, most: int) -> Rows:
    """Those that cancel the most vega."""
    top = risk.hedge.loc[risk.hedge.vega.abs().nlargest(most).index]
    prices = [name for name in ("bid", "ask") if name in top] or ["price"]
    return _rows(
        {
            "expiry": quote_labels(top),
            "option": [f"{x:.10g} {side}" for x, side in zip(top.strike, top.type, strict=True)],
            **{name: [f"{x:.6g}" for x in top[name]] for name in prices},
            "book's vega to it": amounts(top.vega),
            "buy": amounts(top.quantity),
        }
    )


def trades_caption(risk: Any, most: int) -> str:
    count = len(risk.hedge)
    which = f"The {most} largest of {count:,} trades" if count > most else "The trades"
    return (
        f"{which} that cancel the book's sensitivity to every quote, in contracts of "
        f"{risk.hedge.multiplier.iloc[0]:g}. The cash delta that is left is for the underlying."
    )


def largest(risk: Any) -> Rows:
    top = risk._largest
    sides = top.is_call.map({1: "call", 0: "put"}).fillna("")
    kinds = top.payoff.replace("european", "").str.replace("_", " ")
    strikes = ["" if math.isnan(x) else f"{x:.8g}" for x in top.strike]
    return _rows(
        {
            "row": [f"{row:,}" for row in top.row],
            "expiry": _expiry_labels(top),
            "option": [" ".join(filter(None, x)) for x in zip(strikes, kinds, sides, strict=True)],
            "quantity": [f"{x:,.8g}" for x in top.quantity],
            **_measures(risk, top),
        }
    )
