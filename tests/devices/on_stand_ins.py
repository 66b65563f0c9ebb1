"""Where work runs when there are two accelerators, for which a second CPU client stands in.

This needs a process of its own, since JAX finds its devices once. test_devices.py runs it. The
tests that expect nothing on the accelerators come first, since work is seen when it compiles.
"""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import synthetic
from jax._src import compiler, xla_bridge
from jax._src.lib import xla_client

xla_bridge.register_backend_factory(
    "stand_in", lambda: xla_client.make_cpu_client(num_devices=2), priority=500
)

import nigjax as nj  # noqa: E402
from nigjax import _cli  # noqa: E402
from nigjax._bulk import work  # noqa: E402
from nigjax._calibration import together  # noqa: E402
from nigjax._core import placement, store  # noqa: E402
from nigjax._kernels import devices, offload, transfers  # noqa: E402
from nigjax._kernels.programs import Program  # noqa: E402
from nigjax._pricing.paths import passes, simulated  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::nigjax.DataWarning")
on_the_host = placement.on_cpu
RANDOM = np.random.default_rng(0)
MODEL, MARKET, LONG = nj.NIG(10, -4, 0.4), nj.Market(100, 0.03), 70_000
STRIKES = RANDOM.uniform(60, 150, LONG)
NO_MEMORY = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8589934592 bytes."


@pytest.fixture(autouse=True)
def accelerated(monkeypatch):
    """The programs that are compiled for the accelerators, by name, with their device counts."""
    names, compile_it = {}, compiler.compile_or_get_cached

    def recorded(backend, module, on, *others, **options):
        if placement.host() not in on.flat:
            names[module.operation.attributes["sym_name"].value.removeprefix("jit_")] = on.size
        return compile_it(backend, module, on, *others, **options)

    monkeypatch.setattr(compiler, "compile_or_get_cached", recorded)
    monkeypatch.setattr(offload, "_shortages", {})
    return names


@pytest.fixture
def uploaded(monkeypatch):
    """The bytes of each upload, by `transfers` or as a program's argument."""
    sizes, sent, started = [], transfers.sent, Program.started

    def counted(array, is_split):
        sizes.append(array.nbytes * placement.is_accelerated())
        return sent(array, is_split)

    def with_arguments(program, *arguments, **options):
        plain = [x.nbytes for x in jax.tree.leaves(arguments) if type(x) is np.ndarray]
        sizes.append(sum(plain) * placement.is_accelerated())
        return started(program, *arguments, **options)

    monkeypatch.setattr(transfers, "sent", counted)
    monkeypatch.setattr(Program, "started", with_arguments)
    return sizes


@pytest.fixture
def memory_for(monkeypatch):
    """Stage a lack of memory for any longer batch, and return the lengths that are tried."""

    def stage(most):
        tried, started = [], Program.started

        def length(arguments):
            return max(len(x) for x in jax.tree.leaves(arguments) if np.ndim(x))

        def limited(program, *arguments, **options):
            if placement.is_accelerated():
                tried.append(length(arguments))
                if tried[-1] > most:
                    raise jax.errors.JaxRuntimeError(NO_MEMORY)
            return started(program, *arguments, **options)

        monkeypatch.setattr(Program, "started", limited)
        return tried

    return stage


@pytest.fixture(scope="module")
def fit():
    return nj.calibrate(nj.SAMPLE_CHAIN, structure="mixture")


def book_of(fit, count, maturities):
    years = RANDOM.choice(np.linspace(0.05, 1, maturities), count)
    strike = fit.spot * np.exp(0.2 * np.sqrt(years) * RANDOM.normal(size=count))
    return pd.DataFrame({"strike": strike, "maturity": years, "type": "put", "quantity": 1.0})


