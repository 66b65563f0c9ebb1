"""Numbers with decimal commas, grouped thousands, currency signs and percent signs."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from nigjax._core.refusals import Lack, refusal
from nigjax._tables.base import sample

_MISSING = {"", "-", "--", "—", "–", ".", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat"}
_NOISE = re.compile(r"[\s'’$€£¥₹₿\u200b\ufeff]|^=|\"|\b(?:usd|eur|gbp|chf|inr|jpy)\b")
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", re.ASCII)
# One mark with exactly three digits after it can be either a decimal mark or a group separator.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}%?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
# Full-width digits and signs, and the typographic minus.
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}
_OTHER_MARK = {".": ",", ",": "."}
_SAMPLE = 5000


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where the cell is empty or unreadable
    unreadable: np.ndarray
    is_plain: bool = False  # no cell has a unit or any other mark


def _tidy(cell: object) -> str:
    text = _NOISE.sub("", str(cell).translate(_PLAIN_FORMS).lower())
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") and text[0].isdigit() else text


def _to_float(text: str, decimal: str) -> float | None:
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%")
    if _OTHER_MARK[decimal] in text:
        if not _GROUPED[decimal].fullmatch(text):
            return None
        text = text.replace(_OTHER_MARK[decimal], "")
    text = text.replace(",", ".")
    return float(text) / scale if _PLAIN.fullmatch(text) else None


def is_numeric(cells: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(cells)


def decimal_mark(
    columns: Mapping[str, pd.Series],
    delimiter: str,
    given: str | None,
    place_of: Callable[[int], str],
) -> str:
    """The mark that these columns use before decimals, from the cells that leave no doubt."""
    if given is not None:
        if given not in _OTHER_MARK:
            raise ValueError(f"decimal = {given!r}: decimal must be '.' or ','")
        return given
    texts = {name: cells for name, cells in columns.items() if not is_numeric(cells)}
    if delimiter != ";" and all(_plain(sample(x, _SAMPLE)) is not None for x in texts.values()):
        return "."
    votes = {".": 0, ",": 0}
    doubtful = None
    for name, cells in texts.items():
        for cell in _distinct(cells):
            if not isinstance(cell, str):
                continue
            text = _tidy(cell)
            if _EITHER.fullmatch(text):
                # In a comma-separated file, a point is a decimal point.
                votes["."] += "." in text and delimiter == ","
                if "," in text or delimiter == ";":
                    doubtful = doubtful or (name, cell)
            elif "," in text or "." in text:
                for mark in votes:
                    votes[mark] += _to_float(text, mark) is not None
    if votes["."] == votes[","] and doubtful:
        name, cell = doubtful
        place = place_of(columns[name].eq(cell).fillna(False).astype(bool).idxmax())
        cause = (
            f"{cell!r} in the column {name!r}, {place}, may have a decimal mark or a thousands "
            "separator"
        )
        remedy = "Pass --decimal . or --decimal , (decimal= in Python)"
        raise refusal(Lack("decimal", cause, stand_in="."), remedy)
    return "," if votes[","] > votes["."] else "."


def _distinct(cells: pd.Series) -> Iterable[object]:
    return sample(cells, _SAMPLE).dropna().unique()


def _plain(cells: pd.Series) -> np.ndarray | None:
    """The fast way, for cells that are all plain numbers."""
    if cells.dtype.kind == "M":  # writing dates as text takes long
        return None
    try:
        values = pa.array(cells).cast(pa.large_string()).cast(pa.float64())
    except (pa.ArrowException, UnicodeError, OverflowError):
        return None
    return values.to_numpy(zero_copy_only=False)


def are_plain(cells: pd.Series) -> bool:
    return is_numeric(cells) or _plain(cells) is not None


def parse_numbers(cells: pd.Series, decimal: str) -> Numbers:
    if is_numeric(cells):
        return Numbers(cells.to_numpy(float, na_value=np.nan), np.zeros(len(cells), bool), True)
    if decimal == "." and (plain := _plain(cells)) is not None:
        return Numbers(plain, np.zeros(len(cells), bool), True)
    codes, distinct = pd.factorize(cells)
    parsed = [_parse_cell(cell, decimal) for cell in distinct.tolist()]
    values = np.array([np.nan if x is None else x for x in [*parsed, np.nan]])
    return Numbers(values[codes], np.array([x is None for x in parsed] + [False])[codes])


def _parse_cell(cell: object, decimal: str) -> float | None:
    text = _tidy(cell)
    if text in _MISSING:
        return np.nan
    return _to_float(text, decimal if isinstance(cell, str) else ".")
