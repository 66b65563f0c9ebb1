"""The contour method, and the closed rule for its derivatives (docs/mathematics.md)."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._core.naming import public
from nigjax._core.trees import shaped_like
from nigjax._engines.base import Estimate
from nigjax._engines.claims import Claim, ClaimMethod, Kind, within_bounds
from nigjax._engines.contour import sums
from nigjax._engines.contour.sums import Edge, Sums, TailState, Vanilla, VanillaState
from nigjax._kernels.elementary import divide
from nigjax._kernels.guards import trim_rounding
from nigjax._kernels.kernel import kernel
from nigjax._models import law as laws
from nigjax._models.law import Law, Point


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
    law: Law, x: Array, edge: Edge, w: Array, d_law: Law, dx: Array
) -> tuple[Array, Array]:
    """The differentials of the upper tail Q and of W."""
    d_beta_scale = law.beta * d_law.scale + law.scale * d_law.beta
    turn = law.scale * dx - x * d_law.scale
    skew_turn = (d_law.beta - divide(law.beta, law.alpha) * d_law.alpha) * divide(
        x * x + law.scale * law.scale, law.gamma
    )
    growth = 2 * w * _gamma_scale_tangent(law, d_law)
    d_x_gamma = law.gamma * dx + x * _gamma_tangent(law, d_law)
    return (
        edge.k0 * d_beta_scale - edge.k1 * turn - growth,
        growth - (edge.k0 * (d_x_gamma + d_beta_scale) - edge.k1 * (turn + skew_turn)) / 2,
    )


def _edge_tangent(law: Law, point: Point, d_law: Law, d_point: Point) -> Edge:
    return jax.jvp(sums.edge, (law, point), (d_law, d_point))[1]


# The functions below may be given their sums. No derivative is taken through those.
# Only kernels call them: inside a user's `lax.scan`, JAX drops such rules at the second order.


@jax.custom_jvp
def _tail_state(law: Law, point: Point, sign: Array, given: Sums | None) -> TailState:
    return sums.tail_state(law, point, sign, given)


@_tail_state.defjvp
def _tail_state_jvp(primals: tuple, tangents: tuple) -> tuple[TailState, TailState]:
    (law, point, sign, _), (d_law, d_point, *_) = primals, tangents
    state = _tail_state(*primals)
    d_upper, d_w = _tail_tangents(law, point.x, Edge(state.k0, state.k1), state.w, d_law, d_point.x)
    d_edge = _edge_tangent(law, point, d_law, d_point)
    return state, shaped_like(TailState(sign * d_upper, d_w, *d_edge), state)


@jax.custom_jvp
def _tail(law: Law, point: Point, sign: Array, given: Sums | None) -> Array:
    return sums.tail(law, point, sign)


@_tail.defjvp
def _tail_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (law, point, sign, _), (d_law, d_point, *_) = primals, tangents
    state = _tail_state(*primals)
    d_upper, _ = _tail_tangents(law, point.x, Edge(state.k0, state.k1), state.w, d_law, d_point.x)
    return state.tail, sign * d_upper


def _value_tangent(state: VanillaState, option: Vanilla, moved: Vanilla) -> Array:
    """The option's differential. The terms in dx cancel between the legs, so they are left out."""
    law, _, sign, power, asset, strike = option
    d_tilted = moved.law._replace(beta=moved.law.beta + moved.power)
    return (
        sign * state.tilted_tail * moved.asset
        - sign * state.tail * moved.strike
        + strike * state.k0 * (power * moved.law.scale + law.scale * moved.power)
        + 2 * strike * state.w * _gamma_scale_tangent(law, moved.law)
        - 2 * asset * state.tilted_w * _gamma_scale_tangent(law, d_tilted, power)
    )


@jax.custom_jvp
def _vanilla_state(option: Vanilla, given: Sums | None) -> VanillaState:
    return sums.vanilla_state(option, given)


