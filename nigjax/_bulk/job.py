"""What a run asks of every chain, and what one chain brings of its own."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from nigjax._calibration.plan import make_plan
from nigjax._calibration.result import Result
from nigjax._calibration.timing import check_timing
from nigjax._models.base import Model
from nigjax._reading.chains import reader
from nigjax._reading.chains.columns import Columns
from nigjax._reading.chains.payments import GivenDividends
from nigjax._tables.dates import Stamp, parse_argument

_READING = "quote_date expiry spot rate dividend columns day_first decimal exercise sheet exchange"
_READING += " expiry_time keep_stale"
_PLAN = "structure loss method fixed robust max_steps components"
_BOUNDS = ("min_maturity", "max_maturity", "min_moneyness", "max_moneyness")


class Own(NamedTuple):
    """An underlying's."""

    dividends: GivenDividends
    events: list[Stamp]

    def since(self, date: str) -> "Own":
        """What is past changes no fit, and so must not cause a new one."""
        if isinstance(later := self.dividends, list):
            later = sorted((x for x in later if str(x[0].date) > date), key=str)
        return Own(later, sorted({x for x in self.events if str(x.date) >= date}, key=str))


class Job(NamedTuple):
    """The checked options."""

    reading: dict[str, Any]
    bounds: dict[str, float]
    plan: dict[str, Any]
    clock: str | None
    start: Model | None
    digest: str  # of those that can change a fit

    def key(self, quotes: str, own: Own) -> str:
        """Changes whenever a chain's fit could, given the digest of its quotes."""
        return hashlib.sha256(ascii((self.digest, quotes, *own)).encode()).hexdigest()[:32]


def _chosen(arguments: Mapping[str, Any], names: str) -> dict[str, Any]:
    return {name: arguments[name] for name in names.split()}


def job_of(arguments: Mapping[str, Any]) -> Job:
    """From those of `calibrate_all`. A wrong one is one error here, and not one for each chain."""
    reading = reader.checked(
        {**_chosen(arguments, _READING), "underlying": None, "dividends": None}
    )
    Columns(reading["columns"])  # which checks them
    options, clock = _chosen(arguments, _PLAN), arguments["clock"]
    options["optimizer"] = None
    plan = make_plan(True, **options)
    check_timing(plan.structure, arguments["events"] is not None, clock)
    bounds = {name: float(arguments[name]) for name in _BOUNDS}
    for name in ("maturity", "moneyness"):
        if not bounds[f"min_{name}"] <= bounds[f"max_{name}"]:
            raise ValueError(f"min_{name} is not under max_{name}: no quote could be kept")
    start = (
        arguments["start"].model if isinstance(arguments["start"], Result) else arguments["start"]
    )
    if not isinstance(start, Model | None):
        raise TypeError(f"start must be a fit or a model, not {type(start).__name__}")
    start = jax.tree.map(np.asarray, start)

    # A date chooses chains or dates them, and a sheet chooses rows. Only a time of day is more.
    said = {n: x for n, x in reading.items() if n not in ("quote_date", "sheet", "carry")}
    said |= {n: None if x is None else float(x) for n, x in reading["carry"]._asdict().items()}
    said["columns"] = sorted((reading["columns"] or {}).items())
    if reading["quote_date"] is not None:
        said["time"] = parse_argument(
            "--quote-date", reading["quote_date"], reading["day_first"]
        ).time
    fixed = sorted((name, float(x)) for name, x in plan.fixed.items())
    numbers = [x.tolist() for x in jax.tree.leaves(start)]
    given = sorted((name, x) for name, x in said.items() if x is not None)
    choices = plan.choices.loss, plan.choices.robust, plan.choices.method
    whole = (
        given,
        bounds,
        plan.structure,
        choices,
        fixed,
        plan.max_steps,
        plan.components,
        clock,
        numbers,
    )
    return Job(reading, bounds, options, clock, start, ascii(whole))
