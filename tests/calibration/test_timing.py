"""A mixture's trading clock and events, on synthetic chains whose variance is known day by day."""

import dataclasses
import datetime as dt
import json
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from oracles import worst_calendar_spread
from scipy.special import ndtr

import nigjax as nj
from nigjax import _cli

pytestmark = pytest.mark.filterwarnings("error::nigjax.DataWarning")
TODAY, HOLIDAYS = np.datetime64("2025-01-15"), ["2025-01-20", "2025-02-17", "2025-04-18"]
EXPIRIES = TODAY + np.array([2, 9, 16, 23, 30, 44, 65, 128])
DAILY, EVENT, MOVE = 0.015**2, "2025-01-28 16:30", 0.06


def variance_until(date, move=0.0):
    days, sessions = (
        (date - TODAY).astype(int),
        np.busday_count(TODAY + 1, date + 1, holidays=HOLIDAYS),
    )
    return DAILY * (sessions + 0.15 * (days - sessions)) + move**2 * (
        date > np.datetime64(EVENT[:10])
    )


def quotes(move=0.0):
    """Black's calls and puts on a forward of 100."""
    deviation = np.sqrt(variance_until(EXPIRIES, move))[:, None]
    strike = np.round(100 * np.exp(deviation * np.linspace(-2.5, 2.5, 21)), 1)
    d = np.log(100 / strike) / deviation + deviation / 2
    call = 100 * ndtr(d) - strike * ndtr(d - deviation)
    table = pd.DataFrame({"expiry": np.repeat(EXPIRIES, 21), "strike": strike.ravel()})
    sides = [
        table.assign(type=n, mid=x.ravel()) for n, x in (("C", call), ("P", call - 100 + strike))
    ]
    table = pd.concat(sides).assign(underlying="XEO", date=str(TODAY), spot=100)
    return table.assign(bid=0.99 * table.mid, ask=1.01 * table.mid).drop(columns="mid")


def mixture(table, **options):
    return nj.calibrate(table, structure="mixture", **options)


def variance(fit, years):
    return np.asarray(fit.volatility(100.0, years)) ** 2 * years


@pytest.fixture(scope="module")
def chain():
    return nj.read_chain(quotes(MOVE))


@pytest.fixture(scope="module")
def fit(chain):
    return mixture(chain, events=[EVENT])


def test_variance_passes_on_trading_days_and_at_the_event(fit):
    days = np.arange(1, 92)
    found, expected = variance(fit, days / 365), variance_until(TODAY + days, MOVE)
    np.testing.assert_allclose(found, expected, rtol=0.01)
    # A Saturday also has the quarter of an hour after Friday's close.
    np.testing.assert_allclose(np.diff(found), np.diff(expected), rtol=0.05, atol=DAILY / 96)
    assert worst_calendar_spread(fit.model) > -1e-10


def test_the_event_gives_its_move_back(fit):
    (event,) = fit.events().itertuples()
    assert (event.time, event.move) == (pd.Timestamp(EVENT), pytest.approx(MOVE, rel=0.01))
    step = np.diff(variance(fit, event.maturity + np.array([0, 1e-9])))
    assert np.sqrt(step.item()) == pytest.approx(MOVE, rel=0.01)
    terms = fit.term_structure()
    clean = np.sqrt(variance_until(EXPIRIES) / terms.maturity)
    np.testing.assert_allclose(terms.atm_without_events, clean, rtol=0.01)


@pytest.mark.slow
def test_no_clock_changes_a_price_at_an_expiry(chain, fit):
    with pytest.warns(nj.DataWarning, match="between 2025-01-24 and 2025-01-31.*--event"):
        plain = mixture(chain, clock="calendar")
    options = nj.European(chain.strike, chain.maturity, chain.is_call)
    np.testing.assert_allclose(fit.price(options), plain.price(options), rtol=1e-12)
    friday, sunday, monday = variance(plain, np.array([23, 25, 26]) / 365)
    assert (sunday - friday) / (monday - sunday) == pytest.approx(2, rel=0.05)
    assert plain.events().empty
    assert "atm_without_events" not in plain.term_structure()
    assert mixture(quotes()).notes == ()


