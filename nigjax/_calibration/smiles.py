"""A fitted model's smiles as NumPy arrays, in programs whose size no chain changes."""

from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from nigjax._contracts import European
from nigjax._core import placement
from nigjax._core.trees import chunks
from nigjax._models.marginal import Component
from nigjax._models.market import Market
from nigjax._models.nig import NIG
from nigjax._pricing.black_chunks import total_volatility
from nigjax._pricing.prices import price
from nigjax._quotes.table import Table
from nigjax._quotes.volatility import volatility_of

_CHUNK = 2048
_REACH = 6.0  # in total volatilities at the money; a 25-delta strike is well within it
_PARTS = 16  # each round of the search keeps one such part of its interval


@placement.on_cpu
def prices_on(components: np.ndarray, options: Table) -> np.ndarray:
    """For a forward and a discount factor of 1, given each option's components.

    Each component is priced as a flat model, so one compilation serves every kind of fit.
    """

    def prices(terms: dict[str, np.ndarray], laws: np.ndarray) -> Any:
        weight, ratio, *parameters = laws.T
        return weight * np.asarray(price(European(**terms), NIG(*parameters), Market(ratio)))

    count, each, fields = components.shape
    terms = options.only(["strike", "maturity", "is_call"])[np.arange(count).repeat(each)]
    parts = chunks((terms.columns, components.reshape(-1, fields)), _CHUNK)
    values = np.concatenate([prices(*part) for part in parts])
    return values[: count * each].reshape(count, each).sum(axis=1)


def on_slices(components: np.ndarray, maturity: np.ndarray, log_moneyness: Any) -> np.ndarray:
    """Black's volatility at log(strike / forward), with the slices on the last axis."""
    log_moneyness, row = np.broadcast_arrays(log_moneyness, np.arange(maturity.size))
    strike, row = np.exp(log_moneyness).ravel(), row.ravel()
    quotes = Table({"strike": strike, "maturity": maturity[row], "is_call": strike >= 1})
    quotes = quotes.assign(forward=1.0, discount=1.0)
    return volatility_of(quotes, prices_on(components[row], quotes)).reshape(log_moneyness.shape)


def compile_ahead() -> None:
    """Has the programs ready that reading a chain and `desk_quotes` will need."""
    total_volatility(np.zeros(1), np.full(1, 0.1))  # the reader needs this first
    on_slices(np.array([[Component(1, 1, 9, 0, 1)]], float), np.ones(1), 0.0)


def _at_zero(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Of the polynomial through the points on the first axis, by Neville's rule."""
    with np.errstate(all="ignore"):
        for gap in range(1, len(x)):
            y = (x[gap:] * y[:-1] - x[:-gap] * y[1:]) / (x[gap:] - x[:-gap])
    return y[0]


def desk_quotes(
    components: np.ndarray, maturity: np.ndarray, rounds: int = 4
) -> dict[str, np.ndarray]:
    """The volatility at the forward, and the 25-delta risk reversal and butterfly.

    `components` has the axes (slice, component, field of `Component`). The delta is Black's forward
    delta, N(d₁), at the strike's own volatility. Two rounds give six digits, and four all.
    """
    volatility = partial(on_slices, components, maturity)
    at_the_money, root = volatility(0.0), np.sqrt(maturity)
    wanted = NormalDist().inv_cdf(0.25) * np.array([[1], [-1]])  # d₁ of the call and of the put
    reach = at_the_money * root * (_REACH + at_the_money * root) * np.ones_like(wanted)
    low, width = -reach, 2 * reach
    for _ in range(rounds):
        width = width / _PARTS
        trials = low + width * np.arange(_PARTS + 1)[:, None, None]
        total = np.nan_to_num(volatility(trials) * root, nan=1e-100)
        excess = total / 2 - trials / total - wanted
        part = np.sum(excess[1:-1] > 0, axis=0)  # d₁ falls
        low = low + width * part
    nearest = np.clip(part - 1, 0, _PARTS - 3) + np.arange(4)[:, None, None]
    call, put = _at_zero(*(np.take_along_axis(x, nearest, 0) for x in (excess, total))) / root
    return {
        "atm_volatility": at_the_money,
        "risk_reversal": call - put,
        "butterfly": (call + put) / 2 - at_the_money,
    }
