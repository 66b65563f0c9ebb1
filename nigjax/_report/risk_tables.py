"""A book's risk as rows of text, for the terminal and the page. `risk` is an `nj.Risk`."""

import math
from typing import Any

import numpy as np
import pandas as pd

from nigjax._valuation.measures import DESK_UNITS

Rows = list[list[str]]

MOST_UNDERLYINGS, _MOST_EXPIRIES = 40, 64
_BUCKETS = {"1 week": 7, "1 month": 31, "2 months": 62, "3 months": 93, "6 months": 184}
_BUCKETS |= {"9 months": 275, "1 year": 366, "2 years": 731, "3 years": 1096, "5 years": 1827}


def amounts(values: Any) -> list[str]:
    """With as many decimals as give the largest four digits."""
    values = np.asarray(values, float)
    largest = np.abs(np.nan_to_num(values)).max(initial=0)
    decimals = min(max(3 - math.floor(math.log10(largest)), 0), 8) if largest else 0
    return ["–" if math.isnan(x) else f"{x:z,.{decimals}f}" for x in values]


def amounts_alike(frame: pd.DataFrame) -> list[list[str]]:
    """Format each column of amounts, all with the same decimals."""
    return np.reshape(amounts(frame.to_numpy(float).T.ravel()), frame.shape[::-1]).tolist()


def as_rows(columns: dict[str, Any]) -> Rows:
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def without_empty_columns(rows: Rows) -> Rows:
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return list(map(list, zip(*columns, strict=True))) or rows


def names(risk: Any) -> list[str]:
    """Return the names of the measures that this risk has."""
    return [name for name in risk.totals.index if name in DESK_UNITS]


def titles(risk: Any) -> dict[str, str]:
    return {x: DESK_UNITS[x].title.format(risk._horizon or "1 day") for x in names(risk)}


def meanings(risk: Any) -> str:
    """Say what each of the risk's further measures is, or nothing if it has none."""
    units = (DESK_UNITS[name] for name in names(risk))
    return " ".join(f"{x.name.title()} is the change in {x.meaning}." for x in units if x.meaning)


def held_fixed(risk: Any) -> str:
    """Say what a move of the spot does to the smile."""
    same = "the smile moves with the spot: volatility stays the same at each strike / forward"
    if risk._is_sticky:
        return (
            "The ladder, your scenarios and the trades follow the stickiness, as the hedge delta "
            f"does. In cash delta and gamma, {same}."
        )
    return f"In all but the hedge delta, {same}. To follow a stickiness throughout, pass one."


def ladder_caption(risk: Any) -> str:
    later = f" after {risk._horizon}, with theta" if risk._horizon else ""
    ways = ["every underlying moved alike"] * has_several(risk)
    ways += ["volatility following the spot"] * risk._is_sticky
    return f"Change in value{later}, by full repricing{', with ' * bool(ways)}{' and '.join(ways)}"


def measures(risk: Any, frame: pd.DataFrame) -> dict[str, list[str]]:
    return {title: amounts(frame[name]) for name, title in titles(risk).items() if name in frame}


def _expiry_labels(frame: pd.DataFrame) -> list[str]:
    pairs = zip(frame.expiry, frame.days, strict=True)
    return [expiry if isinstance(expiry, str) else f"{days:.0f} days" for expiry, days in pairs]


def by_currency(result: Any, names: list[str]) -> pd.DataFrame:
    """The sums of a risk or an explanation, under a `label`: one row, or one for each currency."""
    less = f", less {result.failed:,} failed" if result.failed else ""
    if result.totals[names].notna().any():
        return result.totals.to_frame().T[["positions", *names]].assign(label=f"total{less}")
    frame = result.by_underlying.fillna({"currency": ""})
    sums = frame.groupby("currency", as_index=False)[["positions", *names]].sum()
    return sums.assign(label=[f"total {code or 'unknown'}{less}" for code in sums.currency])


def expiries(risk: Any) -> pd.DataFrame:
    """The sums under a `label` for each expiry, or for each range of them if there are many."""
    frame = risk.by_expiry
    codes = (
        frame.currency + " " if "currency" in frame else pd.Series("", frame.index, dtype=object)
    )
    labels = _expiry_labels(frame)
    if len(frame) > _MOST_EXPIRIES:
        ranges = np.array([*(f"to {name}" for name in _BUCKETS), "later"])
        tenors = ranges[np.searchsorted(list(_BUCKETS.values()), frame.days)]
        labels = np.where(frame.expiry == "shares", "shares", tenors).tolist()
    labels = [code + label for code, label in zip(codes, labels, strict=True)]
    sums = frame[["positions", *names(risk)]].groupby(np.array(labels, object), sort=False).sum()
    return sums.assign(label=sums.index).reset_index(drop=True)


def _with_totals(risk: Any, title: str, frame: pd.DataFrame) -> dict[str, Any]:
    total = by_currency(risk, names(risk))
    frame = pd.concat([frame, total]) if len(frame) else total
    counts = [f"{count:,.0f}" for count in frame.positions]
    return {title: frame.label, "positions": counts, **measures(risk, frame)}