def test_the_clock_is_part_of_the_model(fit):
    years = np.array([0.003, 3.5 / 365, 13.5 / 365, 23 / 365, 0.3, 1.0, 4.0])

    def price(years, model):
        return nj.price(nj.European(101.0, years), model, fit.market)

    slopes = jax.jit(jax.grad(lambda *x: price(*x).sum()))(years, fit.model)
    np.testing.assert_allclose(
        slopes, (price(years, fit.model) - price(years - 1e-8, fit.model)) / 1e-8, rtol=1e-4
    )
    assert price(np.append(years[1:], 0), fit.model)[-1] == 0
    again = pickle.loads(pickle.dumps(dataclasses.replace(fit.model)))
    np.testing.assert_array_equal(price(years, again), price(years, fit.model))


def test_a_stored_fit_keeps_its_clock_and_one_without_keeps_calendar_time(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    options, stored = nj.European(100.0, np.linspace(0, 3, 100)), json.loads(path.read_text())
    np.testing.assert_array_equal(nj.load_fit(path).price(options), fit.price(options))
    pd.testing.assert_frame_equal(nj.load_fit(path).events(), fit.events())
    for key, value in {
        "trading_time": {"years": [0, 1, 2], "trading_years": [0, 2, 1]},
        "events": [{"time": "soon", "maturity": 0.1, "move": 0.1}],
        "stated_spot": -1,
    }.items():
        path.write_text(json.dumps(stored | {key: value}))
        with pytest.raises(ValueError, match="damaged"):
            nj.load_fit(path)
    del stored["trading_time"], stored["events"]
    path.write_text(json.dumps(stored))
    fields = {x.name: getattr(fit.model, x.name) for x in dataclasses.fields(fit.model)[:6]}
    expected = nj.price(options, nj.MixtureSurface(**fields), fit.market)
    np.testing.assert_array_equal(nj.load_fit(path).price(options), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": ["2025-01-14 16:30"]}, "outside the expiries.*before the quotes"),
        ({"events": "2026-01-14"}, "outside the expiries.*after the last"),
        ({"events": [EVENT, "2025-01-29T14:00"]}, "in one interval"),
        ({"events": ["earnings"]}, "--event earnings is not a date"),
        ({"events": [np.nan]}, "--event nan is not a date"),
        ({"events": [EVENT], "structure": "surface"}, "--structure mixture"),
        ({"clock": "business"}, "trading, calendar"),
    ],
)
def test_bad_events_and_clocks(chain, options, message):
    with pytest.raises(ValueError, match=message):
        nj.calibrate(chain, **{"structure": "mixture"} | options)


@pytest.mark.slow
def test_events_in_other_forms(chain, fit):
    (expected,) = fit.events().move
    for given in (dt.date(2025, 1, 29), "2025-01-28T21:30Z", {pd.Timestamp(EVENT)}):
        assert mixture(chain, events=given).events().move.item() == pytest.approx(expected)
    with pytest.warns(nj.DataWarning, match="hour matters"):
        mixture(chain, events=["2025-01-31"])
    assert mixture(quotes(), events=[EVENT, EVENT], clock="trading").events().move.item() < 0.003
    terms = {name: getattr(chain, name) for name in ("strike", "maturity", "is_call", "bid", "ask")}
    undated = nj.Chain.from_arrays(**terms, market=chain.market)
    assert mixture(undated, events=[13 / 365]).events().move.item() == pytest.approx(MOVE, rel=0.05)
    for options in ({"events": [EVENT]}, {"clock": "trading"}):
        with pytest.raises(ValueError, match="--quote-date"):
            mixture(undated, **options)


@pytest.mark.slow
def test_the_command_shows_events(tmp_path, capsys):
    quotes(MOVE).to_csv(path := tmp_path / "chain.csv", index=False)
    line = ["calibrate", str(path), "--structure", "mixture", "--no-cache"]
    assert _cli.run(line) == 0
    assert "--event" in capsys.readouterr().err
    assert _cli.run([*line, "--event", EVENT, "--report", str(tmp_path / "fit.html")]) == 0
    shown, complaint = capsys.readouterr()
    assert ("no events" in shown, f"Event of {EVENT}: a move of 6.0" in shown, complaint) == (
        True,
        True,
        "",
    )
    assert "Without events" in (tmp_path / "fit.html").read_text("utf-8")
