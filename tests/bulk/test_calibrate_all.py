"""Many chains in one call: the folder, its summary, and what is done again."""

import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import synthetic

import nigjax as nj
from nigjax import _cli
from nigjax._bulk import folder, work
from nigjax._calibration import tenors

pytestmark = pytest.mark.filterwarnings("ignore::nigjax.DataWarning")
MARKET = synthetic.market(["AAA", "BBB"], 2)
FILES = [f"{name}/2024-01-0{day}.json" for name in ("AAA", "BBB") for day in (4, 5)]
CROSSED = MARKET.assign(bid=MARKET.bid.where(MARKET.index >= 66, 1e6))  # AAA on the 5th


@pytest.fixture
def fits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "fits"


@pytest.fixture
def tried(monkeypatch):
    """The chains that are read for a fit."""
    names, posed = [], work._posed

    def noted(job, unread, own):
        names.append(unread.name)
        return posed(job, unread, own)

    monkeypatch.setattr(work, "_posed", noted)
    return names


def listing(path):
    return sorted(x.relative_to(path).as_posix() for x in path.rglob("*") if x.is_file())


def test_each_chain_gets_the_fit_that_it_would_alone(fits):
    summary = nj.calibrate_all(MARKET.sample(frac=1, random_state=0), fits)
    assert listing(fits) == [*FILES, "summary.parquet"]
    pd.testing.assert_frame_equal(summary, pd.read_parquet(fits / "summary.parquet"))
    assert summary.error.isna().all() and summary.converged.all()
    groups = MARKET.groupby(["underlying", "quote_date"])
    for row, (_, quotes) in zip(summary.itertuples(), groups, strict=True):
        stored, alone = nj.load_fit(fits / row.file), nj.calibrate(quotes, structure="mixture")
        assert stored.slices == alone.slices
        assert (row.underlying, row.quote_date) == (alone.underlying, alone.quote_date)
        assert (row.spot, row.inside_spread) == (alone.spot, alone.inside_spread)
        assert (row.expiries, row.quotes, row.dropped) == (3, 33, 33)

    (fits / "summary.parquet").unlink()
    pd.testing.assert_frame_equal(nj.calibrate_all([], fits), summary)


def test_tenors_are_linear_in_total_variance_and_the_swap_is_the_strip_of_options():
    fit = nj.calibrate(synthetic.plain(), structure="mixture")
    found, terms = tenors.at_tenors(fit), fit.term_structure()

    def strip(years, forward):
        def part(x):
            option = nj.European(forward * np.exp(x), years, x > 0)
            return np.trapezoid(np.asarray(fit.price(option)) * np.exp(-x), x)

        sides = (-12 * np.linspace(1, 0, 2048) ** 3, 1e-12 + 3 * np.linspace(0, 1, 2048) ** 3)
        return (
            2 * sum(map(part, sides)) / forward / float(np.exp(-fit.market.at(years).rate * years))
        )

    def at(days, variance):
        return np.sqrt(np.interp(days / 365, terms.maturity, variance) * 365 / days)

    wings = [terms.atm_volatility + terms.butterfly + x * terms.risk_reversal / 2 for x in (1, -1)]
    swaps = list(map(strip, terms.maturity, terms.forward))
    for days in (30, 91, 182):
        money, call, put = (at(days, x**2 * terms.maturity) for x in (terms.atm_volatility, *wings))
        expected = money, call - put, (call + put) / 2 - money, at(days, swaps)
        own = [found[f"{name}_{days}"] for name in tenors.MEASURES]
        np.testing.assert_allclose(own, expected, atol=2e-6)
    assert found["atm_volatility_365"] == pytest.approx(terms.atm_volatility.iloc[-1])

    middle = nj.read_chain(synthetic.plain()).select(min_maturity=0.2, max_maturity=0.5)
    found = tenors.at_tenors(nj.calibrate(middle, structure="mixture"))
    assert [name for name, x in found.items() if np.isfinite(x)] == [
        f"{x}_91" for x in tenors.MEASURES
    ]


