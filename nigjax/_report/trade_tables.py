"""A risk's trades as rows of text, for the terminal and the page."""

import math
from typing import Any

import numpy as np
import pandas as pd

from nigjax._report.risk_tables import (
    Rows,
    amounts,
    amounts_alike,
    as_rows,
    by_currency,
    has_several,
    measures,
    names,
    option_labels,
    quote_labels,
    underlyings,
)

RISK_IS = (
    "Risk is the standard deviation of the delta-hedged value, in scenarios that had no part in "
    "the choice."
)


def trades(risk: Any, most: int) -> Rows:
    """On the `most` underlyings that have the largest vega."""
    shown, frame = underlyings(risk, "vega", most).underlying, risk.trades
    frame = frame[frame.underlying.isin(shown)] if has_several(risk) else frame
    is_option = frame.strike.notna().to_numpy()
    labels = quote_labels(frame.assign(root=frame.get("root"), maturity=frame.maturity.fillna(0)))
    columns = {
        "expiry": np.where(is_option, labels, "").tolist(),
        "trade": option_labels(frame),
        "buy": [f"{x:+,d}" if x else "0" for x in frame.quantity],
        **{n: ["" if math.isnan(x) else f"{x:.6g}" for x in frame[n]] for n in ("bid", "ask")},
        "cost": amounts(frame.cost),
    }
    return as_rows(({"underlying": frame.underlying} if has_several(risk) else {}) | columns)


def trades_caption(risk: Any, most: int) -> str:
    options, count = risk.trades.dropna(subset="strike"), len(risk.by_underlying)
    sizes = " or ".join(f"{x:g}" for x in sorted(set(options.multiplier))[:3])
    delta = "hedge delta" if risk._is_sticky else "cash delta"
    if options.empty:
        return f"No trade in options is worth its cost. The underlying takes the {delta} to 0."
    which = f" These are those on the {most} underlyings with the most vega." * (count > most)
    return (
        f"{len(options):,} trade{'s' * (len(options) != 1)} in contracts of {sizes}, and the "
        f"underlying in units, which takes the {delta} to 0. The cost is half the options' "
        f"spreads.{which}"
    )


def before_and_after(risk: Any) -> Rows:
    frames = [by_currency(x, names(risk)) for x in (risk, risk.after_trades)]
    frame = pd.concat(frames, keys=["before", "after"])
    frame = frame.iloc[np.argsort(frame.index.get_level_values(1), kind="stable")]
    codes = frame.currency.replace("", "unknown") + " " if "currency" in frame else [""] * 2
    labels = [code + when for code, (when, _) in zip(codes, frame.index, strict=True)]
    return as_rows({"": labels, **measures(risk, frame)})


def risk_left(risk: Any, most: int) -> Rows:
    frame = underlyings(risk, "vega", most)[["label"]].join(risk.after_trades.by_underlying)
    before, after = frame.risk_before, frame.risk_after
    cells = amounts_alike(frame[["risk_before", "risk_after", "cost"]])
    left = [f"{y / x:.1%}" if x else "" for x, y in zip(before, after, strict=True)]
    columns = dict(zip(["risk before", "after", "cost"], cells, strict=True))
    return as_rows({"underlying": frame.label, **columns, "risk left": left})
