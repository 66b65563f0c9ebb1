"""Shifts in the volatility at the forward, which are made by scaling the log return."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.naming import public
from nigjax._core.trees import namespace, with_slope
from nigjax._core.value import value
from nigjax._kernels import stepwise
from nigjax._kernels.forms import Form, forced
from nigjax._kernels.programs import program
from nigjax._models.base import Model, Wrapper
from nigjax._models.frozen import FrozenMarginal
from nigjax._models.marginal import Marginal
from nigjax._models.scaled import Scaled
from nigjax._pricing import black, evaluation, slices
from nigjax._pricing.slices import AtTheMoney, FlatTerms, take
from nigjax._pricing.wings import unit_price

_MOST_STEPS, _SMALLEST_GUESS = 30, 1e-3
_SAMPLE = 1024
_LAST_STEP = 1e-5  # the error that it leaves is about its square
_LAST_ROUGH_STEP = 1e-6  # with a slope from a sample
SHIFT = Rule(("shift",), lambda x: abs(x) < 1, "must be a decimal, like 0.02 for two points")
_UNREACHED = (
    "no scaling of the law gives the shifted volatility there. It cannot go under 0, nor so high "
    "that the forward is infinite: give a smaller shift"
)


class _Search(NamedTuple):
    factor: Any
    low: Any
    high: Any
    is_open: Any
    steps: Any


def _solved(at_the_money: Callable[[Any, Any], AtTheMoney], wanted: Any, guess: Any) -> Any:
    """Find the factors that give these volatilities, or NaN, by Newton's method in a bracket.

    `at_the_money` takes the factors, and a mask of those that are still sought.
    """
    xp = namespace(guess)

    def advance(now: _Search) -> _Search:
        reached, slope, _ = at_the_money(now.factor, now.is_open)
        is_short = reached < wanted  # and NaN is too far
        low = xp.where(is_short, now.factor, now.low)
        high = xp.where(is_short, now.high, now.factor)
        newton = now.factor + (wanted - reached) / slope
        is_last = abs(newton - now.factor) < _LAST_STEP
        factor = xp.where(is_last | (low <= newton) & (newton <= high), newton, (low + high) / 2)
        factor = xp.where(now.is_open, factor, now.factor)
        return _Search(factor, low, high, now.is_open & ~is_last, now.steps + 1)

    first = _Search(guess, 0 * guess, 0 * guess + np.inf, wanted > 0, xp.int32(0))
    end = stepwise.while_loop(lambda x: x.is_open.any() & (x.steps < _MOST_STEPS), advance, first)
    return xp.where((wanted > 0) & ~end.is_open, end.factor, np.nan)


def _first_guess(unscaled: AtTheMoney, shift: Any) -> Any:
    return namespace(unscaled.slope).maximum(1 + shift / unscaled.slope, _SMALLEST_GUESS)


@np.errstate(all="ignore")
def factors_for(terms: FlatTerms, unscaled: AtTheMoney, shift: Any) -> np.ndarray:
    """Find the factor on each log return that adds `shift` to the volatility at the forward.

    The arrays are NumPy's. The result is NaN where no factor does so.
    """
    is_moved = (terms.maturity > 0) & (shift != 0)
    wanted, guess = (
        np.where(is_moved, unscaled.volatility + shift, 0),
        _first_guess(unscaled, shift),
    )
    found = np.where(is_moved, np.nan, 1.0)
    if stepwise.is_long(guess.size) and not np.ndim(shift):
        guess, slope = _from_a_sample(terms, unscaled, shift, guess)
        step = (wanted - slices.volatility_at_the_money(terms, guess)) / slope
        found = np.where((wanted > 0) & (abs(step) < _LAST_ROUGH_STEP), guess + step, found)

    left = np.flatnonzero(np.isnan(found))

    def at_the_money(factor: np.ndarray, is_open: np.ndarray) -> AtTheMoney:
        results = np.full((2, factor.size), np.nan)
        own = slices.at_the_money(take(terms, left[is_open]), factor[is_open])
        results[:, is_open] = own.volatility, own.slope
        return AtTheMoney(*results)

    found[left] = _solved(at_the_money, wanted[left], guess[left])
    return found


def _from_a_sample(
    terms: FlatTerms, unscaled: AtTheMoney, shift: float, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a better guess and the slope there, which leave most maturities one step."""
    some = np.linspace(0, guess.size - 1, _SAMPLE).astype(int)
    some = some[np.argsort(terms.maturity[some])]
    sample, own = take((terms, unscaled), some)
    factor = factors_for(sample, own, shift)
    place = np.interp(terms.maturity, sample.maturity, np.arange(_SAMPLE))
    before = np.minimum(place.astype(int), _SAMPLE - 2)

    def between(x: np.ndarray) -> np.ndarray:
        return x[before] + (place - before) * np.diff(x)[before]

    guess = np.maximum(guess + between(np.nan_to_num(factor - guess[some])), _SMALLEST_GUESS)
    return guess, unscaled.slope * between(slices.at_the_money(sample, factor).slope / own.slope)


