"""The same work on other versions of JAX or of nigjax, in processes that take turns."""

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import nigjax as nj
from benchmarks import risk
from benchmarks.fitted import options_on
from benchmarks.kernels import COUNT, random_inputs
from benchmarks.measure import duration, race, table

CLONE = Path(__file__).parent.parent
# It uses only names that every release has.
_WORKER = """
import sys, time, warnings, nigjax as nj, jax, numpy as np, pandas as pd
warnings.simplefilter("ignore")
folder, chain = sys.argv[1], nj.read_chain(sys.argv[2])
spot, strike, maturity, rate, dividend, *parameters = np.load(f"{folder}/inputs.npy")
values = nj.European(strike, maturity), nj.NIG(*parameters), nj.Market(spot, rate, dividend)
fit, book = nj.load_fit(f"{folder}/fit.json"), pd.read_parquet(f"{folder}/book.parquet")
dated = pd.read_parquet(f"{folder}/dated.parquet")
option, grid = nj.European(**np.load(f"{folder}/options.npz")), np.linspace(60, 140, 200)
years = np.linspace(0.1, 2, 10)[:, None]
work = {
    "a million flat prices": lambda: nj.price(*values),
    "their Greeks": lambda: nj.greeks(*values),
    "a million prices on the mixture": lambda: fit.price(option),
    "a chain of 10 x 200": lambda: nj.price(
        nj.European(grid, years), nj.NIG(9, -4, 0.5), nj.Market(100, 0.03, 0.01)
    ),
    "reading the chain": lambda: nj.read_chain(sys.argv[2]),
    "a mixture's fit": lambda: nj.calibrate(chain, structure="mixture"),
    "the same from start=": lambda: nj.calibrate(chain, structure="mixture", start=fit),
    "a book's Greeks": lambda: nj.book_risk(book, fit, ladder=False, hedge=False),
    "with the ladder": lambda: nj.book_risk(book, fit, hedge=False),
    "with the hedge too": lambda: nj.book_risk(book, fit),
    "a dated book's Greeks": lambda: nj.book_risk(dated, fit, ladder=False, hedge=False),
    "with its ladder": lambda: nj.book_risk(dated, fit, hedge=False),
}
np.save(f"{folder}/prices{sys.argv[3]}.npy", fit.price(option) / fit.spot)
share = nj.calibrate(chain, structure="mixture").inside_spread or 0
print(jax.__version__, share, *work, sep=",", flush=True)
for line in sys.stdin:
    start = time.perf_counter()
    jax.block_until_ready(work[line.strip()]())
    print(time.perf_counter() - start, flush=True)
"""


class Installation(NamedTuple):
    python: str = sys.executable
    clone: Path = CLONE  # a process that starts there imports its nigjax


def caller(process: subprocess.Popen, work: str, times: list[float]) -> Callable[[], None]:
    """The worker times itself, since a pipe takes as long as a short call."""

    def call() -> None:
        print(work, file=process.stdin, flush=True)
        if not (answer := process.stdout.readline()):
            raise RuntimeError(f"the process for {work} has ended")
        times.append(float(answer))

    return call


def _write_inputs(folder: Path, chain: Path) -> None:
    np.save(folder / "inputs.npy", list(random_inputs(COUNT).values()))
    (fit := nj.calibrate(chain, structure="mixture")).save(folder / "fit.json")
    np.savez(folder / "options.npz", **options_on(fit, COUNT))
    risk.book_on(fit).to_parquet(folder / "book.parquet")
    risk.listed_book(fit).to_parquet(folder / "dated.parquet", index=False)


def run(others: Sequence[Installation], chain: Path) -> None:
    entrants, times, names, shares = {}, {}, [], []
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        _write_inputs(Path(folder), chain)
        for index, (python, clone) in enumerate((Installation(), *others)):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            command = [python, "-c", _WORKER, folder, chain.resolve(), str(index)]
            process = stack.enter_context(subprocess.Popen(command, cwd=clone, **pipes))
            version, share, *works = process.stdout.readline().strip().split(",")
            names.append(f"JAX {version}" + (f", {clone.name}" if clone != CLONE else ""))
            shares.append(f"{float(share):.2%}")
            for work in works:
                entrants[work, index] = caller(process, work, times.setdefault((work, index), []))
        race(dict(sorted(entrants.items())), rounds=10, budget=8)
        own, *prices = (np.load(f"{folder}/prices{index}.npy") for index in range(len(names)))
    rows = []
    for work in works:
        first, *rest = (min(times[work, index]) for index in range(len(names)))
        rows.append([work, duration(first), *(f"{duration(x)} ({first / x:.2f})" for x in rest)])
    both, greeks = (
        np.array([min(times[work, index]) for index in range(len(names))])
        for work in ("with its ladder", "a dated book's Greeks")
    )
    first, *rest = both - greeks
    rows.append(
        ["that ladder alone", duration(first), *(f"{duration(x)} ({first / x:.2f})" for x in rest)]
    )
    rows.append(["inside the spread", *shares])
    rows.append(["largest gap in price / spot", "", *(f"{abs(x - own).max():.0e}" for x in prices)])
    table("Installations; in brackets, the first's time over the other's", ["Work", *names], rows)
