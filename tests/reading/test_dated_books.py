"""Books as people keep them: dates, symbols, units, other underlyings and other styles."""

import dataclasses
import datetime as dt
import io
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nigjax as nj
from nigjax._tables import text_file

QUOTES = pd.read_csv(nj.SAMPLE_CHAIN)
MARCH = 65 / 365  # from the sample's quote date to 2025-03-21


@pytest.fixture(scope="module")
def fit():
    return nj.calibrate(nj.SAMPLE_CHAIN)


@pytest.fixture(scope="module")
def spx():
    """Quoted at 14:00 in New York. The options of March settle at the open."""
    root = np.where(QUOTES.expiry == "2025-03-21", "SPX", "SPXW")
    quotes = QUOTES.assign(underlying="SPX", root=root, quote_date="2025-01-15T19:00Z")
    return nj.calibrate(quotes)


@pytest.fixture
def read(tmp_path, fit):
    def read(text, **options):
        """The priced rows, and the warnings."""
        (tmp_path / "book.csv").write_text(text.replace("|", "\n") + "\n")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            nj.price_book(tmp_path / "book.csv", tmp_path / "out.csv", **{"fit": fit} | options)
        return pd.read_csv(tmp_path / "out.csv"), " ".join(str(x.message) for x in caught)

    return read


def put(fit, strike=4750.0, maturity=MARCH):
    return pytest.approx(float(fit.price(nj.European(strike, maturity, False))), rel=1e-12)


# Each is the put at 4750, which is 95% of the spot, of 2025-03-21; and any warning that is due.
SAME_PUT = {
    "strike,expiry,type|4750,2025-03-21,put": "",
    "strike,maturity,type|4750,20250321,put": "",
    "strike,maturity,type|4750,45737,put": "",
    "strike;Verfall;typ|4750,0;21.03.2025;P": "",
    "strike,Expiration Date,right|4750,21-Mar-25,P": "",
    "strike,maturity,type|4750,65D,put": "",
    "strike,maturity (days),type|4750,65,put": "",
    "strike,Days to expiry,type|4750,65,put": "",
    f"strike,maturity_months,type|4750,{12 * MARCH},put": "",
    f"strike,expiry (weeks),type|4750,{65 / 7},put": "",
    "strike,tenor,days,type|4750,2,65,put": "days = '65' and tenor = '2'",
    f"strike,maturity,days,type|4750,{MARCH},45,put": "",
    "strike,expiry,DTE,type|4750,2025-03-21,66,put": "",
    "strike,expiry,DTE,type|4750,2025-03-21,95,put": "disagree",
    "strike,expiry,DTE,type|4750,04/03/2025,65,put": "",
    "strike,expiry,Expiry month,Expiry year,type|4750,2025-03-21,3,2025,put": "",
    "strike,days,type,base currency|4750,65,put,USD": "",
    "strike,days,type|95%,65,put": "",
    "Strike (% of spot),days,type|95,65,put": "",
    "moneyness,days,type|0.95,65,put": "",
    "symbol,quantity|SPX250321P04750000,10": "taken to be the book's SPX",
    "what,quantity|SPX   250321P04750000,1": "SPX",
    "ticker|.SPX250321P4750": "SPX",
    "symbol|SPX250321P4750000": "SPX",
    "contract|SPX US 03/21/25 P4750 Index": "SPX",
    "symbol|SPX 21MAR25 4750 P": "SPX",
    "underlying,symbol,strike,type|SYNTHETIC,SPX250321P04750000,4750000,": "",
    "symbol,strike,days,type|OPT-17,4750,65,put": "",
    "underlying,strike,days,type|5000.25,4750,65,put": "",
    "product,strike,days,type|SPX,4750,65,put": "SPX",
    "product,strike,days,type|Index option,4750,65,put": "",
    "type,side,right,strike,days|OPT,sell,P,4750,65": "",
    "style,strike,days,type|European,4750,65,put": "",
    "style,strike,days,type|momentum,4750,65,put": "priced as European",
}


@pytest.mark.parametrize("text", SAME_PUT)
def test_one_option_in_many_spellings(read, fit, text):
    priced, warned = read(text)
    assert priced.price.tolist() == [put(fit)] * len(priced)
    assert SAME_PUT[text] in warned
    assert bool(warned) == bool(SAME_PUT[text])


