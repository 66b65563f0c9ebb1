"""Prices and Greeks of the contracts that see the path.

`passes` sorts the options, and `schedule` makes each pass's course. A task values it: `on_meshes`
for independent returns, `on_nodes` for a `Bass`, or `simulated`. A `Bass` first needs a `timetable`
of steps and a `process` on it, through which options go as `columns`. `outcome` has what all the
tasks share, and `differences` the Greeks of the last two. `gradient` and `adjoint` give the hedge
its slopes, on meshes and on nodes.

The passes of `bundles` share a process, which is `built` on one of the `unions` of their dates.
`samples` has the public `Process`, which draws from the same `walks` as a simulation.
"""

import dataclasses
import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from nigjax._contracts import Contract, PathContract, PathPayoff
from nigjax._core import inputs, placement, progress
from nigjax._engines.base import Method
from nigjax._engines.monte_carlo import MonteCarlo
from nigjax._engines.paths.method import FINEST, Elements, Usual
from nigjax._engines.paths.simulation import WATCHERS
from nigjax._kernels.guards import nan_unless
from nigjax._kernels.user_functions import jit_by_payoff
from nigjax._models.base import Model
from nigjax._models.bass import Bass, with_paths
from nigjax._models.market import AnyMarket
from nigjax._pricing import evaluation
from nigjax._pricing.paths import on_nodes
from nigjax._pricing.paths.columns import shared_fields
from nigjax._pricing.paths.faults import REASONS, Failure
from nigjax._pricing.paths.on_meshes import OnMeshes
from nigjax._pricing.paths.outcome import Outcome, row_count
from nigjax._pricing.paths.passes import Pass, Shared, concrete_passes, each_result, traced_results
from nigjax._pricing.paths.schedule import Moves
from nigjax._pricing.paths.simulated import NO_DERIVATIVE, Simulated, chunk_size

# The slopes that are wanted beside delta and gamma. A task may leave the others at 0.
GREEKS, VEGA, RISK = Moves._fields[:-1], ("scale",), ("rate", "scale")
_AIM = 1 / 20  # of the tolerance: on meshes, the resolution rises until the error is under this
_LEAST_TOLERANCE_IN_32_BITS = 1e-4


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["tasks"],
    meta_fields=["shared", "tolerance", "aim"],
)
@dataclasses.dataclass(frozen=True)
class _Approach:
    tasks: tuple[Any, ...]  # what to try on each pass, in turn
    shared: Shared
    tolerance: float = math.inf
    aim: float = math.inf


def check_precision(model: Model) -> None:
    if isinstance(model, Bass) and jnp.result_type(float) != np.float64:
        raise ValueError(
            "paths on a mixture or a Bass need JAX's 64-bit mode: unset JAX_ENABLE_X64"
        )


def _approach(
    contract: PathContract, model: Model, method: Method, wanted: tuple[str, ...]
) -> _Approach:
    check_precision(model)
    if isinstance(method, MonteCarlo):
        if type(contract) not in WATCHERS:
            raise method._not_covered(contract, "contracts without early exercise")
        if wanted and not isinstance(contract, PathPayoff):
            raise ValueError(NO_DERIVATIVE)
        return _Approach((Simulated(method, wanted),), contract._shared)
    if not isinstance(method, Elements):
        raise method._not_covered(contract, "contracts that see only the price at maturity")
    if isinstance(contract, PathPayoff):
        raise method._not_covered(contract, "the contracts whose payoff it knows")
    resolutions = [method.resolution] if method.resolution else range(1, FINEST + 1)
    if isinstance(model, Bass):
        tolerance = on_nodes.TOLERANCE if isinstance(method.tolerance, Usual) else method.tolerance
        tasks = tuple(on_nodes.OnNodes(x, wanted) for x in resolutions)
        return _Approach(tasks, shared_fields(contract), tolerance, tolerance)
    least = 0 if jnp.result_type(float) == np.float64 else _LEAST_TOLERANCE_IN_32_BITS
    tolerance = max(float(method.tolerance), least)
    return _Approach(
        tuple(OnMeshes(x, bool(wanted)) for x in resolutions),
        contract._shared,
        tolerance,
        _AIM * tolerance,
    )


