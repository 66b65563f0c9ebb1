"""Many chains in one call, for an accelerator, which one chain's small steps would leave idle."""

from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from nigjax._calibration import structures
from nigjax._calibration.chains import TOLERANCE, Posed
from nigjax._calibration.loop import Choices, Solution
from nigjax._calibration.mixture.solve import solve_plainly
from nigjax._engines.series import Series
from nigjax._kernels.programs import program
from nigjax._quotes.grid import QuoteGrid, padded_length, with_padding

AT_ONCE = 64  # a shorter batch is filled up, so that each size class compiles once


@program("structure", "choices", purpose="the fits", has_many_loops=True)
def solve_stack(
    grids: QuoteGrid, starts: Any, fixed: dict, max_steps: Any, structure: str, choices: Choices
) -> Solution:
    """For grids and starts on a first axis."""

    def solve(grid: QuoteGrid, start: Any) -> Solution:
        if structure == "mixture":
            return solve_plainly(grid, start, max_steps, choices.robust, choices.loss)
        limits = max_steps, TOLERANCE
        return structures.solve_grid(
            grid, start, fixed, *limits, structure=structure, choices=choices
        )

    return jax.vmap(solve)(grids, starts)


def in_its_class(problem: Posed) -> tuple[QuoteGrid, Any]:
    """The grid and the start. Those of the other structures are padded already."""
    grid, start = problem.grid, problem.start
    if problem.plan.structure != "mixture":
        return grid, start
    rows, columns = grid.price.shape
    grid = with_padding(grid, padded_length(rows, 4, 4), padded_length(columns, 32, 4))
    return grid, jax.tree.map(lambda x: x[np.arange(len(grid.price)).clip(max=len(x) - 1)], start)


def solved_together(problems: Sequence[Posed]) -> list[Solution]:
    """For problems that have the same options. Each size class is solved under `vmap`."""
    padded, classes = list(map(in_its_class, problems)), defaultdict(list)
    for index, (problem, (grid, _)) in enumerate(zip(problems, padded, strict=True)):
        classes[grid.price.shape, grid.spread is None, problem.plan.choices].append(index)
    solutions: dict[int, Solution] = {}
    for members in classes.values():
        plan = problems[members[0]].plan
        for first in range(0, len(members), AT_ONCE):
            some = members[first : first + AT_ONCE]
            stack = jax.tree.map(
                lambda *x: np.stack(x), *(padded[i] for i in np.resize(some, AT_ONCE))
            )
            settings = {"structure": plan.structure, "choices": plan.choices}
            found = jax.device_get(solve_stack(*stack, plan.fixed, plan.max_steps, **settings))
            solutions |= {i: jax.tree.map(itemgetter(n), found) for n, i in enumerate(some)}
    return [solutions[index] for index in range(len(problems))]


def can_be_stacked(problem: Posed) -> bool:
    """A fit by the series may take several solutions in turn."""
    return not isinstance(problem.plan.choices.method, Series)
