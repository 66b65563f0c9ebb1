"""`price`, and the choice of engine behind its default method."""

from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import Contract, European, PathContract
from nigjax._core import inputs, placement
from nigjax._core.inputs import Rule
from nigjax._core.naming import public
from nigjax._engines.base import Method, Setting
from nigjax._engines.monte_carlo import MonteCarlo
from nigjax._engines.series import Series
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.law import at_log_moneyness
from nigjax._models.market import AnyMarket
from nigjax._pricing import evaluation, paths
from nigjax._pricing.estimates import compiled_price, estimate
from nigjax._pricing.size_classes import call_padded
from nigjax._pricing.tabulated import verbs as tabulated

# The default tries the series from this many strikes on one slice, where it beats the contour,
_SERIES_STRIKES = 50_000
# if |k₀|/δτ and the log of the cancellation among its terms stay under these.
_SERIES_RATIO, _SERIES_CANCELLATION = 0.75, 5.0


def _series_is_promising(contract: Contract, model: Model, market: AnyMarket) -> bool:
    """Whether a CPU has many concrete strikes on one slice, all well inside the series' radius."""
    if type(contract) is not European or not inputs.is_concrete(contract.strike):
        return False
    if np.size(contract.strike) < _SERIES_STRIKES:
        return False
    scalars = (contract.maturity, *jax.tree.leaves((model, market)))
    if not all(type(x) is float for x in scalars) or not inputs.is_concrete(contract.is_call):
        return False
    if placement.is_staged():
        return False
    if placement.is_accelerated() or not placement.is_on_host(contract.strike):
        return False
    strikes = np.asarray(contract.strike)
    if strikes.dtype == np.float32:
        return False
    ends = np.array([strikes.min(), strikes.max()], float)
    return bool(_is_well_inside(ends, contract.maturity, model, market))


@program()
def _is_well_inside(strike: Array, maturity: Array, model: Model, market: AnyMarket) -> Array:
    def is_inside(setting: Setting) -> Array:
        alpha, beta, scale = law = setting.law
        reach = jnp.abs(at_log_moneyness(law, setting.log_moneyness(strike)).x)
        cancellation = jnp.abs(beta) * reach + alpha * reach * reach / (2 * scale)
        return (reach < _SERIES_RATIO * scale) & (cancellation < _SERIES_CANCELLATION)

    parts = evaluation.parts_at(maturity, model, market)
    return jnp.stack([is_inside(part.setting) for part in parts]).all()


@program()
def _strict_series_price(option: European, model: Model, market: AnyMarket) -> Array:
    """The series' prices, NaN where they may fall short of the contour's accuracy."""
    value, error = estimate(option, model, market, Series())
    size = jnp.maximum(market.spot, option.strike.astype(value.dtype))
    return nan_unless(error <= jnp.minimum(5e-10 * value, 1e-13 * size), value)


@public
def price(
    contract: Contract, model: Model, market: AnyMarket, method: Method | None = None
) -> Array:
    """Find today's value of a contract, exp(−rτ) E[payoff].

    The default method is right for every valid input, or says that it cannot be. Bad concrete
    input raises `ValueError`; under `jit`, `vmap` or `grad` it gives NaN in that element alone.

    contract: what to value, such as an `nj.European`.
    model: any model, such as an `nj.NIG` or `fit.model`.
    market: an `nj.Market`, or a curve such as `fit.market`.
    method: such as `nj.Series()`. Leave it out for the default.

    Returns an array in the strike's currency, with the broadcast shape of all the fields.

    >>> option = nj.European(strike=[3500, 4000], maturity=1.0)
    >>> model, market = nj.NIG(8.9932, -4.5176, 1.1528), nj.Market(spot=4000, rate=0.01)
    >>> [round(x, 4) for x in nj.price(option, model, market).tolist()]
    [934.1486, 678.8118]
    """
    contract = evaluation.admit(contract, model, market)
    if tabulated.serves(contract, model, method):
        return tabulated.run(tabulated.price, price, contract, model, market)
    model = model._without_tables()
    if method is None and _series_is_promising(contract, model, market):
        prices = call_padded(_strict_series_price, contract, model, market)
        if not placement.has_nan(prices):
            return prices
    method = evaluation.resolve_method(contract, method)
    if isinstance(contract, PathContract):
        return paths.as_arrays(paths.answered("price", contract, model, market, method))[0]
    prices = evaluation.run(compiled_price, method, contract, model, market)
    evaluation.raise_if_lawless(prices, model, contract)
    evaluation.raise_if_refused(prices, method, contract)
    return prices


@public
def confidence_interval(
    contract: Contract,
    model: Model,
    market: AnyMarket,
    *,
    method: MonteCarlo | None = None,
    level: float = 0.95,
) -> tuple[Array, Array]:
    """Find the normal confidence interval around a Monte Carlo price.

    It assumes that the payoff has a finite variance (α − β > 2 for a call) and that many paths pay.

    contract, model, market: as in `nj.price`.
    method: an `nj.MonteCarlo`, which sets the sample.
    level: the chance that the interval holds the price.

    Returns its lower and upper end.

    >>> option, model, market = nj.European(100, 1), nj.NIG(10, -4, 0.4), nj.Market(100)
    >>> low, high = nj.confidence_interval(option, model, market, method=nj.MonteCarlo(seed=1))
    >>> bool(low < nj.price(option, model, market) < high)
    True
    """
    method = MonteCarlo() if method is None else method
    if not isinstance(method, MonteCarlo):
        raise ValueError(f"method = {method!r}: only nj.MonteCarlo() has a confidence interval")
    rule = Rule(("level",), lambda x: (x > 0) & (x < 1), "must lie between 0 and 1, like 0.95")
    (level,) = inputs.checked_arguments([rule], level=level)
    contract = evaluation.admit(contract, model, market)
    if isinstance(contract, PathContract):
        found = paths.evaluate(contract, model, market, method)
        paths.raise_if_faulty(found, contract)
        value, error = paths.as_arrays([found.rows[0], found.error])
    else:
        contract = evaluation.with_current_function(contract, model, market)
        value, error = estimate(contract, model, market, method)
    half_width = NormalDist().inv_cdf((1 + level) / 2) * error
    return value - half_width, value + half_width
