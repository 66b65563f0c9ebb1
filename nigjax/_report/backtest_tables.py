"""A backtest as rows of text, for the terminal and the page. `backtest` is an `nj.Backtest`."""

from typing import Any

import numpy as np

from nigjax._report.risk_tables import Rows, amounts, amounts_alike, as_rows

TITLES = {
    "change": "change",
    "time": "theta's part",
    "value_at_risk": "value at risk",
    "delta_hedged": "delta-hedged",
    "with_trades": "with the trades",
    "risk_after": "their stated risk",
    "cost": "their cost",
}
STATED = (
    "The value at risk, at 95%, and the trades' risk were stated the day before, from earlier days "
    "alone. Both leave out theta. The hedges are made anew each day, before their cost."
)
_RISKS = {
    "risk": "the book",
    "risk_delta_hedged": "delta-hedged",
    "risk_with_trades": "with the trades",
    "risk_after": "stated for the trades",
}
_SIGNIFICANCE = 0.05


def verdict(backtest: Any) -> str:
    """Say what Kupiec's test makes of the days beyond the value at risk."""
    totals = backtest.totals
    if not totals.days_tested:
        return "No day had a value at risk to test: one at 95% needs 20 days before it."
    outcome = "does not reject it"
    if totals.kupiec_p_value < _SIGNIFICANCE:
        outcome = (
            f"rejects it as too {'low' if totals.days_beyond > totals.days_expected else 'high'}"
        )
    weak = " So few days cannot tell much." * bool(totals.days_expected < 2)
    return (
        f"The loss was beyond the value at risk on {totals.days_beyond:.0f} of "
        f"{totals.days_tested:.0f} days, where {totals.days_expected:.1f} are expected. Kupiec's "
        f"test {outcome} (p = {totals.kupiec_p_value:.2g}).{weak}"
    )


def risks(backtest: Any) -> Rows:
    found = backtest.totals[list(_RISKS)].dropna()
    return as_rows(
        {"a day's risk": [_RISKS[x] for x in found.index], "standard deviation": amounts(found)}
    )


def days(backtest: Any, most: int) -> Rows:
    """List the last days, with the same decimals in every column."""
    frame = backtest.days.tail(most)
    names = [name for name in TITLES if frame[name].notna().any()]
    cells = amounts_alike(frame[names])
    remarks = np.select(
        [frame.left_out.notna(), frame.is_beyond], ["left out", "beyond"], ""
    ).tolist()
    columns = dict(zip(map(TITLES.get, names), cells, strict=True))
    return as_rows({"date": frame.date, **columns, "remark": remarks})  # type: ignore[dict-item]


def days_caption(backtest: Any, most: int) -> str:
    count = len(backtest.days)
    return f"These are the last {most:,} of {count:,} days. " * (count > most) + STATED
