"""Dividends from the quotes, on synthetic chains that QuantLib priced."""

import datetime as dt
import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_american import TODAY, chain_table

import nigjax as nj
from nigjax import _cli

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.as_users_compile]
ETF = Path(__file__).parent.parent / "reference" / "cases" / "etf_dividends_low_rate.csv"
EXPIRIES = (15, 36, 64, 99, 190, 372)


def every(period, first, amount):
    return tuple((day, amount) for day in range(first, 372, period))


def quotes(rate, borrow, cash, expiries=EXPIRIES):
    return chain_table(rate, borrow, 0.25, cash, expiries)


def read(table, **options):
    return nj.read_chain(table, **{"exercise": "american", "spot": 100} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "borrow", "cash"),
    [
        (0.05, 0.0, ()),
        (0.05, 0.03, ()),
        (0.04, 0.2, ()),
        (0.05, 0.0, every(91, 50, 0.8)),
        (0.045, 0.02, every(91, 25, 0.5)),
        (0.005, 0.01, every(91, 43, 1.0)),
        (0.05, 0.0, every(91, 4, 0.7)),  # before the first expiry
        (0.05, 0.0, every(91, 36, 0.6)),  # on an expiry
        (0.03, 0.01, every(182, 75, 1.5)),
        (0.04, 0.01, ((46, 2.0),)),
    ],
)
def test_the_dividends_the_rate_and_the_borrow_come_back(rate, borrow, cash):
    fit = nj.calibrate(read(quotes(rate, borrow, cash), dividends="implied"))
    found, last = fit.dividends(), fit.term_structure().iloc[-1]
    np.testing.assert_allclose(found.amount, [amount for _, amount in cash], rtol=0.05)
    assert last.dividends == pytest.approx(found.amount.sum())
    assert last.rate == pytest.approx(rate, rel=0.05, abs=5e-4)
    assert last.borrow == pytest.approx(borrow, rel=0.05, abs=5e-4)
    for (day, _), row in zip(cash, found.itertuples(), strict=True):
        assert row.earliest.date() <= TODAY + dt.timedelta(day) <= row.latest.date()
        assert row.earliest <= row.date <= row.latest
        assert (row.source, 0 < row.amount_error < 0.1 * row.amount) == ("implied", True)


@pytest.mark.slow
def test_quotes_that_show_dividends_are_warned_of_unless_any_are_given():
    table = quotes(0.05, 0.0, every(91, 50, 0.8))
    with pytest.warns(nj.DataWarning, match="--dividends implied") as caught:
        assert read(table).notes == tuple(str(x.message) for x in caught)
    assert not read(table, dividends=[]).notes
    assert not read(quotes(0.05, 0.03, ())).notes


@pytest.mark.slow
def test_dividends_that_the_search_cannot_place_are_warned_of():
    with pytest.warns(nj.DataWarning, match="may be wrong or missing"):
        read(quotes(0.04, 0.0, ((20, 0.6), (160, 2.5))), dividends="implied")


def test_dividends_are_not_taken_for_a_negative_rate():
    with pytest.warns(nj.DataWarning, match="dividends implied"):
        nj.read_chain(ETF, exercise="american")
    chain = nj.read_chain(ETF, exercise="american", dividends="implied")
    np.testing.assert_allclose(chain.market.rate, 0.003, atol=5e-4)
    assert "The next is 0.99" in " ".join(chain.conventions)
    assert "on 2025-03-21 (" in " ".join(chain.conventions)


def european(cash, days=(20, 48, 76, 111, 139, 202, 293)):
    """With no dates, and with prices from nigjax itself: only the forwards matter here."""
    maturity, strike, is_call = (
        x.ravel() for x in np.meshgrid(np.array(days) / 365, np.arange(90, 111, 4.0), [True, False])
    )
    paid = sum(x * np.exp(-0.04 * day / 365) * (day <= 365 * maturity) for day, x in cash)
    market = nj.Market(100 - paid + 0 * strike, 0.04)
    price = nj.price(nj.European(strike, maturity, is_call), nj.NIG(15, -4, 0.6), market)
    return pd.DataFrame(
        {"maturity": maturity, "strike": strike, "is_call": is_call, "price": price}
    )


