"""A stored fit whose parameters are no longer those that gave its prices."""

import dataclasses
import hashlib

import jax
import numpy as np

from nigjax._calibration.result import Result, components_of
from nigjax._calibration.smiles import prices_on
from nigjax._core import placement
from nigjax._quotes import volatility
from nigjax._quotes.table import Table, expiries_of

_SAME_PRICE = 1e-9  # of the forward
_EDITED = (
    "the stored parameters do not give the stored prices, so the fit has been edited. Its errors "
    "and its share inside the spread are computed again; to improve them, calibrate again"
)


def _laws(fit: Result) -> tuple[np.ndarray, np.ndarray]:
    carries = np.array(fit._by_slice("maturity", "forward", "discount"), float)
    return np.array(list(map(components_of, fit.slices)), float), carries


def checksum(fit: Result, quotes: Table) -> str:
    """While it holds, loading need not price the quotes again."""
    arrays = *_laws(fit), quotes.strike, quotes.model_price
    return hashlib.sha256(b"".join(x.astype("<f8").tobytes() for x in arrays)).hexdigest()[:16]


def repriced(fit: Result, quotes: Table) -> Result:
    """The fit itself, or one whose errors are those of its parameters, with a note."""
    is_exact = not placement.is_staged() and jax.config.read("jax_enable_x64")
    if not is_exact:  # no price could be compared
        return fit
    expiry, (components, (_, forward, discount)) = expiries_of(quotes.maturity)[1], _laws(fit)
    quotes = quotes.assign(forward=forward[expiry], discount=discount[expiry])
    moneyness = quotes.strike / quotes.forward
    value = prices_on(components[expiry], quotes.assign(strike=moneyness, is_call=moneyness >= 1))
    unit = volatility.black_units(quotes).unit
    value *= quotes.forward * quotes.discount / unit
    price, implied = volatility.from_black_units(quotes, value)
    if (np.abs(price - quotes.model_price) <= _SAME_PRICE * quotes.forward).all():
        return fit
    squares = (implied - quotes.implied_volatility) ** 2
    by_slice = np.sqrt(np.bincount(expiry, squares) / np.bincount(expiry)).tolist()
    slices = zip(fit.slices, by_slice, strict=True)
    return dataclasses.replace(
        fit,
        slices=tuple(one._replace(rmse_volatility=error) for one, error in slices),
        rmse_volatility=float(np.sqrt(squares.mean())),
        rmse_price=float(np.sqrt(np.mean((price - quotes.price) ** 2))),
        notes=(*fit.notes, _EDITED),
        _quotes=quotes.assign(model_price=price, model_volatility=implied),
    )
