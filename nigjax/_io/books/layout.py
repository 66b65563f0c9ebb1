"""Which column of a book, or which argument, gives each input."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from nigjax._core import inputs, notices
from nigjax._io.tables.base import Source
from nigjax._io.tables.meanings import BOOK_NAMES
from nigjax._io.tables.names import Vocabulary, listed, says_days
from nigjax._io.tables.sources import open_source
from nigjax._models.base import Model
from nigjax._models.marginal import PARAMETER_RULES
from nigjax._models.market import AnyMarket, Market
from nigjax._pricing import evaluation

MODEL_INPUTS, MARKET_INPUTS = ("alpha", "beta", "delta"), ("spot", "rate", "dividend")
# A column that serves for an input which has none of its own.
STAND_INS = {"maturity": "days", "is_call": "type", "lower": "strike"}

_TERMS = (("strike", "lower"), ("maturity", "days"), ("type", "is_call", "payoff"))


class Given(NamedTuple):
    """The inputs that hold for every row. They override the book's columns."""

    model: Model | None
    market: AnyMarket | None
    values: Mapping[str, float]


class Layout(NamedTuple):
    source: Source
    positions: dict[str, int]
    given: Given


def _checked(given: Given) -> Given:
    objects = {role: x for role in ("model", "market") if (x := getattr(given, role)) is not None}
    evaluation.check_values(**objects)
    if evaluation.shape_of(*objects.values()):
        raise ValueError(
            "model and market must be one for the whole book: put what varies in columns"
        )
    allowed = [
        *(() if given.model else MODEL_INPUTS),
        *(("spot",) if given.market else MARKET_INPUTS),
    ]
    for name in given.values:
        if name not in allowed:
            raise ValueError(
                f"{name} cannot be given here: the values that can are {', '.join(allowed)}"
            )
    values = {name: float(x) for name, x in given.values.items()}
    rules = (*PARAMETER_RULES, *Market._rules)
    inputs.check([rule for rule in rules if set(rule.fields) <= set(values)], values)
    return given._replace(values=values)


def _positions(header: list[str], vocabulary: Vocabulary) -> dict[str, int]:
    vocabulary.check_overrides(header)
    found = sorted(
        (*match, i) for i, name in enumerate(header) if (match := vocabulary.look_up(name))
    )
    best: dict[str, tuple[int, int]] = {}
    for meaning, rank, position in found:
        if best.setdefault(meaning, (rank, position))[0] == rank and best[meaning][1] != position:
            raise ValueError(f"two columns are named {header[position]!r}: remove or rename one")
    positions = {meaning: position for meaning, (_, position) in best.items()}
    if "maturity" in positions and says_days(header[positions["maturity"]]):
        positions["days"] = positions.pop("maturity")
    return positions


def _require_inputs(source: Source, present: set[str]) -> None:
    choices = [*_TERMS, *((name,) for name in ("spot", *MODEL_INPUTS))]
    if missing := [names[0] for names in choices if present.isdisjoint(names)]:
        flags = " ".join(f"--{name}" for name in missing if name in (*MODEL_INPUTS, "spot"))
        other = f", or pass {flags} or --fit" if flags else "; maturity is in years"
        raise ValueError(
            f"{source.name} has no {', '.join(missing)} among its columns {listed(source.header)}. "
            f"Add or name them (--column {missing[0]}=NAME){other}"
        )


def open_book(
    book: Any, given: Given, columns: Mapping[str, str] | None, sheet: str | int | None = None
) -> Layout:
    given, vocabulary = _checked(given), Vocabulary(BOOK_NAMES, columns, _TERMS)
    source = open_source(book, vocabulary, sheet)
    positions = _positions(source.header, vocabulary)
    supplied = [
        *given.values,
        *(MODEL_INPUTS if given.model else ()),
        *(MARKET_INPUTS if given.market else ()),
    ]
    _require_inputs(source, {*supplied, *positions})
    if unstated := [name for name in ("rate", "dividend") if name not in {*supplied, *positions}]:
        notices.warn(f"the book gives no {' and no '.join(unstated)}, so 0 is assumed")
        given = given._replace(values={**given.values, **dict.fromkeys(unstated, 0.0)})
    if ignored := [source.header[positions.pop(name)] for name in supplied if name in positions]:
        notices.warn(f"the book's columns {listed(ignored)} are overridden by the values given")
    return Layout(source, positions, given)
