"""Path contracts in books, on the command line and in risk."""

import dataclasses
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hedging import ladder_left
from scipy.optimize import brentq
from twins import days_later, with_carry

import nigjax as nj
from nigjax import _cli
from nigjax._quotes.carry.dividends import NONE
from nigjax._valuation.positions import Positions
from nigjax._valuation.state import MarketState, UnderlyingMarket
from nigjax._valuation.valuation import Valuation

MARCH = 65 / 365  # from the sample's quote date to 2025-03-21
PUT = {"strike": 4900, "maturity": MARCH, "is_call": False}


@pytest.fixture(scope="module")
def fit():
    return nj.calibrate(nj.SAMPLE_CHAIN)


@pytest.fixture(scope="module")
def mixture():
    """As if its quotes had been American."""
    fit = nj.calibrate(nj.SAMPLE_CHAIN, structure="mixture")
    return dataclasses.replace(fit, exercise="american")


def priced(fit, cells, **options):
    """A plain put, and one with these cells."""
    plain = {"strike": "4900", "expiry": "2025-03-21", "type": "put"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        book = nj.price_table(pd.DataFrame([plain, plain | cells]), fit=fit, **options)
    assert pd.isna(book.error[0])
    return book.iloc[1], " ".join(str(x.message) for x in caught)


DOWN_AND_OUT = nj.Barrier(**PUT, dates=9, lower=4500)
NOTE = {"payoff": "Autocall", "dates": "2", "trigger": "5100", "coupon": "2%", "knock_in": "4000"}
ROWS = [
    ({"product": "one-touch", "lower": "4500", "dates": "9"}, nj.Touch(MARCH, 9, 4500)),
    (
        {"payoff": "Up no touch", "barrier": "104%", "dates": "9", "strike": "", "type": ""},
        nj.Touch(MARCH, 9, upper=5200, no_touch=True),
    ),
    (
        {"payoff": "DNT", "lower": "4500", "upper": "5300", "dates": "9"},
        nj.Touch(MARCH, 9, 4500, 5300, True),
    ),
    (NOTE | {"type": ""}, nj.Autocallable(2, 5100, 0.02, 4900, 4000, maturity=MARCH)),
    (
        NOTE
        | {
            "dates": "2024-12-20;2025-02-14",
            "knock_in": "",
            "barrier": "4000",
            "knocked in": "yes",
        },
        nj.Autocallable([30 / 365, MARCH], 5100, 0.02, 4900, 4000, periods=1, knocked_in=True),
    ),
    ({"style": "American"}, nj.American(**PUT)),
    ({"payoff": "american", "dates": "n/a"}, nj.American(**PUT)),
    ({"product": "Bermudan option", "exercise dates": "3"}, nj.Bermudan(**PUT, dates=3)),
    ({"style": "B", "dates": "0.05; 1M"}, nj.Bermudan(**PUT, dates=[0.05, 1 / 12])),
    ({"style": "B", "dates": "0.05, 0.1"}, nj.Bermudan(**PUT, dates=[0.05, 0.1])),
    ({"style": "B", "dates": [0.05, 0.1]}, nj.Bermudan(**PUT, dates=[0.05, 0.1])),
    ({"style": "B", "dates": "14 Feb 2025"}, nj.Bermudan(**PUT, dates=[30 / 365])),
    ({"payoff": "barrier", "lower": "4500", "dates": "9"}, DOWN_AND_OUT),
    ({"payoff": "Down-and-Out", "barrier": "90%", "dates": "weekly"}, DOWN_AND_OUT),
    ({"barrier type": "DO", "barrier level": "4500", "dates": "9.0", "style": "E"}, DOWN_AND_OUT),
    ({"knock": "KO", "lower": "4500", "dates": "9"}, DOWN_AND_OUT),
    ({"style": "B", "dates": pd.Timestamp("2025-02-14")}, nj.Bermudan(**PUT, dates=[30 / 365])),
    ({"lower barrier": "4500", "dates": "9", "knock_in": "no"}, DOWN_AND_OUT),
    (
        {"product": "Up and in", "barrier": "4950", "dates": "9", "rebate": "7"},
        nj.Barrier(**PUT, dates=9, upper=4950, knock_in=True, rebate=7),
    ),
    (
        {"payoff": "barrier", "lower": "4500", "upper": "5300", "dates": "9", "knock in": "TRUE"},
        nj.Barrier(**PUT, dates=9, lower=4500, upper=5300, knock_in=True),
    ),
    (
        {
            "style": "Asian",
            "dates": "2024-12-20 2025-01-15 2025-02-14 2025-03-21",
            "average": "4800",
        },
        nj.Asian(**PUT, dates=[30 / 365, MARCH], fixings=2, average=4800),
    ),
    (
        {"payoff": "geometric_asian", "dates": "4", "include_spot": "yes"},
        nj.Asian(**PUT, dates=4, geometric=True, include_spot=True),
    ),
    ({"payoff": "lookback", "dates": "5"}, nj.Lookback(**PUT, dates=5)),
    (
        {"payoff": "floating lookback", "dates": "5", "strike": "0"},
        nj.Lookback(MARCH, 5, None, False),
    ),
    (
        {"average": "1,5", "rebate": "?", "barrier": "0.00", "knock": "no"},
        nj.European(**PUT),
    ),
]


@pytest.mark.parametrize(("cells", "contract"), ROWS)
@pytest.mark.slow
def test_a_row_is_its_contract(fit, cells, contract):
    row, warned = priced(fit, cells)
    assert row.price == pytest.approx(float(fit.price(contract)), rel=1e-9), row.error
    assert not warned


def test_a_barrier_with_no_side_is_taken_as_not_yet_reached(fit):
    row, warned = priced(fit, {"barrier": "4500", "dates": "9"})
    assert row.price == pytest.approx(float(fit.price(DOWN_AND_OUT)))
    assert "down-and-out" in warned


def test_a_barriers_decimal_mark_counts(fit, tmp_path):
    def price(barrier):
        text = f"payoff;strike;days;type;dates;barrier\ndown-and-out;4900;65;put;9;{barrier}\n"
        nj.price_book(io.StringIO(text), tmp_path / "out.csv", fit=fit)
        return pd.read_csv(tmp_path / "out.csv").price[0]

    assert price("4500,00") == price("4500.00") == pytest.approx(float(fit.price(DOWN_AND_OUT)))
    with pytest.raises(ValueError, match="--decimal"):
        price("4.500")


def test_dates_without_a_contract_are_warned_of(fit):
    assert "is not used" in priced(fit, {"dates": "9"})[1]


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"payoff": "barrier", "dates": "9"}, "barrier is missing"),
        ({"payoff": "up-and-out", "dates": "9", "lower": "4500"}, "barrier is missing"),
        ({"barrier": "4500"}, "dates is missing"),
        ({"payoff": "touch", "dates": "9"}, "barrier is missing"),
        ({"payoff": "touch", "dates": "9", "lower": "4500", "rebate": "5"}, "has no rebate"),
        ({"payoff": "one touch", "dates": "9", "lower": "4500", "no_touch": "yes"}, "disagrees"),
        (NOTE | {"coupon": "2"}, "like 0.02 or 2%"),
        (NOTE | {"coupon": ""}, "coupon is missing"),
        (NOTE | {"knock_in": ""}, "knock_in is missing"),
        (NOTE | {"knock_in": "70"}, "far under the strike"),
        (NOTE | {"trigger": "100"}, "far under the spot"),
        (NOTE | {"knock_in": "5200"}, "under trigger"),
        (NOTE | {"knock_in_dates": "hourly"}, "one of daily"),
        (NOTE | {"periods": "2", "trigger": "100%"}, "has begun"),
        (NOTE | {"dates": "continuous"}, "only an average"),
        ({"barrier": "low", "dates": "9"}, "must be a number"),
        ({"barrier": "-5", "dates": "9"}, "not negative"),
        ({"barrier": "4500", "lower": "4400", "dates": "9"}, "two barriers on one side"),
        ({"barrier": "4500", "dates": "9", "knock_in": "maybe"}, "in or out"),
        ({"barrier": "4500", "dates": "9", "rebate": "2%"}, "must be a number"),
        ({"barrier": "4500", "dates": "continuous"}, "only an average"),
        ({"barrier": "4500", "dates": "9", "style": "American"}, "only a plain European"),
        ({"payoff": "down-and-out", "barrier": "4500", "dates": "9", "knock_in": "in"}, "together"),
        ({"payoff": "barrier", "lower": "5200", "upper": "4500", "dates": "9"}, "above lower"),
        ({"payoff": "digital", "style": "American"}, "do not go together"),
        ({"payoff": "american", "style": "European"}, "do not go together"),
        ({"payoff": "european", "product": "Asian", "dates": "3"}, "do not go together"),
        ({"product": "average strike Asian", "dates": "3"}, "is not priced"),
        ({"style": "B", "dates": "0.1;0.05"}, "must rise"),
        ({"style": "B", "dates": "2025-03-25"}, "must not pass maturity"),
        ({"style": "B", "dates": "02/03/2025"}, "day or its month first"),
        ({"style": "B", "dates": "2024-12-20"}, "none of them"),
        ({"style": "B", "dates": "9999"}, "at most 4000"),
        ({"style": "B", "dates": "1,000"}, "digits alone"),
        ({"style": "B", "dates": "0.05,0.1"}, "put ; after"),
        ({"style": "B", "dates": "often"}, "a count like 12"),
        ({"style": "B", "dates": "3", "strike": "-1"}, "must be positive"),
        ({"style": "B", "dates": "3", "expiry": ""}, "maturity is missing"),
        ({"style": "Asian", "dates": "2024-12-20;2025-03-21"}, "go together"),
        ({"style": "Asian", "dates": "3", "geometric": "harmonic"}, "true or false"),
        ({"style": "lookback", "dates": "2024-12-20;2025-03-21"}, "`extreme`"),
        ({"payoff": "fixed lookback", "dates": "3", "strike": ""}, "strike is missing"),
    ],
)
def test_a_row_with_bad_terms_fails_alone(fit, cells, reason):
    row, _ = priced(fit, cells)
    assert np.isnan(row.price)
    assert reason in row.error


