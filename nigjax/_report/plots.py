"""Matplotlib figures of a fit."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nigjax._calibration.result import Result, Slice
from nigjax._contracts import European
from nigjax._core import inputs
from nigjax._io.quotes.table import Table
from nigjax._io.quotes.volatility import volatility_of
from nigjax._models.base import Model
from nigjax._pricing.prices import price

MODEL_COLOUR, QUOTE_COLOUR = "#d1495b", "#30638e"
_CURVE_POINTS = 160
_DAYS = 365
# The ticks in each decade, by the ratio of an axis's ends.
_LOG_TICKS = ((12, (1, 1.5, 2, 3, 5, 7)), (150, (1, 2, 5)), (5000, (1, 3)), (math.inf, (1,)))


class Smile(NamedTuple):
    """One expiry's quotes and the model's curve, in percent against strike / forward."""

    expiry: Slice
    quotes: pd.DataFrame
    moneyness: np.ndarray
    volatility: np.ndarray


def label(expiry: Slice) -> str:
    days = expiry.maturity * _DAYS
    span = f"{days:.1f} days" if days < 10 else f"{days:.0f} days"
    return " · ".join(filter(None, [expiry.expiry, expiry.root, span]))


def smiles_of(fit: Result) -> list[Smile]:
    quotes = fit.residuals().sort_values(["maturity", "strike"])
    quotes["moneyness"] = quotes.strike / quotes.forward
    quotes["mid"] = 100 * quotes.implied_volatility
    quotes["residual"] = 100 * quotes.model_volatility - quotes.mid
    if "bid" in quotes:
        quotes["low"] = np.nan_to_num(100 * volatility_of(Table(quotes), quotes.bid))
        quotes["high"] = 100 * volatility_of(Table(quotes), quotes.ask)

    by_expiry = quotes.groupby("maturity")
    moneyness = np.geomspace(
        by_expiry.moneyness.min(), by_expiry.moneyness.max(), _CURVE_POINTS, axis=1
    )
    curve = fit.to_frame().loc[lambda frame: frame.index.repeat(_CURVE_POINTS)]
    curve = curve.assign(strike=curve.forward * moneyness.ravel(), is_call=moneyness.ravel() >= 1)
    prices = price(European(curve.strike, curve.maturity, curve.is_call), fit.model, fit.market)
    volatility = 100 * volatility_of(Table(curve), prices).reshape(moneyness.shape)
    return list(map(Smile, fit.slices, [rows for _, rows in by_expiry], moneyness, volatility))


def _tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)


def _log_axis(axis: Any, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis, as many as fit."""
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        steps = next(s for span, s in _LOG_TICKS if high < span * low)
        axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _draw_smile(axes: Axes, smile: Smile) -> None:
    quotes = smile.quotes
    if "low" in quotes:
        axes.vlines(
            quotes.moneyness,
            quotes.low,
            quotes.high,
            QUOTE_COLOUR,
            alpha=0.45,
            lw=1.3,
            label="bid to ask",
        )
    size = 2.2 if len(quotes) > 60 else 3.5
    axes.plot(quotes.moneyness, quotes.mid, "o", color=QUOTE_COLOUR, ms=size, mew=0, label="market")
    axes.plot(smile.moneyness, smile.volatility, color=MODEL_COLOUR, lw=1.3, label="model")
    # A few very wide quotes must not flatten the smile.
    shown = np.concatenate([quotes.mid, smile.volatility])
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = max(0.12 * (high - low), 0.5)
    axes.set_ylim(max(low - margin, 0), high + margin)
    axes.set_xscale("log")
    _log_axis(axes.xaxis, smile.moneyness[0], smile.moneyness[-1])
    _tidy(axes)


def smiles(fit: Result, most: int | None) -> Figure:
    """A grid of smiles, made through pyplot so that `plt.show()` and notebooks display it."""
    from matplotlib import pyplot  # the report draws without a backend

    chosen = smiles_of(fit)
    if most is not None:
        inputs.check_count("most", most, 1)
        chosen = [
            chosen[i] for i in np.unique(np.linspace(0, len(chosen) - 1, most).round().astype(int))
        ]
    columns = len(chosen) if len(chosen) < 4 else 4 if len(chosen) % 4 == 0 else 3
    rows = math.ceil(len(chosen) / columns)
    figure = pyplot.figure(figsize=(max(3.3 * columns, 5), 2.6 * rows + 0.6), layout="constrained")
    for place, smile in enumerate(chosen, 1):
        axes = figure.add_subplot(rows, columns, place)
        _draw_smile(axes, smile)
        axes.set_title(label(smile.expiry), fontsize=10, parse_math=False)
    figure.axes[0].legend(frameon=False, fontsize=9)
    figure.supxlabel("strike / forward", fontsize=10)
    figure.supylabel("implied volatility, %", fontsize=10)
    return figure