@pytest.mark.slow
def test_european_quotes_tell_only_the_interval():
    chain = nj.read_chain(european(every(91, 60, 0.9)), spot=100, dividends="implied")
    found = nj.calibrate(chain).dividends()
    np.testing.assert_allclose(found.amount, [0.9] * 3, rtol=0.01)
    assert found.date.isna().all() and 48 < 365 * found.maturity[0] < 76
    assert "(day 49 to day 76)" in " ".join(chain.conventions)
    assert not nj.read_chain(european(()), spot=100, dividends="implied")._dividends.cash.size


def test_calls_alone_imply_none_and_say_so():
    calls = european(()).query("is_call")
    with pytest.warns(nj.DataWarning, match="no dividends can be implied"):
        nj.read_chain(calls, spot=100, rate=0.04, dividend=0, dividends="implied")


@pytest.mark.slow
def test_they_are_stored_and_shown(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = "--dividends implied --exercise american --output fit.json --report fit.html --no-cache"
    assert _cli.run(["calibrate", str(ETF), *flags.split()]) == 0
    assert "At 156 days: a rate of 0.28%, cash dividends of 1.99" in capsys.readouterr().out
    assert "<td>2025-03-21</td><td>0.99" in Path("fit.html").read_text("utf-8")
    fit = nj.calibrate(nj.read_chain(ETF, exercise="american", dividends="implied"))
    pd.testing.assert_frame_equal(nj.load_fit("fit.json").dividends(), fit.dividends())

    stored = json.loads(Path("fit.json").read_text())
    stored["dividends"]["implied"]["latest"] = [0.2]
    Path("fit.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="damaged fit"):
        nj.load_fit("fit.json")


def test_given_dividends_are_listed_as_given():
    fit = nj.load_fit(ETF.parent.parent / "fit_0.3.0.json")
    found = fit.dividends()
    assert set(found.source) == {"given"} and found.amount_error.isna().all()
    assert (found.date == found.earliest).all() and (found.date == found.latest).all()
    assert (fit.years(found.date) - found.maturity).between(0, 0.3 / 365).all()
    none = nj.load_fit(ETF.parent.parent / "fit_format_1.json")
    assert none.dividends().empty and list(none.dividends()) == list(found)


@pytest.mark.slow
def test_many_chains_each_get_their_own(tmp_path):
    cases = {"PAYS": every(91, 50, 0.8), "NONE": ()}
    table = pd.concat(quotes(0.05, 0.0, x).assign(underlying=name) for name, x in cases.items())
    table = table.drop(columns=["mid", "european", "days"]).assign(spot=100.0)
    with ThreadPoolExecutor(1) as pool, warnings.catch_warnings(action="ignore"):
        options = {"exercise": "american", "structure": "surface", "executor": pool}
        summary = nj.calibrate_all(table, tmp_path, dividends="implied", **options)
        again = nj.calibrate_all(table, tmp_path, dividends={"PAYS": "implied"}, **options)
    none, pays = summary.itertuples()
    assert np.isnan(none.next_dividend) and pd.isna(none.next_ex_date)
    assert (pays.next_dividend, pays.dividends) == pytest.approx((0.8, 3.2), rel=0.05)
    assert abs((dt.date.fromisoformat(pays.next_ex_date) - TODAY).days - 50) <= 2
    np.testing.assert_allclose(summary[["rate", "borrow"]], [[0.05, 0]] * 2, atol=1e-3)
    assert again.next_dividend[1] == pays.next_dividend
    assert nj.load_fit(tmp_path / pays.file).dividends().amount[0] == pays.next_dividend