def test_one_option_on_the_command_line(capsys):
    flags = (
        "price --spot 100 --rate 0.05 --dividend 0.02 --alpha 15 --beta -5 --delta 0.5 --no-cache"
    )
    terms = (
        " --strike 100 --maturity 1 --term payoff=down-and-out --term barrier=80 --term dates=12"
    )
    assert _cli.run((flags + terms).split()) == 0
    assert float(capsys.readouterr().out.split()[1]) == pytest.approx(8.983106036, abs=1e-6)
    assert _cli.run((flags + terms.replace("barrier=", "barier=")).split()) != 0
    assert "no such column" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:Gave up")  # the sample's quotes are not really American
@pytest.mark.slow
def test_a_mixtures_american_rows_give_back_the_american_quotes(tmp_path):
    """The reader takes the premium off, the fit finds the rest, and the book puts it back."""
    dividends = [("2025-03-03", 40.0)]
    chain = nj.read_chain(nj.SAMPLE_CHAIN, exercise="american", dividends=dividends)
    nj.calibrate(chain, structure="mixture").save(tmp_path / "fit.json")
    fit = nj.load_fit(tmp_path / "fit.json")
    quotes = fit.residuals().query("premium > 0.05 and abs(model_price / price - 1) < 0.01")
    book = quotes[["strike", "maturity", "is_call"]].assign(style="American")
    added = nj.price_table(book, fit=fit).price - quotes.model_price
    assert quotes.is_call.nunique() == 2
    np.testing.assert_allclose(added, quotes.premium, rtol=0.05, atol=0.02)
    option = nj.American(
        book.strike.to_numpy()[:, None],
        book.maturity.to_numpy()[:, None],
        book.is_call.to_numpy()[:, None],
    )
    np.testing.assert_array_equal(fit.price(option)[:, 0], nj.price_table(book, fit=fit).price)


