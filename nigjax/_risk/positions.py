"""Each position's value and Greeks, in a desk's units."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from nigjax._contracts import Contract
from nigjax._engines.contour import Contour
from nigjax._kernels.programs import program
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing import evaluation, vega
from nigjax._pricing.greeks import expansion

MEASURES = ("value", "cash_delta", "cash_gamma", "vega", "theta", "rho")
POINT = 0.01
_DAYS_A_YEAR, _BASIS_POINT = 365, 1e-4
_CHUNK = 8192  # every call has this length, so that one compilation serves any book


def chunks(*columns: Any) -> Iterator[tuple[int, Any]]:
    """Pytrees of equally long arrays, in pieces; and how many of each piece are no padding."""
    count = len(jax.tree.leaves(columns)[0])
    for start in range(0, count, _CHUNK):
        rows = np.minimum(np.arange(start, start + _CHUNK), count - 1)
        yield min(_CHUNK, count - start), jax.tree.map(lambda x, rows=rows: x[rows], columns)


def in_chunks(function: Callable[..., Any], *columns: Any) -> np.ndarray:
    """An element-wise function's results, stacked on a first axis."""
    running = [(count, function(*piece)) for count, piece in chunks(*columns)]
    return np.concatenate([np.array(jax.device_get(x))[:, :count] for count, x in running], axis=1)


_at_the_money = program()(vega.at_the_money)


def at_the_money(model: Model, factor: np.ndarray, maturity: np.ndarray) -> np.ndarray:
    """The volatility at the forward, and its slope in the factor that scales the log return."""
    return in_chunks(lambda *piece: _at_the_money(model, *piece), factor, maturity)


@program()
def _slopes(contract: Contract, model: Model, market: AnyMarket) -> tuple[Array, ...]:
    contract, model, market = evaluation.to_one_type(contract, model, market)
    near = expansion(contract, model, market, Contour())
    greeks = near.greeks(contract.maturity, model, market)
    scale_slope = vega.scale_slope(near, contract.maturity, model, market)
    return greeks.price, greeks.delta, greeks.gamma, scale_slope, greeks.theta, greeks.rho


def terminal_slopes(contract: Contract, model: Model, market: AnyMarket) -> np.ndarray:
    """Price, delta, gamma, the slope in the log return's scale, theta and rho."""
    return in_chunks(lambda piece: _slopes(piece, model, market), contract)


def unit_risk(slopes: np.ndarray, maturity: np.ndarray, model: Model, spot: float) -> np.ndarray:
    """The `MEASURES` of one unit of each option."""
    maturity, index = np.unique(maturity, return_inverse=True)
    _, volatility_slope = at_the_money(model, np.ones_like(maturity), maturity)
    units = [1, spot, spot * spot * POINT, POINT, 1 / _DAYS_A_YEAR, _BASIS_POINT]
    results = slopes * np.array(units)[:, None]
    results[MEASURES.index("vega")] /= volatility_slope[index]
    return results
