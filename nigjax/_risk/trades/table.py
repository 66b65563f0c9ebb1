"""The trades on each underlying as a book, and the risk that is left with them."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._books.stream import Results
from nigjax._core import notices, progress
from nigjax._kernels import threads
from nigjax._quotes.table import Table
from nigjax._quotes.volatility import vega_of
from nigjax._reading.books.layout import Given, open_book
from nigjax._reading.books.rows import RowReader, Rows
from nigjax._risk import summing_up
from nigjax._risk.hedge import listed_quotes
from nigjax._risk.holdings import holding_of, measured
from nigjax._risk.positions import MEASURES
from nigjax._risk.result import Risk, Traded
from nigjax._risk.tally import Tally
from nigjax._risk.trades.exposure import Exposure, Lines
from nigjax._risk.trades.scenarios import CHOOSING, Scenarios
from nigjax._risk.trades.search import COST_WEIGHT, Regression, chosen_quotes
from nigjax._tables.names import listed

_WIDEST = 0.2  # of a liquid quote's price, unless most of the chain's spreads are wider
_ASSUMED_SPREAD = 0.005  # in volatility, of quotes that have no bid and ask
_TERMS = ["underlying", "expiry", "root", "settlement", "maturity", "strike", "type", "style"]
_COLUMNS = [*_TERMS, "quantity", "multiplier", "bid", "ask", "cost"]
_OPTIONAL = ["root", "settlement", "style"]


def _quotes(fit: Any, name: str, multiplier: float) -> pd.DataFrame:
    """Those that can be sold as well as bought, with the columns of a book."""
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
    times = quotes.groupby("expiry").maturity
    is_first, is_last = (quotes.maturity == times.transform(x) for x in ("min", "max"))
    return quotes.assign(
        underlying=name or None,
        settlement=np.where(is_first == is_last, None, np.where(is_first, "AM", "PM")),  # type: ignore[call-overload]
        style="American" if fit.exercise == "american" else None,
        multiplier=multiplier,
        logs=np.log(quotes.strike / quotes.forward),
        asset=multiplier * quotes.forward * quotes.discount,
    ).reset_index(drop=True)


def _places(lines: Lines, quotes: pd.DataFrame) -> np.ndarray:
    """The quote that has each line's maturity and strike, or −1."""
    keys = [np.round(np.array([x.maturity, x.logs]), 9).T.tolist() for x in (quotes, lines)]
    place = {tuple(key): index for index, key in enumerate(keys[0])}
    return np.array([place.get(tuple(key), -1) for key in keys[1]], int)


class _Chosen(NamedTuple):
    trades: pd.DataFrame | None = None
    risk_before: float = 0.0
    risk_after: float = 0.0


