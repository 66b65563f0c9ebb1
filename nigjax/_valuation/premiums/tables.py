"""Premiums as polynomials in the strike, found once for each expiry and side.

A cell has five equally spaced strikes. It is halved until the third differences there are small, so
cells are short at the exercise boundary and long elsewhere. Only cells that hold an option are
found. Their edges depend on no option.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._pricing import slices
from nigjax._pricing.slices import take
from nigjax._valuation.premiums.options import Americans, Held

# On third differences, of the spot and per unit of deviation. A quartic misses by about a 20th.
_FINE, _COARSE = 1.5e-4, 8e-4
_NEGLIGIBLE, _SHARE_OF_THE_PRICE = 1e-7, 0.05
_WIDEST_DEVIATION, _GROWTH = 0.25, 3  # first cells end 2, 8, 26... deviations from the forward
_FURTHEST = 10  # in the log of strike / forward
_MOST_HALVINGS = 20
_NODES_A_CELL, _NODES_AT_THE_BOUNDARY = 4, 16  # about, for each first cell and for each table
_COST_OF_GREEKS = 2  # in lattices for each option, over those for each node
_TO_POWERS = np.linalg.inv(np.vander(np.linspace(0, 1, 5)))


class _Cells(NamedTuple):
    table: np.ndarray
    unit: np.ndarray  # the spot times the deviation
    strikes: np.ndarray  # (cells, 5)
    gains: np.ndarray  # on exercise at each
    values: np.ndarray  # (cells, 5, the numbers of `Held`)

    @property
    def roughness(self) -> np.ndarray:
        """The largest third difference of the premium and of the time value, as (cells, 2)."""
        return np.abs(np.diff(self.values[..., :2], 3, axis=1)).max(axis=1)

    def halves(self, index: np.ndarray) -> np.ndarray:
        """Return the strikes of some halves. Those of cell n have the indices 2n and 2n + 1."""
        middles = (self.strikes[:, :-1] + self.strikes[:, 1:]) / 2
        nine = np.insert(self.strikes, np.arange(1, 5), middles, axis=1)
        return np.stack([nine[:, :5], nine[:, 4:]], axis=1).reshape(-1, 5)[index]

    def interpolate(self, values: np.ndarray, cell: np.ndarray, strike: np.ndarray) -> np.ndarray:
        """Take values of the shape (cells, 5, numbers) to the shape (numbers, strikes)."""
        low, high = self.strikes[:, 0], self.strikes[:, -1]
        x, powers = (strike - low[cell]) / (high - low)[cell], (_TO_POWERS @ values).T
        found = np.take(powers[:, 0], cell, axis=1)
        for index in range(1, 5):
            found *= x
            found += np.take(powers[:, index], cell, axis=1)
        return found


def _is_rough_for_slopes(cells: _Cells) -> np.ndarray:
    """Mark the cells to halve. Those in which every strike is exercised need no slopes."""
    return _is_rough_in_cash(cells) & (cells.values[..., 1] > 0).any(axis=1)


def _is_rough_in_cash(cells: _Cells) -> np.ndarray:
    """Test the premium, and the time value where that may tell of exercise."""
    premium, time_value = cells.roughness.T
    is_near = cells.values[..., 1].min(axis=1) < 4 * time_value
    return np.maximum(premium, is_near * time_value) > _FINE * cells.unit


def _is_rough(cells: _Cells) -> np.ndarray:
    """Also hold the premium to a share of the price, which is tiny far out of the money."""
    least = (cells.values[..., 1] + cells.gains).min(axis=1)
    allowed = np.maximum(_SHARE_OF_THE_PRICE * least, _NEGLIGIBLE * cells.unit)
    return _is_rough_in_cash(cells) | (cells.roughness[:, 0] > allowed)


def _is_rough_for_a_ladder(cells: _Cells) -> np.ndarray:
    """Test the better of the two numbers, since a price can come from either."""
    return cells.roughness.min(axis=1) > _COARSE * cells.unit


def _first_cells(logs: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Number the cells of logs of strike / forward. Cell 0 starts at the forward."""
    count = np.log1p(np.abs(logs) / width) // np.log(_GROWTH)
    return np.where(logs < 0, -1 - count, count).astype(int)


