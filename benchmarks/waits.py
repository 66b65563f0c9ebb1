"""How long a new user waits for the compiler, and how long with the disk cache."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

import nigjax as nj
from benchmarks.installations import Installation
from benchmarks.measure import duration, table
from benchmarks.processes import run_python

_TURNS = 2
_TWO_SIZES = """
import sys, time, nigjax as nj
chain = nj.read_chain(sys.argv[1])
for some in (chain.select(max_maturity=sorted(set(chain.maturity))[:4][-1]), chain):
    start = time.perf_counter()
    nj.calibrate(some, structure="mixture")
    print(time.perf_counter() - start)
"""


def _waits(installation: Installation, chain: Path, folder: Path) -> Iterator[tuple[str, float]]:
    python = partial(run_python, clone=installation.clone, python=installation.python)
    fit, book = folder / "fit.json", folder / "book.csv"
    sample = pd.read_csv(nj.SAMPLE_BOOK)
    if (
        chain != nj.SAMPLE_CHAIN.resolve()
    ):  # the sample's positions, moved to this chain's spot and date
        risk = nj.book_risk(sample, nj.calibrate(nj.SAMPLE_CHAIN), ladder=False, hedge=False)
        strike = [x if "%" in x else f"{float(x) / 50}%" for x in sample.strike]
        sample = sample[["type", "quantity"]].assign(strike=strike, maturity=risk.positions.years)
    sample.to_csv(book, index=False)
    lines = {
        "`calibrate`, a surface": ["calibrate", chain],
        "`calibrate`, a mixture": ["calibrate", chain, "--structure", "mixture", "--output", fit],
        "`risk` of 13 positions on it": ["risk", book, "--fit", fit],
    }
    for index, (name, line) in enumerate(lines.items()):
        for state in ("cold", "cached"):
            yield f"{name}, {state}", python("-m", "nigjax", *line, cache=folder / str(index))[0]
    first, second = map(float, python("-c", _TWO_SIZES, chain)[1].split())
    yield "`nj.calibrate`, a mixture on four expiries, cold", first
    yield "then on the whole chain", second
    yield "importing JAX, optax and pandas", python("-c", "import jax.numpy, optax, pandas")[0]


def run(others: Sequence[Installation], chain: Path) -> None:
    installations, times = [Installation(), *others], defaultdict(lambda: defaultdict(list))
    for _ in range(_TURNS):
        for installation in installations:
            with tempfile.TemporaryDirectory() as folder:
                for name, seconds in _waits(installation, chain.resolve(), Path(folder)):
                    times[name][installation].append(seconds)
    rows = []
    for name, by_installation in times.items():
        first, *rest = map(min, by_installation.values())
        rows.append([name, duration(first), *(f"{duration(x)} ({first / x:.2f})" for x in rest)])
    names = [x.python if x.clone == installations[0].clone else x.clone.name for x in others]
    table("Waits; in brackets, the first's time over the other's", ["Run", "Time", *names], rows)
