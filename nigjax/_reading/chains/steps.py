"""One reading: the steps from an underlying's records to a judged `Chain`."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nigjax._core.refusals import Lack, refusal
from nigjax._listings.clock import Clock
from nigjax._listings.products import Product
from nigjax._listings.timeline import stored_clock
from nigjax._quotes import american, cleaning, stale
from nigjax._quotes.carry import forwards, outliers, parity
from nigjax._quotes.carry.dividends import NONE
from nigjax._quotes.carry.parity import PairsByExpiry
from nigjax._quotes.chain import Chain, chain_of, priced
from nigjax._quotes.gaps import is_blank
from nigjax._quotes.table import Table
from nigjax._reading.chains import (
    headings,
    implying,
    judge,
    maturities,
    one_time,
    open_choices,
    units,
    witnesses,
)
from nigjax._reading.chains.alternatives import OpenChoices
from nigjax._reading.chains.citations import CitingLedger
from nigjax._reading.chains.exercise import with_style
from nigjax._reading.chains.payments import IMPLIED, GivenDividends, to_come
from nigjax._reading.chains.records import Records
from nigjax._tables.dates import Stamp

_OUTSIDE = "outside the no-arbitrage bounds"
_MANY_STALE = 0.2
_LAST_DIVIDEND = 36_500  # days away, like the last expiry
_KEEP = "To keep them, pass --keep-stale (keep_stale=True in Python)"


class Reading(NamedTuple):
    """The records of one underlying, what holds for it at every date, and what the user gave."""

    records: Records
    name: str | None
    product: Product | None
    is_hinted: bool  # the name is from a title or from the file's name
    clock: Clock
    exercise: str | None
    payments: GivenDividends
    carry: forwards.Carry
    keep_stale: bool
    quote_date: Any = None
    expiry: Any = None


def _with_dividends(reading: Reading, now: Stamp | None) -> forwards.Carry:
    if not isinstance(reading.payments, list):
        return reading.carry
    if now is None:
        raise ValueError(
            "dividends need the quotes' date: pass --quote-date (quote_date= in Python)"
        )

    def years_until(ex_date: Stamp) -> float:
        # Quotes of the ex-date itself are already without the dividend.
        is_due = 0 < (ex_date.date - now.date).days < _LAST_DIVIDEND
        return maturities.years_until(ex_date.date, now, reading.clock) if is_due else -1.0

    return reading.carry._replace(dividends=to_come(reading.payments, years_until))


def _quoted(quotes: Table, ledger: CitingLedger) -> Table:
    """One usable quote for each option."""
    if "implied_volatility" not in quotes:
        if is_blank(quotes.is_call) and ledger.cell(quotes.record[0], "type") is None:
            raise refusal(
                Lack("type", "the table does not say which quotes are calls and which puts"),
                "Add a column `type` that says call or put, or name it with --column type=NAME "
                "(columns= in Python)",
            )
        quotes = ledger.drop(quotes, np.isnan(quotes.is_call), "neither call nor put")
    quotes = cleaning.drop_repeats(cleaning.drop_unquoted(quotes, ledger), ledger)
    ledger.require(quotes)
    return quotes


def _timed(
    reading: Reading, choices: OpenChoices, ledger: CitingLedger
) -> tuple[Table, Stamp | None]:
    """The live quotes of one date with their maturities, and the time at which they were taken."""
    clock = reading.clock
    records, given = reading.records, reading.quote_date
    if given is None and records.download and not any(records.quotes.now):
        download = open_choices.title_date(records.download, choices)
        records = dataclasses.replace(records, download=download)
    day, now = one_time.of_one_time(records, given, reading.keep_stale, clock, ledger)
    quotes = maturities.with_expiry(day, reading.expiry, now, ledger)
    quotes = maturities.with_maturity(quotes, day, now, clock, ledger)
    ledger.require(quotes)
    witnesses.weigh_days(quotes, now, ledger)
    return quotes, now


def _without_untraded(quotes: Table, ledger: CitingLedger) -> Table:
    """An exchange settles a contract that has never traded by a formula."""
    counts = np.stack([quotes.get("volume"), quotes.get("open_interest")], axis=1)
    has_traded = (counts > 0).any(axis=1)
    is_untraded = (counts == 0).any(axis=1) & ~has_traded & (quotes.price > 0)
    if not (is_untraded.any() and (has_traded & (quotes.price > 0)).any()):
        return quotes
    ledger.state(f"{is_untraded.sum():,} contracts that never traded are set aside. {_KEEP}")
    return ledger.drop(quotes, is_untraded, "never traded")


def _without_stale(quotes: Table, ledger: CitingLedger) -> Table:
    is_stale = stale.is_stale(quotes)
    if count := np.count_nonzero(is_stale):
        say = ledger.note if count > _MANY_STALE * len(quotes) else ledger.state
        say(
            f"{count:,} of {len(quotes):,} quotes break arbitrage with their neighbours by many "
            f"spreads, and are set aside as stale or as from before a split. {_KEEP}"
        )
    return ledger.drop(quotes, is_stale, "stale")


def _with_forwards(
    quotes: Table,
    pairs: PairsByExpiry,
    in_coin: bool,
    basis: str,
    carry: forwards.Carry,
    ledger: CitingLedger,
) -> tuple[Table, forwards.Spots]:
    """Add `forward` and `discount`, with prices and strikes in cash. Also return the spot."""
    given = [name for name in ("rate", "dividend") if getattr(carry, name) is not None]
    witnesses.weigh_carry(quotes.without(given), ledger)
    stated = {name for name in ("rate", "discount", "forward") if not is_blank(quotes.get(name))}
    quotes, spot = forwards.with_forwards(quotes, pairs, carry, in_coin, ledger)
    if basis:
        quotes = quotes.assign(strike=quotes.strike * quotes.forward)
    if in_coin:
        prices, unit = (
            quotes.only(["bid", "ask", "price", "width"]),
            quotes.forward * quotes.discount,
        )
        quotes = quotes.assign(**{name: x * unit for name, x in prices.columns.items()})
        return quotes, spot
    if stated - {"forward"} and carry.rate is None and not quotes.is_american.any():
        witnesses.weigh_rates(quotes, pairs, ledger)
    if "forward" in stated and not carry.is_complete:
        witnesses.weigh_forwards(quotes, pairs, ledger)
    return quotes, spot


def _to_fit(
    quotes: Table, underlying: american.Underlying, keep_stale: bool, ledger: CitingLedger
) -> Table:
    usable = quotes
    if not np.isnan(quotes.is_call).any():
        quotes = cleaning.drop_in_the_money(quotes, float(underlying.spot), ledger)
    table = quotes[np.lexsort((quotes.is_call, quotes.strike, quotes.maturity))]
    if "implied_volatility" in table:
        return priced(table, ledger)
    ledger.require(table := cleaning.drop_uninformative(table, ledger))
    judge.weigh_prices(usable, ledger.dropped[_OUTSIDE], len(table), ledger)
    if not keep_stale:
        table = _without_stale(table, ledger)
    if table.is_american.any():
        table = american.without_premiums(table, underlying, ledger)
    judge.weigh_slope(table := priced(table, ledger), ledger)
    return table


def read(reading: Reading, choices: OpenChoices, ledger: CitingLedger) -> Callable[[], Chain]:
    records = reading.records
    quotes, now = _timed(reading, choices, ledger)
    carry = _with_dividends(reading, now)
    quotes, basis = headings.relative_strikes(quotes, records.strike_basis, carry.spot, ledger)
    quotes, is_of_trades = open_choices.with_price(quotes, records.price_titles, choices)
    if is_of_trades and not reading.keep_stale:
        quotes = _without_untraded(quotes, ledger)
    quotes = _quoted(open_choices.with_volatilities(quotes, choices), ledger)
    if "quoted" in choices.taken:
        judge.weigh_as_smiles(quotes.to_frame(), ledger)
    if carry.rate is None:
        quotes = open_choices.with_rates(quotes, choices)
    product = reading.name, reading.product, reading.is_hinted
    quotes, style = with_style(quotes, reading.exercise, *product, choices, ledger)
    quotes = quotes.without(["now", "day", "label_date", "last_trade"])
    pairs = {} if basis else parity.pairs_by_expiry(quotes)
    bare, pairs, in_coin = units.to_usual_units(quotes, pairs, carry.spot)
    if not in_coin:
        bare, pairs = outliers.mended(bare, pairs, reading.keep_stale, ledger)
    in_cash, implied = {} if in_coin else pairs, None
    if reading.payments == IMPLIED:
        implied = implying.implied_dividends(bare, in_cash, carry, now, reading.clock, ledger)
    if implied:
        carry = carry._replace(dividends=implied.dividends, implied_rates=implied.rates)
    quotes, (spot, stated_spot) = _with_forwards(bare, pairs, in_coin, basis, carry, ledger)
    ledger.warn_of_losses(len(quotes))

    underlying = american.Underlying(spot, carry.dividends or NONE)
    table = _to_fit(quotes, underlying, reading.keep_stale, ledger)
    judge.weigh_level(table, ledger)
    if not in_cash and "implied_volatility" not in quotes:
        judge.weigh_join(table, ledger)
    witnesses.weigh_volatilities(table, ledger)
    if "exercise" in choices.met:
        judge.weigh_exercise(table, in_cash, underlying, ledger)

    facts: dict[str, Any] = {"underlying": reading.name, "exercise": style}
    facts |= {"_dividends": underlying.dividends, "_stated_spot": stated_spot}
    if now:
        facts |= {"quote_date": str(now.date), "_clock": stored_clock(now, reading.clock)}
    facts["_dividend_errors"] = implied and implied.errors

    def close() -> Chain:
        """Make the chain, and warn of dividends. That is slow, so only the kept reading does it."""
        has_no_yield = carry.dividend is None and is_blank(bare.get("forward"))
        if reading.payments is None and style == "american" and in_cash and has_no_yield:
            stated = forwards.first_guesses(bare, pairs, carry, ledger)
            implying.warn_of_dividends(quotes, pairs, stated, now, reading.clock, ledger)
        return chain_of(table, spot, ledger, **facts)

    return close
