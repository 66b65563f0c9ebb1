"""The contracts that depend on whether the price touches a barrier."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts.aging import Hold, Passage
from nigjax._contracts.base import MATURITY_RULE, OPTION_RULES
from nigjax._contracts.paths import UNIT_SIZE, PathContract
from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._core.value import value

_BARRIER_RULES = (
    inputs.not_negative("lower"),
    Rule(("upper", "lower"), lambda upper, lower: upper > lower, "must be above lower"),
    inputs.boolean("include_spot"),
)
_SAME_DAY = 0.75 / 365  # years, within which two times are taken to be on one day


class Watched(PathContract):
    """A contract with a lower and an upper barrier, either of which may be absent."""

    lower: Numeric
    upper: Numeric
    include_spot: Numeric

    _is_monitored = True

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update({"include_spot": True} | fields)  # which older pickles lack

    def _touches(self, price: Array) -> Array:
        return (price <= self.lower) | (price >= self.upper)

    def _touches_today(self, price: Array) -> Array:
        return self._touches(price) & self.include_spot.astype(bool)

    def _kinks(self) -> list[Any]:
        return [self.lower, self.upper * (1 - 1e-15)]

    def _having_seen(self, passage: Passage, due: int, coming: np.ndarray) -> Self:
        """Give one that had touched a barrier that is past the price, and that is watched."""
        had_touched = self._touches_today(passage.first)
        is_still_today = self.include_spot.astype(bool) & (self.maturity - passage.left < _SAME_DAY)
        is_watched = is_still_today | (due > 0 or coming.min(initial=np.inf) < _SAME_DAY)
        return self._with(
            lower=np.where(had_touched, 2 * np.maximum(passage.first, passage.seen), self.lower),
            upper=np.where(had_touched, np.inf, self.upper),
            include_spot=had_touched | is_watched,
        )

    def _having_held(self, hold: Hold) -> Self:
        return self._with(include_spot=self.include_spot | (hold.due > 0))

    def _paid_by(self, passage: Passage, due: int) -> Any:
        if passage.left:
            return super()._paid_by(passage, due)
        return self._payoff(passage.seen, self._touches_today(passage.seen))

    def _payoff(self, price: Array, has_touched: Array | None = None) -> Array:
        raise NotImplementedError


@public
@value
class Barrier(Watched):
    """A European option that ends, or with `knock_in` begins, once the price touches a barrier.

    It touches if it is at or under `lower`, or at or over `upper`, on one of the dates.

    strike: in the underlying's currency.
    maturity: in years from today.
    dates: a count of equally spaced dates that end at the maturity, or a rising list of years.
    lower, upper: the barriers, as prices. Leave one out for a single barrier.
    is_call: True for a call, and False for a put.
    knock_in: True if a touch begins the option, and False if it ends it.
    rebate: paid by a knock-out when it is touched, and by a knock-in at maturity if it never is.
    include_spot: whether today's price counts too.

    >>> option = nj.Barrier(strike=100, maturity=1, dates=52, lower=80)
    >>> round(float(nj.price(option, nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02))), 4)
    8.972
    """

    strike: Numeric
    maturity: Numeric
    dates: Any
    lower: Numeric = 0
    upper: Numeric = math.inf
    is_call: Numeric = True
    knock_in: Numeric = False
    rebate: Numeric = 0
    include_spot: Numeric = True

    _rules = (
        *OPTION_RULES,
        *_BARRIER_RULES,
        inputs.boolean("knock_in"),
        inputs.not_negative("rebate"),
    )
    _flags = ("is_call", "knock_in", "include_spot")
    _shared = ("strike", "knock_in", "rebate")

    def _payoff(self, price: Array, has_touched: Array | None = None) -> Array:
        has_touched = self._touches(price) if has_touched is None else has_touched
        is_alive = has_touched == jnp.asarray(self.knock_in, bool)
        return jnp.where(is_alive, self._exercised(price), self.rebate)


@public
@value
class Touch(Watched):
    """Pays 1 at maturity if the price touches a barrier, or else if it never does.

    It touches if it is at or under `lower`, or at or over `upper`, on one of the dates.

    maturity: in years from today.
    dates: a count of equally spaced dates that end at the maturity, or a rising list of years.
    lower, upper: the barriers, as prices. Leave one out for a single barrier.
    no_touch: True to pay only if it never touches.
    include_spot: whether today's price counts too.

    >>> option = nj.Touch(maturity=1, dates=52, lower=80)
    >>> round(float(nj.price(option, nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02))), 4)
    0.1841
    """

    maturity: Numeric
    dates: Any
    lower: Numeric = 0
    upper: Numeric = math.inf
    no_touch: Numeric = False
    include_spot: Numeric = True

    _rules = (MATURITY_RULE, *_BARRIER_RULES, inputs.boolean("no_touch"))
    _flags = ("no_touch", "include_spot")
    _shared = ("no_touch",)
    _has_notional = True

    def _size(self, spot: Array) -> Array:
        return jnp.full_like(spot, UNIT_SIZE)

    def _payoff(self, price: Array, has_touched: Array | None = None) -> Array:
        has_touched = self._touches(price) if has_touched is None else has_touched
        return (has_touched != jnp.asarray(self.no_touch, bool)).astype(price.dtype)
