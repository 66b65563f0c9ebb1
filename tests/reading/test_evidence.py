"""What a file says of itself: identities, units, grids and carry; and refusals that cite cells."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import synthetic
from synthetic import SPOT, TODAY, assert_same, flat

import nigjax as nj

pytestmark = pytest.mark.filterwarnings("error")
PLAIN, QUOTES = synthetic.plain(), synthetic.quotes()
CARRY = {"spot": 200, "rate": 0.03, "dividend": 0.01}
FAILING = Path(__file__).parents[3] / "shared" / "failing"


def listed_cases():
    if not FAILING.is_dir():
        return [
            pytest.param(None, marks=pytest.mark.skip("the files are not beside this checkout"))
        ]
    return [pytest.param(x, id=x.file) for x in pd.read_csv(FAILING / "chains.csv").itertuples()]


@pytest.mark.parametrize("case", listed_cases())
def test_files_that_are_easily_misread(case):
    kind, expected = case.right.split()
    path, options = FAILING / case.file, json.loads(case.arguments)
    if kind == "volatility":
        with warnings.catch_warnings(action="ignore", category=nj.DataWarning):
            chain = nj.read_chain(path, **options)
        np.testing.assert_allclose(chain.implied_volatility, float(expected), atol=0.002)
    else:
        with pytest.raises(ValueError if kind == "error" else nj.DataWarning, match=expected):
            nj.read_chain(path, **options)


def with_symbols(root, table=PLAIN):
    return table.assign(symbol=[synthetic.occ(row, root) for row in QUOTES.itertuples()])


@pytest.mark.parametrize("ticker", [{}, {"ticker": "XYZ"}])
def test_adjusted_contracts_are_set_aside(read, clean, ticker):
    doubled = PLAIN.assign(bid=PLAIN.bid + 5, ask=PLAIN.ask + 4.9)
    table = pd.concat([with_symbols("XYZ"), with_symbols("XYZ1", doubled)]).assign(**ticker)
    chain = read(table, exercise="european")
    assert_same(chain, clean)
    assert chain.dropped["adjusted contract"] == len(PLAIN)
    assert read(table, underlying="XYZ1", exercise="european").price.min() > 5


@pytest.mark.parametrize(
    "names", [(510050, 510300), ("Газпром", "Лукойл"), ("F", "T"), ("台積電", "鴻海")]
)
def test_underlyings_are_told_apart(read, clean, names):
    table = pd.concat([PLAIN.assign(underlying=names[0]), PLAIN.assign(underlying=names[1], bid=1)])
    with pytest.raises(ValueError, match=f"line 68 of quotes.csv has '{names[1]}'.*--underlying"):
        read(table)
    assert_same(nj.read_chain(table, underlying=names[0]), clean)


def test_a_number_near_the_strikes_is_the_spot(read):
    chain = read(PLAIN.assign(underlying=2000))
    assert (chain.spot, chain.underlying) == (SPOT, None)


def test_symbols_settle_units_and_the_order_of_dates(read, clean):
    table = with_symbols("SPXW").drop(columns=["quote_date", "expiry"])
    assert_same(read(table.assign(ttm=QUOTES.maturity * 365), quote_date=TODAY), clean)
    for unit in (1, 12, 365):
        assert_same(read(table.assign(ttm=QUOTES.maturity * unit)), clean)
    for date in ("05/01/2024", "01/05/2024"):
        assert_same(read(table.assign(date=date)), clean)


def test_a_premium_for_each_contract_is_no_price(read):
    table = flat(0.25, maturity=0.25).eval("last = (bid + ask) / 2").drop(columns=["bid", "ask"])
    chain = read(table.assign(premium=100 * table["last"]))
    np.testing.assert_allclose(chain.implied_volatility, 0.2)
    chain = read(table.assign(premium=table["last"], last=100.0))  # the underlying's
    np.testing.assert_allclose(chain.implied_volatility, 0.2)


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize(
    "rows", ["strike > 0", "type == 'call'", "type == 'put'", "(type == 'put') == (strike < 2000)"]
)
def test_bids_and_asks_that_are_volatilities(read, rows, scale):
    table = QUOTES.query(rows).assign(spot=SPOT, rate=0.04, dividend=0.01)
    prices = table.drop(columns="volatility")
    assert read(prices).bid is not None
    with pytest.warns(nj.DataWarning) as caught:
        chain = read(
            prices.assign(
                bid=scale * (table.volatility - 0.01), ask=scale * (table.volatility + 0.01)
            )
        )
    assert "read as volatilities" in str(caught[0].message)
    assert set(chain.implied_volatility.round(9)) <= set(table.volatility.round(9))


def test_percentages_by_heading_or_by_size(read):
    table = QUOTES.query("type == 'call'")[["maturity", "strike", "type", "bid", "ask"]]
    expected = read(table, spot=SPOT, rate=0.04, dividend=0.01)
    assert_same(read(table.assign(**{"spot": SPOT, "Rate (%)": 4, "Div yield (%)": 1})), expected)
    with pytest.warns(nj.DataWarning, match="read as a percentage"):
        assert_same(read(table.assign(spot=SPOT, rate=4, dividend=1)), expected)


GRID = pd.DataFrame([[0.3, 0.2, 0.18], [0.26, 0.21, 0.19]], ["3M", "1Y"], ["90%", "100%", "110%"])
GRIDS = {
    "percentages": GRID.map("{:.1%}".format).to_csv(index_label="Tenor"),
    "reordered": GRID.assign(note="x", tenor=GRID.index).iloc[:, ::-1].to_csv(index=False),
    "transposed": GRID.T.to_csv(),
    "strikes": GRID.set_axis([180, 200, 220], axis=1).to_csv(sep=";", decimal=","),
    "ratios and years": GRID.set_axis([0.9, "ATM", 1.1], axis=1).set_axis([0.25, 1]).to_csv(),
    "hundreds": GRID.set_axis([90, 100, 110], axis=1)
    .set_axis([3, 12])
    .to_csv(index_label="Months"),
    "workbook": synthetic.workbook({"Grid": GRID.set_axis([0.9, 1, 1.1], axis=1).reset_index()}),
    "json": GRID.to_json(orient="index"),
    "long": GRID.stack().rename_axis(["tenor", "moneyness"]).rename("iv").to_csv(),
}


@pytest.mark.parametrize("kind", GRIDS)
def test_grids_of_volatilities(read, kind):
    chain = read(GRIDS[kind], **CARRY)
    np.testing.assert_allclose(chain.implied_volatility, GRID.to_numpy().ravel())
    np.testing.assert_allclose(chain.strike, [180, 200, 220] * 2)
    np.testing.assert_allclose(chain.maturity, np.repeat([0.25, 1], 3))


def test_grids_by_date_and_by_forward_moneyness(read):
    text = GRID.set_axis(["2024-04-05", "2025-01-03"]).to_csv(index_label="Forward moneyness")
    chain = read("As of 2024-01-05\nSpot,200\n" + text, rate=0.03, dividend=0.01)
    np.testing.assert_allclose(chain.strike / chain.forward, [0.9, 1, 1.1] * 2)
    np.testing.assert_allclose(chain.forward, 200 * np.exp(0.02 * np.repeat([91, 364], 3) / 365))


def spoiled(column, cell):
    return "Title\n" + PLAIN.assign(**{column: cell}).to_csv(index=False).replace("\n", "\n\n", 1)


@pytest.mark.parametrize(
    ("content", "options", "message", "remedy"),
    [
        (
            spoiled("expiry", "August-2024"),
            {},
            "line 4 .* 'August-2024' .*--expiry",
            {"expiry": "2024-08-16"},
        ),
        (
            spoiled("quote_date", "Friday"),
            {},
            "line 4 .* 'Friday' .*--quote-date",
            {"quote_date": TODAY},
        ),
        (
            spoiled("quote_date", "05/01/2024"),
            {},
            "line 4 .* '05/01/2024'.*--day-first",
            {"day_first": True},
        ),
        (
            PLAIN.iloc[:, 2:].assign(t=91),
            {},
            "line 2 .* '91' .*--column days=t",
            {"columns": {"days": "t"}},
        ),
        (GRID.to_csv(), {}, "line 2 .* '90%'.*--spot", CARRY),
        (spoiled("type", "?"), {}, r"line 4 .* '\?' under 'type'", None),
        (spoiled("strike", "ATM+5"), {}, r"line 4 .* 'ATM\+5' under 'strike'", None),
        (
            json.dumps([{"strike": 1, "bid": 2, "ask": 1, "type": "C", "t": 1}]),
            {},
            "record 1 .* '2' under 'bid'",
            None,
        ),
        (GRIDS["hundreds"], {"spot": 104}, "'90' .*strike or a share of the spot", None),
        (GRID.set_axis(["25DP", "ATM", "25DC"], axis=1).to_csv(), CARRY, "'25DP'", None),
        (GRID.set_axis([25, 50, 75], axis=1).to_csv(), {"spot": 5000}, "'25' .*far from", None),
        ("t,moneyness,iv\n1,-0.1,0.3\n1,0.1,0.2\n", CARRY, "line 3 .*logarithm", None),
    ],
    ids=range(12),
)
def test_a_refusal_cites_its_cell_and_its_remedy_works(read, content, options, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(content, **options)
    if remedy:
        with warnings.catch_warnings(action="ignore", category=nj.DataWarning):
            assert len(read(content, **remedy)) > 5


def test_many_unreadable_rows_are_a_warning(read):
    with pytest.warns(nj.DataWarning, match=r"22 quotes .*line 46 .*'Dec-2024'"):
        read(PLAIN.to_csv(index=False).replace("2024-12-20", "Dec-2024"))


@pytest.mark.parametrize("factor", [1.003, 0.999, 0.994])
def test_theta_and_short_forwards_ignore_a_stale_spot(factor):
    right, stale = (nj.read_chain(nj.SAMPLE_CHAIN, spot=5000 * x) for x in (1, factor))
    assert right.spot == 5000
    np.testing.assert_allclose(stale.market.forward(0.003), right.market.forward(0.003), rtol=2e-5)
    option, model = nj.European(5000.0, 9 / 365), nj.NIG(40.0, -20.0, 0.6)
    thetas = [nj.greeks(option, model, chain.market).theta for chain in (right, stale)]
    np.testing.assert_allclose(*thetas, rtol=3e-3)
    assert any("not the stated" in line for line in stale.conventions)


def test_a_large_dividend_before_the_first_expiry_is_no_stale_spot():
    assert nj.read_chain(pd.concat([flat(t, maturity=t) for t in (0.3, 0.5)]), spot=103).spot == 103


@pytest.mark.parametrize(
    ("columns", "name"), [(["strike", "bid", "ask"], "forward"), (["bid", "ask"], "rate")]
)
def test_expiries_that_are_not_one_markets(columns, name):
    tables = [flat(t, maturity=t) for t in (0.5, 0.55, 0.6)]
    tables[1][columns] *= 0.85
    with pytest.warns(nj.DataWarning, match=f"the {name} goes from .* one market"):
        nj.read_chain(pd.concat(tables))
