"""The process with a mixture's laws: its build, and what is priced on it."""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import nigjax as nj
from benchmarks.measure import duration, race, table
from nigjax._pricing.paths.process import store

DAILY, PATHS = np.arange(1, 253) / 252, 131_072
_FIVE_YEARS = """
import sys, nigjax as nj
fit = nj.load_fit(sys.argv[1])
fit.greeks(nj.Barrier(fit.spot, 5, 1260, 0.7 * fit.spot))
"""


def _peak_megabytes(fit: nj.Fit) -> float:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.json"))
        subprocess.run([sys.executable, "-c", _FIVE_YEARS, path], check=True)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3


def run(chain: nj.Chain) -> None:
    fit = nj.calibrate(chain, structure="mixture", clock="calendar")
    peak, spot = _peak_megabytes(fit), fit.spot  # first, since a child starts at its parent's size
    barrier = nj.Barrier(spot, 1, 252, 0.9 * spot)
    average = nj.PathPayoff(lambda x: jnp.maximum(x.mean(axis=-1) - spot, 0), DAILY)

    def afresh() -> Any:
        store.clear()
        return fit.price(barrier)

    contracts = {
        "one barrier": barrier,
        "100 distinct barriers": nj.Barrier(spot, 1, 252, spot * np.linspace(0.7, 0.97, 100)),
        "Bermudan": nj.Bermudan(spot, 1, 252, False),
        "Asian": nj.Asian(spot, 1, 252),
        "lookback": nj.Lookback(1, 252),
        "autocallable": nj.Autocallable([0.25, 0.5, 0.75, 1], spot, 0.02, spot, 0.7 * spot),
    }
    calls: dict[str, Callable[[], Any]] = {"the build, with a first barrier": afresh}
    calls |= {name: lambda x=contract: fit.price(x) for name, contract in contracts.items()}
    calls[f"simulation, {PATHS:,} paths"] = lambda: fit.price(average, nj.MonteCarlo(PATHS))
    times = race(calls, rounds=3, budget=25, turn=0.5)
    build = next(iter(times.values())).warm
    rows = ([name, duration(x.warm), f"{x.warm / build:.3g}"] for name, x in times.items())
    table("A year of daily steps", ["", "Warm", "Over the build"], rows)
    print(f"\nThe first build, with its compilation: {duration(next(iter(times.values())).first)}.")
    print(
        f"The peak memory of a process for the Greeks at five years of daily dates: {peak:.0f} MB."
    )
