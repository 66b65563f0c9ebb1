"""A risk's hedge delta, scenarios and value at risk as rows of text."""

from typing import Any

import numpy as np
import pandas as pd

from nigjax._report.risk_tables import (
    Rows,
    amounts,
    amounts_alike,
    as_rows,
    has_several,
    underlyings,
)

_MOST_COLUMNS = 8  # of underlyings


def hedge_delta(risk: Any, most: int) -> Rows:
    """List the largest hedge deltas by underlying. A risk of an older release has none."""
    if risk.stickiness is None or risk.by_underlying.empty:
        return []
    frame = underlyings(risk, "hedge_delta", most).join(risk.stickiness.drop(columns="underlying"))
    ratios = [
        f"{x.stickiness:z.2f} ± {x.standard_error:.2f}" if x.days else f"{x.stickiness:g}"
        for x in frame.itertuples()
    ]
    return as_rows(
        {
            "underlying": frame.label,
            "hedge delta": amounts(frame.hedge_delta),
            "in shares": amounts(frame.hedge_shares),
            "stickiness": ratios,
            "from days": [f"{x:,}" * bool(x) for x in frame.days],
        }
    )


def hedge_delta_caption(risk: Any, most: int) -> str:
    count = len(risk.by_underlying)
    return (
        "The hedge delta is the cash delta with volatility following the spot by the stickiness. "
        "To hedge, sell its shares, or buy them if they are negative."
    ) + f" These are the {most} largest of {count:,}." * (count > most)


def _changes(risk: Any, frame: pd.DataFrame) -> dict[str, list[str]]:
    """Show the whole, and then the underlyings with the largest changes, in the same decimals."""
    own = frame.filter(like="change_") if has_several(risk) else frame[[]]
    own = own[sorted(own.abs().max().fillna(0).nlargest(_MOST_COLUMNS).index)]
    both = pd.concat(
        [frame.change, own.rename(columns=lambda x: x.removeprefix("change_"))], axis=1
    )
    return dict(zip(both, amounts_alike(both), strict=True))


def _worst(frame: pd.DataFrame, most: int) -> pd.DataFrame:
    """Rank by the whole; or with several currencies, by any one underlying."""
    change = (
        frame.change if frame.change.notna().any() else frame.filter(like="change_").min(axis=1)
    )
    return frame.loc[change.nsmallest(most).dropna().index]


def given(risk: Any, most: int) -> Rows:
    """List the user's scenarios in their order, or the worst if there are too many."""
    if risk.scenarios is None or (frame := risk.scenarios[risk.scenarios.date.isna()]).empty:
        return []
    frame = _worst(frame, most) if len(frame) > most else frame
    marks = np.where(frame.error.notna(), "cannot be applied", "").tolist()
    return as_rows({"scenario": frame.scenario, **_changes(risk, frame), "remark": marks})


def given_caption(risk: Any, most: int) -> str:
    count = int(risk.scenarios.date.isna().sum())
    which = f"the {most} worst of your {count:,}" if count > most else "each of your"
    return f"The change in value in {which} scenarios."


def unapplied(risk: Any, most: int) -> list[str]:
    """Say why each of the user's scenarios that has no change has none."""
    if risk.scenarios is None:
        return []
    frame = risk.scenarios[risk.scenarios.date.isna() & risk.scenarios.error.notna()]
    return [f"{x.scenario}: {x.error}" for x in frame.head(most).itertuples()]


def past_days(risk: Any) -> pd.DataFrame:
    return risk.scenarios[risk.scenarios.date.notna()]


def value_at_risk(risk: Any) -> Rows:
    frame = risk.value_at_risk
    codes = frame.currency.fillna("unknown") + " " if "currency" in frame else [""] * len(frame)
    cells = amounts_alike(frame[["value_at_risk", "expected_shortfall"]])
    return as_rows(
        {
            "level": [f"{code}{100 * x:g}%" for code, x in zip(codes, frame.level, strict=True)],
            **dict(zip(["value at risk", "expected shortfall"], cells, strict=True)),
            "remark": frame.reason.fillna(""),
        }
    )


def value_at_risk_caption(risk: Any) -> str:
    days = past_days(risk)
    span = f", from {days.date.iloc[0]} to {days.date.iloc[-1]}" if len(days) else ""
    lost = int(days.error.notna().sum())
    count, unused = f"{len(days):,} past day{'s' * (len(days) != 1)}", f" {lost:,} cannot be used."
    moves = f"the moves of {count} in the spot and the smile{span}"
    return f"A day's loss without theta, from {moves}.{unused * bool(lost)}"


def worst_days(risk: Any, most: int) -> Rows:
    if (frame := _worst(past_days(risk), most)).empty:
        return []
    return as_rows(
        {"worst days": frame.date, **_changes(risk, frame), "remark": frame.note.fillna("")}
    )
