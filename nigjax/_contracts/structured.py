"""The contracts whose maturity is by default their last date."""

from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import dates as schedules
from nigjax._contracts.aging import Hold, Passage
from nigjax._contracts.base import traced_payoff
from nigjax._contracts.paths import UNIT_SIZE, PathContract
from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._core.value import value

KNOCK_IN_DATES = ("daily", "dates", "maturity")


class _EndsWithItsDates(PathContract):
    def _convert(self, name: str, value: Any) -> Any:
        if name == "maturity" and value is None:
            if np.ndim(self.dates) != 1 or not np.size(self.dates):
                raise ValueError(
                    f"dates = {self.dates!r}: give a list of years, like [0.5, 1], or a count and "
                    "a maturity"
                )
            value = self.dates[-1]
        return super()._convert(name, value)


@public
@value
class Autocallable(_EndsWithItsDates):
    """A note of notional 1, which is called on the first date when the price reaches a trigger.

    It then pays 1, and a coupon for each period so far. If it is never called, it pays 1 at the
    last date, less the put max(1 − S / strike, 0) if it has knocked in.

    dates: when it may be called, as a rising list of years or as a count.
    trigger, strike: prices.
    coupon: for each period, as a decimal.
    knock_in: the price at or under which it knocks in.
    knock_in_dates: "daily" (today, and 252 times a year), "dates" or "maturity".
    periods, knocked_in: for a note that has begun, its past periods and whether it has knocked in.
    maturity: the last date, in years. Give it where `dates` is a count.

    >>> note = nj.Autocallable([0.5, 1], trigger=100, coupon=0.02, strike=100, knock_in=70)
    >>> round(float(nj.price(note, nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02))), 4)
    0.9607
    """

    dates: Any
    trigger: Numeric
    coupon: Numeric
    strike: Numeric
    knock_in: Numeric
    knock_in_dates: str = "daily"
    periods: Numeric = 0
    knocked_in: Numeric = False
    maturity: Numeric = None

    _rules = (
        inputs.positive("maturity"),
        Rule(("trigger",), lambda x: x > 0, "must be a positive price"),
        inputs.not_negative("coupon"),
        inputs.positive("strike"),
        inputs.not_negative("knock_in"),
        Rule(("knock_in", "trigger"), lambda x, trigger: x < trigger, "must be under trigger"),
        inputs.not_negative("periods"),
        inputs.boolean("knocked_in"),
    )
    _flags = ("knocked_in",)
    _static = ("dates", "knock_in_dates")  # since they decide how many dates are watched
    _counts = ()
    _shared = ("strike", "coupon", "periods", "knocked_in")
    _has_notional = True

    def __post_init__(self) -> None:
        vars(self)["dates"] = dates = schedules.as_dates(self.dates)
        end = self._convert("maturity", self.maturity)
        if np.ndim(end) or not inputs.all_concrete((dates, end)):
            raise ValueError("an Autocallable has one maturity, and neither it nor dates is traced")
        inputs.check(self._rules[:1], {"maturity": end})
        vars(self).update(dates=call_dates(dates, float(end)), maturity=end)
        super().__post_init__()

    def _check_dates(self) -> None:
        if self.knock_in_dates not in KNOCK_IN_DATES:
            raise ValueError(
                f"knock_in_dates = {self.knock_in_dates!r}: it must be one of "
                f"{', '.join(KNOCK_IN_DATES)}"
            )
        if (count := self._watched()[0].size) > schedules.MOST_DATES:
            raise ValueError(
                f"a daily knock-in has {count} dates, and {schedules.MOST_DATES} is the most: "
                'pass knock_in_dates="dates"'
            )

    def _watched(self) -> tuple[np.ndarray, np.ndarray]:
        """Every date on which it sees the price, and the number of each among the `dates`, or 0."""
        ends = np.array([0.0, *self.dates])
        days = np.diff(ends) * schedules.DAYS_A_YEAR * (self.knock_in_dates == "daily")
        places = np.cumsum([0, *np.maximum(np.round(days), 1)]).astype(int)
        calls = np.zeros(places[-1] + 1, np.int32)
        calls[places] = np.arange(ends.size)
        return np.interp(np.arange(calls.size), places, ends)[1:], calls[1:]

    def _size(self, spot: Array) -> Array:
        return jnp.full_like(spot, UNIT_SIZE)

    def _called(self, number: Array) -> Array:
        """What is paid on a call at the date with this number."""
        return 1 + self.coupon * (self.periods + number.astype(float))

    def _kinks(self) -> list[Any]:
        return [self.knock_in]

    def _having_seen(self, passage: Passage, due: int, coming: np.ndarray) -> Self:
        _, first, seen = passage
        lowest = {"daily": np.minimum(first, seen), "dates": seen if due else np.inf}
        is_in = lowest.get(self.knock_in_dates, np.inf) <= self.knock_in
        return self._with(knocked_in=self.knocked_in | is_in, periods=self.periods + due)

    def _having_held(self, hold: Hold) -> Self:
        is_seen = (hold.due > 0) & (self.knock_in_dates != "maturity")
        is_low = (self.knock_in_dates == "daily") & (hold.stated <= self.knock_in)
        is_in = is_low | (is_seen & (hold.spot <= self.knock_in))
        return self._with(knocked_in=self.knocked_in | is_in)

    def _paid_by(self, passage: Passage, due: int) -> Any:
        on_the_first = self._called(jnp.asarray(1 - due))  # `periods` has all that fell due
        is_called = (due > 0) & (passage.seen >= self.trigger)
        return np.where(is_called, on_the_first, super()._paid_by(passage, due))

    def _with_dates(self, coming: np.ndarray, left: float) -> Self:
        return self._with(dates=(*coming[:-1].tolist(), left))

    def _loss(self, price: Array) -> Array:
        return jnp.maximum(1 - price / self.strike, 0)

    def _payoff(self, price: Array) -> Array:
        """If it is not called."""
        return 1 - jnp.where(self.knocked_in | (price <= self.knock_in), self._loss(price), 0)


