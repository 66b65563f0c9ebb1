"""What a book holds on each fit, in memory that does not grow with the book."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from nigjax._contracts import American, European
from nigjax._core import progress
from nigjax._risk.trades import responses
from nigjax._risk.trades.scenarios import Scenarios
from nigjax._tables.base import distinct_rows
from nigjax._valuation.positions import Positions
from nigjax._valuation.pricers.linear import forward_of
from nigjax._valuation.state import MarketState, UnderlyingMarket

_MOST_LINES = 4096  # more are shared among the corners of their cells in a grid
_MOST_WAITING = 65_536  # other options, which are repriced only once the trades are asked for
# The grid is in log maturity, and in asinh(log(strike / forward) / deviation).
_STARTS, _STEPS, _SHAPE = np.array([[-10.0], [-4.0]]), np.array([[0.08], [0.04]]), (185, 201)
_VOLATILITY = 0.2  # of that deviation


class Lines(NamedTuple):
    """Calls and puts."""

    maturity: np.ndarray
    logs: np.ndarray  # of strike / forward
    is_call: np.ndarray
    units: np.ndarray
    asset: np.ndarray  # the units times the discounted forward


def _lines(positions: Positions, state: MarketState) -> np.ndarray:
    _, market, maturity = state.slices(positions.maturities).terms
    forward = forward_of(market, maturity)
    by_maturity = forward, forward * np.exp(-market.rate * maturity)
    forward, asset = positions.maturities.expand_to_options(by_maturity)
    option, size = positions.contract, positions.size
    logs = np.log(option.strike / forward)
    return np.array([option.maturity, logs, option.is_call, size, size * asset])


class Exposure:
    """What a book holds on one underlying."""

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios = scenarios
        self._responses: dict[int, Any] = {}  # the sums of `repriced`, by bucket
        self.refused = 0  # options without a price in some case, which are left out
        self._lines = np.zeros((len(Lines._fields), 0))
        self._grid: Any = None
        self.has_others = False

    def _net(self) -> None:
        firsts, index = distinct_rows(list(self._lines[:3]), self._lines.shape[1])
        sums = [np.bincount(index, x, firsts.size) for x in self._lines[3:]]
        self._lines = np.concatenate([self._lines[:3, firsts], sums])[:, sums[0] != 0]

    def _spill(self) -> None:
        lines, self._lines = Lines(*self._lines), self._lines[:, :0].copy()
        deviations = lines.logs / (_VOLATILITY * np.sqrt(lines.maturity))
        place = (np.array([np.log(lines.maturity), np.arcsinh(deviations)]) - _STARTS) / _STEPS
        place = place.clip(0, np.array(_SHAPE)[:, None] - 1.001)
        (row, column), (down, right) = place.astype(int), place % 1
        corners = (
            row * _SHAPE[1] + column + np.array([[0], [1], [_SHAPE[1]], [_SHAPE[1] + 1]])
        ).ravel()
        shares = np.array(
            [(1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right]
        )
        added = np.bincount(corners, (shares * lines.asset).ravel(), math.prod(_SHAPE))
        self._grid = added if self._grid is None else self._grid + added

    def add_repriced(self, positions: Positions, own: UnderlyingMarket) -> None:
        prices = responses.repriced(self._scenarios, positions, own)
        buckets = responses.bucket_of(positions.contract.maturity)
        is_priced = np.isfinite(prices).all(axis=(0, 1))
        self.refused += int((~is_priced).sum())
        self.has_others |= not isinstance(positions.contract, American)
        for bucket in np.unique(buckets[is_priced]).tolist():
            is_own = is_priced & (buckets == bucket)
            total = prices[..., is_own] @ positions.size[is_own]
            self._responses[bucket] = self._responses.get(bucket, 0) + total

    def add(self, lines: np.ndarray) -> None:
        self._lines = np.concatenate([self._lines, lines], axis=1)
        if self._lines.shape[1] > _MOST_LINES and self._grid is None:
            self._net()
        if self._lines.shape[1] > _MOST_LINES:
            self._spill()

    def lines(self) -> Lines:
        """Netted. They are all its calls and puts, unless those were too many."""
        if self._grid is not None:
            self._spill()
        self._net()
        return Lines(*self._lines)

    @property
    def is_only_lines(self) -> bool:
        return self._grid is None and not self.has_others

    def changes(self, model: Any) -> np.ndarray:
        """Return the change in the delta-hedged value in each scenario."""
        maturity, logs, _, _, asset = self.lines()
        firsts, index = distinct_rows([maturity, logs], logs.size)  # a call and its put are one
        maturity, logs, asset = maturity[firsts], logs[firsts], np.bincount(index, asset)
        if self._grid is not None:
            place = _STARTS + _STEPS * np.unravel_index(np.arange(self._grid.size), _SHAPE)
            maturity, asset = np.exp(place[0]), self._grid
            logs = np.sinh(place[1]) * _VOLATILITY * np.sqrt(maturity)
        total, rows = np.zeros(self._scenarios.spots.size), np.flatnonzero(asset)
        for start in range(0, rows.size, _MOST_LINES):
            own = rows[start : start + _MOST_LINES]
            total += self._scenarios.changes(model, maturity[own], logs[own]) @ asset[own]
        if self._responses:
            sums = np.array([*self._responses]), np.stack([*self._responses.values()], axis=-1)
            total += responses.changes_of(self._scenarios, model, *sums).sum(axis=1)
        return total


class Exposures:
    """Keeps an exposure for each underlying."""

    def __init__(self, scenarios: Scenarios, state: MarketState) -> None:
        self.scenarios, self._state = scenarios, state
        self._own: dict[int, Exposure] = defaultdict(lambda: Exposure(scenarios))
        self._waiting: list[Positions] = []  # each on one underlying

    def add(self, positions: Positions) -> None:
        kind, groups = type(positions.contract), positions.rows_by_underlying()
        if kind in (European, American):
            # One that expires now has only a delta.
            lines, is_live = _lines(positions, self._state), positions.contract.maturity > 0
            for index, rows in groups:
                self._own[index].add(lines[:, rows[is_live[rows]]])
        if kind is not European:
            self._waiting += [positions.take(rows) for _, rows in groups]
        if sum(map(len, self._waiting)) > _MOST_WAITING:
            self._reprice()

    def _reprice(self) -> None:
        def add(positions: Positions) -> None:
            index = int(positions.underlying_index[0])
            self._own[index].add_repriced(positions, self._state.underlying(index))
            del self._waiting[0]  # only now, so that an interrupted call can be repeated

        progress.each(add, list(self._waiting))

    def complete(self) -> dict[int, Exposure]:
        """Return the exposure of each underlying on which the book has options."""
        self._reprice()
        return dict(self._own)
