"""Vendors' own files, read in place. These tests skip where the files are absent."""

import itertools
import re
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from hedging import share_left
from oracles import escrowed_american, quantlib_prices, worst_calendar_spread
from scipy.special import ndtr

import nigjax as nj
from nigjax._quotes import grid

pytestmark = [
    pytest.mark.filterwarnings("ignore::nigjax.DataWarning"),
    pytest.mark.as_users_compile,
    pytest.mark.slow,
]


@pytest.fixture(autouse=True)
def one_size_class(monkeypatch):
    """Padding changes no result, and so every file can share the largest ones' compilation."""
    padded = grid.padded_length
    wider = {(16, 4): (64, 4), (128, 4): (512, 4)}
    monkeypatch.setattr(
        grid, "padded_length", lambda n, *sizes: padded(n, *wider.get(sizes, sizes))
    )


# The facts that each file lacks or leaves open, and its first forward.
FILES = {
    "cboe_2011_spx.csv": ({}, 1290.59),
    "cboe_2019_spx.dat": ({}, 2849.7),
    "cboe_2022_spx.csv": ({}, 3900.86),
    "yf_2026_01_spx.csv": ({"quote_date": "2026-01-30"}, 6936),
    "yahoo_web_2023_spx.csv": ({"quote_date": "2023-07-07", "spot": 4400}, 4400),
    "deribit_api_2024_eth.csv": ({}, 2222.19),
    "BTC-27DEC24-export.csv": ({"quote_date": "2024-04-11"}, 76982),
    "optionmetrics_spx.csv": ({"quote_date": "2007-01-18"}, 1430),
    "historicaloptiondata_2018_spx.csv": ({"quote_date": "2018-01-02"}, 2696),
    "option-chain-ED-NIFTY-27-Jun-2024.csv": ({"quote_date": "2024-05-03"}, 22678),
    "spx_2002_calls.csv": ({}, 1125),
    "dax_2002_volatilities.csv": ({}, 4474),
}


@pytest.mark.parametrize("name", FILES)
def test_every_file_calibrates(real_chains, name):
    facts, forward = FILES[name]
    fit = nj.calibrate(nj.read_chain(real_chains / name, **facts))
    assert fit.converged
    assert fit.model.is_arbitrage_free
    assert fit.slices[0].forward == pytest.approx(forward, rel=3e-3)
    assert fit.rmse_volatility_central < 0.05


def test_single_fit_to_the_2002_calls(real_chains):
    fit = nj.calibrate(
        nj.read_chain(real_chains / "spx_2002_calls.csv"), structure="single", loss="price"
    )
    assert fit.rmse_price <= 3.15


@pytest.mark.parametrize(
    ("name", "count", "per_expiry", "surface"),
    [("cboe_2019_spx.dat", 5708, 0.0080, 0.0087), ("cboe_2022_spx.csv", 8648, 0.0210, 0.0213)],
)
def test_cboe_fits_and_absence_of_arbitrage(real_chains, name, count, per_expiry, surface):
    chain = nj.read_chain(real_chains / name)
    assert len(chain) == count
    assert (
        nj.calibrate(chain, structure="per-expiry", loss="volatility").rmse_volatility
        < 1.1 * per_expiry
    )
    fit = nj.calibrate(chain, loss="volatility")
    assert fit.rmse_volatility < 1.15 * surface
    maturity = np.geomspace(1e-4, 10, 1500)[:, None]
    forward = fit.market.forward(maturity)
    calls = nj.price(
        nj.European(forward * np.linspace(0.05, 3, 600), maturity), fit.model, fit.market
    )
    calls = np.asarray(calls / (forward * fit.market.discount(maturity)))
    assert np.diff(calls, axis=0).min() > -1e-12
    assert np.diff(calls, 2, axis=1).min() > -1e-12


def test_every_optionmetrics_date_converges(real_chains):
    chains = nj.read_chains(real_chains / "optionmetrics_spx.csv")
    stacked = nj.QuoteGrid.stack([chain.to_grid() for chain in chains.values()])
    assert jax.vmap(partial(nj.calibrate_arrays, structure="single"))(stacked).converged.sum() == 41


INSIDE = {
    "cboe_2011_spx.csv": 0.98,
    "cboe_2019_spx.dat": 0.99,
    "cboe_2022_spx.csv": 0.99,
    "yf_2026_01_spx.csv": 0.99,
    "deribit_api_2024_eth.csv": 0.97,
}
AMERICAN = {"cboe_spy_2024.dat": 0.95, "cboe_amd_2023.csv": 0.99}