REFUSED = {
    "underlying,strike,days,type|SYNTHETIC,4750,65,put|AAPL,4750,65,put": "on AAPL",
    "symbol|SPX250321P04750000|AAPL250321C00200000": "on AAPL",
    "symbol|SPX250321P04750000|SPX1250321P04750000": "on SPX1",
    "symbol,strike,days,type|SYNTHETIC,4750,65,put|AAPL,200,65,put": "on AAPL",
    "instrument,strike,days,type|SPX,4750,65,put|AAPL,200,65,put": "on AAPL",
    "type,side,strike,days|Option,put,4750,65|Knock-out,put,4750,65": "dates is missing",
    "symbol|SPX250321P04750000|SPY": "on SPY",
    "symbol|SPX250321P04750000|SPX 04/17/2025 4750/4800 P": "no option symbol",
    "symbol,strike|SPX250321P04750000,4750|SPX250321P04750000,4800": "disagree",
    "symbol,type|SPX250321P04750000,put|SPX250321P04750000,call": "disagree",
    "symbol,expiry|SPX250321P04750000,|SPX250321P04750000,2025-06-20": "disagree",
    "style,strike,days,type|,4750,65,put|Cliquet,4750,65,put": "is not priced",
    "exercise,strike,days,type|E,4750,65,put|B,4750,65,put": "dates is missing",
    "kind of use,strike,days,type|European,4750,65,put|Bermudan,4750,65,put": "dates is missing",
    "product,strike,days,type|Option,4750,65,put|Barrier option,4750,65,put": "dates is missing",
    "product,strike,days,type|vanilla,4750,65,put|digitl,4750,65,put": "payoff must be one of",
    "strike,expiry,type|4750,2025-03-21,put|4750,2025-01-14,put": "expired before",
    "strike,expiry,type|4750,2025-03-21,put|4750,Mar-25,put": "a date or a tenor",
    "strike,expiry,type|4750,2025-03-21,put|4750,202503,put": "a date or a tenor",
    "strike,maturity,type|4750,65D,put|4750,365,put": "over 100 years",
    "moneyness,days,type|95,65,put|0.05,65,put": "with its % sign",
}


@pytest.mark.parametrize("text", REFUSED)
def test_a_row_that_cannot_be_priced_rightly_fails_alone(read, fit, text):
    priced, _ = read(text)
    assert priced.price[0] == put(fit)
    assert np.isnan(priced.price[1])
    assert REFUSED[text] in priced.error[1]


def test_doubtful_units_are_warned_of(read, fit):
    assert "read as years" in read("strike,maturity,type|4750,30,put")[1]
    assert "far from the spot" in read("strike,maturity,type|0.95,1,put")[1]
    with pytest.raises(ValueError, match="holds no strikes"):
        read("strike (% OTM),maturity,type|5%,1,put")
    priced, _ = read("strike (% fwd),days,type|95,65,put")
    assert priced.price[0] == put(fit, 0.95 * float(fit.market.forward(MARCH)))


def test_without_a_fit(read):
    values = {"spot": 100, "dividend": 0, "alpha": 9, "beta": -4}
    expected = nj.price(nj.European(95, 0.5), nj.NIG(9, -4, 0.55), nj.Market(100, 0.03))
    for rate, cell in [("rate (%)", "3"), ("rate (bp)", "300"), ("rate (%)", "3%")]:
        text = (
            f"strike,maturity,type,delta,{rate}|95%,6M,call,0.55,{cell}|95,20250321,call,0.5,{cell}"
        )
        priced, warned = read(text, fit=None, values=values)
        assert priced.price[0] == pytest.approx(float(expected))
        assert "pass --fit" in priced.error[1]
        assert "taken as the model's δ" in warned
    with pytest.raises(ValueError, match="pass --fit"):
        read("symbol|SPX250321P04750000", fit=None, values=values | {"delta": 1, "rate": 0})


def test_the_order_of_day_and_month_is_asked_for_or_learnt_once(read, fit, monkeypatch):
    ambiguous = "strike,expiry,type" + "|4750,04/03/2025,put" * 9
    with pytest.raises(ValueError, match=r"line 2 has expiry = '04/03/2025'.*--day-first"):
        read(ambiguous)
    assert read(ambiguous, day_first=False)[0].price[0] == put(fit, maturity=78 / 365)
    monkeypatch.setattr(text_file, "_BLOCK_CHARACTERS", 50)
    priced, _ = read(ambiguous.replace("04/03", "21/03", 1))
    assert priced.price.tolist() == [put(fit), *[put(fit, maturity=48 / 365)] * 8]


