"""The HTML reports: interactive pages that need no outside resource."""

import math
from importlib import resources
from typing import Any

import jinja2
import pandas as pd
import plotly.offline

from nigjax._calibration.result import Result
from nigjax._core.version import __version__
from nigjax._report import (
    backtest_tables,
    change_tables,
    curves,
    history,
    kinds,
    risk_tables,
    scenario_tables,
    trade_tables,
)

_MOST_MISSED = 500
_MOST_LISTED, _MOST_HEDGES = 100, 10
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
    environment.globals["without_empty_columns"] = risk_tables.without_empty_columns
    return environment.get_template(f"{name}.html").render(
        chart_library=plotly.offline.get_plotlyjs(),
        charts=_resource("frame.js") + _resource(f"{name}.js"),
        version=__version__,
        **variables,
    )


def _dated_by_text(dividends: pd.DataFrame) -> pd.DataFrame:
    """Write the dates. A fit without a quote date has only the days until each."""
    dates = {x: dividends[x].dt.strftime("%Y-%m-%d") for x in ("date", "earliest", "latest")}
    days = (365 * dividends.maturity).map("in {:.0f} days".format)
    return dividends.assign(**{n: x.fillna(days if n == "date" else "–") for n, x in dates.items()})


def render(fit: Result) -> str:
    missed, terms = fit.missed_quotes(), fit.term_structure()
    return _page(
        "fit",
        fit=fit,
        title=" ".join(filter(None, ["NIG fit", fit.underlying, fit.quote_date])),
        labels={one.maturity: curves.label(one) for one in fit.slices},
        terms=list(terms.itertuples()),
        dividends=list(_dated_by_text(fit.dividends()).itertuples()),
        missed=list(missed.head(_MOST_MISSED).itertuples()),
        missed_count=len(missed),
        data=curves.chart_data(fit, terms),
    )


def render_risk(risk: Any) -> str:
    """For an `nj.Risk`, which belongs to a higher layer."""
    listed, expiries = curves.for_json, risk_tables.expiries(risk)
    sums = {name: listed(expiries[name]) for name in risk_tables.names(risk)}
    data: dict[str, Any] = {"expiries": {"label": list(expiries.label), **sums}}
    if risk.ladder is not None:
        after = risk_tables.ladders(risk.after_trades) if risk.after_trades else {}
        data["ladders"] = [
            {
                "spot": listed(100 * ladder.index),
                "volatility": listed(100 * ladder.columns),
                "change": listed(ladder.to_numpy().T),
                "after": listed(after[code].to_numpy().T) if after else None,
            }
            for code, ladder in risk_tables.ladders(risk).items()
        ]
    if (hedge := risk.hedge) is not None:
        data["hedges"] = _hedges(hedge)
    if risk.value_at_risk is not None and (days := scenario_tables.past_days(risk)).change.count():
        data["days"] = {"date": list(days.date), "change": listed(days.change)}
        data["days"]["value_at_risk"] = listed(risk.value_at_risk.value_at_risk)[0]
    return _page(
        "risk",
        risk=risk,
        title=risk._title,
        tables=risk_tables,
        trading=trade_tables,
        scenarios=scenario_tables,
        most=_MOST_LISTED,
        data=data,
    )


def _hedges(hedge: pd.DataFrame) -> list[dict[str, Any]]:
    """Of the underlyings with the most vega, since each has thousands of quotes."""
    names = hedge.get("underlying", pd.Series("", hedge.index))
    largest = hedge.vega.abs().groupby(names).sum().nlargest(_MOST_HEDGES).index
    return [
        {name: curves.for_json(own[name]) for name in ("strike", "vega", "quantity")}
        | {"name": name, "days": curves.for_json(365 * own.maturity), "type": list(own.type)}
        | {"label": risk_tables.quote_labels(own)}
        for name, own in ((name, hedge[names == name]) for name in largest)
    ]


def render_explanation(explanation: Any) -> str:
    """For an `nj.Explanation`, which belongs to a higher layer."""
    frames = [change_tables.totals(explanation)]
    if risk_tables.has_several(explanation):
        frames.append(risk_tables.underlyings(explanation, "change", _MOST_LISTED))
    falls = [
        {
            "name": row.label,
            "parts": curves.for_json([getattr(row, x) for x in change_tables.PARTS]),
        }
        for frame in frames
        for row in frame.itertuples()
    ]
    return _page(
        "explain",
        explanation=explanation,
        title=explanation._title,
        tables=change_tables,
        most=_MOST_LISTED,
        data={"labels": list(change_tables.PARTS.values()), "falls": falls},
    )


def render_backtest(backtest: Any) -> str:
    """Draw an `nj.Backtest`, which belongs to a higher layer."""
    days = backtest.days.assign(without_theta=lambda x: x.change - x.time)
    is_untested = days.left_out.notna() | days.value_at_risk.isna()
    kinds = days.is_beyond.map({True: "beyond", False: "within"}).mask(is_untested, "not tested")
    drawn = ["without_theta", "value_at_risk", "delta_hedged", "with_trades", "risk_after"]
    data = {name: curves.for_json(days[name]) for name in drawn}
    return _page(
        "backtest",
        backtest=backtest,
        title=backtest._title,
        tables=backtest_tables,
        most=_MOST_CHAINS,
        data=data | {"date": list(days.date), "kind": list(kinds)},
    )


def render_history(summary: pd.DataFrame) -> str:
    fitted, failed = summary[summary.error.isna()], summary[summary.error.notna()]
    return _page(
        "history",
        title=history.title(summary),
        counts=history.counts(summary),
        summary=summary,
        fitted=fitted,
        rows=history.table(fitted.head(_MOST_CHAINS), is_wide=True),
        failures=[(kinds.label_of(row), row.error) for row in failed.itertuples()],
        warnings=kinds.by_kind(summary, "warnings"),
        titles=history.TITLES,
        data=history.chart_data(fitted),
    )
