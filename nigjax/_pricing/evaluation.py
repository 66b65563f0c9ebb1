"""The steps that `price` and `greeks` share: checks, flat parameters and expiry."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._contracts import Contract, PathContract, PathPayoff, Payoff
from nigjax._core import inputs, placement
from nigjax._core.inputs import Numeric
from nigjax._engines import claims, contour
from nigjax._engines.base import Estimate, Method, Setting
from nigjax._engines.contour import Contour
from nigjax._engines.monte_carlo import MonteCarlo
from nigjax._engines.paths.method import Elements
from nigjax._engines.quadrature import Quadrature
from nigjax._kernels.blocks import in_cached_blocks
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.vmap_loop import looping_under_vmap
from nigjax._models.base import Model
from nigjax._models.marginal import PARAMETER_RULES, Component, Marginal
from nigjax._models.market import AnyMarket, Market
from nigjax._models.nig import NIG
from nigjax._pricing.size_classes import call_padded

_CONTOUR, _QUADRATURE, _ELEMENTS = Contour(), Quadrature(), Elements()
_ROLES: dict[str, tuple[Any, str]] = {
    "contract": (Contract, "nj.European(strike, maturity)"),
    "model": (Model, "nj.NIG(alpha, beta, delta) or fit.model"),
    "market": (AnyMarket, "nj.Market(spot, rate, dividend) or fit.market"),
}


def check_values(**values: Any) -> None:
    """Each of `contract`, `model` and `market` that is given has its type, and valid fields."""
    for role, given in values.items():
        kind, example = _ROLES[role]
        if not isinstance(given, kind):
            raise TypeError(f"{role} must be like {example}, not {type(given).__name__}")
        given._check_when_used()


def _fields_by_component(contract: Contract, model: Model) -> list[dict[str, Any]]:
    components = model._law_at(contract.maturity).components
    return [{**component._asdict(), **contract._fields()} for component in components]


def _suit_each_other(contract: Contract, model: Model) -> Array:
    by_component = _fields_by_component(*to_one_type(contract, model))
    return jnp.stack([inputs.satisfied(contract._model_rules, x).all() for x in by_component])


def _check_together(contract: Contract, model: Model) -> None:
    if not inputs.is_cleared_on_device(_suit_each_other, contract, model):
        for fields in _fields_by_component(contract, model):
            inputs.check(contract._model_rules, fields)


def _in_the_models_type(contract: Contract, model: Model, market: AnyMarket) -> Contract:
    """Narrow the terms that were given as lists, if the results are then in the model's float32."""
    # Rounded, a path contract's maturity could fall before its last date.
    has_dates = isinstance(contract, PathContract) and "maturity" in contract._listed
    if has_dates or inputs.float_type(model) != np.float32:
        return contract
    narrow = contract._in_float32()
    return narrow if float_type(narrow, model, market) == np.float32 else contract


def admit(contract: Contract, model: Model, market: AnyMarket) -> Contract:
    """Check concrete arguments, and return the contract ready for a compiled function."""
    check_values(contract=contract, model=model, market=market)
    if contract._listed:
        contract = _in_the_models_type(contract, model._without_tables(), market)
    if isinstance(contract, PathContract):
        model._has_paths()
    if contract._model_rules:
        shape_of(contract, model, market)
        _check_together(contract, model)
    # As an array, a flag lets calls and puts share one compilation.
    flags = {n: np.bool_(flag) for n in contract._flags if type(flag := vars(contract)[n]) is bool}
    return contract._with(**flags) if flags else contract


def resolve_method(contract: Contract, method: Method | None) -> Method:
    if method is None and isinstance(contract, PathContract):
        return MonteCarlo() if isinstance(contract, PathPayoff) else _ELEMENTS
    if method is None:
        return _QUADRATURE if isinstance(contract, Payoff) else _CONTOUR
    if not isinstance(method, Method):
        raise TypeError(f"method must be like nj.Series() or nj.Contour(), not {method!r}")
    return method


def is_one_kernel(contract: Contract, method: Method) -> bool:
    """Whether all of `evaluate` can be one `kernel`, and not only the sums that it calls."""
    return type(method) is Contour and contract._is_simple


def refuse_symbolic(shape: tuple[int, ...]) -> None:
    if inputs.is_symbolic(shape):
        raise ValueError(
            f"the options have the symbolic shape {shape}, which only the default method takes, "
            "for named contracts that see the price at maturity. Export this one for a fixed shape"
        )


