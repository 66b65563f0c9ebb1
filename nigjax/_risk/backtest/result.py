"""`Backtest`: what `backtest` finds."""

import dataclasses
import math

import pandas as pd

from nigjax._core import files
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._quotes.table import as_html
from nigjax._report import backtest_tables
from nigjax._risk.coverage import Coverage
from nigjax._risk.scenarios.table import LEVELS


def kupiec_p_value(exceedances: int, days: int, chance: float) -> float:
    """Test the share of days beyond a value at risk, by its likelihood ratio."""
    if not days:
        return math.nan
    pairs = (exceedances, chance), (days - exceedances, 1 - chance)
    ratio = 2 * sum(count * math.log(count / days / share) for count, share in pairs if count)
    return math.erfc(math.sqrt(max(ratio, 0) / 2))


def totals_of(days: pd.DataFrame, failed: int) -> pd.Series:
    counted = days[days.left_out.isna()]
    tested, stated = (counted.dropna(subset=x) for x in ("value_at_risk", "risk_after"))
    exceedances, chance = int(tested.is_beyond.sum()), 1 - LEVELS[0]
    totals = {
        "days": len(days),
        "change": days.change.sum(),
        "risk": counted.change.std(),
        "risk_delta_hedged": counted.delta_hedged.std(),
        "risk_with_trades": counted.with_trades.std(),
        "risk_after": math.sqrt((stated.risk_after**2).mean()),
        "days_tested": len(tested),
        "days_beyond": exceedances,
        "days_expected": chance * len(tested),
        "kupiec_p_value": kupiec_p_value(exceedances, len(tested), chance),
        "failed": failed,
    }
    return pd.Series(totals, dtype=float)


@public
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(Coverage):
    """What happened to a book on each day, beside what was stated the day before.

    days: a row for each `date` after the first, with the count of `positions` and these amounts:

        - `change`, in the book's value since the day before, of which `time` is theta's part;
        - `delta_hedged`, the change with the hedge delta's shares sold;
        - `with_trades`, the change with the trades, before their `cost`;
        - `value_at_risk` at 95%, and whether the loss without theta `is_beyond` it;
        - `risk_after`, the standard deviation that the trades were said to leave.

        What the history was too short to state is NaN. `left_out` says why a day is in no
        statistic, and `note` what sets apart one that is.
    totals: the count of `days` and their whole `change`; the standard deviations `risk`,
        `risk_delta_hedged` and `risk_with_trades`, with the root mean square of `risk_after`; the
        `days_tested`, `days_beyond` and `days_expected`, with their `kupiec_p_value`; and `failed`.
    rows, set_aside, first_error, notes: as in a `Risk`.
    failed: the count of the rows that had no value on some day, which that day's sums leave out.
    """

    days: pd.DataFrame
    totals: pd.Series
    rows: int
    failed: int
    set_aside: int
    first_error: str | None
    notes: tuple[str, ...]
    _title: str
    _failures: tuple[tuple[int, str], ...]
    _lacking: str = ""

    def __repr__(self) -> str:
        return (
            f"Backtest({self._coverage}; {len(self.days):,} days. {backtest_tables.verdict(self)})"
        )

    def _repr_html_(self) -> str:
        header, *rows = backtest_tables.risks(self)
        caption = f"{self._title}. {self._coverage}. {backtest_tables.verdict(self)}"
        return as_html(caption, pd.DataFrame(rows, columns=header))

    def report(self, path: PathLike) -> None:
        """Write one interactive HTML page on the days, which works offline.

        path: the file to write. It appears only when it is complete.
        """
        from nigjax._report.page import render_backtest

        files.write_text(path, render_backtest(self))