def test_reading_and_fitting_stay_on_the_host(accelerated, tmp_path):
    assert placement.is_accelerated()
    american = nj.read_chain(synthetic.plain(), exercise="american", dividends="implied")
    nj.read_chains(synthetic.market(["AAA"], 2))
    nj.Chain.from_arrays(strike=[90, 100], maturity=1, is_call=True, price=[14, 8], market=MARKET)
    for structure in ("surface", "mixture"):
        fit = nj.calibrate(american.select(min_moneyness=0.5), structure=structure)
        fit.save(tmp_path / "fit.json")
        fit = nj.load_fit(tmp_path / "fit.json")
        fit.report(tmp_path / "fit.html")
        for method in (fit.plot, fit.term_structure, fit.residuals, fit.missed_quotes):
            method()
        for method in (fit.to_frame, fit.to_quantlib, fit.dividends, fit.events, fit._repr_html_):
            method()
    assert accelerated == {}


def test_small_books_and_the_commands_stay_on_the_host(accelerated, fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    risk = nj.book_risk(nj.SAMPLE_BOOK, fit, scenarios=pd.DataFrame({"spot": [0.1]}))
    assert len(risk.trades)
    risk.report("risk.html")
    synthetic.market(["AAA"], 3).to_csv("quotes.csv")
    book = synthetic.market(["AAA"])[:6].drop(columns=["quote_date", "bid", "ask"])
    book.assign(quantity=1, multiplier=1).to_csv("book.csv", index=False)
    flat = "price --strike 100 --maturity 1 --spot 100 --alpha 10 --beta -4 --delta 0.4"
    for line in [
        "calibrate --sample --structure mixture --report fit.html",
        "calibrate-all quotes.csv --report history.html",
        "explain book.csv --from fits --from-date 2024-01-04 --to fits --report explain.html",
        "backtest book.csv --fit fits --report backtest.html",
        "risk book.csv --fit fits --history fits",
        "price book.csv --fit fits --output priced.csv --greeks",
        flat,
        f"{flat} --term payoff=asian --term dates=4 --term type=call",
    ]:
        assert _cli.run([*line.split(), "--no-cache"]) == 0, line
    nj.price_batch(nj.European(STRIKES[:100], 1), MODEL, MARKET)
    assert accelerated == {}


def test_tables_of_a_long_book_stay_on_the_host(accelerated, fit):
    assert nj.price_table(book_of(fit, LONG, 4), fit=fit).price.notna().all()
    assert accelerated == {}


def test_the_host_keeps_its_programs_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "folder", tmp_path)
    option = nj.European(100, 1)
    assert nj.price(option, MODEL, MARKET).devices() == {jax.devices()[0]}
    assert not list(tmp_path.iterdir())
    for _ in range(2):
        monkeypatch.setattr("nigjax._kernels.disk_cache._loaded", {})
        assert on_the_host(nj.price)(option, MODEL, MARKET).devices() == {placement.host()}
        assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("strike", "maturity", "spot", "bytes_an_option"),
    [
        (STRIKES, 1.0, 100.0, 8),
        (STRIKES, STRIKES / 100, np.full(LONG, 100.0), 16),
        (*np.meshgrid(STRIKES[:350], np.linspace(0.1, 2, 200)), 100.0, 0),
        (STRIKES[:350], np.linspace(0.1, 2, 200)[:, None], np.full((200, 1), 100.0), 0),
    ],
    ids=["strikes", "a constant column", "a full grid", "a grid"],
)
def test_a_batch_uploads_only_what_varies(uploaded, strike, maturity, spot, bytes_an_option):
    option = nj.European(strike, maturity)
    assert type(option.strike) is np.ndarray
    found = nj.price_batch(option, MODEL, nj.Market(spot), chunk_size=17_500)
    assert sum(uploaded) / LONG == pytest.approx(bytes_an_option, abs=0.1)
    np.testing.assert_allclose(found, on_the_host(nj.price)(option, MODEL, nj.Market(spot)), 1e-12)


