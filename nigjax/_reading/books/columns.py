"""What each column of a book means, by its heading and then by its cells."""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from nigjax._listings import futures, products
from nigjax._listings.sides import holds_sides
from nigjax._listings.symbol_columns import symbol_share
from nigjax._reading.books import words
from nigjax._reading.meanings import BOOK_NAMES, PATH_NAMES, SIZES, size_meaning, span_meaning
from nigjax._tables import numbers
from nigjax._tables.base import cell_text, sample
from nigjax._tables.names import Vocabulary, look_up_cells, normalise

TERMS = (
    ("strike", "lower", "moneyness", "symbol", "dates"),
    ("maturity", "days", "expiry", "symbol"),
    ("type", "is_call", "payoff", "product", "symbol"),
)
# Headings of these meanings serve for other things too, so their cells decide.
_LOOSE = {"symbol", "underlying", "root", "settlement", "style", "direction", "product"}
_LOOSE |= {"asset", "currency", "description", "mark"}
UNNAMED = 99  # added to the rank of a column whose heading does not say what it holds
_SAMPLE = 200
_OF_TRADES = re.compile("trades|transaction|orders|execution|history|transfer|exercises")
_TRADE_HEADING = re.compile(
    "datetime|(exec|execution|order|trade|transaction)(time|id)|proceeds|commfee|(ib)?commissions?"
)
_DESCRIPTION = re.compile("descr|symbol|ticker|instrument|security")
_NAME = re.compile("(security|instrument|asset|company)(name)?|name|.*descr.*")
_MARKET_VALUE = re.compile("(market|mkt|current)?val")
_PART_OF_DATE = re.compile("(exp|maturity)[a-z]*(day|week|month|year)")


class Heading(NamedTuple):
    rank: int  # lower is better, and negative if the user named the column
    position: int
    meaning: str


def are_trades(header: list[str], label: str) -> bool:
    is_headed = any(_TRADE_HEADING.fullmatch(normalise(name)) for name in header)
    return is_headed or bool(_OF_TRADES.search(normalise(label)))


class BookVocabulary(Vocabulary):
    def __init__(self, overrides: Mapping[str, str] | None) -> None:
        super().__init__(BOOK_NAMES, overrides, TERMS)

    def meaning(self, name: str) -> str | None:
        found = self._match(name)
        return found[0] if found else None

    def merit(self, header: list[str], label: str) -> int:
        """A table of options is better with quantities, and then if they are not of trades."""
        has_quantities = any(self.meaning(name) in SIZES for name in header)
        return super().merit(header, label) * (1 + has_quantities * (2 - are_trades(header, label)))

    def _match(self, name: str) -> tuple[str, int] | None:
        is_part_of_date = _PART_OF_DATE.fullmatch(normalise(name))
        return (
            self.look_up(name)
            or size_meaning(name)
            or (None if is_part_of_date else span_meaning(name, self))
        )

    def headings(self, header: list[str], unused: tuple[str, ...]) -> list[Heading]:
        """Best first. Only a column that is `unused`, or that its cells settle, may stand twice."""
        self.check_overrides(header)
        matches = map(self._match, header)
        found = sorted(Heading(x[1], i, x[0]) for i, x in enumerate(matches) if x)
        best = best_of(found)
        for rank, position, meaning in found:
            first = best[meaning]
            is_twin = first.rank == rank and first.position != position
            if is_twin and meaning not in (*_LOOSE, *PATH_NAMES, *unused):
                names = dict.fromkeys(repr(header[i]) for i in (first.position, position))
                raise ValueError(
                    f"two columns are named {' and '.join(names)}: remove or rename one"
                )
        return found


def best_of(headings: Iterable[Heading]) -> dict[str, Heading]:
    return {one.meaning: one for one in sorted(headings, reverse=True)}


def _share(filled: pd.Series, known: Collection[str]) -> float:
    return look_up_cells(filled, dict.fromkeys(known, True), False).sum() / max(len(filled), 1)


def _is_asset(name: str) -> bool:
    """Whether it is surely the name of a product or of a future."""
    future = futures.future_named(name, dt.date.today())
    return products.is_known(name) or bool(future and future.is_certain)


def _names_some_option(cells: pd.Series) -> bool:
    """A sample may miss the few among many shares."""
    texts = pd.Series(list(map(cell_text, cells.dropna().unique().tolist())), dtype=object)
    return symbol_share(texts[texts.str.contains(r"\d\d.*\d")]) > 0


