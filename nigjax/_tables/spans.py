"""Lengths of time: tenors such as 3M, and the unit that a heading gives."""

import re

_A_YEAR = {"h": 365 * 24, "d": 365, "w": 365 / 7, "m": 12, "y": 1}
_TRADING_DAYS_A_YEAR = 252
_UNIT = r"(?:h(?:ours?|rs?)?|d(?:ays?)?|w(?:eeks?|ks?)?|m(?:onths?|ths?|os?)?|y(?:ears?|rs?)?)"
_PART = re.compile(rf"(\d{{1,5}}(?:[.,]\d{{1,9}})?)\s*({_UNIT})\s*", re.ASCII)
# A single letter is a unit only in brackets.
_IN_HEADING = re.compile(
    r"(?:\bin )?(?:\b(trading|business|calendar) )?"
    r"(?:\b(hours|days?|weeks?|months?|years?|yrs)\b|[(\[]([dwmy])[)\]])"
)


def tenor_years(cell: object) -> float | None:
    """The years in a tenor like 1W, 18M, 1Y6M or 30 days."""
    text = str(cell)[:40].strip().lower()
    if text in ("on", "o/n"):
        return 1 / _A_YEAR["d"]
    if not text or _PART.sub("", text):
        return None
    return sum(float(n.replace(",", ".")) / _A_YEAR[unit[0]] for n, unit in _PART.findall(text))


def _words(heading: object) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[_.]", " ", str(heading)).lower()


def units_a_year(heading: object) -> float | None:
    """12 for `Maturity (months)`, 365 for `tenor_days`; None if the heading gives no unit."""
    if not (found := _IN_HEADING.search(_words(heading))):
        return None
    unit = (found[2] or found[3])[0]
    is_trading = unit == "d" and found[1] in ("trading", "business")
    return _TRADING_DAYS_A_YEAR if is_trading else _A_YEAR[unit]


def without_span_unit(heading: object) -> str:
    return _IN_HEADING.sub(" ", _words(heading))