@pytest.mark.parametrize("name", AMERICAN)
def test_american_chains_give_the_rates_of_their_day(real_chains, name):
    chain = nj.read_chain(real_chains / name)
    rates = chain.market.rate[chain.market.maturity > 0.5]
    assert chain.exercise == "american"
    assert 0.045 < rates.min() <= rates.max() < 0.06


@pytest.mark.parametrize("name", [*FILES, *AMERICAN])
def test_a_mixture_fits_every_file_better(real_chains, name):
    chain = nj.read_chain(real_chains / name, **FILES.get(name, [{}])[0])
    surface, fit = nj.calibrate(chain), nj.calibrate(chain, structure="mixture")
    assert fit.converged
    assert fit.dropped == surface.dropped
    assert fit.rmse_volatility < surface.rmse_volatility
    assert (fit.inside_spread or 0) >= (INSIDE | AMERICAN).get(name, surface.inside_spread or 0)
    if name in INSIDE:
        assert worst_calendar_spread(fit.model, 800, 1000) > -1e-10


@pytest.mark.parametrize("name", ["cboe_2019_spx.dat", "cboe_2022_spx.csv"])
def test_a_mixture_prices_the_strikes_that_it_did_not_see(real_chains, name):
    chain = nj.read_chain(real_chains / name)
    is_seen = chain.to_frame().groupby("maturity").strike.rank(method="dense") % 2 == 1
    fit = nj.calibrate(chain, structure="mixture", weights=is_seen)
    option = nj.European(chain.strike, chain.maturity, chain.is_call)
    prices = np.asarray(nj.price(option, fit.model, fit.market))
    assert ((chain.bid <= prices) & (prices <= chain.ask))[~is_seen].mean() >= 0.99


def test_a_mixture_is_stable(real_chains):
    chain = nj.read_chain(real_chains / "cboe_2022_spx.csv")
    spread = chain.ask - chain.bid
    shift = np.maximum(
        spread * np.random.default_rng(0).uniform(-0.1, 0.1, len(chain)), -0.99 * chain.bid
    )
    moved = nj.Chain.from_arrays(
        strike=chain.strike,
        maturity=chain.maturity,
        is_call=chain.is_call,
        bid=chain.bid + shift,
        ask=chain.ask + shift,
        market=chain.market,
    )
    before, after = (
        nj.calibrate(one, structure="mixture").residuals().model_price for one in (chain, moved)
    )
    assert (abs(after - before) / spread).max(skipna=False) < 0.2


@pytest.mark.parametrize(
    ("name", "facts"),
    [("aapl_eod_201604.txt", {"quote_date": "2016-04-01"}), ("nvda_2026_08_21.json", {})],
)
def test_american_chains_that_hardly_say_so(real_chains, name, facts):
    chain = nj.read_chain(real_chains / name, **facts)
    assert chain.exercise == "american"
    assert nj.calibrate(chain, structure="mixture").rmse_volatility < 0.03


@pytest.mark.parametrize("name", [*FILES, *AMERICAN])
def test_the_judge_finds_no_fault_in_sound_files(real_chains, name):
    chain = nj.read_chain(real_chains / name, **FILES.get(name, [{}])[0])
    assert not [note for note in chain.notes if "Most likely" in note or "own column" in note]
    assert chain.dropped.get("stale", 0) < (0.01 if "cboe" in name else 0.1) * len(chain)


SPY_DIVIDENDS = {"2024-03-15": 1.595, "2024-06-21": 1.759, "2024-09-20": 1.746, "2024-12-20": 1.966}
SPY_DIVIDENDS |= dict.fromkeys(pd.date_range("2025-03", "2027", freq="WOM-3FRI")[::3], 1.8)
PLAIN = {"ladder": False, "hedge": False, "multiplier": 1}


@pytest.fixture(scope="module")
def spy(real_chains):
    return nj.read_chain(real_chains / "cboe_spy_2024.dat", dividends=SPY_DIVIDENDS)


@pytest.mark.parametrize("name", [name for name in [*FILES, *AMERICAN] if "cboe" in name])
def test_forward_rates_stay_together(real_chains, name):
    market = nj.read_chain(real_chains / name).market
    interest = market.rate * market.maturity
    assert np.ptp(np.diff(interest, prepend=0) / np.diff(market.maturity, prepend=0)) < 0.03


