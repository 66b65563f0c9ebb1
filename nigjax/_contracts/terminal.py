"""The contracts that see only the price at maturity."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts.base import (
    MATURITY_RULE,
    OPTION_RULES,
    TerminalContract,
    excess,
    sign_of,
    traced_payoff,
)
from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._core.value import value


def _if_beyond(price: Array, level: Array, is_call: Array, amount: Array | float) -> Array:
    return amount * (excess(price, level, is_call) > 0).astype(price.dtype)


@value
class _Option(TerminalContract):
    strike: Numeric
    maturity: Numeric
    is_call: Numeric = True

    _rules = OPTION_RULES
    _flags = ("is_call",)


@public
@value
class European(_Option):
    """Pays max(S − strike, 0) as a call, and max(strike − S, 0) as a put.

    strike: in the underlying's currency.
    maturity: in years from today.
    is_call: True for a call, and False for a put.
    """

    _is_simple = True

    def _payoff(self, price: Array) -> Array:
        return jnp.maximum(excess(price, self.strike, self.is_call), 0)


@public
@value
class CashOrNothing(_Option):
    """Pays 1 if S is above the strike (call) or below it (put).

    strike: in the underlying's currency.
    maturity: in years from today.
    is_call: True for a call, and False for a put.
    """

    _is_simple = True

    def _payoff(self, price: Array) -> Array:
        return _if_beyond(price, self.strike, self.is_call, 1.0)


@public
@value
class AssetOrNothing(_Option):
    """Pays S if S is above the strike (call) or below it (put).

    strike: in the underlying's currency.
    maturity: in years from today.
    is_call: True for a call, and False for a put.
    """

    _is_simple = True

    def _payoff(self, price: Array) -> Array:
        return _if_beyond(price, self.strike, self.is_call, price)


@public
@value
class LogOption(_Option):
    """Pays max(log(S/strike), 0) as a call, and max(log(strike/S), 0) as a put.

    strike: in the underlying's currency.
    maturity: in years from today.
    is_call: True for a call, and False for a put.
    """

    def _payoff(self, price: Array) -> Array:
        return jnp.maximum(sign_of(self.is_call, price.dtype) * jnp.log(price / self.strike), 0)


@value
class _PowerOption(TerminalContract):
    strike: Numeric
    maturity: Numeric
    power: Numeric
    is_call: Numeric = True

    _rules = (*OPTION_RULES, inputs.positive("power"))
    _flags = ("is_call",)
    _model_rules = (
        Rule(
            ("power", "alpha", "beta"),
            lambda power, alpha, beta: alpha - power > beta,
            "must be below alpha - beta, or that moment of the price does not exist",
        ),
    )


@public
@value
class PowerEuropean(_PowerOption):
    """A `European` on a power of the price.

    strike: in the underlying's currency.
    maturity: in years from today.
    is_call: True for a call, and False for a put.
    power: between 0 and the α − β of the model. The strike is compared with S**power.
    """

    def _payoff(self, price: Array) -> Array:
        return jnp.maximum(excess(price**self.power, self.strike, self.is_call), 0)


@public
@value
class PowerCashOrNothing(_PowerOption):
    """A `CashOrNothing` on a power of the price.

    strike: in the underlying's currency.
    maturity: in years from today.
    is_call: True for a call, and False for a put.
    power: between 0 and the α − β of the model. The strike is compared with S**power.
    """

    def _payoff(self, price: Array) -> Array:
        return _if_beyond(price**self.power, self.strike, self.is_call, 1.0)


@public
@value
class PowerAssetOrNothing(_PowerOption):
    """An `AssetOrNothing` on a power of the price.

    strike: in the underlying's currency.
    maturity: in years from today.
    is_call: True for a call, and False for a put.
    power: between 0 and the α − β of the model. The strike is compared with S**power.
    """

    def _payoff(self, price: Array) -> Array:
        return _if_beyond(price**self.power, self.strike, self.is_call, price**self.power)


@public
@value
class Gap(TerminalContract):
    """Pays S − strike if S is above the trigger (call), or strike − S if it is below (put).

    strike: what is paid or received for the underlying.
    trigger: the price beyond which the option pays.
    maturity: in years from today.
    is_call: True for a call, and False for a put.
    """

    strike: Numeric
    trigger: Numeric
    maturity: Numeric
    is_call: Numeric = True

    _rules = (inputs.not_negative("strike"), inputs.positive("trigger"), *OPTION_RULES[1:])
    _flags = ("is_call",)

    def _payoff(self, price: Array) -> Array:
        amount = excess(price, self.strike, self.is_call)
        return _if_beyond(price, self.trigger, self.is_call, amount)


@public
@value
class CappedCashOrNothing(TerminalContract):
    """Pays 1 if the price at maturity lies inside a band, or else if it lies outside.

    lower, upper: the ends of the band, as prices.
    maturity: in years from today.
    inside: True to pay if lower < S < upper, and False to pay otherwise.
    """

    lower: Numeric
    upper: Numeric
    maturity: Numeric
    inside: Numeric = True

    _rules = (
        inputs.positive("lower"),
        inputs.positive("upper"),
        Rule(("upper", "lower"), lambda upper, lower: upper >= lower, "must not be below lower"),
        MATURITY_RULE,
        inputs.boolean("inside"),
    )
    _flags = ("inside",)

    def _payoff(self, price: Array) -> Array:
        is_between = (price > self.lower) & (price < self.upper)
        return (is_between == jnp.asarray(self.inside, bool)).astype(price.dtype)


@public
@value
class LogContract(TerminalContract):
    """Pays log(S/strike), which may be negative.

    strike: in the underlying's currency.
    maturity: in years from today.
    """

    strike: Numeric
    maturity: Numeric

    _rules = OPTION_RULES[:2]

    def _payoff(self, price: Array) -> Array:
        return jnp.log(price / self.strike)


@public
@value
class Payoff(TerminalContract):
    """Pays `function(S)`, for any JAX function from one price to one number.

    List every price at which it has a kink or a jump in `breakpoints`; one that is missed is
    noticed, and the price refused. The function is read anew in every call, with any variables
    that it uses. Functions that differ only in their floats share a compilation.

    function: takes the price at maturity, and returns the payment.
    maturity: in years from today.
    breakpoints: the prices at which it has a kink or a jump.

    >>> straddle = nj.Payoff(lambda s: jnp.abs(s - 100), maturity=0.5, breakpoints=[100])
    >>> round(float(nj.price(straddle, nj.NIG(10, -4, 0.4), nj.Market(100))), 6)
    11.713489
    """

    function: Callable[[Array], Array]
    maturity: Numeric
    breakpoints: Any = ()

    _rules = (MATURITY_RULE,)
    _static = ("function",)

    def _convert(self, name: str, value: Any) -> Any:
        if name != "breakpoints":
            return super()._convert(name, value)
        is_many = isinstance(value, list | tuple) or np.ndim(value) > 0
        return tuple(inputs.as_numbers(name, x) for x in (value if is_many else [value]))

    def _fields(self) -> dict[str, Any]:
        points = {f"breakpoints[{i}]": point for i, point in enumerate(self.breakpoints)}
        return {"maturity": self.maturity, **points}

    def _breakpoint_rules(self) -> list[Rule]:
        return [inputs.positive(name) for name in self._fields() if name != "maturity"]

    def _check(self) -> None:
        if not callable(self.function):
            raise ValueError(f"function = {self.function!r}: function must be callable")
        super()._check()
        inputs.check(self._breakpoint_rules(), self._fields())

    def _valid(self) -> Array:
        return super()._valid() & inputs.satisfied(self._breakpoint_rules(), self._fields())

    def _with_current_function(self, dtype: Any) -> Self:
        """Return the contract with what its function computes now, for prices of this type."""

        def payment(price: Array) -> Array:
            if (paid := jnp.asarray(self.function(price))).shape:
                raise ValueError(
                    f"function returns shape {paid.shape} for one price: it must return one "
                    "number. For a family of payoffs, use jax.vmap around nj.price"
                )
            return paid.astype(dtype)

        return self._with(function=traced_payoff(payment, (), dtype))

    def _payoff(self, price: Array) -> Array:
        return jax.vmap(self.function)(price.ravel()).reshape(price.shape)
