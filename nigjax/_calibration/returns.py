"""The NIG law of past returns, by maximum likelihood, and its Esscher transform."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core import inputs, notices
from nigjax._core.inputs import Numeric, Rule
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.programs import program
from nigjax._models import law as laws
from nigjax._models.law import Law, Point
from nigjax._models.market import Market
from nigjax._models.nig import NIG, check_units
from nigjax._pricing import evaluation

_FEWEST_RETURNS, _MOST_STEPS = 10, 500
_TOLERANCE, _ROUGH_TOLERANCE = 1e-9, 1e-5  # in the gradient of the mean log likelihood
_WIDEST_LOG_RATE = 12.0  # in deviations; a lighter tail cannot be told from a normal one
_ONE_SIDED = 2e-3  # about twice the ratio of the tail rates
_RETURNS = Rule(
    ("log_returns",),
    lambda x: abs(x) < np.inf,
    "must be finite. Drop the gaps first, as with dropna()",
)


def _law(coordinates: Array) -> Law:
    """Find the law whose tail rates and variance have the first three as logarithms."""
    left, right = jnp.exp(_WIDEST_LOG_RATE * jnp.tanh(coordinates[:2] / _WIDEST_LOG_RATE))
    alpha = (left + right) / 2
    return Law(
        alpha, (left - right) / 2, jnp.exp(coordinates[2]) * (left * right) ** 1.5 / alpha**2
    )


def _loss(returns: Array, periods: Array, coordinates: Array) -> Array:
    """Find minus the mean log likelihood. The last coordinate is the mean of one period."""
    law = _law(coordinates)
    law, offset = law._replace(scale=law.scale * periods), returns - coordinates[3] * periods
    return -laws.log_density(law, Point(offset + law.mean, offset)).mean()


class _Descent(NamedTuple):
    point: Array
    state: Any
    slope: Any  # the largest in the gradient
    steps: Any


def _minimum(loss: Any, start: Array) -> tuple[Array, Array]:
    """Return the coordinates that L-BFGS ends at, and the largest slope there."""
    import optax

    optimizer, value_and_grad = optax.lbfgs(), optax.value_and_grad_from_state(loss)

    def step(now: _Descent) -> _Descent:
        point, state = now.point, now.state
        value, gradient = value_and_grad(point, state=state)
        updates, state = optimizer.update(
            gradient, state, point, value=value, grad=gradient, value_fn=loss
        )
        slope = abs(optax.tree.get(state, "grad")).max()
        # Without a gain, only rounding is left.
        count = jnp.where(optax.tree.get(state, "value") < value, now.steps + 1, _MOST_STEPS)
        return _Descent(optax.apply_updates(point, updates), state, slope, count)

    def goes_on(now: _Descent) -> Array:
        return (now.slope > _TOLERANCE) & (now.steps < _MOST_STEPS)

    with jax.numpy_dtype_promotion("standard"):  # optax mixes its integers' types
        end = lax.while_loop(goes_on, step, _Descent(start, optimizer.init(start), jnp.inf, 0))
    return end.point, end.slope


@program(purpose="the likelihood", has_many_loops=True)
def _likeliest(returns: Array, horizon: Array) -> tuple[NIG, Array]:
    """Return the law, which may have no forward, and whether it is a maximum."""
    returns, horizon = jnp.broadcast_arrays(*inputs.cast((returns, horizon), np.dtype(float)))
    period = lax.stop_gradient(horizon.mean())
    drift = lax.stop_gradient(returns.mean() / period)
    unit = lax.stop_gradient((returns - drift * horizon).std())
    loss = partial(_loss, (returns - drift * horizon) / unit, horizon / period)

    def solve_linear(product: Any, vector: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(product)(vector), vector)

    start, descend = jnp.zeros(4), lambda _, x: _minimum(loss, x)
    point, slope = lax.custom_root(jax.grad(loss), start, descend, solve_linear, has_aux=True)
    alpha, beta, scale = law = _law(point)
    mu = drift + (point[3] - law.mean) * unit / period
    model = NIG._unchecked(alpha=alpha / unit, beta=beta / unit, delta=scale * unit / period, mu=mu)
    return model, slope < _ROUGH_TOLERANCE


def _check_sample(returns: np.ndarray) -> None:
    if 2 * np.unique(returns, return_counts=True)[1].max() >= returns.size:
        raise ValueError(
            "half of the log_returns or more are equal, so the likelihood has no maximum. Drop the "
            "days without a trade, or take returns over a longer horizon"
        )
    if returns.min() > 0 and np.median(returns) > 0.5:
        raise ValueError("log_returns look like prices or ratios: pass np.diff(np.log(prices))")


def fit(log_returns: Numeric, horizon: Numeric = 1 / 252) -> NIG:
    """Fit an NIG law to independent returns, by maximum likelihood with optax's L-BFGS.

    The result is the law of the past, with its drift in `mu`. For prices, see `esscher`. Tails
    no heavier than a normal law's give a very large α, with a warning if one of them vanishes. It
    works under `jit` and `vmap`, where a failure gives NaN, and is differentiable in the returns.

    log_returns: a vector of changes in the log of a price, as decimals and not in percent.
    horizon: the years that each return spans, as one number or one for each.

    Returns an `NIG`, whose δ and μ are per year.

    >>> returns = nj.distribution.sample(nj.NIG(60, -5, 2), jax.random.key(0), 5000, 1 / 252)
    >>> model = nj.distribution.fit(returns, horizon=1 / 252)
    >>> round(float(nj.distribution.cumulants(model)[1]) ** 0.5, 2)  # the true volatility is 0.184
    0.19
    """
    if not jax.config.read("jax_enable_x64"):
        raise ValueError("a fit needs JAX's 64-bit mode: unset JAX_ENABLE_X64")
    returns, horizon = inputs.checked_arguments(
        [_RETURNS, inputs.positive("horizon")], log_returns=log_returns, horizon=horizon
    )
    shape = np.shape(returns)
    if len(shape) != 1 or shape[0] < _FEWEST_RETURNS or np.ndim(horizon) > 1:
        raise ValueError(
            f"log_returns has the shape {shape} and horizon {np.shape(horizon)}: give one series "
            f"of at least {_FEWEST_RETURNS} returns. For several, use jax.vmap"
        )
    if inputs.is_concrete(returns):
        _check_sample(np.asarray(jax.device_get(returns)))
    model, has_converged = _likeliest(returns, horizon)
    if not inputs.all_concrete(model):
        return jax.tree.map(partial(nan_unless, has_converged & model._valid()), model)
    alpha, beta, delta, mu = map(float, jax.device_get(jax.tree.leaves(model)))
    if not has_converged:
        raise ValueError(
            "the likelihood's maximum was not found. Look for repeated or wrong values in "
            "log_returns, or give more of them"
        )
    check_units(alpha, beta, delta, np.mean(horizon), is_strict=True)
    if alpha - abs(beta) < _ONE_SIDED * alpha:
        notices.warn(
            f"the likelihood is greatest where the {'left' if beta > 0 else 'right'} tail "
            "vanishes, so the sample does not fix α and β. Give more returns to trust that tail"
        )
    return NIG(alpha, beta, delta, mu)


_HAS_TRANSFORM = Rule(
    ("mu", "alpha", "delta", "rate", "dividend"),
    lambda mu, alpha, delta, rate, dividend: (
        (rate - dividend - mu) ** 2 < delta**2 * (2 * alpha - 1)
    ),
    "must be within delta × √(2 alpha − 1) of rate − dividend, or no Esscher transform is a "
    "martingale. Check that the rates are decimals, and the horizon of the returns",
)


def esscher(model: NIG, market: Market) -> NIG:
    """Turn the law of past returns into a law for prices, by the Esscher transform.

    The density is tilted by exp(θx), with the one θ at which the price grows at rate − dividend.
    That adds θ to β, and keeps α, δ and μ. It is one choice among many: quotes tell the market's.

    model: an `NIG` whose `mu` is the real drift, as `fit` gives it.
    market: a flat `Market`. For a curve, pass `market.at(maturity)`.

    Returns an `NIG`, which is differentiable in both.

    >>> round(float(nj.distribution.esscher(nj.NIG(60, -5, 2, 0.25), nj.Market(100, 0.04)).beta), 3)
    -6.765
    """
    evaluation.check_values(model=model, market=market)
    if not (isinstance(model, NIG) and isinstance(market, Market)):
        raise TypeError(
            f"esscher takes an NIG and a Market, not a {type(model).__name__} and a "
            f"{type(market).__name__}. For a curve or a surface, pass its .at(maturity)"
        )
    fields = model._fields() | {"rate": market.rate, "dividend": market.dividend}
    inputs.checked_arguments([_HAS_TRANSFORM], **fields)
    own = inputs.cast(fields, inputs.float_type(fields))
    # β solves √(α² − β²) − √(α² − (β + 1)²) = excess.
    excess = (own["rate"] - own["dividend"] - own["mu"]) / own["delta"]
    beta = excess * jnp.sqrt(own["alpha"] ** 2 / (1 + excess**2) - 0.25) - 0.5
    return model._with(
        beta=nan_unless(inputs.satisfied([_HAS_TRANSFORM], own) & model._valid(), beta)
    )
