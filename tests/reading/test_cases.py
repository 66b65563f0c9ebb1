"""Synthetic files, each of a kind that is easily misread. See tests/reference/README.md."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nigjax as nj

CASES = Path(__file__).parents[1] / "reference" / "cases"
TODAY, OUTSIDE = "2025-03-03", "outside the no-arbitrage bounds"
pytestmark = pytest.mark.filterwarnings("ignore::nigjax.DataWarning")

# The arguments, the quotes that are kept, and what else holds. Every volatility is 30%.
CHAINS = {
    "chain_percent_rate.csv": ({}, 30, {}),
    "chain_stale_calls.csv": ({}, 54, {"dropped": {"stale": 6, OUTSIDE: 4}}),
    "chain_presplit_strikes.csv": ({}, 14, {"dropped": {"in the money": 14, "stale": 12}}),
    "msft_eod_202503.txt": ({}, 14, {"exercise": "american", "underlying": "MSFT"}),
    "chain_futures_short.csv": ({}, 11, {"exercise": "american"}),
    "chain_nse_bhavcopy.csv": ({}, 5, {"dropped": {"never traded": 10, "in the money": 5}}),
    "chain_cboe_delayed.json": ({}, 3, {"quote_date": "2025-03-07"}),
    "chain_days_zero.xlsx": ({"quote_date": f"{TODAY} 14:00", "exchange": "US"}, 12, {}),
    "chain_premium_column.csv": ({}, 14, {}),
    "chain_title_date.csv": ({}, 14, {"quote_date": "2025-03-04"}),
    "chain_bloomberg_tickers.csv": ({}, 14, {"exercise": "american", "underlying": "MSFT"}),
    "chain_bloomberg_omon.csv": ({"quote_date": TODAY}, 14, {"underlying": "MSFT"}),
    "chain_extra_sheet.xlsx": ({"quote_date": TODAY}, 7, {}),
    "chain_stacked_sides.csv": ({}, 7, {"quote_date": TODAY}),
    "chain_stamp_names.json": ({}, 7, {"quote_date": TODAY}),
}


def rates(chain):
    return -np.log(chain.discount) / chain.maturity


@pytest.mark.parametrize("name", CHAINS)
def test_chains(name):
    options, count, facts = CHAINS[name]
    chain = nj.read_chain(CASES / name, **options)
    # Prices in cents leave the volatility of a deep option loose, and that of one about to expire.
    is_near = np.abs(np.log(chain.strike / chain.forward)) < 0.6 * np.sqrt(chain.maturity)
    np.testing.assert_allclose(chain.implied_volatility[is_near], 0.3, atol=0.006)
    assert len(chain) == count
    assert {fact: getattr(chain, fact) for fact in facts} == facts


def test_steep_volatilities_for_bids():
    with pytest.warns(nj.DataWarning, match="read as volatilities"):
        chain = nj.read_chain(CASES / "chain_volatility_bids.csv")
    assert (len(chain), set(chain.forward)) == (104, {2400})
    np.testing.assert_allclose(chain.implied_volatility[chain.strike == 2400], 0.141, atol=1e-3)
    assert any("volatilities, since otherwise" in line for line in chain.conventions)


def test_rates_forwards_and_clocks():
    futures = nj.read_chain(CASES / "chain_futures_short.csv")
    np.testing.assert_allclose(rates(futures), 0.04)
    np.testing.assert_allclose(futures.forward, 70, atol=0.01)
    delayed = nj.read_chain(CASES / "chain_cboe_delayed.json")
    np.testing.assert_allclose(delayed.maturity * 365 * 24, 0.5)
    assert "NSE calendar" in " ".join(nj.read_chain(CASES / "chain_nse_bhavcopy.csv").conventions)


@pytest.mark.parametrize("name", ["msft_eod_202503.txt", "quotes.txt"])
def test_american_options_by_the_files_name_or_by_parity_alone(read, name):
    chain = read((CASES / "msft_eod_202503.txt").read_bytes(), name)
    assert chain.exercise == "american"
    np.testing.assert_allclose(rates(chain), 0.04, atol=0.004)


@pytest.mark.parametrize("name", ["chain_stale_calls.csv", "chain_nse_bhavcopy.csv"])
def test_one_keyword_keeps_what_is_set_aside(name):
    chain = nj.read_chain(CASES / name, keep_stale=True)
    assert chain.dropped.keys() <= {"in the money", OUTSIDE}
    assert chain.implied_volatility.max() > 0.39


@pytest.fixture(scope="module")
def fit():
    with warnings.catch_warnings(action="ignore", category=nj.DataWarning):
        return nj.calibrate(CASES / "base_spy.csv", structure="mixture")


def risk_of(book, fit, **options):
    if "_ib_" not in str(book) or "tws" in str(book):
        options["multiplier"] = 100
    return nj.book_risk(book, fit, hedge=False, ladder=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(CASES.glob("book_*")), ids=lambda path: path.stem)
def test_books(fit, path):
    put = "SPY250502P00480000" if "schwab" in path.name else "SPY250417P00480000"
    plain = pd.DataFrame({"symbol": ["SPY250417C00520000", put], "quantity": [-2, 1]})
    risk, expected = risk_of(path, fit), risk_of(plain, fit).totals[:-2]
    shares = 100 * ("shares" in path.name)
    expected[["value", "cash_delta", "hedge_delta"]] += 500 * shares
    pd.testing.assert_series_equal(risk.totals[:-2], expected)
    assert risk.failed == ("futures" in path.name)
    assert risk.totals.positions == 2 + (path.stem in ("book_shares", "book_thinkorswim"))
    if "schwab" not in path.name:
        assert risk.totals.value - 500 * shares == pytest.approx(-908, 0.01)
        assert risk.totals.cash_delta == pytest.approx(5310 if shares else -44690, 0.01)
    if "futures" in path.name:
        assert "on ZCK5" in risk.first_error


@pytest.mark.slow
@pytest.mark.parametrize("name", ["book_ib_activity.csv", "book_ib_flex_sections.csv"])
def test_a_statements_table_is_named_and_its_account_is_not(fit, tmp_path, name):
    risk = risk_of(CASES / name, fit, output=tmp_path / "out.csv")
    assert any("Positions' at line" in note for note in risk.notes)
    written = (tmp_path / "out.csv").read_text() + " ".join(risk.notes)
    assert "U0000000" not in written
    assert "Nobody" not in written