def _volatility(model: Model, maturity: Array, factor: Array) -> Array:
    """Find the volatility at the forward. At maturity 0 it is that over a year."""
    maturity = jnp.where(maturity > 0, maturity, 1)
    price = unit_price(Scaled(model, factor), jnp.zeros((), maturity.dtype), maturity)
    return black.total_volatility(jnp.zeros_like(price), price) / jnp.sqrt(maturity)


def traced_at_the_money(model: Model, maturity: Array, factor: Array) -> AtTheMoney:
    """Find `slices.at_the_money` in JAX, in any shape, in a form that is quick to differentiate."""
    return AtTheMoney(*with_slope(lambda x: _volatility(model, maturity, x), factor))


@jax.custom_jvp
@jax.jit
def _factor(law: FrozenMarginal, maturity: Array, shift: Array) -> Array:
    unscaled = traced_at_the_money(law, maturity, jnp.ones_like(shift))
    wanted, guess = unscaled.volatility + shift, _first_guess(unscaled, shift)
    return _solved(lambda x, _: traced_at_the_money(law, maturity, x), wanted, guess)


@_factor.defjvp
def _factor_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The factor moves so that it still gives the shift."""
    factor = _factor(*primals)

    def miss(law: FrozenMarginal, maturity: Array, shift: Array) -> Array:
        unscaled = _volatility(law, maturity, jnp.ones_like(shift))
        return _volatility(law, maturity, factor) - unscaled - shift

    with forced(Form.QUICK):
        slope = traced_at_the_money(primals[0], primals[1], factor).slope
        return factor, -jax.jvp(miss, primals, tangents)[1] / slope


@program(purpose="the shift", has_many_loops=True)
def _factor_of(shifted: "Shifted", maturity: Array) -> Array:
    dtype = inputs.float_type(shifted, maturity)
    shifted, maturity = inputs.cast((shifted, maturity), jnp.result_type(float))
    law = FrozenMarginal.of(shifted.model, maturity)
    shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves((law, maturity, shifted.shift))))
    terms = jax.tree.map(lambda x: jnp.broadcast_to(x, shape), (law, maturity, shifted.shift))
    with forced(Form.QUICK):  # tuned, each of its several prices would take seconds to compile
        return jnp.where(maturity > 0, _factor(*terms), 1).astype(dtype)


@value
class Shifted(Wrapper):
    """A model with `shift` added to its volatility at the forward of every maturity."""

    model: Model
    shift: Numeric

    _refusal = _UNREACHED

    def __reduce__(self) -> tuple:
        """Pickle it by its public function, so that this class is free to move."""
        return shift_volatility, (self.model, self.shift)

    def _convert(self, name: str, value: Any) -> Any:
        return value

    def _fields(self) -> dict[str, Any]:
        return {**self.model._fields(), "shift": self.shift}

    def _map_options(self, function: Callable[[Any], Any]) -> Self:
        return self._with(model=self.model._map_options(function), shift=function(self.shift))

    def _law_at(self, maturity: Numeric) -> Marginal:
        return Scaled(self.model, _factor_of(self, maturity))._law_at(maturity)

    def _along_paths(self, maturity: Numeric) -> Model:
        """Scale the whole path by the factor of the contract's maturity, as a ladder does."""
        factor = _factor_of(self, maturity)
        if inputs.is_concrete(factor) and np.isnan(factor := np.asarray(factor)).any():
            raise ValueError(f"cannot follow paths to the maturity {maturity}: {_UNREACHED}")
        return Scaled(self.model, factor)._along_paths(maturity)


@public
def shift_volatility(model: Model, shift: Numeric) -> Model:
    """Add to a model's volatility at the forward of every maturity, as the risk's ladder does.

    Each maturity's log return is scaled, so its smile widens or narrows and stays free of arbitrage
    in the strike. A contract that sees the path takes the scaling of its own maturity throughout.
    A shift that no scaling reaches raises `ValueError` when it is priced, or gives NaN if traced.

    model: any model, such as `fit.model`. To tabulate the result, pass it to `nj.Tabulated`.
    shift: in yearly volatility, like 0.02 for two points. An array broadcasts with the options.

    Returns a model, which is differentiable in both arguments.

    >>> model = nj.shift_volatility(nj.NIG(10, -4, 0.4), 0.02)
    >>> round(float(nj.volatility(100, 1, model, nj.Market(100))), 4)
    0.2335
    """
    evaluation.check_values(model=model)
    (shift,) = inputs.checked_arguments([SHIFT], shift=shift)
    return Shifted(model._without_tables(), shift)
