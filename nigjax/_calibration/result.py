"""The result of a calibration: a model with its market and its diagnostics."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from nigjax._io.quotes.chain import market_curve
from nigjax._io.quotes.table import Table
from nigjax._models.base import Model
from nigjax._models.market import MarketCurve
from nigjax._models.nig import NIG
from nigjax._models.surface import Surface

STRUCTURES = ("surface", "per-expiry", "single")
QUOTE_COLUMNS = ["row", "maturity", "strike", "is_call", "bid", "ask", "price", "weight"]
QUOTE_COLUMNS += ["implied_volatility", "model_price", "model_volatility"]


class Slice(NamedTuple):
    """One expiry of a fit, where the log return is NIG(alpha, beta, delta × maturity)."""

    expiry: str | None
    root: str | None
    maturity: float
    forward: float
    discount: float
    alpha: float
    beta: float
    delta: float
    quotes: int
    rmse_volatility: float = math.nan
    alpha_error: float = math.nan  # standard errors
    beta_error: float = math.nan
    delta_error: float = math.nan
    converged: bool = True
    at_boundary: bool = False


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """All of a `Fit` but its drawings and its file."""

    structure: str
    converged: bool
    rmse_volatility: float
    slices: tuple[Slice, ...]
    spot: float
    dropped: Mapping[str, int]
    rmse_price: float = math.nan
    loss: str | None = None
    robust: bool = False
    steps: int | None = None
    notes: tuple[str, ...] = ()
    quote_date: str | None = None
    underlying: str | None = None
    _quotes: Table | None = None

    def _by_slice(self, *names: str) -> list[list[float]]:
        return [[getattr(one, name) for one in self.slices] for name in names]

    @cached_property
    def model(self) -> Model:
        """An `NIG` for the structure "single", and otherwise a `Surface`."""
        if self.structure == "single":
            return NIG(self.slices[0].alpha, self.slices[0].beta, self.slices[0].delta)
        return Surface(*self._by_slice("maturity", "alpha", "beta", "delta"))

    @cached_property
    def market(self) -> MarketCurve:
        """The forwards and discount factors of the fitted expiries, as a curve."""
        return market_curve(self.spot, *self._by_slice("maturity", "forward", "discount"))

    @property
    def at_boundary(self) -> bool:
        """Whether a tail rate, α + β or α − β − 1, ended at a limit of its range."""
        return any(one.at_boundary for one in self.slices)

    @property
    def inside_spread(self) -> float | None:
        """The share of model prices between bid and ask, or None for a chain without them."""
        return None if self._quotes is None else share_inside_spread(self._quotes)

    @property
    def rmse_volatility_central(self) -> float:
        """`rmse_volatility` over the quotes from 5 to 95 delta, which leaves out the far wings."""
        if self._quotes is None:
            return math.nan
        quotes = self.residuals()
        total = quotes.implied_volatility * np.sqrt(quotes.maturity)
        d1 = np.log(quotes.forward / quotes.strike) / total + total / 2
        errors = (quotes.model_volatility - quotes.implied_volatility)[
            d1.abs() < NormalDist().inv_cdf(0.95)
        ]
        return math.sqrt((errors**2).mean())

    @property
    def message(self) -> str:
        """How the fit ended, and what to do about it."""
        steps = f" after {self.steps} steps" if self.steps else ""
        text = f"Converged{steps}."
        if not self.converged:
            text = (
                f"Not converged{steps}. Allow more steps, try the robust loss, or filter out "
                "poor quotes."
            )
        if count := sum(one.at_boundary for one in self.slices):
            text += (
                f" Ended on a boundary in {count} of {len(self.slices)} expiries: the quotes ask "
                "for a lighter or heavier tail than any NIG has. Prices are valid, but α and β are "
                "not determined one by one there."
            )
        return text

    def __repr__(self) -> str:
        count = sum(one.quotes for one in self.slices)
        return (
            f"Fit({self.structure}, {len(self.slices)} expiries, {count} quotes, "
            f"RMSE {100 * self.rmse_volatility:.3g} volatility points. {self.message})"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per expiry: its forward, its parameters, their standard errors and its fit."""
        return pd.DataFrame(self.slices)

    def residuals(self) -> pd.DataFrame:
        """One row per fitted quote, with the model's price and volatility beside the market's."""
        if self._quotes is None:
            raise ValueError("this fit was stored without its quotes: calibrate the chain again")
        expiries = self.to_frame().set_index("maturity")[["expiry", "forward", "discount"]]
        quotes = self._quotes.only(QUOTE_COLUMNS).to_frame()
        return quotes.join(expiries, on="maturity")


def share_inside_spread(quotes: Table | pd.DataFrame) -> float | None:
    if "bid" not in quotes:
        return None
    return float(np.mean((quotes.bid <= quotes.model_price) & (quotes.model_price <= quotes.ask)))
