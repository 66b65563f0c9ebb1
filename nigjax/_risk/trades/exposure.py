"""What a book holds on each fit, in memory that does not grow with the book."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from nigjax._books import linear
from nigjax._contracts import American, European
from nigjax._core import progress
from nigjax._reading.books.fits import by_owner
from nigjax._risk.holdings import Holding
from nigjax._risk.trades import responses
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
    asset: np.ndarray  # the units times the discounted forward


def _lines(holding: Holding) -> np.ndarray:
    options, (_, market, maturity) = holding.options, holding.options.terms
    forward = linear.forward_of(market, maturity)
    forward, asset = options.own((forward, forward * np.exp(-market.rate * maturity)))
    option, size = options.contract, holding.size
    logs = np.log(option.strike / forward)
    return np.array([option.maturity, logs, option.is_call, size, size * asset])


class Exposure:
    """On one fit."""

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

    def add_repriced(self, holding: Holding) -> None:
        prices = responses.repriced(self._scenarios, holding)
        buckets = responses.bucket_of(holding.options.contract.maturity)
        is_priced = np.isfinite(prices).all(axis=(0, 1))
        self.refused += int((~is_priced).sum())
        self.has_others |= holding.kind is not American
        for bucket in np.unique(buckets[is_priced]).tolist():
            is_own = is_priced & (buckets == bucket)
            total = prices[..., is_own] @ holding.size[is_own]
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
        """Of the delta-hedged value, in each scenario."""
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
    """By owner."""

    def __init__(self, scenarios: Scenarios) -> None:
        self.scenarios = scenarios
        self._own: dict[int, Exposure] = defaultdict(lambda: Exposure(scenarios))
        self._waiting: list[Holding] = []

    def add(self, holding: Holding) -> None:
        if holding.kind in (European, American):
            # One that expires now has only a delta.
            lines, is_live = _lines(holding), holding.options.contract.maturity > 0
            for owner, rows in by_owner(holding.owner):
                self._own[owner].add(lines[:, rows[is_live[rows]]])
        if holding.kind is not European:
            self._waiting.append(holding)
        if sum(one.size.size for one in self._waiting) > _MOST_WAITING:
            self._reprice()

    def _reprice(self) -> None:
        parts = [part for holding in self._waiting for part in holding.by_owner()]
        self._waiting = [own for _, own in parts]

        def add(part: tuple[int, Holding]) -> None:
            self._own[part[0]].add_repriced(part[1])
            del self._waiting[0]  # only now, so that an interrupted call can be repeated

        progress.each(add, parts)

    def complete(self) -> dict[int, Exposure]:
        """For each fit on which the book has options."""
        self._reprice()
        return dict(self._own)