class _Trader:
    def __init__(self, tally: Tally, scenarios: Scenarios, most: int) -> None:
        self._tally, self._scenarios, self._most = tally, scenarios, most
        self.notes: dict[str, list[str]] = {}  # the underlyings that each is about

    def _read(self, book: pd.DataFrame) -> tuple[RowReader, Rows]:
        book = book.dropna(axis=1, how="all").assign(
            **{"strike": book.strike, "maturity": book.maturity}
        )
        with notices.collected([]):  # they would be about our own table
            reader = RowReader(open_book(book, Given(self._tally.fits, is_sized=True), None))
            return reader, reader.read(next(reader.source.blocks()))

    def add(self, tally: Tally, book: pd.DataFrame) -> Results:
        reader, rows = self._read(book[_COLUMNS])
        results = tally.add(reader, rows)
        if (errors := rows.cells.errors[rows.cells.has_failed]).size:
            raise ValueError(f"a trade cannot be valued, so pass --trades 0: {errors[0]}")
        return results

    def _ratios(self, quotes: pd.DataFrame) -> np.ndarray:
        """Those of `Holding`, which for American quotes are too dear to find for all."""
        ratios = np.ones((2, len(quotes)))
        if quotes["style"].notna().any():
            _, rows = self._read(quotes.assign(quantity=1)[[*_TERMS, "quantity"]])
            for own, contract, owner, _ in rows.groups:
                holding = holding_of(contract, np.ones(own.size), owner, self._tally.curves_of)
                ratios[:, own] = measured(holding, own, rows.cells)[0].ratios()
        return np.nan_to_num(ratios, nan=1)

    def _changes(self, fit: Any, quotes: pd.DataFrame, ratios: Any = None) -> np.ndarray:
        maturity, logs, asset = (quotes[x].to_numpy(float) for x in ("maturity", "logs", "asset"))
        return self._scenarios.changes(fit.model, maturity, logs, ratios) * asset

    def _closing(
        self, exposure: Exposure, quotes: pd.DataFrame, risk: float
    ) -> pd.DataFrame | None:
        """What closes a book of few quoted options, unless the cost outweighs its risk."""
        places = _places(lines := exposure.lines(), quotes)
        if not (exposure.is_only_lines and 0 < places.size <= self._most and places.min() >= 0):
            return None
        trades = quotes.iloc[places].assign(quantity=-lines.units / quotes.multiplier.iloc[0])
        is_same = (trades.is_call == lines.is_call) & np.isclose(
            trades.quantity, trades.quantity.round()
        )
        cost = trades.half_spread @ np.abs(lines.units)
        return (
            trades.round({"quantity": 0}) if is_same.all() and COST_WEIGHT * cost < risk else None
        )

    def _searched(
        self, fit: Any, exposure: Exposure, quotes: pd.DataFrame, book: np.ndarray
    ) -> pd.DataFrame:
        places = _places(lines := exposure.lines(), quotes)
        held = [
            x for x in dict.fromkeys(places[np.argsort(-np.abs(lines.units))].tolist()) if x >= 0
        ]
        held = held if len(held) <= self._most else []
        quotes = quotes[quotes.is_liquid | quotes.index.isin(held)]

        def problem(quotes: pd.DataFrame, ratios: Any = None) -> Regression:
            costs = (quotes.half_spread * quotes.multiplier).to_numpy()
            changes = self._changes(fit, quotes, ratios)[:CHOOSING]
            return Regression.of(book[:CHOOSING], changes, costs)

        if quotes.empty:
            return quotes.assign(quantity=0.0)
        starts = quotes.index.get_indexer(pd.Index(held)).tolist()
        with threads.lapack_on_one_thread():
            chosen, ridge = chosen_quotes(problem(quotes), self._most, starts)
        if (quotes := quotes.iloc[chosen]).empty:
            return quotes.assign(quantity=0.0)
        return quotes.assign(quantity=problem(quotes, self._ratios(quotes)).whole(ridge))

    def _note(self, note: str, owner: int) -> None:
        self.notes.setdefault(note, []).append(self._tally.fits.names[owner] or "the underlying")

    def choice(self, exposure: Exposure | None, owner: int) -> _Chosen:
        if exposure is None:
            return _Chosen()
        fit, name = self._tally.fits[owner], self._tally.fits.names[owner]
        risk = float((book := exposure.changes(fit.model))[CHOOSING:].std())
        if exposure.responses.refused:
            self._note(
                "the trades leave out options on {} that have no price in some scenario", owner
            )
        if fit._quotes is None:
            self._note("no option on {} is traded, since its fit was stored without quotes", owner)
            return _Chosen(None, risk, risk)
        if "bid" not in fit._quotes:
            self._note("the cost on {} is not known, since its quotes have no bids and asks", owner)
        quotes = _quotes(fit, name, max(self._tally.sums.multipliers[owner]))
        if (trades := self._closing(exposure, quotes, risk)) is None:
            trades = self._searched(fit, exposure, quotes, book)
        if (trades := trades[trades.quantity != 0].sort_index()).empty:
            return _Chosen(None, risk, risk)
        left = book + self._changes(fit, trades, self._ratios(trades)) @ trades.quantity
        cost = (trades.ask - trades.bid) / 2 * trades.multiplier * trades.quantity.abs()
        return _Chosen(trades.assign(cost=cost), risk, float(left[CHOOSING:].std()))


def _underlyings(tally: Tally, currencies: dict[int, str]) -> pd.DataFrame:
    """The whole units that take each delta nearest to 0."""
    sums, fits = tally.sums.by_underlying(currencies), tally.fits
    spots = fits.each(lambda fit: fit._stated_spot or fit.spot)[tally.sums.owners]
    own = {"type": "underlying", "quantity": (-sums.cash_delta / spots).round(), "multiplier": 1.0}
    return sums[["underlying"]].assign(**own, cost=0.0).reindex(columns=_COLUMNS)


def traded(risk: Risk, tally: Tally, most: int) -> Traded:
    exposures: Any = tally.exposures
    owners, trader = tally.sums.owners.tolist(), _Trader(tally, exposures.scenarios, most)
    if not owners:
        return Traded(pd.DataFrame(columns=[*_COLUMNS, *MEASURES]), None, str(exposures.scenarios))
    currencies = dict(zip(owners, risk.by_underlying.currency.fillna(""), strict=True))
    choices = progress.each(lambda owner: trader.choice(exposures.of(owner), owner), owners)
    after, books = tally.copy(), []

    def add(book: pd.DataFrame, places: Any) -> None:
        results = trader.add(after, book := book.reset_index(drop=True))
        books.append(book[_COLUMNS].assign(**{x: results[x] for x in MEASURES}, place=places))

    if options := {i: x.trades for i, x in enumerate(choices) if x.trades is not None}:
        add(both := pd.concat(options), both.index.get_level_values(0))
    add(_underlyings(after, currencies), range(len(owners)))
    records = [record for book in books for record in book.to_dict("records")]
    trades = pd.DataFrame(records).sort_values("place", kind="stable", ignore_index=True)
    fields = summing_up.tables(after, currencies, risk.failed)
    fields["by_underlying"] = fields["by_underlying"].assign(
        cost=trades.cost.groupby(trades.pop("place")).agg(lambda x: x.sum(skipna=False)),
        risk_before=[x.risk_before for x in choices],
        risk_after=[x.risk_after for x in choices],
    )
    notes = tuple(note.format(listed(names)) for note, names in trader.notes.items())
    for note in notes:
        notices.warn(note)
    fields |= dict.fromkeys(["positions", "hedge", "hedge_totals"])
    title, rows = f"{risk._title}, after the trades", risk.rows + len(trades)
    whole = dataclasses.replace(risk, **fields, rows=rows, notes=notes, _title=title)
    trades = trades.drop(columns=[name for name in _OPTIONAL if trades[name].isna().all()])
    return Traded(trades.astype({"quantity": int}), whole, str(exposures.scenarios))
