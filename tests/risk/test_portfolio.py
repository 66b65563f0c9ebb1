"""Several underlyings, shares, futures and forwards, and the other lines of synthetic books."""

import dataclasses
import datetime as dt
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from twins import days_later, renamed, with_carry

import nigjax as nj
from nigjax import _cli
from nigjax._listings.futures import future_named
from nigjax._models.padding import padded
from nigjax._tables import text_file

MEASURES = ["value", "cash_delta", "cash_gamma", "vega", "theta", "rho"]
PLAIN = {"ladder": False, "hedge": False}
SPOTS = {"AAA": 5000, "BBB": 100, "CCC": 250}
pytestmark = pytest.mark.filterwarnings("ignore::nigjax.DataWarning")


def table(text):
    return io.StringIO(text.replace("|", "\n"))


@pytest.fixture(scope="module")
def fits(fit):
    """They differ in their spots, rates and numbers of expiries."""
    own = [renamed(fit, name, spot / 5000) for name, spot in SPOTS.items()]
    short = dataclasses.replace(own[2], slices=own[2].slices[1:-2], _quotes=None)
    return [own[0], with_carry(own[1], 100, 0.07), short]


def seeded_book(count=45):
    random = np.random.default_rng(count)
    book = pd.DataFrame({"underlying": random.choice(list(SPOTS), count)})
    kind = random.choice(["call", "put", "call", "put", "stock", "future"], count)
    strike = (book.underlying.map(SPOTS) * random.uniform(0.85, 1.15, count)).round()
    expiry = random.choice(["2025-01-15", "2025-02-14", "2025-05-02", "2028-01-21"], count)
    return book.assign(
        expiry=np.where(kind == "stock", None, expiry),
        strike=strike.where(np.isin(kind, ["call", "put"])),
        type=kind,
        quantity=random.integers(-50, 50, count),
        multiplier=np.where(kind == "stock", 1, 100),
    )


def test_a_book_on_three_underlyings_is_the_sum_of_its_parts(fits, monkeypatch):
    book = seeded_book()
    options = {"hedge": False, "horizon": "2025-01-21"}
    parts = [nj.book_risk(book[book.underlying == x.underlying], x, **options) for x in fits]
    monkeypatch.setattr(text_file, "_BLOCK_CHARACTERS", 700)
    whole = nj.book_risk(io.StringIO(book.to_csv(index=False)), fits[::-1], **options)
    same = {"rtol": 1e-10, "atol": 1e-6}
    np.testing.assert_allclose(whole.totals, sum(x.totals for x in parts), **same)
    np.testing.assert_allclose(whole.ladder, sum(x.ladder for x in parts), **same)
    np.testing.assert_allclose(whole.by_expiry[MEASURES].sum(), whole.totals[MEASURES], **same)
    rows = pd.concat([x.positions for x in parts]).sort_index()
    np.testing.assert_allclose(whole.positions[MEASURES], rows[MEASURES], **same)
    sums = whole.by_underlying.set_index("underlying")
    np.testing.assert_allclose(sums[MEASURES], [x.totals[MEASURES] for x in parts], **same)
    assert (whole.failed, sums.spot.to_dict()) == (0, SPOTS)
    assert "currency of AAA, BBB, CCC is not known" in whole.notes[0]


