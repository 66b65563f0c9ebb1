"""Units that a table's headings give: percentages, spans of time and relative strikes."""

import re

import numpy as np
import pandas as pd

from nigjax._core.refusals import Lack, refusal
from nigjax._quotes import gaps
from nigjax._quotes.table import Table
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.columns import LongForm
from nigjax._reading.shares import AS_SHARES, SURELY_PERCENT, basis_in, says_percent
from nigjax._tables import numbers, spans
from nigjax._tables.base import cell_text, sample

_USUAL_UNITS = (1, 12, 365 / 7, 252, 365)


def _percent_share(cells: pd.Series) -> float:
    if numbers.is_numeric(cells):
        return 0.0
    texts = [text for cell in sample(cells) if (text := cell_text(cell))]
    return sum(text.endswith("%") for text in texts) / max(len(texts), 1)


def without_percent(quotes: Table, form: LongForm, ledger: CitingLedger) -> Table:
    """The columns whose headings say %, as decimals."""
    for name, least in SURELY_PERCENT.items():
        is_headed = name in quotes and says_percent(form.titles[name])
        if is_headed and not _percent_share(form.cells[name]):
            if (largest := gaps.largest(sizes := np.abs(quotes.get(name)))) >= least:
                quotes = quotes.assign(**{name: quotes.get(name) / 100})
            elif largest > 0 and name in ("rate", "dividend"):
                place = ledger.cite(quotes.record[np.nanargmax(sizes)], name)
                ledger.note(f"{place}, which is read as {largest:.2%}. If it is not, pass --{name}")
    return quotes


def _unit_by_expiries(span: np.ndarray, expiry: np.ndarray) -> float | None:
    """The units in a year, if the spans differ as the expiries do."""
    days = np.array([stamp.date.toordinal() if stamp else np.nan for stamp in expiry])
    by_day = pd.Series(span).groupby(days).median().dropna()
    if len(by_day) < 2:
        return None
    slope = 365 * (by_day.iloc[-1] - by_day.iloc[0]) / (by_day.index[-1] - by_day.index[0])
    unit = min(_USUAL_UNITS, key=lambda unit: abs(slope / unit - 1))
    return unit if abs(slope / unit - 1) < 0.15 else None


def years(quotes: Table, form: LongForm, ledger: CitingLedger) -> tuple[np.ndarray, str | None]:
    """The table's own time to expiry, and the question to ask before it is used, if any."""
    is_named = "maturity" in form.overridden
    if "days" in quotes and not is_named:
        return quotes.days / 365, None
    title, span = form.titles["maturity"], quotes.maturity
    unit = spans.units_a_year(title) or (1 if is_named else _unit_by_expiries(span, quotes.expiry))
    result = gaps.filled(span / (unit or 1), quotes.get("tenor"))
    span = pd.Series(span, quotes.record).dropna()
    if unit or span.empty or not (span.max() > 60 or (span.max() > 10 and (span % 1 == 0).all())):
        return result, None
    return result, (
        f"{ledger.cite(span.idxmax(), 'maturity')}, which may be days or years. Pass --column "
        f"days={title} or --column maturity={title} (columns= in Python), or write the unit in "
        f"the heading, like '{title} (months)'"
    )


def strike_basis(form: LongForm) -> str:
    """As `basis_in`, but "open" in a bare grid."""
    title = form.titles["strike"]
    basis = basis_in(title, _percent_share(form.cells.strike) > 0.5)
    return basis or ("open" if title.lower() == "grid level" else "")


def marks(form: LongForm, quoted: list[str]) -> dict[str, float]:
    """`is_volatility`: 1 or 0 where the user or the heading says what is quoted, or else NaN."""
    if not form.overridden.isdisjoint(quoted) or quoted[0] not in ("bid", "price"):
        return {"is_volatility": 0.0}
    is_headed = re.search(r"[(\[]\s*(vol|iv\b)", form.titles[quoted[0]].lower())
    return {"is_volatility": 1.0 if is_headed else np.nan}


def relative_strikes(
    quotes: Table, basis: str, spot: float | None, ledger: CitingLedger
) -> tuple[Table, str]:
    """Strikes in currency, or as a share of 1 if the basis that is returned is "forward"."""
    if not basis:
        return quotes, basis
    spots, forwards = np.full(len(quotes), spot) if spot else quotes.spot, quotes.get("forward")
    low, high = quotes.strike.min(), quotes.strike.max()
    unit = 1 if np.sqrt(low * high) < 10 else 100
    place = ledger.cite(quotes.record[0], "strike")
    if basis == "open":
        level = gaps.median(np.append(spots, forwards))
        if not low <= unit <= high and (high < level / 3 or low > 3 * level):
            cause = ", as if the grid were by delta" * bool(high < 1 or low < 50 < high < 100)
            raise ValueError(
                f"{place}, which is far from the spot of {level:g}{cause}. {AS_SHARES}"
            )
        if not low <= unit <= high or not abs(level / unit - 1) > 1e-9:
            return quotes, ""
        if low / 1.2 < level < high * 1.2:
            if abs((low + high) / 2 - unit) > 1e-9:
                return quotes, ""
            raise ValueError(
                f"{place}, which may be a strike or a share of the spot. Write 'strike' or "
                "'moneyness' in the grid's first cell"
            )
    if high < 0.7 * unit:
        raise ValueError(f"{place}, which may be a logarithm or a delta. {AS_SHARES}")
    if gaps.is_blank(spots) and basis != "forward" and not gaps.is_blank(forwards):
        basis = "forward"
    if basis == "forward":
        ledger.state("strikes are read as shares of the forward")
        return quotes.assign(strike=quotes.strike / unit), basis
    if gaps.is_blank(spots):
        lack = Lack("spot", f"{place}, which is a share of the spot", stand_in=100.0)
        raise refusal(lack, "Pass --spot (spot= in Python)")
    ledger.state("strikes are read as shares of the spot")
    return quotes.assign(strike=quotes.strike / unit * gaps.filled(spots, gaps.median(spots))), ""
