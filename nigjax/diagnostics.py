"""Where the residue series converges, how fast, and term by term; and a path price's error.

>>> option, market = nj.European(strike=4000, maturity=1), nj.Market(3800, rate=0.01)
>>> model = nj.NIG(alpha=8.9932, beta=0, delta=1.1528)
>>> round(float(nj.diagnostics.series_ratio(option, model, market)), 4)
0.0916
>>> int(nj.diagnostics.truncation_rank(option, model, market, epsilon=1e-10))
11
"""

import math
from functools import reduce

import jax.numpy as jnp
from jax import Array

from nigjax._contracts import Contract, European, PathContract
from nigjax._core import inputs
from nigjax._core.inputs import Numeric
from nigjax._engines.claims import Terms, decompose
from nigjax._engines.paths.method import Elements
from nigjax._engines.series import Series, literal
from nigjax._kernels.guards import nan_unless
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket, Market
from nigjax._models.nig import NIG
from nigjax._pricing import estimates, evaluation, paths

__all__ = [
    "accessible_maturities",
    "accessible_strikes",
    "path_error",
    "series_error",
    "series_ratio",
    "series_terms",
    "truncation_error",
    "truncation_rank",
]


def _claims(contract: Contract, model: Model, market: AnyMarket) -> tuple[Terms, Array]:
    """The contract's claims under every component, and where its input is valid."""
    if isinstance(contract, PathContract):
        raise ValueError(f"{type(contract).__name__} has no residue series: see path_error")
    contract = evaluation.admit(contract, model, market)
    inputs.check([inputs.positive("maturity")], contract._fields())
    shape = evaluation.shape_of(contract, model, market)
    contract, model, market = evaluation.to_one_type(contract, model, market)
    settings = [part.setting for part in evaluation.parts_at(contract.maturity, model, market)]
    terms = [term for setting in settings for term in decompose(contract, setting)]
    if not terms:
        raise ValueError(f"{type(contract).__name__} has no residue series: pass an option")
    valid = reduce(jnp.logical_and, (evaluation.is_valid(contract, one) for one in settings))
    return terms, jnp.broadcast_to(valid, shape)


def series_ratio(contract: Contract, model: Model, market: AnyMarket) -> Array:
    """Find |k₀|/δτ, which is under 1 where the series converges.

    contract, model, market: as in `nj.price`.

    Returns an array.
    """
    terms, valid = _claims(contract, model, market)
    ratios = [jnp.abs(claim.point.x) / claim.law.scale for _, claim in terms]
    return nan_unless(valid, reduce(jnp.maximum, ratios))


def series_error(contract: Contract, model: Model, market: AnyMarket) -> Array:
    """Estimate the truncation and rounding error of `Series()`.

    contract, model, market: as in `nj.price`.

    Returns an array in the strike's currency, which is infinite where the series diverges.
    """
    contract = evaluation.admit(contract, model, market)
    return jnp.asarray(estimates.estimate(contract, model, market, Series()).error)


def accessible_strikes(maturity: Numeric, model: Model, market: AnyMarket) -> tuple[Array, Array]:
    """Find the strikes between which the series converges at a maturity.

    maturity: in years from today.
    model, market: as in `nj.price`.

    Returns the lowest and the highest.
    """
    terms, valid = _claims(European(1.0, maturity), model, market)
    lowest, highest = (
        reduce(inner, (jnp.exp(side * claim.law.scale - claim.point.x) for _, claim in terms))
        for side, inner in ((-1, jnp.maximum), (1, jnp.minimum))
    )
    return nan_unless(valid, lowest), nan_unless(valid, highest)


def accessible_maturities(strike: Numeric, model: NIG, market: Market) -> tuple[Array, Array]:
    """Find the maturities between which the series converges for a strike.

    strike: in the underlying's currency.
    model, market: an `NIG` and a `Market`.

    Returns the shortest and the longest, in years. Both are infinite if there is none.

    >>> model, market = nj.NIG(8.9932, -4.5176, 1.1528), nj.Market(3500, rate=0.01)
    >>> [round(float(t), 3) for t in nj.diagnostics.accessible_maturities(4000, model, market)]
    [0.077, inf]
    """
    if not (isinstance(model, NIG) and isinstance(market, Market)):
        raise TypeError("this needs an nj.NIG and an nj.Market; for a fit, use accessible_strikes")
    option = European(strike, 1.0)
    ((_, claim),), valid = _claims(option, model, market)
    # k₀ = start + drift × τ, with its sign chosen so that it starts above zero.
    start = jnp.log(market.spot / option.strike)
    drift = jnp.where(start < 0, -1, 1) * (-claim.point.x - start)
    start, delta = jnp.abs(start), claim.law.scale
    enters, leaves = drift < delta, drift < -delta
    shortest = jnp.where(enters, start / jnp.where(enters, delta - drift, 1), jnp.inf)
    longest = jnp.where(leaves, start / jnp.where(leaves, -delta - drift, 1), jnp.inf)
    is_empty = longest <= shortest
    first, last = (jnp.where(is_empty, jnp.inf, t) for t in (shortest, longest))
    return nan_unless(valid, first), nan_unless(valid, last)


