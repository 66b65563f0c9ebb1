"""A million options on the fits of a chain, against a flat model."""

from functools import partial

import jax
import numpy as np

import nigjax as nj
from benchmarks.kernels import COUNT
from benchmarks.measure import duration, race, table

_DAILY_KNOTS = 1000


def options_on(fit: nj.Fit, count: int) -> dict[str, np.ndarray]:
    """Synthetic options, each with a maturity of its own, in no order."""
    random = np.random.default_rng(0)
    maturity = random.uniform(0, fit.slices[-1].maturity, count)
    strike = fit.spot * np.exp(0.2 * np.sqrt(maturity) * random.normal(size=count))
    return {"strike": strike, "maturity": maturity}


def _volatility(option: nj.European, model: nj.NIG, market: nj.Market) -> jax.Array:
    return nj.volatility(option.strike, option.maturity, model, market)


def _with_many_knots(market: nj.MarketCurve) -> nj.MarketCurve:
    knots = np.linspace(market.maturity[0], market.maturity[-1], _DAILY_KNOTS)
    flat = market.at(knots)
    return nj.MarketCurve(market.spot, knots, flat.rate, flat.dividend)


def run(chain: nj.Chain) -> None:
    surface, mixture = (nj.calibrate(chain, structure=x) for x in ("surface", "mixture"))
    calendar = nj.calibrate(chain, structure="mixture", clock="calendar")
    option, flat = nj.European(**options_on(mixture, COUNT)), nj.NIG(9, -4, 0.5)
    models = {
        "`NIG` and `Market`": (flat, nj.Market(chain.spot, 0.03, 0.01)),
        "`NIG` on the fit's curve": (flat, mixture.market),
        f"`NIG` on {_DAILY_KNOTS:,} knots": (flat, _with_many_knots(mixture.market)),
        "surface": (surface.model, surface.market),
        "mixture, calendar time": (calendar.model, calendar.market),
        "mixture": (mixture.model, mixture.market),
    }
    verbs = {
        "Price": nj.price,
        "Greeks": nj.greeks,
        "Under your own jit": jax.jit(nj.price),
        "Vega": nj.vega,
        "Volatility": _volatility,
    }
    times = {}
    for some in (list(verbs)[:2], list(verbs)[2:]):
        entrants = {
            (x, verb): partial(verbs[verb], option, *models[x]) for verb in some for x in models
        }
        times |= race(entrants, rounds=25 if "Price" in some else 5)
    rows = []
    for name in models:
        price, greeks, *others = (times[name, verb].warm for verb in verbs)
        against_flat = f"{price / times[next(iter(models)), 'Price'].warm:.2f} ×"
        shown = duration(price), against_flat, duration(greeks), f"{greeks / price:.2f} ×"
        rows.append([name, *shown, *map(duration, others), duration(times[name, "Price"].first)])
    header = ["Model", "Price", "Against the flat", "Greeks", "Against the price"]
    title = f"A million Europeans, on {len(mixture.slices)} expiries"
    table(title, [*header, *list(verbs)[2:], "First price"], rows)
