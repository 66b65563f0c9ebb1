"""Past days, the value at risk and the backtest, on synthetic histories whose moves are known."""

import dataclasses
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, chi2
from twins import days_later, following_the_spot, renamed, with_carry, with_slices

import nigjax as nj
from nigjax import _cli
from nigjax._calibration.result import Event
from nigjax._risk.backtest.result import kupiec_p_value

PLAIN = {"ladder": False, "hedge": False, "trades": 0}
SHARES = pd.DataFrame({"underlying": ["AAA"], "type": "stock", "quantity": 10})
OPTIONS = pd.DataFrame({"maturity": [0.1, 0.1, 0.4, 1.0], "strike (%)": [97, 102, 90, 105]})
OPTIONS = OPTIONS.assign(type=["put", "call"] * 2, quantity=[-300, 200, 400, -100])
pytestmark = pytest.mark.filterwarnings("ignore::nigjax.DataWarning")


@pytest.fixture(scope="module")
def fits(fit):
    return following_the_spot(fit, 1.5, 45)


def returns(fits):
    return pd.Series([x.spot for x in fits], [x.quote_date for x in fits]).pct_change().dropna()


@pytest.mark.parametrize("truth", [0, 1, 2])
def test_the_estimate_of_stickiness_covers_the_truth(fit, truth):
    fits = following_the_spot(fit, truth, 25, seed=truth)
    found = nj.book_risk(SHARES, fits[-1], history=fits, **PLAIN).stickiness.iloc[0]
    assert abs(found.stickiness - truth) < 2 * found.standard_error < 0.3
    given = nj.book_risk(SHARES, fits[-1], history=fits, stickiness=0.5, **PLAIN).stickiness
    assert (given.stickiness[0], found.days) == (0.5, 24)


def test_the_value_at_risk_of_shares_is_the_quantile_of_their_earlier_returns(fits):
    risk = nj.book_risk(SHARES, fits[41], history=fits[::-1], **PLAIN)
    losses, table = -10 * fits[41].spot * returns(fits[:42]), risk.value_at_risk
    np.testing.assert_allclose(risk.scenarios.change, -losses)
    assert risk.scenarios.date.tolist() == losses.index.tolist()
    np.testing.assert_allclose(table.value_at_risk, [*np.quantile(losses, [0.95, 0.975]), np.nan])
    assert table.expected_shortfall[0] == pytest.approx(losses.nlargest(3).mean())
    assert table.reason[2] == "it needs 100 days, and there are 41"
    assert "kept though it spans a holiday (2025-01-21, 2025-02-18)" in risk.notes[0]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(risk)).value_at_risk, table)


@pytest.mark.slow
def test_a_days_own_move_gives_what_explain_finds(fits):
    book = pd.concat([OPTIONS, OPTIONS.assign(payoff="cash_or_nothing", quantity=1e4)])
    found, hedged = [], []
    for first, last in itertools.pairwise(fits[4:8]):
        again = days_later(first, 7)  # on the same weekday, with the move now in its past
        risk = nj.book_risk(book, again, history=[first, last], stickiness=1.5, **PLAIN)
        parts = nj.explain(book, first, last).totals
        found.append(risk.scenarios.change[0] - (change := parts.change - parts.time - parts.rates))
        hedged.append(change - risk.totals.hedge_delta * (last.spot / first.spot - 1))
    assert np.linalg.norm(found) < 0.05 * np.linalg.norm(hedged)


def test_gaps_splits_and_events_are_no_ordinary_days(fits):
    event = Event(None, 0.001, 0.05)
    days = [*fits[:5], *fits[6:12], *(renamed(x, "AAA", 0.5, "US") for x in fits[12:20])]
    days[7], days[-1] = (dataclasses.replace(days[i], _events=(event,)) for i in (7, -1))
    with pytest.warns(nj.DataWarning, match="no day is like the next, which has an event"):
        risk = nj.book_risk(SHARES, days[-1], history=days, **PLAIN)
    lost = risk.scenarios[risk.scenarios.change.isna()]
    assert lost.date.tolist() == [fits[i].quote_date for i in (6, 9, 12)]
    assert all(x in y for x, y in zip(["several days", "event", "split"], lost.error, strict=True))
    assert risk.value_at_risk.days[0] == 15

    calmer = with_slices(days_later(fits[9], 1), lambda x: {"delta": 0.7 * x.delta})
    crushed = with_carry(calmer, 0.93 * fits[9].spot)
    risk = nj.book_risk(SHARES, crushed, history=[*fits[:10], crushed], **PLAIN)
    assert "looks like an event" in risk.scenarios.note.iloc[-1] and risk.stickiness.days[0] == 9


@pytest.mark.slow
def test_underlyings_move_as_they_did_on_one_date(fits):
    others = [renamed(x, "BBB", 0.1, "US") for x in fits[3:25]]
    book = pd.concat([SHARES, SHARES.assign(underlying="BBB", quantity=-100)])
    risk = nj.book_risk(book, [fits[24], others[-1]], history=[*others, *fits], **PLAIN)
    assert risk.scenarios.error[:3].tolist() == ["BBB: its history lacks this day"] * 3
    np.testing.assert_allclose(risk.scenarios.change, [np.nan] * 3 + [0] * 21, atol=1e-8)
    assert risk.scenarios.change_AAA.std() > 100
    with pytest.raises(ValueError, match="the history is of BBB, and the fit of AAA"):
        nj.book_risk(SHARES, fits[24], history=others)
    assert len(nj.book_risk(SHARES, fits[24], history={"AAA": others}, **PLAIN).scenarios) == 21


