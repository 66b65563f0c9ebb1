import io

import numpy as np
import pandas as pd
import pytest
from compiling import compilations

import nigjax as nj
from nigjax._tables import text_file, writers

MODEL, MARKET = nj.NIG(9.0, -4.0, 0.5), nj.Market(100.0, 0.03, 0.01)
INPUTS = {"spot": 100.0, "rate": 0.03, "dividend": 0.01, "alpha": 9.0, "beta": -4.0, "delta": 0.5}
BOOK = pd.DataFrame(
    {
        "id": ["007", "b", "c"],
        "strike": [90.5, 100, 1200],
        "maturity": [0.5, 0, 2],
        "type": ["call", "put", "call"],
    }
).assign(**INPUTS)
OPTIONS = nj.European(BOOK.strike, BOOK.maturity, BOOK.type == "call")


@pytest.fixture
def run(tmp_path):
    def run(content, **options):
        (tmp_path / "book.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        summary = nj.price_book(tmp_path / "book.csv", tmp_path / "out.csv", **options)
        return pd.read_csv(tmp_path / "out.csv", dtype={"id": str}), summary

    return run


def test_batches_of_any_size_compile_once():
    model = nj.NIG(np.array([[9.0], [12.0]]), -4, 0.5)
    nj.price_batch(nj.European(np.ones(1), 1), model, MARKET, chunk_size=64)
    for count in (0, 32, 101):
        option = nj.European(np.linspace(60, 150, count), 1)
        with compilations() as compiled:
            prices = nj.price_batch(option, model, MARKET, chunk_size=64)
        assert compiled == []
        np.testing.assert_allclose(prices, nj.price(option, model, MARKET), rtol=1e-13)


def test_book_keeps_its_rows_and_columns_and_adds_greeks(run):
    priced, summary = run(BOOK.to_csv(index=False), greeks=True)
    assert summary == (3, 0, None)
    pd.testing.assert_frame_equal(priced[BOOK.columns], BOOK)
    added = priced.iloc[:, len(BOOK.columns) :]
    assert list(added) == [
        "price",
        "spot_delta",
        "gamma",
        "theta",
        "rho",
        "dividend_rho",
        "d_alpha",
        "d_beta",
        "d_delta",
        "error",
    ]
    np.testing.assert_allclose(added.iloc[:, :-1].T, nj.greeks(OPTIONS, MODEL, MARKET), rtol=1e-11)


def test_mixed_payoffs():
    book = pd.read_csv(
        io.StringIO(
            "payoff,strike,type,power,trigger,upper,inside\n"
            "Cash-or-nothing,95,P,,,,\n,95,c,,,,\nPowerEuropean,900,call,1.5,,,\n"
            "gap,90,put,,105,,\ncapped_cash_or_nothing,95,,,,110,false\nlog contract,95,,,,,\n"
        )
    ).assign(maturity=1)
    contracts = [nj.CashOrNothing(95, 1, False), nj.European(95, 1), nj.PowerEuropean(900, 1, 1.5)]
    contracts += [
        nj.Gap(90, 105, 1, False),
        nj.CappedCashOrNothing(95, 110, 1, False),
        nj.LogContract(95, 1),
    ]
    priced = nj.price_table(book, model=MODEL, market=MARKET)
    np.testing.assert_allclose(
        priced.price, [nj.price(c, MODEL, MARKET) for c in contracts], rtol=1e-12
    )


def test_a_bad_row_gets_its_reason_and_spoils_no_other(run):
    rows = {
        "-5,1,call,,-4": "strike = -5.0: strike must be positive",
        "abc,1,call,,-4": "strike = 'abc': strike must be a number",
        "100,,call,,-4": "maturity is missing",
        "100,1,straddle,,-4": "type must be call or put",
        "100,1,call,cliquet,-4": "payoff must be one of",
        "100,1,call,gap,-4": "trigger is missing",
        "100,1,call,,8.5": "beta = 8.5 (with alpha = 9.0)",
        "1,000,1,call,,-4": "header's 5 cells",
        '"100,1,call,,-4': "header's 5 cells",
    }
    good = "90.5,0.5,call,,-4\n"
    text = "strike,maturity,type,payoff,beta\n" + good + "".join(f"{row}\n{good}" for row in rows)
    priced, summary = run(text, values={k: v for k, v in INPUTS.items() if k != "beta"})
    assert (summary.rows, summary.failed) == (19, 9)
    np.testing.assert_allclose(priced.price[0::2], nj.price(OPTIONS, MODEL, MARKET)[0], rtol=1e-12)
    assert priced.price[1::2].isna().all()
    for error, expected in zip(priced.error[1::2], rows.values(), strict=True):
        assert expected in error


@pytest.mark.parametrize(
    "content",
    [
        BOOK.to_csv(index=False, sep=";", decimal=",").encode("utf-16"),
        "Month-end book\n\n" + BOOK.to_csv(index=False).upper().replace("\n", "\r\n\r\n"),
        BOOK.assign(rate="3%")
        .rename(columns={"strike": "Strike Price", "type": "Put/Call"})
        .to_csv(),
    ],
    ids=["german", "titled", "synonyms"],
)
def test_books_are_read_tolerantly(run, content):
    np.testing.assert_allclose(run(content)[0].price, nj.price(OPTIONS, MODEL, MARKET), rtol=1e-12)


def test_blocks_may_end_inside_a_quoted_cell(run, monkeypatch):
    monkeypatch.setattr(text_file, "_BLOCK_CHARACTERS", 70)
    book = pd.concat([BOOK] * 4, ignore_index=True).assign(id='two\nlines, "quoted"')
    priced, summary = run(book.to_csv(index=False))
    assert summary.failed == 0
    pd.testing.assert_frame_equal(priced[book.columns], book)


def test_formulas_stay_text_and_numbers_stay_numbers(run):
    book = BOOK.assign(id=["=1+1", "@SUM(A1)", "-2+3"]).assign(**{"+note": ["-1.5", "+2", "\t=x"]})
    priced, _ = run(book.to_csv(index=False))
    assert priced.id.tolist() == ["'=1+1", "'@SUM(A1)", "'-2+3"]
    assert priced["'+note"].tolist() == ["-1.5", "+2", "'\t=x"]
    assert priced.beta.tolist() == [-4] * 3


def test_parquet_keeps_types_and_float32_is_close(tmp_path):
    book = BOOK.assign(price=[1, 2, 3], traded=pd.Timestamp("2024-01-05"))
    book.to_parquet(tmp_path / "book.parquet")
    book = pd.read_parquet(tmp_path / "book.parquet")
    nj.price_book(tmp_path / "book.parquet", tmp_path / "out.parquet", float32=True)
    priced = pd.read_parquet(tmp_path / "out.parquet")
    pd.testing.assert_frame_equal(
        priced.iloc[:, :-2], book.rename(columns={"price": "price_input"})
    )
    assert priced.price.dtype == np.float32
    np.testing.assert_allclose(priced.price, nj.price(OPTIONS, MODEL, MARKET), atol=1e-4)


def test_arguments_override_columns_with_a_warning():
    surface = nj.Surface([1, 2], [9, 8], [-4, -4], [0.5, 0.5])
    curve = nj.MarketCurve(100, [1], [0.03], [0.01])
    with pytest.warns(nj.DataWarning, match="overridden"):
        priced = nj.price_table(BOOK, model=surface, market=curve, values={"spot": 105})
    np.testing.assert_allclose(
        priced.price, nj.price(OPTIONS, surface, nj.Market(105, 0.03, 0.01)), rtol=1e-12
    )


def test_missing_column_and_empty_book(run):
    with pytest.raises(ValueError, match=r"no alpha.*--alpha or --fit"):
        run(BOOK.drop(columns="alpha").to_csv())
    priced, summary = run(BOOK.iloc[:0].to_csv(index=False))
    assert (summary.rows, list(priced)) == (0, [*BOOK.columns, "price", "error"])


def test_an_interrupted_run_leaves_the_old_output(run, tmp_path):
    def interrupt(share):
        raise KeyboardInterrupt

    (tmp_path / "out.csv").write_text("yesterday")
    with pytest.raises(KeyboardInterrupt):
        run(BOOK.to_csv(), progress=interrupt)
    assert (tmp_path / "out.csv").read_text() == "yesterday"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.csv", "out.csv"]


@pytest.mark.parametrize("name", ["rate", "dividend"])
def test_a_negative_percentage_is_noticed(name):
    with pytest.warns(nj.DataWarning, match=rf"{name} = -0\.5 means -50%") as caught:
        nj.price_table(BOOK.assign(**{name: [0.03, -0.5, np.nan]}))
    assert caught[0].filename == __file__
    with pytest.warns(nj.DataWarning, match=rf"{name} = -0\.5 means -50%"):
        market = nj.Market(100, **{name: [0.03, -0.5]})
        nj.Chain.from_arrays(strike=100, maturity=[1, 2], implied_volatility=0.2, market=market)


@pytest.mark.parametrize(
    ("cells", "written"),
    [
        (["-1.5", "-2e-3", "+4"], ["-1.5", "-2e-3", "+4"]),
        (["-1.5", "-inf", "7"], ["-1.5", "'-inf", "7"]),
        (["a", " =1", ""], ["a", "' =1", ""]),
        (["a", "b;c", 'd"'], ["a", '"b;c"', '"d"""']),
    ],
)
def test_the_fast_writer_takes_only_cells_that_need_no_care(tmp_path, cells, written):
    BOOK.assign(id=cells).to_parquet(tmp_path / "book.parquet")
    nj.price_book(tmp_path / "book.parquet", tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()[1:]
    assert [line.split(",")[0] for line in lines] == written


def test_an_error_in_the_writing_thread_leaves_the_old_output(run, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(writers, "_csv_lines", full_disk)
    with pytest.raises(OSError, match="no space"):
        run(BOOK.to_csv(index=False))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.csv", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "old"
