"""Every named contract as a sum of four elementary claims, which the two main engines price."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from nigjax import _contracts as contracts
from nigjax._engines.base import Estimate, Method, Setting
from nigjax._kernels.elementary import divide, exp, log
from nigjax._kernels.guards import trim_rounding
from nigjax._models import law as laws

Kind = Literal["cash", "asset", "vanilla", "log"]


class Claim(NamedTuple):
    """A payment made if sign × (Sᵖ − K) is positive.

    By `kind`, it pays 1 (cash), Sᵖ (asset), that difference (vanilla) or sign × log(S/K) (log).
    """

    kind: Kind
    law: laws.Law
    point: laws.Point  # the X at which Sᵖ = K
    sign: Array
    power: Array
    discount: Array
    asset: Array  # today's value of Sᵖ
    strike: Array  # today's value of K
    sums: list[Array] | None = None  # the contour's, where a loop of their own has found them

    @property
    def pays_cash(self) -> bool:
        """Whether the payment is of order 1, not of the order of the strike."""
        return self.kind in ("cash", "log")

    @property
    def size(self) -> Array:
        """What an absolute error is measured against."""
        return self.discount if self.pays_cash else jnp.maximum(self.asset, self.strike)


Terms = list[tuple[Array | float, Claim]]


def _claim(kind: Kind, setting: Setting, strike: Array, sign: Array) -> Claim:
    point = laws.at_log_moneyness(setting.law, setting.log_moneyness(strike))
    discount, one = setting.discount, jnp.ones((), strike.dtype)
    return Claim(
        kind, setting.law, point, sign, one, discount, setting.prepaid_forward, discount * strike
    )


def _sign(contract: Any) -> Array:
    return contracts.sign_of(contract.is_call, contract.strike.dtype)


def _plain(kind: Kind) -> Callable[[Any, Setting], Terms]:
    return lambda option, setting: [(1.0, _claim(kind, setting, option.strike, _sign(option)))]


def _powered(kind: Kind) -> Callable[[Any, Setting], Terms]:
    def terms(option: Any, setting: Setting) -> Terms:
        law, power, discount = setting.law, option.power, setting.discount
        log_forward = log(setting.spot) + setting.carry
        root = log(option.strike) * (divide(1.0, power) - 1)  # to the spot that reaches the strike
        point = laws.at_log_moneyness(law, setting.log_moneyness(option.strike) + root)
        growth = law.convexity(power) - power * law.convexity(1.0)
        asset = discount * exp(power * log_forward + growth)
        strike = discount * option.strike
        return [(1.0, Claim(kind, law, point, _sign(option), power, discount, asset, strike))]

    return terms


def _gap(option: contracts.Gap, setting: Setting) -> Terms:
    claim = _claim("vanilla", setting, option.trigger, _sign(option))
    rebate = claim.sign * (option.trigger - option.strike)
    return [(1.0, claim), (rebate, claim._replace(kind="cash"))]


def _capped(option: contracts.CappedCashOrNothing, setting: Setting) -> Terms:
    one = jnp.ones((), option.lower.dtype)
    lower, upper = (_claim("cash", setting, level, one) for level in (option.lower, option.upper))
    # A band is the difference of the two tails on its own side of the mean, which are small.
    side = jnp.where(lower.point.offset > 0, one, -one)
    inside = option.inside
    return [
        (jnp.where(inside, side, one), lower._replace(sign=jnp.where(inside, side, -one))),
        (jnp.where(inside, -side, one), upper._replace(sign=jnp.where(inside, side, one))),
    ]


_TERMS: dict[type, Callable[[Any, Setting], Terms]] = {
    contracts.European: _plain("vanilla"),
    contracts.CashOrNothing: _plain("cash"),
    contracts.AssetOrNothing: _plain("asset"),
    contracts.LogOption: _plain("log"),
    contracts.PowerEuropean: _powered("vanilla"),
    contracts.PowerCashOrNothing: _powered("cash"),
    contracts.PowerAssetOrNothing: _powered("asset"),
    contracts.Gap: _gap,
    contracts.CappedCashOrNothing: _capped,
}


def decompose(contract: contracts.Contract, setting: Setting) -> Terms:
    """The weighted claims that make up a contract; none for one that is not made of claims."""
    terms = _TERMS.get(type(contract))
    return terms(contract, setting) if terms else []


def within_bounds(claim: Claim, value: Array) -> Array:
    """`value`, with any rounding error past the claim's no-arbitrage bounds removed."""
    zero = jnp.zeros((), value.dtype)
    if claim.kind == "vanilla":
        lowest = jnp.maximum(claim.sign * (claim.asset - claim.strike), 0)
        highest = jnp.where(claim.sign > 0, claim.asset, claim.strike)
    elif claim.kind == "log":
        lowest, highest = zero, zero + jnp.inf
    else:
        lowest, highest = zero, claim.discount if claim.kind == "cash" else claim.asset
    return trim_rounding(value, lowest, highest)


class ClaimMethod(Method):
    """A method that prices every named contract through its claims."""

    def _price_claim(self, claim: Claim) -> Estimate:
        raise NotImplementedError

    def _evaluate(
        self, contract: contracts.Contract, setting: Setting, sums: list[Array] | None = None
    ) -> Estimate:
        """`sums` is for a contract of one claim."""
        if isinstance(contract, contracts.LogContract):
            point = laws.at_log_moneyness(setting.law, setting.log_moneyness(contract.strike))
            value = -setting.discount * point.offset
            return Estimate(value, jnp.zeros_like(value))
        if not (terms := decompose(contract, setting)):
            raise self._not_covered(contract, "the named contracts")
        parts = [(weight, self._price_claim(claim._replace(sums=sums))) for weight, claim in terms]
        value = jnp.asarray(sum(weight * part.value for weight, part in parts))
        if isinstance(contract, contracts.CappedCashOrNothing):
            value = within_bounds(terms[0][1], value)
        errors = [jnp.abs(weight) * part.error for weight, part in parts if part.error is not None]
        return Estimate(value, jnp.asarray(sum(errors)) if errors else None)
