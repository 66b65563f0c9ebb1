"""What the valuation layer adds to a book: tables, further measures, and barriers' first days."""

import warnings

import numpy as np
import pandas as pd
import pytest
import recorded
from twins import with_carry

import nigjax as nj
from nigjax import _cli
from nigjax._valuation import measures
from nigjax._valuation.pricers.tables import BookTables

HIGHER = ["vanna", "volga", "charm", "speed"]
PLAIN = {"ladder": False, "hedge": False, "trades": 0}


@pytest.mark.slow
def test_a_long_book_takes_tables_and_keeps_its_results(mixture, monkeypatch):
    random, count = np.random.default_rng(0), 70_000
    years = random.choice([0.002, 0.02, 0.2, 2.0], count)
    years[:3], strike = (
        [0, 0.7, 0.9],
        5000 * np.exp(0.3 * np.sqrt(years) * random.normal(size=count)),
    )
    strike[3] = 1e-30  # beyond any table
    book = pd.DataFrame(
        {"maturity": years, "strike": strike, "quantity": random.normal(size=count)}
    )
    book["type"], built, if_they_pay = random.choice(["C", "P"], count), [], BookTables.if_they_pay

    def results(tables):
        monkeypatch.setattr(BookTables, "if_they_pay", tables)
        with pytest.warns(nj.DataWarning, match="far from the spot"):
            risk = nj.book_risk(book, mixture, hedge=False, measures=HIGHER)
            return risk.positions, risk.ladder, nj.price_table(book, fit=mixture, greeks=True)

    def counted(*arguments):
        built.append(found := if_they_pay(*arguments))
        return found

    found, exact = results(counted), results(lambda *_: None)
    assert sum(x is not None for x in built) > 10
    for own, wanted in zip(found, exact, strict=True):
        for name, column in wanted.select_dtypes("float").items():
            share = 1e-4 if name == "speed" else 1e-7
            np.testing.assert_allclose(
                own[name], column, 0, share * column.abs().max(), False, name
            )


@pytest.mark.slow
@pytest.mark.parametrize("case", ["premiums", "surface"])
def test_further_measures_are_the_changes_in_the_usual_ones(case):
    """For every kind of row, in a desk's units."""
    fit, rows = recorded.cases()[case]
    fit, step = with_carry(fit), 2e-3 if case == "premiums" else 5e-5
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nj.DataWarning)
        found = nj.book_risk(rows, fit, measures=HIGHER, **PLAIN).positions
        up, down = (
            nj.book_risk(rows, with_carry(fit, 5000 * (1 + x)), **PLAIN).positions
            for x in (step, -step)
        )
    assert found.vanna.notna().tolist() == up.vega.notna().tolist()
    wanted = {
        "vanna": (up.vega - down.vega) / (2 * step),
        "charm": (up.theta - down.theta) / (2 * step),
        "speed": (up.cash_gamma / (1 + step) ** 2 - down.cash_gamma / (1 - step) ** 2) / step / 200,
    }
    # A day's options need a finer step, and a future without a strike is struck anew.
    is_tried = (rows.expiry > "2025-02") & (rows.type != "future") & up.vega.notna()
    is_tried &= (rows.payoff == "american") | (case == "surface")
    tolerance = np.where(rows.payoff == "american", 0.05, 1e-3)[is_tried]
    for name, x in wanted.items():
        assert (abs(found[name] - x)[is_tried] <= tolerance * abs(x[is_tried]) + 1e-3).all(), name


