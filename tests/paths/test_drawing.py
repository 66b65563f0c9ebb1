"""`Process`, and keys for Monte Carlo."""

import dataclasses
import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nigjax as nj
from nigjax._models import bass

NIG = nj.NIG(9, -4.5, 0.4)
SURFACE = nj.Surface([0.1, 0.5, 2], [26, 14, 7.5], [-14, -8, -4], [0.45, 0.32, 0.25])
FIT = nj.load_fit(Path(__file__).parents[1] / "reference" / "fit_format_2.json")
# A dividend of 2% goes ex at 0.2 years.
STEPS = [[0, 0.2, 0.2, 1], [0, 0, 0.02, 0.02]]
MARKET = nj.MarketCurve(100, [0.1, 1], [0.03, 0.04], [0, 0.02], steps=STEPS)
TIMES, KEY = np.array([0, 0.19, 0.21, 0.21, 0.4]), jax.random.key(7)
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    "model",
    [
        NIG,
        pytest.param(SURFACE, marks=SLOW),
        pytest.param(FIT.model, marks=[SLOW, pytest.mark.as_users_compile]),
    ],
    ids=["nig", "surface", "mixture"],
)
def test_jitted_draws_reprice_the_europeans(model):
    process = nj.Process(model, MARKET, TIMES)
    prices = np.asarray(jax.jit(lambda x, key: x.sample(key, 60_000))(process, KEY))
    assert (prices[:, 0] == 100).all()
    np.testing.assert_allclose(prices[:, 2], prices[:, 3], rtol=1e-12)
    strikes = np.array([1e-9, 90, 100, 106])[:, None]
    options = nj.European(strikes, TIMES[1:], is_call=strikes != 90)
    paid = np.maximum(np.where(options.is_call, 1, -1) * (prices[:, None, 1:] - strikes), 0)
    paid = paid * np.asarray(MARKET.discount(TIMES[1:]))
    gaps = paid.mean(axis=0) - nj.price(options, model, MARKET)
    assert (abs(gaps) < 3.29 * paid.std(axis=0) / len(paid) ** 0.5).all()


@SLOW
@pytest.mark.as_users_compile
def test_a_mixtures_process_is_solved_once_and_not_under_jit():
    process, keys = nj.Process(FIT.model, MARKET, TIMES), jax.random.split(KEY, 2)

    def sample(key):
        return process.sample(key, 50)

    expected = np.stack([sample(key) for key in keys])
    np.testing.assert_allclose(jax.vmap(sample)(keys), expected)
    np.testing.assert_allclose(jax.lax.map(sample, keys), expected)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(process)).sample(keys[0], 50), expected[0]
    )

    def logs(key):
        return nj.distribution.sample_paths(FIT.model, key, 50, TIMES, martingale=True)

    def average(key):
        option = nj.PathPayoff(lambda x: x.mean(axis=-1), [0.2, 0.4])
        return nj.price(option, FIT.model, MARKET, nj.MonteCarlo(1000, key=key))

    np.testing.assert_allclose(process.forwards * jnp.exp(logs(keys[0])), expected[0])
    for function in (sample, logs, average):
        assert "cholesky" not in str(jax.make_jaxpr(function)(KEY))
    assert jax.jit(average)(KEY) == pytest.approx(float(average(KEY)))


@SLOW
def test_a_fit_keeps_its_driver(monkeypatch):
    driver = nj.Bass(FIT.model).driver
    monkeypatch.setattr(bass, "matched", None)
    assert nj.Bass(dataclasses.replace(FIT.model)).driver.alpha == driver.alpha
    assert jax.jit(lambda: nj.Bass(FIT.model).driver.beta)() == driver.beta


@SLOW
def test_draws_have_derivatives_in_the_market_and_in_an_nig():
    def call(model, spot):
        prices = nj.Process(model, nj.Market(spot), [0.2, 0.4]).sample(KEY, 100_000)
        return jnp.maximum(prices[:, -1] - 100, 0).mean()

    by_model, delta = jax.grad(call, (0, 1))(NIG, 100.0)
    expected = nj.greeks(nj.European(100, 0.4), NIG, nj.Market(100))
    assert delta == pytest.approx(float(expected.delta), rel=0.02)
    assert by_model.delta == pytest.approx(float(expected.d_delta), rel=0.1)
    with pytest.raises(ValueError, match="derivative"):
        jax.grad(call)(SURFACE, 100.0)


@SLOW
def test_a_process_is_built_under_vmap_and_keeps_float32():
    def last(delta):
        model = dataclasses.replace(SURFACE, delta=delta)
        return nj.Process(model, MARKET, [0.2, 0.4]).sample(KEY, 5)

    deltas = np.array([SURFACE.delta, 2 * SURFACE.delta])
    np.testing.assert_allclose(jax.vmap(last)(deltas)[1], last(deltas[1]))
    narrow = nj.Process(jax.tree.map(np.float32, NIG), nj.Market(100), [0, 0.4])
    assert narrow.sample(KEY, 5).dtype == np.float32


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nj.Process(NIG, MARKET, [1, 0.5]), "must rise"),
        (lambda: nj.Process(NIG, MARKET, [-1, 0.5]), "not negative"),
        (lambda: nj.Process(NIG, MARKET, 12), "a list of years"),
        (lambda: nj.Process(NIG, MARKET, []), "at least 1"),
        (lambda: nj.Process(NIG, nj.Market([99, 100]), [1]), "jax.vmap"),
        (lambda: nj.Process(NIG, MARKET, TIMES).sample(0, 10), "jax.random.key"),
        (lambda: jax.jit(nj.Process(NIG, MARKET, TIMES).sample)(KEY, 10), "static argument"),
        (lambda: nj.MonteCarlo(key=3), "jax.random.key"),
        (lambda: nj.MonteCarlo(seed=3, key=KEY), "only one"),
        (lambda: jax.jit(lambda x: nj.MonteCarlo(seed=x))(1), "pass key="),
    ],
)
def test_bad_input_says_what_to_do(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@SLOW
@pytest.mark.parametrize(
    "contract", [nj.European(100, 1), nj.Asian(100, 1, 4)], ids=["end", "path"]
)
def test_monte_carlo_takes_a_traced_key(contract):
    def price(key):
        return nj.price(contract, NIG, MARKET, nj.MonteCarlo(2000, key=key))

    seeded = [nj.price(contract, NIG, MARKET, nj.MonteCarlo(2000, x)) for x in (7, KEY)]
    found = jax.jit(jax.vmap(price))(jnp.stack([KEY, jax.random.key(8)]))
    np.testing.assert_allclose(seeded, found[0])
    assert found[0] != found[1]