@pytest.mark.slow
def test_a_mixtures_american_greeks_are_the_meshs_in_the_gaussian_limit():
    market, gaussian = nj.Market(100, 0.05, 0.03), (1e4, -0.5, 1e4 * 0.25**2)
    twins = nj.Mixture([0.5, 0.5], [1, 1], *([x, x] for x in gaussian))
    book = pd.DataFrame(
        {"strike": [90, 110, 90, 190], "type": ["P", "P", "C", "P"], "maturity": 1.0}
    )
    terms = {name: book[name].to_numpy(float) for name in ("strike", "maturity")}
    option = nj.American(**terms, is_call=(book.type == "C").to_numpy())
    found = Valuation(Positions.of(option), MarketState.of(UnderlyingMarket(twins, market, NONE)))
    expected = nj.greeks(option, nj.NIG(*gaussian), market, nj.Elements(1, 1e-4))._asdict()
    for name in ("price", "delta", "gamma", "theta", "rho", "dividend_rho", "d_delta"):
        np.testing.assert_allclose(found[name], expected[name], 1e-2, 1e-12, err_msg=name)


BOOK = """payoff,strike,days,type,dates,barrier,quantity
down-and-out,4900,120,put,8,4400,10
,5100,65,call,,,-4
down-and-out,5000,120,put,8,4400,-3
asian,5000,120,call,,,1
"""


def scaled(surface, factor):
    alpha, beta, delta = surface.alpha / factor, surface.beta / factor, surface.delta * factor
    return nj.Surface(surface.maturity, alpha, beta, delta)


