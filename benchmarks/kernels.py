"""A million values at a time, against a jitted Black-Scholes and scipy's Bessel function."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array
from jax.scipy.special import ndtr

import nigjax as nj
from benchmarks.measure import duration, mixture_call, race, table
from nigjax._check.speed import tuned_black_scholes
from nigjax._kernels.programs import program

COUNT, CHECKED = 1_000_000, 2000


def random_inputs(count: int, seed: int = 0) -> dict[str, np.ndarray]:
    """Synthetic options, each with its own market and model."""
    ranges = {"spot": (90, 110), "strike": (70, 130), "maturity": (0.02, 2), "rate": (0, 0.05)}
    ranges |= {"dividend": (0, 0.03), "alpha": (8, 20), "beta": (-6, 2), "delta": (0.2, 1)}
    rng = np.random.default_rng(seed)
    return {name: rng.uniform(*bounds, count) for name, bounds in ranges.items()}


def values(*inputs: object) -> tuple[nj.European, nj.NIG, nj.Market]:
    spot, strike, maturity, rate, dividend, *parameters = inputs
    return nj.European(strike, maturity), nj.NIG(*parameters), nj.Market(spot, rate, dividend)


@program()
def black_scholes(
    spot: Array, strike: Array, maturity: Array, rate: Array, dividend: Array, volatility: Array
) -> Array:
    total = volatility * jnp.sqrt(maturity)
    d = (jnp.log(spot / strike) + (rate - dividend) * maturity) / total + total / 2
    return spot * jnp.exp(-dividend * maturity) * ndtr(d) - strike * jnp.exp(
        -rate * maturity
    ) * ndtr(d - total)


def _error(prices: Array, inputs: list) -> str:
    head = [np.broadcast_to(x, COUNT)[:CHECKED] for x in inputs]
    return f"{np.max(np.abs(prices[:CHECKED] - mixture_call(*head)) / np.maximum(*head[:2])):.0e}"


def run() -> None:
    own = [jnp.asarray(x) for x in random_inputs(COUNT).values()]
    one_slice = [100.0, 1.5 * own[1], 1.0, 0.01, 0.0, 8.9932, -4.5176, 1.1528]
    double, single, strikes = (
        values(*own),
        values(*(x.astype(np.float32) for x in own)),
        values(*one_slice),
    )
    volatility, x = jnp.sqrt(own[7] / own[5]), np.geomspace(1e-3, 1e3, COUNT)
    under_jit = jax.jit(nj.price)
    times = race(
        {
            "Black-Scholes": lambda: black_scholes(*own[:5], volatility),
            "tuned Black-Scholes": lambda: tuned_black_scholes(*own[:5], volatility),
            "price": lambda: nj.price(*double),
            "price, with building and checking its inputs": lambda: nj.price(*values(*own)),
            "greeks": lambda: jax.block_until_ready(nj.greeks(*double)).price,
            "price under your own jit": lambda: under_jit(*double),
            "price in float32": lambda: nj.price(*single),
            "one slice, Black-Scholes": lambda: black_scholes(*one_slice[:5], 0.3),
            "one slice, tuned Black-Scholes": lambda: tuned_black_scholes(*one_slice[:5], 0.3),
            "one slice, Series()": lambda: nj.price(*strikes, method=nj.Series()),
            "one slice, Contour()": lambda: nj.price(*strikes, method=nj.Contour()),
            "one slice, default": lambda: nj.price(*strikes),
            "scipy's kve(1, x)": lambda: scipy.special.kve(1, x),
            "bessel_ke(1, x)": lambda: nj.special.bessel_ke(1, x),
        }
    )
    rows = []
    for name, timing in times.items():
        prefix, error = "one slice, " if name.startswith("one slice") else "", ""
        yardsticks = [f"{prefix}Black-Scholes", f"{prefix}tuned Black-Scholes"]
        if name.startswith(("greeks", "price in", "price under")):
            yardsticks = ["price"]
        if name.endswith("x)"):
            yardsticks = ["scipy's kve(1, x)"]
        if name == "bessel_ke(1, x)":
            error = f"{np.max(np.abs(timing.result / times[yardsticks[0]].result - 1)):.0e}"
        elif name in yardsticks[1:]:
            np.testing.assert_allclose(timing.result, times[yardsticks[0]].result, atol=1e-11)
        elif name not in yardsticks:
            error = _error(timing.result, one_slice if prefix else own)
        ratios = (
            f"{timing.warm / times[other].warm:.2f} × {other.removeprefix(prefix)}"
            for other in (yardsticks if name not in yardsticks else ())
        )
        rows.append([name, duration(timing.warm), "; ".join(ratios), error, duration(timing.first)])
    table("A million values", ["Work", "Time", "Ratio", "Error", "First call"], rows)
