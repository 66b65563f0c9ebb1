"""A book's risk against its rows one by one, against repricing, and against bump and refit."""

import dataclasses
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import scaled
from scipy.optimize import brentq

import nigjax as nj
from nigjax import _cli
from nigjax._calibration.refit import refit
from nigjax._tables import text_file

MEASURES = ["value", "cash_delta", "cash_gamma", "vega", "theta", "rho"]
PLAIN = {"ladder": False, "hedge": False}


def seeded_book(count):
    random = np.random.default_rng(count)
    days = random.choice([0, 4, 30, 65, 120, 366, 900], count)
    return pd.DataFrame(
        {
            "days": days,
            "strike": 5000 * np.exp(0.2 * np.sqrt((days + 1) / 365) * random.normal(size=count)),
            "type": random.choice(["call", "put"], count),
            "quantity": random.integers(-50, 50, count),
            "multiplier": random.choice([10, 100], count),
        }
    )


def options_of(book, kind=nj.European):
    return kind(book.strike, book.days / 365, book.type == "call")


def value_of(book, model, market):
    return np.asarray(nj.price(options_of(book), model, market)) @ (book.quantity * book.multiplier)


def test_totals_are_the_sums_of_the_rows_priced_one_by_one(fit):
    book = seeded_book(24).assign(payoff=["european", "european", "digital"] * 8)
    risk, expected = nj.book_risk(book, fit, **PLAIN), []
    for row in book.itertuples():
        option = options_of(row, nj.European if row.payoff == "european" else nj.CashOrNothing)
        g, vega = fit.greeks(option), nj.vega(option, fit.model, fit.market)
        unit = [g.price, 5000 * g.delta, 5000 * 50 * g.gamma, vega / 100, g.rho / 1e4]
        expected.append(row.quantity * row.multiplier * np.array(unit))
    expected = pd.DataFrame(expected, columns=[x for x in MEASURES if x != "theta"])
    expected.insert(4, "theta", risk.positions.theta)  # test_horizon.py checks it
    np.testing.assert_allclose(risk.positions[MEASURES], expected, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(risk.totals[MEASURES], expected.sum(), rtol=1e-10)
    by_day = expected.groupby(book.days).sum()
    np.testing.assert_allclose(risk.by_expiry[MEASURES], by_day, rtol=1e-9, atol=1e-9)
    assert risk.by_expiry.expiry[risk.by_expiry.days == 65].item() == "2025-03-21"


def repriced(book, fit, spot_shock, volatility_shock):
    total, market = 0, dataclasses.replace(fit.market, spot=fit.spot * (1 + spot_shock))
    for days, rows in book.groupby("days"):
        model = fit.model.at(maturity := days / 365)

        def at_the_money(factor, model=model, maturity=maturity):
            return float(nj.volatility(1, maturity, scaled(model, maturity, factor), nj.Market(1)))

        if days:
            wanted = at_the_money(1) + volatility_shock
            factor = brentq(lambda x, wanted=wanted: at_the_money(x) - wanted, 0.5, 1.6, xtol=1e-13)
            model = scaled(model, maturity, factor)
        total += value_of(rows, model, market)
    return total


def test_the_ladder_equals_repricing(mixture):
    book = seeded_book(20)
    shocks = {"spot_shocks": [0.1, -0.2], "volatility_shocks": [-0.04, 0.05, -0.3]}
    with pytest.warns(nj.DataWarning, match="empty at -30 volatility points"):
        ladder = nj.book_risk(book, mixture, hedge=False, **shocks).ladder
    assert ladder.pop(-0.3).isna().all()
    base = value_of(book, mixture.model, mixture.market)
    expected = [[repriced(book, mixture, s, v) - base for v in ladder] for s in ladder.index]
    assert (list(ladder.index), list(ladder)) == ([-0.2, 0, 0.1], [-0.04, 0, 0.05])
    np.testing.assert_allclose(ladder, expected, rtol=1e-8, atol=1e-5)


@pytest.mark.parametrize("spread", [0, 3], ids=["shared maturities", "own maturities"])
@pytest.mark.slow
def test_a_long_book_is_the_sum_of_its_short_parts(mixture, spread):
    book = seeded_book(18_000)
    book = book.assign(maturity=(book.pop("days") + spread * np.linspace(0, 1, len(book))) / 365)
    shocks = {"spot_shocks": [-0.1], "volatility_shocks": [-0.03, 0.05]}
    whole = nj.book_risk(book, mixture, **shocks)
    parts = [nj.book_risk(book[i::5], mixture, **shocks) for i in range(5)]
    for table in (lambda x: x.totals, lambda x: x.ladder, lambda x: x.hedge.vega):
        size = np.abs(expected := sum(map(table, parts))).max(axis=None)
        np.testing.assert_allclose(table(whole), expected, rtol=1e-9, atol=1e-9 * size)


def assert_matches_bumps(risk, book, market, model_after):
    hedge = risk.hedge
    for index in hedge.vega.abs().sort_values().index[[-1, -20, -100]]:
        bump = np.where(hedge.index == index, 0.02 * (hedge.ask - hedge.bid), 0)
        up, down = (value_of(book, model_after(sign * bump), market) for sign in (1, -1))
        assert hedge.sensitivity[index] == pytest.approx((up - down) / (2 * bump.sum()), rel=1e-3)


def bumped(value, bump):
    """A chain or a fit whose quotes have moved, with their spreads."""
    moved = {name: value._quotes.columns[name] + bump for name in ("bid", "ask", "price")}
    return dataclasses.replace(value, _quotes=value._quotes.assign(**moved))


@pytest.mark.parametrize("options", [{}, {"structure": "single", "fixed": {"beta": -5.0}}])
@pytest.mark.slow
def test_the_hedge_of_a_stored_fit_matches_bump_and_refit(chain, options, tmp_path):
    nj.calibrate(chain, **options).save(tmp_path / "fit.json")
    book, fit = seeded_book(20_000), nj.load_fit(tmp_path / "fit.json")
    risk = nj.book_risk(book, fit, ladder=False)
    assert_matches_bumps(
        risk, book, fit.market, lambda bump: nj.calibrate(bumped(chain, bump), **options).model
    )


@pytest.mark.slow
def test_a_mixtures_hedge_matches_bump_and_refit_and_cancels_the_risk(mixture):
    book = pd.read_csv(nj.SAMPLE_BOOK)
    risk = nj.book_risk(book, mixture, ladder=False)
    book = book.assign(days=365 * risk.positions.years)
    book.strike = [50 * float(x[:-1]) if "%" in x else float(x) for x in book.strike]
    assert_matches_bumps(risk, book, mixture.market, lambda x: refit(bumped(mixture, x)).model)
    hedge = nj.book_risk(risk.hedge, mixture, **PLAIN)  # a hedge is a book too
    np.testing.assert_allclose(hedge.totals[MEASURES], risk.hedge_totals, rtol=1e-9)
    assert abs(risk.totals.vega + hedge.totals.vega) < 0.01 * risk.positions.vega.abs().sum()


@pytest.mark.slow
def test_a_released_fit_has_a_hedge_and_a_doubtful_one_says_why_not(fit):
    released = nj.load_fit(Path(__file__).parent.parent / "reference" / "fit_format_1.json")
    book = seeded_book(5).assign(strike="100%")
    assert len(nj.book_risk(book, released, ladder=False).hedge) == len(released.residuals())
    for reason, changes in {
        "without its quotes": {"_quotes": None},
        "did not converge": {"converged": False},
        "do not give the fit again": {"_quotes": bumped(fit, 3.0)._quotes},
    }.items():
        with pytest.warns(nj.DataWarning):
            risk = nj.book_risk(book, dataclasses.replace(fit, **changes), ladder=False)
        assert risk.hedge is None
        assert reason in risk.notes[-1]


def test_a_streamed_book_gives_the_same_and_failed_rows_are_in_no_sum(fit, tmp_path, monkeypatch):
    good = seeded_book(30)
    whole = nj.book_risk(good, fit)
    book = pd.concat([good[:10], good[:2].assign(quantity=["many", None]), good[10:]])
    monkeypatch.setattr(text_file, "_BLOCK_CHARACTERS", 300)
    with pytest.warns(nj.DataWarning, match="INCOMPLETE: 2 of 32 rows failed"):
        risk = nj.book_risk(io.StringIO(book.to_csv(index=False)), fit, output=tmp_path / "r.pq")
    assert (risk.positions, risk.totals.failed, risk.totals.positions) == (None, 2, 30)
    assert risk.first_error == "row 11: quantity = 'many': quantity must be a number"
    assert all("INCOMPLETE" in text for text in (repr(risk), risk._repr_html_()))
    written = pd.read_parquet(tmp_path / "r.pq")
    np.testing.assert_allclose(written[MEASURES].dropna(), whole.positions[MEASURES], rtol=1e-9)
    np.testing.assert_allclose(risk.totals[MEASURES], whole.totals[MEASURES], rtol=1e-9)
    np.testing.assert_allclose(risk.ladder, whole.ladder, rtol=1e-9)
    np.testing.assert_allclose(risk.hedge.vega, whole.hedge.vega, rtol=1e-6, atol=1e-6)


@pytest.mark.filterwarnings("ignore::nigjax.DataWarning")
@pytest.mark.parametrize(
    ("columns", "units", "note"),
    [
        ({"qty": ["(2)", "3-", "4"], "Contract size": 10}, [-20, -30, 40], ""),
        ({"side": ["Sell", "S", "B"], "quantity": [2, -3, 4]}, [-2, -3, 4], ""),
        ({"side": ["Buy", "Vendita", "Buy"], "quantity": [-2, 3, 4]}, [np.nan, np.nan, 4], ""),
        ({"side": "Vendita", "quantity": 1}, [np.nan] * 3, ""),
        ({"position": ["long", "short", "long"], "size": 2}, [2, -2, 2], ""),
        ({"Deal": ["Buy", "Sell", "Buy"], "quantity": 2}, [2, -2, 2], "which positions are short"),
        ({"quantity (000s)": 2, "multiplier": [1, 0, None]}, [2000, np.nan, np.nan], ""),
        ({"contracts": 2}, [2, 2, 2], "--multiplier 100"),
        ({"notional": 2}, [1, 1, 1], "no quantities"),
    ],
)
def test_sizes(fit, columns, units, note):
    book = pd.DataFrame({"strike": [5000] * 3, "days": 65, "type": "put", **columns})
    risk = nj.book_risk(book, fit, **PLAIN)
    np.testing.assert_array_equal(risk.positions.units, units)
    assert [note in text for text in risk.notes] == [True] * bool(note)


def test_the_command(fit, tmp_path, monkeypatch, capsys):
    def run(line):
        return _cli.run([*line.split(), "--no-cache"]), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    fit.save("fit")
    Path("book.csv").write_text(nj.SAMPLE_BOOK.read_text() + "x,AAPL,2025-03-21,200,call,1,100\n")
    outputs = "--output p.csv --totals-output t.csv --ladder-output l.parquet --hedge-output h.csv"
    status, shown, complaint = run(f"risk book.csv --fit fit {outputs} --report r.html")
    expected = nj.book_risk(nj.SAMPLE_BOOK, fit)
    assert status == 3
    assert "INCOMPLETE: 1 of 14 rows failed" in shown
    assert "on AAPL" in complaint
    assert f"{expected.totals.cash_delta:,.0f}" in shown
    np.testing.assert_allclose(
        pd.read_csv("t.csv").iloc[-1][MEASURES].astype(float), expected.totals[MEASURES]
    )
    assert pd.read_csv("t.csv").failed.iloc[-1] == 1
    np.testing.assert_allclose(pd.read_csv("p.csv").vega[:-1], expected.positions.vega)
    np.testing.assert_allclose(pd.read_csv("h.csv").quantity, expected.hedge.quantity, atol=1e-9)
    np.testing.assert_allclose(pd.read_parquet("l.parquet").change, expected.ladder.T.stack())

    Path("empty.csv").write_text("symbol,quantity\n")
    assert run("risk empty.csv --fit fit --report r.html --totals-output t.csv")[0] == 0
    for line, word in {
        "risk book.csv": "--fit",
        "risk book.csv --fit fit --output book.csv": "would overwrite",
        "risk book.csv --fit fit --report fit": "would overwrite",
        "price book.csv --fit fit --output ./fit": "would overwrite",
        "risk book.csv --fit fit --hedge-output h.xlsx": ".csv or .parquet",
        "risk book.csv --fit fit --spot-shocks ten": "like --spot-shocks",
    }.items():
        status, _, complaint = run(line)
        assert (status, word in complaint) == (1, True), line
    assert nj.load_fit("fit").slices == fit.slices