def _by_cells(named: Heading, title: str, cells: pd.Series, has_terms: bool) -> Heading:
    """The heading as the column's cells correct it. No meaning is ""."""
    if not named.meaning and numbers.is_numeric(cells):
        return named
    meaning, title = named.meaning, normalise(title)
    texts = map(cell_text, sample(cells.dropna(), _SAMPLE).tolist())
    filled = pd.Series([text for text in texts if text], dtype=object)
    demoted = named._replace(rank=named.rank + UNNAMED)

    def taken_as(meaning: str) -> Heading:
        return named if meaning == named.meaning else demoted._replace(meaning=meaning)

    if meaning == "description":  # it is the symbol where it names options, and nothing else does
        is_symbol = symbol_share(filled, is_bare=has_terms) > 0.5 or (
            not has_terms and _names_some_option(cells)
        )
        return Heading(UNNAMED, named.position, "symbol") if is_symbol else named
    if meaning in ("", "symbol", "underlying", "root", "product"):
        if symbol_share(filled, is_bare=has_terms and not meaning) > (0 if meaning else 0.5):
            return taken_as("symbol")
        is_likely = meaning == "symbol" or (not has_terms and _DESCRIPTION.search(title))
        if is_likely and _names_some_option(cells):
            return named if meaning == "symbol" else Heading(2 * UNNAMED, named.position, "symbol")
        if meaning == "symbol":
            return taken_as("root" if "symbol" in title or any(map(_is_asset, filled)) else "")
    styles = [*words.STYLES, *("abe" if title == "exercise" else "")]
    if meaning not in ("payoff", "product") and _share(filled, styles) > 0.5:
        return named._replace(meaning="style", rank=0)
    if meaning in ("type", "direction") and len(filled) and holds_sides(filled):
        return taken_as("type")
    spelt_out = [word for word in words.DIRECTIONS if len(word) > 2]
    if meaning in ("", "type", "quantity") and _share(filled, spelt_out) > 0.5:
        return taken_as("direction") if not meaning else named._replace(meaning="direction")
    if title == "side" or meaning == "direction":
        # Ignoring a word that is not known would turn a short position into a long one.
        is_loose = title in ("action", "positiontype") and not _share(filled, words.DIRECTIONS)
        return named._replace(meaning="" if is_loose or filled.empty else "direction")
    if meaning in ("type", "product") and _share(filled, words.PAYOFF_INDEX):
        return taken_as("payoff")
    if meaning == "type" and any(map(words.UNPRICED.search, map(normalise, cells.unique()))):
        return taken_as("product")
    if meaning == "underlying" and filled.str.fullmatch(r"[^A-Za-z]*\d[^A-Za-z]*").mean() > 0.5:
        return taken_as("code")  # or a price
    return demoted if meaning in ("type", "style") else named


def settled(headings: list[Heading], header: list[str], cells: pd.DataFrame) -> dict[str, Heading]:
    """The column of each meaning, now that the first rows are known."""
    named = {i: Heading(0, i, "") for i in range(len(header))} | {x.position: x for x in headings}
    meanings = {one.meaning for one in headings} - {"symbol"}
    has_terms = all(not meanings.isdisjoint(group) for group in TERMS[:2])
    columns = sorted(
        one if one.rank < 0 else _by_cells(one, header[position], cells[position], has_terms)
        for position, one in named.items()
    )
    found = best_of(columns)
    # A second column of options' names can confirm the first, or stand in for it.
    if len(symbols := [one for one in columns if one.meaning == "symbol"]) > 1:
        found["description"] = symbols[1]._replace(meaning="description")
    # Beside a column of calls and puts, a second `type` tells options from shares.
    used = {one.position for meaning, one in found.items() if meaning}
    spare = [x for x in headings if x.meaning in ("type", "product") and x.position not in used]
    found = ({"asset": spare[0]} if spare else {}) | found
    titles = {i: normalise(title) for i, title in enumerate(header) if i not in used}
    has_values = any(_MARKET_VALUE.match(title) for title in titles.values())
    for position, title in titles.items():
        if _NAME.fullmatch(title):
            found.setdefault("description", Heading(UNNAMED, position, "description"))
        elif title == "price" and has_values:  # alone, it may be that of the trade
            found.setdefault("mark", Heading(UNNAMED, position, "mark"))
    return {meaning: one for meaning, one in found.items() if meaning}
