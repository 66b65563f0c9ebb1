"""The contracts that see the price on the way to maturity."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import dates as schedules
from nigjax._contracts.aging import Aged, Hold, Passage
from nigjax._contracts.base import OPTION_RULES, Contract, excess, sign_of
from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._core.value import value
from nigjax._models import aging

SOME_FIXINGS = Rule(
    ("fixings",), lambda x: x >= 1, "must be at least 1, since no dates are to come"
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
    # Whether daily dates only say how often it looks, so that their hour hardly moves its price.
    _is_monitored: ClassVar[bool] = False
    _has_notional: ClassVar[bool] = False  # whether it pays on a notional of 1, and not on a share
    _may_be_over: ClassVar[bool] = False  # whether, with `fixings`, it needs no date to come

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
        if self._may_be_over and schedules.are_over(self.dates):
            inputs.check([SOME_FIXINGS], self._fields())
        else:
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

    def _having_seen(self, passage: Passage, due: int, coming: np.ndarray) -> Self:
        """Fill in the fields for the past, once `due` dates are over and others still `coming`."""
        raise NotImplementedError(f"{type(self).__name__} does not say how it ages")

    def _having_held(self, hold: Hold) -> Self:
        """Fill in those fields for a horizon, inside an engine. Its dates are left to that."""
        raise NotImplementedError(f"{type(self).__name__} does not say how it ages")

    def _paid_by(self, passage: Passage, due: int) -> Any:
        """Return what an aged contract was paid, or NaN while it lives."""
        return np.full(passage.seen.shape, np.nan) if passage.left else self._payoff(passage.seen)

    def _with_dates(self, coming: np.ndarray, left: float) -> Self:
        return self._with(dates=coming)

    def _aged(self, passage: Passage) -> Aged:
        """Age a vector of concrete options that have one maturity."""
        maturity, ones = float(self.maturity[0]), np.ones(self.maturity.size)
        left = float(np.max(passage.left))
        if left and abs(maturity - left) < schedules.SAME_TIME:
            return Aged(self, np.nan * ones)
        times, years = schedules.times_of(self.dates, maturity), maturity - left
        is_coming = aging.outlives(times, years) & (left > 0)
        due, coming = int((~is_coming).sum()), np.minimum(times[is_coming] - years, left)
        passage = Passage(left, passage.first * ones, passage.seen * ones)
        later = jax.device_get(self._having_seen(passage, due, coming))
        paid = np.asarray(later._paid_by(passage, due))
        later = later._with_dates(coming, left) if times.size else later
        return Aged(later._with(maturity=left * ones), paid, due)


class _Exercisable(PathContract):
    """A contract that keeps nothing of the past, for as long as it is held."""

    def _having_seen(self, passage: Passage, due: int, coming: np.ndarray) -> Self:
        return self

    def _having_held(self, hold: Hold) -> Self:
        return self


@public
@value
class Bermudan(_Exercisable):
    """A call or a put that may be exercised on any of the `dates` or at maturity, and not today.

    strike: in the underlying's currency.
    maturity: in years from today.
    dates: a count of equally spaced dates that end at the maturity, or a rising list of years.
    is_call: True for a call, and False for a put.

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

    def _with_dates(self, coming: np.ndarray, left: float) -> Self:
        return self._with(dates=coming if coming.size else np.array([left]))


@public
@value
class American(_Exercisable):
    """A call or a put that may be exercised at any time from now to maturity.

    strike: in the underlying's currency.
    maturity: in years from today.
    is_call: True for a call, and False for a put.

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
        """Check nothing, since an American has no dates."""

    def _aged(self, passage: Passage) -> Aged:
        return Aged(self._with(maturity=passage.left))


@public
@value
class Asian(PathContract):
    """A call or a put on the average price over the `dates`, paid at maturity.

    strike: in the underlying's currency.
    maturity: in years from today.
    dates: a count of equally spaced dates that end at the maturity, or a rising list of years. With
        "continuous", the average is over all the time to maturity. An option whose fixings are all
        past, and which is not yet paid, has [].
    is_call: True for a call, and False for a put.
    geometric: True for the geometric average, and False for the arithmetic one.
    include_spot: whether today's price counts as one more fixing.
    fixings: for an option that has begun, their number so far; or the years so far, if continuous.
    average: of those fixings. It is geometric if the option is.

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
    _may_be_over = True

    def _check_dates(self) -> None:
        if not (isinstance(self.dates, str) and self.dates == schedules.CONTINUOUS):
            super()._check_dates()

    def _with_fixings(self, count: Array, price: Array) -> Self:
        """After so many more, all at this price."""
        fixings = self.fixings + count
        share = count / jnp.where(fixings > 0, fixings, 1)
        return self._with(
            fixings=fixings, average=jnp.where(fixings > 0, self._mean(share, price), 0)
        )

    def _having_seen(self, passage: Passage, due: int, coming: np.ndarray) -> Self:
        if isinstance(self.dates, str):
            return self._with_fixings(self.maturity - passage.left, passage.seen)
        begun = self._with_fixings(self.include_spot.astype(float), passage.first)
        later = begun._with_fixings(due + 0 * passage.seen, passage.seen)
        return later._with(include_spot=np.zeros(passage.seen.shape, bool))

    def _having_held(self, hold: Hold) -> Self:
        takes_spot = (hold.years > 0) & self.include_spot
        count = hold.due + (takes_spot & ~hold.is_continuous).astype(float)
        return self._with_fixings(count, hold.spot)._with(
            include_spot=self.include_spot & ~takes_spot, maturity=self.maturity - hold.years
        )

    def _paid_by(self, passage: Passage, due: int) -> Any:
        return super()._paid_by(passage._replace(seen=self.average), due)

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

    maturity: in years from today.
    dates: a count of equally spaced dates that end at the maturity, or a rising list of years.
    strike: a price, or None for a floating strike.
    is_call: True for a call, and False for a put.
    extreme: for an option that has begun, that highest or lowest price so far.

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
    _is_monitored = True

    def _sign(self, dtype: Any) -> Array:
        """1 if it looks for the highest price, and −1 for the lowest."""
        return sign_of(self.is_call, dtype) * (-1 if self.strike is None else 1)

    def _further(self, price: Array, other: Array | None) -> Array:
        sign = self._sign(price.dtype)
        return price if other is None else sign * jnp.maximum(sign * price, sign * other)

    def _kinks(self) -> list[Any]:
        return [x for x in (self.extreme, self.strike) if x is not None]

    def _having_seen(self, passage: Passage, due: int, coming: np.ndarray) -> Self:
        extreme = self._further(passage.first, self.extreme)
        return self._with(extreme=self._further(passage.seen, extreme) if due else extreme)

    def _having_held(self, hold: Hold) -> Self:
        """Change nothing, since today's spot already counts."""
        return self

    def _settled(self, price: Array, extreme: Array) -> Array:
        """The payoff for the price at maturity, and the extreme of today and the dates."""
        base = price if self.strike is None else self.strike
        return jnp.maximum(
            self._sign(price.dtype) * (self._further(extreme, self.extreme) - base), 0
        )

    def _payoff(self, price: Array) -> Array:
        return self._settled(price, price)
