"""A summary of many chains, as text and as the data of its charts."""

from typing import Any

import pandas as pd

from nigjax._calibration import tenors
from nigjax._report.curves import for_json
from nigjax._report.kinds import label_of

TITLES = dict(
    zip(
        tenors.MEASURES,
        ["At the money", "Risk reversal", "Butterfly", "Variance swap"],
        strict=True,
    )
)
_COLUMNS = {
    "spot": ("spot", 1, ",.6g"),
    "quotes": ("quotes", 1, ",.0f"),
    "inside_spread": ("inside", 1, ".1%"),
    "rmse_volatility": ("RMSE", 100, ".2f"),
    "atm_volatility_30": ("30d ATM", 100, ".2f"),
    "risk_reversal_30": ("RR", 100, ".2f"),
    "butterfly_30": ("fly", 100, ".2f"),
    "variance_swap_30": ("var swap", 100, ".2f"),
}
_CARRY_COLUMNS = {
    "rate": ("rate", 100, "z.2f"),
    "borrow": ("borrow", 100, "z.2f"),
    "next_dividend": ("dividend", 1, "#.3g"),
    "next_ex_date": ("ex-date", 1, ""),
}


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def counts(summary: pd.DataFrame) -> str:
    failed = summary.error.notna()
    text = f"{(~failed).sum():,} of {_counted(len(summary), 'chain')} fitted"
    if loose := int((~failed & ~summary.converged).sum()):
        text += f", of which {loose:,} did not converge"
    return text + f"; {failed.sum():,} failed" * bool(failed.any())


def table(fitted: pd.DataFrame, is_wide: bool = False) -> list[list[str]]:
    """A header and a row for each fit, with volatilities in points and no empty column.

    is_wide: whether there is room for the rate, the borrow and the next dividend.
    """
    columns = _COLUMNS | (_CARRY_COLUMNS if is_wide else {})
    rows = [["chain", *(title for title, _, _ in columns.values()), "converged"]]
    is_mixed = not fitted.converged.all()
    for row in fitted.itertuples():
        cells = [
            "" if pd.isna(x := getattr(row, name)) else format(unit * x, form)
            for name, (_, unit, form) in columns.items()
        ]
        rows.append([label_of(row), *cells, ("yes" if row.converged else "no") * is_mixed])
    return list(map(list, zip(*(x for x in zip(*rows, strict=True) if any(x[1:])), strict=True)))


def title(summary: pd.DataFrame) -> str:
    names, dates = summary.underlying.dropna().unique(), summary.quote_date.dropna()
    who = names[0] if len(names) == 1 else _counted(len(names), "underlying") * bool(len(names))
    when = " to ".join(dict.fromkeys([dates.min(), dates.max()])) if len(dates) else ""
    subject = ", ".join(filter(None, [who, when]))
    return f"NIG fits: {subject}" if subject else "NIG fits"


def chart_data(fitted: pd.DataFrame) -> dict[str, Any]:
    names = [*tenors.COLUMNS, "inside_spread", "rmse_volatility", "rate", "borrow"]
    return {
        "days": tenors.DAYS,
        "titles": TITLES,
        "underlying": fitted.underlying.fillna("unnamed").tolist(),
        "date": fitted.quote_date.fillna("undated").tolist(),
        "time": fitted.quote_time.fillna("").tolist(),
        "converged": fitted.converged.tolist(),
        "spot": for_json(fitted.spot),
        "next_dividend": for_json(fitted.next_dividend),
        **{name: for_json((100 * fitted[name]).round(4)) for name in names},
    }
