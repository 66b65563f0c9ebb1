"""The HTML reports: interactive pages that need no outside resource."""

import math
from importlib import resources
from typing import Any

import jinja2
import pandas as pd
import plotly.offline

from nigjax._calibration.result import Result
from nigjax._core.version import __version__
from nigjax._report import curves, history, kinds, risk_tables

_MOST_MISSED = 500
_MOST_TRADES = 100
_MOST_CHAINS = 2000


def _number(value: float | None, spec: str) -> str:
    return "–" if value is None or not math.isfinite(value) else format(value, spec)


def _resource(name: str) -> str:
    return resources.files("nigjax._report").joinpath(name).read_text("utf-8")


def _page(name: str, **variables: Any) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        loader=jinja2.FunctionLoader(_resource),
    )
    environment.filters["number"] = _number
    return environment.get_template(f"{name}.html").render(
        chart_library=plotly.offline.get_plotlyjs(),
        charts=_resource("frame.js") + _resource(f"{name}.js"),
        version=__version__,
        **variables,
    )


def render(fit: Result) -> str:
    missed, terms = fit.missed_quotes(), fit.term_structure()
    return _page(
        "fit",
        fit=fit,
        title=" ".join(filter(None, ["NIG fit", fit.underlying, fit.quote_date])),
        labels={one.maturity: curves.label(one) for one in fit.slices},
        terms=list(terms.itertuples()),
        missed=list(missed.head(_MOST_MISSED).itertuples()),
        missed_count=len(missed),
        data=curves.chart_data(fit, terms),
    )


def render_risk(risk: Any) -> str:
    """For an `nj.Risk`, which belongs to a higher layer."""
    listed, expiries = curves.for_json, risk_tables.expiries(risk)
    sums = {name: listed(expiries[name]) for name in risk_tables.MEASURES}
    data: dict[str, Any] = {"expiries": {"label": list(expiries.label), **sums}}
    if (ladder := risk.ladder) is not None:
        shocks = {"spot": listed(100 * ladder.index), "volatility": listed(100 * ladder.columns)}
        data["ladder"] = shocks | {"change": listed(ladder.to_numpy().T)}
    if (hedge := risk.hedge) is not None:
        data["hedge"] = {name: listed(hedge[name]) for name in ("strike", "vega", "quantity")} | {
            "days": listed(365 * hedge.maturity),
            "label": risk_tables.quote_labels(hedge),
            "type": list(hedge.type),
        }
    return _page(
        "risk", risk=risk, title=risk._title, tables=risk_tables, most=_MOST_TRADES, data=data
    )


def render_history(summary: pd.DataFrame) -> str:
    fitted, failed = summary[summary.error.isna()], summary[summary.error.notna()]
    return _page(
        "history",
        title=history.title(summary),
        counts=history.counts(summary),
        summary=summary,
        fitted=fitted,
        rows=history.table(fitted.head(_MOST_CHAINS)),
        failures=[(kinds.label_of(row), row.error) for row in failed.itertuples()],
        warnings=kinds.by_kind(summary, "warnings"),
        titles=history.TITLES,
        data=history.chart_data(fitted),
    )
