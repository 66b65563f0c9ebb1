"""Write nigjax/_kernels/coefficients.py: python tools/make_coefficients.py

Each polynomial is a Chebyshev interpolant, made in extended precision (so on x86 Linux) and
rounded to doubles. Its error is then measured with mpmath, on any platform.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
from numpy.polynomial import Polynomial, chebyshev
from numpy.polynomial.polynomial import polyval

TARGET = Path(__file__).parent.parent / "nigjax" / "_kernels" / "coefficients.py"
HAS_EXTENDED_PRECISION = np.finfo(np.longdouble).nmant >= 63
PI = np.arccos(np.longdouble(-1))
LARGEST_SQUARE = (3 - 2 * math.sqrt(2)) ** 2
POINTS = 200
HEADER = f'''"""Fitted polynomials, written by tools/make_coefficients.py.

The lowest coefficient is first. Each error is the largest relative one at {POINTS} Chebyshev
points, in exact arithmetic.
"""
'''


def interpolate(function: Callable[[Any], Any], degree: int) -> np.ndarray:
    """Monomial coefficients of the Chebyshev interpolant on [-1, 1]."""
    count = degree + 1
    angles = PI * (np.arange(count) + 0.5) / count
    series = np.cos(np.outer(np.arange(count), angles)) @ function(np.cos(angles)) * 2 / count
    series[0] /= 2
    return chebyshev.cheb2poly(series).astype(float)


def fit_artanh(degree: int) -> np.ndarray:
    def quotient(t: Any) -> Any:
        s = np.sqrt((t + 1) * LARGEST_SQUARE / 2)
        return 2 * np.arctanh(s) / s

    return Polynomial(interpolate(quotient, degree))(Polynomial([-1, 2 / LARGEST_SQUARE])).coef


def fit_arctan(degree: int) -> np.ndarray:
    def quotient(t: Any) -> Any:
        r = np.sqrt((t + 1) / 2)
        return np.arctan(r) / r

    return interpolate(quotient, degree)


def fit_erfcx(degree: int) -> np.ndarray:
    def scaled(t: Any) -> Any:
        # A continued fraction for large x and a series of positive terms for small x.
        x = 4 * (1 + t) / (1 - t)
        fraction = x
        for k in range(600, 0, -1):
            fraction = x + k / 2 / fraction
        small = np.minimum(x, 1)
        series = np.ones_like(x)
        for k in range(40, 0, -1):
            series = 1 + series * small * small / (k + 0.5)
        near = np.exp(small * small) - 2 * small * series / np.sqrt(PI)
        return (1 + 2 * x) * np.where(x < 1, near, 1 / (np.sqrt(PI) * fraction))

    return interpolate(scaled, degree)


def fit_bessel(order: int, degree: int) -> np.ndarray:
    def scaled(t: Any) -> Any:
        # The integral of exp(−x(cosh t − 1)) cosh(order × t), with s² = x(cosh t − 1).
        step = 0.125
        squares = ((np.arange(56, dtype=t.dtype) + 0.5) * step)[:, None] ** 2
        u = squares * (t + 1) / 4
        return 2 * step * np.sum(np.exp(-squares) * (1 + order * u) / np.sqrt(2 + u), axis=0)

    return interpolate(scaled, degree)


def exact_erfcx(t: Any) -> Any:
    x = 4 * (1 + t) / (1 - t)
    return (1 + 2 * x) * mp.exp(x * x) * mp.erfc(x)


def exact_bessel(order: int, t: Any) -> Any:
    x = 4 / (t + 1)
    return mp.sqrt(x) * mp.exp(x) * mp.besselk(order, x)


class Recipe(NamedTuple):
    meaning: str
    degrees: dict[str, int]  # by the name of the constant
    fit: Callable[[int], np.ndarray]
    exact: Callable[[Any], Any]
    interval: tuple[float, float] = (-1, 1)


RECIPES = [
    Recipe(
        "2 artanh(s)/s in s², for |s| up to 3 − 2√2",
        {"ARTANH_DOUBLE": 7, "ARTANH_SINGLE": 3},
        fit_artanh,
        lambda square: 2 * mp.atanh(mp.sqrt(square)) / mp.sqrt(square),
        (0, LARGEST_SQUARE),
    ),
    Recipe(
        "arctan(x)/x in 2x² − 1, for |x| up to 1",
        {"ARCTAN_DOUBLE": 19, "ARCTAN_SINGLE": 7},
        fit_arctan,
        lambda t: mp.atan(mp.sqrt((t + 1) / 2)) / mp.sqrt((t + 1) / 2),
    ),
    Recipe(
        "(1 + 2x) exp(x²) erfc(x) in (x − 4)/(x + 4), for x from 0",
        {"ERFCX": 25},
        fit_erfcx,
        exact_erfcx,
    ),
    *(
        Recipe(
            f"√x eˣK(x) of order {order} in 4/x − 1, for x from 2",
            {f"K{order}_DOUBLE": 23, f"K{order}_SINGLE": 9},
            partial(fit_bessel, order),
            partial(exact_bessel, order),
        )
        for order in (0, 1)
    ),
]


def fit_all() -> dict[str, list[float]]:
    return {name: one.fit(n).tolist() for one in RECIPES for name, n in one.degrees.items()}


def errors(tables: Mapping[str, Sequence[float]]) -> dict[str, float]:
    found = {}
    with mp.workdps(25):
        shares = [(1 + mp.cos(mp.pi * (k + 0.5) / POINTS)) / 2 for k in range(POINTS)]
        for one in RECIPES:
            low, high = one.interval
            exact = {x: one.exact(x) for x in (low + share * (high - low) for share in shares)}
            for name in one.degrees:
                misses = (polyval(x, tables[name]) / y - 1 for x, y in exact.items())
                found[name] = float(max(map(abs, misses)))
    return found


def render(tables: Mapping[str, Sequence[float]], error: Mapping[str, float]) -> str:
    text = HEADER
    for one in RECIPES:
        for name in one.degrees:
            text += f"\n# {one.meaning}. Error: {error[name]:.1e}.\n{name} = (\n"
            text += "".join(f"    {c!r},\n".replace("e+", "e") for c in tables[name]) + ")\n"
    return text


if __name__ == "__main__":
    if not HAS_EXTENDED_PRECISION:
        raise SystemExit("NumPy's longdouble is only a double here: run this on x86 Linux")
    fitted = fit_all()
    TARGET.write_text(render(fitted, errors(fitted)), "utf-8")