@pytest.mark.slow
def test_the_risk_agrees_with_the_public_measures_and_the_shifted_model(mixture):
    book = pd.DataFrame({"maturity": [0.1, 1.0], "strike": [4800, 5400], "type": "call"})
    risk = nj.book_risk(book.assign(quantity=1), mixture, measures=HIGHER, hedge=False, trades=0)
    option, spot = nj.European(book.strike, book.maturity), mixture.spot
    unit = nj.measures(option, mixture.model, mixture.market, ["vanna", "volga", "speed"])
    for name, factor in {"vanna": spot / 100, "volga": 1e-4, "speed": spot**3 * 1e-4}.items():
        np.testing.assert_allclose(risk.positions[name], factor * unit[name], 1e-6)
    shifted = nj.price(option, nj.shift_volatility(mixture.model, 0.05), mixture.market).sum()
    assert risk.ladder.loc[0, 0.05] == pytest.approx(float(shifted) - risk.totals.value, rel=1e-8)


def test_one_declaration_is_a_whole_measure(fit, monkeypatch, tmp_path):
    desk = measures.DeskUnit("zomma", "zomma, 1 point", 1e-4, 2, "gamma for a point")
    zomma = measures.Measure(measures.Derivative("gamma", "volatility"), desk)
    monkeypatch.setitem(measures.MEASURES, "zomma", zomma)
    monkeypatch.setitem(measures.DESK_UNITS, "zomma", desk)
    monkeypatch.setitem(measures.PER_UNIT_NAMES, "zomma", "zomma")
    book = pd.DataFrame({"maturity": [0.5], "strike": 5100, "type": "call", "quantity": 1})
    risk = nj.book_risk(book, fit, measures="zomma", **PLAIN)
    assert risk.totals.zomma == pytest.approx(-risk.totals.cash_gamma / 15, rel=0.4)
    risk.report(tmp_path / "risk.html")
    assert "Zomma is the change in gamma for a point." in (tmp_path / "risk.html").read_text(
        "utf-8"
    )


@pytest.mark.slow
def test_the_command_shows_a_measure_everywhere(fit, tmp_path, capsys):
    fit.save(path := tmp_path / "fit.json")
    line = ["risk", "--sample", "--fit", str(path), "--no-cache", "--no-hedge", "--measure"]
    outputs = {f"--{x}output": tmp_path / f"{x}.csv" for x in ("", "totals-", "trades-")}
    assert _cli.run([*line, "vanna", *(str(x) for pair in outputs.items() for x in pair)]) == 0
    assert "vanna, 1 point" in capsys.readouterr().out
    assert all("vanna" in pd.read_csv(x) for x in outputs.values())
    assert _cli.run([*line, "vana"]) != 0
    assert "choose from" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["fit", "mixture"])
def test_a_barrier_need_not_watch_today(request, structure):
    """With its expiry as its only date, it is a call spread less a digital."""
    fit, years = with_carry(request.getfixturevalue(structure), 5050.0), 30 / 365
    calls = fit.price(nj.European([4900, 5040], years))
    wanted = calls[0] - calls[1] - 140 * fit.price(nj.CashOrNothing(5040, years))
    row = {"payoff": "up-and-out", "type": "call", "strike": 4900, "barrier": 5040}
    book = pd.DataFrame(row | {"expiry": "2025-02-14", "dates": "2025-02-14"}, index=[0, 1])
    found = nj.price_table(book.assign(include_spot=["no", "yes"]), fit=fit).price
    np.testing.assert_allclose(found, [wanted, 0], atol=0.05)
    with pytest.warns(nj.DataWarning, match="leave today out.*include_spot"):
        assert nj.price_table(book, fit=fit).price.tolist() == [0, 0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        nj.price_table(book.assign(dates="2025-01-15;2025-02-14"), fit=fit)


@pytest.mark.slow
def test_a_spot_beyond_an_unwatched_barrier_matches_simulation():
    values = nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02)
    for contract in (
        nj.Barrier(90, 0.5, 4, upper=99, include_spot=False, rebate=1),
        nj.Touch(0.5, 4, lower=102, include_spot=False),
    ):
        method = nj.MonteCarlo(200_000)
        low, high = nj.confidence_interval(contract, *values, method=method, level=0.999)
        assert 0.1 < low < nj.price(contract, *values) < high
