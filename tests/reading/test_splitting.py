"""Sources of many chains give each one as `read_chain` gives it alone."""

import datetime as dt
import gzip
import inspect

import numpy as np
import pandas as pd
import pytest
import synthetic
from synthetic import TODAY, assert_same
from test_reading import LAYOUTS

import nigjax as nj
from nigjax._bulk.job import job_of
from nigjax._core import notices
from nigjax._reading.chains import records
from nigjax._reading.chains.columns import Columns
from nigjax._reading.splitting import by_underlying, paths, spool
from nigjax._reading.splitting.split import Splitter
from nigjax._tables import text_file
from nigjax._tables.dates import Stamp

pytestmark = pytest.mark.filterwarnings("error")
PLAIN, MARKET = synthetic.plain(), synthetic.market(["AAA", "BBB", "CCC"], 3)
DEFAULTS = {name: x.default for name, x in inspect.signature(nj.calibrate_all).parameters.items()}


class Split:
    def __init__(self, sources, wanted=(), **options):
        reading, self.chains, self.digests = job_of(DEFAULTS | options).reading, {}, {}
        self.warnings = []
        with spool.opened() as rows, notices.collected(self.warnings):
            splitter = Splitter(rows, reading, wanted)
            splitter.add_all(paths.find(sources, ()), lambda share: None)
            for one in splitter.chains():
                self.digests[str(one)] = one.digest
                try:
                    self.chains[str(one)] = rows.unread(one).read(Columns(None), reading)
                except ValueError as error:
                    self.chains[str(one)] = str(error)
        self.unreadable = splitter.unreadable


