"""The skew-stickiness ratio: as the user gives it, or by regression on past days."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nigjax._reading.books.fits import Fits, plain_name
from nigjax._tables.names import listed

if TYPE_CHECKING:
    from nigjax._risk.history.days import Day

USUAL = 1.0  # near a screen's delta, which holds the volatility at each strike
FEWEST_DAYS = 5
_PRIOR_DEVIATION = 0.5  # of the ratio about `USUAL`, before any day is seen
_LEAST_ERROR = 0.02  # for the fits' own errors, which many days do not average out
_LARGEST = 5


class Stickiness(NamedTuple):
    stickiness: float = USUAL
    standard_error: float = math.nan
    days: int = 0  # from which it is estimated


def estimated(days: list["Day"]) -> Stickiness:
    """Regress the moves of total volatility at the forward on skew × the move of the log spot.

    Expiries move together, so the error is the jackknife's over whole days. The estimate is drawn
    towards `USUAL` as far as that error allows, and the error that is stated includes that pull.
    """
    causes = [day.is_expiry * day.skew * day.log_spot for day in days]
    effects = [day.deviation * np.expm1(day.log_ratio_at_the_money) for day in days]
    squares = np.array([x @ x for x in causes])
    if np.count_nonzero(squares) < FEWEST_DAYS:
        return Stickiness()
    products = np.array([x @ y for x, y in zip(causes, effects, strict=True)])
    without_each = (products.sum() - products) / (squares.sum() - squares)
    error = math.hypot(without_each.std() * math.sqrt(len(days) - 1), _LEAST_ERROR)
    slope = products.sum() / squares.sum()
    pull = (USUAL - slope) * error**2 / (_PRIOR_DEVIATION**2 + error**2)
    return Stickiness(slope + pull, math.hypot(error, pull), len(days))


def _checked(ratio: Any) -> float:
    is_number = isinstance(ratio, int | float | np.number) and not isinstance(ratio, bool)
    if not (is_number and abs(ratio) <= _LARGEST):
        raise ValueError(
            f"stickiness = {ratio!r}: give a number from -{_LARGEST} to {_LARGEST}. At 0 the smile "
            "moves with the spot, and at 1 it stays at the strikes"
        )
    return float(ratio)


class GivenStickiness:
    """The argument `stickiness`: None, one ratio, or a dict of them by underlying."""

    def __init__(self, given: Any, fits: Fits) -> None:
        self._fits, self.is_given = fits, given is not None
        named = given if isinstance(given, Mapping) else {}
        self._by_offer = {fits.offers.get(plain_name(x)): _checked(named[x]) for x in named}
        self._for_all = None if given is None or given is named else _checked(given)
        if unknown := [str(x) for x in named if plain_name(x) not in fits.offers]:
            raise ValueError(
                f"a stickiness is given for {listed(unknown)}, which has no fit: check the name"
            )

    def of(self, underlying_index: int) -> float | None:
        return self._by_offer.get(self._fits.offer_at(underlying_index), self._for_all)