def test_a_batch_takes_every_device_or_the_chosen_one(accelerated):
    option = nj.CashOrNothing(STRIKES, 1.0)
    both = nj.price_batch(option, MODEL, MARKET)
    assert accelerated == {"compiled_price": 2}
    with jax.default_device(jax.devices()[1]):
        np.testing.assert_allclose(nj.price_batch(option, MODEL, MARKET), both, rtol=1e-12)
    assert accelerated == {"compiled_price": 1}


def test_a_table_is_uploaded_once(uploaded):
    table, option = nj.Tabulated(MODEL, [0.5, 1.0]), nj.European(STRIKES, 1.0)
    found = nj.price_batch(option, table, MARKET, chunk_size=3500)
    assert sum(uploaded) < 8 * LONG + 1.1 * sum(x.nbytes for x in jax.tree.leaves(table._smiles))
    np.testing.assert_allclose(found, on_the_host(nj.price)(option, MODEL, MARKET), atol=1e-9)


def test_a_long_book_uploads_each_law_once(accelerated, uploaded, fit):
    book = book_of(fit, 65_536, 1000)
    found = nj.price_table(book, fit=fit).price
    assert accelerated["prices"] == 2
    assert sum(uploaded) / len(book) < 25
    np.testing.assert_allclose(found, on_the_host(nj.price_table)(book, fit=fit).price, 1e-11)


def stressed(book, fit, count):
    scenarios = pd.DataFrame({"spot": np.linspace(-0.1, 0.1, count), "level": 0.01})
    options = {"ladder": False, "hedge": False, "trades": 0, "scenarios": scenarios}
    return nj.book_risk(book, fit, **options).scenarios.change


def test_a_book_stays_on_the_device_across_its_scenarios(accelerated, uploaded, fit):
    book = book_of(fit, 8192, 20)
    found = stressed(book, fit, 4200)  # which takes three calls
    assert accelerated["_summed"] == 1
    scenario_bytes = 3 * 2080 * 17 * 8
    assert (sum(uploaded) - scenario_bytes) / len(book) < 50
    np.testing.assert_allclose(found, on_the_host(stressed)(book, fit, 4200), rtol=1e-10)


def batch(fit):
    return nj.price_batch(nj.European(STRIKES, 1.0), MODEL, MARKET)


def long_book(fit):
    book = {"strike": 50 * STRIKES[:20_000], "maturity": STRIKES[-20_000:] / 150, "type": "put"}
    return nj.price_table(pd.DataFrame(book), fit=fit).price


def scenarios(fit):
    book = pd.DataFrame({"strike": 50 * STRIKES[:8192], "maturity": 0.5, "type": "put"})
    return stressed(book.assign(quantity=1), fit, 1000)