def with_current_function(contract: Contract, model: Model, market: AnyMarket) -> Contract:
    """Return a contract that a program can take: a `Payoff` has its function traced."""
    if not isinstance(contract, Payoff):
        return contract
    return contract._with_current_function(float_type(contract, model, market))


def run(program: Callable[..., Any], method: Method, *values: Any) -> Any:
    """A program of a contract, a model and a market, at a usual length if that costs little."""

    def function(*own: Any) -> Any:
        return program(*own, method)

    if type(method) is not Contour:
        refuse_symbolic(shape_of(*values))
        values = with_current_function(*values), *values[1:]
    if method is _CONTOUR or method._takes_padding(shape_of(*values)):
        return call_padded(function, *values)
    return function(*values)


def _model_by_model(
    function: Callable[..., Any], contract: Contract, model: Model, market: AnyMarket
) -> Any:
    """Call a traced function so that a `vmap` over many models needs the memory of a few."""
    if jax.device_count() > 1:  # a loop would gather arrays that are spread over devices
        return function(contract, model, market)

    def joined(tables: tuple[Model, AnyMarket], others: tuple[Contract, Array]) -> Any:
        return function(others[0], tables[0], tables[1]._with(spot=others[1]))

    # Under a `vmap` of the spot or the contract alone, the law is found once for all.
    return looping_under_vmap(joined, (model, market._with(spot=None)), (contract, market.spot))


def blockwise(
    function: Callable[..., Any], contract: Contract, model: Model, market: AnyMarket
) -> Any:
    """Run a traced element-wise function that is a chain of kernels, in blocks of options."""
    return _model_by_model(partial(_in_blocks, function), contract, model, market)


def _in_blocks(
    function: Callable[..., Any], contract: Contract, model: Model, market: AnyMarket
) -> Any:
    values = contract, model, market
    shape = shape_of(*values)
    # On a grid, blocks would find each law many times.
    if inputs.is_symbolic(shape) or 1 < np.size(contract.maturity) < math.prod(shape):
        return function(*values)
    columns: list[Array] = []

    def taken_out(x: Array) -> Array:
        columns.append(x)
        return x

    def of_columns(*block: Array) -> Any:
        remaining = iter(block)
        return function(*(x._map_options(lambda _: next(remaining)) for x in values))

    for x in values:
        x._map_options(taken_out)
    return in_cached_blocks(of_columns, columns, shape)


def by_method(function: Callable[..., Any], method: Method, *values: Any) -> Any:
    """`blockwise`, but for a single kernel, and for the methods that choose their own blocks."""
    contract, model, market = values
    shape_of(*values)  # which names the fields that do not fit
    function, is_flat = (
        partial(function, method=method),
        (type(model), type(market)) == (NIG, Market),
    )
    if is_flat or type(method) is not Contour:
        return function(*values)
    return (blockwise if contract._is_simple else _model_by_model)(function, *values)


def shape_in(contract: Contract, *settings: Setting) -> tuple[int, ...]:
    return jnp.broadcast_shapes(shape_of(contract), *map(jnp.shape, jax.tree.leaves(settings)))


def shape_of(*values: Contract | Model | AnyMarket) -> tuple[int, ...]:
    return inputs.common_shape({n: x for value in values for n, x in value._fields().items()})


def float_type(contract: Contract, *others: Any) -> np.dtype:
    """The type of the results, in the choice of which flags have no say."""
    return inputs.float_type(contract._with(**dict.fromkeys(contract._flags)), others)


def to_one_type(contract: Contract, *others: Any) -> tuple:
    return inputs.cast((contract, *others), float_type(contract, *others))


class Part(NamedTuple):
    """One component of the law, as a plain NIG model whose spot gives it its own forward."""

    weight: Array
    forward_ratio: Array
    setting: Setting


def parts_at(maturity: Array, model: Model, market: AnyMarket) -> list[Part]:
    """A price is the weighted sum of the prices in these settings."""
    return parts_of(inputs.cast(model._law_at(maturity), maturity.dtype), market.at(maturity))


def parts_of(law: Marginal, flat: Market) -> list[Part]:
    parts = []
    for weight, ratio, alpha, beta, delta in law.components:
        rates = flat.rate, flat.dividend
        setting = Setting(flat.spot * ratio, *rates, alpha, beta, delta, law.maturity, law.mu)
        parts.append(Part(weight, ratio, setting))
    return parts


