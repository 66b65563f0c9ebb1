"""`Fit`, which joins a calibration to its report and its file, and the two ways to get one."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jax import Array

from nigjax._calibration import storage
from nigjax._calibration.chains import posed, result_of, solved
from nigjax._calibration.result import Result
from nigjax._contracts import American, Contract
from nigjax._core import files, notices, placement
from nigjax._core.files import PathLike
from nigjax._core.inputs import Numeric
from nigjax._core.naming import public
from nigjax._engines.base import Method
from nigjax._engines.contour import Contour
from nigjax._engines.series import Series
from nigjax._fit.american import with_premium
from nigjax._fit.quantlib import TermStructures, term_structures
from nigjax._models.base import Model
from nigjax._models.padding import padded
from nigjax._pricing.expansion import Greeks
from nigjax._pricing.greeks import greeks
from nigjax._pricing.prices import price
from nigjax._pricing.strikes import strike_at
from nigjax._pricing.volatilities import volatility
from nigjax._quotes.chain import Chain
from nigjax._reading.chains.reader import read_chain

if TYPE_CHECKING:
    import optax
    import pandas as pd
    from matplotlib.figure import Figure


@public
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """The result of `nj.calibrate`. Its `model` and `market` go to any function that takes them.

    structure, loss, robust: as given to `nj.calibrate`.
    converged, steps: whether the optimiser reached a minimum, and in how many steps.
    rmse_volatility, rmse_price: unweighted errors over every fitted quote. The first is a decimal
        (0.01 is one volatility point), and the second is in the strike's currency.
    slices: each expiry's parameters, forward and discount factor; see `term_structure`.
    spot, dropped, quote_date, underlying, exercise, conventions: as in the `Chain`.
    notes: the warnings of the reading and the fit.
    """

    def price(self, contract: Contract, method: Method | None = None) -> Array:
        """Price a contract on this fit's model and market.

        On a mixture fitted to American quotes, an `nj.American` is priced as in a book unless a
        method is given: with the premium that was taken off the quotes. That works under jit, vmap
        and grad too.

        contract, method: as in `nj.price`.

        Returns an array, in the strike's currency.
        """
        if rows := self._with_premium(contract, method, False):
            return rows[0]
        return price(contract, self.model, self.market, method)

    def greeks(self, contract: Contract, method: Method | None = None) -> Greeks:
        """Find a contract's Greeks on this fit, with American options as in `price`.

        contract, method: as in `nj.greeks`.

        Returns `Greeks`.
        """
        if rows := self._with_premium(contract, method, True):
            return Greeks(*rows)
        return greeks(contract, self.model, self.market, method)

    def _with_premium(
        self, contract: Contract, method: Method | None, has_greeks: bool
    ) -> list[Array]:
        if isinstance(contract, American) and method is None and self._takes_premiums:
            return with_premium(contract, self, has_greeks)
        return []

    def volatility(self, strike: Numeric, maturity: Numeric) -> Array:
        """Find Black's volatility on this fit.

        strike: in the underlying's currency.
        maturity: in years. For a date, pass `fit.years(date)`.

        Returns an array of decimals.
        """
        return volatility(strike, maturity, self.model, self.market)

    def strike(self, delta: Numeric, maturity: Numeric) -> Array:
        """Find the strike at which an option has a given forward delta on this fit.

        That is Black's N(d₁), at the strike's own volatility, and with no discounting.

        delta: between 0 and 1 for a call, and between −1 and 0 for a put.
        maturity: in years. For a date, pass `fit.years(date)`.

        Returns an array, in the underlying's currency.

        >>> nj.calibrate(nj.SAMPLE_CHAIN).strike([-0.25, 0.25], 0.5).round(-1)
        Array([4620., 5450.], dtype=float64)
        """
        return strike_at(delta, maturity, padded(self.model), padded(self.market))

    def to_quantlib(self) -> TermStructures:
        """Hand the fit to QuantLib, which must be installed.

        With `fit.spot`, the result reprices a European on its expiry date. QuantLib has no times of
        day, so of two expiries on one date it has the later. The reference date is the fit's quote
        date, or without one, QuantLib's evaluation date.

        Returns a named tuple of the `volatility`, a `BlackVarianceSurface`, and of the `rate` and
        the `dividend`, each a `DiscountCurve`. The last holds the cash dividends and the borrow.
        """
        return term_structures(self)

    def years(self, date: Any, *, root: str | None = None) -> Any:
        """Turn expiry dates into maturities, by the clock that the fit used.

        date: one date, like "2025-05-16", or several.
        root: like "SPX" or "SPXW". It tells options that settle at the open from the others.

        Returns years, as a number or an array.

        >>> 365 * nj.calibrate(nj.SAMPLE_CHAIN).years(["2025-01-24", "2025-04-01"])
        array([ 9., 76.])
        """
        if (timeline := self._timeline) is None:
            raise ValueError(
                "this fit has no quote date to count from: read its chain with quote_date=, or "
                "give maturities in years"
            )
        return timeline.years_of(date, root)

    def plot(self, most: int | None = 12) -> "Figure":
        """Draw the fitted smiles against their quotes.

        most: how many expiries to show, evenly chosen, or None for all.

        Returns a Matplotlib figure.
        """
        from nigjax._report.plots import smiles  # Matplotlib loads only when something is drawn

        return smiles(self, most)

    def report(self, path: PathLike) -> None:
        """Write one interactive HTML page on the fit, which works offline.

        path: the file to write. It appears only when it is complete.
        """
        from nigjax._report.page import render

        files.write_text(path, render(self))

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, from which `nj.load_fit` gives identical prices.

        path: the file to write. It appears only when it is complete.
        """
        storage.save(self, path)


