"""The same synthetic quotes from every kind of source, and the limits on size."""

import gzip
import io
import json
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import synthetic
from synthetic import SPOT, TODAY, assert_same, workbook, zipped

import nigjax as nj
from nigjax._tables import streams

pytestmark = pytest.mark.filterwarnings("error")
PLAIN = synthetic.plain()
TEXT = PLAIN.astype({"quote_date": str, "expiry": str})
CSV, RECORDS = PLAIN.to_csv(index=False), TEXT.to_dict("records")
NOTES = pd.DataFrame({"About": ["These quotes are synthetic."]})
BY_SIDE = {f"{side}s": rows.drop(columns="type") for side, rows in TEXT.groupby("type")}


def nested(table, *keys):
    if not keys:
        return table.to_dict("records")[0]
    return {
        str(k): nested(rows.drop(columns=keys[0]), *keys[1:]) for k, rows in table.groupby(keys[0])
    }


def in_parts(row):
    details = {
        "contract_type": row["type"],
        "strike_price": row["strike"],
        "expiration_date": row["expiry"],
    }
    quote = {"bid": {"raw": row["bid"], "fmt": "-"}, "ask": row["ask"]}
    return {"details": details, "last_quote": quote, "underlying_asset": {"price": SPOT}}


SOURCES = {
    "workbook": workbook({"Quotes": PLAIN}),
    "workbook with a cover and a margin": workbook(
        {"Cover": NOTES, "Quotes": PLAIN}, startrow=70, startcol=2
    ),
    "a sheet for each side": workbook(BY_SIDE),
    "a sheet for each expiry": workbook(
        {str(e): rows.drop(columns="expiry") for e, rows in PLAIN.groupby("expiry")}
    ),
    "zip": zipped({"a/quotes.csv": CSV, "__MACOSX/._quotes.csv": b"\0\5", "README.txt": "Hello"}),
    "zip of several": zipped(
        {f"{name}.csv": rows.to_csv(index=False) for name, rows in BY_SIDE.items()}
    ),
    "zipped workbook": zipped({"quotes.xlsx": workbook({"Quotes": PLAIN})}),
    "zipped parquet": zipped({"quotes.parquet": PLAIN.to_parquet()}),
    "gzipped json": gzip.compress(json.dumps(RECORDS).encode()),
    "json in utf-16": json.dumps(RECORDS, indent=2).encode("utf-16"),
    "json in a fence": f"```json\n{json.dumps(RECORDS)}\n```\n",
    "json lines": TEXT.to_json(orient="records", lines=True),
    **{
        f"json, {x}": TEXT.to_json(orient=x)
        for x in ("records", "columns", "index", "split", "table")
    },
    "json of lists": json.dumps(TEXT.to_dict("list")),
    "json of rows": json.dumps([list(TEXT), *TEXT.to_numpy().tolist()]),
    "json by side": json.dumps({"result": [{k: x.to_dict("records") for k, x in BY_SIDE.items()}]}),
    "json by expiry and strike": json.dumps(nested(TEXT, "expiry", "strike", "type")),
    "json by date": json.dumps(nested(TEXT, "quote_date", "expiry", "type", "strike")),
    "json in parts": json.dumps({"date": str(TODAY), "results": list(map(in_parts, RECORDS))}),
    "json of a broker": synthetic.broker_json(),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_source_gives_the_clean_chain(read, clean, kind):
    chain = read(SOURCES[kind], "download")
    assert_same(chain, clean)
    assert chain.dropped == clean.dropped


def test_tables_in_memory_and_open_files(clean, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SOURCES["workbook"])))
    arrow = pa.Table.from_pandas(PLAIN)
    for source in (arrow, pl.from_arrow(arrow), io.StringIO(CSV), "-", [PLAIN[:30], arrow[30:]]):
        assert_same(nj.read_chain(source), clean)


def test_choosing_sheets(read, clean):
    book = workbook({"Today": PLAIN, "Monday": PLAIN.assign(quote_date="2024-01-08")})
    for sheet in ("today", 0, ["Today"]):
        assert_same(read(book, sheet=sheet), clean)
    with pytest.raises(ValueError, match=r"row 2 of the sheet 'Monday'.*--quote-date"):
        read(book)
    with pytest.raises(ValueError, match=r"no sheet 'Friday'.*Today, Monday"):
        read(book, sheet="Friday")
    with pytest.raises(ValueError, match="for a workbook"):
        read(CSV, sheet="Today")
    with pytest.raises(ValueError, match=r"quotes bid ask, but .* quotes price"):
        read(workbook({"A": PLAIN, "B": PLAIN.rename(columns={"bid": "last"})}))


