"""From a tally to a `Risk`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nigjax._books.currencies import Currencies
from nigjax._books.stream import BookSummary
from nigjax._reading.books.fits import Fits
from nigjax._reading.books.rows import RowReader
from nigjax._risk.result import Risk
from nigjax._risk.scenarios.table import scenario_fields
from nigjax._risk.sums import Sums, in_all
from nigjax._risk.tally import Tally
from nigjax._tables.names import listed

FUTURES = "A future is settled daily, so with no strike it is worth 0."


def only_multiplier(sums: Sums, owner: int) -> float:
    """That of the book's options on a fit, if they have just one."""
    own = sums.multipliers.get(owner, set())
    return float(min(own)) if len(own) == 1 else 1.0


def how_sized(reader: RowReader, sums: Sums) -> str:
    titles = {name: repr(reader.source.header[x.position]) for name, x in reader.columns.items()}
    signed = f", signed by {titles['direction']}" if "direction" in titles else ""
    quantity = f"the column {titles['quantity']}" if "quantity" in titles else "1"
    if sides := [titles[name] for name in ("long", "short") if name in titles]:
        quantity = f"the net of {' and '.join(sides)}"
    given = reader.given.multiplier
    multiplier = titles.get("multiplier", "1") if given is None else f"{given:g} for an option"
    futures = f" {FUTURES}" * sums.has_futures
    return f"A position is {quantity}{signed}, times {multiplier}.{futures}"


def names_of(fits: Fits, owners: list[int]) -> str:
    names = [fits.names[owner] for owner in owners] if fits.are_several else fits.names
    return f"{len(names):,} underlyings" if len(names) > 4 else listed(names)


def settled_currencies(found: Currencies, sums: Sums, reader: RowReader) -> dict[int, str]:
    """Return each underlying's currency, with a warning if they differ."""
    currencies = found.of(sums.owners)
    if len(codes := sorted({x or "unknown" for x in currencies.values()})) > 1:
        reader.notes.warn(
            "totals",
            f"the book is in {len(codes)} currencies ({', '.join(codes)}), which are not added. "
            "See the totals by underlying",
        )
    return currencies


def _title(fits: Fits, owners: list[int]) -> str:
    dates = sorted({fits[x].quote_date for x in (owners if fits.are_several else [0])} - {None})
    date = " to ".join(dict.fromkeys(dates[:1] + dates[-1:]))
    return f"Risk on {' '.join(filter(None, [names_of(fits, owners), date])) or 'a fit'}"


def _of_fits(fits: Fits) -> str:
    if fits.are_several:
        return "Each row is valued on the fit of its underlying."
    fit = fits[0]
    stated = fit._stated_spot and f" ({fit._stated_spot:,.6g} for shares, settlements and barriers)"
    return f"The spot is {fit.spot:,.6g}{stated or ''}, and the fit's structure is {fit.structure}."


def _ladder(tally: Tally, by_underlying: pd.DataFrame) -> pd.DataFrame | None:
    """Return the ladder, or one for each currency where there are several."""
    if (ladder := tally.ladder) is None:
        return None
    groups = by_underlying.assign(owner=tally.sums.owners).groupby(
        by_underlying.currency.fillna("")
    )
    frames = {code: ladder.to_frame(own.owner, own.theta.sum()) for code, own in groups}
    if len(frames) > 1:
        return pd.concat(frames, names=["currency"])
    return next(iter(frames.values()), ladder.to_frame([], 0))


def tables(tally: Tally, currencies: Mapping[int, str], failed: int) -> dict[str, Any]:
    """The fields of a `Risk` that are sums."""
    by_underlying = tally.sums.by_underlying(currencies)
    fits = [tally.fits[owner] for owner in tally.sums.owners.tolist()]
    by_underlying.insert(2, "quote_date", pd.Series([x.quote_date for x in fits], dtype=object))
    by_underlying.insert(3, "spot", pd.Series([x.spot for x in fits], dtype=float))
    by_underlying["hedge_shares"] = by_underlying.hedge_delta / [x._share_price for x in fits]
    return {
        "totals": in_all(by_underlying, tally.sums.names, failed),
        "by_underlying": by_underlying,
        "by_expiry": tally.sums.by_expiry(currencies),
        "ladder": _ladder(tally, by_underlying),
    }


def _hedge(tally: Tally, currencies: Mapping[int, str]) -> dict[str, Any]:
    hedges = tally.hedges and tally.hedges.trades(lambda x: only_multiplier(tally.sums, x))
    if not hedges:
        return {"hedge": None, "hedge_totals": None}
    tables, each = zip(*hedges, strict=True)
    names = [name for name in tally.sums.names if name != "hedge_delta"]
    total: Any = sum(
        positions.size @ pd.DataFrame(tally.valuation(positions).in_desk_units(names))
        for positions in each
    )
    is_mixed = len(set(currencies.values())) > 1
    table = pd.concat(tables, ignore_index=True)
    return {"hedge": table, "hedge_totals": total * float("nan") if is_mixed else total}


def of_book(
    reader: RowReader,
    tally: Tally,
    currencies: Mapping[int, str],
    summary: BookSummary,
    positions: pd.DataFrame | None,
) -> Risk:
    fields = tables(tally, currencies, summary.failed) | _hedge(tally, currencies)
    if (ladder := fields["ladder"]) is not None and (is_lost := ladder.isna().any()).any():
        points = ", ".join(f"{100 * shock:+g}" for shock in ladder.columns[is_lost])
        reader.notes.warn(
            "ladder",
            f"the ladder is empty at {points} volatility points, which no scaling of the fit's law "
            "reaches for every position, or at which a price is refused. Give smaller shocks",
        )
    fits, sums, dynamics = tally.fits, tally.sums, tally.dynamics
    dynamics.warn(sums.owners.tolist(), reader.notes)
    fields |= scenario_fields(tally, currencies, reader.notes)
    return Risk(
        **fields,
        positions=positions,
        **summary._asdict(),
        stickiness=dynamics.table(sums.owners.tolist()),
        set_aside=reader.set_aside,
        notes=tuple(reader.notes.values()),
        _title=_title(fits, sums.owners.tolist()),
        _conventions=(_of_fits(fits), how_sized(reader, sums), *filter(None, [reader.driver])),
        _largest=sums.largest(),
        _failures=tuple(sums.failures),
        _horizon=tally.horizons.name,
        _is_sticky=dynamics.is_sticky,
        _lacking=reader.lacking,
    )