def test_typed_dates_and_typed_outputs(fit, tmp_path):
    book = pd.DataFrame({"expiry": [dt.date(2025, 3, 21), None], "strike": "95%", "type": "put"})
    for dates in (book.expiry, pd.to_datetime(book.expiry)):
        priced = nj.price_table(book.assign(expiry=dates), fit=fit)
        assert (priced.price[0], priced.error[1]) == (put(fit), "maturity is missing")
    text = "strike,maturity,type\n95%,65D,put\n"
    nj.price_book(io.StringIO(text), tmp_path / "out.parquet", fit=fit)
    assert pd.read_parquet(tmp_path / "out.parquet").iloc[0, :2].tolist() == ["95%", "65D"]
    with pytest.raises(ValueError, match="leave out model="):
        nj.price_table(book, fit=fit, model=fit.model)
    with pytest.raises(TypeError, match="load_fit"):
        nj.price_table(book, fit="fit.json")


def test_maturities_follow_the_fits_clock_also_from_its_file(spx, tmp_path):
    spx.save(path := tmp_path / "fit.json")
    stored = json.loads(path.read_text())
    del stored["clock"]
    (older := tmp_path / "older.json").write_text(json.dumps(stored))
    for fit in (spx, nj.load_fit(path), nj.load_fit(older), pickle.loads(pickle.dumps(spx))):
        # Good Friday's options end on Thursday, and the day after Thanksgiving closes at 13:00.
        dates = ["2025-01-15", "2025-03-21", "2025-04-18", "2025-05-02", "2025-11-28"]
        hours = np.array([2, 24 * 65 - 4.5, 24 * 92 + 2, 24 * 107 + 2, 24 * 317 - 1])
        np.testing.assert_allclose(fit.years(dates), hours / 8760, rtol=1e-11)
        assert fit.years(dt.date(2025, 3, 21), root="SPXW") == pytest.approx((24 * 65 + 2) / 8760)
    assert spx.years(pd.to_datetime(pd.Series(dates))).tolist() == spx.years(dates).tolist()
    with pytest.raises(ValueError, match="before the fit's quotes"):
        spx.years("2025-01-14")
    with pytest.raises(ValueError, match="no quote date"):
        dataclasses.replace(spx, quote_date=None).years("2025-03-21")


def test_a_released_fit_dates_its_own_expiries():
    fit = nj.load_fit(Path(__file__).parent.parent / "reference" / "fit_format_1.json")
    assert fit.years([x.expiry for x in fit.slices]).tolist() == [x.maturity for x in fit.slices]


def test_symbols_give_their_settlement_and_their_underlying(read, spx):
    symbols = "SPX250516P04750000|SPXW250516P04750000|XSP250516P00475000|NDX250516P04750000"
    priced, warned = read(f"symbol|{symbols}", fit=spx)
    hours = 24 * 121 + np.array([-4.5, 2])
    assert priced.price[:2].tolist() == [put(spx, maturity=x / 8760) for x in hours]
    assert priced.price[2:].isna().all()
    assert not warned
    text = "underlying,strike,days,type|^GSPC,4750,65,put|SPX Index,4750,65,put|US500,4750,65,put"
    assert read(text, fit=spx)[0].price.isna().tolist() == [False, False, True]
    assert read(text, fit=spx, underlying="us500")[0].price.notna().all()


@pytest.mark.slow
def test_listed_options_on_an_american_fit_are_not_priced_as_european(read, spx):
    fit = dataclasses.replace(spx, exercise="american")
    priced, _ = read("symbol,style|SPX250321P04750000,|SPX250321P04750000,European", fit=fit)
    american = float(fit.price(nj.American(4750, fit.years("2025-03-21"), False)))
    assert priced.price[0] == pytest.approx(american)
    assert priced.price[1] == put(fit, maturity=fit.years("2025-03-21")) != american
    assert "priced as European" in read("strike,days,type|4750,65,put", fit=fit)[1]


def test_chains_and_fits_show_as_tables():
    chain = nj.read_chain(QUOTES.assign(underlying="<B>", root="<I>"))
    for shown, column in ((chain, "implied_volatility"), (nj.calibrate(chain), "atm_volatility")):
        page = shown._repr_html_()
        assert f"<th>{column}</th>" in page
        assert "<B>" not in page
        assert "<I>" not in page
