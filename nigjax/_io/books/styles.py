"""Which contract each row is, from its payoff, its product, its style and its barrier."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._io.books import words
from nigjax._io.books.cells import Cells
from nigjax._io.books.layout import Given
from nigjax._io.books.listings import Listings, distinct_rows
from nigjax._io.tables.names import TRUTH, normalise

BARRIER_COLUMNS = ("barrier", "lower_barrier", "upper_barrier")
_WORD_COLUMNS = ("payoff", "product", "style", "knock_in")
_NAMES = list(words.PAYOFFS)
_PATH_WORDS = {
    "barrier": r"(double)?(barrier|knock(in|out))|(up|down)(and)?(in|out)(barrier)?",
    "bermudan": r"bermudan?",
    "american": r"amer(ican)?",
    "asian": r"(arithmetic|geometric)?(asian|average(price|rate))(arithmetic|geometric)?",
    "lookback": r"((fixed|floating)(strike)?)?lookback((fixed|floating)(strike)?)?",
}
# In a column of styles, and in one of kinds of barrier.
_SHORT = {"a": "american", "am": "american", "b": "bermudan"}
_SHORT_KNOCKS = {"ki": "knockin", "ko": "knockout", "in": "knockin", "out": "knockout"}
_SHORT_KNOCKS |= {"ui": "upin", "uo": "upout", "di": "downin", "do": "downout"}
_SHORT_KNOCKS |= {word: "knockin" if x else "knockout" for word, x in TRUTH.items()}
_EUROPEAN = re.compile("e|eu|eur.*")
_NO_BARRIER = ("", "0", "00", "na", "nan", "none", "no", "false", "inf")


class Style(NamedTuple):
    """What a row's words say. NaN is for what they leave open."""

    kind: Any = 0  # the index in `PAYOFFS`
    knock_in: Any = np.nan
    is_up: Any = np.nan
    geometric: Any = np.nan
    is_floating: Any = np.nan
    is_said: Any = False  # whether they settle the exercise
    fault: Any = ""


def _choice(text: str, yes: str, no: str) -> float:
    """1 or 0; NaN if the text says neither, and −1 if it says both."""
    return [np.nan, 0.0, 1.0, -1.0][2 * bool(re.search(yes, text)) + bool(re.search(no, text))]


def _path_kind(word: str) -> str | None:
    word = re.sub("(style|options?)$", "", word)
    return next((name for name, form in _PATH_WORDS.items() if re.fullmatch(form, word)), None)


def _style_of(cells: Cells, row: int) -> Style:
    said = {name: normalise(cells.text(name, row)) for name in _WORD_COLUMNS}
    said["style"] = _SHORT.get(said["style"], said["style"])
    knock = said.pop("knock_in")
    kinds = {name: kind for name, word in said.items() if (kind := _path_kind(word))}
    payoff = words.PAYOFF_INDEX.get(said["payoff"], -1)
    if payoff < 0 and "payoff" not in kinds:
        listed = ", ".join(words.PAYOFFS)
        return Style(
            fault=f"payoff = {cells.text('payoff', row)!r}: payoff must be one of {listed}"
        )
    if payoff > 0:
        kinds["payoff"] = _NAMES[payoff]
    for name in ("style",) if "payoff" in cells and said["payoff"] else ("style", "product"):
        if name not in kinds and words.UNPRICED.search(said[name]):
            listed = "name a payoff that is in a column `payoff`"
            return Style(fault=f"{cells.quote(name, row)} is not priced: {listed}")
    is_european = bool(_EUROPEAN.fullmatch(said["style"]))
    if _path_kind(knock) == "barrier":
        kinds["knock_in"] = "barrier"
    if (
        payoff == 0
        and said["payoff"]
        and kinds.get("product") not in (None, "american", "bermudan")
    ):
        kinds["payoff"] = "european"
    knock = _SHORT_KNOCKS.get(knock, knock)
    text = " ".join([knock, *(said[name] for name in kinds if name in said)])
    knock_in, is_up = (
        _choice(text, "(knock|up|down|and)in", "out"),
        _choice(text, r"\bup", r"\bdown"),
    )
    if knock_in < 0 or is_up < 0:
        kinds["knock_in"] = "another"
    if len(set(kinds.values())) > 1 or (
        is_european and {"american", "bermudan"} & {*kinds.values()}
    ):
        names = dict.fromkeys([*kinds, *["style"] * is_european])
        both = " and ".join(cells.quote(name, row) for name in names)
        return Style(fault=f"{both} do not go together: correct one of them")
    if not (kinds or is_european or said["style"] in ("", "vanilla")):
        cells.warn("style", f"{cells.cite(row, 'style')}, which is priced as European")
    return Style(
        _NAMES.index(next(iter(kinds.values()), "european")),
        -1 if knock and not _path_kind(knock) else knock_in,
        is_up,
        _choice(text, "geometric", "arithmetic"),
        _choice(text, "floating", "fixed"),
        bool(kinds) or is_european,
    )


def read_styles(cells: Cells, listings: Listings | None, given: Given) -> Style:
    """A `Style` of arrays, with the rows' faults put in `cells`."""
    columns = [cells[name] for name in _WORD_COLUMNS if name in cells]
    firsts, index = np.zeros(1, int), np.zeros(len(cells), int)
    if columns:
        firsts, index = distinct_rows(columns, len(cells))
    distinct = [_style_of(cells, row) for row in firsts.tolist()] or [Style()]
    *columns, faults = map(np.array, zip(*distinct, strict=True))
    cells.fail((faults != "")[index], lambda row: str(faults[index[row]]))
    style = Style(*(column[index] for column in columns))

    has_level = np.zeros(len(cells), bool)
    for name in (name for name in BARRIER_COLUMNS if name in cells):
        codes, texts = pd.factorize(cells[name])
        has_level |= np.array([*(normalise(x) not in _NO_BARRIER for x in texts), False])[codes]
    is_barrier = style.kind == _NAMES.index("barrier")
    cells.fail(
        has_level & (style.kind > 0) & ~is_barrier,
        "the row has a barrier, which only a plain European option may have: empty that cell",
    )
    style.kind[has_level] = _NAMES.index("barrier")

    if given.fit is not None and given.fit.exercise == "american":
        is_open = ~style.is_said & (style.kind == 0)
        is_listed = is_open & (listings is not None and listings.column("is_listed", bool))
        style.kind[is_listed] = _NAMES.index("american")
        if cells.first(is_open & ~is_listed) is not None:
            cells.warn(
                "exercise",
                "the fit's quotes are American, and rows with no symbol and no style are priced as "
                "European options. For a premium for early exercise, add a column `style` that "
                "says American",
            )
    return style