@pytest.mark.slow
def test_only_what_has_changed_is_done_again(fits, tried):
    def again(quotes, **options):
        tried.clear()
        return nj.calibrate_all(quotes, fits, **options), sorted(tried)

    first, _ = again(MARKET)
    same, names = again(MARKET[::-1], components=3, loss="spread")
    pd.testing.assert_frame_equal(same, first)
    assert names == []
    cash = {"BBB": [("2024-01-05", 30), ("2023-10-05", 30)]}  # only the 4th has one to come
    assert again(MARKET, dividends={"BBB": cash["BBB"][1:]})[1] == ["BBB"] * 2
    assert again(MARKET, dividends=cash)[1] == ["BBB"]
    assert again(MARKET[:66], max_maturity=0.5)[0].expiries.tolist() == [3, 2, 3, 3]

    failed, names = again(CROSSED[:132])
    assert names == ["AAA"]
    assert failed.error.notna().tolist() == [False, True, False, False]
    assert "66 crossed" in failed.error[1]
    assert listing(fits / "AAA") == ["2024-01-04.json", "2024-01-05.failed", "2024-01-05.outdated"]
    assert again(CROSSED[:132])[1] == []
    pd.testing.assert_frame_equal(nj.calibrate_all([], fits), failed)

    (fits / FILES[0]).write_bytes((fits / FILES[0]).read_bytes()[:3000])
    (fits / "AAA" / ".2024-01-04.json.0123abcd.part").touch()
    pd.testing.assert_frame_equal(again(MARKET)[0], first)
    assert listing(fits) == [*FILES, "summary.parquet"]


def test_a_file_of_anothers_is_never_replaced(fits):
    nj.calibrate_all(MARKET, fits)
    nj.load_fit(fits / FILES[0]).save(fits / FILES[0])
    (fits / FILES[1]).write_text((fits / FILES[1]).read_text().replace('"steps": ', '"steps": 1'))
    shutil.copy(fits / FILES[2], fits / FILES[3])
    (fits / "CCC").write_text("mine")
    before = {name: (fits / name).read_bytes() for name in [*FILES[:2], FILES[3], "CCC"]}
    assert nj.calibrate_all(MARKET, fits).error.notna().tolist() == [True, False, False, True]
    errors = nj.calibrate_all([MARKET, synthetic.market(["CCC"])], fits, robust=True).error
    assert errors.str.contains("so it is kept", na=False).tolist() == [
        True,
        True,
        False,
        True,
        True,
    ]
    assert {name: (fits / name).read_bytes() for name in before} == before

    pd.DataFrame({"mine": [1]}).to_parquet(fits / "summary.parquet")
    with pytest.raises(ValueError, match=r"summary\.parquet is in the folder"):
        nj.calibrate_all(MARKET, fits)


def test_a_name_stays_a_name(fits):
    names = ["../x", "BRK/B", "BRK_B", "CON", "abc", "ABC", "..", "summary.parquet", "é" * 300]
    summary = nj.calibrate_all(synthetic.market(names), fits)
    assert os.listdir() == ["fits"]
    assert summary.underlying.tolist() == sorted(names)
    assert [nj.load_fit(fits / file).underlying for file in summary.file] == sorted(names)
    folders = {file.removesuffix("/2024-01-05.json").lower() for file in summary.file}
    assert len(folders) == len(names)
    assert all(x.replace("~", "_").isidentifier() and x != "con" and len(x) < 60 for x in folders)


def test_snapshots_keep_their_files(fits):
    def at(*times):
        table = [MARKET[:66].assign(quote_date=f"2024-01-05 {time}") for time in times]
        return (
            nj.calibrate_all(pd.concat(table), fits)
            .file.str.removeprefix("AAA/2024-01-05")
            .tolist()
        )

    assert at("12:00") == [".json"]
    assert at("15:30") == [".json", "T153000.json"]
    assert at("10:00", "12:00") == ["T100000.json", ".json", "T153000.json"]


def test_a_full_disk_loses_nothing(fits, tried, monkeypatch):
    replace = os.replace

    def until_full(scratch, target):
        if "BBB" in str(target):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(scratch, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="Free some space"):
        patch.setattr(os, "replace", until_full)
        nj.calibrate_all(MARKET, fits)
    assert listing(fits) == FILES[:1]
    assert nj.calibrate_all(MARKET, fits).converged.all()
    assert tried == ["AAA", "BBB", "BBB", "AAA", "BBB"]


