"""The contracts that see the price on the way to maturity."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array

from nigjax._contracts import dates as schedules
from nigjax._contracts.base import MATURITY_RULE, OPTION_RULES, Contract, excess, sign_of
from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._core.value import value

SOME_FIXINGS = Rule(
    ("fixings",), lambda x: x >= 1, "must be at least 1, since no dates are to come"
)
_BARRIER_RULES = (
    inputs.not_negative("lower"),
    Rule(("upper", "lower"), lambda upper, lower: upper > lower, "must be above lower"),
)
# A payment of 1 is far more sensitive to a barrier than an option on a spot of 1.
UNIT_SIZE = 10.0


class PathContract(Contract):
    """Its `dates` hold for all its options, and its other fields broadcast."""

    strike: Numeric
    is_call: Numeric
    dates: Any
    # Options that differ only in these fields, or the spot if it is named, share one pass.
    _shared: ClassVar[tuple[str, ...]] = ("strike", "spot")
    _optional: ClassVar[tuple[str, ...]] = ()
    _counts: ClassVar[tuple[str, ...]] = ("dates",)

    def _convert(self, name: str, value: Any) -> Any:
        if name == "dates":
            return schedules.as_dates(value)
        return None if value is None and name in self._optional else super()._convert(name, value)

    def _fields(self) -> dict[str, Any]:
        return {n: x for n, x in super()._fields().items() if n != "dates" and x is not None}

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        return self._with(**{name: function(x) for name, x in self._fields().items()})

    def _rules_in_use(self) -> list[Rule]:
        return [rule for rule in self._rules if self._fields().keys() >= set(rule.fields)]

    def _check(self) -> None:
        inputs.common_shape(self._fields())
        inputs.check(self._rules_in_use(), self._fields())
        self._check_dates()

    def _check_dates(self) -> None:
        schedules.check(self.dates, self.maturity)

    def _valid(self) -> Array:
        return inputs.satisfied(self._rules_in_use(), self._fields())

    def _size(self, spot: Array) -> Array:
        """Of which a tolerance is a share."""
        return spot if self.strike is None else jnp.maximum(spot, self.strike)

    def _exercised(self, price: Array) -> Array:
        return jnp.maximum(excess(price, self.strike, self.is_call), 0)

    def _payoff(self, price: Array) -> Array:
        """What is paid if the price is this now and on every date; for an Asian, its `_mean`."""
        return self._exercised(price)


class Watched(PathContract):
    """One that depends on whether the price touches a barrier."""

    lower: Numeric
    upper: Numeric

    def _touches(self, price: Array) -> Array:
        return (price <= self.lower) | (price >= self.upper)


@public
@value
class Barrier(Watched):
    """A European option that ends, or with `knock_in` begins, once the price touches a barrier.

    It touches if it is at or under `lower`, or at or over `upper`, today or on one of the `dates`.
    A knock-out pays its `rebate` on that date. A knock-in pays it at maturity, if it never began.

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

    _rules = (
        *OPTION_RULES,
        *_BARRIER_RULES,
        inputs.boolean("knock_in"),
        inputs.not_negative("rebate"),
    )
    _flags = ("is_call", "knock_in")
    _shared = ("strike", "knock_in", "rebate")

    def _payoff(self, price: Array, seen: Array | None = None) -> Array:
        """The barrier may have `seen` another price than that which is paid."""
        is_alive = self._touches(price if seen is None else seen) == jnp.asarray(
            self.knock_in, bool
        )
        return jnp.where(is_alive, self._exercised(price), self.rebate)


@public
@value
class Touch(Watched):
    """Pays 1 at maturity if the price touches a barrier; with `no_touch`, if it never does.

    It touches if it is at or under `lower`, or at or over `upper`, today or on one of the `dates`.

    >>> option = nj.Touch(maturity=1, dates=52, lower=80)
    >>> round(float(nj.price(option, nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02))), 4)
    0.1841
    """

    maturity: Numeric
    dates: Any
    lower: Numeric = 0
    upper: Numeric = math.inf
    no_touch: Numeric = False

    _rules = (MATURITY_RULE, *_BARRIER_RULES, inputs.boolean("no_touch"))
    _flags = ("no_touch",)
    _shared = ("no_touch",)

    def _size(self, spot: Array) -> Array:
        return jnp.full_like(spot, UNIT_SIZE)

    def _payoff(self, price: Array, seen: Array | None = None) -> Array:
        has_touched = self._touches(price if seen is None else seen)
        return (has_touched != jnp.asarray(self.no_touch, bool)).astype(price.dtype)


