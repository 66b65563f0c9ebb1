"""The cells into which a table divides k = log(strike / forward).

On each side of the law's peak, y = 1 + |k − centre| / width runs through octaves, and each octave
has equal cells. So a cell is read from the bits of y, and its polynomial is one in k itself.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._core.trees import namespace, stop_gradient
from nigjax._pricing.slices import FlatTerms

CELLS_A_SIDE, CELLS_A_PANEL = 192, 4
CELLS = 2 * CELLS_A_SIDE  # those above the centre come first
_REACH = 8.0  # in k. A narrow peak needs more octaves to get there, and so has fewer cells in each
FINE, COARSE = 20, 12  # the most cells in an octave; with 8, real smiles are often refused


class Grid(NamedTuple):
    """The cells of each maturity."""

    centre: Any
    inverse_width: Any
    per_octave: Any  # cells, in whole panels


def grid_of(terms: FlatTerms, most_per_octave: int = FINE) -> Grid:
    """Centre the cells between the peaks of the law's components, nearest to the narrowest."""
    xp, (law, _, maturity) = namespace(terms.maturity), stop_gradient(terms)
    modes, widths = law._law_at(maturity).peaks()
    shares = 1 / widths**2
    centre, width = (shares * modes).sum(axis=0) / shares.sum(axis=0), 2 * widths.min(axis=0)
    panels = CELLS_A_SIDE // CELLS_A_PANEL // xp.ceil(xp.log2(1 + _REACH / width))
    return Grid(centre, 1 / width, xp.clip(CELLS_A_PANEL * panels, CELLS_A_PANEL, most_per_octave))


def span_of(grid: Grid, cell: Any) -> tuple[Any, Any]:
    """Return the k at which each cell begins, and its signed length away from the centre."""
    xp = namespace(grid.centre)
    side = xp.where(cell < CELLS_A_SIDE, 1.0, -1.0) / grid.inverse_width
    octave, part = xp.divmod((cell % CELLS_A_SIDE).astype(side.dtype), grid.per_octave)
    start = 2.0**octave * (1 + part / grid.per_octave) - 1
    return grid.centre + side * start, side * 2.0**octave / grid.per_octave


class Place(NamedTuple):
    """Where a strike is in its table."""

    cell: Array
    offset: Array  # from the cell's middle, in cells
    per_k: Array  # the offset's derivative
    side: Array  # 1 above the centre, where the table has calls, and −1 below
    is_inside: Array


def locate(grid: Grid, k: Array) -> Place:
    """Find the cell of each k, given the grid of its own maturity."""
    info, integer = np.finfo(k.dtype), np.dtype(f"int{8 * k.dtype.itemsize}")
    is_above, one = k >= grid.centre, jnp.ones((), k.dtype)
    side = jnp.where(is_above, one, -one)
    y = 1 + (k - grid.centre) * (side * grid.inverse_width)
    biased = lax.bitcast_convert_type(lax.stop_gradient(y), integer) >> info.nmant
    inverse = lax.bitcast_convert_type((2 * info.maxexp - 2 - biased) << info.nmant, k.dtype)
    octave = biased.astype(np.int32).astype(k.dtype) - (info.maxexp - 1)
    per_y = grid.per_octave * inverse
    position = y * per_y
    whole = jnp.floor(position)
    cell = (octave - 1) * grid.per_octave + whole
    is_inside = (cell >= 0) & (cell < CELLS_A_SIDE) & (y < info.max)
    cell = jnp.where(is_inside, jnp.where(is_above, cell, cell + CELLS_A_SIDE), 0)
    per_k = per_y * side * grid.inverse_width
    return Place(cell.astype(np.int32), position - whole - 0.5, per_k, side, is_inside)
