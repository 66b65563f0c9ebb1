"""The paper's closed forms for an at-the-money-forward call and for variance swaps."""

import math

import jax.numpy as jnp
from jax import Array

from nigjax._core import inputs
from nigjax._core.inputs import Numeric
from nigjax._kernels.guards import nan_unless
from nigjax._models.base import Model
from nigjax._models.law import Law, cumulants
from nigjax._models.nig import NIG
from nigjax._pricing import evaluation
from nigjax.special import bessel_ke

__all__ = ["atmf_call", "atmf_delta", "variance_swap_multiplier"]


def atmf_call(model: Model, spot: Numeric, maturity: Numeric) -> Array:
    """Find the series' leading term for a call struck at the forward: S δτ exp(αδτ) K₀(αδτ) / π.

    model: an `NIG` or a `Surface`. Its β is ignored.
    spot: the underlying's price. With dividends, pass spot × exp(−qτ).
    maturity: in years from today.

    Returns the approximate price.

    >>> round(float(nj.approximations.atmf_call(nj.NIG(40, 0, 1.6), spot=100, maturity=0.25)), 4)
    3.9593
    """
    evaluation.check_values(model=model)
    rules = (inputs.positive("spot"), inputs.positive("maturity"))
    spot, maturity, *_ = inputs.checked_arguments(
        rules, spot=spot, maturity=maturity, **model._fields()
    )
    law = evaluation.only_component(model, maturity)
    alpha, delta = inputs.cast((law.alpha, law.delta), inputs.float_type(law))
    value = spot * delta * maturity / math.pi * bessel_ke(0, alpha * delta * maturity)
    return nan_unless(
        model._valid() & inputs.satisfied(rules, {"spot": spot, "maturity": maturity}), value
    )


def atmf_delta(price: Numeric, spot: Numeric, maturity: Numeric, alpha: Numeric) -> Array:
    """Find the model's δ from a call struck at the forward, as 2πα(C/S)²/τ + 1/(4ατ).

    This inverts `atmf_call` for large αδτ; the relative error is about 1/(8(αδτ)²).

    price, spot: of the call and of the underlying.
    maturity: in years from today.
    alpha: the model's α.

    Returns δ, per year.

    >>> round(float(nj.approximations.atmf_delta(3.9593, spot=100, maturity=0.25, alpha=40)), 2)
    1.6
    """
    fields = {"price": price, "spot": spot, "maturity": maturity, "alpha": alpha}
    rules = [inputs.positive(name) for name in fields]
    rules.append(inputs.Rule(("price", "spot"), lambda c, s: c < s, "must be below the spot"))
    price, spot, maturity, alpha = values = inputs.checked_arguments(rules, **fields)
    delta = jnp.asarray((2 * math.pi * alpha * (price / spot) ** 2 + 1 / (4 * alpha)) / maturity)
    return nan_unless(inputs.satisfied(rules, dict(zip(fields, values, strict=True))), delta)


def variance_swap_multiplier(model: NIG) -> Array:
    """Find how many log contracts replicate a variance swap: Var X / (log E[exp X] − E X).

    It is 1/(α(α − √(α² − 1))) for β = 0, and 2 in the Black-Scholes limit.

    model: an `NIG`.

    Returns that number.

    >>> round(float(nj.approximations.variance_swap_multiplier(nj.NIG(10, -4, 0.4))), 4)
    2.0885
    """
    if not isinstance(model, NIG):
        raise TypeError("model must be an nj.NIG; for a surface, pass model.at(maturity)")
    evaluation.check_values(model=model)
    law = Law(*model._arrays())
    return cumulants(law)[1] / law.convexity(1.0)