@public
@value
class Bermudan(PathContract):
    """A call or a put that may be exercised on any of the `dates` or at maturity, and not today.

    >>> option = nj.Bermudan(strike=100, maturity=1, dates=12, is_call=False)
    >>> round(float(nj.price(option, nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02))), 4)
    6.4574
    """

    strike: Numeric
    maturity: Numeric
    dates: Any
    is_call: Numeric = True

    _rules = OPTION_RULES
    _flags = ("is_call",)


@public
@value
class American(PathContract):
    """A call or a put that may be exercised at any time from now to maturity.

    >>> option = nj.American(strike=100, maturity=1, is_call=False)
    >>> round(float(nj.price(option, nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02))), 3)
    6.491
    """

    strike: Numeric
    maturity: Numeric
    is_call: Numeric = True

    _rules = OPTION_RULES
    _flags = ("is_call",)
    _counts = ()

    def _check_dates(self) -> None:
        """It has none."""


@public
@value
class Asian(PathContract):
    """A call or a put on the average price over the `dates`, paid at maturity.

    `include_spot` counts today's price as one more fixing. An option that has begun has the number
    of its `fixings` so far, and their `average`, which is geometric if the option is.
    `dates="continuous"` averages over all the time to maturity; `fixings` is then the years so far.
    One whose fixings are all past, and which is not yet paid, has `dates=[]`.

    >>> option = nj.Asian(strike=100, maturity=1, dates=12, include_spot=True)
    >>> round(float(nj.price(option, nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02))), 4)
    4.9214
    """

    strike: Numeric
    maturity: Numeric
    dates: Any
    is_call: Numeric = True
    geometric: Numeric = False
    include_spot: Numeric = False
    fixings: Numeric = 0
    average: Numeric = 0

    _rules = (
        *OPTION_RULES,
        inputs.boolean("geometric"),
        inputs.boolean("include_spot"),
        inputs.not_negative("fixings"),
        inputs.not_negative("average"),
        Rule(
            ("average", "fixings"),
            lambda average, fixings: (average > 0) == (fixings > 0),
            "and fixings go together: give the number of fixings so far, and their average",
        ),
    )
    _flags = ("is_call", "geometric", "include_spot")
    _shared = ("strike", "spot", "is_call", "average")

    def _check_dates(self) -> None:
        if schedules.are_over(self.dates):
            inputs.check([SOME_FIXINGS], {"fixings": self.fixings})
        elif not (isinstance(self.dates, str) and self.dates == schedules.CONTINUOUS):
            super()._check_dates()

    def _with_fixings(self, count: Array, price: Array) -> Self:
        """After so many more, all at this price."""
        fixings = self.fixings + count
        share = count / jnp.where(fixings > 0, fixings, 1)
        return self._with(
            fixings=fixings, average=jnp.where(fixings > 0, self._mean(share, price), 0)
        )

    def _mean(self, share: Array, coming: Array) -> Array:
        """The whole average, where that of the prices still `coming` has this `share` in it."""
        past = jnp.where(self.average > 0, self.average, 1)
        geometric = past * jnp.exp(share * jnp.log(coming / past))
        return jnp.where(self.geometric, geometric, share * coming + (1 - share) * past)


@public
@value
class Lookback(PathContract):
    """An option on the highest or lowest price of today and the `dates`.

    With a strike, a call pays max(highest − strike, 0) and a put max(strike − lowest, 0). Without
    one, a call pays S − lowest and a put highest − S, and the price S at maturity counts too.
    An option that has begun has that highest or lowest price so far as its `extreme`.

    >>> option = nj.Lookback(maturity=1, dates=12, is_call=False)
    >>> round(float(nj.price(option, nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02))), 4)
    10.685
    """

    maturity: Numeric
    dates: Any
    strike: Numeric = None
    is_call: Numeric = True
    extreme: Numeric = None

    _rules = (*OPTION_RULES, inputs.positive("extreme"))
    _flags = ("is_call",)
    _shared = ("strike", "spot", "extreme")
    _optional = ("strike", "extreme")

    def _sign(self, dtype: Any) -> Array:
        """1 if it looks for the highest price, and −1 for the lowest."""
        return sign_of(self.is_call, dtype) * (-1 if self.strike is None else 1)

    def _further(self, price: Array, other: Array | None) -> Array:
        sign = self._sign(price.dtype)
        return price if other is None else sign * jnp.maximum(sign * price, sign * other)

    def _settled(self, price: Array, extreme: Array) -> Array:
        """The payoff for the price at maturity, and the extreme of today and the dates."""
        base = price if self.strike is None else self.strike
        return jnp.maximum(
            self._sign(price.dtype) * (self._further(extreme, self.extreme) - base), 0
        )

    def _payoff(self, price: Array) -> Array:
        return self._settled(price, price)
