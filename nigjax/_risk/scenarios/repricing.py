"""Black's formula on a moved smile, for every scenario and option in one loop."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._contracts import AssetOrNothing, CashOrNothing, European
from nigjax._core import placement
from nigjax._kernels import transfers
from nigjax._kernels.elementary import divide, erfcx, exp, looked_up
from nigjax._kernels.kernel import kernel, table_kernel
from nigjax._kernels.offload import offloaded
from nigjax._kernels.programs import program
from nigjax._kernels.stepwise import in_batches
from nigjax._kernels.transfers import Indexed, expanded
from nigjax._pricing import slices
from nigjax._pricing.slices import FlatTerms, forward_of, take
from nigjax._risk.scenarios.moves import Moves, asinh, cubic, padded_by
from nigjax._tables.base import distinct_rows
from nigjax._valuation.positions import Maturities, Positions
from nigjax._valuation.state import LEAST_VOLATILITY, MarketState

DIGITALS = (CashOrNothing, AssetOrNothing)
_NODES, _ROUGH_NODES, _SPAN = 257, 129, 10.24  # of a smile's table, in asinh(deviations)
_BLOCK, _CHUNK = 64, 8192  # options in one call, and those whose tables are made together
_MANY_PRICES = 1 << 22  # options × scenarios, from which an accelerator takes a whole chunk a call
_WIDTHS = (64, 256, 1024, 2080)  # scenarios in one call, so that few programs serve any count
_OTHER_SCALE = 0.9  # at which a second table shows how a scaled law's smile departs from the first
_MOST_DEPARTURE = 0.3
_EXPIRED = 1e-12  # a total volatility, which leaves the payoff
_HALF_SPREAD = 0.01  # deviations, of the calls that stand for a digital


class Lines(NamedTuple):
    """Calls and puts on one underlying."""

    maturity: np.ndarray
    logs: np.ndarray  # of strike / forward
    is_call: np.ndarray
    units: np.ndarray
    asset: np.ndarray  # the units times the discounted forward

    @classmethod
    def of(cls, positions: Positions, state: MarketState) -> "Lines":
        """Take the terms of Europeans, or of the European part of Americans."""
        _, market, maturity = state.slices(positions.maturities).terms
        forward = forward_of(market, maturity)
        by_maturity = forward, forward * np.exp(-market.rate * maturity)
        forward, asset = positions.maturities.expand_to_options(by_maturity)
        option, size = positions.contract, positions.size
        logs = np.log(option.strike / forward)
        return cls(*np.array([option.maturity, logs, option.is_call, size, size * asset]))

    def netted(self) -> "Lines":
        firsts, index = distinct_rows(list(self[:3]), self.logs.size)
        units, asset = (np.bincount(index, x, firsts.size) for x in (self.units, self.asset))
        return take(take(self, firsts)._replace(units=units, asset=asset), units != 0)


def as_spreads(digitals: Positions, state: MarketState) -> Positions:
    """Replace digitals by tight spreads of calls or puts, so that they feel the smile's slope."""
    option, size, now = digitals.contract, digitals.size, state.slices(digitals.maturities)
    deviation = now.at_the_money.volatility * np.sqrt(now.terms.maturity)
    half = np.maximum(_HALF_SPREAD * digitals.maturities.expand_to_options(deviation), 1e-7)
    sign, is_asset = np.where(option.is_call, 1, -1), isinstance(option, AssetOrNothing)
    outer = sign * size / (2 * half) * (1 if is_asset else 1 / option.strike)
    sizes = np.concatenate([outer, -outer, sign * size * is_asset])
    calls = European._unchecked(
        strike=np.concatenate([option.strike * x for x in (1 - half, 1 + half, 1)]),
        maturity=np.tile(option.maturity, 3),
        is_call=np.tile(option.is_call, 3),
    )
    return Positions(calls, sizes, np.tile(digitals.underlying_index, 3))


class _Smiles(NamedTuple):
    """What each option needs of its maturity."""

    tables: Any  # of total volatility; and with stickiness, of its departure under a scaling
    deviation: Any  # the total volatility at the forward
    years: Any
    scale_slope: Any  # the factor on the log return is 1 + this × the log of the spot
    loadings: Any


def _scale(scale_slope: Any, log_spot: Any, xp: Any) -> Any:
    return xp.maximum(1 + scale_slope * log_spot, LEAST_VOLATILITY)


