"""What was released keeps working: programs, and pickles."""

import ast
import inspect
import json
import pickle
import pickletools
import subprocess
import sys
from collections import Counter
from pathlib import Path

import interface
import jax
import numpy as np
import pytest

import nigjax as nj

REFERENCE = Path(__file__).parent / "reference"
PICKLES = sorted(REFERENCE.glob("values_*.pickle"))


def assert_accepts_the_same_calls(name, released, now):
    by_position = [p for p in released if p[1] != "KEYWORD_ONLY"]
    assert now[: len(by_position)] == by_position, name
    assert [p for p in released if p not in now] == [], name
    assert [p for p in now if p not in released and p[2] is None] == [], name


@pytest.mark.parametrize("path", sorted(REFERENCE.glob("interface_*.json")), ids=lambda p: p.stem)
def test_the_released_interface_stands(path):
    released, present = json.loads(path.read_text()), interface.describe()
    assert released.keys() - present.keys() == set()
    for name, facts in released.items():
        for fact, value in facts.items():
            if fact == "parameters":
                assert_accepts_the_same_calls(name, value, present[name][fact])
            elif fact == "choices":
                assert set(value) <= set(present[name][fact]), name
            else:
                assert present[name][fact] == value, name


def test_public_names_report_their_public_module():
    for module in interface.MODULES:
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                assert value.__module__ == module.__name__, name
                assert pickle.loads(pickle.dumps(value)) is value
    assert b"nigjax._" not in pickle.dumps((nj.NIG(9, -4, 1), nj.Market(1), nj.European(1, 1)))


def test_no_two_classes_that_pickles_name_share_a_name():
    pickled = {x for path in PICKLES for _, x, _ in pickletools.genops(path.read_bytes())}
    sources = (path.read_text("utf-8") for path in Path(inspect.getfile(nj)).parent.rglob("*.py"))
    nodes = (node for source in sources for node in ast.parse(source).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert {"Fit", "Traded"} <= pickled
    assert [name for name in pickled if names[name] > 1] == []


@pytest.mark.parametrize("path", PICKLES, ids=lambda p: p.stem)
def test_released_pickles_load_and_work(path):
    values = pickle.loads(path.read_bytes())
    assert {name: type(x) for name, x in values.items()} == {n: getattr(nj, n) for n in values}
    for stored in (values, pickle.loads(pickle.dumps(values))):
        fit, chain = stored["Fit"], stored["Chain"]
        option = nj.European(chain.strike, chain.maturity, chain.is_call)
        prices = nj.price(option, fit.model, fit.market)
        np.testing.assert_allclose(prices, fit.residuals().model_price, rtol=1e-12)
        assert nj.price(stored["CashOrNothing"], stored["NIG"], stored["Market"]) == nj.price(
            nj.CashOrNothing(100, 1), nj.NIG(9, -4, 0.5), nj.Market(100, 0.03, 0.01)
        )


@pytest.mark.parametrize("path", PICKLES, ids=lambda p: p.stem)
@pytest.mark.slow
def test_released_pickles_load_before_nigjax_is_imported(path):
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))['Fit'].residuals()"
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 0


def test_a_released_risk_and_explanation_still_show_themselves(tmp_path):
    values = pickle.loads((REFERENCE / "values_0.3.0.pickle").read_bytes())
    risk, explanation = values["Risk"], values["Explanation"]
    assert risk.trades.quantity.abs().sum() > 0
    assert abs(risk.after_trades.totals.vega) < abs(risk.totals.vega)
    assert risk._with_total().vega.iloc[-1] == pytest.approx(risk.totals.vega)
    for result in (risk, explanation):
        assert "none failed" in repr(result)
        result.report(tmp_path / "page.html")
        assert result._title in (tmp_path / "page.html").read_text("utf-8")


def test_a_released_barrier_watches_the_spot():
    values = pickle.loads((REFERENCE / "values_0.3.0.pickle").read_bytes())
    for name, fresh in (("Barrier", nj.Barrier(100, 1, 4, 80)), ("Touch", nj.Touch(1, 4, 80))):
        assert jax.tree.flatten(values[name]) == jax.tree.flatten(fresh)


def test_a_released_fit_keeps_its_clock_events_and_dividends():
    fit = nj.load_fit(REFERENCE / "fit_0.3.0.json")
    assert fit.events().move.tolist() == pytest.approx([0.023317], abs=1e-6)
    before, after = fit.market.forward(np.array([35, 37]) / 365)
    assert before - after == pytest.approx(
        8 - 5000 * 0.05 * 2 / 365, abs=0.2
    )  # less two days of carry
    quotes = fit.residuals()
    option = nj.European(quotes.strike, quotes.maturity, quotes.is_call)
    np.testing.assert_allclose(fit.price(option), quotes.model_price, rtol=1e-10)
