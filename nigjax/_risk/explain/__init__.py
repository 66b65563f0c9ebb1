"""`explain`: a book's change in value between two fits, split by repricing in steps.

`pairs` matches the fits, `rolling` ages the earlier one, and `steps` prices each contract on the
market states between them.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nigjax._books import stream
from nigjax._books.currencies import Currencies
from nigjax._books.offers import fits_of
from nigjax._books.valuing import for_each_group
from nigjax._core import files, notices, placement
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._reading.books.layout import Given, open_book
from nigjax._reading.books.rows import Group, RowReader, Rows
from nigjax._report.change_tables import PARTS
from nigjax._risk import summing_up
from nigjax._risk.explain.pairs import FitPairs
from nigjax._risk.explain.result import Explanation
from nigjax._risk.explain.steps import Stepped, Stepper
from nigjax._risk.history.stickiness import GivenStickiness
from nigjax._risk.sums import Sums, in_all
from nigjax._tables import writers

_SUMMED = ("earlier_value", "later_value", "change", *PARTS)


def _results(reader: RowReader, stepper: Stepper, rows: Rows) -> stream.Results:
    found = np.full((len(Stepped._fields), len(rows.cells)), np.nan)

    def add(group: Group) -> None:
        found[:, group.rows] = stepper.of_group(group, rows)

    for_each_group(add, rows, reader)
    unit, terms = Stepped(*found), rows.fields.inputs
    with np.errstate(all="ignore"):
        size = terms["quantity"] * terms["multiplier"]
        prices = unit.earlier + unit.level, unit.later + unit.level
        amounts = size * np.array(
            [unit.earlier, unit.later, unit.later - unit.earlier, *unit.parts]
        )
    results = stream.without_lost(rows, np.array([size, *prices, *(amounts + 0.0)]))
    named = dict(zip(("units", "earlier_price", "later_price", *_SUMMED), results, strict=True))
    return named | {"settled_at": np.where(rows.cells.is_good, unit.settled_at, np.nan)}


@public
@placement.on_cpu_but_for_batches
def explain(
    book: Any,
    earlier: Any,
    later: Any,
    *,
    output: PathLike | None = None,
    positions: bool = True,
    dates: tuple[Any, Any] | None = None,
    settlements: Mapping[Any, float] | None = None,
    multiplier: float | None = None,
    underlying: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | int | None = None,
    progress: Callable[[float], None] | None = None,
    stickiness: float | Mapping[str, float] | None = None,
) -> Explanation:
    """Explain why a book's value changed between two fits.

    The book is that of the earlier day. It is priced again after each of these steps, in this
    order: time, the spot, rates and dividends, the level of volatility, and its shape.

    earlier, later: a fit each; or several, as in `nj.book_risk`.
    dates: the two days, where those are folders of `nj.calibrate_all`.
    settlements: the underlying's price at each expiry in between, by date. By default, an option
        that expired is settled at the later fit's spot.
    stickiness: as in `nj.book_risk`. The spot's step then takes volatility with it, and `delta` is
        that of the hedge delta. By default the smile moves with the spot.
    book, output, positions, multiplier, underlying, columns, decimal, day_first, sheet, progress:
        as in `nj.book_risk`.

    Returns an `Explanation`.

    >>> fit, quotes = nj.calibrate(nj.SAMPLE_CHAIN), pd.read_csv(nj.SAMPLE_CHAIN)
    >>> later = nj.calibrate(quotes.assign(quote_date="2025-01-16"))  # the same prices, a day on
    >>> totals = nj.explain(nj.SAMPLE_BOOK, fit, later).totals
    >>> bool(totals.time * totals.volatility_level < 0)
    True
    """
    if dates is not None and (isinstance(dates, str) or np.shape(dates) != (2,)):
        raise ValueError(f"dates = {dates!r}: give the earlier and the later one, as a pair")
    first, last = (None, None) if dates is None else dates
    fits, later = fits_of(earlier, first, "--from-date"), fits_of(later, last, "--to-date")
    if output is not None:
        writers.is_parquet(output)
        files.writable_target(output)
    pairs = FitPairs(fits, later, settlements or {}, GivenStickiness(stickiness, fits).of)
    given = Given(fits, None, None, {}, underlying, decimal, day_first, True, multiplier)
    reader = RowReader(open_book(book, given, columns, sheet))
    stepper, sums = Stepper(pairs, reader.notes), Sums(fits, _SUMMED, "change")
    currencies = Currencies(reader, fits)

    def calculate(rows: Rows) -> stream.Results:
        sums.add(rows, results := _results(reader, stepper, rows), ["settled_at"])
        currencies.add(rows)
        return results

    summary, kept = stream.run_and_keep(reader, calculate, book, output, progress, positions)
    lacking = reader.lacking, later.lack_of(pairs.lacking).replace("no fit", "no later fit")
    owners = sums.owners.tolist()
    by_underlying = sums.by_underlying(summing_up.settled_currencies(currencies, sums, reader))
    for place, (name, column) in enumerate(pairs.facts(owners).items(), 2):
        by_underlying.insert(place, name, column)
    for kind, note in [*pairs.doubts(owners).items(), *later.fallbacks()]:
        reader.notes.warn(kind, note)
    settled = stepper.settlements()
    explanation = Explanation(
        totals=in_all(by_underlying, _SUMMED, summary.failed),
        by_underlying=by_underlying,
        positions=kept,
        **summary._asdict(),
        set_aside=reader.set_aside,
        notes=tuple(reader.notes.values()),
        _title=f"Change in value{pairs.title(summing_up.names_of(fits, owners), owners)}",
        _conventions=(*pairs.moves(), summing_up.how_sized(reader, sums), *settled),
        _largest=sums.largest(),
        _failures=tuple(sums.failures),
        _lacking="; ".join(filter(None, lacking)),
    )
    if explanation.failed:
        notices.warn(explanation._complaint)
    return explanation
