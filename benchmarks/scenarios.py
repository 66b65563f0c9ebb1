"""A long book under many scenarios, beside as many prices by Black and Scholes's formula."""

import tempfile
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import nigjax as nj
from benchmarks import bulk, risk
from benchmarks.kernels import COUNT
from benchmarks.measure import duration, race, table
from nigjax._check.speed import tuned_black_scholes

_SIZES = {"spot": 0.03, "level": 0.01, "term": 0.01, "skew": 0.002, "curvature": 5e-4, "rate": 1e-3}


def drawn(count: int) -> pd.DataFrame:
    """Draw synthetic scenarios in which everything moves but the date."""
    draws = np.random.default_rng(0).normal(size=(count, len(_SIZES)))
    return pd.DataFrame(draws * list(_SIZES.values()), columns=list(_SIZES))


def _peak_memory(fit: nj.Fit, book: pd.DataFrame) -> int:
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name, x) for x in ("book.parquet", "fit.json", "scenarios.csv")]
        book.to_parquet(paths[0], index=False)
        fit.save(paths[1])
        drawn(1000).to_csv(paths[2], index=False)
        line = ["risk", paths[0], "--fit", paths[1], "--scenarios", paths[2], "--trades", "0"]
        return bulk.measured([*line, "--no-ladder", "--no-hedge"], Path(name, "cache"))[1]


def run(path: Path) -> None:
    fit = nj.calibrate(path, structure="mixture")
    own = risk.book_on(fit)
    expiries = np.random.default_rng(0).choice([x.maturity for x in fit.slices], len(own))
    strike = fit.spot * (own.strike / fit.spot) ** np.sqrt(expiries / own.maturity)
    dated = own.assign(maturity=expiries, strike=strike)
    flat = [jnp.full(COUNT, x) for x in (fit.spot, dated.strike[0], 0.5, 0.03, 0.01, 0.2)]
    cases = {
        "on the fit's expiries": (dated, 1000, None),
        "half the positions": (dated[::2], 1000, None),
        "twice the scenarios": (dated, 2000, None),
        "with a stickiness": (dated, 1000, 1.0),
        "each with its own maturity": (own, 1000, None),
    }
    plain = partial(nj.book_risk, fit=fit, ladder=False, hedge=False, trades=0)
    entrants = {"Black": partial(jax.jit(tuned_black_scholes), *flat)}
    for name, (book, count, stickiness) in cases.items():
        entrants[name] = partial(plain, book, scenarios=drawn(count), stickiness=stickiness)
    times = {name: x.warm for name, x in race(entrants, rounds=3, turn=0.2).items()}

    def row(name: str) -> list[str]:
        book, count, _ = cases[name]
        ratio = times[name] / (times["Black"] * len(book) * count / COUNT)
        return [name, f"{len(book):,} × {count:,}", duration(times[name]), f"{ratio:.2f}"]

    header = ["Book", "Positions × scenarios", "Time", "Over as many tuned Black-Scholes prices"]
    table("Scenarios", header, map(row, cases))
    memory = (f"{_peak_memory(fit, book) / 1e9:.2f} GB" for book in (dated, own))
    print("\nThe command's peak memory, for the first and the last:", *memory)