def saved(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


@pytest.fixture(scope="module")
def apart():
    groups = MARKET.groupby(["underlying", "quote_date"])
    return {f"{name} {date}": nj.read_chain(rows) for (name, date), rows in groups}


def assert_all_same(found, expected):
    assert found.unreadable == found.warnings == []
    assert list(found.chains) == list(expected)
    for name, chain in expected.items():
        assert_same(found.chains[name], chain)
        assert found.chains[name].dropped == chain.dropped


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_one_chain(tmp_path, clean, layout):
    ((label, chain),) = Split(saved(tmp_path / "quotes.csv", LAYOUTS[layout])).chains.items()
    assert_same(chain, clean)
    assert str(chain.quote_date or "") in label


def test_order_blocks_and_files_change_nothing(tmp_path, monkeypatch, apart):
    whole = Split(saved(tmp_path / "whole.csv", MARKET))
    assert_all_same(whole, apart)
    assert MARKET.strike[whole.chains["CCC 2024-01-04"].to_frame().row].tolist() == list(
        apart["CCC 2024-01-04"].strike
    )
    monkeypatch.setattr(text_file, "_BLOCK_CHARACTERS", 3000)
    shuffled = MARKET.sample(frac=1, random_state=0)
    for number, rows in enumerate((shuffled[:400], shuffled[400:-2], shuffled[-2:])):
        saved(
            tmp_path / "parts" / f"{number}.csv.gz",
            gzip.compress(rows.to_csv(index=False).encode()),
        )
    assert_all_same(parts := Split([tmp_path / "parts", tmp_path / "parts/*.gz"]), apart)
    assert parts.digests == whole.digests

    assert Split(saved(tmp_path / "numbered.csv", shuffled.to_csv())).digests == whole.digests

    swapped = MARKET.copy()
    swapped.loc[[0, 2], "bid"] = swapped.bid[[2, 0]].to_numpy()
    other = Split(saved(tmp_path / "other.csv", swapped.to_csv(index=False) + ",,,,,,AAA\n1,2\n"))
    assert other.warnings == [
        "rows with the wrong number of cells belong to no chain: 1, like line 597 of other.csv",
        "rows with no quote date belong to no chain: 1, like line 596 of other.csv",
    ]
    assert [x for x in apart if other.digests[x] != whole.digests[x]] == ["AAA 2024-01-05"]


@pytest.mark.parametrize("by", [["underlying", "quote_date"], ["year", "month", "day"]])
def test_a_partitioned_data_set(tmp_path, apart, by):
    table, dates = MARKET, pd.to_datetime(MARKET.quote_date).dt
    if "year" in by:
        table = table.drop(columns="quote_date").assign(
            year=dates.year, month=dates.month, day=dates.day
        )
    table.to_parquet(tmp_path, partition_cols=by)
    (tmp_path / "_SUCCESS").touch()
    assert_all_same(Split(tmp_path), apart)


def test_tables_in_memory_and_a_choice_of_chains(apart):
    typed = MARKET.astype({"quote_date": "datetime64[ns]", "underlying": "category"})
    nested = typed.assign(legs=[[1, 2]] * len(typed)).set_index(["quote_date", "underlying"])
    assert_all_same(Split(nested), apart)
    assert list(Split(MARKET, ["bbb"], quote_date=TODAY).chains) == ["BBB 2024-01-05"]
    with pytest.raises(ValueError, match="no underlying ZZZ, but AAA, BBB, CCC"):
        Split(MARKET, ["ZZZ"])
    with pytest.raises(ValueError, match="no chain is of 2020-01-02"):
        Split(MARKET, quote_date="2020-01-02")


def test_the_limit_is_for_each_chain(monkeypatch):
    for module in (records, spool):
        monkeypatch.setattr(module, "MOST_ROWS", 100)
    found = Split(pd.concat([MARKET, MARKET[:66]])).chains
    assert "AAA 2024-01-05 is over the limit" in found.pop("AAA 2024-01-05")
    assert [len(chain) for chain in found.values()] == [33] * 8


def test_a_late_row_settles_the_order_of_day_and_month(tmp_path, monkeypatch):
    def chain(now, expiry):
        return synthetic.flat(0.5, quote_date=now, expiry=expiry)

    table = pd.concat([chain("01/02/2023", "03/08/2023"), chain("13/02/2023", "14/08/2023")])
    monkeypatch.setattr(text_file, "_BLOCK_CHARACTERS", 300)
    found = Split(saved(tmp_path / "one" / "quotes.csv", table)).chains
    assert [x.quote_date for x in found.values()] == ["2023-02-01", "2023-02-13"]
    files = [saved(tmp_path / f"{i}.csv", rows) for i, rows in enumerate((table[:14], table[14:]))]
    assert [x.maturity[0] for x in Split(files).chains.values()] == [183 / 365, 182 / 365]
    assert "--day-first" in Split(files[0]).unreadable[0]


@pytest.mark.parametrize("column", ["quote_date", "time", "QUOTE_UNIXTIME", "snapshot_time"])
def test_snapshots_are_told_from_rows_that_each_have_a_time(column):
    def snapshot(time, scale):
        stamps = pd.Timestamp(f"{TODAY} {time}") - pd.to_timedelta(np.arange(len(PLAIN)), "s")
        seconds = stamps.tz_localize("America/New_York").as_unit("s").asi8
        cells = {"time": stamps.strftime("%H:%M:%S"), "QUOTE_UNIXTIME": seconds}.get(column, stamps)
        return PLAIN.assign(underlying="SPX", **scale * PLAIN[["bid", "ask"]], **{column: cells})

    assert list(Split(snapshot("10:00", 1)).chains) == ["SPX 2024-01-05 10:00:00"]
    times = ["10:00", "10:05", "15:30"]
    day = pd.concat(snapshot(x, 1 + i / 1000) for i, x in enumerate(times)).sample(
        frac=1, random_state=0
    )
    found = Split(day).chains
    assert list(found) == [f"SPX 2024-01-05 {x}:00" for x in times]
    assert [chain.dropped for chain in found.values()] == [{"in the money": 33}] * 3
    hours = np.diff([365 * 24 * chain.maturity[0] for chain in found.values()])
    np.testing.assert_allclose(hours, [-5 / 60, -5 - 25 / 60])


def test_downloads_go_by_the_close_that_they_hold(tmp_path):
    stamps = ["January 5, 2024 at 11:00 AM", "January 6, 2024, 8:47 PM", "January 7, 2024, 9:00 AM"]
    files = [saved(tmp_path / f"{i}.csv", synthetic.cboe(f"{x} EST")) for i, x in enumerate(stamps)]
    found = Split(files)
    assert list(found.chains) == ["SPX 2024-01-05 11:00:00", "SPX 2024-01-05 16:00:00"]
    assert "downloaded again, and 33 earlier rows" in found.warnings[0]


def test_roots_join_their_underlying(tmp_path):
    rows = list(PLAIN.itertuples())
    roots = ["SPX", "SPXW", "XYZ", "XYZ1"]
    table = pd.concat(PLAIN.assign(symbol=[synthetic.occ(row, x) for row in rows]) for x in roots)
    found = Split(table, exercise="european").chains
    assert list(found) == ["SPX 2024-01-05", "XYZ 2024-01-05"]
    assert len(found["SPX 2024-01-05"]) == 66
    assert found["XYZ 2024-01-05"].dropped["adjusted contract"] == 66


def test_paths_say_what_the_tables_do_not(tmp_path, clean):
    bare = PLAIN.drop(columns="quote_date")
    for side, rows in bare.groupby("type"):
        saved(tmp_path / "all" / "ABC" / f"{side}s_2024-01-05.csv", rows.drop(columns="type"))
    saved(tmp_path / "all" / "xyz_eod_20240105.csv", bare)
    saved(tmp_path / "all" / "SPX" / "2024" / "01" / "05.csv", bare)
    found = Split(tmp_path / "all").chains
    assert list(found) == [f"{name} 2024-01-05" for name in ("ABC", "SPX", "xyz")]
    for chain in found.values():
        assert_same(chain, clean)
        assert "the date in its path is taken" in chain.notes[1]
    assert [chain.underlying for chain in found.values()] == [None, "SPX", None]

    files = [saved(tmp_path / name / "weekly.csv", PLAIN) for name in ("one", "two")]
    assert "may not be of one" in Split(files).chains["weekly 2024-01-05"]
    assert list(Split(saved(tmp_path / "one" / "quotes.csv", PLAIN)).chains) == [
        "the chain 2024-01-05"
    ]


def test_a_damaged_file_leaves_no_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(text_file, "_BLOCK_CHARACTERS", 20_000)
    monkeypatch.setattr(text_file, "_PAGE_CHARACTERS", 1000)
    monkeypatch.setattr(text_file, "_HEAD_CHARACTERS", 1000)
    packed = gzip.compress(pd.concat([MARKET] * 4).to_csv(index=False).encode(), 0)
    saved(tmp_path / "cut.csv.gz", packed[:-500])
    saved(tmp_path / "notes.csv", "who,what\na,b\n")
    saved(tmp_path / "whole.csv", MARKET[:66])
    found = Split(tmp_path)
    assert found.chains["AAA 2024-01-05"].dropped == {"in the money": 33}
    assert len(found.chains) == 1
    assert [x[:25] for x in found.unreadable] == [
        "cut.csv.gz cannot be read",
        "notes.csv has no bid and ",
    ]


def test_dividends_and_events_by_underlying(tmp_path):
    day = Stamp(dt.date(2024, 3, 15))
    table = "Symbol,Ex-Date,Amount\n^SPXW,2024-03-15,1.5\nabc,03/15/2024,$2\n"
    expected = {"SPX": [(day, 1.5)], "abc": [(day, 2.0)]}
    assert by_underlying.dividends(saved(tmp_path / "cash.csv", table), None, None) == expected
    pairs = {"SPX": {"2024-03-15": 1.5}, "abc": [("2024-03-15", 2)]}
    assert by_underlying.dividends(pairs, None, None) == expected
    assert by_underlying.matched(expected, {"ABC", "X"}, "dividends") == {"ABC": [(day, 2.0)]}
    with pytest.warns(nj.DataWarning, match="are not used"):
        by_underlying.matched(expected, {"X"}, "dividends")
    with pytest.raises(ValueError, match="name no underlying"):
        by_underlying.matched(by_underlying.dividends(pairs["SPX"], None, None), "AB", "dividends")

    table = pd.DataFrame(
        {"ticker": list("ABC"), "date": "2024-03-15", "time": ["amc", "08:30", None]}
    )
    times = [x[0].time for x in by_underlying.events(table, None).values()]
    assert times == [dt.time(20), dt.time(8, 30), None]
    assert by_underlying.events({"A": "2024-03-15"}, None) == {"A": [day]}
    with pytest.raises(ValueError, match="row 1 of the table has 'soon'"):
        by_underlying.events(table.assign(date="soon"), None)
