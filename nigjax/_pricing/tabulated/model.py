"""`Tabulated`: a model with its smiles as tables."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import inputs, placement
from nigjax._core.inputs import Numeric
from nigjax._core.naming import public
from nigjax._core.value import extra, value
from nigjax._models.base import Model, Wrapper
from nigjax._models.market import Market
from nigjax._pricing import evaluation, slices
from nigjax._pricing.tabulated.cells import grid_of
from nigjax._pricing.tabulated.directory import directory_of
from nigjax._pricing.tabulated.fitting import Smiles, tabulate

_MOST_MATURITIES = 10_000  # each takes 150 kB
_AT_A_TIME = 256  # maturities, whose nodes then take some 100 MB


@public
@value
class Tabulated(Wrapper):
    """Tabulate a model's smiles, so that large batches cost about as much as Black and Scholes.

    The result is a model. Its tables serve Europeans and both digitals in `price`, `greeks`, `vega`
    and `price_batch`, and serve `volatility`. A European is within 1e-11 of max(forward, strike) of
    its exact price, and its gamma within 1e-5 of the largest at that maturity. Other contracts are
    priced on `model` itself.

    A table checks its own error. A strike at which it would miss those bounds, and a maturity that
    it lacks, are priced exactly in an eager call. Under `jit`, `vmap` or `grad` they give NaN.

    model: one model, such as `fit.model`. Derivatives in it pass through the tables.
    maturities: in years, in any order. Repeats are dropped.

    >>> table = nj.Tabulated(nj.NIG(10, -4, 0.4), [0.5, 1.0])
    >>> round(float(nj.price(nj.European(100, 1.0), table, nj.Market(100))), 4)
    8.5029
    """

    model: Model
    maturities: Numeric
    _smiles: Any = extra()
    _directory: Any = extra()

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["_smiles"] = smiles_of(self.model, self.maturities, inputs.all_concrete(self))
        vars(self)["_directory"] = directory_of(self.maturities)

    def __reduce__(self) -> tuple:
        """Pickle it without its tables, whose layout is then free to change."""
        return Tabulated, (self.model, self.maturities)

    def _convert(self, name: str, value: Any) -> Any:
        if name == "model":
            evaluation.check_values(model=value)
            if shape := evaluation.shape_of(value):
                raise ValueError(
                    f"the model's fields have the shape {shape}, and a table is for one model. "
                    "For several, use jax.vmap around nj.Tabulated"
                )
            return value._without_tables()
        (years,) = inputs.checked_arguments([inputs.not_negative(name)], maturities=value)
        if inputs.is_concrete(years):
            years = np.unique(np.asarray(placement.on_host(years), float))
        else:
            years = jnp.sort(lax.stop_gradient(jnp.ravel(years)))
        if not 0 < years.size <= _MOST_MATURITIES:
            raise ValueError(
                f"there are {years.size:,} distinct maturities, and a table takes 1 to "
                f"{_MOST_MATURITIES:,}. It pays only where many options share each: price the "
                "others on the model itself"
            )
        return years

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        return self

    def _around(self, model: Model) -> Model:
        return Tabulated(model, self.maturities)

    def _law_at(self, maturity: Numeric) -> Any:
        return self.model._law_at(maturity)

    def _return_between(self, start: Array, end: Array) -> Any:
        return self.model._return_between(start, end)

    def _without_tables(self) -> Model:
        return self.model

    def _along_paths(self, maturity: Numeric) -> Model:
        return self.model._along_paths(maturity)


def _tabulated(model: Model, maturity: Any, has_slopes: bool) -> Smiles:
    terms = slices.terms_at(model, market := Market(1.0), maturity)
    if not has_slopes:
        return tabulate(terms, {}, grid_of(terms))
    directions = {n: slices.parameter_direction(terms, x) for n, x in slices.PARAMETERS.items()}
    time = slices.time_direction(terms, slices.term_slopes_at(model, market, maturity))
    directions |= {"time": time, "scale": slices.scale_direction(terms)}
    return tabulate(terms, directions, grid_of(terms))


_traced = jax.jit(_tabulated, static_argnums=2)


def smiles_of(model: Model, maturities: Any, has_slopes: bool) -> Smiles:
    """Build the tables, always in float64, since gamma magnifies the rounding at the nodes."""
    dtype = jnp.result_type(float)
    with jax.enable_x64(True):
        if placement.is_staged() or not inputs.all_concrete((model, maturities)):
            held = lax.stop_gradient(jnp.asarray(maturities, np.float64))
            return inputs.cast(_traced(model, held, has_slopes), dtype)
        years = np.asarray(placement.on_host(maturities), float)
        parts = np.split(years, range(_AT_A_TIME, years.size, _AT_A_TIME))
        tables = [_tabulated(model, part, has_slopes) for part in parts]
    with placement.uploading():
        return jax.tree.map(lambda *x: jax.device_put(np.concatenate(x, dtype=dtype)), *tables)
