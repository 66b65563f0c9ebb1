import gzip

import numpy as np
import pandas as pd
import pytest
import synthetic
from synthetic import SPOT, TODAY, assert_same

import nigjax as nj

pytestmark = pytest.mark.filterwarnings("error")
PLAIN = synthetic.plain()
CSV = PLAIN.to_csv(index=False)


def test_parity_recovers_forwards_and_every_quote_is_accounted_for(clean):
    np.testing.assert_allclose(clean.forward, synthetic.forward(clean.maturity), rtol=1e-5)
    np.testing.assert_allclose(clean.discount, np.exp(-synthetic.RATE * clean.maturity), rtol=5e-5)
    assert clean.dropped == {"in the money": 33}
    assert len(clean) == 33
    assert np.all(clean.is_call == (clean.strike >= clean.forward))


def dated(date_format):
    return PLAIN.assign(
        **{n: pd.to_datetime(PLAIN[n]).dt.strftime(date_format) for n in ("quote_date", "expiry")}
    )


def wide(names):
    table = PLAIN.pivot(index=["quote_date", "expiry", "strike"], columns="type")
    return table.set_axis(
        [names.format(quote, side) for quote, side in table.columns], axis=1
    ).reset_index()


LAYOUTS = {
    "cboe 2022": synthetic.cboe(),
    "cboe 2019": synthetic.cboe_2019(),
    "cboe 2011": synthetic.cboe_2011(),
    "cboe after the close": synthetic.cboe("January 5, 2024, 8:47 PM EST"),
    "cboe german": synthetic.cboe("5. Januar 2024 um 22:00 MEZ"),
    "cboe spanish": synthetic.cboe("5 de enero de 2024, 16:20 GMT-5"),
    "cboe french": synthetic.cboe("5 janv. 2024 à 16:00 UTC−5"),
    "cboe chinese": synthetic.cboe("2024年1月5日 GMT-5 下午4:00"),
    "cboe from asia": synthetic.cboe("6 January 2024 at 5:00 am GMT+8"),
    "optionmetrics": synthetic.optionmetrics(),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-le"),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "code page and titles": ("Société Générale, options\n\n" + CSV).encode("cp1252"),
    "gzip": gzip.compress(CSV.encode()),
    "decimal commas": PLAIN.to_csv(index=False, sep=";", decimal=","),
    "tabs": PLAIN.to_csv(index=False, sep="\t"),
    "aligned with spaces": PLAIN.to_string(index=False),
    "old mac lines": CSV.replace("\n", "\r"),
    "blank rows": CSV.replace("\n", "\n,,,,,\n\n"),
    "upper case and padding": CSV.upper().replace(",", " , "),
    "currency and thousands": PLAIN.assign(strike=PLAIN.strike.map("${:,.2f}".format)),
    "synonyms": PLAIN.set_axis(
        ["As Of", "Exp. Date", "Strike Price ($)", "C/P", "Best Bid", "Offer"], axis=1
    ),
    "maturity holds dates": PLAIN.rename(columns={"expiry": "Maturity"}),
    "years": synthetic.quotes()[["maturity", "strike", "type", "bid", "ask"]],
    "days": PLAIN.assign(dte=(synthetic.quotes().maturity * 365).round()).iloc[:, 2:],
    "prefixed sides": wide("{1}_{0}"),
    "suffixed sides": wide("{0} {1}"),
    "rows without their empty last cell": CSV.replace("ask\n", "ask,comment\n"),
    "full-width digits": CSV.replace("1750", "１７５０"),
    "a heading on two lines": CSV.replace("strike", '"Strike\nPrice"'),
    "thinkorswim": synthetic.thinkorswim(),
    "thinkorswim, month first": synthetic.thinkorswim(1).replace("Jan 05 2024", "1/5/24"),
    "cboe with no label on its stamp": synthetic.cboe_2019().replace(
        "Jan 05 2024 @ 16:00 ET,Bid", "Jan 5 2024 at 4:00 PM EST"
    ),
    "sides in the strikes": PLAIN.assign(strike=PLAIN.strike.astype(str) + PLAIN.type.str[0]).drop(
        columns="type"
    ),
    "sides in chinese": PLAIN.replace({"call": "认购", "put": "认沽"}).rename(
        columns={"type": "类型"}
    ),
    "sides in gbk": CSV.replace("call", "认购").replace("put", "认沽").encode("gbk"),
    "sides beside another type": PLAIN.assign(Art=PLAIN.type, type="option"),
    "symbols under any heading": synthetic.yfinance()
    .rename(columns={"contractSymbol": "Contrato"})
    .assign(date=TODAY),
    **{
        title: f"{title}\n" + PLAIN.iloc[:, 1:].to_csv(index=False)
        for title in ("Options as of 5 Jan 2024", "Valuation date,2024-01-05", "Options 2024-01-05")
    },
    **{
        heading: PLAIN.iloc[:, 2:].assign(**{heading: synthetic.quotes().maturity * unit})
        for heading, unit in [
            ("Maturity (months)", 12),
            ("tenor_weeks", 365 / 7),
            ("T [d]", 365),
            ("Trading days to expiry", 252),
            ("Months", 12),
        ]
    },
    "shuffled": PLAIN.sample(frac=1, random_state=0),
    **{
        f: dated(f)
        for f in ("%d.%m.%Y", "%m/%d/%y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%Y-%m-%dT00:00:00Z")
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_clean_chain(read, clean, layout):
    assert_same(read(LAYOUTS[layout]), clean)


def test_dataframes_and_parquet(tmp_path, clean):
    typed = PLAIN.astype(
        {"expiry": "datetime64[ns]", "quote_date": "datetime64[ns]", "type": "category"}
    )
    assert_same(nj.read_chain(typed.set_index(["expiry", "strike"])), clean)
    typed.to_parquet(tmp_path / "quotes.parquet")
    assert_same(nj.read_chain(tmp_path / "quotes.parquet"), clean)
    (tmp_path / "cboe.csv").write_text(synthetic.cboe())
    assert_same(
        nj.read_chain(pd.read_csv(tmp_path / "cboe.csv", skiprows=3), quote_date=TODAY), clean
    )


def test_symbols_give_expiry_and_type_but_no_date(read, clean):
    assert_same(read(synthetic.yfinance(), quote_date="2024-01-05"), clean)
    with pytest.raises(ValueError, match="--quote-date"):
        read(synthetic.yfinance())


def test_am_settlement_is_six_and_a_half_hours_earlier(read, clean):
    earlier = clean.maturity - read(synthetic.cboe(root="SPX")).maturity
    np.testing.assert_allclose(earlier * 365 * 24, 6.5)


@pytest.mark.parametrize("dropped", [[], ["underlying_price"]])
def test_prices_in_coin(read, clean, dropped):
    chain = read(synthetic.deribit().drop(columns=dropped))
    np.testing.assert_allclose(chain.forward, clean.forward, rtol=1e-5)
    np.testing.assert_allclose(chain.implied_volatility, clean.implied_volatility, atol=1e-4)


def test_expiry_in_the_name_of_an_nse_file(read, clean):
    chain = read(synthetic.nse(), "option-chain-ED-NIFTY-19-Apr-2024 (1).csv", quote_date=TODAY)
    np.testing.assert_allclose(chain.price, clean.select(min_maturity=0.2, max_maturity=0.4).price)
    with pytest.raises(ValueError, match="--expiry"):
        read(synthetic.nse(), quote_date=TODAY)


def test_calls_only_need_a_spot(read):
    calls = PLAIN[PLAIN.type == "call"]
    with pytest.raises(ValueError, match="--spot"):
        read(calls)
    with pytest.warns(nj.DataWarning, match="--rate and --dividend"):
        read(calls, spot=SPOT)
    chain = read(calls, spot=SPOT, rate=synthetic.RATE, dividend=synthetic.DIVIDEND)
    expected = synthetic.quotes().volatility[calls.index]
    np.testing.assert_allclose(chain.implied_volatility, expected, atol=2e-4)


def test_volatility_quotes(read):
    table = synthetic.quotes().query("type == 'call'")[["maturity", "strike", "volatility"]]
    table = table.assign(spot=SPOT, rate="4%", dividend=0.01)
    np.testing.assert_allclose(read(table).implied_volatility, table.volatility, rtol=1e-12)
    with pytest.warns(nj.DataWarning, match="percentages"):
        chain = read(table.assign(volatility=100 * table.volatility))
    np.testing.assert_allclose(chain.implied_volatility, table.volatility, rtol=1e-12)


def test_unusual_names(read, clean):
    table = PLAIN.rename(columns={"strike": "Ausübung"})
    with pytest.raises(ValueError, match="--column strike='Ausübung'"):
        read(table)
    for columns in ({"strike": "Ausübung"}, {"Ausübung": "strike"}):
        assert_same(read(table, columns=columns), clean)


def test_unusual_names_side_by_side(read, clean):
    columns = {"call_bid": "w", "put_bid": "x", "call_ask": "y", "put_ask": "z"}
    table = wide("{0}{1}").set_axis(["date", "expiry", "strike", *"wxyz"], axis=1)
    assert_same(read(table, columns=columns), clean)


def test_several_dates_or_underlyings_must_be_chosen(read, clean):
    history = pd.concat([PLAIN, PLAIN.assign(quote_date="2024-01-08")])
    with pytest.raises(ValueError, match=r"--quote-date.*2024-01-05, 2024-01-08"):
        read(history)
    assert read(history, quote_date=TODAY).dropped["other quote date"] == len(PLAIN)
    chains = nj.read_chains(history)
    assert list(chains) == ["2024-01-05", "2024-01-08"]
    assert_same(chains["2024-01-05"], clean)
    two = pd.concat([PLAIN.assign(ticker="AAA"), PLAIN.assign(ticker="BBB", bid=1.0)])
    with pytest.raises(ValueError, match=r"--underlying.*AAA, BBB"):
        read(two)
    assert_same(read(two, underlying="aaa"), clean)


def test_ambiguous_day_and_month(read):
    table = dated("%d/%m/%Y").iloc[:22]
    with pytest.raises(ValueError, match=r"'05/01/2024'.*--day-first"):
        read(table)
    assert read(table, day_first=True).maturity[0] == 28 / 365


def test_ambiguous_decimal_mark(read):
    text = "maturity;strike;type;price\n1;1.900;call;170\n1;2.000;call;110\n"
    with pytest.raises(ValueError, match=r"'1\.900'.*--decimal"):
        read(text, spot=SPOT)
    assert read(text, decimal=",", spot=SPOT, rate=0, dividend=0).strike.tolist() == [1900, 2000]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (PLAIN.assign(rate=0.5), {}, "percentage"),
        (PLAIN.assign(spot=2100), {}, "parity"),
        (pd.concat([PLAIN, PLAIN]), {}, "more than once"),
        (PLAIN.assign(style="American"), {}, "American"),
        (PLAIN.assign(bid=PLAIN.bid.where(PLAIN.index < 4, 0)), {"spot": SPOT}, "nearly all bids"),
    ],
)
def test_warnings(read, table, options, message):
    with pytest.warns(nj.DataWarning) as caught:
        chain = read(table, **options)
    assert any(message in str(warning.message) for warning in caught)
    assert any(message in note for note in chain.notes)


