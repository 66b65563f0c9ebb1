"""American options of any shape, on a fit whose quotes were American."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import American, European
from nigjax._core import inputs, placement
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import MarketCurve
from nigjax._models.padding import padded
from nigjax._pricing import evaluation, paths, slices
from nigjax._pricing.expansion import Greeks
from nigjax._pricing.greeks import greeks as european_greeks
from nigjax._quotes.carry.dividends import Dividends
from nigjax._valuation.positions import Positions
from nigjax._valuation.premiums.greeks import Rows, greeks
from nigjax._valuation.premiums.options import Americans
from nigjax._valuation.state import MarketState, UnderlyingMarket
from nigjax._valuation.valuation import Valuation


@program("has_greeks", purpose="early exercise")
def _traced(
    option: American, model: Model, market: MarketCurve, dividends: Dividends, has_greeks: bool
) -> list[Array]:
    """Value a vector of options, each on its own lattice, since their expiries are not known."""
    is_valid = option._valid()
    strike, maturity = (jnp.where(is_valid, x, 1) for x in (option.strike, option.maturity))
    option = option._with(strike=strike, maturity=maturity)
    curves = partial(slices.terms_at, model, market)
    terms = curves(maturity)
    options = Americans.of(option.is_call, strike, terms, dividends, None, curves)
    if has_greeks:
        european = european_greeks(European._unchecked(**option._fields()), model, market)
        found = list(greeks(Rows.of(option, terms), options, european, is_whole=True).greeks)
    else:
        gain = options.case.sign * (terms.market.spot - strike)
        found = [jnp.maximum(jnp.where(maturity > 0, options.prices_if_held(), 0), gain)]
    return [nan_unless(is_valid, x) for x in found]


def with_premium(option: American, fit: Any, has_greeks: bool) -> list[Array]:
    """Return the price, or the fields of `Greeks`, as a book on the fit would have them."""
    evaluation.check_values(contract=option)
    shape, dtype = evaluation.shape_of(option), evaluation.float_type(option, fit.model, fit.market)
    names = Greeks._fields if has_greeks else ("price",)
    is_concrete = inputs.all_concrete(option) and not placement.is_staged()
    xp, fields = (np, jax.device_get(option._fields())) if is_concrete else (jnp, option._fields())
    columns = {
        name: xp.broadcast_to(x, shape).astype(bool if name == "is_call" else float).ravel()
        for name, x in fields.items()
    }
    option, own = American._unchecked(**columns), UnderlyingMarket.of(fit)
    if 0 in shape:
        return paths.as_arrays(np.zeros((len(names), *shape), dtype))
    if not is_concrete:
        curves = padded(own.model), padded(own.market), own.dividends
        return [
            x.reshape(shape).astype(dtype) for x in _traced(option, *curves, has_greeks=has_greeks)
        ]
    rows = Valuation(Positions.of(option), MarketState.of(own)).per_unit(names).values()
    return paths.as_arrays(np.asarray(list(rows), dtype).reshape(len(names), *shape))
