"""American options of any shape, on a fit whose quotes were American."""

from typing import Any

import jax
import numpy as np
from jax import Array

from nigjax._contracts import American
from nigjax._core import inputs
from nigjax._pricing import evaluation, paths
from nigjax._pricing.expansion import Greeks
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState, UnderlyingMarket
from nigjax._valuation.valuation import Valuation


def with_premium(option: American, fit: Any, has_greeks: bool) -> list[Array]:
    """Return the price, or the fields of `Greeks`, as a book on the fit would have them."""
    evaluation.check_values(contract=option)
    if not inputs.all_concrete(option):
        raise ValueError(
            "the premium on American quotes cannot be traced. Under jit, vmap or grad, call "
            "nj.price(option, fit.model, fit.market), which exercises on the fit's process"
        )
    shape, dtype = evaluation.shape_of(option), evaluation.float_type(option, fit.model, fit.market)
    fields = {n: np.broadcast_to(jax.device_get(x), shape) for n, x in option._fields().items()}
    columns = {n: x.astype(bool if n == "is_call" else float).ravel() for n, x in fields.items()}
    positions, rows = Positions.of(American._unchecked(**columns)), []
    names = Greeks._fields if has_greeks else ("price",)
    if len(positions):
        valuation = Valuation(positions, MarketState.of(UnderlyingMarket.of(fit)))
        rows = list(valuation.per_unit(names).values())
    return paths.as_arrays(np.asarray(rows, dtype).reshape(len(names), *shape))
