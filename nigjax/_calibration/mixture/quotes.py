"""The quotes' part of a mixture's loss."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._calibration import losses
from nigjax._calibration.losses import Targets
from nigjax._calibration.mixture import coordinates
from nigjax._calibration.mixture.tiles import WIDTH
from nigjax._io.quotes.grid import QuoteGrid
from nigjax._kernels.elementary import exp
from nigjax._models.mixture.shape import laws_of

# Residuals are weighed against the penalties, so each loss needs the size of a half spread: half
# of its own unit, a fifth of a volatility point, or this share of the forward.
_HALF_SPREAD = {"spread": 0.5, "volatility": 2e-3, "price": 1e-4}
_TICK_REMOVED = 2 / 3


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["targets", "deviation", "softness", "is_convex"],
    meta_fields=["loss"],
)
@dataclasses.dataclass(frozen=True)
class QuoteTile:
    """Some quotes of one expiry. Residuals beyond 1/√softness count for less than their square."""

    targets: Targets
    deviation: Array
    softness: Array
    is_convex: Array  # Huber's smooth loss, which has one minimum; otherwise Cauchy's
    loss: str

    @property
    def log_moneyness(self) -> Array:
        return self.targets.log_moneyness

    @property
    def is_used(self) -> Array:
        return (self.targets.scale != 0).any(axis=-1)

    def mixtures(self, row: Array) -> Array:
        return jnp.stack(laws_of(coordinates.shape_at(row, self.deviation)))[:, None]

    def in_black_units(self, values: Array) -> Array:
        return values[..., 0, :] * exp(-self.log_moneyness / 2)

    def residuals(self, values: Array) -> Array:
        return losses.residuals(self.in_black_units(values), self.targets, self.loss)

    def cost(self, residual: Array) -> Array:
        excess = self.softness * residual**2
        convex = residual**2 / (1 + jnp.sqrt(1 + excess))
        return jnp.where(self.is_convex, convex, jnp.log1p(excess) / (2 * self.softness))

    def weight(self, residual: Array) -> Array:
        weight = 1 / (1 + self.softness * residual**2)
        return jnp.where(self.is_convex, jnp.sqrt(weight), weight)

    def force(self, residual: Array) -> Array:
        return self.weight(residual) * residual


def tightened(grid: QuoteGrid) -> QuoteGrid:
    """Less most of the tick that a grid's spreads include, which would double a penny spread."""
    if grid.spread is None:
        return grid
    spreads = jnp.sort(lax.stop_gradient(jnp.where(grid.weight != 0, grid.spread, jnp.inf)).ravel())
    steps = jnp.diff(spreads)
    tick = jnp.where(steps > 1e-6 * spreads[:-1], steps, jnp.inf).min(initial=jnp.inf)
    tick = jnp.where(jnp.isfinite(tick), jnp.minimum(tick, spreads[0] / 2), 0)
    return grid._replace(spread=grid.spread - _TICK_REMOVED * tick)


def in_half_spreads(targets: Targets, weight: Array, forward: Array, loss: str) -> Targets:
    """The targets with residuals in half spreads, whatever the weights' common factor."""
    is_used = weight != 0
    logs = jnp.log(jnp.where(is_used, weight, 1))
    typical = jnp.exp(logs.sum() / targets.quote_count)
    unit = _HALF_SPREAD[loss] * jnp.sqrt(typical) * (forward if loss == "price" else 1)
    return targets._replace(scale=targets.scale / unit)


def softness_of(loss: str, robust: Array) -> Array:
    """A quote that is far outside its spread is lost anyway, so the spread loss lets it go."""
    if loss == "spread":
        return jnp.where(robust, 2.0, 0.5)
    return jnp.where(robust, 1 / 16, 1e-12)


def quote_tiles(
    targets: Targets, deviation: Array, softness: Array, is_convex: Array, loss: str
) -> tuple[QuoteTile, Array]:
    """The tiles, and the expiry of each."""
    rows, columns = targets.value.shape

    def cut(x: Array, mode: str = "edge") -> Array:
        x = jnp.broadcast_to(x, (rows, columns))
        return jnp.pad(x, ((0, 0), (0, -columns % WIDTH)), mode).reshape(-1, WIDTH)

    tiled = jax.tree.map(cut, targets)._replace(scale=cut(targets.scale, "constant"))
    row = jnp.repeat(jnp.arange(rows), -(-columns // WIDTH))
    each = partial(jnp.full, (row.size, 1))
    return QuoteTile(tiled, deviation[row], each(softness), each(is_convex), loss), row