@pytest.mark.parametrize(
    ("run", "length"), [(batch, 131_072), (long_book, 65_536), (scenarios, 8192)]
)
def test_a_lack_of_memory_changes_no_price(fit, memory_for, run, length):
    expected = on_the_host(run)(fit)
    tried = memory_for(length // 4)
    np.testing.assert_allclose(run(fit), expected, rtol=1e-10)
    assert tried[:3] == [length, length // 2, length // 4]
    run(fit)
    assert tried.count(length) == 1  # the shortage is remembered

    memory_for(0)
    with pytest.warns(nj.DataWarning, match="too little free memory .* so the CPU does"):
        np.testing.assert_allclose(run(fit), expected, rtol=1e-10)


def test_chunks_fit_the_free_memory(monkeypatch):
    assert [devices.chunk_length(x, devices.SUITABLE) for x in (10, 10**9)] == [2**17, 2**21]
    monkeypatch.setattr(devices, "free_memory", lambda: 1e9)
    assert devices.chunk_length(10**9, devices.SUITABLE) == 2**19
    assert devices.chunk_length(10**9, 100) == 200


def refusing(function):
    def refuse(*arguments, **options):
        if placement.is_accelerated():
            raise ValueError(NO_MEMORY)
        return function(*arguments, **options)

    return refuse


def test_many_passes_and_simulations_go_to_the_devices(accelerated, monkeypatch):
    book = pd.DataFrame({"payoff": "bermudan", "maturity": np.linspace(0.5, 1, 16), "dates": 2})
    book = book.assign(strike=100, type="put")
    final = nj.PathPayoff(lambda prices: prices[..., -1], [1.0])

    @placement.on_cpu_but_for_batches
    def prices():
        rows = nj.price_table(book, model=MODEL, market=MARKET).price
        return [*rows, float(nj.price(final, MODEL, MARKET, nj.MonteCarlo(70_000)))]

    found = prices()
    assert {"_side_by_side", "joined"} <= {*accelerated}
    monkeypatch.setattr(passes, "_side_by_side", refusing(None))
    monkeypatch.setattr(simulated, "chunk_moments", refusing(simulated.chunk_moments))
    with pytest.warns(nj.DataWarning, match="too little free memory"):
        np.testing.assert_allclose(prices(), found, rtol=1e-9)


def test_many_americans_go_to_a_device(accelerated, memory_for):
    fit = nj.calibrate(nj.read_chain(synthetic.plain(), exercise="american"), structure="mixture")
    book = book_of(fit, 5000, 5000).assign(strike=1900.0, style="american")
    book["maturity"] /= 10
    found = nj.price_table(book, fit=fit).price
    assert "premiums" in accelerated
    memory_for(0)
    with pytest.warns(nj.DataWarning, match="too little free memory for early exercise"):
        np.testing.assert_allclose(nj.price_table(book, fit=fit).price, found, rtol=1e-10)


# The first has two expiries and fewer strikes, so that a stack pads it.
CHAINS = synthetic.market([f"A{x}" for x in "ABCDEFGHIJKLMNOPQ"])[26:]


def model_prices(folder):
    files = pd.read_parquet(folder / "summary.parquet").file
    fits = [nj.load_fit(folder / file).residuals() for file in files]
    return pd.concat(x.model_price / (x.ask - x.bid) for x in fits)


@pytest.fixture(scope="module")
def one_by_one(tmp_path_factory):
    from nigjax._bulk.executors import _Here

    on_the_host(nj.calibrate_all)(CHAINS, fits := tmp_path_factory.mktemp("fits"), executor=_Here())
    return model_prices(fits)


def test_mixtures_are_fitted_in_a_stack(accelerated, one_by_one, tmp_path, monkeypatch):
    alone, solved = [], work.solved
    monkeypatch.setattr(work, "solved", lambda x: alone.append(x) or solved(x))
    nj.calibrate_all(CHAINS, tmp_path)
    assert (accelerated, len(alone)) == ({"solve_stack": 1}, 1)
    np.testing.assert_allclose(model_prices(tmp_path), one_by_one, atol=1e-3)


@pytest.mark.parametrize(("most", "lengths"), [(8, [16, 8, 8]), (0, [16, 8, 4])])
def test_a_lack_of_memory_loses_no_chain(one_by_one, tmp_path, memory_for, most, lengths):
    tried = memory_for(most)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert nj.calibrate_all(CHAINS, tmp_path).converged.all()
    assert tried == lengths
    assert any("too little free memory" in str(x.message) for x in caught) == (most == 0)
    np.testing.assert_allclose(model_prices(tmp_path), one_by_one, atol=1e-3)


def test_any_other_fault_of_the_device_loses_no_chain(one_by_one, tmp_path, monkeypatch):
    monkeypatch.setattr(together, "solve_stack", None)
    with pytest.warns(nj.DataWarning, match="the device stopped on TypeError"):
        nj.calibrate_all(CHAINS, tmp_path)
    np.testing.assert_allclose(model_prices(tmp_path), one_by_one, atol=1e-3)
