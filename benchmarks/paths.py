"""Contracts that see the path: against fourier-option-pricer, and how their cost grows."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import nigjax as nj
from benchmarks.measure import duration, race, table

MODEL, MARKET = nj.NIG(15, -5, 0.5), nj.Market(100, 0.05, 0.02)
CONTRACTS: dict[str, Callable[[int], Any]] = {
    "barrier": lambda dates: nj.Barrier(100, 1, dates, lower=80),
    "Asian": lambda dates: nj.Asian(100, 1, dates),
    "Bermudan": lambda dates: nj.Bermudan(100, 1, dates, is_call=False),
    "lookback": lambda dates: nj.Lookback(1, dates, 105),
    "American": lambda dates: nj.American(100, 1, is_call=False),
}


def _peers() -> dict[str, Callable[[], float]]:
    import foureng
    from foureng.pricers.arithmetic_asian import levy_arithmetic_asian_price
    from foureng.pricers.hilbert_exotics import hilbert_barrier_price
    from foureng.products import BermudanOption

    model = foureng.NigParams(*map(float, MODEL.to_subordination()))
    market, times = foureng.ForwardSpec(S0=100, r=0.05, q=0.02, T=1), np.arange(1, 253) / 252
    given = "nig", market, model
    put = BermudanOption(strike=100, maturity=1, cp=-1, exercise_times=times)
    return {
        "barrier": partial(
            hilbert_barrier_price,
            *given,
            strike=100,
            barrier=80,
            maturity=1,
            barrier_type="down_out",
        ),
        "Asian": partial(levy_arithmetic_asian_price, *given, strike=100, monitoring_times=times),
        "Bermudan": partial(foureng.price, put, "nig", "proj", market, model),
    }


def _gradient_megabytes(contract: Any) -> float:
    gradient = jax.jit(jax.grad(partial(nj.price, contract), argnums=(0, 1)))
    return gradient.lower(MODEL, MARKET).compile().memory_analysis().temp_size_in_bytes / 1e6


def _priced(contract: Any, verb: Any = nj.price) -> Callable[..., Any]:
    return partial(verb, contract, MODEL, MARKET)


def run() -> None:
    rows = []
    for name, peer in _peers().items():
        own = _priced(CONTRACTS[name](252))
        best = own(nj.Elements(resolution=3))
        times = race({"nigjax": own, "peer": peer}, rounds=20, budget=12, turn=0.3)
        ours, theirs = times["nigjax"].warm, times["peer"].warm
        errors = (f"{abs(float(x.result - best)):.0e}" for x in times.values())
        rows.append([name, duration(ours), duration(theirs), f"{theirs / ours:.1f}", *errors])
    table("At 252 dates", ["", "nigjax", "peer", "ratio", "error", "peer's error"], rows)

    rows = []
    for name, make in CONTRACTS.items():
        contract = make(252)
        calls = {
            "price": _priced(contract),
            "100 strikes": _priced(dataclasses.replace(contract, strike=np.linspace(80, 120, 100))),
            "Greeks": _priced(contract, nj.greeks),
            "2,520 dates": _priced(make(2520)),
        }
        base, *others = (timing.warm for timing in race(calls, rounds=20, turn=0.1).values())
        ratios = (f"{x / base:.1f}" for x in others)
        rows.append([name, duration(base), *ratios, f"{_gradient_megabytes(make(2520)):.0f}"])
    table(
        "Against one price at 252 dates", ["", *calls, "MB of scratch for grad, 2,520 dates"], rows
    )
