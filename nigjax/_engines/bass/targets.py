"""From a model's option prices at the nodes to what each step must do."""

import jax.numpy as jnp
from jax import Array, lax

_SAFETY = 1e-8  # a year: the weight of a wide law, which leaves no node empty
_LEAST_VOLATILITY = 0.005  # at every node, so that no step stands still anywhere


def sides(values: Array, prices: Array) -> tuple[Array, Array]:
    """The chances of being under and over each boundary between nodes, each to its last digit.

    `prices` are those of the out-of-the-money options at the inner nodes.
    """
    spacing = jnp.diff(values)
    own = jnp.diff(jnp.pad(prices, 1)) / spacing
    under, over = (jnp.clip(x / spacing, 0, 1) for x in (values[1:] - 1, 1 - values[:-1]))
    return under + own, over - own


def masses(values: Array, prices: Array) -> Array:
    """The chance of each node."""
    under, over = sides(values, prices)
    inner = jnp.where(values[1:-1] < 1, jnp.diff(under), -jnp.diff(over))
    return jnp.concatenate([under[:1], inner, over[-1:]])


def in_convex_order(
    values: Array, before: Array, prices: Array, times: Array, spans: Array
) -> Array:
    """The prices at the end of each step, raised to where every node spreads a little.

    `before` has those at the start of the first, and `spans` the driver's time in each.
    """
    inner, spacing = values[1:-1], jnp.diff(values)
    product = spacing[1:] * spacing[:-1]

    def step(before: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        own, time, span = row
        own += _SAFETY * time * (jnp.minimum(inner, 1) ** 2 / (1 + inner) - own)
        share = jnp.minimum(0.5, (_LEAST_VOLATILITY * inner) ** 2 * span / product)
        least = share * masses(values, before)[1:-1] * product / (spacing[1:] + spacing[:-1])
        after = jnp.where(span > 0, jnp.maximum(own, before + least), before)
        return after, after

    return lax.scan(step, before, (prices, times, spans))[1]
