"""`Fit`: a calibrated model with its market and its diagnostics, and the file that stores it."""

import dataclasses
import json
import math
from collections.abc import Mapping
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from nigjax._core import files
from nigjax._core.files import PathLike
from nigjax._io.quotes.chain import market_curve
from nigjax._io.quotes.table import Table
from nigjax._models.base import Model
from nigjax._models.market import MarketCurve
from nigjax._models.nig import NIG
from nigjax._models.surface import Surface

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
STRUCTURES = ("surface", "per-expiry", "single")
_QUOTE_COLUMNS = ["row", "maturity", "strike", "is_call", "bid", "ask", "price", "weight"]
_QUOTE_COLUMNS += ["implied_volatility", "model_price", "model_volatility"]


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
class Fit:
    """The result of `nj.calibrate`. Price with `nj.price(contract, fit.model, fit.market)`.

    `rmse_volatility` is a decimal (0.01 is one volatility point) and `rmse_price` is in the
    strike's currency; both are unweighted, over every fitted quote.
    """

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
        quotes = self._quotes.only(_QUOTE_COLUMNS).to_frame()
        return quotes.join(expiries, on="maturity")

    def plot(self, most: int | None = 12) -> "Figure":
        """The smiles against their quotes: `most` expiries, evenly chosen, or all for None."""
        from nigjax._report.plots import smiles  # Matplotlib loads only when something is drawn

        return smiles(self, most)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page on the fit."""
        from nigjax._report.page import render

        files.write_text(path, render(self))

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, from which `nj.load_fit` gives identical prices."""
        fields = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        quotes = fields.pop("_quotes")
        fields["slices"] = [_without_nan(one._asdict()) for one in self.slices]
        text = json.dumps({"format": FORMAT, **_without_nan(fields)}, indent=1, allow_nan=False)
        if quotes is not None:
            # One line for each column keeps the readable part of the file short.
            columns = quotes.only(_QUOTE_COLUMNS).columns
            lines = [f'  "{name}": {json.dumps(x.tolist())}' for name, x in columns.items()]
            text = text.removesuffix("\n}") + ',\n "quotes": {\n' + ",\n".join(lines) + "\n }\n}"
        files.write_text(path, text + "\n")


def share_inside_spread(quotes: Table | pd.DataFrame) -> float | None:
    if "bid" not in quotes:
        return None
    return float(np.mean((quotes.bid <= quotes.model_price) & (quotes.model_price <= quotes.ask)))


def _without_nan(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in fields.items()
    }


def _known_fields(stored: dict[str, Any], types: Mapping[str, Any]) -> dict[str, Any]:
    """The stored fields that `types` names, with null read as NaN where a number belongs."""
    fields = {name: stored[name] for name in types if name in stored}
    for name, value in fields.items():
        if types[name] is float:
            fields[name] = math.nan if value is None else float(value)
        elif types[name] in (bool, int, str) and not isinstance(value, types[name]):
            raise ValueError(f"{name} is {value!r}")
    return fields


def _from_json(stored: dict[str, Any]) -> Fit:
    unnamed: dict[str, Any] = {"expiry": None, "root": None}
    slices = [
        Slice(**unnamed | _known_fields(one, Slice.__annotations__)) for one in stored["slices"]
    ]
    fields = _known_fields(stored, Fit.__annotations__)
    fields.setdefault("spot", slices[0].forward * slices[0].discount)
    fields.update(
        slices=tuple(slices), dropped=dict(stored["dropped"]), notes=tuple(stored.get("notes", ()))
    )
    fields["_quotes"] = Table(stored["quotes"]) if "quotes" in stored else None
    fit = Fit(**fields)
    if fit.structure not in STRUCTURES:
        raise ValueError(f"structure is {fit.structure!r}")
    if fit.structure == "single" and len({(s.alpha, s.beta, s.delta) for s in slices}) > 1:
        raise ValueError("the slices of a single fit differ")
    with np.errstate(all="ignore"):
        _ = fit.model, fit.market  # building them checks every number
    return fit


def load_fit(path: PathLike) -> Fit:
    """Read a fit written by `Fit.save` or by `nigjax calibrate --output`."""
    remedy = "Restore it, or calibrate again"
    try:
        stored = json.loads(files.existing_file(path).read_bytes())
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is truncated or is not JSON ({error}). {remedy}") from error
    version = stored.get("format") if isinstance(stored, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError(
            f"{path} is not a nigjax fit: it has no format number. Pass a file from Fit.save"
        )
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, newer than the format {FORMAT} that this nigjax reads. "
            "Upgrade nigjax"
        )
    try:
        return _from_json(stored)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is a damaged fit ({problem}). {remedy}") from error
