"""Any payoff of the terminal price, integrated against the density.

The nodes stand still in the terminal price while the density moves with the parameters, so Greeks
never differentiate the payoff and are right across its kinks and jumps.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._contracts import Contract, Payoff
from nigjax._engines.base import Estimate, Method, Setting
from nigjax._engines.panels import gauss_legendre, on_first_axis
from nigjax._kernels.guards import nan_unless
from nigjax._models import law as laws


class _Mesh(NamedTuple):
    panels: int
    decay: float  # how far the density is followed, in powers of e
    widest: float  # the largest |log(S/forward)| at which the payoff itself is evaluated
    scan: int = 0  # further panels, even in the angle, that look for narrow features


# The two differ in every respect, so a missed kink or a tail that matters makes them disagree.
_FINE, _CHECK = _Mesh(160, 700.0, 80.0), _Mesh(119, 620.0, 60.0)
_SCANNED = _CHECK._replace(scan=4096)
_SCANNED_DECAY = 25.0
_TOLERANCE = {"float64": 1e-9, "float32": 1e-3}


def _weighted_payoff(
    contract: Payoff, forward: Array, log_return: Array, log_density: Array, widest: float
) -> Array:
    """Payoff times density. Past ±`widest`, the payoff goes on as a power or a logarithm."""
    clipped = jnp.clip(log_return, -widest, widest)
    paid = contract._payoff(forward * jnp.exp(clipped))
    low, above_low, below_high, high = (
        contract._payoff(forward * float(np.exp(y)))
        for y in (-widest, 1 - widest, widest - 1, widest)
    )
    slope, growth = low - above_low, lax.stop_gradient(jnp.log(high / below_high))
    slope, growth = (jnp.where(jnp.isfinite(x), x, 0) for x in (slope, growth))
    paid += slope * jnp.maximum(clipped - log_return, 0)
    weight = jnp.exp(log_density + growth * jnp.maximum(log_return - clipped, 0))
    # A payoff may overflow where it has no weight; if it does have some, the two rules disagree.
    return jnp.where(jnp.isinf(paid) & (log_return * log_return > 1), 0, paid) * weight


def _integrate(contract: Payoff, setting: Setting, rule: _Mesh) -> tuple[Array, Array]:
    """The expected payoff, and the expected absolute payoff."""
    setting = Setting(*jnp.broadcast_arrays(*setting, *contract.breakpoints)[: len(setting)])
    frozen = lax.stop_gradient(setting)
    law, still = setting.law, frozen.law
    widest = rule.widest if setting.spot.dtype == np.float64 else rule.widest / 4
    centre = jnp.arcsinh(still.beta / still.gamma)

    # Cover the law itself and the law with the asset as numeraire, for payoffs that grow like S.
    share = still._replace(beta=still.beta + 1)
    lowest = -laws.angle_at_decay(still, rule.decay)
    highest = (
        jnp.arcsinh(share.beta / share.gamma) - centre + laws.angle_at_decay(share, rule.decay)
    )
    highest = jnp.maximum(highest, -lowest)
    grid = lowest + (highest - lowest) * on_first_axis(np.linspace(0, 1, rule.panels + 1), lowest)
    breaks = [
        jnp.arcsinh(laws.at_log_moneyness(still, frozen.log_moneyness(level)).x / still.scale)
        for level in contract.breakpoints
    ]
    breaks = [jnp.clip(angle - centre, lowest, highest)[None] for angle in breaks]
    # Far out the density falls too steeply for even panels, so more edges follow its decay.
    decays = on_first_axis(np.linspace(0, rule.decay, rule.panels // 3)[1:], lowest)
    steep = laws.angle_at_decay(still, decays)
    steps = on_first_axis(np.linspace(-1, 1, rule.scan), lowest)
    scan = steps * laws.angle_at_decay(still, _SCANNED_DECAY)
    angle, weight = gauss_legendre(
        jnp.sort(jnp.concatenate([grid, steep, -steep, scan, *breaks]), axis=0)
    )
    node = laws.point_on_hyperbola(still, angle)
    log_return = node.offset - still.convexity(1.0)

    # These shifts are zero in value, and carry the density's dependence on the inputs.
    origin = laws.at_log_moneyness(law, -jnp.log(setting.spot) - setting.carry)
    point = laws.Point(*(n + (o - lax.stop_gradient(o)) for n, o in zip(node, origin, strict=True)))
    log_density = laws.log_density(law, point) + jnp.log(still.scale * jnp.cosh(centre + angle))
    terms = weight * _weighted_payoff(contract, frozen.forward, log_return, log_density, widest)
    return terms.sum(axis=0), jnp.abs(terms).sum(axis=0)


@dataclasses.dataclass(frozen=True)
class _OtherMesh(Method):
    def _evaluate(self, contract: Contract, setting: Setting) -> Estimate:
        assert isinstance(contract, Payoff)
        return Estimate(setting.discount * _integrate(contract, setting, _CHECK)[0])


@dataclasses.dataclass(frozen=True)
class Quadrature(Method):
    """The default method's engine for `Payoff`."""

    _refusal = (
        "the integral of the payoff does not settle. List each of its kinks and jumps in "
        "breakpoints=, and check that it is finite for every price and grows more slowly than "
        "price**(alpha - beta)"
    )

    def _block_size(self, law_count: int) -> int:
        return 8

    def _witness(self) -> Method:
        return _OtherMesh()

    def _evaluate(self, contract: Contract, setting: Setting) -> Estimate:
        assert isinstance(contract, Payoff)
        value, absolute = _integrate(contract, setting, _FINE)
        scanned, _ = _integrate(contract, lax.stop_gradient(setting), _SCANNED)
        error = lax.stop_gradient(jnp.abs(value - scanned))
        is_settled = (error <= _TOLERANCE[value.dtype.name] * absolute + 1e-200) & (
            absolute < np.inf
        )
        return Estimate(nan_unless(is_settled, setting.discount * value), setting.discount * error)
