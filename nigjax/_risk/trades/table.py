"""The trades on each underlying as a book, and the risk that is left with them."""

import dataclasses
from typing import Any

import pandas as pd

from nigjax._core import notices, progress
from nigjax._reading.books.layout import Given, open_book
from nigjax._reading.books.rows import RowReader
from nigjax._risk import summing_up
from nigjax._risk.result import Risk, Traded
from nigjax._risk.tally import Tally
from nigjax._risk.trades.choice import Chooser, Chosen, is_priced_as_american
from nigjax._risk.trades.exposure import Exposure
from nigjax._risk.trades.scenarios import in_words
from nigjax._tables.names import listed

_TERMS = ["underlying", "expiry", "root", "settlement", "maturity", "strike", "type", "style"]
_COLUMNS = [*_TERMS, "quantity", "multiplier", "bid", "ask", "cost"]
_OPTIONAL = ["root", "settlement", "style"]


class _Unvalued(ValueError):
    """A trade has no price."""


def _added(tally: Tally, book: pd.DataFrame) -> pd.DataFrame:
    """Add the trades to a tally as any book is added, and return them with their measures."""
    book = book[_COLUMNS].reset_index(drop=True)
    with notices.collected([]):  # they would be about our own table
        reader = RowReader(open_book(book, Given(tally.fits, is_sized=True), None))
        results = tally.add(reader, rows := reader.read(next(reader.source.blocks())))
    if (errors := rows.cells.errors[rows.cells.has_failed]).size:
        raise _Unvalued(errors[0])
    return book.assign(**{name: results[name] for name in tally.sums.names})


def _notes(tally: Tally, exposures: dict[int, Exposure]) -> tuple[str, ...]:
    checks = {
        "the trades leave out options on {} that have no price in some scenario": (
            lambda fit, exposure: exposure.refused
        ),
        "no option on {} is traded, since its fit was stored without its quotes": (
            lambda fit, _: fit._quotes is None
        ),
        "the cost of the trades on {} is not known, since its quotes have no bids and asks": (
            lambda fit, _: fit._quotes is not None and "bid" not in fit._quotes
        ),
        "the trades on {} are valued as European, since its fit has calendar arbitrage": (
            lambda fit, _: fit.exercise == "american" and not is_priced_as_american(fit)
        ),
    }
    fits, notes = tally.fits, []
    for note, is_so in checks.items():
        if owners := [x for x, exposure in exposures.items() if is_so(fits[x], exposure)]:
            notes.append(note.format(listed([fits.names[x] or "the underlying" for x in owners])))
    return tuple(notes)


def _source(tally: Tally, exposure: Exposure | None) -> str:
    are_real = exposure.scenarios.are_real if exposure else tally.dynamics.has_history
    return "history" if are_real else "conventions"


def _scenarios(tally: Tally, scales: dict[str, float], exposures: dict[int, Exposure]) -> str:
    """Say what the risk before and after the trades is measured on."""
    drawn = [tally.fits.names[x] for x, own in exposures.items() if not own.scenarios.are_real]
    if not tally.dynamics.has_history or 0 < len(drawn) == len(exposures):
        return in_words(scales)
    others = f" That is not so for {listed(drawn)}. {in_words(scales)}" * bool(drawn)
    return (
        "The scenarios are the history's real days, without theta. The trades were chosen on drawn "
        f"moves of their size.{others}"
    )


def _underlyings(tally: Tally, currencies: dict[int, str]) -> pd.DataFrame:
    """The whole units that take each delta nearest to 0."""
    sums, fits = tally.sums.by_underlying(currencies), tally.fits
    spots = fits.each(lambda fit: fit._share_price)[tally.sums.owners]
    delta = sums.hedge_delta if tally.dynamics.is_sticky else sums.cash_delta
    own = {"type": "underlying", "quantity": (-delta / spots).round(), "multiplier": 1.0}
    return sums[["underlying"]].assign(**own, cost=0.0).reindex(columns=_COLUMNS)


def _traded(risk: Risk, tally: Tally, most: int) -> Traded:
    kept: Any = tally.exposures
    owners, fits = tally.sums.owners.tolist(), tally.fits
    if not owners:
        return Traded(
            pd.DataFrame(columns=[*_COLUMNS, *tally.sums.names]), None, in_words(kept.scales)
        )
    currencies = dict(zip(owners, risk.by_underlying.currency.fillna(""), strict=True))
    with progress.part(0, 0.3):
        exposures = kept.complete()

    def choose(owner: int) -> Chosen:
        if owner not in exposures:
            return Chosen()
        chooser = Chooser(fits[owner], exposures[owner], most)
        return chooser.chosen(fits.names[owner], max(tally.sums.multipliers[owner]))

    with progress.part(0.3, 0.95):
        choices = progress.each(choose, owners)
    after, books = tally.copy(), []
    with progress.part(0.95, 1):
        if options := {i: x.trades for i, x in enumerate(choices) if x.trades is not None}:
            both = pd.concat(options)
            books.append(_added(after, both).assign(place=both.index.get_level_values(0)))
        books.append(
            _added(after, _underlyings(after, currencies)).assign(place=range(len(owners)))
        )
    records = [record for book in books for record in book.to_dict("records")]
    trades = pd.DataFrame(records).sort_values("place", kind="stable", ignore_index=True)
    fields = summing_up.tables(after, currencies, risk.failed)
    fields["by_underlying"] = fields["by_underlying"].assign(
        cost=trades.cost.groupby(trades.pop("place")).agg(lambda x: x.sum(skipna=False)),
        risk_before=[x.risk_before for x in choices],
        risk_after=[x.risk_after for x in choices],
        risk_from=[_source(tally, exposures.get(x)) for x in owners],
    )
    for note in (notes := _notes(tally, exposures)):
        notices.warn(note)
    fields |= dict.fromkeys(["positions", "hedge", "hedge_totals", "scenarios", "value_at_risk"])
    title, rows = f"{risk._title}, after the trades", risk.rows + len(trades)
    whole = dataclasses.replace(risk, **fields, rows=rows, notes=notes, _title=title)
    trades = trades.drop(columns=[name for name in _OPTIONAL if trades[name].isna().all()])
    return Traded(
        trades.astype({"quantity": int}), whole, _scenarios(tally, kept.scales, exposures)
    )


def traded(risk: Risk, tally: Tally, most: int) -> Traded:
    """The rest of a risk stands without its trades, so their failure is a warning."""
    try:
        return _traded(risk, tally, most)
    except _Unvalued as error:
        notices.warn(f"there are no trades, since one of them has no price: {error}")
        return Traded(None, None, "")
