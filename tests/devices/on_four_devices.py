"""A process of its own, since JAX counts its devices once. test_devices.py runs it."""

from functools import partial

import jax

jax.config.update("jax_num_cpu_devices", 4)

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
import pytest  # noqa: E402
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec  # noqa: E402

import nigjax as nj  # noqa: E402
from nigjax._kernels import transfers  # noqa: E402
from nigjax._pricing.paths import simulated  # noqa: E402

STRIKES = np.linspace(80, 120, 1004)
MODEL, MARKET = nj.NIG(9, -4, 1.5), nj.MarketCurve(100, [1, 2], [0.02, 0.03], [0, 0])
WORK = {
    "price": lambda k: nj.price(nj.European(k, k), MODEL, MARKET),
    "greeks": lambda k: nj.greeks(nj.European(k, 1), MODEL, MARKET).gamma,
    "power": lambda k: nj.price(nj.PowerEuropean(k, 1, 1.1), MODEL, MARKET),
    "series": lambda k: nj.price(nj.European(k, 1), MODEL, MARKET, nj.Series()),
    "volatility": lambda k: nj.implied_volatility(30.0, nj.European(k, 1), MARKET),
}
EXPECTED = {name: np.asarray(work(STRIKES)) for name, work in WORK.items()}

# A CPU's guard lets reads pass, so they are counted.
reads, array_type = {}, type(jax.numpy.ones(1))
read = array_type._value.fget
array_type._value = property(lambda x: read(reads.setdefault(id(x), x)))


def spread(axis_type):
    mesh = Mesh(np.array(jax.devices()), "x", axis_types=(axis_type,))
    return NamedSharding(mesh, PartitionSpec("x"))


for place, names in [
    (spread(AxisType.Auto), list(WORK)),
    (spread(AxisType.Explicit), ["price"]),
    (jax.devices()[1], ["price"]),
]:
    strikes = jax.device_put(STRIKES, place)
    for name in names:
        reads.clear()
        with jax.transfer_guard("disallow"):
            result = WORK[name](strikes)
        # One scalar for the contract's check, and at most one for the call's.
        sizes = [x.size for x in reads.values()]
        assert sizes == [1] * (1 if name in ("price", "greeks") else 2), (name, reads)
        assert result.sharding.is_equivalent_to(strikes.sharding, 1), name
        np.testing.assert_allclose(result, EXPECTED[name], rtol=1e-11)

strikes = jax.device_put(STRIKES, sharding := spread(AxisType.Auto))
with jax.transfer_guard("disallow"):
    batch = nj.price_batch(nj.European(strikes, strikes), MODEL, MARKET, chunk_size=100)
    bad = jax.device_put(np.where(np.arange(1004) == 700, -1, STRIKES), sharding)
    with pytest.raises(ValueError, match=r"strike = -1\.0 at index 700"):
        nj.European(bad, 1)
    with pytest.raises(ValueError, match="at index 0"):
        nj.implied_volatility(1.0, nj.European(strikes, 1), MARKET)
np.testing.assert_allclose(batch, EXPECTED["price"], rtol=1e-11)

on_device = partial(jax.device_put, device=jax.devices()[1])
nj.Mixture(on_device(np.array([0.5, 0.5])), 1, 9, -4, 1)
nj.MarketCurve(100, on_device(np.array([1.0, 2.0])), [0, 0], [0, 0])
with pytest.raises(ValueError, match="must be 1"):
    nj.Mixture(on_device(np.array([0.5, 0.6])), 1, 9, -4, 1)
with pytest.raises(ValueError, match="maturities must rise"):
    nj.MarketCurve(100, on_device(np.array([2.0, 1.0])), [0, 0], [0, 0])
with pytest.raises(ValueError, match="must be below alpha - beta"):
    nj.price(nj.PowerEuropean(strikes, 1, 20), MODEL, MARKET)

by_shard = jax.shard_map(
    WORK["greeks"], mesh=sharding.mesh, in_specs=sharding.spec, out_specs=sharding.spec
)
np.testing.assert_allclose(jax.jit(by_shard)(strikes), EXPECTED["greeks"], rtol=1e-11)

table, exact = nj.Tabulated(MODEL, [1, 2]), nj.greeks(nj.European(STRIKES, 1), MODEL, MARKET)
for place in (sharding, spread(AxisType.Explicit)):
    found = nj.greeks(option := nj.European(jax.device_put(STRIKES, place), 1), table, MARKET)
    assert found.gamma.sharding.is_equivalent_to(place, 1)
    np.testing.assert_allclose(found, exact, rtol=1e-6)
    np.testing.assert_allclose(jax.jit(nj.price)(option, table, MARKET), exact.price, rtol=1e-11)
np.testing.assert_allclose(nj.price_batch(option, table, MARKET), exact.price, rtol=1e-11)

split, send = [], transfers.sent


def counted(array, is_split):
    split.append(len((array := send(array, is_split)).devices()))
    return array


transfers.sent = counted
surface = nj.Surface([1.0], [9.0], [-4.0], [1.5])
for years, expected in [(1.0, set()), (np.linspace(1, 1 + 1e-13, 40 * STRIKES.size), {4})]:
    split.clear()
    book = pd.DataFrame({"strike": np.tile(STRIKES, 40), "maturity": years, "type": "call"})
    priced = nj.price_table(book, model=surface, market=MARKET).price
    np.testing.assert_allclose(priced, np.tile(exact.price, 40), rtol=1e-10)
    assert set(split) == expected  # a table's look-ups stay on the host

used, moments = set(), simulated.chunk_moments


def recorded(*arguments, **options):
    used.update((found := moments(*arguments, **options)).devices())
    return found


simulated.chunk_moments = recorded
final = nj.PathPayoff(lambda prices: prices[..., -1], [1.0])
low, high = nj.confidence_interval(final, MODEL, MARKET, method=nj.MonteCarlo(200_000), level=0.999)
assert low < 100 < high
assert len(used) == 4

paths_mesh = Mesh(jax.devices(), "paths")
explicit_mesh = Mesh(jax.devices(), "paths", axis_types=(AxisType.Explicit,))
by_path, keys = PartitionSpec("paths"), jax.random.split(jax.random.key(0), 4)
mixture = nj.Mixture([0.9, 0.1], [1.01, 0.91], [30, 6], beta=[-8, -3], delta=[0.6, 0.5])
for model in (MODEL, surface, mixture):
    process = nj.Process(model, MARKET, [0.25, 0.5])

    def sample(key, process=process):
        return process.sample(key, 64)

    spread = jax.jit(sample, out_shardings=NamedSharding(paths_mesh, by_path))
    assert "all-gather" not in spread.lower(keys[0]).compile().as_text()
    prices = spread(keys[0])
    assert len(prices.devices()) == 4
    np.testing.assert_allclose(prices, sample(keys[0]), rtol=1e-12)
    each = jax.shard_map(
        lambda x: sample(x[0]), mesh=paths_mesh, in_specs=by_path, out_specs=by_path
    )
    np.testing.assert_allclose(jax.jit(each)(keys)[-64:], sample(keys[-1]), rtol=1e-12)
    prices = jax.vmap(sample)(jax.device_put(keys, NamedSharding(explicit_mesh, by_path)))
    np.testing.assert_allclose(np.asarray(prices)[-1], sample(keys[-1]), rtol=1e-12)
