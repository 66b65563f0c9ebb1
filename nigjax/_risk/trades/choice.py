"""The trades in options on one fit: which quotes may be traded, and which of them are."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._contracts import American
from nigjax._kernels import threads
from nigjax._quotes.table import Table
from nigjax._quotes.volatility import vega_of
from nigjax._risk.hedge import listed_quotes
from nigjax._risk.scenarios.repricing import Lines
from nigjax._risk.trades import search
from nigjax._risk.trades.exposure import Exposure
from nigjax._risk.trades.scenarios import CHOOSING
from nigjax._risk.trades.search import Regression
from nigjax._valuation.positions import Positions

_WIDEST = 0.2  # of a liquid quote's price, unless most of the chain's spreads are wider
_ASSUMED_SPREAD = 0.005  # in volatility, of quotes that have no bid and ask
_ALIKE = 0.08  # deviations between strikes, of which only the cheapest to trade is tried
_MOST_HELD = 300  # of the book's own quotes, which are tried all the same


def is_priced_as_american(fit: Any) -> bool:
    """A surface with calendar arbitrage has no paths, so its quotes count as European."""
    if fit.exercise != "american":
        return False
    return fit._takes_premiums or bool(getattr(fit.model, "is_arbitrage_free", True))


def _quotes(fit: Any, name: str, multiplier: float) -> pd.DataFrame:
    """Return the quotes that can be sold as well as bought, with the columns of a book."""
    quotes = listed_quotes(fit)
    if "bid" in quotes:
        bid, ask = (quotes.get(f"quoted_{x}", quotes[x]) for x in ("bid", "ask"))
        quotes = quotes.assign(bid=bid, ask=ask, half_spread=(ask - bid) / 2)[bid > 0]
        width = (quotes.ask - quotes.bid) / (quotes.ask + quotes.bid) * 2
        quotes["is_liquid"] = width <= max(_WIDEST, width.median())
        # A locked quote is not free to trade.
        quotes["half_spread"] = quotes.half_spread.clip(lower=quotes.half_spread.quantile(0.1))
    else:
        spread = _ASSUMED_SPREAD * vega_of(Table(quotes))
        quotes = quotes.assign(bid=np.nan, ask=np.nan, is_liquid=spread <= _WIDEST * quotes.price)
        quotes["half_spread"] = np.maximum(spread, np.median(spread) / 4) / 2
    times, is_american = quotes.groupby("expiry").maturity, fit.exercise == "american"
    is_first, is_last = (quotes.maturity == times.transform(x) for x in ("min", "max"))
    return quotes.assign(
        underlying=name or None,
        settlement=np.where(is_first == is_last, None, np.where(is_first, "AM", "PM")),  # type: ignore[call-overload]
        style="American" if is_priced_as_american(fit) else "European" * is_american or None,
        multiplier=multiplier,
        logs=np.log(quotes.strike / quotes.forward),
        asset=multiplier * quotes.forward * quotes.discount,
    ).reset_index(drop=True)


def _places(lines: Lines, quotes: pd.DataFrame) -> np.ndarray:
    """The quote that has each line's maturity and strike, or −1."""
    keys = [np.round(np.array([x.maturity, x.logs]), 9).T.tolist() for x in (quotes, lines)]
    place = {tuple(key): index for index, key in enumerate(keys[0])}
    return np.array([place.get(tuple(key), -1) for key in keys[1]], int)


def _candidates(quotes: pd.DataFrame, held: list[int]) -> pd.DataFrame:
    """The liquid ones, thinned out; and those of the book, if it could be closed with them."""
    liquid = quotes[quotes.is_liquid]
    place = liquid.logs / (liquid.implied_volatility * np.sqrt(liquid.maturity)) // _ALIKE
    cheapest = (liquid.half_spread / liquid.price).groupby([liquid.maturity, place]).idxmin()
    return quotes[quotes.index.isin([*cheapest, *held])]


class Chosen(NamedTuple):
    trades: pd.DataFrame | None = None
    risk_before: float = 0.0
    risk_after: float = 0.0


