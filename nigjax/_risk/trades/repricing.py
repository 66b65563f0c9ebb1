"""Black's formula on a moved smile, for every scenario and option in one loop."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import European
from nigjax._core.trees import namespace
from nigjax._kernels.elementary import divide, exp, log, looked_up, sqrt
from nigjax._kernels.kernel import kernel, table_kernel
from nigjax._kernels.programs import program
from nigjax._kernels.stepwise import in_batches
from nigjax._models.market import Market
from nigjax._pricing import black
from nigjax._pricing.black_chunks import total_volatility
from nigjax._quotes.volatility import SMALLEST_VALUE
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState, UnderlyingMarket
from nigjax._valuation.valuation import Valuation

_WING = 3.0  # deviations from the forward, past which skew and curvature level off
_LEAST_VOLATILITY = 0.25  # times today's
_NODES, _NODE_STEP = 129, 0.08  # of a smile's table, in asinh(deviations)
_BLOCK = 32  # options that are repriced at once


class SmileMove(NamedTuple):
    """What is added to volatility, as a parabola in the deviations from the forward."""

    level: Any
    skew: Any
    curvature: Any

    def at(self, deviations: Any) -> Any:
        if namespace(deviations) is np:
            x = _WING * np.tanh(deviations / _WING)
        else:  # the same, in a form that a CPU vectorises
            x = _WING - divide(2 * _WING, exp(2 / _WING * deviations) + 1)
        return self.level + x * (self.skew + self.curvature * x)


def total_volatilities(model: Any, maturity: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Find volatility × √maturity at these logs of strike / forward."""
    option = European._unchecked(strike=np.exp(logs), maturity=maturity, is_call=logs >= 0)
    state = MarketState.of(UnderlyingMarket(model, Market(1.0)))
    price = Valuation(Positions.of(option), state)["price"] * np.exp(-logs / 2)
    highest = np.exp(-np.abs(logs) / 2) * (1 - 1e-15)
    return total_volatility(np.abs(logs), price.clip(SMALLEST_VALUE, highest))


class _Lines(NamedTuple):
    """Options out of the money on a forward of 1."""

    log_strike: Any
    deviation: Any  # the total volatility at the forward
    root: Any  # of the maturity


@table_kernel(None)
def _moved_volatility(
    smiles: Array, row: Array, line: _Lines, move: SmileMove, log_spot: Array
) -> Array:
    k = line.log_strike - log_spot
    deviations = divide(k, line.deviation)
    size = log(abs(deviations) + sqrt(1 + deviations * deviations)) * (1 / _NODE_STEP)
    place = jnp.clip(jnp.where(k < 0, -size, size) + _NODES // 2, 1, _NODES - 2.001)
    # The interpolation is cubic, since a delta is taken from it.
    x, node = place - jnp.floor(place), place.astype(np.int32) + _NODES * row
    before, start, end, after = (looked_up(smiles, node + i) for i in range(-1, 3))
    bend = (2 - x) * (before - 2 * start + end) + (1 + x) * (start - 2 * end + after)
    total = abs(start + x * (end - start) - x * (1 - x) * (1 / 6) * bend)
    return jnp.maximum(total + move.at(deviations) * line.root, _LEAST_VOLATILITY * total)


@kernel()
def _black(log_strike: Array, log_spot: Array, total: Array) -> Array:
    k, half = log_strike - log_spot, (log_strike + log_spot) / 2
    value = black.price(abs(k), total)
    is_in = (k >= 0) != (log_strike >= 0)
    return exp(half) * (value + jnp.where(is_in, exp(abs(k) / 2) - exp(-abs(k) / 2), 0))


@program(purpose="the trades")
def _prices(
    log_spots: Array, curvature: Array, smiles: Array, lines: _Lines, level: Array, skew: Array
) -> Array:
    row = jnp.arange(len(smiles), dtype=np.int32)[:, None]
    lines = _Lines(*(x[:, None] for x in lines))
    total = _moved_volatility(
        smiles.ravel(), row, lines, SmileMove(level, skew, curvature), log_spots
    )
    return _black(lines.log_strike, log_spots, total)


def prices_in_scenarios(
    model: Any, years: np.ndarray, index: np.ndarray, logs: np.ndarray, move: SmileMove, spots: Any
) -> np.ndarray:
    """Price out-of-the-money options on a forward of 1, as (options, scenarios).

    `index` gives each option's maturity among `years`, and `logs` its log of strike / forward. The
    level and the skew of `move` are by (maturity, scenario), and its curvature by scenario.
    """
    deviation = total_volatilities(model, years, 0 * years)
    nodes = deviation[:, None] * np.sinh(_NODE_STEP * (np.arange(_NODES) - _NODES // 2))
    smiles = total_volatilities(model, np.repeat(years, _NODES), nodes.clip(-20, 20).ravel())
    lines = _Lines(logs, deviation[index], np.sqrt(years)[index])
    columns = smiles.reshape(-1, _NODES)[index], lines, move.level[index], move.skew[index]
    return in_batches(_prices, _BLOCK, *columns, shared=[np.log(spots), move.curvature])
