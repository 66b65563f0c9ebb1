"""Risk against the next day, on folders of one underlying's real fits."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

import nigjax as nj
from benchmarks.measure import table
from nigjax._risk.history.past import History

_BOOKS, _POSITIONS = 8, 40
_SHORTEST = 3 / 365
_PLAIN: dict[str, Any] = {"ladder": False, "hedge": False, "trades": 0}


def _calls(fit: nj.Fit) -> pd.DataFrame:
    """Turn each quote into a European call by parity, so that a strike may change sides."""
    quotes = fit.residuals()
    parity = quotes.discount * (quotes.forward - quotes.strike) * ~quotes.is_call
    calls = quotes.assign(price=quotes.price + parity, type="call").sort_values("maturity")
    return calls.drop_duplicates(["expiry", "strike"], keep=False)


def _next_day(first: nj.Fit, last: nj.Fit, history: History) -> pd.DataFrame:
    """Return the change in each quote's mid after each delta hedge, and after a day's interest."""
    quotes = _calls(first).merge(_calls(last), on=["expiry", "strike"], suffixes=("", "_later"))
    total = quotes.implied_volatility * np.sqrt(quotes.maturity)
    chance = ndtr(np.log(quotes.forward / quotes.strike) / total + total / 2)
    quotes = quotes.assign(black=chance * quotes.discount * quotes.forward)
    quotes = quotes[chance.between(0.05, 0.95) & quotes.maturity.between(_SHORTEST, 1)]
    book = quotes[["maturity", "strike", "type"]].assign(style="European", quantity=1)
    usual, estimated = (
        nj.book_risk(book, first, history=x, **_PLAIN).positions for x in (None, history)
    )
    deltas = {"black": quotes.black, "0": usual.cash_delta, "1": usual.hedge_delta}
    deltas["estimated"] = estimated.hedge_delta
    change, move = quotes.price_later - quotes.price, last.spot / first.spot - 1
    return pd.DataFrame({name: change - delta * move for name, delta in deltas.items()})


def _variances(fits: list[nj.Fit], history: History) -> list[str]:
    days = pd.concat(_next_day(*pair, history) for pair in itertools.pairwise(fits))
    book = pd.DataFrame({"type": ["stock"], "quantity": 1})
    last = nj.book_risk(book, fits[-1], history=history, **_PLAIN).stickiness.iloc[0]
    ratios = (f"{x:.2f}" for x in days.var()[1:] / days.black.var())
    return [f"{len(days):,}", *ratios, f"{last.stickiness:.2f} ± {last.standard_error:.2f}"]


def _books(fits: list[nj.Fit]) -> Iterator[pd.DataFrame]:
    """Draw books of the first day's quotes; or where none lasts, of spans and percentages."""
    quotes = fits[0].residuals()
    is_short = quotes.expiry.max() < fits[-1].quote_date
    quotes = quotes[(quotes.maturity > _SHORTEST) & (quotes.price > 1e-4 * fits[0].spot)]
    for seed in range(_BOOKS):
        own = quotes.sample(_POSITIONS, random_state=seed)
        terms = {"expiry": own.expiry, "strike": own.strike}
        if is_short:
            terms = {"maturity": own.maturity, "strike (%)": 100 * own.strike / fits[0].spot}
        quantity = np.random.default_rng(seed).integers(-50, 51, len(own))
        style = fits[0].exercise
        yield pd.DataFrame(terms).assign(
            is_call=own.is_call, quantity=quantity, multiplier=100, style=style
        )


def _spread(values: Sequence[float], form: str) -> str:
    low, middle, high = (format(x, form) for x in np.percentile(values, [0, 50, 100]))
    return f"{middle} ({low} to {high})"


def _backtests(fits: list[nj.Fit]) -> list[str]:
    found = [nj.backtest(book, fits) for book in _books(fits)]
    days = [x.days[x.days.left_out.isna()].dropna(subset="risk_after") for x in found]
    left = [x.with_trades.std() / x.delta_hedged.std() for x in days]
    over_stated = [x.with_trades.std() / np.sqrt(np.mean(x.risk_after**2)) for x in days]
    totals = pd.DataFrame([x.totals for x in found])
    beyond = f"{_spread(totals.days_beyond, '.0f')} of {totals.days_tested.max():.0f}"
    passed = f"{(totals.kupiec_p_value > 0.05).sum()} of {len(found)}"
    tested = [beyond, passed] if totals.days_tested.min() > 20 else ["", ""]
    return [_spread(left, ".0%"), _spread(over_stated, ".2f"), *tested]


def run(folders: Sequence[Path]) -> None:
    if not folders:
        print("\nTo test risk on the next day, pass --history with a folder of calibrate-all.")
        return
    every = {x.name: [nj.load_fit(y) for y in sorted(x.glob("*/*.json"))] for x in folders}
    header = ["History", "Days", "Quotes", "Stickiness 0", "1", "Estimated", "Last estimate"]
    rows = ([name, len(x), *_variances(x, History(x))] for name, x in every.items())
    table("The next day's variance after a delta hedge, over Black and Scholes's", header, rows)
    header = ["History", "Risk left", "That over the stated", "Days beyond", "Pass Kupiec's test"]
    rows = ([name, *_backtests(x)] for name, x in every.items())
    table(f"{_BOOKS} random books of {_POSITIONS} options: the median, and the range", header, rows)
