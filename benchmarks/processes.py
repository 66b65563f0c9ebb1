"""What needs a fresh process: compilation, the command line, and the memory that a book takes."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.kernels import random_inputs
from benchmarks.measure import duration, table

_FIRST_CALLS = """
import time, jax, nigjax as nj
price, greeks, _ = nj.price, nj.greeks, jax.devices()
for function in (price, greeks):
    times = []
    for _ in range(300):
        start = time.perf_counter()
        jax.block_until_ready(function(nj.European(100, 1), nj.NIG(9, -4, 0.5), nj.Market(100)))
        times.append(time.perf_counter() - start)
    print(times[0], sorted(times)[150])
"""
# A small launcher, because a child's peak memory starts from its parent's.
_PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit)
"""


def _python(*arguments: object, cache: Path | None = None) -> tuple[float, str]:
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(cache)} if cache else {}
    start = time.perf_counter()
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=environment,
        check=True,
        capture_output=True,
        text=True,
    )
    return time.perf_counter() - start, result.stdout


def peak_memory(*command: object) -> int:
    """In bytes."""
    with tempfile.TemporaryDirectory() as cache:
        return int(_python("-c", _PEAK_MEMORY, *command, cache=Path(cache))[1])


def startup() -> None:
    lines = _python("-c", _FIRST_CALLS)[1].splitlines()
    rows = [
        [name, *(duration(float(x)) for x in line.split())]
        for name, line in zip(("price", "greeks"), lines, strict=True)
    ]
    table("One option, with building its inputs", ["Function", "First call", "Later calls"], rows)


def command(chain: Path) -> None:
    with tempfile.TemporaryDirectory() as cache:
        cold, cached = (
            _python("-m", "nigjax", "calibrate", chain, cache=Path(cache))[0] for _ in range(2)
        )
    print(f"\n`nigjax calibrate` on this file: {duration(cold)} cold, {duration(cached)} cached.")


def _write_book(path: Path, millions: int) -> None:
    parts = (
        pa.table(
            {
                **{n: x.round(5) for n, x in random_inputs(10**6, seed).items()},
                "type": np.tile(["call", "put"], 500_000),
            }
        )
        for seed in range(millions)
    )
    first = next(parts)
    kind = pyarrow.csv.CSVWriter if path.suffix == ".csv" else pyarrow.parquet.ParquetWriter
    with kind(path, first.schema) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(part)


def books() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for suffix in (".csv", ".parquet"):
            book, results = folder / f"book{suffix}", []
            line = [
                sys.executable,
                "-m",
                "nigjax",
                "price",
                book,
                "--output",
                folder / f"out{suffix}",
            ]
            for millions in (1, 10):
                _write_book(book, millions)
                if not rows and not results:
                    _python(*line[1:], cache=folder)  # fills the compilation cache
                results.append(_python("-c", _PEAK_MEMORY, *line, cache=folder))
            (small, _), (large, peak) = results
            rows.append(
                [
                    suffix,
                    duration(small),
                    duration(large),
                    f"{large / small:.1f} ×",
                    f"{int(peak) / 1e9:.2f} GB",
                ]
            )
    table(
        "Books through `nigjax price`",
        ["Format", "1e6 rows", "1e7 rows", "Ratio", "Peak memory"],
        rows,
    )
