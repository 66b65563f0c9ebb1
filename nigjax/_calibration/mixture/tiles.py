"""Residuals and their derivatives on tiles, each a few strikes at one or two maturities."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core.trees import namespace
from nigjax._engines.claims import Claim
from nigjax._engines.contour import Contour, node_sums
from nigjax._kernels import stepwise
from nigjax._kernels.elementary import exp
from nigjax._kernels.kernel import kernel
from nigjax._kernels.programs import program
from nigjax._models import law as laws
from nigjax._models.mixture.shape import Laws

WIDTH = 32  # strikes in a tile
_FEW = 64
PURPOSE = "the mixture's fit"
_STEP = 2e-5  # in a coordinate, for differences of the exact Jacobian


class Tile(Protocol):
    """The methods see one tile. The functions below take many, stacked on a first axis."""

    @property
    def batch(self) -> int:
        """How many tiles to take at a time."""

    @property
    def log_moneyness(self) -> Array: ...

    def mixtures(self, coordinates: Array) -> Array:
        """The fields of `Laws`, as an array of (5, maturities, components)."""

    def residuals(self, values: Array) -> Array:
        """For each strike, from the options' values by (maturity, strike)."""


class Linearised(NamedTuple):
    """Tile by tile."""

    residual: Array
    jacobian: Array  # (strikes, coordinates)
    values: Array  # of the options, by (maturity, strike)
    bend: Array | None  # what Gauss and Newton leave out: Σ force × the residual's Hessian


def _claim(mixture: Laws, log_moneyness: Array) -> Claim:
    one = jnp.ones(())
    point = laws.at_log_moneyness(mixture.law, log_moneyness - mixture.log_ratio)
    sign = jnp.where(log_moneyness >= 0, one, -one)
    legs = exp(mixture.log_ratio), exp(log_moneyness)
    return Claim("vanilla", mixture.law, point, sign, one, one, *legs)


@kernel(ahead=lambda *arguments: node_sums(_claim(*arguments)))
def _weighted_price(mixture: Laws, log_moneyness: Array, sums: list[Array] | None) -> Array:
    claim = _claim(mixture, log_moneyness)._replace(sums=sums)
    return mixture.weight * Contour()._price_claim(claim).value


def _component_values(mixture: Laws, log_moneyness: Array) -> Array:
    """Each component's share of the out-of-the-money option, for a forward of 1."""
    return _weighted_price(mixture, log_moneyness, None)


def _with_slopes(mixture: Laws, log_moneyness: Array) -> tuple[Array, Laws]:
    # With inputs of its own for each option, one reverse pass gives every option's gradient.
    values, pull_back = jax.vjp(lambda x: _component_values(x, log_moneyness), mixture)
    return values, pull_back(jnp.ones_like(values))[0]


def _each_option(function: Callable[..., Any], tiles: Any, coordinates: Array) -> Any:
    """The function's results, with (tiles, maturities, components, strikes) as the last axes."""
    fields = jax.vmap(type(tiles).mixtures, out_axes=1)(tiles, coordinates)
    shape = (*fields.shape[1:], tiles.log_moneyness.shape[1])
    *flat, log_moneyness = (
        jnp.broadcast_to(x, shape).ravel()
        for x in (*fields[..., None], tiles.log_moneyness[:, None, None])
    )
    results = function(Laws(*flat), log_moneyness)
    return jax.tree.map(lambda x: x.reshape(*x.shape[:-1], *shape), results)


def residuals(tiles: Any, coordinates: Array) -> Array:
    values = _each_option(_component_values, tiles, coordinates).sum(axis=2)
    return jax.vmap(type(tiles).residuals)(tiles, values)


def _chain_rule(tile: Tile, coordinates: Array, values: Array, slopes: Array) -> Linearised:
    """Indices: field a, maturity t, component m, strike k and coordinate i."""
    residual, rates = tile.residuals(values), jax.grad(lambda x: tile.residuals(x).sum())(values)
    moves = jax.jacfwd(tile.mixtures)(coordinates)
    return Linearised(
        residual, jnp.einsum("atmi,atmk->ki", moves, slopes * rates[:, None]), values, None
    )


@program(purpose=PURPOSE)
def _linearised(tiles: Any, coordinates: Array) -> Linearised:
    values, slopes = _each_option(_with_slopes, tiles, coordinates)
    chain = jax.vmap(_chain_rule, (0, 0, 0, 1))
    return chain(tiles, coordinates, values.sum(axis=2), jnp.stack(slopes))


def linearise(tiles: Any, coordinates: Array, is_exact: bool) -> Linearised:
    found = stepwise.in_batches(_linearised, tiles.batch, tiles, coordinates)
    if not is_exact:
        return found
    return found._replace(bend=tile_bend(tiles, coordinates, tiles.force(found.residual)))


def pushing(residual: Array) -> Array:
    """The force of a penalty on positive residuals."""
    return namespace(residual).where(residual <= 0, 0, residual)


def pulled(force: Array, jacobian: Array) -> Array:
    """Σ force × the residual's gradient."""
    return (force[:, None] @ jacobian)[:, 0]


def bend(jacobian_at: Callable[..., Array], items: Any, coordinates: Array, force: Array) -> Array:
    """Σ force × the residual's Hessian for each item, by central differences.

    They need no program of the second order, which would take far longer to compile.
    """
    xp, (count, size) = namespace(coordinates), coordinates.shape
    # A few items would not fill a batch, so they take all the steps at once.
    together = 2 * size if xp is np and count <= _FEW else 1
    items, force = jax.tree.map(lambda x: xp.concatenate([x] * together), (items, force))

    def pulls(steps: Array) -> Array:
        return pulled(force, jacobian_at(items, (coordinates + steps).reshape(-1, size)))

    steps = _STEP * xp.concatenate([xp.eye(size), -xp.eye(size)]).reshape(-1, together, 1, size)
    up, down = stepwise.for_rows(pulls, steps).reshape(2, size, count, size)
    hessian = (up - down).swapaxes(0, 1) / (2 * _STEP)
    return (hessian + hessian.mT) / 2


def tile_bend(tiles: Any, coordinates: Array, force: Array) -> Array:
    return bend(lambda some, x: linearise(some, x, False).jacobian, tiles, coordinates, force)