def truncation_rank(contract: Contract, model: Model, market: AnyMarket, epsilon: Numeric) -> Array:
    """Find the paper's rank 2⌈log(αε) / (2 log(|k₀|/δτ))⌉ + 1, past which terms are of order ε.

    It is an estimate, made for β = 0, and not a bound. It is infinite where the series diverges.

    contract, model, market: as in `nj.price`.
    epsilon: the size of the terms that may be left out.

    Returns an array of ranks.
    """
    (epsilon,) = inputs.checked_arguments([inputs.positive("epsilon")], epsilon=epsilon)
    ratio = series_ratio(contract, model, market)
    alpha = evaluation.only_component(model, contract.maturity).alpha
    pairs = jnp.maximum(jnp.ceil(jnp.log(alpha * epsilon) / (2 * jnp.log(ratio))), 0)
    return jnp.where(ratio >= 1, jnp.inf, 2 * pairs + 1)


def truncation_error(
    contract: Contract, model: Model, market: AnyMarket, epsilon: Numeric
) -> Array:
    """Find the paper's price error at `truncation_rank`: Kα exp((γδ − r)τ) ε / √π (no K for cash).

    contract, model, market: as in `nj.price`.
    epsilon: as in `truncation_rank`.

    Returns an array, in the strike's currency.
    """
    (epsilon,) = inputs.checked_arguments([inputs.positive("epsilon")], epsilon=epsilon)
    terms, valid = _claims(contract, model, market)
    evaluation.only_component(model, contract.maturity)
    law = terms[0][1].law
    size = sum(jnp.abs(weight) * (c.discount if c.pays_cash else c.strike) for weight, c in terms)
    front = law.alpha * jnp.exp(law.gamma * law.scale) / math.sqrt(math.pi)
    return nan_unless(valid & (epsilon > 0), size * front * epsilon)


def series_terms(option: European, model: Model, market: AnyMarket, terms: int) -> Array:
    """Make the paper's table of single terms for calls.

    Rows are powers of k₀ and columns the order of the payoff's expansion; for β ≠ 0 each entry is
    summed over the powers of β. The whole table sums to the asset-or-nothing call, column 0 to the
    strike times the cash-or-nothing call, and the other columns to the European call. It is given
    outside the radius too, where the rows grow.

    option: a `European`.
    model, market: as in `nj.price`, with one NIG law at each maturity.
    terms: the paper's max.

    Returns the terms, on two new last axes.

    >>> option, market = nj.European(4000, 1), nj.Market(3800, rate=0.01)
    >>> table = nj.diagnostics.series_terms(option, nj.NIG(10, 0, 2), market, terms=10)
    >>> table.shape, round(float(table[:, 1:].sum()), 2)
    ((11, 11), 607.05)
    """
    if not isinstance(option, European):
        raise ValueError(f"the table is for nj.European, not {type(option).__name__}")
    inputs.check_count("terms", terms, 1, literal.MOST_TERMS)
    claims, valid = _claims(option, model, market)
    evaluation.only_component(model, option.maturity)
    ((_, claim),) = claims
    table = literal.term_table(claim.law, -claim.point.x, claim.power, terms)
    return nan_unless(valid, claim.strike)[..., None, None] * table


def path_error(
    contract: Contract, model: Model, market: AnyMarket, method: Elements | None = None
) -> Array:
    """Estimate the error of a path contract's price, also where `nj.price` refuses it.

    contract, model, market: as in `nj.price`.
    method: an `nj.Elements`.

    Returns an array, in the strike's currency.
    """
    contract = evaluation.admit(contract, model, market)
    if not (isinstance(contract, PathContract) and isinstance(method, Elements | None)):
        raise ValueError("path_error takes a contract like nj.Barrier, and the method nj.Elements")
    found = paths.evaluate(contract, model, market, method or Elements())
    paths.raise_if_faulty(found, contract)
    return jnp.asarray(found.error)
