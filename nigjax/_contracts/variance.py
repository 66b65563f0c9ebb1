"""The variance swap."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import dates as schedules
from nigjax._contracts.aging import Hold, Passage
from nigjax._contracts.base import MATURITY_RULE
from nigjax._contracts.paths import UNIT_SIZE, PathContract
from nigjax._core import inputs, placement
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._core.value import value

_USUAL_VOLATILITY = 0.2


@public
@value
class VarianceSwap(PathContract):
    """Pays the realized variance less the square of the strike, on a variance notional of 1.

    The realized variance is `annualization` times the mean of the squared log returns, each of
    which ends on one of the dates. Dividends are not added back, and there is no cap.

    strike: a volatility, like 0.2. At 0, the price is the fair variance, discounted.
    maturity: when it pays, in years from today.
    dates: a count of equally spaced dates that end at the maturity, or a rising list of years. A
        swap whose returns are all past, and which is not yet paid, has [].
    fixings: for a swap that has begun, the number of its returns so far.
    variance: the realized variance of those, like 0.04.
    last_fixing: the price from which the next return runs. Without one that is the spot, and moves
        with the spot in the Greeks.
    annualization: the returns in a year, like 252. By default, as many as the dates give.

    >>> swap = nj.VarianceSwap(strike=0.2, maturity=1, dates=252)
    >>> round(float(nj.price(swap, nj.NIG(10, -4, 0.4), nj.Market(100))), 5)
    0.01196
    """

    strike: Numeric
    maturity: Numeric
    dates: Any
    fixings: Numeric = 0
    variance: Numeric = 0
    last_fixing: Numeric = None
    annualization: Numeric = None

    _rules = (
        inputs.not_negative("strike"),
        MATURITY_RULE,
        inputs.not_negative("fixings"),
        inputs.not_negative("variance"),
        Rule(
            ("variance", "fixings"),
            lambda variance, fixings: (variance == 0) | (fixings > 0),
            "and fixings go together: give the number of returns so far, and their variance",
        ),
        inputs.positive("last_fixing"),
        inputs.positive("annualization"),
    )
    _optional = ("last_fixing", "annualization")
    _shared = ("strike", "spot", "fixings", "variance", "last_fixing", "annualization")
    _is_monitored = _has_notional = _may_be_over = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._is_checked and self.annualization is None:
            vars(self)["annualization"] = self._dates_a_year()

    def _dates_a_year(self) -> Any:
        is_listed = not isinstance(self.dates, int)
        if schedules.are_over(self.dates):
            return float(schedules.DAYS_A_YEAR)  # no return is left for it to scale
        if is_listed and inputs.is_concrete(self.fixings) and np.any(self.fixings):
            raise ValueError(
                "the swap has begun, so its dates to come do not tell its returns in a year: give "
                "annualization, like 252"
            )
        years, count = (
            self.dates[-1] if is_listed else self.maturity,
            schedules.count_of(self.dates),
        )
        if inputs.is_concrete(years):
            years = placement.on_host(years)
        return count / (years + (years == 0) * (count / schedules.DAYS_A_YEAR))

    def _size(self, spot: Array) -> Array:
        """Return a size at which a process's tolerance is a quarter of a point of volatility."""
        return UNIT_SIZE * jnp.maximum(self.strike, _USUAL_VOLATILITY) + 0 * spot

    def _return_to(self, price: Array) -> Array:
        """Find the log return from the last fixing."""
        return 0 * price if self.last_fixing is None else jnp.log(price / self.last_fixing)

    def _variance_with(self, squares: Array, count: Array) -> Array:
        """Find the realized variance after so many more returns, whose squares have this sum."""
        fixings = self.fixings + count
        whole = self.fixings * self.variance + self.annualization * jnp.where(count > 0, squares, 0)
        return whole / jnp.where(fixings > 0, fixings, 1)

    def _settled(self, squares: Array, count: Array) -> Array:
        return self._variance_with(squares, count) - self.strike**2

    def _mean_payment(self, spot: Array, first: Array, squares: Array, count: Array) -> Array:
        """Find the mean payment, given the means of the first return and of the squares' sum.

        Those take the first return from the spot.
        """
        past = self._return_to(spot)
        return self._settled(squares + past * (2 * first + past), count.astype(spot.dtype))

    def _with_fixings(self, count: Array, price: Array) -> Self:
        """Return the swap after so many more dates, all at this price."""
        last = self.last_fixing
        return self._with(
            fixings=self.fixings + count,
            variance=self._variance_with(self._return_to(price) ** 2, count),
            last_fixing=None if last is None else jnp.where(count > 0, price, last),
        )

    def _having_seen(self, passage: Passage, due: int, coming: np.ndarray) -> Self:
        last = passage.first if self.last_fixing is None else self.last_fixing
        return self._with(last_fixing=last)._with_fixings(due + 0 * passage.seen, passage.seen)

    def _having_held(self, hold: Hold) -> Self:
        return self._with_fixings(hold.due, hold.spot)

    def _payoff(self, price: Array) -> Array:
        """Return the payment if no date is to come."""
        return self.variance - self.strike**2 + 0 * price