def test_a_fault_that_is_not_the_quotes_is_tried_again(fits, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(work, "solved", lambda problem: bytes(1 << 60))
        assert nj.calibrate_all(MARKET, fits).error.str.contains("MemoryError").all()
    assert nj.calibrate_all(MARKET, fits).converged.all()


def test_each_chain_takes_the_events_that_it_can_measure(fits):
    times = ["2023-10-20", "2024-01-04 17:00", "2024-05-01", "2024-08-01", "2025-02-01"]
    summary = nj.calibrate_all(MARKET, fits, events=pd.DataFrame({"ticker": "AAA", "time": times}))
    events = [nj.load_fit(fits / file).events().time.astype(str).tolist() for file in summary.file]
    assert events == [["2024-01-04 17:00:00"], [], [], []]
    assert summary.warnings.str.contains("those of 2024-05-01", na=False).tolist() == [
        True,
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 9}, "components"),
        ({"structure": "single", "events": {"AAA": []}}, "only a mixture has events"),
        ({"exercise": "asian"}, "american or european"),
        ({"spot": 100}, "one spot cannot serve 4 chains"),
        ({"min_maturity": 2, "max_maturity": 1}, "no quote could be kept"),
        ({"dividends": [("2024-03-01", 1)]}, "name no underlying"),
        ({"columns": {"strike": "K1"}}, "no column is named 'K1'"),
        ({"sources": "absent.csv"}, "does not exist"),
        ({"sources": ".", "output": "."}, "holds both the quotes and the fits"),
        ({"sources": []}, "holds no fits"),
        ({"executor": 4}, "must be a concurrent.futures.Executor"),
    ],
)
def test_a_wrong_option_is_one_error(fits, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nj.calibrate_all(**{"sources": MARKET, "output": fits} | options)
    assert not list(fits.glob("*"))


@pytest.mark.skipif(os.name != "posix", reason="only there is a folder locked")
def test_two_runs_do_not_share_a_folder(fits):
    with folder.opened(fits), pytest.raises(ValueError, match="another run"):
        nj.calibrate_all(MARKET, fits)


def test_warnings_come_once_for_each_kind(fits):
    with pytest.warns(nj.DataWarning) as heard:
        nj.calibrate_all(
            CROSSED.assign(spot=CROSSED.strike.groupby(CROSSED.index // 66).transform("max")), fits
        )
    assert [str(x.message)[:45] for x in heard] == [
        "3 chains, like AAA 2024-01-04: put-call parit",
        "1 of 4 chains failed, and the column `error` ",
    ]


def test_the_command(fits, capsys):
    def run(line):
        return _cli.run(f"calibrate-all --no-cache {line}".split()), *capsys.readouterr()

    CROSSED.to_csv("quotes.csv", index=False)
    status, output, errors = run(". --report history.html")
    assert (status, errors.count("\n")) == (3, 1)
    assert "3 of 4 chains fitted; 1 failed" in output
    assert errors.startswith("error: AAA 2024-01-05: too few quotes")
    status, output, _ = run(". --underlying BBB --report history.html")
    assert status == 0
    assert "2 had been done before. The folder has 4 in all" in output
    assert run("quotes.csv --underlying BBB --max-steps 1")[0] == 3
    assert "is no page of nigjax's" in run("--report quotes.csv")[2]
    assert "not both" in run("quotes.csv --workers 2 --scheduler tcp://127.0.0.1:1")[2]


@pytest.mark.slow
@pytest.mark.as_users_compile
def test_real_histories(fits, real_chains):
    files = ["cboe_2022_spx.csv", "optionmetrics_spx.csv", "historicaloptiondata_2018_spx.csv"]
    here = ThreadPoolExecutor(1)
    summary = nj.calibrate_all([real_chains / x for x in files], fits, executor=here)
    summary = summary.set_index("quote_date")
    assert len(summary) == 82 and set(summary.underlying) == {"SPX"}
    assert summary.variance_swap_30["2022-06-10"] == pytest.approx(0.2775, abs=0.006)  # the VIX
    assert summary.error.dropna().str.contains("expired").to_dict() == {
        "2018-01-31": True,
        "2018-02-28": True,
    }
    assert summary.converged.sum() == 80 and summary.inside_spread.median() > 0.97


@pytest.mark.slow
def test_a_folder_serves_the_last_fit_and_says_when_it_cannot(fits):
    def value(name="AAA", **options):
        book = pd.DataFrame({"underlying": [name], "type": "stock", "quantity": 1})
        return nj.book_risk(book, fits, ladder=False, hedge=False, **options)

    close = nj.calibrate_all(MARKET[:66].assign(quote_date="2024-01-05 16:00"), fits).spot[0]
    nj.calibrate_all(MARKET[66:132].assign(quote_date="2024-01-05 10:00"), fits)
    nj.calibrate_all(synthetic.market(["abc", "ABC"]), fits)
    assert (value().totals.value, value().notes) == (close, ())
    with pytest.warns(nj.DataWarning, match=r"two of the fits are of ABC \(ABC and abc\)"):
        assert value("ABC").failed == 1

    later = synthetic.plain().assign(quote_date="2024-01-08")
    failing = later.assign(underlying="AAA", bid=later.ask + 1)
    nj.calibrate_all([failing, later.assign(underlying="BBB")], fits)
    with pytest.warns(nj.DataWarning, match="for AAA, there is no fit of 2024-01-08"):
        assert value().totals.value == close

    (fits / "BBB" / "2024-01-08.json").write_bytes(b"")
    nj.calibrate_all(later.assign(underlying="BBB"), fits)
    assert value("BBB", date="2024-01-08").totals.value > 0
