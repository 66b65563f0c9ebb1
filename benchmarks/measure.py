"""Timing, an independent price to measure errors against, and tables."""

import itertools
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import ndtr


class Timing(NamedTuple):
    first: float  # the first call, which compiles
    warm: float
    result: Any


def race(
    entrants: Mapping[str, Callable[[], Any]],
    rounds: int = 15,
    budget: float = 6.0,
    turn: float = 0.02,
) -> dict[str, Timing]:
    """Each entrant's best time. They take turns, so that a busy spell hits all alike."""

    def once(function: Callable[[], Any]) -> tuple[float, Any]:
        start = time.perf_counter()
        result = jax.block_until_ready(function())
        return time.perf_counter() - start, result

    firsts = {name: once(function) for name, function in entrants.items()}
    times: dict[str, list[float]] = {name: [] for name in entrants}
    for _ in range(rounds):
        for name, function in entrants.items():
            # A turn is at least one call and `turn` seconds, so that caches are warm.
            turn_end = time.perf_counter() + turn
            while sum(times[name]) < budget and time.perf_counter() < turn_end:
                times[name].append(once(function)[0])
    return {name: Timing(firsts[name][0], min(times[name]), firsts[name][1]) for name in entrants}


def mixture_call(*inputs: Any) -> np.ndarray:
    """Calls as Black-Scholes prices averaged over the inverse Gaussian clock.

    The inputs are spot, strike, maturity, rate, dividend, α, β and δ.
    """
    spot, strike, maturity, rate, dividend, alpha, beta, delta = (
        np.asarray(x, float)[..., None] for x in np.broadcast_arrays(*inputs)
    )
    scale = delta * maturity
    gammas = [np.sqrt(alpha**2 - (beta + tilt) ** 2) for tilt in (0, 1)]
    x = np.log(strike / spot) - (rate - dividend) * maturity + scale * (gammas[0] - gammas[1])

    def tail(tilt: int) -> np.ndarray:
        shape = gammas[tilt] * scale
        step = np.arccosh(1 + 45 / shape) / 400
        v = step * np.arange(-400, 401)
        clock = scale / gammas[tilt] * np.exp(v)
        weight = (
            step * np.sqrt(shape / (2 * np.pi)) * np.exp(-v / 2 - 2 * shape * np.sinh(v / 2) ** 2)
        )
        return np.sum(
            weight * ndtr(((beta + tilt) * clock - x) / np.sqrt(clock)), -1, keepdims=True
        )

    return (
        spot * np.exp(-dividend * maturity) * tail(1) - strike * np.exp(-rate * maturity) * tail(0)
    )[..., 0]


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
