"""The spot, and the rates that carry it forward."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import curves, inputs
from nigjax._core.inputs import Numeric
from nigjax._core.naming import public
from nigjax._core.value import Value, optional, value
from nigjax._kernels.elementary import divide
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.kernel import table_kernel
from nigjax._models import broken_line
from nigjax._models.broken_line import value_at
from nigjax._models.intervals import Interval, count_below

_MATURITY = inputs.not_negative("maturity")
_JUST_BEFORE = 1 - 1e-6  # times a maturity, which rounding cannot undo


@public
@value
class Market(Value):
    """A spot, with a flat rate and dividend yield.

    spot: the underlying's price.
    rate, dividend: continuously compounded decimals, per year.

    Each may be an array, which broadcasts with the options.

    >>> round(float(nj.Market(spot=100.0, rate=0.03, dividend=0.01).forward(2.0)), 4)
    104.0811
    """

    spot: Numeric
    rate: Numeric = 0.0
    dividend: Numeric = 0.0

    _rules = (inputs.positive("spot"), inputs.finite("rate"), inputs.finite("dividend"))

    def at(self, maturity: Numeric) -> "Market":
        """Return the flat rates that price a maturity, which are the market itself.

        maturity: in years from today.
        """
        return self

    def forward(self, maturity: Numeric) -> Array:
        """Find the forward price.

        maturity: the years to delivery.

        Returns an array, in the currency of the spot.
        """
        market, maturity = self._with_maturity(maturity)
        return market.spot * jnp.exp((market.rate - market.dividend) * maturity)

    def discount(self, maturity: Numeric) -> Array:
        """Find the discount factor.

        maturity: the years to payment.

        Returns today's value of 1 that is paid then.
        """
        market, maturity = self._with_maturity(maturity)
        return jnp.exp(-market.rate * maturity)

    def _bends(self) -> list[Array]:
        """The maturities at which the forward rates jump."""
        return []

    @property
    def _stated_ratio(self) -> float:
        return 1.0

    def _with_maturity(self, maturity: Numeric) -> tuple["Market", Array]:
        maturity, *_ = inputs.checked_arguments([_MATURITY], maturity=maturity, **self._fields())
        market, maturity = inputs.cast((self, maturity), inputs.float_type(self, maturity))
        return market, nan_unless(market._valid() & _MATURITY.holds(maturity), maturity)


@public
@value
class MarketCurve(Value):
    """A spot, with a zero rate and a dividend yield for each of several maturities.

    Forwards and discount factors are log-linear between maturities. Before the first and past the
    last, that maturity's rates hold. Moving `spot` moves every forward in proportion.

    spot: the underlying's price. An array broadcasts with the options.
    maturity: rising, in years.
    rate, dividend: for each maturity, continuously compounded decimals per year.
    steps: the cash dividends, at which the forward steps down, as a table of two rows. The first
        has years, with each ex-date twice. The second has what the dividends so far take off the
        log of the forward. Both start at 0. The steps change no forward at `maturity`.
    stated_spot_ratio: the price at which options expire today and barriers are touched, over
        `spot`. A fit sets it where its forwards do not quite bear out the spot in the file.

    Derivatives in the last two are 0, since they are facts of the day and not parameters.

    >>> curve = nj.MarketCurve(100.0, maturity=[1, 2], rate=[0.02, 0.03], dividend=[0, 0])
    >>> round(float(curve.discount(1.5)), 6)
    0.960789
    """

    spot: Numeric
    maturity: Numeric
    rate: Numeric
    dividend: Numeric
    steps: Numeric = optional()
    stated_spot_ratio: Numeric = optional()

    _rules = (*Market._rules, inputs.positive("maturity"))
    _renamed: ClassVar = {"_steps": "steps", "_stated": "stated_spot_ratio"}

    def _check(self) -> None:
        fields = super()._fields()
        curves.check_knots({name: x for name, x in fields.items() if name != "spot"})
        inputs.check(self._rules, fields)
        broken_line.check("steps", self.steps)
        if (ratio := self.stated_spot_ratio) is not None:
            if np.ndim(ratio):
                raise ValueError(f"stated_spot_ratio has shape {np.shape(ratio)}: give one number")
            inputs.check([inputs.positive("stated_spot_ratio")], {"stated_spot_ratio": ratio})

    def _fields(self) -> dict[str, Any]:
        return {"spot": self.spot}

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        return self._with(spot=function(self.spot))

    def _bends(self) -> list[Array]:
        return [self.maturity, *([] if self.steps is None else [self.steps[0] * _JUST_BEFORE])]

    @property
    def _stated_ratio(self) -> Any:
        return 1.0 if self.stated_spot_ratio is None else self.stated_spot_ratio

    def at(self, maturity: Numeric) -> Market:
        """Find the flat rates that give this curve's forward and discount factor at a maturity.

        maturity: in years from today.

        Returns a `Market`.
        """
        (maturity,) = inputs.checked_arguments([_MATURITY], maturity=maturity)
        curve, maturity = inputs.cast((self, maturity), inputs.float_type(self, maturity))
        knots = curve.maturity
        valid = curves.valid_knots(knots).all()
        count, tables = count_below(knots, maturity), (knots, curve.rate, curve.dividend)
        if curve.steps is None:
            rates = _rates_at(tables, count, maturity, valid)
        else:
            valid &= broken_line.is_rising(curve.steps)
            rates = _with_steps(lax.stop_gradient(curve.steps), tables, count, maturity, valid)
        spot = curve.spot
        if curve.stated_spot_ratio is not None:
            spot *= jnp.where(maturity == 0, lax.stop_gradient(curve.stated_spot_ratio), 1)
        return Market._unchecked(spot=spot, **rates._asdict())

    def forward(self, maturity: Numeric) -> Array:
        """Find the forward price.

        maturity: the years to delivery.

        Returns an array, in the currency of the spot.
        """
        return self.at(maturity).forward(maturity)

    def discount(self, maturity: Numeric) -> Array:
        """Find the discount factor.

        maturity: the years to payment.

        Returns today's value of 1 that is paid then.
        """
        return self.at(maturity).discount(maturity)


class _FlatRates(NamedTuple):
    rate: Array
    dividend: Array


@table_kernel(_FlatRates)
def _rates_at(tables: tuple, count: Array, maturity: Array, valid: Array) -> _FlatRates:
    knots, *rates = tables
    interval = Interval.of(knots, count, maturity)
    valid &= _MATURITY.holds(maturity)
    return _FlatRates(*(nan_unless(valid, interval.average_rate(x)) for x in rates))


@table_kernel(_FlatRates)
def _stepped_rates_at(
    tables: tuple, count: Array, piece: Array, maturity: Array, valid: Array
) -> _FlatRates:
    rate, dividend = _rates_at(tables[1], count, maturity, valid)
    paid = value_at(tables[0], piece, maturity)
    return _FlatRates(rate, dividend + divide(paid, jnp.where(maturity > 0, maturity, 1)))


def _with_steps(
    steps: Array, tables: tuple, count: Array, maturity: Array, valid: Array
) -> _FlatRates:
    """The steps are taken out of each knot's yield, and put back on their own dates."""
    knots, rate, dividend = tables
    paid = value_at(steps, count_below(steps[0], knots), knots)
    tables = steps, (knots, rate, dividend - paid / knots)
    return _stepped_rates_at(tables, count, count_below(steps[0], maturity), maturity, valid)


AnyMarket = Market | MarketCurve
