"""What needs a fresh process: compilation, the command line, and the memory that a book takes."""

import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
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
_NEW_LENGTHS = """
import jax, numpy as np, nigjax as nj
events, rng, waits = [], np.random.default_rng(0), 0
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
for length in np.exp(rng.uniform(np.log(10), np.log(5000), 20)).astype(int):
    events.clear()
    nj.price(nj.European(rng.uniform(80, 120, length), 1), nj.NIG(9, -4, 0.5), nj.Market(100))
    waits += any("compile" in name for name in events)
print(waits)
"""
# A small launcher, because a child's peak memory starts from its parent's.
_PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit)
"""


def with_cache(cache: Path | None) -> dict[str, str]:
    """The environment of a process that has no other compilation cache."""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    return environment | ({"XDG_CACHE_HOME": str(cache)} if cache else {})


def run_python(
    *arguments: object,
    cache: Path | None = None,
    clone: Path | None = None,
    python: str = sys.executable,
) -> tuple[float, str]:
    start = time.perf_counter()
    result = subprocess.run(
        [python, *map(str, arguments)],
        env=with_cache(cache),
        cwd=clone,
        check=True,
        capture_output=True,
        text=True,
    )
    return time.perf_counter() - start, result.stdout


def peak_memory(*command: object) -> int:
    """In bytes."""
    with tempfile.TemporaryDirectory() as cache:
        return int(run_python("-c", _PEAK_MEMORY, *command, cache=Path(cache))[1])


def startup() -> None:
    lines = run_python("-c", _FIRST_CALLS)[1].splitlines()
    rows = [
        [name, *(duration(float(x)) for x in line.split())]
        for name, line in zip(("price", "greeks"), lines, strict=True)
    ]
    table("One option, with building its inputs", ["Function", "First call", "Later calls"], rows)
    waits = int(run_python("-c", _NEW_LENGTHS)[1])
    print(f"\nOf 20 calls with random lengths from 10 to 5,000, {waits} compile.")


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
    """The best of three turns."""
    rows, suffixes = [], (".csv", ".parquet")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for millions in (1, 10):
            runs = defaultdict(list)
            for suffix in suffixes:
                _write_book(folder / f"book{suffix}", millions)
            for suffix in 3 * suffixes:
                book, output = (folder / f"{stem}{suffix}" for stem in ("book", "out"))
                line = [sys.executable, "-m", "nigjax", "price", book, "--output", output]
                runs[suffix].append(run_python("-c", _PEAK_MEMORY, *line, cache=folder))
            (csv, csv_peak), (parquet, parquet_peak) = (min(runs[suffix]) for suffix in suffixes)
            peaks = (f"{int(peak) / 1e9:.2f} GB" for peak in (csv_peak, parquet_peak))
            times = duration(csv), duration(parquet), f"{csv / parquet:.2f} ×"
            rows.append([f"{millions * 10**6:,}", *times, *peaks])
    header = ["Rows", "CSV", "Parquet", "Ratio", "Peak memory, CSV", "Parquet"]
    table("Books through `nigjax price`", header, rows)
