"""`Chain`: the clean quotes of one underlying at one time, with their forwards."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nigjax._core import inputs, notices, placement
from nigjax._core.inputs import Numeric
from nigjax._core.naming import public
from nigjax._models.market import AnyMarket, MarketCurve
from nigjax._quotes import cleaning, volatility
from nigjax._quotes.carry import forwards, parity
from nigjax._quotes.carry.curve import market_curve
from nigjax._quotes.carry.dividends import NONE, DividendErrors, Dividends
from nigjax._quotes.grid import QuoteGrid, grid_by_expiry
from nigjax._quotes.ledger import Ledger
from nigjax._quotes.table import Table, as_html, expiries_of

_COLUMNS = ["row", "expiry", "root", "maturity", "strike", "is_call", "bid", "ask", "price"]
_COLUMNS += ["implied_volatility", "forward", "discount", "premium"]
_ARRAY_RULES = {
    "strike": inputs.positive("strike"),
    "is_call": inputs.boolean("is_call"),
    **{
        n: inputs.not_negative(n) for n in ("maturity", "price", "bid", "ask", "implied_volatility")
    },
}


def _column(name: str, doc: str) -> property:
    def read(chain: "Chain") -> np.ndarray | None:
        return chain._quotes.columns[name].copy() if name in chain._quotes else None

    return property(read, doc=doc)


@public
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """Option quotes ready to fit. Make one with `nj.read_chain` or `Chain.from_arrays`.

    spot: the price of the underlying.
    dropped: the count of the quotes that were left out, by reason.
    notes: the warnings.
    quote_date, underlying: as text, or None where the source does not tell.
    exercise: "european" or "american". If "american", prices, bids and asks are European
        equivalents, and `to_frame` has the quoted prices beside them.
    conventions: what else the reader took, and why.
    """

    _quotes: Table
    spot: float
    dropped: Mapping[str, int]
    notes: tuple[str, ...] = ()
    quote_date: str | None = None
    underlying: str | None = None
    exercise: str = "european"
    conventions: tuple[str, ...] = ()
    _clock: Mapping[str, Any] | None = None
    _dividends: Dividends = NONE
    _stated_spot: float | None = None  # if the forwards imply another
    _dividend_errors: DividendErrors | None = None  # if they are implied

    strike = _column("strike", "Each quote's strike.")
    maturity = _column("maturity", "Each quote's maturity, in years.")
    is_call = _column("is_call", "Whether each quote is a call.")
    price = _column("price", "Each quote's price or mid, in the strike's currency.")
    bid = _column("bid", "Each quote's bid, or None if the chain has no bids.")
    ask = _column("ask", "Each quote's ask, or None if the chain has no asks.")
    implied_volatility = _column("implied_volatility", "The Black-Scholes volatility of `price`.")
    forward = _column("forward", "The forward at each quote's maturity.")
    discount = _column("discount", "The discount factor at each quote's maturity.")

    def __len__(self) -> int:
        return len(self._quotes)

    def __repr__(self) -> str:
        name = notices.printable(" ".join(filter(None, [self.underlying, self.quote_date])))
        expiries = np.unique(self._quotes.maturity).size
        return (
            f"Chain({name + ': ' if name else ''}{len(self)} quotes, {expiries} expiries, "
            f"{sum(self.dropped.values())} dropped)"
        )

    def _repr_html_(self) -> str:
        return as_html(repr(self), self.to_frame())

    @property
    def market(self) -> MarketCurve:
        """The chain's forwards and discount factors as a curve."""
        expiries = self._quotes[expiries_of(self._quotes.maturity)[0]]
        carries = expiries.maturity, expiries.forward, expiries.discount
        return market_curve(self.spot, self._stated_spot, self._dividends, *carries)

    @classmethod
    @placement.on_cpu
    def from_arrays(
        cls,
        *,
        strike: Numeric,
        maturity: Numeric,
        is_call: Numeric = None,
        price: Numeric = None,
        bid: Numeric = None,
        ask: Numeric = None,
        implied_volatility: Numeric = None,
        market: AnyMarket | None = None,
    ) -> "Chain":
        """Make a chain from arrays that broadcast.

        strike: in the underlying's currency.
        maturity: in years from today.
        is_call: True for a call, and False for a put. Volatilities need none.
        price, bid, ask, implied_volatility: give prices, or bids and asks, or volatilities as
            decimals.
        market: a `Market` or a `MarketCurve`. Without it, forwards come from put-call parity.

        Returns a `Chain`.

        >>> nj.Chain.from_arrays(strike=[90, 100, 110], maturity=[[0.5], [1.0]],
        ...                      implied_volatility=[0.24, 0.2, 0.18], market=nj.Market(100))
        Chain(6 quotes, 2 expiries, 0 dropped)
        """
        quoted = {"price": price, "bid": bid, "ask": ask, "implied_volatility": implied_volatility}
        quoted = {name: values for name, values in quoted.items() if values is not None}
        if list(quoted) not in (["price"], ["bid", "ask"], ["implied_volatility"]):
            raise ValueError("give exactly one of price=, bid= with ask=, or implied_volatility=")
        if is_call is None and implied_volatility is None:
            raise ValueError("prices need is_call=: True for a call and False for a put")
        if market is None and implied_volatility is not None:
            raise ValueError(
                "volatilities imply no forward: pass market=nj.Market(spot, rate, dividend)"
            )
        if not isinstance(market, AnyMarket | None):
            raise TypeError(f"market must be an nj.Market or an nj.MarketCurve, not {market!r}")
        fields = {"strike": strike, "maturity": maturity, **quoted}
        fields |= {} if is_call is None else {"is_call": is_call}
        rules = [_ARRAY_RULES[name] for name in fields]
        fields |= market._fields() if market else {}
        arrays = inputs.checked_arguments(rules, **fields)
        if not inputs.all_concrete(arrays):
            raise ValueError(
                "a Chain holds concrete numbers: under jit or grad, use nj.calibrate_arrays"
            )
        arrays = [np.array(x, float).ravel() for x in np.broadcast_arrays(*arrays)]
        quotes = Table(dict(zip(fields, arrays, strict=True)))
        return _from_quotes(quotes.assign(row=np.arange(len(quotes))), market)

    def select(
        self,
        *,
        min_maturity: float = 0.0,
        max_maturity: float = np.inf,
        min_moneyness: float = 0.0,
        max_moneyness: float = np.inf,
    ) -> "Chain":
        """Keep the quotes that lie within some bounds.

        min_maturity, max_maturity: in years.
        min_moneyness, max_moneyness: on strike / forward.

        Returns a `Chain`, which counts the others as dropped.
        """
        ledger, quotes = Ledger(self.dropped), self._quotes
        is_within = (quotes.maturity >= min_maturity) & (quotes.maturity <= max_maturity)
        quotes = ledger.drop(quotes, ~is_within, "outside the maturity filter")
        moneyness = quotes.strike / quotes.forward
        is_within = (moneyness >= min_moneyness) & (moneyness <= max_moneyness)
        quotes = ledger.drop(quotes, ~is_within, "outside the moneyness filter")
        ledger.require(quotes)
        return dataclasses.replace(self, _quotes=quotes, dropped=dict(ledger.dropped))

    def to_frame(self) -> pd.DataFrame:
        """One row per quote; `row` is its place in the source table or the flattened arrays."""
        return with_quoted_prices(self._quotes.only(_COLUMNS).to_frame())

    def to_grid(self) -> QuoteGrid:
        """The quotes as arrays for `nj.calibrate_arrays`, in their order within each expiry."""
        return grid_by_expiry(self._quotes, is_rounded_up=False)[0]


