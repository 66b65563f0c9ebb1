"""`nj.measures`, which takes a contract, a model and a market in any shape, traced or not."""

from collections.abc import Iterable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._contracts import Contract, PathContract
from nigjax._core import inputs
from nigjax._core.naming import public
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._models.scaled import Scaled
from nigjax._pricing import evaluation
from nigjax._pricing.greeks import greeks
from nigjax._pricing.prices import price
from nigjax._pricing.shifts import traced_at_the_money
from nigjax._pricing.size_classes import call_padded
from nigjax._pricing.vega import vega
from nigjax._valuation.derivatives import EXACT_STEP, NUMERICAL_STEP, Measured
from nigjax._valuation.measures import MEASURES, checked


@program()
def _peak_width(model: Model, maturity: Array) -> Array:
    model, maturity = inputs.cast((model, maturity), jnp.result_type(float))
    law = inputs.cast(model._law_at(maturity), maturity.dtype)
    return jax.lax.stop_gradient(law.peaks()[1].min(axis=0))


@program(purpose="vega")
def _volatility_slope(model: Model, maturity: Array) -> Array:
    model, maturity, one = inputs.cast((model, maturity, 1.0), jnp.result_type(float))
    return traced_at_the_money(model, maturity, one).slope


class _Direct(Measured):
    """Options whose measures come from `nj.price`, `nj.greeks` and `nj.vega`."""

    def __init__(self, contract: Contract, model: Model, market: AnyMarket) -> None:
        super().__init__()
        self.contract, self._model, self._market = contract, model, market
        self.step = NUMERICAL_STEP if isinstance(contract, PathContract) else EXACT_STEP

    def _from_pricers(self, name: str) -> dict[str, Any]:
        values = self.contract, self._model, self._market
        if name in ("price", "vega"):
            return {name: (price if name == "price" else vega)(*values)}
        return greeks(*values)._asdict()

    def _moved(self, spot: Any = None, scale: Any = None) -> Self:
        model, market = self._model, self._market
        model = model if scale is None else Scaled(model._without_tables(), scale)
        market = market if spot is None else market._with(spot=market.spot * spot)
        return type(self)(self.contract, model, market)

    def _peak_width(self) -> Any:
        return call_padded(_peak_width, self._model._without_tables(), self.contract.maturity)

    def _spots(self) -> tuple[Any, Any]:
        return self._market.spot, self._market.spot * self._market._stated_ratio

    def _volatility_slope(self) -> Any:
        return call_padded(_volatility_slope, self._model._without_tables(), self.contract.maturity)


def _widened(x: Any) -> Any:
    return x.astype(jnp.result_type(float)) if getattr(x, "dtype", None) == jnp.float32 else x


@public
def measures(
    contract: Contract, model: Model, market: AnyMarket, names: Iterable[str]
) -> dict[str, Array]:
    """Find the named measures of each option: its price, its Greeks, and those of higher order.

    contract, model, market: as in `nj.price`. They broadcast, and may be traced.
    names: any of the fields of `nj.Greeks`, and of

    - "vega", as `nj.vega` gives it;
    - "vanna", vega's derivative in the spot;
    - "volga", vega's derivative in the volatility at the forward, as in `nj.shift_volatility`;
    - "charm", minus delta's derivative in the maturity, per year;
    - "speed", gamma's derivative in the spot.

    Returns a dict of arrays, in the order of `names`. Each is per unit of its inputs, so volatility
    is a decimal. The last four are differences of the Greeks over a small move.

    >>> option, model, market = nj.European(110, 1), nj.NIG(10, -4, 0.4), nj.Market(100)
    >>> found = nj.measures(option, model, market, ["price", "vanna"])
    >>> {name: round(float(x), 3) for name, x in found.items()}
    {'price': 4.542, 'vanna': 1.068}
    """
    names = checked(names, [name for name, x in MEASURES.items() if not x.needs_a_book])
    contract = evaluation.admit(contract, model, market)
    dtype = evaluation.float_type(contract, model._without_tables(), market)
    values = contract, model, market
    if any(MEASURES[name].formula for name in names):  # differences need every digit
        values = jax.tree.map(_widened, values)
    found = _Direct(*values)
    for name in sorted(names, key="price".__eq__):  # the Greeks bring the price with them
        found[name]
    return {name: found[name].astype(dtype) for name in names}
