"""Options' names, and files with several tables. All are synthetic."""

import datetime as dt
from pathlib import Path

import pandas as pd
import pytest
import synthetic
from synthetic import TODAY, assert_same

import nigjax as nj
from nigjax._listings.symbol_columns import SymbolReader
from nigjax._reading.books.columns import BookVocabulary
from nigjax._reading.sources import open_source

pytestmark = pytest.mark.filterwarnings("error")
PLAIN = synthetic.plain()
CASES = Path(__file__).parents[1] / "reference" / "cases"


def parsed(*names, **options):
    table = SymbolReader(**options).read(pd.Series(names))
    return [(x.root, str(x.expiry), x.is_call, x.strike) for x in table.itertuples()]


@pytest.mark.parametrize(
    "name",
    [
        "SPY   250417C00520500",
        "O:SPY250417C00520500",
        ".SPY250417C520.5",
        " -spy250417c520.5",
        "SPY_041725C520.5",
        "SPY#D1725C520500",
        "SPY    APR2025 520.5 C [SPY   250417C00520500 100]",
        "SPY US 04/17/25 C520.5 Equity",
        "SPY 4/17/25 C520.5",
        "SPY 17APR25 520.5 C",
        "SPY Apr17'25 520.5 CALL @SMART",
        "SPY 04/17/2025 520.50 C",
        "SPY Apr 17 '25 $520.50 Call",
        "SPY April 17, 2025 520.5 Call",
        "SPY $520.5 Call 4/17/2025",
        "SPY 100 (Weeklys) 17 APR 25 520.5 CALL",
        "CALL SPY   520.50 EXP 04-17-25",
        "CALL (SPY) SPDR S&P 500 ETF APR 17 25 $520.5 (100 SHS)",
        "CALL 100 SPY EXP 04/17/25 @ 520.50",
        "Long 2 SPY 2025-04-17 520.5C",
        "SPY_20250417_C_520.5",
        "SPY-17APR25-520.5-C",
        "SPY17APR25C520.5",
        "SPY S&P 500 Call Apr 17 2025 $520.5",
        "SPY 17APR25 520.5 C @ $7.19",
        "SPY Call 520,5 17.04.2025",
    ],
)
def test_spellings_of_one_option(name):
    assert parsed(name) == [("SPY", "2025-04-17", 1, 520.5)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("C 04/17/2025 70.00 P", ("C", "2025-04-17", 0, 70)),
        ("C US 04/17/25 P70 Equity", ("C", "2025-04-17", 0, 70)),
        ("SX5E 06/05/26 P5,000 Index", ("SX5E", "2026-06-05", 0, 5000)),
        ("SPY_011226C600", ("SPY", "2026-01-12", 1, 600)),
        ("SPY 05/02/2025 480.00 P", ("SPY", "2025-05-02", 0, 480)),
        ("NIFTY27JUN2422500PE", ("NIFTY", "2024-06-27", 0, 22500)),
        ("NIFTY2461322500CE", ("NIFTY", "2024-06-13", 1, 22500)),
        ("NSE:NIFTY24O0322500CE", ("NIFTY", "2024-10-03", 1, 22500)),
        ("NIFTY24JUN22500CE", ("NIFTY", "2024-06-01", 1, 22500)),
        ("OPTIDXBANKNIFTY05-06-2024PE48000.00", ("BANKNIFTY", "2024-06-05", 0, 48000)),
        ("RELIANCE 27 Jun 2024 2900 CE", ("RELIANCE", "2024-06-27", 1, 2900)),
        ("ETH-9JAN24-2200-P", ("ETH", "2024-01-09", 0, 2200)),
    ],
)
def test_other_names(name, expected):
    assert parsed(name) == [expected]


@pytest.mark.parametrize(
    "name",
    [
        "SPY 17 APR 25 520/530 CALL",
        "SPY 17APR25 520 C digital",
        "SPY250417C00520000 SPY250417C00530000",
        "SPY APR 25 CALL",
        "SPY S&P 500 CALL 17APR25 520",
        "call the client by 04/17/2025",
        "US TREASURY 4.25 04/17/2030",
    ],
)
def test_what_is_not_one_plain_option(name):
    assert parsed(name)[0][1] == "None"