def call_dates(dates: Any, maturity: float) -> tuple[float, ...]:
    """As years, of which the last is the maturity."""
    schedules.check(dates, maturity)
    if isinstance(dates, int):
        return tuple((maturity * np.arange(1, dates + 1) / dates).tolist())
    early = np.asarray(dates, float)
    return *early[early < maturity * (1 - schedules.slack(dates, maturity))].tolist(), maturity


@public
@value
class PathPayoff(_EndsWithItsDates):
    """Pays a function of the prices on some dates. It is simulated.

    `method=nj.MonteCarlo(paths, seed)` sets the sample. The function is read anew in every call,
    with any variables that it uses.

    function: written in JAX. It takes prices of the shape (paths, dates), and returns a payment for
        each path.
    dates: a rising list of years, or a count of equally spaced dates that end at the maturity.
    maturity: when it pays, in years; by default at the last date.

    >>> def average_strike_call(prices):
    ...     return jnp.maximum(prices[..., -1] - prices.mean(axis=-1), 0)
    >>> option = nj.PathPayoff(average_strike_call, dates=[0.25, 0.5, 0.75, 1])
    >>> round(float(nj.price(option, nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02))), 1)
    4.1
    """

    function: Callable[[Array], Array]
    dates: Any
    maturity: Numeric = None

    _rules = (inputs.positive("maturity"),)
    _static = ("function",)
    _shared = ("spot",)

    def _check(self) -> None:
        if not callable(self.function):
            raise ValueError(f"function = {self.function!r}: function must be callable")
        super()._check()

    def _size(self, spot: Array) -> Array:
        return spot

    def _payoff(self, price: Array) -> Array:
        """It never expires today."""
        return jnp.zeros_like(price)

    def _having_held(self, hold: Hold) -> Self:
        """Change nothing: no book holds one, so it is never taken to a horizon."""
        return self

    def _with_current_function(self, paths: int) -> Self:
        """Return the contract with what its function computes now, for so many paths at once."""

        def payments(prices: Array) -> Array:
            paid = jnp.asarray(self.function(prices))
            if paid.shape != prices.shape[:-1] or jnp.iscomplexobj(paid):
                raise ValueError(
                    f"function returns {paid.dtype} of shape {paid.shape} for prices of shape "
                    f"{prices.shape}: it must return one real number for each path. The dates are "
                    "on the last axis, so write prices[..., -1] or prices.mean(axis=-1)"
                )
            return paid.astype(prices.dtype)

        shape = paths, schedules.count_of(self.dates)
        return self._with(function=traced_payoff(payments, shape, jnp.result_type(float)))