def _as_fit(result: Result) -> Fit:
    return Fit(**{field.name: getattr(result, field.name) for field in dataclasses.fields(result)})


@public
@placement.on_cpu
def load_fit(path: PathLike) -> Fit:
    """Read a fit written by `Fit.save` or by `nigjax calibrate --output`.

    path: the file, of this release or an earlier one.

    Returns a `Fit`.
    """
    return _as_fit(storage.load(path))


@public
@placement.on_cpu
def calibrate(
    chain: "Chain | PathLike | pd.DataFrame",
    *,
    structure: str = "surface",
    loss: str | None = None,
    method: Contour | Series | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    fixed: Mapping[str, float] | None = None,
    start: Fit | Model | None = None,
    robust: bool = False,
    weights: Numeric = None,
    max_steps: int | None = None,
    components: int | None = None,
    events: Sequence[Any] | None = None,
    clock: str | None = None,
) -> Fit:
    """Fit a model to a chain. No starting guess is needed. A poor fit gives a `DataWarning`.

    chain: a `Chain`, or any path or table that `nj.read_chain` reads without options.
    structure: "mixture" (inside the spreads, free of arbitrage), "surface" (one NIG law for each
        expiry, free of arbitrage), "per-expiry" or "single".
    components: the NIG laws in a mixture, from 2 to 5; 3 by default.
    loss: "spread" (the default; "volatility" where there is no bid and ask), "volatility", "price".
    method: `nj.Series()` fits by the series alone, and raises if quotes are outside its radius.
    optimizer: any optax optimiser, in place of damped Gauss-Newton. Make it once and pass the
        same object again, since each new one compiles afresh.
    fixed: parameters to hold, like {"beta": 0.0}.
    start: an earlier fit or a model to start from.
    robust: discount outliers, by Student's t in place of least squares.
    weights: one per quote of the chain, multiplying its squared residual.
    max_steps: the optimiser's limit.
    events: for a mixture, times at which the price may jump, like ["2025-01-28 16:30"] on the
        exchange's clock, or years. `fit.events()` has their implied moves.
    clock: "calendar" gives every day the same variance. By default a mixture's is "trading" where
        the exchange is known, and a day with no session has 0.15 of it.

    A mixture takes no `optimizer`, no `fixed`, and not the series.

    >>> fit = nj.calibrate(nj.SAMPLE_CHAIN)
    >>> fit.converged, fit.rmse_volatility < 0.01
    (True, True)
    """
    chain = chain if isinstance(chain, Chain) else read_chain(chain)
    problem = posed(
        chain,
        start,
        weights,
        events,
        clock,
        structure=structure,
        loss=loss,
        method=method,
        optimizer=optimizer,
        fixed=fixed,
        robust=robust,
        max_steps=max_steps,
        components=components,
    )
    result = result_of(problem, solved(problem))
    for warning in filter(None, [result._warning, *result.notes[len(chain.notes) :]]):
        notices.warn(warning)
    return _as_fit(result)