@pytest.mark.parametrize("name", ["cboe_2019_spx.dat", "cboe_spy_2024.dat"])
def test_the_clock_predicts_expiries_that_are_left_out(real_chains, name):
    chain = nj.read_chain(real_chains / name)
    terms = nj.calibrate(chain, structure="mixture").term_structure()
    left_out = terms.query("maturity < 0.25")[1::3]

    def error(clock):
        is_seen = ~np.isin(chain.maturity, left_out.maturity)
        model = nj.calibrate(chain, structure="mixture", weights=is_seen, clock=clock).model
        found = nj.volatility(1.0, left_out.maturity, model, nj.Market(1))
        return np.linalg.norm(np.asarray(found) - left_out.atm_volatility)

    assert error("trading") < 0.6 * error("calendar")


def test_the_days_before_apples_earnings_agree_on_the_move(real_chains):
    fits = []
    for day in (19, 20, 21, 22, 25, 26):
        chain = nj.read_chain(real_chains / "aapl_eod_201604.txt", quote_date=f"2016-04-{day}")
        assert "and 2016-04-29" in nj.calibrate(chain, structure="mixture").notes[-1]
        fits.append(nj.calibrate(chain, structure="mixture", events=["2016-04-26 16:30"]))
    moves = [fit.events().move.item() for fit in fits]
    assert max(moves) < 1.2 * min(moves)

    # The same fits explain each day's change in the quotes.
    raw = pd.read_csv(real_chains / "aapl_eod_201604.txt", skipinitialspace=True)
    raw = raw.rename(columns=lambda name: name.strip("[] ").lower())
    for earlier, later in itertools.pairwise(fits[2:]):
        days = (raw[raw.quote_date.str.strip() == x.quote_date] for x in (earlier, later))
        both = pd.merge(*days, on=["expire_date", "strike"]).sample(100, random_state=0)
        book = both[["expire_date", "strike"]].assign(type="put", style="American", quantity=1)
        change = nj.explain(book, earlier, later).positions.change
        is_inside = change.between(both.p_bid_y - both.p_ask_x, both.p_ask_y - both.p_bid_x)
        assert is_inside.mean() >= 0.95


def test_theta_and_settlements_on_the_2022_chain(real_chains):
    fit = nj.calibrate(real_chains / "cboe_2022_spx.csv", structure="mixture")
    symbols = "SPXW220617C03910000 SPX220617C03910000 SPXW220613C03910000 SPXW220610C03800000"
    book = pd.DataFrame({"symbol": symbols.split(), "quantity": 1})
    found = nj.book_risk(book, fit, horizon="2022-06-13", **PLAIN).positions
    # Black's formula, with the variance and the forward that are left on Monday.
    years = found.years.to_numpy()[:3]
    forward = np.asarray(fit.market.forward(years))
    variance = np.asarray(fit.volatility(3910, years)) ** 2 * years
    deviation, forward = np.sqrt(variance[:2] - variance[2]), fit.spot * forward[:2] / forward[2]
    d = np.log(forward / 3910) / deviation + deviation / 2
    later = [*(forward * ndtr(d) - 3910 * ndtr(d - deviation)), fit.spot - 3910, 100.86]
    np.testing.assert_allclose(found.theta, later - found.price, rtol=0.03, atol=1e-3)


def test_ten_trades_hedge_300_positions_on_the_2022_chain(real_chains):
    fit = nj.calibrate(real_chains / "cboe_2022_spx.csv", structure="mixture")
    book = fit.residuals().sample(300, random_state=0)[["maturity", "strike", "is_call"]]
    book = book.assign(quantity=np.random.default_rng(0).integers(-50, 51, 300), multiplier=100)
    assert share_left(fit, nj.book_risk(book, fit, **PLAIN), book.strike) < 0.05


def test_american_rows_on_the_spy_mixture(spy, real_chains):
    fit, text = (
        nj.calibrate(spy, structure="mixture"),
        (real_chains / "cboe_spy_2024.dat").read_text(),
    )
    symbols = sorted(set(re.findall(r"SPY24(?:0216|0315|0621)[CP]\d{8}", text)))
    rows = nj.price_table(pd.DataFrame({"symbol": symbols}), fit=fit, greeks=True)
    rows = rows.assign(strike=rows.symbol.str[-8:].astype(int) / 1000, kind=rows.symbol.str[3:10])
    paid = list(zip(*fit._dividends, strict=True))
    for kind, some in rows.groupby("kind"):
        assert some.gamma.min() >= 0
        assert np.diff(np.diff(some.price) / np.diff(some.strike)).min() > -1e-7
        years = fit.years(f"20{kind[:6]}")
        for row in some.query("450 < strike < 540")[::7].itertuples():
            step = fit.spot * min(
                0.15 * float(fit.volatility(row.strike, years)) * years**0.5, 0.01
            )
            low, middle, high = (
                escrowed_american(fit, paid, row.strike, years, kind[-1] == "C", fit.spot + x)
                for x in (-step, 0, step)
            )
            assert row.price == pytest.approx(middle, abs=1e-4 * fit.spot)
            gamma = (low + high - 2 * middle) / step**2
            assert row.gamma == pytest.approx(gamma, abs=0.03 * some.gamma.max())
    # The strike's interest, and a little time value: QuantLib's is -0.075 at a fixed volatility.
    book = pd.DataFrame({"symbol": ["SPY240315C00400000"], "quantity": 1})
    assert -0.08 < nj.book_risk(book, fit, **PLAIN).totals.theta < -0.05
    assert -0.08 < rows.theta[rows.symbol == book.symbol[0]].item() / 365 < -0.05