def test_bad_rows_are_counted_by_reason(read, clean):
    start = "2024-01-05,2024-04-19"
    extra = {
        "zero bid": f"{start},900,put,0,0.05",
        "zero ask": f"{start},950,put,0.05,-",
        "crossed": f"{start},1000,put,0.5,0.1",
        "unreadable number": f"{start},1050,put,#VALUE!,0.1",
        "no strike": f"{start},,put,0.1,0.2",
        "neither call nor put": f"{start},1100,future,0.1,0.2",
        "outside the no-arbitrage bounds": f"{start},1150,put,2000,2001",
        "duplicate": f"{start},1750,put,1,99",
        "expired": "2024-01-05,2024-01-05,1200,put,0.1,0.2",
        "no expiry": "2024-01-05,soon,1250,put,0.1,0.2",
        "wrong number of cells": f"{start},1,300,put,0.1,0.2",
        "repeated header": CSV.split("\n")[0],
    }
    chain = read(CSV + "\n".join(extra.values()))
    assert chain.dropped == {**clean.dropped, **dict.fromkeys(extra, 1)}
    assert_same(chain, clean)


def test_stale_quotes_do_not_move_the_forward(read, clean):
    stale = PLAIN.copy()
    stale.loc[[4, 10, 30, 37, 55], ["bid", "ask"]] += 25
    np.testing.assert_allclose(read(stale, keep_stale=True).forward, clean.forward, rtol=1e-5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        (CSV.split("\n")[0], "no rows"),
        (bytes(range(256)) * 9, "not a text table"),
        (b"PK\x03\x04" + bytes(99), "save the table as CSV"),
        (b"PAR1 cut short", "damaged Parquet"),
        (PLAIN.drop(columns="type"), "which puts"),
        (PLAIN.drop(columns="ask"), "no bid and ask"),
        (PLAIN.assign(type=PLAIN.type[::-1].to_numpy()), "swapped"),
        (PLAIN.assign(bid=100 * PLAIN.bid, ask=100 * PLAIN.ask), "different units"),
        (PLAIN.assign(quote_date="2030-01-01"), "66 expired"),
    ],
)
def test_unusable_files(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_from_arrays_keeps_order_and_counts_what_it_drops():
    arguments = {"maturity": 1, "is_call": True, "market": nj.Market(100)}
    chain = nj.Chain.from_arrays(strike=[110, 90, 50, 300], price=[4, 13, 50, 0], **arguments)
    assert chain.strike.tolist() == [110, 90]
    assert chain.dropped == {"zero price": 1, "no time value": 1}
    with pytest.raises(ValueError, match="price = nan at index 1"):
        nj.Chain.from_arrays(strike=[90, 100], price=[13, np.nan], **arguments)
    with pytest.raises(ValueError, match="exactly one of"):
        nj.Chain.from_arrays(strike=90, bid=1, **arguments)
