"""The quotes' part of a mixture's loss."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._calibration import losses
from nigjax._calibration.losses import Targets
from nigjax._calibration.mixture import coordinates
from nigjax._calibration.mixture.tiles import WIDTH
from nigjax._core.trees import namespace, stop_gradient
from nigjax._kernels import stepwise
from nigjax._models.mixture.shape import laws_of
from nigjax._quotes.grid import QuoteGrid

# Residuals are weighed against the penalties, so each loss needs the size of a half spread: half
# of its own unit, a fifth of a volatility point, or this share of the forward.
_HALF_SPREAD = {"spread": 0.5, "volatility": 2e-3, "price": 1e-4}
_TICK_REMOVED = 2 / 3
FEWEST_QUOTES = 20  # fewer cannot tell their noise, and count as this many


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

    batch = 32

    @property
    def log_moneyness(self) -> Array:
        return self.targets.log_moneyness

    @property
    def is_used(self) -> Array:
        return (self.targets.scale != 0).any(axis=-1)

    def mixtures(self, row: Array) -> Array:
        return jnp.stack(laws_of(coordinates.shape_at(row, self.deviation)))[:, None]

    def in_black_units(self, values: Array) -> Array:
        return values[..., 0, :] * namespace(values).exp(-self.log_moneyness / 2)

    def residuals(self, values: Array) -> Array:
        return losses.residuals(self.in_black_units(values), self.targets, self.loss)

    def cost(self, residual: Array) -> Array:
        excess, xp = self.softness * residual**2, namespace(residual)
        convex = residual**2 / (1 + xp.sqrt(1 + excess))
        return xp.where(self.is_convex, convex, xp.log1p(excess) / (2 * self.softness))

    def weight(self, residual: Array) -> Array:
        weight, xp = 1 / (1 + self.softness * residual**2), namespace(residual)
        return xp.where(self.is_convex, xp.sqrt(weight), weight)

    def force(self, residual: Array) -> Array:
        """The cost's derivative."""
        return self.weight(residual) * residual

    def stiffness(self, residual: Array) -> Array:
        """Its second derivative."""
        weight = self.weight(residual)
        return weight * namespace(residual).where(self.is_convex, weight**2, 2 * weight - 1)


def tightened(grid: QuoteGrid) -> QuoteGrid:
    """Less most of the tick that a grid's spreads include, which would double a penny spread."""
    if grid.spread is None:
        return grid
    xp = namespace(grid.spread)
    spreads = xp.sort(stop_gradient(xp.where(grid.weight != 0, grid.spread, np.inf)).ravel())
    steps = xp.diff(spreads)
    tick = xp.where(steps > 1e-6 * spreads[:-1], steps, np.inf).min(initial=np.inf)
    tick = xp.where(xp.isfinite(tick), xp.minimum(tick, spreads[0] / 2), 0)
    return grid._replace(spread=grid.spread - _TICK_REMOVED * tick)


def in_half_spreads(targets: Targets, weight: Array, forward: Array, loss: str) -> Targets:
    """The targets with residuals in half spreads, whatever the weights' common factor."""
    xp = namespace(weight)
    typical = xp.exp(xp.log(xp.where(weight != 0, weight, 1)).sum() / targets.quote_count)
    unit = _HALF_SPREAD[loss] * xp.sqrt(typical) * (forward if loss == "price" else 1)
    return targets._replace(scale=targets.scale / unit)


def softness_of(loss: str, robust: Array) -> Array:
    """A quote that is far outside its spread is lost anyway, so the spread loss lets it go."""
    return namespace(robust).where(robust, *((2.0, 0.5) if loss == "spread" else (1 / 16, 1e-12)))


def _cut(x: Array, shape: tuple[int, ...], width: int, mode: str = "edge") -> Array:
    xp, room = namespace(x), ((0, 0), (0, -shape[1] % width))
    return xp.pad(xp.broadcast_to(x, shape), room, mode).reshape(-1, width)


def in_tiles(targets: Targets, width: int) -> tuple[Targets, Array]:
    """Cut each expiry's targets into tiles of `width`, and also return the expiry of each."""
    shape, xp = targets.value.shape, namespace(targets.value)
    tiled = Targets(*(_cut(x, shape, width) for x in targets))
    tiled = tiled._replace(scale=_cut(targets.scale, shape, width, "constant"))
    row = xp.repeat(xp.arange(shape[0]), -(-shape[1] // width))
    return stepwise.in_use((tiled.scale != 0).any(axis=1), (tiled, row))


def on_the_grid(by_tile: Array, targets: Targets) -> Array:
    """Values for those tiles, in the shape of the targets."""
    rows, columns = shape = targets.value.shape
    is_used = (_cut(targets.scale, shape, WIDTH, "constant") != 0).any(axis=1)
    place = stepwise.in_use(is_used, namespace(is_used).arange(is_used.size))
    return stepwise.sum_at(by_tile, place, is_used.size).reshape(rows, -1)[:, :columns]
