"""`nigjax calibrate-all` on a synthetic market, against a loop over its chains."""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.special import ndtr

from benchmarks.installations import Installation
from benchmarks.measure import duration, table
from benchmarks.processes import run_python, with_cache
from nigjax._kernels.cpu_loops import CORES

_DAYS = np.array([9, 16, 30, 44, 65, 93, 184, 275, 366, 702])[:, None, None]
_STRIKES, _NAMES = 100, 50
_HERE = Installation()
# It times all but its first chain, which compiles.
_LOOP = """
import sys, time, warnings, nigjax as nj
warnings.simplefilter("ignore")
times = []
for path in sys.argv[1:]:
    nj.calibrate(nj.read_chain(path), structure="mixture")
    times.append(time.perf_counter())
print((times[-1] - times[0]) / (len(times) - 1))
"""


def chain(number: int) -> pd.DataFrame:
    """Noisy calls and puts on a random SSVI surface, of which 1,000 are out of the money."""
    uniform, years, sign = np.random.default_rng(number).uniform, _DAYS / 365, np.array([1, -1])
    spot, correlation = round(np.exp(uniform(5, 8)), 2), uniform(-0.75, -0.3)
    forward = spot * np.exp(0.027 * years)
    money = years * (uniform(0.12, 0.45) * (1 + uniform(-0.2, 0.2) * np.exp(-2 * years))) ** 2
    strike = (forward * np.exp(np.sqrt(money) * np.linspace(-3.5, 2.2, _STRIKES)[:, None])).round(2)
    k = np.log(strike / forward) * uniform(0.7, 1.1) / np.sqrt(money * (1 + money))
    smile = 1 + correlation * k + np.sqrt((k + correlation) ** 2 + 1 - correlation**2)
    total = np.sqrt(money / 2 * smile)
    d = np.log(forward / strike) / total + total / 2
    price = sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - total)))
    price *= np.exp(-0.04 * years)
    half = spot / 5000 * (0.04 + 0.06 * np.sqrt(5000 * price / spot))
    cents = 100 * (price + half * uniform(-0.3, 0.3, price.shape))
    date = np.busday_offset("2025-01-21", number // _NAMES)
    columns = {
        "underlying": f"SYNTHETIC{number % _NAMES}",
        "quote_date": str(date),
        "spot": spot,
        "expiry": (date + _DAYS).astype(str),
        "strike": strike,
        "type": ["call", "put"],
        "bid": np.floor(cents - 100 * half).clip(0) / 100,
        "ask": np.ceil(cents + 100 * half) / 100,
    }
    return pd.DataFrame({n: np.broadcast_to(x, price.shape).ravel() for n, x in columns.items()})


def _memory(process: psutil.Process) -> int:
    try:
        return sum(x.memory_info().rss for x in (process, *process.children()))
    except psutil.Error:
        return 0


def _command(quotes: Path, output: Path, cache: Path) -> tuple[float, int]:
    return measured(["calibrate-all", quotes, "--output", output], cache)


def measured(
    arguments: Sequence[str | Path], cache: Path, where: Installation = _HERE
) -> tuple[float, int]:
    """A command's time, and the peak of all its processes' memory."""
    line = [where.python, "-m", "nigjax", *arguments]
    start, peak = time.perf_counter(), 0
    with psutil.Popen(
        line,
        cwd=where.clone,
        env=with_cache(cache),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        while process.poll() is None:
            peak = max(peak, _memory(process))
            time.sleep(0.2)
    if process.returncode:
        raise RuntimeError(f"{arguments[0]} ended with status {process.returncode}")
    return time.perf_counter() - start, peak


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        singles = [folder / f"{number}.csv" for number in range(101)]
        for number, path in enumerate(singles):
            chain(number).to_csv(path, index=False)
        for count in (100, 1000):
            whole = pd.concat(map(chain, range(count))).sample(frac=1, random_state=0)
            whole.to_csv(folder / f"all{count}.csv", index=False)

        def loop() -> float:
            return float(run_python("-c", _LOOP, *singles)[1])

        loops, runs = [loop()], []
        for label, count, output in (
            ("1,000 chains, compiling", 1000, "first"),
            ("100 chains", 100, "few"),
            ("1,000 chains", 1000, "many"),
            ("the same again, with nothing to fit", 1000, "many"),
        ):
            runs.append(
                (label, count, *_command(folder / f"all{count}.csv", folder / output, folder))
            )
        each = np.mean([*loops, loop()])
    rows = [["a loop", "", f"{1 / each:.1f}", "1", ""]]
    rows += [
        [
            label,
            duration(took),
            f"{count / took:.1f}",
            f"{each * count / took:.2f}",
            f"{peak / 1e9:.2f} GB",
        ]
        for label, count, took, peak in runs
    ]
    header = ["Work", "Time", "Chains a second", "Against the loop", "Peak memory"]
    table(f"Chains of 1,000 quotes, shuffled in one file, on {CORES} cores", header, rows)
