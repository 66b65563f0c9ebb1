"""What a book holds on each fit, in memory that does not grow with the book."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from nigjax._books import linear
from nigjax._reading.books.fits import by_owner
from nigjax._risk.holdings import Holding
from nigjax._risk.trades.responses import Responses
from nigjax._risk.trades.scenarios import Scenarios
from nigjax._tables.base import distinct_rows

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
    # The units times the discounted forward, and times each of `Holding.ratios`.
    by_spot: np.ndarray
    by_volatility: np.ndarray


def _lines(holding: Holding, ratios: np.ndarray) -> np.ndarray:
    options, (_, market, maturity) = holding.options, holding.options.terms
    forward = linear.forward_of(market, maturity)
    forward, asset = options.own((forward, forward * np.exp(-market.rate * maturity)))
    option, size = options.contract, holding.size
    logs = np.log(option.strike / forward)
    return np.array([option.maturity, logs, option.is_call, size, *(size * asset * ratios)])


class Exposure:
    """On one fit."""

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios, self.responses = scenarios, Responses(scenarios)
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
        if self._grid is None:
            self._grid = np.zeros((2, np.prod(_SHAPE)))
        for cells, size in zip(self._grid, lines[-2:], strict=True):
            cells += np.bincount(corners, (shares * size).ravel(), cells.size)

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
        """Of the delta-hedged value, in each scenario."""
        maturity, logs, _, _, *sizes = self.lines()
        if self._grid is not None:
            cells = np.flatnonzero(self._grid.any(axis=0))
            place = _STARTS + _STEPS * np.unravel_index(cells, _SHAPE)
            maturity, sizes = np.exp(place[0]), self._grid[:, cells]
            logs = np.sinh(place[1]) * _VOLATILITY * np.sqrt(maturity)
        total = np.zeros(self._scenarios.spots.size) + self.responses.changes(model)
        for start in range(0, maturity.size, _MOST_LINES):
            part = np.s_[start : start + _MOST_LINES]
            own = np.array(sizes)[:, part]
            total += self._scenarios.changes(model, maturity[part], logs[part], own).sum(axis=1)
        return total


class Exposures:
    """By owner."""

    def __init__(self, scenarios: Scenarios) -> None:
        self.scenarios = scenarios
        self._own: dict[int, Exposure] = defaultdict(lambda: Exposure(scenarios))
        self._waiting: list[Holding] = []

    def add(self, holding: Holding) -> None:
        if (ratios := holding.ratios()) is None:
            self._waiting.append(holding)
            if sum(one.size.size for one in self._waiting) > _MOST_WAITING:
                self._reprice()
            return
        # An option that expires now has only a delta.
        lines, is_live = _lines(holding, ratios), holding.options.contract.maturity > 0
        for owner, rows in by_owner(holding.owner):
            self._own[owner].add(lines[:, rows[is_live[rows]]])

    def _reprice(self) -> None:
        while self._waiting:
            for owner, own in self._waiting[-1].by_owner():
                self._own[owner].responses.add(own)
                self._own[owner].has_others = True
            self._waiting.pop()

    def of(self, owner: int) -> Exposure | None:
        """None where the book has no options."""
        self._reprice()
        return self._own.get(owner)
