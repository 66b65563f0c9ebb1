"""A `Bundle`'s options on the process that they share."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from nigjax._contracts.bundle import Bundle
from nigjax._core import progress
from nigjax._models import aging
from nigjax._models.bass import Bass
from nigjax._models.market import AnyMarket
from nigjax._pricing import evaluation
from nigjax._pricing.paths import check_precision, on_nodes
from nigjax._pricing.paths.built import course_and_dates
from nigjax._pricing.paths.columns import shared_fields
from nigjax._pricing.paths.outcome import Outcome, row_count
from nigjax._pricing.paths.passes import Pass, concrete_passes
from nigjax._pricing.paths.unions import MOST_STEPS, union_of


def market_of(market: AnyMarket, rows: np.ndarray) -> AnyMarket:
    """Take the market of some of a bundle's options, which run along the last axis."""
    return market._map_options(lambda x: x[..., rows] if np.shape(x)[-1:] > (1,) else x)


def passes_of(
    bundle: Bundle, model: Bass, market: AnyMarket, elapsed: float = 0.0
) -> list[tuple[np.ndarray, Pass]]:
    """Return the passes, with each one's places in the flattened results."""
    shape = evaluation.shape_of(bundle, market)
    places = np.arange(math.prod(shape)).reshape(shape)
    return [
        (places[..., rows].ravel()[own], one)
        for rows, part in bundle.split()
        for own, one in concrete_passes(
            shared_fields(part), part, model, market_of(market, rows), elapsed
        )
    ]


def evaluate(
    bundle: Bundle, model: Bass, market: AnyMarket, wanted: tuple[str, ...], elapsed: float
) -> np.ndarray:
    """Find the rows of an `Outcome`. They are NaN where the process does not suit an option."""
    check_precision(model)
    shape, by_process = evaluation.shape_of(bundle, market), defaultdict(list)
    for places, one in passes_of(bundle, model, market, elapsed):
        # One that has ended by the horizon keeps today's course, and theta moves dates two ways.
        is_live = bool(aging.outlives(one.option.maturity[0], elapsed))
        by_process[is_live, "maturity" in wanted and one.schedule.stretches].append((places, one))
    rows = np.full((row_count(wanted), math.prod(shape)), np.nan)

    def fill(own: list[tuple[np.ndarray, Pass]]) -> None:
        places, passes = zip(*own, strict=True)
        if union_of([course_and_dates(x)[1] for x in passes]).size > MOST_STEPS:
            return  # dates that were one when they were bundled have parted since
        outcomes: list[Outcome] = on_nodes.OnNodes(1, wanted).together(passes)
        for where, found in zip(places, outcomes, strict=True):
            kept: Any = np.where(found.miss <= on_nodes.TOLERANCE, found.rows, np.nan)
            rows[:, where] = kept[:, : where.size]

    progress.each(fill, by_process.values(), [*map(len, by_process.values())])
    return rows.reshape(-1, *shape)