def test_a_column_has_one_order():
    assert parsed("XYZ 05/02/25 5 C", "XYZ 17/04/25 5 C")[0][1] == "2025-02-05"
    assert parsed("XYZ 05/02/25 5 C", "XYZ 04/17/25 5 C")[0][1] == "2025-05-02"
    assert parsed("XYZ 05/02/25 5 C", day_first=True)[0][1] == "2025-02-05"
    assert parsed(".SPY121226C600", ".SPY121826C600")[0][1] == "2026-12-12"
    assert parsed("SBIN27JUN24800CE", today=dt.date(2024, 6, 3))[0][1:] == ("2024-06-27", 1, 800)
    with pytest.raises(ValueError, match=r"'XYZ 05/02/25 5 C'.*--day-first"):
        parsed("XYZ 05/02/25 5 C")


def stacked(keys, caption, has_headers=True):
    parts = [
        f"{caption.format(*key)}\n"
        + rows.drop(columns=keys).to_csv(index=False, header=has_headers or not index)
        for index, (key, rows) in enumerate(PLAIN.groupby(keys))
    ]
    return "\n".join(parts)


def as_sheet(text):
    rows = pd.Series(text.split("\n")).str.split(",", expand=True).fillna("")
    rows = rows.map(lambda x: float(x) if x and x.replace(".", "").isdigit() else x)
    return synthetic.workbook({"Sheet": rows}, header=False)


BLOCKS = {
    "sides": stacked(["type"], "{}s"),
    "expiries": stacked(["expiry"], "Expiry: {:%d %b %Y}"),
    "both": stacked(["expiry", "type"], "{1}s for {0}"),
    "one header": stacked(["expiry"], "{:%d-%b-%y} (CSize 100)", has_headers=False),
    "among other tables": "Name,Last,Change\nSample,2000,1.5\n\n"
    + PLAIN.to_csv(index=False)
    + "\nEvent,Place,Guests\nMeeting,Online,5\n",
    "two orders of columns": PLAIN.iloc[:22].to_csv(index=False)
    + PLAIN.iloc[22:, ::-1].to_csv(index=False),
}


@pytest.mark.parametrize("save", [str, as_sheet])
@pytest.mark.parametrize("layout", BLOCKS)
def test_blocks_and_tables_give_the_clean_chain(read, clean, layout, save):
    chain = read(save(BLOCKS[layout]))
    assert_same(chain, clean)
    assert chain.dropped == clean.dropped
    assert any("line over" in line or "the table at" in line for line in chain.conventions)


def test_a_remark_among_the_rows_ends_no_table(read, clean):
    lines = PLAIN.to_csv(index=False).split("\n")
    lines.insert(30, "delayed,see,the,small,print,below")
    assert_same(read("\n".join(lines)), clean)


def test_blocks_of_several_underlyings_must_be_chosen(read, clean):
    text = "ABC\n" + PLAIN.to_csv(index=False) + "XYZ\n" + PLAIN.assign(bid=1).to_csv(index=False)
    with pytest.raises(ValueError, match="ABC, XYZ"):
        read(text)
    assert_same(read(text, underlying="ABC", quote_date=TODAY), clean)


def test_a_statements_lots_and_trades_are_not_counted_again(tmp_path):
    lot = "Open Positions,Data,Lot,Equity and Index Options,USD,SPY 17APR25 480 P,1,100,5.32\n"
    text = (CASES / "book_ib_activity.csv").read_text().replace("Trades,H", lot + "Trades,H")
    (tmp_path / "statement.csv").write_text(text)
    source = open_source(tmp_path / "statement.csv", BookVocabulary(None), None)
    assert next(source.blocks()).cells[source.header.index("Quantity")].tolist() == ["-2", "1"]


def test_a_name_with_only_a_month_takes_the_fits_expiry():
    table = synthetic.flat(24 / 365, ticker="NIFTY", date="2024-06-03", expiry="2024-06-27")
    fit = nj.calibrate(table)
    book = pd.DataFrame({"symbol": ["NIFTY24JUN100CE", "NIFTY24JUL100CE"]})
    priced = nj.price_table(book, fit=fit)
    assert priced.price[0] == pytest.approx(float(fit.price(nj.European(100, 24 / 365))))
    assert "gives no day" in priced.error[1]


def test_a_comment_beside_the_terms_is_no_name():
    book = pd.DataFrame({"strike": [90, 95], "maturity": 1, "type": "call"})
    priced = nj.price_table(
        book.assign(note="rolled from 21 Mar 25 85 put"),
        model=nj.NIG(9, -4, 1),
        market=nj.Market(100),
    )
    assert priced.error.isna().all()
