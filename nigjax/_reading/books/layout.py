"""What a book is read with: its source, its headings, and the inputs that arguments give."""

import re
from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

from nigjax._core import inputs, notices
from nigjax._models.base import Model
from nigjax._models.marginal import PARAMETER_RULES
from nigjax._models.market import AnyMarket, Market
from nigjax._pricing import evaluation
from nigjax._reading.books.columns import TERMS, BookVocabulary, Heading, best_of, settled
from nigjax._reading.books.fits import Fits
from nigjax._reading.books.statements import with_assets
from nigjax._reading.meanings import SIZES
from nigjax._reading.sources import open_source
from nigjax._tables.base import Block, Source
from nigjax._tables.names import listed, normalise

MODEL_INPUTS, MARKET_INPUTS = ("alpha", "beta", "delta"), ("spot", "rate", "dividend")
_SIZE_COLUMNS = (*SIZES, "multiplier", "direction", "currency")
_OF_OPTIONS = re.compile(r"stri?k|exerci|call|\bput|^[kx]\d?$", re.IGNORECASE)
NEEDS_A_FIT = (
    "Dates count from the quote date of a fit: pass --fit (fit= in Python) with one that has it, "
    "or add a column `maturity` in years"
)


class Given(NamedTuple):
    """The arguments that hold for every row. They override the book's columns."""

    fits: Fits | None = None
    model: Model | None = None
    market: AnyMarket | None = None
    values: Mapping[str, float] = MappingProxyType({})
    underlying: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    is_sized: bool = False  # whether quantities are read
    multiplier: float | None = None

    @property
    def unread(self) -> tuple[str, ...]:
        return () if self.is_sized else _SIZE_COLUMNS

    @property
    def supplied(self) -> list[str]:
        return [
            *self.values,
            *(MODEL_INPUTS if self.model or self.fits else ()),
            *(MARKET_INPUTS if self.market or self.fits else ()),
        ]


class Layout(NamedTuple):
    source: Source
    headings: list[Heading]
    given: Given


def _checked(given: Given) -> Given:
    if given.fits and (given.model is not None or given.market is not None):
        raise ValueError("fit= gives the model and the market: leave out model= and market=")
    if given.fits and given.fits.are_several and "spot" in given.values:
        raise ValueError("one spot cannot serve several fits: leave out --spot, or pass one fit")
    objects = {role: x for role in ("model", "market") if (x := getattr(given, role)) is not None}
    evaluation.check_values(**objects)
    if evaluation.shape_of(*objects.values()):
        raise ValueError(
            "model and market must be one for the whole book: put what varies in columns"
        )
    allowed = [
        *(() if given.model or given.fits else MODEL_INPUTS),
        *(("spot",) if given.market or given.fits else MARKET_INPUTS),
    ]
    for name in given.values:
        if name not in allowed:
            raise ValueError(
                f"{name} cannot be given here: the values that can are {', '.join(allowed)}"
            )
    values = {name: float(x) for name, x in given.values.items()}
    rules = (*PARAMETER_RULES, *Market._rules)
    inputs.check([rule for rule in rules if set(rule.fields) <= set(values)], values)
    if given.multiplier is not None:
        inputs.check([inputs.positive("multiplier")], {"multiplier": float(given.multiplier)})
    return given._replace(values=values)


def open_book(
    book: Any, given: Given, columns: Mapping[str, str] | None, sheet: str | int | None = None
) -> Layout:
    given, vocabulary = _checked(given), BookVocabulary(columns)
    source = book  # if it is open already
    if not isinstance(book, Source):
        source = open_source(book, vocabulary, sheet, partial(with_assets, vocabulary))
    headings = vocabulary.headings(source.header, given.unread)
    present = {*given.supplied, *best_of(headings)}
    _require(source, present, [(name,) for name in ("spot", *MODEL_INPUTS)])
    if unstated := [name for name in ("rate", "dividend") if name not in present]:
        notices.warn(f"the book gives no {' and no '.join(unstated)}, so 0 is assumed")
        given = given._replace(values={**given.values, **dict.fromkeys(unstated, 0.0)})
    return Layout(source, headings, given)


def _require(source: Source, present: set[str], choices: Any) -> None:
    if missing := [names[0] for names in choices if present.isdisjoint(names)]:
        flags = " ".join(f"--{name}" for name in missing if name in (*MODEL_INPUTS, "spot"))
        other = f", or pass {flags} or --fit" if flags else "; maturity is in years"
        raise ValueError(
            f"{source.name} has no {', '.join(missing)} among its columns {listed(source.header)}. "
            f"Add or name them (--column {missing[0]}=NAME){other}"
        )


def _has_no_options(found: dict[str, Heading], header: list[str], given: Given) -> bool:
    """Whether it is a book of shares and futures, and not one of options under odd headings."""
    has_terms = not found.keys().isdisjoint(TERMS[0]) or any(map(_OF_OPTIONS.search, header))
    has_names = not found.keys().isdisjoint(("root", "underlying", "type", "product", "asset"))
    has_sizes = not found.keys().isdisjoint(SIZES)
    return given.fits is not None and has_sizes and has_names and not has_terms


def columns_of(layout: Layout, first: Block) -> dict[str, Heading]:
    """The columns that are used, by meaning."""
    (source, headings, given), header = layout, layout.source.header
    found = settled(headings, header, first.cells)
    if not len(first.cells):
        found = best_of(headings) | found
    if not _has_no_options(found, header, given):
        _require(source, set(found), TERMS)
    if ignored := [header[found.pop(name).position] for name in given.supplied if name in found]:
        notices.warn(f"the book's columns {listed(ignored)} are overridden by the values given")
    delta = found.get("delta")
    is_bare = delta and delta.rank >= 0 and normalise(header[delta.position]).startswith("delta")
    if delta and is_bare and not found.keys() >= {"alpha", "beta"}:
        notices.warn(
            f"the column {header[delta.position]!r} is taken as the model's δ, though α or β is "
            "given apart. If it is the options' own delta, pass --delta; if not, name it nig_delta"
        )
    unused = [*given.unread, *["moneyness"] * ("strike" in found)]
    unused += ["long", "short"] * ("quantity" in found)
    if given.fits is None:
        if found.keys().isdisjoint(("maturity", "days", "expiry")):
            raise ValueError(f"{source.name} has option symbols and no maturity. {NEEDS_A_FIT}")
        unused += ["symbol"] * ("strike" in found and "type" in found)
    return {name: one for name, one in found.items() if name not in unused}