@pytest.mark.slow
def test_the_trades_are_measured_on_the_real_days(fits):
    risk = nj.book_risk(OPTIONS, fits[30], history=fits, hedge=False, ladder=False)
    stated = risk.after_trades.by_underlying.iloc[0]
    with_trades = nj.book_risk(risk.trades, fits[30], history=fits, **PLAIN)
    moves, changes = returns(fits[:31]).to_numpy(), risk.scenarios.change
    before = changes - risk.totals.hedge_delta * moves
    after = changes + with_trades.scenarios.change - risk.after_trades.totals.hedge_delta * moves
    assert stated.risk_from == "history" and abs(stated.hedge_shares) <= 0.5
    np.testing.assert_allclose(
        [stated.risk_before, stated.risk_after], [before.std(), after.std()], 0.03
    )
    assert stated.risk_after < stated.risk_before / 2
    short = nj.book_risk(OPTIONS, fits[2], history=fits, hedge=False, ladder=False)
    assert short.after_trades.by_underlying.risk_from[0] == "conventions"
    assert "under 5 days" in short.notes[-1]


def test_kupiecs_test_is_the_binomial_likelihood_ratio():
    for beyond, days in [(0, 30), (5, 100), (12, 105), (3, 3)]:
        ratio = 2 * np.subtract(*binom.logpmf(beyond, days, [beyond / days, 0.05]))
        assert kupiec_p_value(beyond, days, 0.05) == pytest.approx(chi2.sf(max(ratio, 0), 1))


@pytest.mark.slow
def test_a_backtest_states_each_day_from_earlier_ones_and_lets_options_expire(fits):
    puts = {"type": "put", "strike": 6000, "expiry": ["2025-01-23", "2025-01-14"], "quantity": 5}
    book = pd.concat([SHARES, pd.DataFrame(puts)])
    found = nj.backtest(book, fits[:25], trades=0)
    days = found.days.set_index("date")
    assert (found.failed, found.first_error[:5]) == (1, "row 3")
    assert days.positions.tolist() == [2] * 5 + [1] * 19
    np.testing.assert_allclose(days.change[5:], 10 * np.diff([x.spot for x in fits[5:25]]))
    np.testing.assert_allclose(days.delta_hedged[5:], 0, atol=1e-8)
    stated = [-10 * fits[i].spot * returns(fits[: i + 1]).quantile(0.05) for i in range(20, 24)]
    np.testing.assert_allclose(days.value_at_risk, [np.nan] * 20 + stated)
    assert found.totals.days_beyond == (-days.change > days.value_at_risk).sum()
    assert found.totals.days_tested == 4
    with pytest.raises(ValueError, match="two days at least"):
        nj.backtest(book, fits[:1])


@pytest.mark.slow
def test_the_commands(fits, tmp_path, monkeypatch, capsys):
    def run(line):
        return _cli.run([*line.split(), "--no-cache"]), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "fits" / "AAA").mkdir(parents=True)
    for one in fits[:24]:
        one.save(f"fits/AAA/{one.quote_date}.json")
    OPTIONS.to_csv("b.csv", index=False)
    (tmp_path / "s.csv").write_text("scenario,spot\ncrash,-0.2\nslip,-20\n")
    options = "--history fits --scenarios s.csv --scenarios-output out.csv --no-hedge"
    status, shown, complaint = run(f"risk b.csv --fit fits {options}")
    assert status == 3 and "in the scenario slip" in complaint
    order = ["hedge delta", "value at risk", "crash", "real days", "following the spot:"]
    assert sorted(order, key=shown.index) == order and "conventions" not in shown
    assert len(pd.read_csv("out.csv")) == 2 + 23
    assert "conventions" in run("risk b.csv --fit fits --no-hedge --stickiness AAA=1")[1]

    status, shown, _ = run("backtest b.csv --fit fits --output days.parquet --report b.html")
    days = pd.read_parquet("days.parquet")[5:]
    assert status == 0 and "Kupiec" in shown
    assert days.with_trades.std() < 0.5 * days.delta_hedged.std() < 0.2 * days.change.std()
    for line, word in {
        "risk b.csv --fit fits --scenarios-output x.csv": "needs scenarios",
        "risk b.csv --fit fits --scenarios s.csv --output s.csv": "would overwrite",
        "risk b.csv --fit fits --stickiness high": "give one number",
        "backtest b.csv": "a folder",
    }.items():
        status, _, complaint = run(line)
        assert status == 1 and word in complaint


@pytest.mark.slow
def test_on_real_quotes_earnings_stand_out_and_a_days_move_is_explains(real_chains, tmp_path):
    summary = nj.calibrate_all(real_chains / "aapl_eod_201604.txt", tmp_path)
    fits = {x.quote_date[-2:]: nj.load_fit(tmp_path / x.file) for x in summary.itertuples()}
    shares = SHARES.drop(columns="underlying")
    before, after = (nj.book_risk(shares, fits[x], history=tmp_path, **PLAIN) for x in ("26", "29"))
    assert "shows an event before its first expiry" in before.notes[0]
    assert after.scenarios.dropna(subset="note").date.tolist() == ["2016-04-27"]

    errors, hedged = [], []
    for first, last in itertools.pairwise(fits[x] for x in ("04", "05", "06", "07", "08", "11")):
        book = first.residuals().sample(40, random_state=0)[["maturity", "strike", "is_call"]]
        book = book.assign(quantity=np.resize([30, -20, 10, -25], 40), style="European")
        risk = nj.book_risk(book, days_later(first, 7), history=[first, last], **PLAIN)
        parts = nj.explain(book, first, last).totals
        errors.append(
            risk.scenarios.change[0] - (change := parts.change - parts.time - parts.rates)
        )
        hedged.append(change - risk.totals.hedge_delta * (last.spot / first.spot - 1))
    assert np.linalg.norm(errors) < 0.05 * np.linalg.norm(hedged)
