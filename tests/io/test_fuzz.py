"""Damaged chains and books give a result or a clear error, and nothing else."""

import contextlib
import re

import numpy as np
import pandas as pd
import pytest
import synthetic
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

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


@settings(max_examples=300)
@given(damaged(CHAINS) | st.binary(max_size=60))
def test_chain_reader(tmp_path, data):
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