def totals(risk: Any) -> Rows:
    return as_rows(_with_totals(risk, "expiry", expiries(risk)))


def underlyings(result: Any, ranked_by: str, most: int) -> pd.DataFrame:
    """The largest, under a `label`, in the order of their names."""
    frame = result.by_underlying
    frame = frame.loc[frame[ranked_by].abs().nlargest(most).index].sort_index()
    is_mixed = result.by_underlying.currency.fillna("").nunique() > 1
    codes = ", " + frame.currency.fillna("unknown") if is_mixed else ""
    return frame.assign(label=frame.underlying.fillna("") + codes)


def has_several(result: Any) -> bool:
    return result.by_underlying is not None and len(result.by_underlying) > 1


def by_underlying(risk: Any, most: int = MOST_UNDERLYINGS) -> Rows:
    """Empty for one."""
    if not has_several(risk):
        return []
    frame = underlyings(risk, "vega", most)[["label", "positions", *names(risk)]]
    return as_rows(_with_totals(risk, heading(risk, most), frame))


def heading(result: Any, most: int) -> str:
    count = len(result.by_underlying)
    return f"the {most} largest of {count:,}" if count > most else "underlying"


def ladders(risk: Any) -> dict[str, pd.DataFrame]:
    """By currency, which is "" where there is one."""
    if risk.ladder.index.nlevels == 1:
        return {"": risk.ladder}
    return {code or "unknown": x.droplevel(0) for code, x in risk.ladder.groupby(level=0)}


def ladder(frame: pd.DataFrame, code: str, like: pd.DataFrame | None = None) -> Rows:
    """With the decimals of the table that it is `like`."""
    values = np.append(frame.to_numpy(), [] if like is None else like.to_numpy())
    cells = np.reshape(amounts(values)[: frame.size], frame.shape).T.tolist()
    titles = [f"{100 * shock:+g} points" if shock else "same vol" for shock in frame.columns]
    spots = [f"{100 * shock:+g}%" if shock else "same" for shock in frame.index]
    title = f"spot, in {code}" if code else "spot"
    return as_rows({title: spots, **dict(zip(titles, cells, strict=True))})


def hedged(risk: Any) -> Rows:
    """Empty for several currencies."""
    book, hedge = risk.totals[risk.hedge_totals.index], risk.hedge_totals
    frame = pd.DataFrame([book, hedge, book + hedge])
    rows = as_rows({"": ["book", "hedge", "together"], **measures(risk, frame)})
    return rows if book.notna().any() else []


def option_labels(frame: pd.DataFrame) -> list[str]:
    pairs = zip(frame.strike, frame.type, strict=True)
    return [side if math.isnan(x) else f"{x:.10g} {side}" for x, side in pairs]


def quote_labels(hedge: pd.DataFrame) -> list[str]:
    labels = _expiry_labels(hedge.assign(days=365 * hedge.maturity))
    return [
        f"{x} {root}" if isinstance(root, str) else x
        for x, root in zip(labels, hedge.root, strict=True)
    ]


def sensitivities(risk: Any, most: int) -> Rows:
    """The quotes to which the book has the most vega."""
    top = risk.hedge.loc[risk.hedge.vega.abs().nlargest(most).index]
    prices = [name for name in ("bid", "ask") if name in top] or ["price"]
    return as_rows(
        {
            **({"underlying": top.underlying} if "underlying" in top else {}),
            "expiry": quote_labels(top),
            "option": option_labels(top),
            **{name: [f"{x:.6g}" for x in top[name]] for name in prices},
            "book's vega to it": amounts(top.vega),
            "buy": amounts(top.quantity),
        }
    )


def sensitivities_caption(risk: Any, most: int) -> str:
    count = len(risk.hedge)
    which = f"The {most} largest of {count:,} quotes" if count > most else "The quotes"
    return (
        f"{which} to which the book is sensitive, with the fractions of contracts that would "
        "cancel that. The cash delta that is left is for the underlying."
    )


def described(top: pd.DataFrame) -> dict[str, Any]:
    """The columns that tell which positions these are."""
    sides = top.is_call.map({1: "call", 0: "put"}).fillna("")
    kinds = top.payoff.replace("european", "").str.replace("_", " ")
    strikes = ["" if math.isnan(x) else f"{x:.8g}" for x in top.strike]
    return {
        "row": [f"{row:,}" for row in top.row],
        **({"underlying": top.underlying} if "underlying" in top else {}),
        "expiry": [label * (label != "shares") for label in _expiry_labels(top)],
        "position": [" ".join(filter(None, x)) for x in zip(strikes, kinds, sides, strict=True)],
        "quantity": [f"{x:,.8g}" for x in top.quantity],
    }


def largest(risk: Any) -> Rows:
    return as_rows(described(risk._largest) | measures(risk, risk._largest))