@pytest.mark.slow
def test_risk_adds_up_reprices_and_hedges_path_rows(fit):
    with pytest.warns(nj.DataWarning, match="dates is missing"):
        risk = nj.book_risk(
            io.StringIO(BOOK), fit, spot_shocks=[-0.15, 0.05], volatility_shocks=[0.02]
        )
    barriers, sizes = (
        nj.Barrier([4900, 5000], 120 / 365, 8, 4400, is_call=False),
        np.array([10, -3]),
    )
    held = [(barriers, sizes), (nj.European([5100], 65 / 365), np.array([-4]))]

    def total(function):
        return sum(np.asarray(function(contract)) @ size for contract, size in held)

    value, delta, gamma, _, rho, *_ = total(fit.greeks)
    vega = total(lambda x: nj.vega(x, fit.model, fit.market))
    expected = [
        value,
        delta * 5000,
        gamma * 5000**2 / 100,
        vega / 100,
        rho / 1e4,
        3,
        1,
    ]
    np.testing.assert_allclose(risk.totals.drop(["theta", "hedge_delta"]), expected, rtol=1e-9)

    def shocked(contract):
        def volatility(factor):
            maturity = contract.maturity
            return nj.volatility(
                fit.market.forward(maturity), maturity, scaled(fit.model, factor), fit.market
            )

        factor = brentq(lambda x: volatility(x) - volatility(1) - 0.02, 1, 1.5, xtol=1e-13)
        return nj.price(
            contract, scaled(fit.model, factor), dataclasses.replace(fit.market, spot=5250)
        )

    assert risk.ladder.loc[0.05, 0.02] == pytest.approx(total(shocked) - value, rel=1e-6)

    assert ladder_left(risk) < 0.2

    # Two dates on, the barriers have six left.
    later = with_carry(days_later(fit, 31), 4900.0)
    with pytest.warns(nj.DataWarning):
        rows = nj.explain(io.StringIO(BOOK), fit, later).positions
    left = nj.Barrier(
        [4900, 5000], 89 / 365, (15 * np.arange(3, 9) - 31) / 365, 4400, is_call=False
    )
    np.testing.assert_allclose(rows.later_price[[0, 2]], later.price(left), rtol=1e-9)
    np.testing.assert_allclose(
        rows.loc[:, "time":"volatility_shape"].sum(axis=1)[:3], rows.change[:3]
    )

    # A small move of every quote, and the value after a refit.
    quotes = fit.residuals()
    move = 1e-3 * (quotes.ask - quotes.bid) * np.sin(quotes.strike / 300)

    def refitted(sign):
        prices = {name: quotes[name] + sign * move for name in ("bid", "ask")}
        terms = {name: quotes[name] for name in ("strike", "maturity", "is_call")}
        model = nj.calibrate(nj.Chain.from_arrays(**terms, **prices, market=fit.market)).model
        return total(lambda contract: nj.price(contract, model, fit.market))

    assert risk.hedge.sensitivity @ move == pytest.approx(
        (refitted(100) - refitted(-100)) / 200, rel=0.02
    )


@pytest.mark.slow
def test_risk_of_a_mixtures_american_rows(mixture):
    book = pd.DataFrame({"strike": [5200, 9000], "days": 300, "type": "put", "style": "American"})
    book = book.assign(quantity=[2, 1])
    risk = nj.book_risk(
        book, mixture, hedge=False, spot_shocks=[-0.05], volatility_shocks=[-0.01, 0.01]
    )
    rows = nj.price_table(book, fit=mixture, greeks=True)
    np.testing.assert_allclose(risk.positions.cash_delta, rows.spot_delta * book.quantity * 5000)
    option = nj.American(book.strike, 300 / 365, False)
    np.testing.assert_allclose(mixture.greeks(option).delta, rows.spot_delta, rtol=1e-12)
    assert (rows.price[1], risk.positions.vega[1]) == (4000, 0)
    lower = nj.price_table(book, fit=mixture, values={"spot": 4750}).price
    assert risk.ladder.loc[-0.05, 0] == pytest.approx((lower - rows.price) @ book.quantity)
    slope = (risk.ladder.loc[0, 0.01] - risk.ladder.loc[0, -0.01]) / 2
    assert risk.totals.vega == pytest.approx(slope, rel=0.01)
    hedged = nj.book_risk(book[:1].assign(quantity=500), mixture, hedge=False, ladder=False)
    assert abs(hedged.after_trades.totals.vega) < 0.3 * hedged.totals.vega