@table_kernel(None)
def _on_the_smile(
    tables: list[Array], row: Array, deviations: Array, scale: Array, *, nodes: int
) -> Array:
    """Find the total volatility. Scaling the law stretches its smile, but for a small departure."""
    deviations = divide(deviations, scale) if tables[1:] else deviations
    place = jnp.clip(asinh(deviations) * ((nodes - 1) / _SPAN) + nodes // 2, 1, nodes - 2.001)
    x, node = place - jnp.floor(place), place.astype(np.int32) + nodes * row
    total = abs(cubic(tables[0], node, x))
    if not tables[1:]:
        return total
    start, end = (looked_up(tables[1], node + i) for i in (0, 1))
    departure = (scale - 1) * (start + x * (end - start))
    return total * scale * (1 + jnp.clip(departure, -_MOST_DEPARTURE, _MOST_DEPARTURE))


@kernel()
def _black(k: Array, total: Array, sign: Array, spot: Array) -> Array:
    """Price on a discounted forward of `spot`, where k is the log of strike / forward."""
    first = sign * (total / 2 - divide(k, total))
    second, density = first - sign * total, exp(-first * first / 2) / 2
    asset, cash = (density * erfcx(abs(x) * math.sqrt(0.5)) for x in (first, second))
    asset, cash = jnp.where(first > 0, 1 - asset, asset), jnp.where(second > 0, exp(k) - cash, cash)
    return spot * sign * (asset - cash)


@program(purpose="the scenarios")
def _prices(moves: Moves, smiles: _Smiles, logs: Array, sign: Array) -> Array:
    tables, nodes = [x.ravel() for x in smiles.tables], smiles.tables[0].shape[1]
    rows = jnp.arange(logs.size, dtype=np.int32), smiles._replace(tables=None), logs, sign
    row, smiles, logs, sign = jax.tree.map(lambda x: x[:, None], rows)
    k = logs - moves.log_spot - moves.rate * smiles.years
    deviations = k * (1 / smiles.deviation)
    total = _on_the_smile(
        tables, row, deviations, _scale(smiles.scale_slope, moves.log_spot, jnp), nodes=nodes
    )
    return _black(k, moves.moved(total, deviations, smiles.loadings), sign, jnp.exp(moves.log_spot))


@program(purpose="the scenarios")
def _summed(moves: Moves, smiles: _Smiles, logs: Array, sign: Array, asset: Array) -> Array:
    values = jnp.where(asset[:, None] != 0, asset[:, None] * _prices(moves, smiles, logs, sign), 0)
    return values.sum(axis=0, keepdims=True)


def _sums_on_the_host(parts: list[Moves], columns: tuple, block: int) -> np.ndarray:
    """Sum each block of options in each scenario, as (blocks, scenarios)."""
    columns = expanded(columns)
    return np.hstack([in_batches(_summed, block, *columns, shared=[x]) for x in parts])


def _sums_on_a_device(parts: list[Moves], columns: tuple, block: int) -> np.ndarray:
    """Sum each block in each scenario, uploading the block once for all of them."""
    shape = columns[-1].shape
    blocks = map(transfers.upload_of(columns, shape, block), range(0, shape[0], block))
    return np.block([jax.device_get([_summed(x, *own) for x in parts]) for own in blocks])


def _tables(
    terms: FlatTerms, deviation: np.ndarray, ends: np.ndarray, is_sticky: bool, count: int
) -> list:
    """Tabulate each maturity's smile over the range of its `ends`, in deviations."""
    nodes, step = np.arange(count), _SPAN / (count - 1)
    place = (np.arcsinh(ends) / step + count // 2).clip(1, count - 2)
    is_needed = (nodes > place.min(axis=0)[:, None] - 3) & (nodes < place.max(axis=0)[:, None] + 3)
    rows, nodes = np.nonzero(is_needed & (terms.maturity > 0)[:, None])
    logs = (deviation[rows] * np.sinh(step * (nodes - count // 2))).clip(-20, 20)
    tables = np.full((1 + is_sticky, *is_needed.shape), _EXPIRED)
    tables[0, rows, nodes] = own = slices.total_volatilities(take(terms, rows), logs)
    if is_sticky and rows.size:
        scaled = slices.scaled(terms, np.full(deviation.size, _OTHER_SCALE))
        scale = (slices.total_volatilities(scaled, 0 * deviation) / deviation)[rows]
        other = slices.total_volatilities(take(scaled, rows), scale * logs)
        tables[1, rows, nodes] = (other / (scale * own) - 1) / (scale - 1)
    return list(tables)


class Repricer:
    """Reprices calls and puts on one underlying in a set of scenarios.

    today, then: its state, and that after any time that passes first, with the spot held. What the
        time alone does is in no result.
    is_sticky: whether the smile first follows the spot, by the underlying's stickiness.
    is_rough: whether an error of 1e-5 in volatility will do, which halves the smiles' tables.
    """

    def __init__(
        self,
        today: MarketState,
        then: MarketState,
        moves: Moves,
        is_sticky: bool,
        is_rough: bool = False,
    ) -> None:
        self._today, self._then, self._moves, self._is_sticky = today, then, moves, is_sticky
        self._nodes = _ROUGH_NODES if is_rough else _NODES
        self._count = moves.log_spot.size
        width = next((x for x in _WIDTHS if x > self._count), _WIDTHS[-1])

        def part(start: int) -> Moves:
            """Pad with scenarios in which nothing moves, of which there is at least one."""
            own = moves.columns(lambda x: x[..., start : start + width])
            return own.columns(lambda x: padded_by(x, width - x.shape[-1]))

        with placement.uploading():
            self._parts = jax.device_put([part(x) for x in range(0, self._count + 1, width)])

    @placement.on_cpu
    def _columns(self, lines: Lines) -> tuple[Indexed, np.ndarray, np.ndarray, np.ndarray]:
        """Return each option's smile, log strike, sign and asset, once the time has passed."""
        years, place = np.unique(lines.maturity, return_inverse=True)
        maturities, moves = Maturities.of_one(years), self._moves
        now, then = (x.slices(maturities) for x in (self._today, self._then))
        (_, before, _), (_, after, left) = now.terms, then.terms
        carry = np.log(forward_of(before, years) / forward_of(after, left))
        growth = np.exp(before.dividend * years - after.dividend * left)
        logs, volatility = lines.logs + carry[place], then.at_the_money.volatility
        deviation, slope = np.maximum(volatility * np.sqrt(left), _EXPIRED), 0 * left
        if self._is_sticky:
            slope = (left > 0) * self._then.volatility_betas(maturities) / volatility

        ends = np.array([np.full(years.size, np.inf), np.full(years.size, -np.inf)])
        np.minimum.at(ends[0], place, logs)
        np.maximum.at(ends[1], place, logs)
        spots, rates = (
            np.array([[x.max(initial=0)], [x.min(initial=0)]]) for x in (moves.log_spot, moves.rate)
        )
        ends = (ends - spots - rates * left) / deviation / _scale(slope, spots, np)[:, None]
        tables = _tables(then.terms, deviation, ends.reshape(4, -1), self._is_sticky, self._nodes)
        smiles = Indexed(_Smiles(tables, deviation, left, slope, moves.loadings(left)), place)
        return smiles, logs, 2.0 * lines.is_call - 1, lines.asset * growth[place]

    def _chunks(self, lines: Lines, size: int) -> Iterator[tuple[np.ndarray, Lines]]:
        order = np.argsort(lines.maturity, kind="stable")
        for start in range(0, order.size, size):
            yield (rows := order[start : start + size]), take(lines, rows)

    def each(self, lines: Lines) -> np.ndarray:
        """Return each line's change in value, as (scenarios, lines)."""
        found = np.zeros((lines.logs.size, self._count))
        for rows, own in self._chunks(lines, _CHUNK // 8):
            *columns, asset = expanded(self._columns(own))
            prices = np.hstack(
                [in_batches(_prices, _BLOCK, *columns, shared=[x]) for x in self._parts]
            )
            found[rows] = (prices[:, : self._count] - prices[:, -1:]) * asset[:, None]
        return found.T

    def total(self, lines: Lines) -> np.ndarray:
        """Return the change in the value of all the lines, in each scenario."""
        lines = lines.netted()
        pays = lines.logs.size * self._count >= _MANY_PRICES
        return offloaded(partial(self._total, lines), "the scenarios", pays=pays)

    def _total(self, lines: Lines, halvings: int) -> np.ndarray:
        found, is_accelerated = np.zeros(self._count), placement.is_accelerated()
        block = _CHUNK >> halvings if is_accelerated else _BLOCK
        with placement.running_on(placement.default_device()):  # several would have to add up
            parts = transfers.resident(self._parts)
            for _, own in self._chunks(lines, _CHUNK):
                count = own.logs.size
                index = np.minimum(places := np.arange(count + -count % block), count - 1)
                own = take(own, index)._replace(asset=own.asset[index] * (places < count))
                sums = _sums_on_a_device if is_accelerated else _sums_on_the_host
                values = sums(parts, self._columns(own), block).sum(axis=0)
                found += values[: self._count] - values[-1]
        return found
