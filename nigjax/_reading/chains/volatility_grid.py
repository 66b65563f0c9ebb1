"""A grid of volatilities, with tenors or expiries along one edge and strikes along the other."""

import functools
import re

import numpy as np
import pandas as pd

from nigjax._tables import spans
from nigjax._tables.base import Source, cell_text
from nigjax._tables.dates import readings_of

_LEVEL = re.compile(r"\d[\d.,' ]*%?|atmf?", re.IGNORECASE)
_DELTA = re.compile(r"\d+\s*(d(elta)?\s*[cp]|[cp]|Δ|delta|rr|bf)\w*", re.IGNORECASE)
_NOT_VOLATILITY = re.compile(r"\b(deltas?|prices?|premiums?|variances?)\b", re.IGNORECASE)
_FEWEST = 3


def _is_date(cell: str) -> bool:
    return not re.fullmatch(r"[\d.]{0,7}", cell) and bool(readings_of(cell))


@functools.lru_cache(4096)
def _is_term(cell: str) -> bool:
    return bool(spans.tenor_years(cell)) or _is_date(cell)


def _is_level(cell: str) -> bool:
    return bool(_LEVEL.fullmatch(cell) or _DELTA.fullmatch(cell)) and not _is_term(cell)


def _edge(header: list[str]) -> list[int]:
    """The positions of the headings that are strikes, or else of those that are terms."""
    cells = [cell.strip() for cell in header]
    levels, terms = ([p for p, x in enumerate(cells) if test(x)] for test in (_is_level, _is_term))
    edge, fewest = (terms, 2) if terms else (levels, _FEWEST)
    is_most = fewest <= len(edge) < len(cells) and 2 * len(edge) > sum(map(bool, cells))
    are_distinct = len({cells[p] for p in edge}) > 0.8 * len(edge)  # unlike a row of quotes
    return edge if is_most and are_distinct and not (levels and terms) else []


def is_header(header: list[str]) -> bool:
    return bool(_edge(header))


def melted(
    source: Source, cells: pd.DataFrame, meanings: list[str | None]
) -> tuple[list[str], pd.DataFrame, np.ndarray]:
    """The header and cells of a table with a row for each volatility, and the row it came from.

    `meanings` has that of each heading. Columns beside the grid, like a forward, are kept.
    """
    header, edge = source.header, _edge(source.header)
    labels = [header[position].strip() for position in edge]
    rest = [position for position in range(len(header)) if position not in edge]
    corner = " ".join(header[position] for position in rest)
    has_levels = _is_level(labels[0])
    wanted = ("expiry", "maturity", "days") if has_levels else ("strike", "moneyness")
    beside = [p for p in rest if any(map(cell_text, cells[p].iloc[:50]))]
    side = next((p for p in beside if meanings[p] in wanted), (beside or rest)[0])
    levels = labels if has_levels else list(map(cell_text, cells[side]))
    if odd := _NOT_VOLATILITY.search(corner) or next(filter(None, map(_DELTA.match, levels)), None):
        kind = " by delta" * bool(odd.re is _DELTA or "delta" in odd[0].lower())
        raise ValueError(
            f"{source.name} is a grid{kind}, and has {odd[0]!r} along its edge. A grid must hold "
            "volatilities by strike or moneyness: write any other with a row for each quote"
        )

    words = " ".join([corner, *(cell for row in source.preamble for cell in row)]).lower()
    level_name = "strike" if "strike" in corner.lower() and "%" not in corner else "grid level"
    if re.search(r"moneyness|% of|k/[sf]", words) or "%" in corner:
        level_name = "moneyness"
    if re.search(r"(forward|fwd) moneyness|% of (the )?(forward|fwd)|k/f", words) or "atmf" in map(
        str.lower, levels
    ):
        level_name = "forward moneyness"
    term_name = header[side] if has_levels and meanings[side] in wanted else "maturity"
    others = [p for p in beside if p != side]
    rows = np.repeat(np.arange(len(cells)), len(edge))
    along = np.tile(np.array(labels, object), len(cells))
    down = cells[side].astype(object).to_numpy()[rows]
    terms, strikes = (down, along) if has_levels else (along, down)
    values = cells[edge].astype(object).to_numpy().ravel()
    columns = [
        terms,
        _with_the_money(strikes),
        values,
        *(cells[p].to_numpy()[rows] for p in others),
    ]
    table = pd.DataFrame(dict(enumerate(columns))).infer_objects()
    return [term_name, level_name, "implied volatility", *(header[p] for p in others)], table, rows


def _with_the_money(levels: np.ndarray) -> np.ndarray:
    """ATM as 100%, or as 100 or 1 among plain numbers of that size."""
    texts = list(map(cell_text, levels))
    if not any(is_atm := [text.lower().startswith("atm") for text in texts]):
        return levels
    numbers = [text for text, atm in zip(texts, is_atm, strict=True) if text and not atm]
    is_small = all(re.match(r"\d([.,]|$)", text) for text in numbers)
    the_money = "100%" if any("%" in text for text in numbers) else "1" if is_small else "100"
    return np.where(is_atm, the_money, np.array(texts, object))
