"""The quotes that a fit misses, and what to tell the user about them."""

from collections.abc import Mapping

import numpy as np

from nigjax._quotes.table import Table

_UNQUOTED_SPREAD = 0.01  # in volatility, where there is no bid and ask
# A fit is poor if its RMSE is this share of the typical volatility, or if it is wrong by this
# factor for more than a few quotes.
_POOR_SHARE, _POOR_FACTOR, _FEW = 1 / 3, 3.0, 0.01
_NAMED = 5

Labels = Mapping[float, str]


def error_in_spreads(quotes: Table) -> np.ndarray:
    """Model less mid, over ask less bid. A quote is missed where this is beyond ±½."""
    if "bid" not in quotes:
        return (quotes.model_volatility - quotes.implied_volatility) / _UNQUOTED_SPREAD
    spread = quotes.ask - quotes.bid
    tightest = spread[spread > 0].min(initial=quotes.price.max())
    return (quotes.model_price - quotes.price) / np.where(spread > 0, spread, tightest)


def is_missed(quotes: Table) -> np.ndarray:
    if "bid" not in quotes:
        return np.abs(error_in_spreads(quotes)) > 0.5
    return ~((quotes.bid <= quotes.model_price) & (quotes.model_price <= quotes.ask))


def worst_first(quotes: Table) -> np.ndarray:
    """The indices of the missed quotes."""
    missed = np.flatnonzero(is_missed(quotes))
    return missed[np.argsort(-np.abs(error_in_spreads(quotes)[missed]), kind="stable")]


def is_poor(quotes: Table) -> bool:
    market, model = quotes.implied_volatility, quotes.model_volatility
    is_wild = np.maximum(market, model) > _POOR_FACTOR * np.minimum(market, model)
    error = np.sqrt(np.mean((model - market) ** 2))
    return bool(error > _POOR_SHARE * np.median(market) or is_wild.mean() > _FEW)


def _named(quotes: Table, order: np.ndarray, labels: Labels) -> str:
    return "; ".join(
        f"{labels[q.maturity]} {q.strike:.10g} {'call' if q.is_call else 'put'} "
        f"(volatility {q.implied_volatility:.1%}, fitted {q.model_volatility:.1%})"
        for q in quotes[order[:_NAMED]].to_frame().itertuples()
    )


def poor_fit(quotes: Table, labels: Labels, is_mixture: bool) -> str:
    error = np.abs(quotes.model_volatility - quotes.implied_volatility)
    other = "" if is_mixture else " or try the structure mixture;"
    return (
        f"The fit is poor: its RMSE is {100 * np.sqrt(np.mean(error**2)):.3g} volatility points. "
        f"The worst quotes are {_named(quotes, np.argsort(-error, kind='stable'), labels)}. "
        "If they are stale, or from before a split or of another underlying, remove them, or "
        f"filter with --min-moneyness and --max-moneyness (chain.select in Python);{other} and "
        "check the spot and the quote date."
    )


def given_up(quotes: Table, labels: Labels) -> str:
    order = worst_first(quotes)
    where = "outside their spread" if "bid" in quotes else "over half a volatility point off"
    return (
        f"Gave up {order.size:,} of {len(quotes):,} quotes, which are {where}: "
        f"{_named(quotes, order, labels)}{'; and more' * (order.size > _NAMED)}. Such quotes "
        "hold an arbitrage with their neighbours, or are stale, or need more components. "
        "fit.missed_quotes() and the report list them."
    )