def only_component(model: Model, maturity: Numeric) -> Component:
    """For the formulas that hold for one NIG law, and not for a mixture of them."""
    component, *others = model._law_at(maturity).components
    if others:
        raise ValueError(
            f"this needs one NIG law at each maturity, and a {type(model).__name__} has "
            f"{1 + len(others)}. Pass an nj.NIG or an nj.Surface"
        )
    return component


def is_valid(contract: Contract, setting: Setting) -> Array:
    rules = (*PARAMETER_RULES, *Market._rules, inputs.finite("mu"), *contract._model_rules)
    return contract._valid() & inputs.satisfied(rules, {**setting._asdict(), **contract._fields()})


def _if_moving(is_moving: Array, tree: Any) -> Any:
    """The same values, through which derivatives pass only where `is_moving`."""
    return jax.tree.map(lambda x: jnp.where(is_moving, x, lax.stop_gradient(x)), tree)


def _live(setting: Setting) -> Setting:
    return setting._replace(maturity=jnp.where(setting.maturity > 0, setting.maturity, 1))


def only_claim(contract: Contract, setting: Setting) -> claims.Claim:
    """Return the single claim of a contract that has one."""
    ((_, claim),) = claims.decompose(contract, _live(setting))
    return claim


def node_sums(contract: Contract, setting: Setting) -> list[Array]:
    """What `evaluate` can be given as `sums`, where `is_one_kernel`."""
    return contour.node_sums(only_claim(contract, setting))


def evaluate(
    contract: Contract, setting: Setting, method: Method, sums: list[Array] | None = None
) -> Estimate:
    """The method's estimate, `completed`."""
    terms, live = contract, _live(setting)
    if method._refusal:
        # A refusal of the stand-in maturity must not reach an expired option's derivatives.
        terms, live = _if_moving(setting.maturity > 0, (contract, live))
    found = _CONTOUR._evaluate(terms, live, sums) if sums else method._evaluate(terms, live)
    return completed(found, contract, setting)


def completed(estimate: Estimate, contract: Contract, setting: Setting) -> Estimate:
    """With the payoff where the option expires now, and NaN for invalid input."""
    (value, error), is_live = estimate, setting.maturity > 0
    # To first order in the maturity, so that theta exists at maturity 0.
    now = setting._replace(maturity=jnp.where(is_live, 0, setting.maturity))
    expired = (1 - now.rate * now.maturity) * contract._payoff(
        _if_moving(~is_live, now.spot * (1 + now.carry))
    )
    result = Estimate(
        jnp.where(is_live, value, expired), None if error is None else jnp.where(is_live, error, 0)
    )
    return jax.tree.map(partial(nan_unless, is_valid(contract, setting)), result)


def describe(contract: Contract, answered: np.ndarray) -> str:
    """The options that got no answer, in words."""
    contract = jax.device_get(contract)
    index, place = inputs.first_failure(answered)
    terms = ", ".join(
        f"{name} = {np.broadcast_to(x, answered.shape)[index].item()!r}"
        for name, x in contract._fields().items()
        if name not in contract._flags
    )
    count = f"{(~answered).sum()} of {answered.size} options, first" if index else "the option"
    return f"{count}{place} ({terms})"


def raise_if_refused(
    prices: Array, method: Method, contract: Contract, verb: str = "price"
) -> None:
    """Turn a method's NaN into an error, where the prices can be read."""
    if method._refusal is None or not inputs.is_concrete(prices):
        return
    if not placement.has_nan(prices):
        return
    answered = ~np.isnan(jax.device_get(prices))
    problem = f"cannot {verb} {describe(contract, answered)}: {method._refusal}"
    if isinstance(method, Quadrature | Elements):
        raise ValueError(problem)
    raise ValueError(
        f"{type(method).__name__} {problem}. Leave out method= to use the default method, "
        "which is right for every valid input"
    )


def raise_if_lawless(prices: Array, model: Model, contract: Contract) -> None:
    """Turn the NaN of a model that has no law at some maturity into an error."""
    if model._refusal and inputs.is_concrete(prices) and placement.has_nan(prices):
        answered = ~np.isnan(jax.device_get(prices))
        raise ValueError(f"cannot price {describe(contract, answered)}: {model._refusal}")