class Chooser:
    def __init__(self, fit: Any, exposure: Exposure, most: int) -> None:
        self._fit, self._exposure, self._most = fit, exposure, most
        self._scenarios, self._book, self._lines = (
            exposure.scenarios,
            exposure.changes(),
            exposure.lines(),
        )
        self._risk = self._scenarios.risk(self._book)
        self._is_american = is_priced_as_american(fit)

    def _as_europeans(self, quotes: pd.DataFrame) -> np.ndarray:
        """The changes of one contract of each."""
        maturity, logs, asset = (quotes[x].to_numpy(float) for x in ("maturity", "logs", "asset"))
        return self._scenarios.of_options(maturity, logs) * asset

    def _changes(self, quotes: pd.DataFrame) -> np.ndarray:
        """Find those changes with early exercise, which is too dear for a whole chain."""
        if not self._is_american or quotes.empty:
            return self._as_europeans(quotes)
        option = American._unchecked(**{x: quotes[x].to_numpy() for x in American._names})
        found = self._scenarios.responses_of(Positions.of(option))
        # One without a price counts as European.
        size = quotes.multiplier.to_numpy(float)
        found = found._replace(prices=np.where(found.is_priced, size * found.prices, 0))
        premiums = self._scenarios.hedged(lambda _, *x: found.changes(*x))
        return self._as_europeans(quotes) + premiums

    def _closing(self, quotes: pd.DataFrame) -> pd.DataFrame | None:
        """Close a book of few quoted options, unless the cost outweighs its risk."""
        lines, places = self._lines, _places(self._lines, quotes)
        if not (self._exposure.is_only_lines and 0 < places.size <= self._most):
            return None
        if places.min() < 0:
            return None
        quantity = -lines.units / quotes.multiplier.iloc[0]
        trades = quotes.iloc[places].assign(quantity=quantity.round())
        is_same = (trades.is_call == lines.is_call) & np.isclose(quantity, trades.quantity)
        cost = search.COST_WEIGHT * trades.half_spread @ np.abs(lines.units)
        risk = self._book[:CHOOSING].std() if self._scenarios.are_real else self._risk
        return trades if is_same.all() and cost < risk else None

    def _problem(self, quotes: pd.DataFrame, changes: np.ndarray, held: list[int]) -> tuple:
        costs = (quotes.half_spread * quotes.multiplier).to_numpy()
        places = quotes.index.get_indexer(pd.Index(held))
        problem = Regression.of(self._book[:CHOOSING], changes[:CHOOSING], costs)
        return problem, self._most, places[places >= 0].tolist()

    def _searched(self, quotes: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """Some quotes with their quantities, and their changes."""
        places = _places(self._lines, quotes)[np.argsort(-np.abs(self._lines.units))]
        held = list(dict.fromkeys(places[places >= 0].tolist()))
        if len(held) > self._most:
            held = [x for x in held[:_MOST_HELD] if quotes.is_liquid[x]]
        quotes = _candidates(quotes, held)
        if self._is_american and len(quotes):
            problem = self._problem(quotes, self._as_europeans(quotes), held)
            quotes = quotes.iloc[search.shortlist(*problem)]
        if quotes.empty:
            return quotes.assign(quantity=0.0), np.zeros((self._book.size, 0))
        changes = self._changes(quotes)
        quantity = search.best_quantities(*self._problem(quotes, changes, held))
        return quotes.assign(quantity=quantity), changes

    def chosen(self, name: str, multiplier: float) -> Chosen:
        if self._fit._quotes is None:
            return Chosen(None, self._risk, self._risk)
        quotes = _quotes(self._fit, name, multiplier)
        if (trades := self._closing(quotes)) is not None:
            changes = self._changes(trades)
        else:
            with threads.lapack_on_one_thread():
                trades, changes = self._searched(quotes)
        risk = self._scenarios.risk(self._book + changes @ trades.quantity.to_numpy())
        cost = (trades.ask - trades.bid) / 2 * multiplier * trades.quantity.abs()
        trades = trades.assign(cost=cost.round(10))[trades.quantity != 0].sort_index()
        return Chosen(trades if len(trades) else None, self._risk, risk)
