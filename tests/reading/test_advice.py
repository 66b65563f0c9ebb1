"""Columns are found by words and by cells, and the advice of a refusal gives the clean chain."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import synthetic
import vendors
from synthetic import TODAY, assert_same
from test_quirks import QUIRKS
from test_splitting import Split, saved

import nigjax as nj

pytestmark = pytest.mark.filterwarnings("error")
PLAIN = synthetic.plain()
MID = ((PLAIN.bid + PLAIN.ask) / 2 + 0.1).round(2)


def advised(message, **blanks):
    """Turn the flags in a message into arguments, as a user who fills in the blanks would."""
    words = shlex.split(re.search(r"[Pp]ass(?: it:)? (--.*) \(in Python", str(message))[1])
    options = {"columns": {}}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        name = flag[2:].replace("-", "_")
        if name == "column":
            options["columns"].update([value.split("=", 1)])
        else:
            options[name] = blanks.pop(name) if value in ("YYYY-MM-DD", "PRICE") else value
    assert not blanks
    return options


def followed(source, **blanks):
    with pytest.raises(ValueError, match="in Python: ") as refusal:
        nj.read_chain(source)
    return nj.read_chain(source, **advised(refusal.value, **blanks))


@pytest.mark.parametrize(
    "names",
    [
        "session_date,Expiry Day,OPT_STRIKE_PX,type,bid1Price,ask1Price",
        "fetched_at,contract_expiration,option_strike,type,bid_level_0,offer_level_0",
        "TradingDate,ExpiresAt,StrikeUSD,type,buyPrice1,sellPrice1",
        "date,expiry,strike,type,bidFinalXq,askFinalXq",
    ],
)
def test_headings_are_known_by_their_words(clean, names):
    table = PLAIN.set_axis(names.split(","), axis=1).assign(mark=MID)
    decoys = {"bidTk": 7, "askTk": 9, "underlying_bid": 1999, "underlying_ask": 2001}
    decoys |= {"bid_size": 1, "ask_size": 2, "strike_distance": 3, "expiration_type": "W"}
    decoys |= {"put_wall_strike": 1900, "call_wall_strike": 2100, "delivery_price": 60_000}
    assert_same(nj.read_chain(pd.DataFrame(decoys, table.index).join(table)), clean)


def test_marks_are_never_fitted_in_silence_beside_quotes(clean):
    table = PLAIN.rename(columns={"bid": "Kauf", "ask": "Verkauf"}).assign(mark=MID)
    with pytest.warns(nj.DataWarning, match="look like bids and asks") as caught:
        nj.read_chain(table)
    assert_same(nj.read_chain(table, **advised(caught[0].message)), clean)
    assert nj.read_chain(table.rename(columns={"Kauf": "Low", "Verkauf": "High"})).bid is None


def unnamed(table):
    return table.set_axis([f"c{letter}x" for letter in "abcdefghijkl"[: table.shape[1]]], axis=1)


WIDE = PLAIN.pivot(index=["quote_date", "expiry", "strike"], columns="type").reset_index()
UNNAMED = {
    "long": unnamed(PLAIN.assign(mark=MID, volume=np.arange(len(PLAIN)) % 7)),
    "shuffled": unnamed(PLAIN.sample(frac=1, random_state=0).iloc[:, ::-1]),
    "side by side": unnamed(WIDE),
    "true for calls": unnamed(PLAIN.assign(type=(PLAIN.type == "call").astype(int))),
    "only the sides": WIDE.set_axis(
        [*PLAIN.columns[:3], "bid_x", "bid_y", "ask_x", "ask_y"], axis=1
    ),
}


@pytest.mark.parametrize("layout", UNNAMED)
def test_one_refusal_names_every_column(clean, layout):
    assert_same(followed(UNNAMED[layout]), clean)


def test_calibrate_all_gives_the_same_advice(tmp_path, clean):
    path = saved(tmp_path / "quotes.csv", UNNAMED["long"])
    assert_same(nj.read_chain(path, **advised(Split(path).unreadable[0])), clean)


def test_choices_and_facts_are_asked_for_at_once():
    calls = PLAIN.query("type == 'call' and expiry == expiry.min()").iloc[:, 2:]
    table = pd.concat([calls.assign(ticker="AAA"), calls[:3].assign(ticker="BBB")])
    with pytest.warns(nj.DataWarning, match="0 is assumed"):
        chain = followed(table, quote_date=TODAY, expiry="2024-02-02", spot=2004.6)
    assert (chain.underlying, len(chain)) == ("AAA", len(calls))


@pytest.mark.parametrize(
    ("name", "blanks", "forward"),
    [
        ("taifex_big5.csv", {"expiry": "2025-02-19"}, 20028),
        ("hkex_mirrored.csv", {"quote_date": "2025-01-15", "expiry": "2025-02-27"}, 20000),
    ],
)
def test_east_asian_files(name, blanks, forward):
    chain = followed(QUIRKS / name, **blanks)
    np.testing.assert_allclose(chain.forward, forward, atol=1)
    np.testing.assert_allclose(chain.implied_volatility, 0.3, atol=0.004)
    assert (chain.bid is None) == ("hkex" in name)


def test_a_date_chooses_among_months(clean):
    table = PLAIN.assign(expiry=[f"{x:%Y%m}" for x in PLAIN.expiry])
    chain = followed(table.drop(columns="quote_date"), expiry="2024-04-19", quote_date=TODAY)
    assert (set(chain.maturity), chain.dropped["other expiry"]) == ({105 / 365}, 44)


@pytest.mark.parametrize(
    ("page", "strike"),
    [
        ("gbk", "行权价"),
        ("big5", "履約價格"),
        ("cp932", "権利行使価格"),
        ("cp949", "행사가격"),
        ("cp1251", "Страйк"),
    ],
)
def test_code_pages(read, clean, page, strike):
    text = PLAIN.rename(columns={"strike": strike}).to_csv(index=False)
    assert_same(read(text.encode(page), columns={"strike": strike}), clean)


@pytest.mark.parametrize("name", ["databento", "tardis", "orats", "tradier", "market_data_app"])
def test_vendors_layouts(tmp_path, clean, name):
    path = saved(tmp_path / "quotes.txt", getattr(vendors, name)())
    for chain in (nj.read_chain(path), *Split(path).chains.values()):
        np.testing.assert_allclose(chain.maturity, clean.maturity, atol=1.01 / 8760)  # summer time
        np.testing.assert_allclose(chain.implied_volatility, clean.implied_volatility, atol=1e-4)
        assert (chain.dropped, chain.bid is None) == (clean.dropped, False)


def test_a_vendor_that_gives_no_dates(tmp_path, clean):
    path = saved(tmp_path / "quotes.json", vendors.dhan())
    chain = followed(path, quote_date=TODAY, expiry="2024-04-19")
    np.testing.assert_allclose(chain.bid, clean.bid[clean.maturity == 105 / 365])
