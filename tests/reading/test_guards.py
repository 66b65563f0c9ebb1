"""Files that are too large, damaged or oddly named, and disks that are full."""

import errno
import json
import os
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import synthetic

import nigjax as nj
from nigjax._cli import run
from nigjax._reading.books.columns import BookVocabulary
from nigjax._reading.sources import open_source

PLAIN = synthetic.plain()


@pytest.fixture(scope="module")
def fit():
    return nj.calibrate(nj.SAMPLE_CHAIN)


def repeated_text(path, kind):
    """A small file that holds 400 MB of text."""
    text = pa.DictionaryArray.from_arrays(np.zeros(20_000, np.int32), ["x" * 20_000])
    options = {"store_schema": False}
    if kind == "nested":
        text = pa.ListArray.from_arrays(np.arange(20_001, dtype=np.int32), text)
    if kind == "prefixes":
        text = pa.chunked_array([["x" * 20_000] * 1000] * 20)
        options |= {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}
    pq.write_table(pa.table({"strike": np.ones(20_000), "note": text}), path, **options)
    assert path.stat().st_size < 1e6
    return path


@pytest.mark.parametrize("kind", ["dictionary", "nested", "prefixes"])
def test_repeated_text_in_parquet_counts_in_full(tmp_path, kind):
    path = repeated_text(tmp_path / "quotes.parquet", kind)
    with pytest.raises(ValueError, match="over the limit of 200 MB"):
        nj.read_chain(path)
    assert len(next(open_source(path, BookVocabulary(None), None).blocks()).cells) < 4000


def test_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise pa.ArrowMemoryError("malloc failed")

    PLAIN.to_parquet(tmp_path / "quotes.parquet")
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", fail)
    with pytest.raises(ValueError, match="too little memory"):
        nj.read_chain(tmp_path / "quotes.parquet")


def test_a_full_disk_loses_only_what_it_must(tmp_path, monkeypatch, capsys):
    replace = os.replace

    def without_room(source, target):
        if str(target).endswith(".json"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", without_room)
    monkeypatch.setattr(nj.Fit, "report", lambda _, path: path.write_text("page"))
    outputs = ["--output", str(tmp_path / "fit.json"), "--report", str(tmp_path / "fit.html")]
    assert run(["calibrate", "--sample", "--no-cache", *outputs]) == 1
    out, err = capsys.readouterr()
    assert "2025-03-21" in out
    assert out.endswith(f"Wrote {outputs[3]}\n")
    assert f"error: cannot write {outputs[1]}: No space left on device. Free some" in err
    assert [path.name for path in tmp_path.iterdir()] == ["fit.html"]


def reloaded(fit, path, edit):
    fit.save(path)
    edit(stored := json.loads(path.read_text()))
    path.write_text(json.dumps(stored))
    return nj.load_fit(path)


@pytest.mark.parametrize("value", [5, [5]])
@pytest.mark.parametrize("name", ["underlying", "quote_date", "notes", "dropped", "root", "expiry"])
def test_a_stored_field_of_another_type(fit, tmp_path, name, value):
    def edit(stored):
        (stored if name in stored else stored["slices"][0])[name] = value

    with pytest.raises(ValueError, match="damaged fit"):
        reloaded(fit, tmp_path / "fit.json", edit)


@pytest.mark.parametrize("has_checksum", [True, False])
def test_an_edited_fit_claims_only_what_its_parameters_give(fit, tmp_path, has_checksum):
    def edit(stored, factor=1.5):
        stored["slices"][1]["delta"] *= factor
        if not has_checksum:
            del stored["checksum"]

    path = tmp_path / "fit.json"
    same = reloaded(fit, path, lambda stored: edit(stored, 1))
    assert (same.notes, same.rmse_price) == (fit.notes, fit.rmse_price)
    with pytest.warns(nj.DataWarning, match="has been edited"):
        edited = reloaded(fit, path, edit)
    quotes = edited.residuals()
    prices = edited.price(nj.European(quotes.strike, quotes.maturity, quotes.is_call))
    np.testing.assert_allclose(quotes.model_price, prices, rtol=1e-9)
    assert edited.inside_spread < fit.inside_spread
    assert edited.rmse_volatility > fit.rmse_volatility


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have only Unicode names")
def test_a_files_name_in_latin_1(read):
    with pytest.warns(nj.DataWarning, match="société.csv"):
        chain = read(PLAIN.assign(rate="?"), os.fsdecode("société.csv".encode("latin-1")))
    assert "".join(chain.notes).encode()


def test_a_file_cannot_steer_the_terminal():
    chain = nj.read_chain(PLAIN.assign(ticker="A\x1b[2JB\x9b"))
    assert "".join([repr(chain), *chain.conventions, chain.underlying]).isprintable()


def test_a_books_expiry_over_a_century_away(fit):
    book = pd.DataFrame({"expiry": ["2126-03-21", "2025-03-21"], "strike": 5000, "type": "C"})
    priced = nj.price_table(book, fit=fit)
    assert "over 100 years" in priced.error[0]
    assert priced.price.notna().tolist() == [False, True]
