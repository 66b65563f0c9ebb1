"""A book's change in value in each past day's move."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from nigjax._contracts import American, European
from nigjax._contracts.linear import Linear
from nigjax._risk.dynamics import Dynamics
from nigjax._risk.history.days import time_until
from nigjax._risk.scenarios.repricing import DIGITALS, Lines, Repricer, as_spreads
from nigjax._risk.trades.exposure import Exposures
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState
from nigjax._valuation.valuation import Valuation

_FURTHEST = 2  # times a history's longest maturity, beyond which a book gets a warning
UNPRICED = "a position has no price on a shocked model"


class PastDaySums:
    """Adds up the shares, futures, calls, puts and digitals on each underlying.

    All else is repriced once for the trades and for these days together, by `Exposures`.
    """

    def __init__(self, dynamics: Dynamics, today: MarketState, exposures: Exposures) -> None:
        self._dynamics, self._today, self._exposures = dynamics, today, exposures
        self._changes: dict[int, Any] = defaultdict(float)  # on the days that count
        self._longest: dict[int, float] = defaultdict(float)  # maturity of an option

    def add(self, positions: Positions) -> None:
        if type(positions.contract) in DIGITALS:
            positions = as_spreads(positions, self._today)
        for index, rows in positions.rows_by_underlying():
            if not ((past := self._dynamics.past(index)) and past.counted):
                continue
            own, today = positions.take(rows), MarketState.of(self._today.underlying(index))
            if isinstance(own.contract, Linear):
                cash = Valuation(own, self._today).in_desk_units(["cash_delta"])["cash_delta"]
                is_now = own.contract.maturity == 0
                for part, logs in ((is_now, past.log_share_prices), (~is_now, past.moves.log_spot)):
                    self._changes[index] += (cash @ (part * own.size)) * np.expm1(logs)
                continue
            self._longest[index] = max(self._longest[index], own.contract.maturity.max())
            if type(own.contract) in (European, American):
                repricer = Repricer(today, past.next_day(today), past.moves, is_sticky=False)
                self._changes[index] += repricer.total(Lines.of(own, self._today))

    def of(self, index: int) -> pd.DataFrame:
        """Return an underlying's `change`, `note` and `error`, by date."""
        past: Any = self._dynamics.past(index)
        rows = [(np.nan, day.note, day.left_out) for day in past.days]
        frame = pd.DataFrame(rows, [day.date for day in past.days], ["change", "note", "error"])
        if past.counted:
            counts, exposure = frame.error == "", self._exposures.complete().get(index)
            change = self._changes[index] + np.zeros(counts.sum())
            if exposure and exposure.responses:
                change += exposure.responses.changes(past.moves, is_sticky=False).sum(axis=1)
            frame.loc[counts, "change"] = np.nan if exposure and exposure.refused else change
            frame.loc[counts & frame.change.isna(), "error"] = UNPRICED
        return frame

    def outlasts_the_history(self, index: int) -> bool:
        """Say whether the book has options that are far longer than any of a usual day."""
        if not ((past := self._dynamics.past(index)) and past.counted):
            return False
        known = np.median([day.time_left[-1] for day in past.counted])
        longest = time_until(past.fit, np.array(self._longest[index]), past.counted[-1].is_trading)
        return bool(longest > _FURTHEST * known)