@pytest.mark.slow
def test_prices_greeks_and_hedges_on_several_fits_are_those_on_each(fits, mixture):
    book, fits = seeded_book(), [renamed(mixture, "AAA"), *fits[1:]]
    parts = [nj.price_table(book, fit=x, greeks=True).dropna(subset="price") for x in fits]
    whole, rows = nj.price_table(book, fit=fits, greeks=True), pd.concat(parts).sort_index()
    pd.testing.assert_frame_equal(whole, rows, check_dtype=False, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(nj.price_table(book, fit=fits).price, rows.price, 1e-11, 1e-10)

    risk, alone = (nj.book_risk(book, x, ladder=False) for x in (fits, fits[0]))
    own = risk.hedge[risk.hedge.underlying == "AAA"]
    np.testing.assert_allclose(own.quantity, alone.hedge.quantity, atol=1e-9)
    assert any("no hedge of CCC" in note for note in risk.notes)


def test_many_symbols_are_read_as_few_are(fits):
    strikes = np.arange(80_000, 120_000, 125)
    symbols = [*(f"BBB   250321P{x:08d}" for x in strikes), "AAA", None, "BBB250399P00100000"]
    book = pd.DataFrame({"symbol": symbols})
    expected = fits[1].price(nj.European(strikes / 1000, 65 / 365, False))
    prices = nj.price_table(book, fit=fits).price
    np.testing.assert_allclose(prices, [*expected, 5000, np.nan, np.nan], rtol=1e-11)


def test_padding_changes_no_law_and_no_forward(mixture):
    clock = np.array([[0, 0.1, 0.1, 3, 4, 200], [0, 0.08, 0.11, 2.9, 4.2, 190]])
    steps = np.array([[0, 0.3, 0.3, 2.5, 2.5, 200], [0, 0, 0.01, 0.01, 0.03, 2]])
    values = mixture.model._with(clock=clock), mixture.market._with(steps=steps)
    years = np.array([0.01, 0.7, 1.92, 2.4, 3.3, 9, 80])
    for value, names in zip(values, (["alpha", "delta", "weight"], ["dividend"]), strict=True):
        own, longer = value.at(years), padded(value).at(years)
        for name in names:
            np.testing.assert_allclose(getattr(longer, name), getattr(own, name), rtol=1e-11)


def test_shares_futures_and_forwards_by_their_formulas(fit):
    fit = dataclasses.replace(with_carry(fit), _stated_spot=5010.0)
    text = (
        "type,maturity,strike,quantity,multiplier|shares,,,30,100|future,0.5,,2,50|"
        "future,0.5,5000,2,50|forward,0.5,4900,-7,|future,0.5,,1,|forward,0.5,x,1,"
    )
    risk = nj.book_risk(table(text), fit, hedge=False, multiplier=100)
    forward, discount, rows = 5000 * np.exp(0.015), np.exp(-0.02), risk.positions[:4]
    delta = [30 * 5010, 100 * forward, 100 * forward, -7 * discount * forward]
    value = [30 * 5010, 0, 100 * (forward - 5000), -7 * discount * (forward - 4900)]
    np.testing.assert_allclose(rows[["cash_delta", "value"]].T, [delta, value], atol=1e-7)
    np.testing.assert_allclose(rows.price[:2], [5010, forward])
    np.testing.assert_allclose(rows.theta[:2], [0, 100 * forward * np.expm1(-0.03 / 365)])
    np.testing.assert_allclose(rows.rho, np.array([0, *delta[1:3], -7 * discount * 4900]) / 2e4)
    np.testing.assert_allclose(risk.ladder, np.outer(risk.ladder.index, [sum(delta)] * 5), 0, 1e-7)
    assert not rows[["vega", "cash_gamma"]].any(axis=None)
    assert risk.by_expiry.expiry[0] == "shares"
    assert "multiplier is not guessed" in risk.positions.error[4]
    assert "strike must be a number" in risk.positions.error[5]
    assert any("not applied to shares" in note for note in risk.notes)

    def priced(years):
        book = pd.DataFrame({"type": ["future", "forward"], "strike": 4900, "maturity": years})
        return nj.price_table(book, fit=fit, greeks=True)

    slope = (priced(0.4999).price - priced(0.5001).price) / 2e-4
    np.testing.assert_allclose(priced(0.5).theta, slope, rtol=1e-6)


# Each has 100 shares of AAA and is short one call. The numbers count rows set aside, and failed.
CALL = "AAA250321C05200000"
STATEMENTS = {
    f"Symbol,Quantity|AAA,100|{CALL},-1|Total Return Swap AAA,5|Cash settled call,1|"
    "Total Account Value,|Cash (USD),9": (2, 2),
    "Equities|Symbol,Description,Qty,Mark|AAA,SAMPLE INC,+100,5000||Options|"
    "Symbol,Exp,Strike,Type,Qty,Mark|AAA,21 MAR 25,5200,CALL,-1,49||Profits and Losses|"
    "Symbol,Description,P/L Open|AAA,SAMPLE INC,10": (0, 0),
    "Open Positions,Header,Asset Category,Currency,Symbol,Quantity,Value|"
    "Open Positions,Data,Stocks,USD,AAA,100,1|Open Positions,Total,Stocks,USD,,,1|"
    "Open Positions,Data,Equity and Index Options,USD,AAA 21MAR25 5200 C,-1,1": (1, 0),
    f'Symbol,Qty,Price|AAA,100,$5000.00|{CALL},-1,$49.20|FUNXX,"1,000",$1.00': (1, 0),
    f"Symbol,Quantity|AAA,100|{CALL},-1": (0, 0),
    "underlying,expiry,strike,type,quantity|AAA,,,,100|AAA,2025-03-21,5200,call,-1": (0, 0),
    "Symbol,Description,Qty (Quantity),Mkt Val,Security Type|AAA,SAMPLE 500 INC,100,$9,Equity|"
    "AAA 03/21/2025 5200.00 C,CALL SAMPLE,-1,-$2,Option|"
    "Cash & Cash Investments,--,--,$1,Cash and Money Market|Account Total,--,--,$8,--": (2, 0),
    "Account Name,Symbol,Description,Quantity,Type|X,FUNXX**,HELD IN MONEY MARKET,,Cash|"
    "X,AAA,SAMPLE INC,100,Cash|X, -AAA250321C5200,AAA MAR 21 2025 $5200 CALL,-1,Margin|"
    'X,Pending Activity,,,|"These synthetic figures are for information only"': (3, 0),
    "Symbol,Last Price $,Quantity,Value|AAA,5000,100,1|AAA Mar 21 '25 $5200 Call,1,-1,1|"
    "CASH,,,12|TOTAL,,,14,,": (2, 0),
    "Symbol,Type,Quantity,Exp Date,Strike Price,Call/Put|AAA,STOCK,100,,,|"
    f'{CALL},OPTION,-1,"Mar 21, 2025",5200,Call|/ZCK5,FUTURES,1,"May 14, 2025",,': (0, 1),
    "AssetClass,Symbol,UnderlyingSymbol,Strike,Expiry,Put/Call,Quantity|STK,AAA,AAA,0,,,100|"
    f"OPT,{CALL},AAA,5200,20250321,C,-1|BOND,AAA 4 1/2 02/23/36,AAA,0,,,5000|"
    "WAR,AAA WS,AAA,,,,10|CASH,USD,,,,,3": (1, 2),
    "Symbol/CUSIP,Description,Quantity|"
    + "ZZZ,OTHER INC,1|" * 300
    + "AAA,SAMPLE INC,100|,CALL (AAA) SAMPLE MAR 21 25 $5200 (100 SHS),-1": (0, 300),
    "Instrument,Qty,Mark|AAA,,|SAMPLE INC,+100,5000|100 21 MAR 25 5200 CALL,-1,1|Subtotals:,,3": (
        1,
        0,
    ),
    "Ticker,Position|AAA US Equity,100|AAA US 03/21/25 C5200 Equity,-1": (0, 0),
    "desk,ticker,expiry,strike,type,quantity|a,AAA,,,share,100|a,AAA,2025-03-21,5200,C,-1|"
    "a,AAA,2025-03-21,,,5|a,AAA,,5200,,5|Total,,,,,99|a,,,,,7": (1, 3),
    f"symbol,underlying,quantity|AAA,AAA,100|{CALL},AAA,-1|AAA 03/21/25 5200/5300 C,AAA,4": (0, 1),
}


@pytest.mark.parametrize("text", STATEMENTS, ids=range(len(STATEMENTS)))
def test_a_covered_call_in_many_layouts(fits, text):
    call = fits[0].greeks(nj.European(5200, 65 / 365))
    for given in (fits[0], fits):
        risk = nj.book_risk(table(text), given, multiplier=100, **PLAIN)
        assert (risk.set_aside, risk.failed, risk.totals.positions) == (*STATEMENTS[text], 2)
        assert risk.totals.value == pytest.approx(100 * (5000 - float(call.price)))
        assert risk.totals.cash_delta == pytest.approx(500_000 * (1 - float(call.delta)))
        assert risk.positions.error.notna().sum() == risk.failed


@pytest.mark.parametrize(
    ("name", "root", "expiry"),
    [
        ("/ESH5", "ES", "2025-03-21"),
        ("MESZ25", "MES", "2025-12-19"),
        ("ESM5 Index", "ES", "2025-06-20"),
        ("ES 21MAR25", "ES", "2025-03-21"),
        ("NQ Mar21'25 @CME", "NQ", "2025-03-21"),
        ("FDAX JUN25", "FDAX", "2025-06-20"),
        ("NIFTY25FEBFUT", "NIFTY", "2025-02-01"),
        ("BTC-28MAR25", "BTC", "2025-03-28"),
        ("BTC-PERPETUAL", "BTC", "None"),
        ("BTC-27JUN25", "BTC", "2025-06-27"),
    ],
)
def test_names_of_futures(name, root, expiry):
    future = future_named(name, dt.date(2025, 1, 15))
    assert (future.root, str(future.expiry), future.is_certain) == (root, expiry, True)


def test_a_future_is_on_its_index_and_a_book_needs_no_option(fit):
    fits = [renamed(fit, "SPX"), renamed(fit, "ES", 0.01)]
    text = "Symbol,Quantity,Multiplier|/MESH5,2,5|ES,10,|ESH4,1,50"
    rows = nj.book_risk(table(text), fits, **PLAIN).positions
    np.testing.assert_allclose(rows.cash_delta[:2], [10 * fit.market.forward(65 / 365), 500])
    assert "expired" in rows.error[2]
    with pytest.raises(ValueError, match="has no strike"):
        nj.book_risk(table("Symbol,K1,Quantity|SPX,5000,2"), fits)


def test_rows_without_a_fit_fail_and_their_names_are_listed(fits, tmp_path):
    text = "symbol,quantity|AAA,1|DDD,1|EEE250321C00100000,1|BBB1250321C00100000,1|Total,3"
    with pytest.warns(nj.DataWarning, match=r"3 of 4 rows failed.*no fit of BBB1, DDD, EEE"):
        nj.book_risk(table(text), fits, **PLAIN)
    with pytest.warns(nj.DataWarning, match="no fit of BBB1, DDD, EEE"):
        assert nj.price_book(table(text), tmp_path / "o.csv", fit=fits)[:2] == (5, 3)
    unnamed = pd.DataFrame({"strike": [100], "maturity": 1, "type": "put"})
    assert "names no underlying" in nj.price_table(unnamed, fit=fits).error[0]
    assert nj.book_risk(unnamed, fits, underlying="BBB", **PLAIN).by_underlying.spot[0] == 100
    assert nj.book_risk(table(text), {"DDD": fits[1], "A": fits[0]}, **PLAIN).totals.value == 100
    nameless = dataclasses.replace(fits[0], underlying=None)
    for given, word in [([], "empty"), (fits[:1] * 2, "two of"), ([*fits, nameless], "fit 4 of")]:
        with pytest.raises(ValueError, match=word):
            nj.book_risk(unnamed, given)


def test_two_currencies_are_never_added(fit):
    fits = [renamed(fit, "AAA", 1, "US"), renamed(fit, "BBB", 0.02, "NSE"), renamed(fit, "CCC")]
    text = "symbol,quantity,ccy|AAA,1,|BBB,3,|CCC,2,USD"
    risk = nj.book_risk(table(text), fits, hedge=False)
    assert risk.totals[MEASURES].isna().all()
    assert risk.by_underlying.currency.tolist() == ["USD", "INR", "USD"]
    assert risk.by_expiry.set_index("currency").value.to_dict() == {"INR": 300, "USD": 15_000}
    assert risk._with_total().value.tolist() == [300, 15_000] * 2
    np.testing.assert_allclose(risk.ladder[0.0][:, 0.1], [30, 1500])
    assert "2 currencies (INR, USD)" in risk.notes[-1]
    assert "total INR" in risk._repr_html_()
    assert nj.book_risk(table(text.replace("BBB,3,|", "")), fits, **PLAIN).totals.value == 15_000
    other_listing = nj.book_risk(table("symbol,quantity,ccy|AAA,1,CAD|CCC,2,USD"), fits, **PLAIN)
    assert np.isnan(other_listing.totals.value)
    stored = pickle.loads(pickle.dumps(risk))
    assert stored.trades.quantity.tolist() == [-1, -3, -2]


@pytest.fixture
def folder(fit, tmp_path):
    """As `calibrate_all` lays it out. BBB has only the first day, and CCC's file is damaged."""
    for name, days in [("AAA", 0), ("AAA", 1), ("BBB", 0), ("CCC", 0)]:
        own = days_later(renamed(fit, name, SPOTS[name] / 5000 * (1 + days / 100), "US"), days)
        (path := tmp_path / "fits" / name).mkdir(parents=True, exist_ok=True)
        own.save(path := path / f"{own.quote_date}.json")
        record = json.dumps({"underlying": name, "quote_date": own.quote_date})
        body = path.read_text()[1 : 900 if name == "CCC" else None]
        path.write_text(f'{{"calibrate_all": {record},{body}')
    return tmp_path / "fits"


def test_a_folder_gives_the_fits_of_a_day(folder):
    def risk(**options):
        return nj.book_risk(table("symbol,quantity|AAA,1|BBB,1|CCC,1"), folder, **PLAIN, **options)

    first, latest = risk(date="2025-01-15"), risk()
    assert (first.totals.value, first.notes, latest.totals.value) == (5100, (), 5150)
    assert "truncated" in first.positions.error[2]
    assert "different dates: BBB of 2025-01-15; AAA of 2025-01-16" in latest.notes[0]
    assert risk(date="2025-01-16").failed == 2
    with pytest.raises(ValueError, match=r"no fit of 2025-01-17. It has chains of 2025-01-15"):
        risk(date="2025-01-17")


def test_the_commands(folder, monkeypatch, capsys):
    def run(line):
        return _cli.run([*line.split(), "--no-cache"]), *capsys.readouterr()

    monkeypatch.chdir(folder.parent)
    rows = f"AAA,100|{CALL},-1|BBB250321P00095000,20|Cash,"
    Path("b.csv").write_text(table(f"symbol,quantity|{rows}").read())
    fits = "--fit fits/AAA/2025-01-15.json --fit BBB=fits/BBB/2025-01-15.json --multiplier 100"
    outputs = "--trades-output t.csv --underlyings-output u.csv --report r.html"
    status, shown, _ = run(f"risk b.csv {fits} --no-hedge --scenario-scale spot=2 {outputs}")
    assert status == 0
    assert all(x in shown for x in ("6% in the spot", "1 line of cash", "After the trades"))
    assert shown.index("5200 call") < shown.index("positions  ")
    assert pd.read_csv("t.csv").quantity.tolist() == [1, -100, -20, 0]
    assert pd.read_csv("u.csv").underlying.tolist() == ["AAA", "BBB"]
    assert run("risk t.csv --fit fits --date 2025-01-15 --no-hedge --trades 0")[0] == 0
    status, shown, complaint = run("price b.csv --fit fits --date 2025-01-16 --output p.csv")
    assert (status, "2 of 3 rows" in shown, "no fit of BBB" in complaint) == (3, True, True)

    days = "--from fits --from-date 2025-01-15 --to fits --to-date 2025-01-16"
    status, shown, complaint = run(f"explain b.csv {days} --output e.parquet --report e.html")
    assert (status, "spot: delta" in shown) == (3, True)
    assert "no later fit of BBB on 2025-01-16" in complaint
    assert pd.read_parquet("e.parquet").change[0] == pytest.approx(5000)
    for line, word in {
        f"risk b.csv {fits} --scenario-scale vol=2": "no scenario is named",
        f"risk b.csv {fits} --trades 0 --trades-output t.csv": "needs trades",
        f"risk b.csv {fits} --date 2025-01-16": "and not of 2025-01-16",
        "risk b.csv --fit fits --output fits/summary.parquet": "would overwrite",
        "risk b.csv --fit none.json": "none.json",
        "price b.csv --fit fits --spot 3 --output p.csv": "several fits",
        "price --fit fits --strike 3 --maturity 1": "needs one fit",
        "explain b.csv --from fits": "two fits",
        "explain b.csv --from fits/AAA --to fits/BBB": "different underlyings",
        "explain b.csv --from fits/AAA --to fits/AAA/2025-01-15.json": "wrong order",
    }.items():
        status, _, complaint = run(line)
        assert (status, word in complaint) == (1, True), line
