"""Work on the default device, each piece with its error against a reference."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._calibration.arrays import calibrate_arrays
from nigjax._check import references
from nigjax._check.references import Case
from nigjax._pricing.chunks import price_batch
from nigjax._pricing.greeks import greeks
from nigjax._pricing.prices import price
from nigjax._pricing.tabulated.model import Tabulated
from nigjax._quotes.grid import QuoteGrid

REPEATS = 2**15  # of a smile of 32 options, in the large batch
_GREEKS = ("delta", "gamma", "theta", "rho", "d_alpha", "d_beta", "d_delta")


def _price_error(prices: Any, case: Case) -> float:
    return np.max(np.abs(np.asarray(prices) - case.expected["price"]) / case.size)


def _prices(dtype: Any) -> float:
    case = references.europeans(dtype)
    return _price_error(price(*case.arguments), case)


def _greeks(dtype: Any) -> float:
    case = references.europeans(dtype)
    found, spot = jax.device_get(greeks(*case.arguments)), case.expected["spot"]
    # In units of the spot, where a Greek under 1 is held to an absolute error.
    units = {name: spot ** {"delta": 0, "gamma": -1}.get(name, 1) for name in _GREEKS}
    errors = (
        abs(getattr(found, name) - case.expected[name]) / np.maximum(abs(case.expected[name]), unit)
        for name, unit in units.items()
    )
    return np.max([*errors])


def _mixture(dtype: Any) -> float:
    case = references.smile(dtype, is_mixture=True)
    return _price_error(price(*case.arguments), case)


def _table(dtype: Any) -> float:
    case = references.smile(dtype, is_mixture=False)
    table = Tabulated(case.model, case.contract.maturity)
    # Under jit, what the table lacks is NaN, and does not come from the model.
    return _price_error(jax.jit(price)(case.contract, table, case.market), case)


def _fit(dtype: Any) -> float:
    case = references.smile(float, is_mixture=False)
    years = np.unique(case.contract.maturity)
    quotes = (x.reshape(years.size, -1) for x in (case.contract.strike, case.expected["price"]))
    discount, (strike, prices) = np.exp(-references.RATE * years), quotes
    numbers = strike, prices, years, references.SPOT / discount, discount
    # A fit is always in float64, so the narrow type only rounds its quotes.
    strike, *others = (x.astype(dtype).astype(float) for x in numbers)
    fit = calibrate_arrays(QuoteGrid(strike, True, *others), structure="single", loss="price")
    errors = [getattr(fit.model, name) / x - 1 for name, x in references.LAW.items()]
    return np.max(np.abs(errors)) if fit.converged else np.nan


def _barrier(dtype: Any) -> float:
    case = references.barrier(dtype)
    return _price_error(price(*case.arguments), case)


def _batch(dtype: Any) -> float:
    case = references.smile(dtype, is_mixture=False, repeats=REPEATS)
    return _price_error(price_batch(*case.arguments), case)


class Trial(NamedTuple):
    title: str
    error: Callable[[Any], float]  # in a float type
    tolerances: dict[str, float]  # by float type


def _trial(title: str, error: Callable[[Any], float], wide: float, narrow: float) -> Trial:
    return Trial(title, error, {"float64": wide, "float32": narrow})


TRIALS = (
    _trial("prices", _prices, 1e-13, 2e-6),
    _trial("Greeks", _greeks, 1e-9, 1e-3),
    _trial("a mixture", _mixture, 1e-13, 2e-6),
    _trial("a table", _table, 1e-11, 2e-6),
    _trial("a small fit", _fit, 1e-7, 1e-4),
    _trial("a barrier", _barrier, 1e-7, 2e-6),
    _trial("a batch on all devices", _batch, 1e-13, 2e-6),
)


class Outcome(NamedTuple):
    error: float
    tolerance: float
    failure: str = ""  # what was raised, if the work did not end

    @property
    def is_right(self) -> bool:
        return bool(self.error <= self.tolerance)


def outcome_of(trial: Trial, dtype: str) -> Outcome:
    """Run a trial. One that raises has failed, and the others still run."""
    try:
        return Outcome(float(trial.error(np.dtype(dtype))), trial.tolerances[dtype])
    except Exception as error:
        return Outcome(np.nan, trial.tolerances[dtype], f"{type(error).__name__}: {error!s:.500}")
