"""Prices and Greeks of the contracts that see the path."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from nigjax._contracts import PathContract
from nigjax._core import inputs, placement
from nigjax._engines.base import Method
from nigjax._engines.monte_carlo import MonteCarlo
from nigjax._engines.paths.method import FINEST, Elements
from nigjax._engines.paths.simulation import WATCHERS
from nigjax._kernels.guards import nan_unless
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing import evaluation
from nigjax._pricing.paths.passes import Pass, concrete_passes, each_result, traced_results
from nigjax._pricing.paths.schedule import Moves
from nigjax._pricing.paths.tasks import NO_DERIVATIVE, OnMeshes, Outcome, Simulated

_AIM = 1 / 20  # of the tolerance: the resolution rises until the error is under this
_LEAST_TOLERANCE_IN_32_BITS = 1e-4


def _tasks(contract: PathContract, method: Method, has_greeks: bool) -> tuple[list[Any], float]:
    """What to try on each pass, in turn, and the tolerance."""
    if isinstance(method, Elements):
        resolutions = [method.resolution] if method.resolution else range(1, FINEST + 1)
        least = 0 if jnp.result_type(float) == np.float64 else _LEAST_TOLERANCE_IN_32_BITS
        return [OnMeshes(x, has_greeks) for x in resolutions], max(method.tolerance, least)
    if not isinstance(method, MonteCarlo):
        raise method._not_covered(contract, "contracts that see only the price at maturity")
    if type(contract) not in WATCHERS:
        raise method._not_covered(contract, "contracts without early exercise")
    if has_greeks:
        raise ValueError(NO_DERIVATIVE)
    return [Simulated(method)], math.inf


def _refined(tasks: list[Any], tolerance: float, count: int, size: int, *values: Any) -> Outcome:
    found = Outcome(np.zeros((count, size)), np.zeros(size), np.zeros(size))
    pending: list[tuple[np.ndarray, Pass]] = list(concrete_passes(*values)) if size else []
    for task in tasks:
        outcomes = each_result(task, [one for _, one in pending])
        for (rows, _), outcome in zip(pending, outcomes, strict=True):
            # An option keeps its first good result, whatever others are priced with it.
            is_open = (task is tasks[0]) | ~(found.miss[rows] <= _AIM * tolerance)
            for whole, part in zip(found, outcome, strict=True):
                whole[..., rows[is_open]] = part[..., : rows.size][..., is_open]
        pending = [
            (rows, one) for rows, one in pending if (found.miss[rows] > _AIM * tolerance).any()
        ]
    return found


@partial(jax.jit, static_argnums=(0, 1))
def _traced(task: Any, tolerance: float, *values: Any) -> Outcome:
    found = traced_results(task, *values)
    return found._replace(rows=nan_unless(found.miss <= tolerance, found.rows))


def evaluate(
    contract: PathContract,
    model: Model,
    market: AnyMarket,
    method: Method,
    has_greeks: bool = False,
    elapsed: float = 0.0,
) -> Outcome:
    """For an admitted contract. Refused options are NaN, and eager results are NumPy's.

    An eager price may be that after `elapsed` years, through which the spot is held.
    """
    (tasks, tolerance), values = _tasks(contract, method, has_greeks), (contract, model, market)
    shape, dtype = evaluation.shape_of(*values), evaluation.float_type(*values)
    count, size = 3 + len(Moves._fields) if has_greeks else 1, math.prod(shape)
    if size and not (placement.is_eager() and inputs.all_concrete(values)):
        return inputs.cast(_traced(tasks[0], tolerance, *values), dtype)
    found = _refined(tasks, tolerance, count, size, *values, elapsed)
    found.rows[:, ~(found.miss <= tolerance) | np.isnan(found.rows).any(axis=0)] = np.nan
    return Outcome(*(x.reshape((*x.shape[:-1], *shape)).astype(dtype) for x in found))


def answered(
    verb: str, contract: PathContract, model: Model, market: AnyMarket, method: Method
) -> list[Any]:
    """The rows that `price` or another `verb` needs, as JAX's arrays. A refusal is an error."""
    rows = evaluate(contract, model, market, method, verb != "price").rows
    evaluation.raise_if_refused(rows[0], method, contract, verb)
    with placement.uploading():
        return [jnp.asarray(row) for row in rows]