def test_books_come_from_the_same_sources(tmp_path, monkeypatch):
    book = pd.DataFrame({"id": [7, "x"], "strike": [95, 105.5], "maturity": 0.5, "type": "put"})
    given = {"model": nj.NIG(9, -4, 0.4), "market": nj.Market(100)}
    expected, text = nj.price_table(book, **given).price, book.to_csv(index=False).encode()
    two_sheets, path = workbook({"A": book[:1], "B": book}), tmp_path / "book"
    for content, options in [
        (workbook({"Cover": NOTES, "Book": book}), {}),
        (two_sheets, {"sheet": "B"}),
        (book.to_json(orient="records").encode(), {}),
        (zipped({"book.csv": text}), {}),
    ]:
        path.write_bytes(content)
        nj.price_book(path, tmp_path / "out.csv", **given, **options)
        np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").price, expected, rtol=1e-12)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    assert nj.price_book("-", tmp_path / "out.csv", **given) == (2, 0, None)
    with pytest.raises(ValueError, match=r"A, B.*--sheet"):
        nj.price_book(io.BytesIO(two_sheets), tmp_path / "out.csv", **given)


def edited_workbook(**edits):
    with zipfile.ZipFile(io.BytesIO(SOURCES["workbook"])) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    for name, content in files.items():
        if edit := edits.get(name.split("/")[-1].removesuffix(".xml")):
            files[name] = edit(content)
    return zipped(files)


FILLER = b"0" * 60_000_000
TOO_LARGE = {
    "text": lambda: CSV.encode() + FILLER,
    "gzip": lambda: gzip.compress(CSV.encode() + FILLER, 1),
    "zip": lambda: zipped({"quotes.csv": FILLER}),
    "zip of many": lambda: zipped({f"{i}.csv": CSV + " " * 10**6 for i in range(20)}),
    "workbook": lambda: edited_workbook(sheet1=lambda xml: xml + FILLER),
    "far cell": lambda: edited_workbook(
        sheet1=lambda xml: xml.replace(b'r="F67"', b'r="XFD1048576"')
    ),
    "json of many values": lambda: "[" + "{}," * 10**6 + "{}]",
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_the_limit_counts_inflated_bytes_and_holds_few(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(streams, "MOST_BYTES", 10_000_000)
    content = TOO_LARGE[kind]()
    (tmp_path / "large").write_bytes(content.encode() if isinstance(content, str) else content)
    nj.read_chain(nj.SAMPLE_CHAIN)  # or the reader's imports would count
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="over the limit"):
            nj.read_chain(tmp_path / "large")
        assert tracemalloc.get_traced_memory()[1] < len(FILLER) / 2
    finally:
        tracemalloc.stop()


def test_a_file_one_byte_over_the_real_limit_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(streams.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="over the limit"):
        nj.read_chain(tmp_path / "huge.csv")


def test_a_shared_text_counts_once_for_each_cell(read):
    cells = "".join(f'<row r="{i}"><c r="A{i}" t="s"><v>0</v></c></row>' for i in range(1, 300))
    parts = {
        "xl/workbook.xml": "",
        "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 10**6}</t></si></sst>",
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{cells}</sheetData></worksheet>",
    }
    with pytest.raises(ValueError, match="over the limit"):
        read(zipped(parts))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[" * 100_000, "nested over 32"),
        ('{"a":' * 40 + "1" + "}" * 40, "nested over 32"),
        ('[{"strike": 1},\n{"strike": oops}]', r"'oops}]' in line 2"),
        ('{"error": "no such symbol"}', "among its columns error"),
        (zipped({}), "empty"),
        (SOURCES["zip"][:-40], "cannot be read"),
        (edited_workbook(workbook=lambda xml: xml[:60]), "workbook"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"x")))), "too many layers"),
    ],
    ids=range(8),
)
def test_damaged_sources(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_folder_of_parquet_and_an_arrow_data_set(tmp_path, clean):
    import pyarrow.dataset
    import pyarrow.parquet

    table = synthetic.market(["AAA"], 2).rename(columns={"quote_date": "session_date"})
    table.to_parquet(tmp_path, partition_cols=["session_date", "type"])
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / "_delta_log" / "0.json").write_text('{"commitInfo": {}}')
    data_set = pyarrow.dataset.dataset(tmp_path, partitioning="hive")
    for source in (tmp_path, data_set, pyarrow.parquet.ParquetDataset(tmp_path)):
        assert_same(nj.read_chain(source, quote_date="2024-01-05"), clean)
        assert len(nj.read_chains(source)) == 2
    (tmp_path / "notes.csv").write_text("a,b")
    with pytest.raises(ValueError, match="csv in it is not Parquet"):
        nj.read_chain(tmp_path)