def test_spys_dividends_come_from_its_quotes(real_chains):
    path = real_chains / "cboe_spy_2024.dat"
    assert "--dividends implied" in " ".join(nj.read_chain(path).notes)
    fit = nj.calibrate(nj.read_chain(path, dividends="implied"), structure="mixture")
    found = fit.dividends()
    assert (str(found.date[0].date()), found.amount[0]) == ("2024-03-15", pytest.approx(1.595, 0.1))
    assert found.amount[found.date.dt.year == 2024].sum() == pytest.approx(7.07, 0.1)
    assert fit.market.forward(fit.years("2024-03-15")) == pytest.approx(498.84, abs=0.1)
    lines = [x.split(",") for x in path.read_text().splitlines() if re.search(r"SPY\d{6}C", x)]
    calls = pd.DataFrame(lines)[[1, 4, 5, 11]].set_axis(["symbol", "bid", "ask", "level"], axis=1)
    calls = calls.set_index("symbol").astype(float).query("level < 497.71").reset_index()
    marks = nj.price_table(calls[["symbol"]], fit=fit).price
    assert len(calls) > 2500 and marks.between(calls.bid, calls.ask).mean() >= 0.98

    quotes = fit.residuals().query("expiry > '2024-02-08'")  # QuantLib takes today's as expired
    prices = quantlib_prices(
        fit.to_quantlib(), fit.spot, quotes.expiry, quotes.strike, quotes.is_call
    )
    assert (abs(prices - quotes.model_price) < 0.1 * (quotes.ask - quotes.bid) + 1e-9).all()


@pytest.mark.parametrize("name", ["cboe_amd_2023.csv", "cboe_2011_spx.csv"])
def test_what_pays_no_cash_dividend_gets_none(real_chains, name):
    assert "dividend" not in " ".join(nj.read_chain(real_chains / name).notes)
    assert not nj.read_chain(real_chains / name, dividends="implied")._dividends.cash.size


@pytest.mark.parametrize("name", ["chains/aapl_eod_201604.txt", "histories/spy_2026.parquet"])
def test_the_next_dividend_is_steady_from_day_to_day(real_chains, name):
    path = real_chains.parent / name
    if path.suffix == ".parquet":  # every other day, since these chains are long
        days = (table := pd.read_parquet(path)).quote_date.unique()
        path = table[table.quote_date.isin(days[::2])]
    chains = nj.read_chains(path, dividends="implied").values()
    amounts = np.array([chain._dividends.cash[:1].sum() for chain in chains])
    assert np.mean(abs(amounts / np.median(amounts) - 1) < 0.2) >= 0.8


def test_the_surface_exercises_a_call_before_a_dividend(spy):
    fit = nj.calibrate(spy)
    years, paid = fit.years("2024-06-21"), list(zip(*fit._dividends, strict=True))
    price = float(fit.price(nj.American(400, years)))
    assert 105.15 < price < 105.80
    assert price == pytest.approx(
        escrowed_american(fit, paid, 400.0, years, True, fit.spot), abs=0.15
    )


def test_the_2022_mixtures_process_has_independent_prices(real_chains):
    """They come from a separate implementation in NumPy, on 400 nodes."""
    fit = nj.calibrate(real_chains / "cboe_2022_spx.csv", structure="mixture", clock="calendar")
    model, spot = nj.Bass(fit.model, nj.NIG(35.775, -22.771, 1.1839)), fit.spot
    barriers = nj.Barrier(spot, 1, 252, [0.9 * spot, 0, 1e-3], [np.inf, 1.2 * spot, np.inf])
    found = [
        *nj.price(barriers, model, fit.market),
        nj.price(nj.Bermudan(spot, 1, 252, False), model, fit.market),
    ]
    expected = [8.2402, 2.0565, 100 * fit.price(nj.European(spot, 1)) / spot, 9.1620]
    np.testing.assert_allclose(100 * np.array(found) / spot, expected, atol=0.01)
