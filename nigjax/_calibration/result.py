"""The result of a calibration: a model with its market and its diagnostics."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._calibration import carry, misses
from nigjax._calibration.smiles import desk_quotes
from nigjax._listings.timeline import Listed, Timeline
from nigjax._models.base import Model
from nigjax._models.marginal import Component
from nigjax._models.market import MarketCurve
from nigjax._models.mixture.surface import MixtureSurface
from nigjax._models.nig import NIG
from nigjax._models.surface import Surface
from nigjax._quotes.carry.curve import market_curve
from nigjax._quotes.carry.dividends import NONE, DividendErrors, Dividends
from nigjax._quotes.chain import with_quoted_prices
from nigjax._quotes.table import Table, as_html

STRUCTURES = ("surface", "per-expiry", "single", "mixture")
QUOTE_COLUMNS = ["row", "maturity", "strike", "is_call", "bid", "ask", "price", "weight"]
QUOTE_COLUMNS += ["implied_volatility", "model_price", "model_volatility", "premium"]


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


class MixtureSlice(NamedTuple):
    """One expiry of a mixture's fit."""

    expiry: str | None
    root: str | None
    maturity: float
    forward: float
    discount: float
    components: tuple[Component, ...]
    quotes: int
    rmse_volatility: float = math.nan
    converged: bool = True
    at_boundary: bool = False


AnySlice = Slice | MixtureSlice


