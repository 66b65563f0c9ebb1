"""A book's change in value in each of the user's scenarios."""

import functools
from operator import itemgetter

import numpy as np
import pandas as pd

from nigjax._contracts import American, European
from nigjax._contracts.linear import Linear
from nigjax._core import progress
from nigjax._core.grouping import rows_by
from nigjax._risk.scenarios.given import GivenScenarios
from nigjax._risk.scenarios.moves import Parabolas
from nigjax._risk.scenarios.repricing import DIGITALS, Lines, Repricer, as_spreads
from nigjax._risk.scenarios.responses import Responses, beyond_the_european
from nigjax._valuation.positions import Positions
from nigjax._valuation.pricers.linear import LinearPricer
from nigjax._valuation.state import MarketState, Shock
from nigjax._valuation.valuation import Valuation

_NO_PRICE = (
    "a position has no price in it, since a volatility would go under 0 or too high for the fit's "
    "law. Give smaller moves"
)


class StressSums:
    """Adds up a book's positions, for each underlying."""

    def __init__(self, given: GivenScenarios, today: MarketState, is_sticky: bool) -> None:
        self.names, self._on = given.names, functools.cache(given.on)
        self._today, self._is_sticky = today, is_sticky
        self._changes: dict[int, np.ndarray] = {}

    def _repriced(self, positions: Positions, then: MarketState, moves: Parabolas) -> np.ndarray:
        """Reprice what Black's formula cannot, with the law scaled to each move at the forward."""
        left = np.maximum(then.slices(positions.maturities).terms.maturity, 1e-9)
        shifts, one = moves.shifts(left, 0 * left, None).T, np.ones(1)

        def value(index: int) -> float:
            factor = np.exp(moves.log_spot[index])
            shock = Shock(volatility=shifts[index], rate=moves.rate[index])
            state = then.following_the_spot(factor if self._is_sticky else 1, shock)
            return beyond_the_european(positions, state, factor * one)[0] @ positions.size

        values = np.array(progress.each(value, range(moves.log_spot.size)))
        return values - beyond_the_european(positions, then, one)[0] @ positions.size

    def _changes_after(self, positions: Positions, moves: Parabolas, years: float) -> np.ndarray:
        """Value positions on one underlying in scenarios that all take the same time."""
        own = self._today.underlying(int(positions.underlying_index[0]))
        today, contract = MarketState.of(own), positions.contract
        then, found = today, np.zeros(moves.log_spot.size)
        if years:
            then = today.advanced(lambda _: years)
            found += Valuation(positions, today, then)["theta"] @ positions.size
        if isinstance(contract, Linear):
            return found + LinearPricer(positions, then).changes(np.exp(moves.log_spot), moves.rate)
        if type(contract) in DIGITALS:
            positions = as_spreads(positions, then)
        if type(positions.contract) in (European, American):
            repricer = Repricer(today, then, moves, self._is_sticky)
            found += repricer.total(Lines.of(positions, today))
        if type(positions.contract) is European:
            return found
        found += self._repriced(positions, then, moves)
        if (is_shaped := np.vstack([moves.level, moves.skew, moves.curvature]).any(axis=0)).any():
            shaped = moves.columns(itemgetter((..., is_shaped)))
            responses = Responses.of(positions, own, shaped.log_spot, years, is_fine=True)
            by_bucket = responses.summed(positions.size).beyond_a_scaling(shaped)
            found[is_shaped] += by_bucket.sum(axis=1)
        return found

    def add(self, positions: Positions) -> None:
        for index, rows in positions.rows_by_underlying():
            (moves, days, faults), own = self._on(index), positions.take(rows)
            total = self._changes.setdefault(index, np.zeros(days.size))
            good = np.flatnonzero(faults == "")
            spans, place = np.unique(days[good], return_inverse=True)
            for span, some in rows_by(place) if good.size else ():
                chosen = moves.columns(itemgetter((..., good[some])))
                total[good[some]] += self._changes_after(own, chosen, spans[span] / 365)

    def of(self, index: int) -> pd.DataFrame:
        """Return an underlying's `change`, `note` and `error`, by scenario."""
        moves, _, faults = self._on(index)
        is_carried = self._today.underlying(index).is_future & (moves.rate != 0)
        notes = np.where(is_carried, "unlike in rho, the future moves with the rate here", "")
        changes = self._changes.get(index, np.zeros(faults.size))
        faults = np.where((faults == "") & ~np.isfinite(changes), _NO_PRICE, faults)
        changes = np.where(faults == "", changes, np.nan)
        return pd.DataFrame({"change": changes, "note": notes, "error": faults}, self.names)
