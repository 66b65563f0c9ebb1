"""The HTML report: one interactive page that needs no outside resource."""

import math
from importlib import resources

import jinja2
import plotly.offline

from nigjax._calibration.result import Result
from nigjax._core.version import __version__
from nigjax._report import curves

_MOST_MISSED = 500


def _number(value: float | None, spec: str) -> str:
    return "–" if value is None or not math.isfinite(value) else format(value, spec)


def _resource(name: str) -> str:
    return resources.files("nigjax._report").joinpath(name).read_text("utf-8")


def render(fit: Result) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["number"] = _number
    missed, terms = fit.missed_quotes(), fit.term_structure()
    labels = {one.maturity: curves.label(one) for one in fit.slices}
    return environment.from_string(_resource("page.html")).render(
        fit=fit,
        title=" ".join(filter(None, ["NIG fit", fit.underlying, fit.quote_date])),
        labels=labels,
        terms=list(terms.itertuples()),
        missed=list(missed.head(_MOST_MISSED).itertuples()),
        missed_count=len(missed),
        data=curves.chart_data(fit, terms),
        chart_library=plotly.offline.get_plotlyjs(),
        charts=_resource("charts.js"),
        version=__version__,
    )
