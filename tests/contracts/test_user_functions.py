"""`Payoff` and `PathPayoff` price what their function computes now, in bounded memory."""

import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.backend import get_backend

import nigjax as nj
from nigjax._kernels import user_functions
from nigjax._kernels.user_functions import TracedFunction

MODEL, MARKET = nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02)
STRIKES = [100, 110, 120]


def code_of(function):
    return TracedFunction.of(function, (), float).code


def test_a_payoff_follows_the_variables_that_it_reads():
    held = {"weights": np.ones(2)}

    def calls(price):
        return held["weights"].sum() * jnp.maximum(price - held["strike"], 0)

    user_functions._programs_of.cache_clear()
    for strike, european in zip(
        STRIKES, nj.price(nj.European(STRIKES, 1), MODEL, MARKET), strict=True
    ):
        held["strike"] = strike
        held["weights"][0] += 1
        found = nj.price(nj.Payoff(calls, 1, [strike]), MODEL, MARKET)
        assert found == pytest.approx(held["weights"].sum() * float(european), rel=1e-9)
    assert user_functions._programs_of.cache_info().currsize == 1


@pytest.mark.slow
def test_one_path_payoff_follows_a_loop_over_strikes():
    option = nj.PathPayoff(lambda s: jnp.maximum(s[..., -1] - strike, 0), [0.5, 1])
    for strike in STRIKES:
        low, high = nj.confidence_interval(option, MODEL, MARKET, level=0.999)
        assert low < nj.price(nj.European(strike, 1), MODEL, MARKET) < high

    def price(level):
        option = nj.PathPayoff(lambda s: jnp.maximum(s[..., -1] - level, 0), [0.5, 1])
        return nj.price(option, MODEL, MARKET)

    assert jax.vmap(price)(jnp.array([110.0, 120.0]))[1] == pytest.approx(float(low + high) / 2)


@pytest.mark.slow
def test_every_verb_sees_a_payoffs_current_function():
    option = nj.Payoff(lambda s: size * s, 1)
    for size in (1.0, 2.0):
        prepaid = size * 100 * np.exp(-0.02)
        assert nj.greeks(option, MODEL, MARKET).delta == pytest.approx(prepaid / 100)
        assert nj.price_batch(option, MODEL, MARKET) == pytest.approx(prepaid)
        assert nj.confidence_interval(option, MODEL, MARKET)[0] == pytest.approx(prepaid, rel=0.01)


def test_functions_are_equal_if_only_their_floats_differ():
    def stepped(level):
        return lambda s: jax.lax.cond(s > 1, lambda: s * level, lambda: s)

    assert code_of(lambda s: jax.nn.relu(s - 1)) == code_of(lambda x: jax.nn.relu(x - 2.5))
    assert code_of(stepped(2.0)) == code_of(stepped(2.0))
    index, key = np.arange(3), jax.random.key
    unlike = [
        (lambda s: s**2, lambda s: s**3),
        (lambda s: s - s * s, lambda s: s * s - s),
        (stepped(2.0), stepped(3.0)),
        (
            lambda s: (s * jnp.arange(5.0))[index].sum(),
            lambda s: (s * jnp.arange(5.0))[index + 1].sum(),
        ),
    ]
    for first, second in unlike:
        assert code_of(first) != code_of(second)
    noises = [key(0), key(1)]
    traced = [TracedFunction.of(lambda s, x=x: s * jax.random.normal(x), (), float) for x in noises]
    assert traced[0].code != traced[1].code
    assert traced[1](jnp.ones(())) == jax.random.normal(noises[1])


def test_the_programs_of_old_functions_are_freed():
    run = user_functions.jit_by_payoff(lambda contract, price: contract._payoff(price))
    counts = []
    for power in range(2, user_functions._KEPT + 6):
        option = nj.Payoff(lambda s, power=power: s**power, 1)._with_current_function(float)
        assert np.asarray(run(option, np.full(1, 2.0))) == 2**power
        if power >= user_functions._KEPT + 2:
            gc.collect()
            counts.append(len(get_backend().live_executables()))
    assert len(set(counts)) == 1
