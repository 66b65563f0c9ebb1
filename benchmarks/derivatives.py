"""How long a user's own derivatives on a fitted mixture take to compile, and `vmap` over models."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np

import nigjax as nj
from benchmarks.installations import Installation
from benchmarks.measure import duration, race, table
from benchmarks.processes import run_python

# Each runs in a new process, with no cache. It uses only names that every release has.
_WORKER = """
import dataclasses, sys, time, nigjax as nj, jax, numpy as np
from jax import grad, hessian, jacfwd, jacrev
fit = nj.load_fit(sys.argv[1])
strike, maturity = fit.spot * np.linspace(0.8, 1.2, 20), np.linspace(0.02, 2, 20)

def total(verb, model=fit.model, spot=1, scale=1, strikes=1, years=1):
    market = dataclasses.replace(fit.market, spot=fit.spot * spot)
    model = dataclasses.replace(model, delta=model.delta * scale)
    return verb(nj.European(strike * strikes, maturity * years), model, market).sum()

def of(verb):
    return lambda model, x: total(verb, model, *x)

def refitted(prices):
    refit = nj.calibrate_arrays(grid._replace(price=prices), structure="mixture")
    return total(nj.price, refit.model)

price, vega = of(nj.price), of(nj.vega)
volatility = of(lambda option, *others: nj.volatility(option.strike, option.maturity, *others))
grid = nj.read_chain(nj.SAMPLE_CHAIN).to_grid()
one, two, four = ((fit.model, np.ones(count)) for count in (1, 2, 4))
function, arguments = eval(sys.argv[2])
start = time.process_time()
jax.jit(function).lower(*arguments).compile()
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]  # rusage has the parent's
print(time.process_time() - start, int(peak) / 1e6)
"""
_WORKS = {
    "the prices": "price, one",
    "their gradient in the model": "grad(price), one",
    "a Hessian in the spot and a scale of δ": "hessian(price, 1), two",
    "with the strike and the maturity too": "hessian(price, 1), four",
    "the same, forward twice": "jacfwd(jacfwd(price, 1), 1), four",
    "the same, reverse twice": "jacrev(jacrev(price, 1), 1), four",
    "the Hessian in all of the model": "hessian(price), one",
    "vega's gradient in the spot": "grad(vega, 1), one",
    "vega's gradient in the model": "grad(vega), one",
    "the volatilities' gradient in the model": "grad(volatility), one",
    "their Hessian in those four": "hessian(volatility, 1), four",
    "a gradient through the sample's `calibrate_arrays`": "grad(refitted), [grid.price]",
}


def _compilations(fit: nj.Fit, installations: Sequence[Installation]) -> None:
    def cost(path: Path, work: str, where: Installation) -> str:
        output = run_python("-c", _WORKER, path, work, clone=where.clone, python=where.python)[1]
        return "{:.1f} s, {:.2f} GB".format(*map(float, output.split()))

    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.json"))
        rows = ([name, *(cost(path, x, y) for y in installations)] for name, x in _WORKS.items())
        header = ["Under `jit`, for 20 options", *(x.python for x in installations)]
        table("CPU time and peak memory of compiling", header, rows)


def _many_models(fit: nj.Fit) -> None:
    option = nj.European(fit.spot * np.linspace(0.8, 1.2, 2000), np.linspace(0.02, 2, 2000))
    scales = np.linspace(0.8, 1.2, 1000)

    def prices(scale: jax.Array) -> jax.Array:
        return nj.price(option, replace(fit.model, delta=fit.model.delta * scale), fit.market)

    ways = {"lax.map": partial(jax.lax.map, prices), "vmap": jax.vmap(prices)}
    compiled = {name: jax.jit(way).lower(scales).compile() for name, way in ways.items()}
    times = race({name: partial(x, scales) for name, x in compiled.items()}, rounds=5)
    rows = (
        [name, duration(times[name].warm), f"{x.memory_analysis().temp_size_in_bytes / 1e6:.1f} MB"]
        for name, x in compiled.items()
    )
    table("1,000 shocked models × 2,000 options", ["", "Time", "Scratch"], rows)


def run(others: Sequence[Installation], chain: Path) -> None:
    fit = nj.calibrate(chain, structure="mixture")
    _compilations(fit, [Installation(), *others])
    _many_models(fit)
