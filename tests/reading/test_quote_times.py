"""Which column holds the quotes' time, by one rule for a chain and for many."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import synthetic
from synthetic import TODAY, assert_same
from test_splitting import Split

import nigjax as nj

pytestmark = pytest.mark.filterwarnings("error")
PLAIN = synthetic.plain().assign(underlying="XSP")
TEN = pd.Timestamp(f"{TODAY} 10:00", tz="America/New_York")


def hours_early(table, **options):
    """Return how long before the close the quotes are, on which both readers must agree."""
    chain, (split,) = nj.read_chain(table, **options), Split(table, **options).chains.values()
    assert_same(split, chain)
    return round(24 * (365 * chain.maturity[0] - 28), 6)


@pytest.mark.parametrize(
    ("name", "cell", "hours"),
    [
        ("quote_time", "10:00", 6),
        ("Time", "3:00 PM UTC", 6),
        ("time", dt.time(10), 6),
        ("time", dt.timedelta(hours=10), 6),
        ("time", 100000, 6),
        ("QuoteTime", 1000, 6),
        ("snapshot_time", 10 / 24, 6),
        ("QUOTE_TIME_HOURS", 10.0, 6),
        ("seconds_since_midnight", 36_000, 6),
        ("trade_time", "10:00:00", 6),
        ("ts", TEN.value, 6),
        ("fetched_at", "2024-01-05 10:00", 6),
        ("fetched_at", "2024-01-05 19:00", 0),
        ("fetched_at", "2024-02-01 10:00", 0),
        ("time", 0.25, 0),
        ("last_trade_time", "2024-01-05 10:00", 0),
        ("listing_date", "2024-01-05 10:00", 0),
        ("day_last_updated", TEN.normalize().value, 0),
    ],
)
def test_a_time_beside_the_date(name, cell, hours):
    assert hours_early(PLAIN.assign(**{name: cell})) == hours


def test_stamps_of_creation():
    bare, rows = PLAIN.drop(columns="quote_date"), np.arange(len(PLAIN))
    assert hours_early(bare.assign(created=TEN.value - 1000 * rows)) == 6
    listed = bare.assign(created=TEN.value - 86_400 * 10**9 * (rows // 22))
    assert hours_early(listed, quote_date=f"{TODAY} 11:00") == 5
    with pytest.raises(ValueError, match="is its listing"):
        nj.read_chain(listed)
    history = pd.concat(bare.assign(created=TEN - pd.Timedelta(days=x)) for x in (0, 1))
    assert len(nj.read_chains(history)) == len(Split(history).chains) == 2
    with pytest.warns(nj.DataWarning, match="If it is the options' listing"):
        nj.read_chain(synthetic.deribit().rename(columns={"timestamp": "creation_timestamp"}))


def test_a_download_that_runs_past_midnight_is_one_chain():
    table = synthetic.deribit()
    table["timestamp"] += 16 * 3_600_000 + 1000 * np.arange(len(table)) - 10_500
    chain, (split,) = nj.read_chain(table), Split(table).chains.values()
    assert chain.dropped == split.dropped == {"in the money": 33}
    assert chain.quote_date == split.quote_date == "2024-01-06"


def test_what_the_user_passes_wins():
    table = PLAIN.assign(quote_time="10:00")
    assert hours_early(table, quote_date=f"{TODAY} 13:00") == 3
    with pytest.warns(nj.DataWarning, match="of 2024-01-04, as asked"):
        assert nj.read_chain(table, quote_date="2024-01-04").maturity[0] == 29 / 365


def test_one_of_a_days_snapshots():
    table = pd.concat(
        PLAIN.assign(time=x, bid=PLAIN.bid - i / 10) for i, x in enumerate(["10:00", "15:00"])
    )
    with pytest.warns(nj.DataWarning, match="2 snapshots.*--quote-date 2024-01-05T10:00"):
        last = nj.read_chain(table)
    first = nj.read_chain(table, quote_date="2024-01-05T10:00")
    assert first.dropped["other quote time"] == last.dropped["other quote time"] == len(PLAIN)
    for chain, split in zip((first, last), Split(table).chains.values(), strict=True):
        assert_same(chain, split)


def test_whole_stamps_beside_the_dates_of_a_history():
    days = [PLAIN.assign(quote_date=f"2024-01-0{x}") for x in (4, 5)]
    table = pd.concat(x.assign(time=x.quote_date + t) for x in days for t in (" 10:00", " 15:00"))
    assert [label[-8:] for label in Split(table).chains] == ["10:00:00", "15:00:00"] * 2


def test_a_history_with_other_strikes_on_each_day_stays_one():
    table = synthetic.market(["AAA"], 3)
    assert len(nj.read_chains(table)) == len(Split(table).chains) == 3
