"""The chain reader: its scaling, and its refusal of huge archives."""

import gzip
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import nigjax as nj
from benchmarks.measure import duration, table
from benchmarks.processes import peak_memory

_READ = """
import sys, time, nigjax as nj
nj.read_chain(nj.SAMPLE_CHAIN)
start = time.perf_counter()
try:
    nj.read_chain(sys.argv[1])
except ValueError as error:
    assert "over the limit" in str(error), error
open(sys.argv[2], "w").write(str(time.perf_counter() - start))
"""
_BLOCK, _BLOCKS = b"0" * 10**7, 500


def _read(path: Path) -> tuple[float, float]:
    """The seconds in `read_chain`, and the whole process's peak in MB."""
    timing = path.with_suffix(".time")
    peak = peak_memory(sys.executable, "-c", _READ, path, timing)
    return float(timing.read_text()), peak / 1e6


def _quotes(count: int) -> pd.DataFrame:
    """Synthetic calls and puts at 20 maturities."""
    axes = np.linspace(0.1, 2, 20), np.linspace(80, 120, count // 40), [True, False]
    maturity, strike, is_call = (x.ravel() for x in np.meshgrid(*axes))
    option = nj.European(strike, maturity, is_call)
    price = np.asarray(nj.price(option, nj.NIG(9, -4, 0.4), nj.Market(100, 0.03)))
    columns = {"maturity": maturity, "strike": strike, "is_call": is_call}
    return pd.DataFrame(columns | {"bid": 0.99 * price, "ask": 1.01 * price})


def _scaling(folder: Path) -> None:
    writers = {
        "CSV": lambda quotes, path: quotes.to_csv(path, index=False),
        "CSV, American": lambda quotes, path: quotes.assign(style="A").to_csv(path, index=False),
        "zip": lambda quotes, path: quotes.to_csv(path, index=False, compression="zip"),
        "JSON": lambda quotes, path: quotes.to_json(path, orient="records"),
        "workbook": lambda quotes, path: quotes.to_excel(path, index=False),
    }
    rows, path = [], folder / "quotes.xlsx"
    for name, write in writers.items():
        results = []
        for count in (20_000, 200_000):
            write(_quotes(count), path)
            results.append(_read(path))
        (small, low), (large, high) = results
        rows.append(
            [
                name,
                duration(small),
                duration(large),
                f"{large / small:.1f} ×",
                f"{low:.0f} MB",
                f"{high:.0f} MB",
            ]
        )
    header = ["Format", "20,000 quotes", "200,000", "Ratio", "Peak memory, 20,000", "200,000"]
    table("Reading ten times the quotes", header, rows)


def _bombs(folder: Path) -> None:
    (folder / "gzip").write_bytes(gzip.compress(_BLOCK) * _BLOCKS)
    for name, others in {"zip": [], "workbook": ["xl/workbook.xml"]}.items():
        with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for other in others:
                archive.writestr(other, "")
            with archive.open("table", "w", force_zip64=True) as member:
                member.writelines([_BLOCK] * _BLOCKS)
    results = {name: _read(folder / name) for name in ("gzip", "zip", "workbook")}
    rows = [[name, duration(time), f"{peak:.0f} MB"] for name, (time, peak) in results.items()]
    table("Refusing an archive that inflates to 5 GB", ["Format", "Time", "Peak memory"], rows)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _scaling(Path(folder))
        _bombs(Path(folder))