class PremiumTables:
    """Answers as `Americans` do, from tables where those take fewer lattices than the options.

    place: the index of each option's maturity.
    spot_factors: the multiples of the spot that will be asked for, or None for the Greeks.
    known: what tables in this market state have found so far, which is added to.
    """

    def __init__(
        self,
        options: Americans,
        place: np.ndarray,
        spot_factors: np.ndarray | None,
        known: dict[Any, pd.DataFrame],
    ) -> None:
        case, self._known, self._is_for_greeks = options.case, known, spot_factors is None
        is_ladder = spot_factors is not None and spot_factors.size > 1
        self._test = _is_rough_for_a_ladder if is_ladder else _is_rough
        self.has_premium, self._options = options.has_premium, options
        self._table = 2 * place + (case.sign > 0)
        self._example = np.zeros(self._table.max() + 1, int)  # an option of each table
        self._example[self._table] = np.arange(place.size)
        terms = take(case.terms, self._example)
        self._spot, self._forward = terms.market.spot, terms.forward
        deviation = slices.total_volatilities(terms, 0 * self._forward)
        self._width = np.minimum(deviation, _WIDEST_DEVIATION)
        is_tabled = self._pays(np.ones(1) if spot_factors is None else spot_factors)
        self._rows, self._others = np.flatnonzero(is_tabled), np.flatnonzero(~is_tabled)
        self._rest = options.with_strikes(self._others, case.strike[self._others])

    def _pays(self, spot_factors: np.ndarray) -> np.ndarray:
        """Mark the options that take a table."""
        table, size = self._table, self._example.size
        logs = np.log(self._options.case.strike / self._forward[table])
        is_usable = (np.abs(logs) < _FURTHEST) & (self._width[table] > 0)
        lowest, highest = np.full(size, _FURTHEST * 1.0), np.full(size, -_FURTHEST * 1.0)
        np.minimum.at(lowest, table[is_usable], logs[is_usable] - np.log(spot_factors.max()))
        np.maximum.at(highest, table[is_usable], logs[is_usable] - np.log(spot_factors.min()))
        first, last = _first_cells(np.stack([lowest, highest]), np.fmax(self._width, 1e-9))
        nodes = _NODES_A_CELL * (last - first + 1) + _NODES_AT_THE_BOUNDARY
        uses = _COST_OF_GREEKS if self._is_for_greeks else spot_factors.size
        return is_usable & (uses * np.bincount(table, is_usable) > nodes)[table]

    def _at_nodes(
        self, name: Any, find: Callable[[Americans], Any], table: np.ndarray, strikes: np.ndarray
    ) -> np.ndarray:
        """Call `find` for the nodes that are not known yet. Its first axis becomes the last."""
        keys = pd.Index((table[:, None] + 1j * strikes).ravel())
        known = self._known.get(name)
        new = keys.unique() if known is None else keys.difference(known.index, sort=False)
        if new.size:
            nodes = new.to_numpy()
            options = self._options.with_strikes(self._example[nodes.real.astype(int)], nodes.imag)
            found = pd.DataFrame(np.transpose(find(options)), new)
            known = self._known[name] = pd.concat([known, found])
        assert known is not None
        return known.to_numpy()[known.index.get_indexer(keys)].reshape(*strikes.shape, -1)

    def _values_at(self, table: np.ndarray, strikes: np.ndarray) -> np.ndarray:
        def find(options: Americans) -> np.ndarray:
            return np.concatenate(options.held(np.ones((1, 1)))[:3])

        return self._at_nodes("held", find, table, strikes)

    def _cells(
        self, table: np.ndarray, strike: np.ndarray, is_rough: Callable[[_Cells], np.ndarray]
    ) -> tuple[_Cells, np.ndarray]:
        """Find cells that are short enough, and the index of each strike's."""
        number = _first_cells(np.log(strike / self._forward[table]), self._width[table])
        cell, firsts = pd.factorize(number * self._example.size + table)
        number, own = np.divmod(firsts, self._example.size)
        ends = number[:, None] + np.arange(2)
        logs = np.sign(ends) * (_GROWTH ** np.abs(ends) - 1) * self._width[own, None]
        low, high = self._forward[own] * np.exp(logs).T
        strikes = np.linspace(low, high, 5, axis=1)

        done: list[_Cells] = []
        waiting, final = np.arange(strike.size), np.zeros(strike.size, int)
        while waiting.size and len(done) <= _MOST_HALVINGS:
            final[waiting] = cell + sum(x.table.size for x in done)
            spot, sign = self._spot[own], self._options.case.sign[self._example[own]]
            gains, values = sign[:, None] * (spot[:, None] - strikes), self._values_at(own, strikes)
            done.append(cells := _Cells(own, spot * self._width[own], strikes, gains, values))
            goes_on = is_rough(cells)[cell]
            waiting, cell = waiting[goes_on], cell[goes_on]
            cell, halves = pd.factorize(2 * cell + (strike[waiting] >= strikes[cell, 2]))
            own, strikes = own[halves // 2], cells.halves(halves)
        return _Cells(*map(np.concatenate, zip(*done, strict=True))), final

    def _joined(self, tabled: np.ndarray, rest: Callable[[], Any]) -> np.ndarray:
        """Put the results of the two kinds of option together, on the last axis."""
        if not self._others.size:
            return tabled
        whole = np.empty((*tabled.shape[:-1], self._table.size))
        whole[..., self._rows], whole[..., self._others] = tabled, rest()
        return whole

    def held(self, spot_factors: np.ndarray) -> Held:
        if not self._rows.size:
            return self._options.held(spot_factors)
        factors = np.broadcast_to(spot_factors, (len(spot_factors), self._table.size))
        own = factors[:, self._rows]
        strike = (self._options.case.strike[self._rows] / own).ravel()
        cells, cell = self._cells(np.tile(self._table[self._rows], len(own)), strike, self._test)
        found = cells.interpolate(cells.values, cell, strike)
        found[:2] *= own.ravel()
        # Deep in the money the whole value is nearly a line, which the premium is not.
        is_straighter = np.greater(*cells.roughness.T)
        found = np.concatenate([found, [is_straighter[cell]]]).reshape(-1, *own.shape)
        whole = Held(*self._joined(found, lambda: self._rest.held(factors[:, self._others])))
        return whole._replace(is_by_time_value=whole.is_by_time_value > 0)

    def slopes(self, names: Sequence[str]) -> np.ndarray:
        if not self._rows.size:
            return self._options.slopes(names)
        strike = self._options.case.strike[self._rows]
        cells, cell = self._cells(self._table[self._rows], strike, _is_rough_for_slopes)
        cell, used = pd.factorize(cell)
        cells = take(cells, used)
        values = self._at_nodes(tuple(names), lambda x: x.slopes(names), cells.table, cells.strikes)
        return self._joined(
            cells.interpolate(values, cell, strike), lambda: self._rest.slopes(names)
        )
