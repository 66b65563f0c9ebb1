"""The search for calendar arbitrage between two expiries of a mixture.

There is none where no option at a fixed strike / forward loses value with maturity. That rate of
change is the density's own, integrated twice, so it shares nothing with the pricing methods.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core.trees import total
from nigjax._kernels.elementary import exp
from nigjax._kernels.kernel import kernel
from nigjax._models import law as laws
from nigjax._models.mixture.shape import Laws, Shape, along, laws_of

SHARES = np.linspace(0, 1, 11)  # of the interval, in log maturity
TOLERANCE = 1e-12  # of the forward, over a whole interval
_STRIKES = 96  # for each component
_LAST_DECAY = 40.0
WIDEST = 50.0  # in log moneyness
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Scan(NamedTuple):
    """Out-of-the-money options for a forward of 1, by share of the interval and by strike."""

    log_moneyness: Array
    value: Array
    slope: Array  # in that share


def _sorted(x: Array) -> Array:
    """As integers in the same order, which XLA sorts several times as fast."""
    kind = np.iinfo(f"int{8 * x.dtype.itemsize}")

    def flipped(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ kind.max, bits)

    return flipped(jnp.sort(flipped(x.view(kind.dtype)), stable=False)).view(x.dtype)


def _edges(mixture: Laws) -> Array:
    """Rising log moneyness that resolves every component and reaches the end of its tails."""
    law = mixture.law
    tilted = law._replace(beta=law.beta + 1)  # a call's tail is that of the share's measure
    lowest = -laws.angle_at_decay(law, _LAST_DECAY)
    end = laws.point_on_hyperbola(tilted, laws.angle_at_decay(tilted, _LAST_DECAY)).x
    steps = np.linspace(0, 1, _STRIKES, dtype=end.dtype)[:, None]
    points = laws.point_on_hyperbola(law, lowest + steps * (laws.angle_of(law, end) - lowest))
    return _sorted((points.offset - law.convexity(1.0) + mixture.log_ratio).ravel())


class _Masses(NamedTuple):
    """The density of cash and of the asset, and their changes."""

    cash: Array
    asset: Array
    cash_change: Array
    asset_change: Array


@kernel(_Masses)
def _masses(mixture: Laws, change: Laws, y: Array) -> _Masses:
    def densities(own: Laws) -> tuple[Array, Array]:
        size, decay = laws.density_parts(own.law, laws.at_log_moneyness(own.law, y - own.log_ratio))
        return own.weight * size * exp(-decay), own.weight * size * exp(y - decay)

    values, changes = jax.jvp(densities, (mixture,), (change,))
    return _Masses(*values, *changes)


def _options(mixture: Laws, change: Laws, edges: Array) -> tuple[Array, Array]:
    """Their values, and how they change with the mixture."""
    width = jnp.diff(edges)
    nodes, weights = (x.astype(edges.dtype)[:, None] / 2 for x in (_NODES + 1, _WEIGHTS))
    mixture, change = jax.tree.map(lambda x: x[:, None, None], (mixture, change))
    at_nodes = _masses(mixture, change, edges[:-1] + nodes * width)
    masses = jnp.stack([total(list(weights * total(list(x)))) * width for x in at_nodes])
    strike = jnp.exp(jnp.minimum(edges[1:-1], WIDEST))
    below, above = jnp.cumsum(masses, 1)[:, :-1], jax.lax.cumsum(masses, 1, reverse=True)[:, 1:]
    put, call = strike * below[0::2] - below[1::2], above[1::2] - strike * above[0::2]
    value, slope = jnp.where(edges[1:-1] < 0, put, jnp.where(edges[1:-1] < WIDEST, call, 0))
    return value, slope


def scan(early: Shape, late: Shape, span: Array) -> Scan:
    """For the shapes at the two ends of one interval, which is `span` long in log maturity."""

    def at(share: Array) -> Scan:
        mixture, change = jax.jvp(
            lambda share: laws_of(along(early, late, span, share)),
            (share,),
            (jnp.ones_like(share),),
        )
        edges = _edges(mixture)
        return Scan(edges[1:-1], *_options(mixture, change, edges))

    return jax.vmap(at)(jnp.asarray(SHARES, span.dtype))
