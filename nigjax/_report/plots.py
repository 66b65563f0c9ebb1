"""The Matplotlib figure of a fit's smiles."""

import math
from typing import Any

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nigjax._calibration.result import Result
from nigjax._core import inputs
from nigjax._report.curves import Smile, label, smiles_of

MODEL_COLOUR, QUOTE_COLOUR = "#d1495b", "#30638e"
# The ticks in each decade, by the ratio of an axis's ends.
_LOG_TICKS = ((12, (1, 1.5, 2, 3, 5, 7)), (150, (1, 2, 5)), (5000, (1, 3)), (math.inf, (1,)))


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