def smile_with_residuals(smile: Smile) -> Figure:
    figure = Figure(figsize=(4.8, 3.9))
    layout = {"left": 0.14, "right": 0.97, "top": 0.97, "bottom": 0.12, "hspace": 0.08}
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2.6, 1], gridspec_kw=layout)
    _draw_smile(top, smile)
    quotes = smile.quotes
    if "low" in quotes:
        bottom.fill_between(
            quotes.moneyness,
            quotes.low - quotes.mid,
            quotes.high - quotes.mid,
            color=QUOTE_COLOUR,
            alpha=0.2,
            lw=0,
        )
    bottom.axhline(0, color="0.4", lw=0.6)
    bottom.plot(quotes.moneyness, quotes.residual, "o", color=MODEL_COLOUR, ms=2.4, mew=0)
    reach = max(1.2 * quotes.residual.abs().max(), 0.1)
    bottom.set(ylim=(-reach, reach), xlabel="strike / forward", ylabel="residual")
    top.set_ylabel("implied volatility, %")
    _tidy(bottom)
    return figure


def parameters(fit: Result) -> Figure:
    table = fit.to_frame()
    figure = Figure(figsize=(12, 3.1), layout="constrained")
    for axes, name, title in zip(
        figure.subplots(1, 3), ("alpha", "beta", "delta"), "αβδ", strict=True
    ):
        days, values = table.maturity * _DAYS, table[name]
        axes.plot(days, values, "o-", color=MODEL_COLOUR, ms=3.5, lw=1)
        if name == "alpha" and values.max() > 10 * values.min():
            axes.set_yscale("log")
            _log_axis(axes.yaxis, values.min(), values.max())
        elif values.abs().max() > 30 * values.abs().median():
            axes.set_yscale("symlog", linthresh=values.abs().median())
        limits = axes.get_ylim()
        axes.errorbar(
            days, values, table[f"{name}_error"], fmt="none", color=MODEL_COLOUR, alpha=0.4
        )
        axes.set(xscale="log", xlabel="days to expiry", title=title, ylim=limits)
        _log_axis(axes.xaxis, *axes.get_xlim())
        _tidy(axes)
    return figure


@jax.jit
def _density(model: Model, log_return: Array, maturity: Array) -> Array:
    law = inputs.cast(model._law_at(maturity), maturity.dtype)
    return jnp.exp(law.log_density(log_return + law.log_growth()))


def densities(fit: Result) -> Figure:
    """The density of log(S/forward) at a few expiries, on a linear and a logarithmic scale."""
    table = fit.to_frame()
    wanted = np.geomspace(
        max(table.maturity.min(), table.maturity.max() / 100), table.maturity.max(), 6
    )
    chosen = np.unique([np.abs(np.log(table.maturity / t)).argmin() for t in wanted])
    maturity = table.maturity.to_numpy()[chosen, None]
    quotes = fit.residuals()
    deviation = float(
        (quotes.implied_volatility * np.sqrt(quotes.maturity))[
            quotes.maturity == maturity.max()
        ].median()
    )
    log_return = deviation * np.sinh(np.linspace(-4.6, 4.1, 601)) / 12
    density = np.asarray(_density(fit.model, log_return, maturity))

    figure = Figure(figsize=(12, 3.6), layout="constrained")
    linear, logarithmic = figure.subplots(1, 2)
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(chosen)))
    for axes in (linear, logarithmic):
        for index, curve, shade in zip(chosen, density, shades, strict=True):
            axes.plot(
                log_return,
                curve,
                color=colors.to_hex(shade),
                lw=1.3,
                label=label(fit.slices[index]),
            )
        axes.set(xlabel="log(price / forward)", ylabel="density")
        _tidy(axes)
    visible = log_return[density.max(axis=0) > 0.01 * density.max()]
    linear.set(xlim=(visible.min(), visible.max()), ylim=(0, 1.15 * density.max()))
    logarithmic.set(yscale="log", ylim=(1e-4, 2 * density.max()))
    for text in linear.legend(frameon=False, fontsize=9, loc="upper left").get_texts():
        text.set_parse_math(False)
    return figure