def _refined(approach: _Approach, count: int, size: int, *values: Any) -> Outcome:
    found = Outcome(np.zeros((count, size)), *np.zeros((3, size)))
    pending: list[tuple[np.ndarray, Pass]] = (
        list(concrete_passes(approach.shared, *values)) if size else []
    )
    for task in approach.tasks:
        is_first = task is approach.tasks[0]
        with progress.part(1 - is_first, 1):
            outcomes = each_result(task, [one for _, one in pending], isinstance(task, OnMeshes))
        for (rows, _), outcome in zip(pending, outcomes, strict=True):
            # An option keeps its first good result, whatever others are priced with it.
            is_open = is_first | ~(found.miss[rows] <= approach.aim)
            for whole, part in zip(found, outcome, strict=True):
                whole[..., rows[is_open]] = part[..., : rows.size][..., is_open]
        pending = [(rows, one) for rows, one in pending if (found.miss[rows] > approach.aim).any()]
    return found


@jit_by_payoff
def _traced(contract: Any, model: Model, market: AnyMarket, approach: _Approach) -> Outcome:
    found = traced_results(approach.tasks[0], approach.shared, contract, model, market)
    return found._replace(rows=nan_unless(found.miss <= approach.tolerance, found.rows))


def evaluate(
    contract: PathContract,
    model: Model,
    market: AnyMarket,
    method: Method,
    wanted: tuple[str, ...] = (),
    elapsed: float = 0.0,
) -> Outcome:
    """For an admitted contract. Refused options are NaN, and eager results are NumPy's.

    An eager price may be that after `elapsed` years, through which the spot is held.
    """
    model = model._along_paths(contract.maturity)
    dtype = evaluation.float_type(contract, model, market)
    values = contract, with_paths(model), market
    approach, shape = _approach(*values[:2], method, wanted), evaluation.shape_of(*values)
    evaluation.refuse_symbolic(shape)
    count, size = row_count(wanted), math.prod(shape)
    if isinstance(contract, PathPayoff):
        assert isinstance(method, MonteCarlo)
        values = contract._with_current_function(chunk_size(contract, method)), *values[1:]
    numbers = values, method, getattr(values[0], "function", None)
    if size and (placement.is_staged() or not inputs.all_concrete(numbers)):
        if elapsed:
            raise ValueError("a path contract's value at a horizon cannot be traced")
        if isinstance(task := approach.tasks[0], Simulated):
            approach = dataclasses.replace(approach, tasks=(task.ready_to_trace(*values[:2]),))
        return inputs.cast(_traced(*values, approach), dtype)
    found = _refined(approach, count, size, *values, elapsed)
    found.rows[:, ~(found.miss <= approach.tolerance) | np.isnan(found.rows).any(axis=0)] = np.nan
    return Outcome(*(x.reshape((*x.shape[:-1], *shape)).astype(dtype) for x in found))


def raise_if_faulty(found: Outcome, contract: Contract, verb: str = "price") -> None:
    if (
        inputs.is_concrete(found.fault)
        and (faults := np.asarray(jax.device_get(found.fault))).any()
    ):
        first = Failure(int(faults[faults != 0][0]))
        raise ValueError(
            f"cannot {verb} {evaluation.describe(contract, faults != first)}: {REASONS[first]}"
        )


def answered(
    verb: str,
    contract: PathContract,
    model: Model,
    market: AnyMarket,
    method: Method,
    wanted: tuple[str, ...] = (),
) -> Any:
    """The rows that `price` or another `verb` needs. A refusal is an error."""
    found = evaluate(contract, model, market, method, wanted)
    raise_if_faulty(found, contract, verb)
    evaluation.raise_if_refused(found.rows[0], method, contract, verb)
    return found.rows


def as_arrays(rows: Any) -> list[Any]:
    with placement.uploading():
        return [jnp.asarray(row) for row in rows]
