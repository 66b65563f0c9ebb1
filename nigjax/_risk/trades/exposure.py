"""What a book holds on each fit, in memory that does not grow with the book."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nigjax._contracts import American, European
from nigjax._core import progress
from nigjax._risk.dynamics import Dynamics
from nigjax._risk.scenarios.repricing import DIGITALS, Lines, as_spreads
from nigjax._risk.scenarios.responses import Responses
from nigjax._risk.trades.scenarios import Scenarios
from nigjax._tables.base import distinct_rows
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState

_MOST_LINES = 4096  # more are shared among the corners of their cells in a grid
_MOST_WAITING = 65_536  # other options, which are repriced only once the trades are asked for
# The grid is in log maturity, and in asinh(log(strike / forward) / deviation).
_STARTS, _STEPS, _SHAPE = np.array([[-10.0], [-4.0]]), np.array([[0.08], [0.04]]), (185, 201)
_VOLATILITY = 0.2  # of that deviation


class Exposure:
    """What a book holds on one underlying."""

    def __init__(self, scenarios: Scenarios) -> None:
        self.scenarios = scenarios
        self.responses: Responses | None = None  # of all but calls and puts
        self.refused = 0  # options without a price in some case, which are left out
        self._lines = np.zeros((len(Lines._fields), 0))
        self._grid: Any = None
        self.has_others = False

    def _net(self) -> None:
        self._lines = np.array(Lines(*self._lines).netted())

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

    def add_repriced(self, positions: Positions) -> None:
        found = self.scenarios.responses_of(positions)
        self.refused += int((~found.is_priced).sum())
        self.has_others |= not isinstance(positions.contract, American)
        self.responses = found.summed(positions.size * found.is_priced, self.responses)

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

    def changes(self) -> np.ndarray:
        """Return the change in the delta-hedged value in each scenario."""
        maturity, logs, _, _, asset = self.lines()
        firsts, index = distinct_rows([maturity, logs], logs.size)  # a call and its put are one
        maturity, logs, asset = maturity[firsts], logs[firsts], np.bincount(index, asset)
        if self._grid is not None:
            place = _STARTS + _STEPS * np.unravel_index(np.arange(self._grid.size), _SHAPE)
            maturity, asset = np.exp(place[0]), self._grid
            logs = np.sinh(place[1]) * _VOLATILITY * np.sqrt(maturity)
        total, rows = np.zeros(self.scenarios.count), np.flatnonzero(asset)
        for start in range(0, rows.size, _MOST_LINES):
            own = rows[start : start + _MOST_LINES]
            total += self.scenarios.of_options(maturity[own], logs[own]) @ asset[own]
        if responses := self.responses:
            total += self.scenarios.hedged(lambda _, *x: responses.changes(*x)).sum(axis=1)
        return total


class Exposures:
    """Keeps an exposure for each underlying."""

    def __init__(self, scales: Mapping[str, float], dynamics: Dynamics, state: MarketState) -> None:
        self.scales, self._dynamics, self._state = scales, dynamics, state
        self._own: dict[int, Exposure] = {}
        self._waiting: list[Positions] = []  # each on one underlying

    def _of(self, index: int) -> Exposure:
        if index not in self._own:
            own, past = self._state.underlying(index), self._dynamics.past(index)
            self._own[index] = Exposure(Scenarios(own, self.scales, past, self._dynamics.is_sticky))
        return self._own[index]

    def add(self, positions: Positions) -> None:
        if self._dynamics.has_history and type(positions.contract) in DIGITALS:
            positions = as_spreads(positions, self._state)  # as the past days take them
        kind, groups = type(positions.contract), positions.rows_by_underlying()
        if kind in (European, American):
            # One that expires now has only a delta.
            lines = np.array(Lines.of(positions, self._state))
            is_live = positions.contract.maturity > 0
            for index, rows in groups:
                self._of(index).add(lines[:, rows[is_live[rows]]])
        if kind is not European:
            self._waiting += [positions.take(rows) for _, rows in groups]
        if sum(map(len, self._waiting)) > _MOST_WAITING:
            self._reprice()

    def _reprice(self) -> None:
        def add(positions: Positions) -> None:
            self._of(int(positions.underlying_index[0])).add_repriced(positions)
            del self._waiting[0]  # only now, so that an interrupted call can be repeated

        progress.each(add, list(self._waiting))

    def complete(self) -> dict[int, Exposure]:
        """Return the exposure of each underlying on which the book has options."""
        self._reprice()
        return dict(self._own)