def with_quoted_prices(frame: pd.DataFrame) -> pd.DataFrame:
    """For American quotes, `quoted_price` and so on: the European ones plus `premium`."""
    names = [name for name in ("bid", "ask", "price") if name in frame and "premium" in frame]
    return frame.assign(**{f"quoted_{name}": frame[name] + frame.premium for name in names})


def _from_quotes(quotes: Table, market: AnyMarket | None) -> Chain:
    ledger = Ledger()
    quotes = cleaning.drop_unquoted(ledger.drop(quotes, quotes.maturity <= 0, "expired"), ledger)
    ledger.require(quotes)
    # Maturities that differ by rounding alone are one expiry.
    firsts, expiry = expiries_of(quotes.maturity.round(12))
    first = firsts[expiry]
    quotes = quotes.assign(maturity=quotes.maturity[first])
    if market is None:
        pairs = parity.pairs_by_expiry(quotes)
        quotes, (spot, _) = forwards.with_forwards(quotes, pairs, forwards.Carry(), False, ledger)
        return chain_of(priced(quotes, ledger), spot, ledger)
    if isinstance(market, MarketCurve):
        flat = market.at(quotes.maturity)
        quotes = quotes.assign(rate=flat.rate, dividend=flat.dividend)
    for notice in notices.percentage_notices(quotes.columns).values():
        ledger.note(notice)
    forward = quotes.spot * np.exp((quotes.rate - quotes.dividend) * quotes.maturity)
    discount = np.exp(-quotes.rate * quotes.maturity)
    if max(np.abs(x / x[first] - 1).max() for x in (forward, discount)) > 1e-9:
        raise ValueError(
            "market differs between quotes of one maturity: give one spot, rate and dividend "
            "for each"
        )
    quotes = quotes.assign(forward=forward, discount=discount)
    return chain_of(priced(quotes, ledger), float(quotes.spot[firsts[0]]), ledger)


def priced(quotes: Table, ledger: Ledger) -> Table:
    """Quotes that have their forwards, with both prices and volatilities, less the useless."""
    if has_volatilities := "implied_volatility" in quotes:
        # A volatility is the same for both types, and the out-of-the-money price keeps its digits.
        quotes = quotes.assign(is_call=quotes.strike >= quotes.forward)
        quotes = quotes.assign(price=volatility.price_of(quotes, quotes.implied_volatility))
    quotes = cleaning.drop_uninformative(quotes.assign(is_call=quotes.is_call != 0), ledger)
    ledger.require(quotes)
    if has_volatilities:
        return quotes
    return quotes.assign(implied_volatility=volatility.volatility_of(quotes, quotes.price))


def chain_of(quotes: Table, spot: float, ledger: Ledger, **facts: Any) -> Chain:
    """For quotes that are `priced`."""
    quotes, facts["conventions"] = quotes.only([*_COLUMNS, "width"]), tuple(ledger.conventions)
    return Chain(quotes, spot, dict(ledger.dropped), tuple(ledger.notes), **facts)
