"""Which contract each row is, from its payoff, its product, its style and its barrier."""

import re
from typing import Any, NamedTuple

import numpy as np

from nigjax._reading.books import words
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.listings import Listings
from nigjax._tables.base import distinct_rows
from nigjax._tables.names import TRUTH, normalise

_BARRIER_COLUMNS = ("barrier", "lower_barrier", "upper_barrier")
_WORD_COLUMNS = ("payoff", "product", "style", "knock_in")
_NAMES = list(words.PAYOFFS)
_PATH_WORDS = {
    "barrier": r"(double)?(barrier|knock(in|out))|(up|down)(and)?(in|out)(barrier)?",
    "bermudan": r"bermudan?",
    "american": r"amer(ican)?",
    "asian": r"(arithmetic|geometric)?(asian|average(price|rate))(arithmetic|geometric)?",
    "lookback": r"((fixed|floating)(strike)?)?lookback((fixed|floating)(strike)?)?",
    "touch": r"(up|down|double)?(one|no)?touch(up|down)?|dnt",
    "autocallable": r"autocall(able)?(note)?",
    "variance_swap": r"var(iance)?swap",
}
# In a column of styles, and in one of kinds of barrier.
_SHORT = {"a": "american", "am": "american", "b": "bermudan"}
_SHORT_KNOCKS = {"ki": "knockin", "ko": "knockout", "in": "knockin", "out": "knockout"}
_SHORT_KNOCKS |= {"ui": "upin", "uo": "upout", "di": "downin", "do": "downout"}
_SHORT_KNOCKS |= {word: "knockin" for word, is_true in TRUTH.items() if is_true}
_EUROPEAN = re.compile("e|eu|eur.*")
_EARLY = {"american", "bermudan"}


class RowStyle(NamedTuple):
    """What a row's words say. NaN is for what they leave open."""

    kind: Any = 0  # the index in `PAYOFFS`
    knock_in: Any = np.nan  # −1 for a word that is not known
    is_up: Any = np.nan
    geometric: Any = np.nan
    is_floating: Any = np.nan
    no_touch: Any = np.nan
    is_said: Any = False  # whether they settle the exercise
    fault: Any = ""


def _choice(text: str, yes: str, no: str) -> float:
    """1 or 0; NaN if the text says neither, and −1 if it says both."""
    return [np.nan, 0.0, 1.0, -1.0][2 * bool(re.search(yes, text)) + bool(re.search(no, text))]


def _path_kind(word: str) -> str | None:
    word = re.sub("(style|options?)$", "", word)
    return next((name for name, form in _PATH_WORDS.items() if re.fullmatch(form, word)), None)


def _words_of(cells: Cells, row: int) -> dict[str, str]:
    """Normalised and spelt out. A `knock_in` that is false is no sign of a barrier."""
    said = {name: normalise(cells.text(name, row)) for name in _WORD_COLUMNS}
    said["style"] = _SHORT.get(said["style"], said["style"])
    knock = said["knock_in"]
    said["knock_in"] = "out" if TRUTH.get(knock) == 0 else _SHORT_KNOCKS.get(knock, knock)
    return said


def _kinds_named(said: dict[str, str], cells: Cells, row: int) -> dict[str, str]:
    """By column. It raises `ValueError` for a word that is not priced."""
    kinds = {name: kind for name, word in said.items() if (kind := _path_kind(word))}
    payoff = words.PAYOFF_INDEX.get(said["payoff"], -1)
    if payoff < 0 and "payoff" not in kinds:
        text = cells.text("payoff", row)
        raise ValueError(f"payoff = {text!r}: payoff must be one of {', '.join(_NAMES)}")
    is_exotic = kinds.get("product") in _PATH_WORDS.keys() - _EARLY
    if payoff > 0 or (payoff == 0 and said["payoff"] and is_exotic):
        kinds["payoff"] = _NAMES[payoff]
    for name in ("style",) if said["payoff"] else ("style", "product"):
        if name not in kinds and words.UNPRICED.search(said[name]):
            raise ValueError(
                f"{cells.quote(name, row)} is not priced. If it is one of {', '.join(_NAMES)}, "
                "write that in a column `payoff`"
            )
    return kinds


def _style_of(cells: Cells, row: int) -> RowStyle:
    said = _words_of(cells, row)
    try:
        kinds = _kinds_named(said, cells, row)
    except ValueError as error:
        return RowStyle(fault=str(error))
    text = " ".join(said[name] for name in {*kinds, "knock_in"})
    knock_in = _choice(text, "(knock|up|down|and)in", "out")
    is_up, is_european = (
        _choice(text, r"(\b|touch)up", r"(\b|touch)down"),
        _EUROPEAN.fullmatch(said["style"]),
    )
    named = set(kinds.values())
    if len(named) > 1 or -1 in (knock_in, is_up) or (is_european and named & _EARLY):
        names = (name for name in said if said[name])
        both = " and ".join(cells.quote(name, row) for name in names)
        return RowStyle(fault=f"{both} do not go together: correct one of them")
    if not (kinds or is_european or said["style"] in ("", "vanilla")):
        cells.warn("style", f"{cells.cite(row, 'style')}, which is priced as European")
    is_unknown = said["knock_in"] not in ("", "out") and "knock_in" not in kinds
    return RowStyle(
        _NAMES.index(named.pop() if named else "european"),
        -1 if is_unknown else knock_in,
        is_up,
        _choice(text, "geometric", "arithmetic"),
        _choice(text, "floating", "fixed"),
        _choice(text, "notouch|dnt", "onetouch"),
        bool(kinds or is_european),
    )


def read_styles(cells: Cells, listings: Listings | None, is_american: Any) -> RowStyle:
    """A `RowStyle` of arrays, with the rows' faults put in `cells`.

    `is_american` is true of the rows whose fit is of American quotes.
    """
    columns = [cells[name] for name in _WORD_COLUMNS if name in cells]
    firsts, index = np.zeros(1, int), np.zeros(len(cells), int)
    if columns:
        firsts, index = distinct_rows(columns, len(cells))
    distinct = [_style_of(cells, row) for row in firsts.tolist()] or [RowStyle()]
    *columns, faults = map(np.array, zip(*distinct, strict=True))
    cells.fail((faults != "")[index], lambda row: str(faults[index[row]]))
    style = RowStyle(*(column[index] for column in columns))

    has_level = cells.are_filled(*_BARRIER_COLUMNS)
    takes_level = np.isin(style.kind, [*map(_NAMES.index, ("barrier", "touch", "autocallable"))])
    cells.fail(
        has_level & (style.kind > 0) & ~takes_level,
        "the row has a barrier, which only a plain European option may have: empty that cell",
    )
    style.kind[has_level & ~takes_level] = _NAMES.index("barrier")
    is_plain = ~style.is_said & (style.kind == 0)
    if (row := cells.first(is_plain & cells.are_filled("dates"))) is not None:
        cells.warn(
            "dates",
            f"{cells.cite(row, 'dates')}, which is not used. If the row is no plain option, name "
            "its contract in a column `payoff`",
        )

    if (is_plain := is_plain & is_american).any():
        is_listed = is_plain & (listings is not None and listings.column("is_listed", bool))
        style.kind[is_listed] = _NAMES.index("american")
        if cells.first(is_plain & ~is_listed) is not None:
            cells.warn(
                "exercise",
                "the fit's quotes are American, and rows with no symbol and no style are priced as "
                "European options. For a premium for early exercise, add a column `style` that "
                "says American",
            )
    return style
