"""Builds the polynomials of a table from exact prices, and refuses those that are not accurate.

A table holds log(price / strike) of calls above its centre and of puts below, undiscounted. A panel
of four cells shares one Chebyshev interpolant, which each cell then cuts to a lower degree. The
terms that are cut, and the interpolant's last ones, measure the error.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from nigjax._contracts import European
from nigjax._core.trees import namespace, stop_gradient
from nigjax._kernels.blocks import fusion_barrier
from nigjax._kernels.programs import program
from nigjax._kernels.stepwise import in_batches
from nigjax._models.market import Market
from nigjax._pricing import slices
from nigjax._pricing.slices import Direction, FlatTerms, take
from nigjax._pricing.tabulated.cells import CELLS, CELLS_A_PANEL, Grid, span_of

TERMS = 8  # of a cell's polynomial, which then fills one line of a CPU's cache
NODES = 16  # of a panel
PANELS = CELLS // CELLS_A_PANEL
_PRICE_TOLERANCE = 4e-12  # of max(forward, strike)
_GAMMA_TOLERANCE = 4e-6  # of the peak
_FURTHEST = 60.0  # in k
_LEAST, _NEGLIGIBLE = 1e-280, 1e-40  # a panel that spans the first, under the second, is all 0
_LOG_OF_ZERO = -2000.0
_AT_A_TIME = 256  # panels
_X = chebyshev.chebpts1(NODES)


class Smiles(NamedTuple):
    """The tables of some maturities. Each array of cells runs through the maturities in turn."""

    grid: Grid
    logs: Any  # the coefficients, lowest first; NaN in a cell that is refused
    error: Any  # of each cell's logarithm
    slopes: dict[str, Any]  # the coefficients' derivatives, by the direction's name


def _matrices() -> tuple[np.ndarray, np.ndarray]:
    """Return the maps from a panel's nodes to each cell's coefficients, and to its errors."""
    fit = np.linalg.inv(chebyshev.chebvander(_X, NODES - 1))
    to_powers = np.zeros((TERMS, TERMS))
    for degree, row in enumerate(np.eye(TERMS)):
        to_powers[: degree + 1, degree] = chebyshev.cheb2poly(row)
    to_powers *= 2.0 ** np.arange(TERMS)[:, None]
    kept, cut = [], []
    for cell in range(CELLS_A_PANEL):
        inside = (_X + 2 * cell + 1) / CELLS_A_PANEL - 1
        own = fit @ chebyshev.chebvander(inside, NODES - 1) @ fit
        kept.append(to_powers @ own[:TERMS])
        cut.append(np.vstack([own[TERMS : TERMS + 2], fit[-2:]]))
    return np.vstack(kept).T, np.vstack(cut).T


_KEPT, _CUT = _matrices()
# What each of those terms can add to the value, and to its second derivative in cells.
_IN_VALUE = np.array([1.0, 1.0, 0.5, 1.0])
_IN_CURVATURE = np.array([5376.0, 8640.0, 800.0, 4200.0])


def _times(values: Any, matrix: np.ndarray) -> Any:
    """Apply a map to each panel's nodes, less their first, which keeps rounding small."""
    values = values - values[:, :1]
    if namespace(values) is np:
        product = np.einsum("ij,jk", values, matrix)  # BLAS would leave its threads spinning
    else:  # JAX 0.10 can get a product with a constant wrong
        matrix = fusion_barrier(jnp.asarray(matrix, values.dtype))
        product = fusion_barrier(jnp.matmul(values, matrix, precision="highest"))
    return product.reshape(len(values), CELLS_A_PANEL, -1)


def _coefficients(values: Any) -> Any:
    return _times(values, _KEPT) + values[:, :1, None] * np.eye(1, TERMS, dtype=values.dtype)


