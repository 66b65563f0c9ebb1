"""A fit's rates, cash dividends and cost of borrowing, as tables."""

from typing import Any

import numpy as np
import pandas as pd

from nigjax._listings.clock import YEAR
from nigjax._models import broken_line
from nigjax._quotes.carry.curve import market_curve


def by_expiry(fit: Any) -> dict[str, np.ndarray]:
    """Return each expiry's `rate`, the cash `dividends` up to it, and the `borrow`."""
    paid, carries = fit._dividends, fit._by_slice("maturity", "forward", "discount")
    market, years = market_curve(fit.spot, None, paid, *carries), np.array(carries[0])
    drops = 0 if market.steps is None else broken_line.on_host(np.asarray(market.steps), years)
    return {
        "rate": np.asarray(market.rate) + 0.0,
        "dividends": (paid.years <= years[:, None]) @ paid.cash,
        "borrow": np.asarray(market.dividend) - drops / years,
    }


def dividend_table(fit: Any) -> pd.DataFrame:
    """Return the table of `Fit.dividends`."""
    paid, errors, timeline = fit._dividends, fit._dividend_errors, fit._timeline

    def dates(years: np.ndarray) -> pd.DatetimeIndex:
        if timeline is None:
            return pd.DatetimeIndex([None] * years.size, dtype="datetime64[s]")
        # An exchange that never closes opens at midnight, which rounding must not undo.
        days = [(timeline.start + (x + 1e-7) * YEAR).date() for x in years.tolist()]
        return pd.DatetimeIndex(days, dtype="datetime64[s]")

    return pd.DataFrame(
        {
            "date": dates(paid.years),
            "amount": paid.cash,
            "source": pd.Series(["implied" if errors else "given"] * paid.cash.size, dtype=str),
            "amount_error": errors.cash if errors else np.nan * paid.cash,
            "earliest": dates(errors.earliest if errors else paid.years),
            "latest": dates(errors.latest if errors else paid.years),
            "maturity": paid.years,
        }
    )


def summary_of(fit: Any) -> dict[str, Any]:
    """Return the rate and the borrow at a year, or at the last expiry, and the dividends."""
    own, years = by_expiry(fit), np.array(fit._by_slice("maturity")[0])
    tenor, paid = float(np.clip(1, years[0], years[-1])), dividend_table(fit)
    found = {x: float(np.interp(tenor, years, own[x] * years) / tenor) for x in ("rate", "borrow")}
    if paid.empty:
        return found
    date = None if pd.isna(paid.date[0]) else str(paid.date[0].date())
    in_a_year = float(paid.amount[paid.maturity <= 1].sum())
    return found | {"dividends": in_a_year, "next_dividend": paid.amount[0], "next_ex_date": date}
