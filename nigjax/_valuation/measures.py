"""Every measure: its name, its formula, and its name, title and unit on a desk."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

POINT = 0.01  # of volatility, or of the spot
_BASIS_POINT = 1e-4


class Derivative(NamedTuple):
    """The derivative of another measure, in the spot or in the volatility at the forward."""

    of: str
    along: Literal["spot", "volatility"]


class DeskUnit(NamedTuple):
    """A measure in cash: its value per unit, times `factor`, times the spot to `spot_power`."""

    name: str
    title: str  # {} stands for the horizon
    factor: float = 1.0
    spot_power: int = 0
    meaning: str = ""  # for those that a risk has only on request


class Measure(NamedTuple):
    """A result per unit. One without a formula comes from the pricers."""

    formula: Derivative | None = None
    desk: DeskUnit | None = None
    needs_a_book: bool = False  # whether `nj.measures` lacks what it takes


MEASURES = {
    "price": Measure(desk=DeskUnit("value", "value")),
    "delta": Measure(desk=DeskUnit("cash_delta", "cash delta", 1.0, 1)),
    "gamma": Measure(desk=DeskUnit("cash_gamma", "gamma, 1%", POINT, 2)),
    "vega": Measure(desk=DeskUnit("vega", "vega, 1 point", POINT)),
    "theta": Measure(desk=DeskUnit("theta", "theta, {}")),
    "rho": Measure(desk=DeskUnit("rho", "rho, 1 bp", _BASIS_POINT)),
    "hedge_delta": Measure(desk=DeskUnit("hedge_delta", "hedge delta", 1.0, 1), needs_a_book=True),
    "sticky_delta": Measure(needs_a_book=True),  # the same, with dividends that follow the spot
    "dividend_rho": Measure(),
    "d_alpha": Measure(),
    "d_beta": Measure(),
    "d_delta": Measure(),
    "vanna": Measure(
        Derivative("vega", "spot"),
        DeskUnit("vanna", "vanna, 1 point", POINT, 1, "cash delta for a point of volatility"),
    ),
    "volga": Measure(
        Derivative("vega", "volatility"),
        DeskUnit("volga", "volga, 1 point", POINT**2, 0, "vega for a point of volatility"),
    ),
    "charm": Measure(
        Derivative("theta", "spot"),
        DeskUnit("charm", "charm, {}", 1.0, 1, "cash delta by the horizon, with the spot held"),
    ),
    "speed": Measure(
        Derivative("gamma", "spot"),
        DeskUnit("speed", "speed, 1%", POINT**2, 3, "gamma for a move of 1%, at today's spot"),
    ),
}
DESK_UNITS = {x.desk.name: x.desk for x in MEASURES.values() if x.desk}
PER_UNIT_NAMES = {x.desk.name: name for name, x in MEASURES.items() if x.desk}
USUAL = tuple(name for name, unit in DESK_UNITS.items() if not unit.meaning)
"""The desk's names of the measures that every risk has."""


def checked(names: str | Iterable[str], known: Iterable[str]) -> list[str]:
    """Return the distinct names as a list, or raise `ValueError` for one that is not known."""
    names = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    for name in names:
        if name not in (known := list(known)):
            raise ValueError(f"no measure is named {name!r}: choose from {', '.join(known)}")
    return list(dict.fromkeys(names))


def for_a_risk(names: str | Iterable[str]) -> list[str]:
    """Return the desk's names of the usual measures, and then of these."""
    return list(dict.fromkeys([*USUAL, *checked(names, DESK_UNITS)]))
