"""The process with a mixture's laws: its build, and what is priced on it."""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import nigjax as nj
from benchmarks.measure import duration, race, table
from nigjax._pricing.paths.process import store

DAILY, PATHS = np.arange(1, 253) / 252, 131_072
_DRAWS = 4096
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


def _daily_barriers(spot: float) -> pd.DataFrame:
    """Make 100 synthetic rows with 100 different expiries, of which the last is a year away."""
    random = np.random.default_rng(0)
    days = [*np.sort(random.choice(np.arange(7, 365), 99, replace=False)), 365]
    levels = {
        "strike": spot * random.uniform(0.95, 1.05, 100),
        "barrier": spot * random.uniform(0.8, 0.95, 100),
    }
    terms = {"payoff": "down-and-out", "type": "call", "dates": "daily", "quantity": 1}
    return pd.DataFrame(terms | levels | {"days": days})


def _print_draws(fit: nj.Fit) -> None:
    process, key = nj.Process(fit.model, fit.market, DAILY), jax.random.key(0)
    jitted = jax.jit(lambda key: process.sample(key, _DRAWS))
    logs = jax.jit(lambda key: nj.distribution.sample_paths(fit.model, key, _DRAWS, DAILY))
    calls = {
        "`Process.sample`": lambda: process.sample(key, _DRAWS),
        "under `jit`": lambda: jitted(key),
        "`sample_paths` under `jit`": lambda: logs(key),
    }
    times = race(calls, rounds=5, turn=0.2)
    eager = next(iter(times.values())).warm
    rows = ([name, duration(x.warm), f"{x.warm / eager:.2f}"] for name, x in times.items())
    table(f"{_DRAWS:,} paths of a year's days", ["", "Warm", "Over the first"], rows)


def run_book(chain: nj.Chain) -> None:
    """Time draws, and the risk of rows that share a process beside that of the longest alone."""
    fit = nj.calibrate(chain, structure="mixture")
    _print_draws(fit)
    book, rows = _daily_barriers(fit.spot), []

    def risk(own: pd.DataFrame, hedge: bool) -> Any:
        store.clear()
        return nj.book_risk(own, fit, hedge=hedge).positions.price.to_numpy()

    for name, hedge in (("Greeks and ladder", False), ("with the hedge", True)):
        calls = {"one": partial(risk, book.tail(1), hedge), "all": partial(risk, book, hedge)}
        one, every = race(calls, rounds=1, budget=600).values()
        rows.append(
            [name, duration(one.warm), duration(every.warm), f"{every.warm / one.warm:.1f}"]
        )
    table("The risk of 100 daily barriers", ["", "The longest alone", "All", "Ratio"], rows)
    alone = [nj.price_table(book[x : x + 1], fit=fit).price.item() for x in range(len(book))]
    gap = abs(every.result - alone).max() / fit.spot
    print(f"\nThe largest gap to a price alone: {gap:.1e} of the spot.")