@_vanilla_state.defjvp
def _vanilla_state_jvp(primals: tuple, tangents: tuple) -> tuple[VanillaState, VanillaState]:
    (option, _), (moved, _) = primals, tangents
    (law, point, sign, power, asset, strike), (d_law, d_point, *_) = option, moved
    state = _vanilla_state(*primals)
    edge = Edge(state.k0, state.k1)
    d_upper, d_w = _tail_tangents(law, point.x, edge, state.w, d_law, d_point.x)
    # The two legs have the same value at the strike, so one edge serves both.
    asset = jnp.maximum(asset, float(jnp.finfo(asset.dtype).tiny))
    tilted_edge = Edge(*(divide(strike * term, asset) for term in edge))
    d_tilted = d_law._replace(beta=d_law.beta + moved.power)
    d_tilted_upper, d_tilted_w = _tail_tangents(
        _tilt(law, point, power)[0], point.x, tilted_edge, state.tilted_w, d_tilted, d_point.x
    )
    d_value = _value_tangent(state, option, moved)
    d_edge = _edge_tangent(law, point, d_law, d_point)
    d_state = VanillaState(d_value, sign * d_upper, sign * d_tilted_upper, d_w, d_tilted_w, *d_edge)
    return state, shaped_like(d_state, state)


@jax.custom_jvp
def _vanilla(option: Vanilla, given: Sums | None) -> Array:
    return sums.vanilla(option)


@_vanilla.defjvp
def _vanilla_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    state = _vanilla_state(*primals)
    return state.value, _value_tangent(state, primals[0], tangents[0])


def _option(claim: Claim) -> Vanilla:
    return Vanilla(claim.law, claim.point, claim.sign, claim.power, claim.asset, claim.strike)


def node_sums(claim: Claim) -> Sums:
    """The costly part of a claim's derivatives, which `Contour` takes as `claim.sums`."""
    if claim.kind == "vanilla":
        return sums.vanilla_sums(_option(claim))
    is_tilted = claim.kind == "asset"
    law, point = _tilt(claim.law, claim.point, claim.power) if is_tilted else claim[1:3]
    return sums.tail_sums(law, point)


@kernel(ahead=sums.tail_sums)
def tail(law: Law, point: Point, sign: Array, given: Sums | None) -> Array:
    """Return P(sign × X > sign × x). Callers pass None as `given`."""
    return _tail(law, point, sign, given)


@kernel(ahead=lambda claim, kind: node_sums(claim._replace(kind=kind)))
def _claim_price(claim: Any, given: Sums | None, *, kind: Kind) -> Array:
    law, point, sign = claim.law, claim.point, claim.sign
    if kind == "vanilla":
        value = _vanilla(_option(claim), given)
    elif kind == "cash":
        value = claim.discount * _tail(law, point, sign, given)
    elif kind == "asset":
        value = claim.asset * _tail(*_tilt(law, point, claim.power), sign, given)
    else:
        beyond, w, k0, _ = _tail_state(law, point, sign, given)
        value = law.scale * k0 + 2 * w * law.mean - sign * point.offset * beyond
        value *= claim.discount
    return within_bounds(claim._replace(kind=kind), value)


@public
@dataclasses.dataclass(frozen=True)
class Contour(ClaimMethod):
    """Integration along the steepest-descent contour: right for every valid input.

    >>> option, market = nj.European(strike=4000, maturity=1), nj.Market(4000, rate=0.01)
    >>> model = nj.NIG(8.9932, -4.5176, 1.1528)
    >>> round(float(nj.price(option, model, market, method=nj.Contour())), 8)
    678.81179885
    """

    def _takes_padding(self, shape: tuple[int, ...]) -> bool:
        return True

    def _price_claim(self, claim: Claim) -> Estimate:
        arrays = claim._replace(kind=None, sums=None)  # type: ignore[arg-type]
        return Estimate(_claim_price(arrays, claim.sums, kind=claim.kind))
