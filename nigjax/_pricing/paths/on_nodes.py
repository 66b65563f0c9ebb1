"""Passes on a `Bass` process, by induction."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._core import placement, progress
from nigjax._core.trees import namespace
from nigjax._engines.base import Estimate
from nigjax._engines.bass.nodes import Nodes
from nigjax._kernels.programs import program
from nigjax._pricing.paths import differences
from nigjax._pricing.paths.built import Built, Route, shares_of_a_delay
from nigjax._pricing.paths.columns import ENGINES, Columns, Stacks, in_columns, induced
from nigjax._pricing.paths.differences import STENCIL
from nigjax._pricing.paths.outcome import Outcome, checked_outcome
from nigjax._pricing.paths.passes import Pass, fetched
from nigjax._pricing.paths.process import SIZES, MarkovChain
from nigjax._pricing.paths.schedule import Moves

TOLERANCE = 5e-4
_SHARES = Moves(*np.array([1e-4, 1e-5, 1e-5, 1e-3, 1e-3, 1e-3, 1e-3]))


def _on_stencils(
    passes: Sequence[Pass], built: Built, chain: MarkovChain, inputs: list[tuple], factors: list
) -> list[Estimate]:
    """Find each pass's values, with a row for each of its factors on the spot."""
    is_eager = not placement.is_staged()
    xp = np if is_eager else jnp
    counts = [int(x.used) if is_eager else x.spot.size for x in passes]

    def columns_of(one: Pass, route: Route, own: tuple, factors: Any, count: int) -> list[Columns]:
        terms = fetched(own[1]), one.spot
        option, seen = jax.tree.map(lambda x: xp.tile(x[:count], len(factors)), terms)
        return in_columns(route, chain, own[0], option, (factors * one.spot[:count]).ravel(), seen)

    by_pass = list(map(columns_of, passes, built.routes, inputs, factors, counts))
    stacks = Stacks.of(every := [x for groups in by_pass for x in groups])
    each = induced(built.process, chain, stacks.columns(every))
    _, today = each[0] if is_eager else jax.tree.map(lambda x: x[0], each)
    found = iter(stacks.unstacked(fetched(today)))

    def estimate(one: Pass, groups: list[Columns], factors: Any, count: int) -> Estimate:
        def joined(*parts: Any) -> Any:
            rows = xp.concatenate(parts)[: len(factors) * count].reshape(-1, count)
            return xp.pad(rows, [(0, 0), (0, one.spot.size - count)])

        return jax.tree.map(joined, *itertools.islice(found, len(groups)))

    return list(map(estimate, passes, by_pass, factors, counts))


@program(purpose="the path contracts")
def _cell(nodes: Nodes) -> Array:
    return nodes.spacing(jnp.zeros(()), SIZES[0][1])


_checked = program(purpose="the path contracts")(checked_outcome)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class OnNodes:
    resolution: int
    wanted: tuple[str, ...]  # of the `Moves`; with any, also delta and gamma

    def __call__(self, one: Pass) -> Outcome:
        return self.together([one])[0]

    def together(self, passes: Sequence[Pass]) -> list[Outcome]:
        """Value passes on one process, as `Built.of` takes them."""
        with progress.part(0, share := 1 / (1 + len(self.wanted) / 3)):
            base = Built.of(passes, self.resolution)
        options, process = [x.general_terms for x in passes], base.process
        cell = fetched(_cell(process.fine.grid.nodes))
        bumps = [ENGINES[type(x)].bump * cell for x in options]

        def rows_on(built: Built, chain: MarkovChain, stencil: np.ndarray) -> list[Any]:
            terms = [
                (route.course, option, one.spot, route.delay)
                for route, option, one in zip(built.routes, options, passes, strict=True)
            ]
            inputs = [differences.engine_inputs(*x) for x in terms]
            values = _on_stencils(passes, built, chain, inputs, [1 + x * stencil for x in bumps])
            each = zip(values, bumps, terms, strict=True)
            return fetched([differences.spot_rows(x, bump, *own) for x, bump, own in each])

        def value_at(moves: Moves) -> Any:
            built = Built.of(passes, self.resolution, moves, base)
            prices = [rows[0] for rows, _ in rows_on(built, built.process.fine, STENCIL[:1])]
            xp = namespace(prices[0])
            return xp.where(built.process.fault(False), np.nan, xp.concatenate(prices))

        stencil = STENCIL if self.wanted else STENCIL[:1]
        (rows, errors), (others, _) = (
            zip(*rows_on(base, x, stencil), strict=True) for x in (process.fine, process.coarse)
        )
        if self.wanted:
            with progress.part(share, 1):
                rows = self._with_slopes(rows, value_at, passes, base)
        fall, fault = fetched(process.fall), base.fault(passes[0])

        def outcome(one: Pass, route: Route, *found: Any) -> Outcome:
            own = fetched(_checked(*found, route.course, one.general_terms, one.spot))
            # Both chains mend scaled laws alike, so their difference does not show that.
            return with_fault(own._replace(miss=own.miss + fall), fault)

        return list(map(outcome, passes, base.routes, rows, others, errors))

    def _with_slopes(self, rows: Any, value_at: Any, passes: Sequence[Pass], base: Built) -> Any:
        """Add the rows of the `Moves` to each pass's price, delta and gamma."""
        xp = namespace(rows[0])
        prices = xp.concatenate([x[0] for x in rows])
        slopes = differences.slopes(value_at, prices, passes[0], base.times, _SHARES, self.wanted)
        each = xp.split(slopes, np.cumsum([x.spot.size for x in passes[:-1]], dtype=int), axis=1)
        if len(passes) > 1:
            for own, share in zip(each, shares_of_a_delay(passes), strict=True):
                own[0] /= share
        return [xp.concatenate(x) for x in zip(rows, each, strict=True)]


def with_fault(outcome: Outcome, fault: Any) -> Outcome:
    xp = namespace(outcome.miss)
    return outcome._replace(
        miss=xp.where(fault, np.nan, outcome.miss), fault=outcome.fault + xp.asarray(fault, float)
    )
