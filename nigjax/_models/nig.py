"""The exponential NIG model with constant parameters, and its other parameterisations."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core import inputs, notices
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._core.value import value
from nigjax._kernels.guards import nan_unless
from nigjax._models import law as laws
from nigjax._models.base import Model
from nigjax._models.marginal import PARAMETER_RULES, Component, Marginal

_LOW_VOLATILITY, _HIGH_VOLATILITY, _ABSURD_VOLATILITY = 0.03, 3.0, 10.0
_HESTON_RULES = (
    inputs.positive("sigma"),
    inputs.positive("gamma"),
    Rule(("rho",), lambda rho: abs(rho) < 1, "must lie strictly between -1 and 1"),
    Rule(
        ("rho", "sigma", "gamma"),
        lambda rho, sigma, gamma: rho * sigma * gamma < 1,
        "* sigma * gamma must be under 1. From there on the limit's price is no martingale, and "
        "the formula would give the model of other parameters. Lower one of the three",
    ),
)


@np.errstate(all="ignore")
def check_units(alpha: Any, beta: Any, delta: Any, horizon: Any, is_strict: bool) -> None:
    """Raise or warn if a law of returns over `horizon` years seems to be in other units.

    A law without a forward is an error. If `is_strict`, so is one that can hardly be in decimals.
    """
    alpha, beta, delta, horizon = np.broadcast_arrays(
        *jax.device_get((alpha, beta, delta, horizon))
    )
    if not (abs(beta) < alpha).all() or not alpha.size:  # `NIG` says what is wrong
        return
    volatility = np.sqrt(delta * alpha**2 / (alpha**2 - beta**2) ** 1.5)
    advice = "If the returns are in percent, divide them by 100, and check their horizon"
    found = f"a year's volatility comes out at {volatility.max():.0%}"
    if (beta >= alpha - 1).any():
        raise ValueError(
            f"{found}, and the right tail is so heavy that the forward is infinite (beta must be "
            f"under alpha - 1). {advice}"
        )
    if is_strict and (volatility > _ABSURD_VOLATILITY).any():
        raise ValueError(f"{found}. {advice}")
    if (volatility > _HIGH_VOLATILITY).any():
        notices.warn(f"{found}. {advice}")
    elif (volatility < _LOW_VOLATILITY).all() and (horizon == 1).all():
        notices.warn(
            f"a year's volatility comes out at {volatility.max():.1%}. If these are daily returns, "
            "pass horizon=1 / 252"
        )


@public
@value
class NIG(Model):
    """The exponential NIG model: log returns over τ years are NIG(α, β, δτ, μτ), plus a fair drift.

    alpha: the steepness of the tails, above ½. A large one gives a nearly normal law.
    beta: the skew, between −alpha and alpha − 1. It is negative for a stock index.
    delta: the scale, per year. The variance is about delta / alpha a year.
    mu: the location, per year. No price depends on it.

    Each may be an array, which broadcasts with the options.

    >>> model = nj.NIG(alpha=8.9932, beta=-4.5176, delta=1.1528)
    >>> [round(float(x), 4) for x in model.to_subordination()]
    [0.385, 0.1116, -0.6697]
    """

    alpha: Numeric
    beta: Numeric
    delta: Numeric
    mu: Numeric = 0.0

    _rules = (*PARAMETER_RULES, inputs.finite("mu"))

    def at(self, maturity: Numeric) -> "NIG":
        """Return the constant parameters that price a maturity, which are the model itself.

        maturity: in years from today.
        """
        return self

    def _law_at(self, maturity: Numeric) -> Marginal:
        only = Component(1.0, 1.0, self.alpha, self.beta, self.delta)
        return Marginal((only,), maturity, self.mu)

    def _return_between(self, start: Array, end: Array) -> Marginal:
        return inputs.cast(self._law_at(end - start), end.dtype)

    def _has_paths(self) -> bool:
        return True

    @classmethod
    def from_scipy(
        cls,
        a: Numeric,
        b: Numeric,
        loc: Numeric = 0.0,
        scale: Numeric = 1.0,
        horizon: Numeric = 1.0,
    ) -> Self:
        """Make the model that has a law of `scipy.stats.norminvgauss` at some horizon.

        a, b, loc, scale: SciPy's parameters, for log returns as decimals and not in percent.
        horizon: the years that a return spans, such as 1 / 252 for daily ones.

        Returns an `NIG`, whose δ and μ are per year.
        """
        rules = inputs.positive("scale"), inputs.positive("horizon")
        given = {"a": a, "b": b, "loc": loc, "scale": scale, "horizon": horizon}
        a, b, loc, scale, horizon = inputs.checked_arguments(rules, **given)
        alpha, beta, delta = a / scale, b / scale, scale / horizon
        if inputs.all_concrete((alpha, beta, delta)):
            check_units(alpha, beta, delta, horizon, is_strict=False)
        return cls(alpha, beta, delta, loc / horizon)

    def to_scipy(self, horizon: Numeric = 1.0) -> dict[str, Any]:
        """Give the law at one horizon in SciPy's terms.

        horizon: in years.

        Returns the keyword arguments of `scipy.stats.norminvgauss`.
        """
        (horizon,) = inputs.checked_arguments([inputs.positive("horizon")], horizon=horizon)
        scale = self.delta * horizon
        return {
            "a": self.alpha * scale,
            "b": self.beta * scale,
            "loc": self.mu * horizon,
            "scale": scale,
        }

    @classmethod
    def from_subordination(cls, sigma: Numeric, nu: Numeric, theta: Numeric) -> Self:
        """Make the model that is Brownian motion on an inverse Gaussian clock of mean 1 a year.

        sigma: the Brownian motion's volatility, √(δ/γ).
        nu: the clock's variance a year, 1/(δγ).
        theta: the Brownian motion's drift, βδ/γ.

        Returns an `NIG`.
        """
        rules = (inputs.positive("sigma"), inputs.positive("nu"), inputs.finite("theta"))
        sigma, nu, theta = inputs.checked_arguments(rules, sigma=sigma, nu=nu, theta=theta)
        beta = theta / sigma**2
        return cls((1 / (nu * sigma**2) + beta**2) ** 0.5, beta, sigma / nu**0.5)

    def to_subordination(self) -> tuple[Array, Array, Array]:
        """(σ, ν, θ), the inverse of `from_subordination`."""
        alpha, beta, delta = self._arrays()
        gamma = laws.gamma(alpha, beta)
        return jnp.sqrt(delta / gamma), 1 / (delta * gamma), beta * delta / gamma

    @classmethod
    def from_heston(cls, sigma: Numeric, gamma: Numeric, rho: Numeric) -> Self:
        """Make the limit of Heston's model as its mean reversion a grows without bound.

        The variance is σ²z with dz = a((1 − z) dt + γ√z dW). It needs ρσγ < 1.

        sigma: the long-run volatility, per year.
        gamma: the volatility of z, over a.
        rho: the correlation of W with the price.

        Returns an `NIG`.
        """
        given = {"sigma": sigma, "gamma": gamma, "rho": rho}
        sigma, gamma, rho = inputs.checked_arguments(_HESTON_RULES, **given)
        product = gamma * sigma
        denominator = 2 * product * (1 - rho**2)
        delta = sigma * (1 - rho**2) ** 0.5 / gamma
        if not inputs.is_concrete(delta):
            delta = nan_unless(rho * product < 1, delta)
        return cls(
            (4 - 4 * rho * product + product**2) ** 0.5 / denominator,
            (2 * rho - product) / denominator,
            delta,
            -sigma * rho / gamma,
        )

    def to_heston(self) -> tuple[Array, Array, Array]:
        """(σ, γ, ρ) of the fast-reverting Heston model with the same prices."""
        alpha, beta, delta = self._arrays()
        gamma = laws.gamma(alpha, beta)
        slope = (2 * beta + 1) / (gamma + laws.gamma(alpha, beta, 1.0))
        rho = slope / jnp.hypot(1, slope)
        sigma = jnp.sqrt(delta / (gamma * (1 - rho**2)))
        return sigma, jnp.sqrt(1 / (delta * gamma)), rho

    def _arrays(self) -> tuple[Array, Array, Array]:
        """α, β and δ as JAX arrays, NaN where traced values break a rule."""
        parameters = (self.alpha, self.beta, self.delta)
        alpha, beta, delta = inputs.cast(parameters, inputs.float_type(parameters))
        return alpha, beta, nan_unless(self._valid(), delta)
