"""The HTML report: one page with no script and no outside resource."""

import base64
import io
import math
from importlib import resources

import jinja2
from matplotlib.figure import Figure

from nigjax._calibration.result import Result, share_inside_spread
from nigjax._core.version import __version__
from nigjax._report import plots


def _image(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _number(value: float | None, spec: str) -> str:
    return "–" if value is None or not math.isfinite(value) else format(value, spec)


def render(fit: Result) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["number"] = _number
    template = resources.files("nigjax._report").joinpath("page.html").read_text("utf-8")
    smiles = [
        {
            "expiry": smile.expiry,
            "label": plots.label(smile.expiry),
            "image": _image(plots.smile_with_residuals(smile)),
            "inside": share_inside_spread(smile.quotes),
        }
        for smile in plots.smiles_of(fit)
    ]
    return environment.from_string(template).render(
        fit=fit,
        title=" ".join(filter(None, ["NIG fit", fit.underlying, fit.quote_date])),
        smiles=smiles,
        parameters=_image(plots.parameters(fit)),
        densities=_image(plots.densities(fit)),
        version=__version__,
    )