@program(purpose="the tables")
def _at_nodes(
    terms: FlatTerms, directions: Mapping[str, Direction], is_call: Array, k: Array
) -> dict[str, Array]:
    """Price a strike of 1, by panel. The dividend sets the forward, so k keeps all its digits."""
    (law, _, maturity), directions, is_call = jax.tree.map(
        lambda x: jnp.repeat(x, NODES), (terms, directions, is_call)
    )
    one, maturity = jnp.ones_like(maturity), jnp.where(maturity > 0, maturity, np.nan)
    option = European._unchecked(strike=one, maturity=maturity, is_call=is_call)
    dividend = jnp.clip(k.ravel(), -_FURTHEST, _FURTHEST) / maturity
    own = FlatTerms(law, Market._unchecked(spot=one, rate=0 * one, dividend=dividend), maturity)
    option, own = fusion_barrier((option, own))  # or a GPU takes ten times as long to compile it
    if directions:
        found = slices.derivatives(option, own, directions)
    else:
        found = {"price": slices.prices(option, own)}
    return {name: found[name].reshape(k.shape) for name in ("price", *directions)}


def _greatest(values: Any, index: Any, count: int) -> Any:
    if namespace(values) is jnp:
        return jax.ops.segment_max(values, index, count)[index]
    greatest = np.zeros(count)
    np.fmax.at(greatest, index, values)
    return greatest[index]


def _checked(logs: Any, kept: Any, k: Any, length: Any, index: Any, count: int) -> tuple[Any, Any]:
    """Return the error in each cell's logarithm, and whether its price and gamma are accurate."""
    xp, cut = namespace(logs), abs(_times(logs, _CUT))
    error, bend = ((cut * x.astype(cut.dtype)).sum(axis=-1) for x in (_IN_VALUE, _IN_CURVATURE))
    middle = k[:, :1] + length * (np.arange(CELLS_A_PANEL, dtype=k.dtype) + 0.5)
    middle = xp.clip(middle, -_FURTHEST, _FURTHEST)
    slope, curvature = kept[..., 1] / length, 2 * kept[..., 2] / length**2
    gamma = xp.exp(kept[..., 0] + middle) * (curvature + slope * (slope + 1))
    # The price is largest at the end nearer the centre, and so is what an error costs.
    price = xp.exp(xp.minimum(kept[..., 0] + abs(kept[..., 1]) / 2, logs.max(axis=1)[:, None] + 1))
    is_good = price * error <= _PRICE_TOLERANCE * xp.maximum(xp.exp(-middle), 1)
    peak = _greatest(xp.where(is_good, gamma, 0).max(axis=1), index, count)[:, None]
    miss = price * xp.exp(middle) * (bend / length**2 + error * slope**2)
    return error, is_good & (miss <= _GAMMA_TOLERANCE * peak)


@np.errstate(all="ignore")
def tabulate(
    terms: FlatTerms, directions: Mapping[str, Direction], grid: Grid, panels: Any = None
) -> Smiles:
    """Tabulate each maturity's smile, and its derivatives in some directions of the law.

    On NumPy's arrays, `panels` may list the only ones that are needed. The others are refused.
    """
    xp, count = namespace(terms.maturity), terms.maturity.size
    index, panel = xp.divmod(xp.arange(count * PANELS) if panels is None else panels, PANELS)
    start, length = (x[:, None] for x in span_of(take(grid, index), panel * CELLS_A_PANEL))
    k = start + length * (CELLS_A_PANEL * (_X + 1) / 2).astype(length.dtype)
    own = jax.tree.map(lambda x: xp.broadcast_to(x, count)[index], (terms, directions))
    found = in_batches(_at_nodes, _AT_A_TIME, *own, panel < PANELS // 2, k)

    price = found.pop("price")
    is_live = (price > _LEAST).all(axis=1, keepdims=True)
    is_zero = ~is_live & (price < _NEGLIGIBLE).all(axis=1, keepdims=True)
    price = xp.where(is_live, price, 1)
    logs = xp.where(is_live, xp.log(price), _LOG_OF_ZERO)
    kept = _coefficients(logs)
    error, is_good = _checked(stop_gradient(logs), stop_gradient(kept), start, length, index, count)
    is_good = is_zero | (is_good & is_live & (abs(k) < _FURTHEST).all(axis=1, keepdims=True))

    def whole(values: Any) -> Any:
        if panels is None:
            return values.ravel()
        table = np.full((count * PANELS, values[0].size), np.nan)
        table[panels] = values.reshape(panels.size, -1)
        return table.ravel()

    slopes = {n: whole(_coefficients(xp.where(is_live, x, 0) / price)) for n, x in found.items()}
    logs = kept + xp.where(is_good, 0, np.nan).astype(kept.dtype)[..., None]
    return Smiles(grid, whole(logs), whole(xp.where(is_live, error, np.inf)), slopes)
