"""The contour method, and the closed rule for its derivatives (docs/mathematics.md)."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._core.naming import public
from nigjax._engines.base import Estimate
from nigjax._engines.claims import Claim, ClaimMethod, within_bounds
from nigjax._engines.contour import sums
from nigjax._engines.contour.sums import VanillaState
from nigjax._kernels.elementary import divide, exp, from_one_loop
from nigjax._kernels.guards import trim_rounding
from nigjax._models import law as laws
from nigjax._models.law import Law, Point
from nigjax.special._bessel_low import k0e, k1e


class _Edge(NamedTuple):
    """The two Bessel terms at the edge of a tail: (E/π) K₀(z), and (E/π) z K₁(z) / (x² + d²)."""

    k0: Array
    k1: Array


@jax.jit
def _edge(law: Law, point: Point) -> _Edge:
    z, decay = laws.saddle(law, point)
    size = exp(-decay) * (1 / math.pi)
    k1 = size * k1e(z) * divide(law.alpha * law.alpha, z)
    return _Edge(*from_one_loop(size * k0e(z), k1))


def _tilt(law: Law, point: Point, power: Array) -> tuple[Law, Point]:
    """The same x under the law that takes Sᵖ as its numeraire."""
    # Rounding must not carry β + power onto α.
    highest = law.alpha * (1 - float(jnp.finfo(power.dtype).eps))
    tilted = law._replace(beta=trim_rounding(law.beta + power, -law.alpha, highest))
    gammas = law.gamma + laws.gamma(law.alpha, law.beta, power)
    shift = power * (point.x * divide(2 * law.beta + power, gammas) + law.scale)
    return tilted, Point(point.x, divide(law.gamma * point.offset - shift, tilted.gamma))


def _gamma_tangent(law: Law, d_law: Law, tilt: Array | float = 0.0) -> Array:
    inverse = divide(1.0, laws.gamma(law.alpha, law.beta, tilt))
    return law.alpha * inverse * d_law.alpha - (law.beta + tilt) * inverse * d_law.beta


def _gamma_scale_tangent(law: Law, d_law: Law, tilt: Array | float = 0.0) -> Array:
    gamma = laws.gamma(law.alpha, law.beta, tilt)
    return law.scale * _gamma_tangent(law, d_law, tilt) + gamma * d_law.scale


def _tail_tangents(
    law: Law, x: Array, edge: _Edge, w: Array, d_law: Law, dx: Array
) -> tuple[Array, Array]:
    """The differentials of the upper tail Q and of W."""
    d_beta_scale = law.beta * d_law.scale + law.scale * d_law.beta
    turn = law.scale * dx - x * d_law.scale
    skew_turn = (d_law.beta - law.beta / law.alpha * d_law.alpha) * (
        (x * x + law.scale * law.scale) / law.gamma
    )
    growth = 2 * w * _gamma_scale_tangent(law, d_law)
    d_x_gamma = law.gamma * dx + x * _gamma_tangent(law, d_law)
    return (
        edge.k0 * d_beta_scale - edge.k1 * turn - growth,
        growth - (edge.k0 * (d_x_gamma + d_beta_scale) - edge.k1 * (turn + skew_turn)) / 2,
    )


@jax.custom_jvp
def tail_and_w(law: Law, point: Point, sign: Array) -> tuple[Array, Array]:
    """P(sign × X > sign × x), and the integral W."""
    return sums.tail_and_w(law, point, sign)


@tail_and_w.defjvp
def _tail_and_w_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    (law, point, sign), (d_law, d_point, _) = primals, tangents
    tail, w = tail_and_w(law, point, sign)
    d_upper, d_w = _tail_tangents(law, point.x, _edge(law, point), w, d_law, d_point.x)
    return (tail, w), (sign * d_upper, jnp.broadcast_to(d_w, w.shape))


def _value_tangent(state: VanillaState, edge: _Edge, primals: tuple, tangents: tuple) -> Array:
    """The option's differential. The terms in dx cancel between the legs, so they are left out."""
    law, _, sign, power, asset, strike = primals
    d_law, _, _, d_power, d_asset, d_strike = tangents
    d_tilted = d_law._replace(beta=d_law.beta + d_power)
    return (
        sign * state.tilted_tail * d_asset
        - sign * state.tail * d_strike
        + strike * edge.k0 * (power * d_law.scale + law.scale * d_power)
        + 2 * strike * state.w * _gamma_scale_tangent(law, d_law)
        - 2 * asset * state.tilted_w * _gamma_scale_tangent(law, d_tilted, power)
    )


@jax.custom_jvp
def _vanilla_state(law: Law, point: Point, *terms: Array) -> tuple[VanillaState, _Edge]:
    return sums.vanilla_state(law, point, *terms), _edge(law, point)


@_vanilla_state.defjvp
def _vanilla_state_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    (law, point, sign, power, asset, strike), (d_law, d_point, _, d_power, *_) = primals, tangents
    state, edge = _vanilla_state(*primals)
    d_upper, d_w = _tail_tangents(law, point.x, edge, state.w, d_law, d_point.x)
    # The two legs have the same value at the strike, so one edge serves both.
    asset = jnp.maximum(asset, float(jnp.finfo(asset.dtype).tiny))
    tilted_edge = _Edge(*(strike * term / asset for term in edge))
    d_tilted = d_law._replace(beta=d_law.beta + d_power)
    d_tilted_upper, d_tilted_w = _tail_tangents(
        _tilt(law, point, power)[0], point.x, tilted_edge, state.tilted_w, d_tilted, d_point.x
    )
    d_value = _value_tangent(state, edge, primals, tangents)
    d_state = VanillaState(d_value, sign * d_upper, sign * d_tilted_upper, d_w, d_tilted_w)
    d_state = jax.tree.map(lambda d, x: jnp.broadcast_to(d, x.shape), d_state, state)
    return (state, edge), (d_state, jax.jvp(_edge, (law, point), (d_law, d_point))[1])


@jax.custom_jvp
def _vanilla(*primals: Any) -> Array:
    return sums.vanilla(*primals)


@_vanilla.defjvp
def _vanilla_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    state, edge = _vanilla_state(*primals)
    return state.value, _value_tangent(state, edge, primals, tangents)


def _log_option(law: Law, point: Point, sign: Array) -> Array:
    """E[max(sign × (X − x), 0)]."""
    tail, w = tail_and_w(law, point, sign)
    return law.scale * _edge(law, point).k0 + 2 * w * law.mean - sign * point.offset * tail


@public
@dataclasses.dataclass(frozen=True)
class Contour(ClaimMethod):
    """Integration along the steepest-descent contour: right for every valid input.

    >>> option, market = nj.European(strike=4000, maturity=1), nj.Market(4000, rate=0.01)
    >>> model = nj.NIG(8.9932, -4.5176, 1.1528)
    >>> round(float(nj.price(option, model, market, method=nj.Contour())), 8)
    678.81179885
    """

    def _price_claim(self, claim: Claim) -> Estimate:
        law, point, sign = claim.law, claim.point, claim.sign
        if claim.kind == "vanilla":
            value = _vanilla(law, point, sign, claim.power, claim.asset, claim.strike)
        elif claim.kind == "cash":
            value = claim.discount * tail_and_w(law, point, sign)[0]
        elif claim.kind == "asset":
            value = claim.asset * tail_and_w(*_tilt(law, point, claim.power), sign)[0]
        else:
            value = claim.discount * _log_option(law, point, sign)
        return Estimate(within_bounds(claim, value))
