"""Damaged chains and books give a result or a clear error, and nothing else."""

import contextlib
import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import synthetic
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from test_splitting import Split

import nigjax as nj

pytestmark = pytest.mark.filterwarnings("ignore::nigjax.DataWarning", "error::RuntimeWarning")
CHAINS = [
    synthetic.plain().iloc[:30].to_csv(index=False),
    synthetic.quotes()
    .iloc[:16:2][["maturity", "strike", "volatility"]]
    .assign(spot=2000, rate=0.04)
    .to_csv(),
    synthetic.cboe()[:2500],
    synthetic.cboe_2011()[:2000],
    synthetic.deribit().iloc[:24].to_csv(),
    synthetic.optionmetrics().iloc[10:34].to_csv(index=False),
    synthetic.cboe(root="XYZ")[:1800],
    synthetic.thinkorswim(2)[:700],
    "As of 2024-01-05 14:00 CT\nSpot,100,\ntenor,90%,ATM,110%\n1M,0.3,0.2,0.18\n1Y,0.26,0.2,0.19\n",
]
BOOK = "id,strike,maturity,type,payoff,spot,alpha,beta,delta,power\n" + "".join(
    f"row {i},{90 + i},0.5,put,{'power' * (i == 2)},100,9,-4,0.5,1\n" for i in range(5)
)
WORDS = [
    "",
    "-",
    "0",
    "-1",
    "nan",
    "inf",
    "1e999",
    "1e-320",
    "1e14",
    "1,5",
    "1.500",
    '"',
    "'",
    "=1+1",
    "%",
    "()",
]
WORDS += [
    "call",
    "31/31/31",
    "2024-02-30",
    "0001-01-01",
    "9999-12-31",
    "25:61",
    "strike",
    "bid",
    "expiry",
    "calls",
]
WORDS += [
    "maturity",
    "type",
    "symbol",
    "spot",
    "rate",
    "date",
    "days",
    "forward",
    "\n",
    ";",
    "\0",
    "٣",
    "²",
]
cells = st.sampled_from(WORDS) | st.text(max_size=8) | st.floats().map(repr)


@st.composite
def damaged(draw, texts):
    rows = [line.split(",") for line in draw(st.sampled_from(texts)).split("\n")]
    for _ in range(draw(st.integers(0, 4))):
        row, column = draw(st.integers(0, len(rows) - 1)), draw(st.integers(0, 12))
        action, cell = (
            draw(st.sampled_from(["cell", "cell", "column", "remove", "cut"])),
            draw(cells),
        )
        if action == "cut":
            rows = rows[: row + 1]
        for line in {"cell": rows[row : row + 1], "column": rows[row:], "remove": rows, "cut": []}[
            action
        ]:
            line[column : column + 1] = [] if action == "remove" else [cell]
    text = "\n".join(draw(st.sampled_from([",", ",", ";"])).join(row) for row in rows)
    data = text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "latin-1"])), "replace")
    place = draw(st.integers(0, len(data)))
    return data[:place] + draw(st.just(b"") | st.binary(max_size=4)) + data[place:]


@contextlib.contextmanager
def clear_errors_only():
    try:
        yield
    except ValueError as error:
        # A ValueError from deep inside a library is a crash in disguise.
        frame = error.__traceback__
        while frame.tb_next:
            frame = frame.tb_next
        assert frame.tb_frame.f_globals["__name__"].startswith("nigjax"), error
        assert type(error) is ValueError
        assert re.search(r"[.:] \w", str(error)), "the message names no remedy"


RECORDS = json.loads(
    synthetic.plain().iloc[:12].astype({"quote_date": str, "expiry": str}).to_json(orient="records")
)
KEYS = st.sampled_from(
    [
        *RECORDS[0],
        "calls",
        "PE",
        "2024-04-19",
        "1900",
        "1M",
        "columns",
        "data",
        "raw",
        "underlying",
        "symbol",
        "spot",
        "\ud800",
    ]
)
trees = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from([*WORDS, "\ud800"])
    | st.just(RECORDS),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=6,
)
odd_records = st.builds(
    lambda key, x, n: [r | {key: x} for r in RECORDS[:n]] + RECORDS[n:],
    KEYS,
    trees,
    st.sampled_from([1, 12]),
)
WORKBOOK = synthetic.workbook({"Quotes": synthetic.plain().iloc[:12]})


@st.composite
def overwritten(draw, data):
    place, patch = (
        draw(st.integers(0, len(data))),
        draw(st.binary(max_size=3) | st.sampled_from([b"9999", b"-", b"ZZZ"])),
    )
    return data[:place] + patch + data[place + len(patch) :]


@st.composite
def damaged_workbooks(draw):
    with zipfile.ZipFile(io.BytesIO(WORKBOOK)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = draw(st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"]))
    return synthetic.zipped(parts | {name: draw(overwritten(parts[name]))})


FILES = {
    "text": (300, damaged(CHAINS) | st.binary(max_size=60)),
    "json": (120, (trees | odd_records).map(lambda tree: json.dumps(tree).encode())),
    "packed": (
        80,
        damaged_workbooks()
        | overwritten(WORKBOOK)
        | overwritten(synthetic.zipped({"a.csv": CHAINS[0][:400]})),
    ),
}


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.slow
def test_chain_reader(tmp_path, kind):
    count, files = FILES[kind]

    @settings(max_examples=count)
    @given(files)
    def check(data):
        assert_read_or_refused(tmp_path, data)

    check()


@settings(max_examples=50)
@given(damaged([*CHAINS, synthetic.market(["A", "B"], 2)[::4].to_csv(index=False)]))
@pytest.mark.slow
def test_splitter(tmp_path, data):
    (tmp_path / "chains.csv").write_bytes(data)
    with clear_errors_only():
        found = Split(tmp_path / "chains.csv")
        assert found.chains or found.unreadable
        for reason in [*found.unreadable, *found.chains.values()]:
            assert isinstance(reason, nj.Chain) or re.search(r"[.:] \w", reason)


def assert_read_or_refused(tmp_path, data):
    (tmp_path / "chain.csv").write_bytes(data)
    with clear_errors_only():
        chain = nj.read_chain(tmp_path / "chain.csv")
        numbers = np.array([chain.strike, chain.maturity, chain.forward, chain.implied_volatility])
        assert np.all(np.isfinite(numbers) & (numbers > 0))
        # The inversion clamps its argument, so only the price can show a wrong volatility.
        total, sign = chain.implied_volatility * np.sqrt(chain.maturity), 2.0 * chain.is_call - 1
        d = np.log(chain.forward / chain.strike) / total + total / 2
        black = sign * (chain.forward * ndtr(sign * d) - chain.strike * ndtr(sign * (d - total)))
        size = np.maximum(chain.forward, chain.strike)
        assert np.all(np.abs(black - chain.price / chain.discount) <= 1e-12 * size)


@settings(max_examples=150)
@given(damaged([BOOK]), st.sampled_from(["out.csv", "out.parquet"]))
@pytest.mark.slow
def test_book_reader(tmp_path, data, name):
    (tmp_path / "book.csv").write_bytes(data)
    with clear_errors_only():
        summary = nj.price_book(tmp_path / "book.csv", tmp_path / name)
        if name == "out.csv":
            priced = pd.read_csv(tmp_path / name)
            assert len(priced) == summary.rows
            assert (priced.price.isna() == priced.error.notna()).all()
            assert priced.error.notna().sum() == summary.failed
    assert not list(tmp_path.glob(".*"))