class Event(NamedTuple):
    time: str | None  # on the exchange's clock
    maturity: float
    move: float  # a standard deviation, as a share of the spot


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """All of a `Fit` but its drawings and its file."""

    structure: str
    converged: bool
    rmse_volatility: float
    slices: tuple[AnySlice, ...]
    spot: float
    dropped: Mapping[str, int]
    rmse_price: float = math.nan
    loss: str | None = None
    robust: bool = False
    steps: int | None = None
    notes: tuple[str, ...] = ()
    quote_date: str | None = None
    underlying: str | None = None
    exercise: str = "european"
    conventions: tuple[str, ...] = ()
    _quotes: Table | None = None
    _clock: Mapping[str, Any] | None = None
    _dividends: Dividends = NONE
    # A fit of an older release has none of these.
    _has_steps: bool = False  # whether the dividends are steps in the forward
    _stated_spot: float | None = None
    _trading_time: np.ndarray | None = None
    _events: tuple[Event, ...] = ()
    _dividend_errors: DividendErrors | None = None  # if they are implied

    @property
    def _exchange(self) -> str | None:
        return (self._clock or {}).get("exchange")

    def _by_slice(self, *names: str) -> list[list[Any]]:
        return [[getattr(one, name) for one in self.slices] for name in names]

    @cached_property
    def model(self) -> Model:
        """A `Surface`; an `NIG` for the structure "single"; a `MixtureSurface` for "mixture"."""
        if self.structure == "single":
            return NIG(*(values[0] for values in self._by_slice("alpha", "beta", "delta")))
        if self.structure == "mixture":
            maturity, components = self._by_slice("maturity", "components")
            fields = zip(Component._fields, np.moveaxis(np.array(components), -1, 0), strict=True)
            return MixtureSurface(maturity, **dict(fields), clock=self._trading_time)
        return Surface(*self._by_slice("maturity", "alpha", "beta", "delta"))

    @cached_property
    def market(self) -> MarketCurve:
        """The forwards and discount factors of the fitted expiries, as a curve."""
        steps = self._dividends if self._has_steps else NONE
        carries = self._by_slice("maturity", "forward", "discount")
        return market_curve(self.spot, self._stated_spot, steps, *carries)

    @property
    def _timeline(self) -> Timeline | None:
        if self.quote_date is None:
            return None
        listed = list(map(Listed, *self._by_slice(*Listed._fields)))
        return Timeline.of(self.quote_date, self._clock, self.underlying, listed)

    @property
    def _share_price(self) -> float:
        """The spot as the chain stated it, at which options also settle."""
        return self._stated_spot or self.spot

    @property
    def _dividend_shares(self) -> Dividends:
        """As shares of the spot, with which they move like the forwards."""
        return self._dividends._replace(cash=self._dividends.cash / self.spot)

    @property
    def _takes_premiums(self) -> bool:
        """Whether an American option gets back the premium that was taken off the quotes."""
        return self.structure == "mixture" and self.exercise == "american"

    @property
    def at_boundary(self) -> bool:
        """Whether a tail rate, α + β or α − β − 1, ended at a limit of its range."""
        return any(one.at_boundary for one in self.slices)

    @property
    def inside_spread(self) -> float | None:
        """The share of model prices between bid and ask, or None for a chain without them."""
        if self._quotes is None or "bid" not in self._quotes:
            return None
        return float(np.mean(~misses.is_missed(self._quotes)))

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
        return " ".join(filter(None, [self._ending, self._advice]))

    @property
    def _is_poor(self) -> bool:
        return self._quotes is not None and misses.is_poor(self._quotes)

    @property
    def _advice(self) -> str | None:
        """What there is to say of the quotes that the fit misses."""
        if self._quotes is None:
            return None
        labels = {one.maturity: _name_of(one) for one in self.slices}
        is_mixture, missed = self.structure == "mixture", misses.is_missed(self._quotes)
        if self._is_poor:
            return misses.poor_fit(self._quotes, labels, is_mixture)
        if is_mixture and missed.any():
            return misses.given_up(self._quotes, labels)
        if "bid" in self._quotes and missed.mean() > 0.5:
            return (
                f"{missed.mean():.0%} of the quotes are outside their spread: to fit inside it, "
                'pass --structure mixture (structure="mixture" in Python).'
            )
        return None

    @property
    def _warning(self) -> str | None:
        """The advice, for a poor fit, and for a mixture that misses by a whole spread."""
        if self._quotes is None:
            return None
        is_far = (
            self.structure == "mixture" and np.abs(misses.error_in_spreads(self._quotes)).max() > 1
        )
        return self._advice if is_far or self._is_poor else None

    @property
    def _ending(self) -> str:
        steps = f" after {self.steps} steps" if self.steps else ""
        text = f"Converged{steps}{', but to a poor fit' * self._is_poor}."
        if not self.converged:
            text = (
                f"Not converged{steps}. Allow more steps, try the robust loss, or filter out "
                "poor quotes."
            )
            if self.structure == "mixture":
                text += " It may hold an arbitrage: check fit.model.is_arbitrage_free."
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
            f"RMSE {100 * self.rmse_volatility:.3g} volatility points. {self._ending})"
        )

    def _repr_html_(self) -> str:
        return as_html(repr(self), self.term_structure())

    def to_frame(self) -> pd.DataFrame:
        """One row per expiry: its forward, its parameters, their standard errors and its fit.

        A mixture has the columns `weight_1`, `alpha_1` and so on, and no standard errors.
        """
        return pd.DataFrame(map(_flattened, self.slices))

    def term_structure(self) -> pd.DataFrame:
        """One row per expiry, as a trader reads it. Volatilities are the model's, as decimals.

        `atm_volatility` is at the forward. With the call and the put of forward delta ±0.25,
        `risk_reversal` is call less put, and `butterfly` their mean less `atm_volatility`.
        `inside_spread` is NaN without bids and asks. A fit with events also has
        `atm_without_events`, which is less the variance of those before the expiry.

        `rate` is the zero rate. `dividends` is the cash for one share up to the expiry. `borrow` is
        the yield that they leave: the cost of borrowing the share, and any other dividends.
        """
        frame, inside = self.to_frame(), np.nan
        if self._quotes is not None and "bid" in self._quotes:
            is_inside = pd.Series(~misses.is_missed(self._quotes))
            inside = frame.maturity.map(is_inside.groupby(self._quotes.maturity).mean())
        terms = frame[["expiry", "root", "maturity", "forward"]].assign(
            **desk_quotes(
                np.array(list(map(components_of, self.slices))), frame.maturity.to_numpy()
            ),
            quotes=frame.quotes,
            rmse_volatility=frame.rmse_volatility,
            inside_spread=inside,
        )
        if self._events:
            events = sum(x.move**2 * (x.maturity < terms.maturity) for x in self._events)
            variance = (terms.atm_volatility**2 - events / terms.maturity).clip(lower=0)
            terms["atm_without_events"] = np.sqrt(variance)
        return terms.assign(**carry.by_expiry(self))

    def dividends(self) -> pd.DataFrame:
        """List the cash dividends to come, with a row for each.

        `date` is the ex-date, `maturity` the years until then, and `amount` the cash for one share.
        `source` is "given" or "implied". An implied one has a standard error, `amount_error`, and
        the quotes cannot rule out the dates from `earliest` to `latest`.
        """
        return carry.dividend_table(self)

    def events(self) -> pd.DataFrame:
        """One row for each event that `nj.calibrate` was given.

        `time` is on the exchange's clock, and `maturity` is the years until then. `move` is the
        event's implied standard deviation, as a share of the spot.
        """
        frame = pd.DataFrame(self._events, columns=list(Event._fields))
        return frame.assign(time=pd.to_datetime(frame.time)).astype(
            {"maturity": float, "move": float}
        )

    def missed_quotes(self) -> pd.DataFrame:
        """The rows of `residuals` that are outside their spread, worst first.

        Without bids and asks, they are those that are over half a volatility point off.
        """
        quotes = self.residuals()
        return quotes.iloc[misses.worst_first(Table(quotes))]

    def residuals(self) -> pd.DataFrame:
        """One row per fitted quote, with the model's price and volatility beside the market's.

        For American quotes, `price` is the European equivalent of `quoted_price`, and so on.
        """
        if self._quotes is None:
            raise ValueError("this fit was stored without its quotes: calibrate the chain again")
        expiries = self.to_frame().set_index("maturity")[["expiry", "forward", "discount"]]
        quotes = self._quotes.only(QUOTE_COLUMNS).to_frame()
        return with_quoted_prices(quotes).join(expiries, on="maturity")


def _name_of(one: AnySlice) -> str:
    return " ".join(filter(None, [one.expiry, one.root])) or f"{one.maturity:.4g}-year"


def components_of(one: AnySlice) -> tuple[Component, ...]:
    if isinstance(one, MixtureSlice):
        return one.components
    return (Component(1.0, 1.0, one.alpha, one.beta, one.delta),)


def _flattened(one: AnySlice) -> dict[str, Any]:
    fields = {}
    for name, x in one._asdict().items():
        if name != "components":
            fields[name] = x
            continue
        for number, component in enumerate(x, 1):
            fields |= {f"{n}_{number}": value for n, value in component._asdict().items()}
    return fields
