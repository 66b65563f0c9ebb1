"""Path contracts of several kinds and dates as one vector, so that they can share a process."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from nigjax._contracts.aging import Aged, Passage
from nigjax._contracts.paths import PathContract
from nigjax._core.grouping import rows_by
from nigjax._core.value import value


@value
class Bundle(PathContract):
    """Takes each of its options from one of the `parts`, which are vectors of one maturity."""

    parts: tuple[PathContract, ...]
    part: Any  # of each option, its part's index
    place: Any  # and its index there
    maturity: Any

    _static = ("parts",)
    _counts = ()

    @classmethod
    def of(cls, parts: Sequence[PathContract]) -> "Bundle":
        """Join the parts' options, in their order."""
        sizes = [x.maturity.size for x in parts]
        return cls._unchecked(
            parts=tuple(parts),
            part=np.repeat(np.arange(len(parts)), sizes),
            place=np.concatenate([*map(np.arange, sizes)]),
            maturity=np.concatenate([x.maturity for x in parts]),
        )

    def split(self) -> list[tuple[np.ndarray, PathContract]]:
        """Return the indices of each part's options, with those options."""
        return [
            (rows, self.parts[index]._map_options(itemgetter(self.place[rows])))
            for index, rows in rows_by(self.part)
        ]

    def _kinks(self) -> list[Any]:
        each = [(rows, part._kinks()) for rows, part in self.split()]
        found = np.full((max(len(kinks) for _, kinks in each), self.part.size), np.inf)
        for rows, kinks in each:
            for levels, own in zip(found, kinks, strict=False):
                levels[rows] = own
        return list(found)

    def _aged(self, passage: Passage) -> Aged:
        """Age each part by the years that its own options have left."""
        rows, parts = zip(*self.split(), strict=True)
        aged = [
            part._aged(passage._replace(left=passage.left[own]))
            for own, part in zip(rows, parts, strict=True)
        ]
        in_order = itemgetter(np.argsort(np.concatenate(rows)))
        later = Bundle.of([x.contract for x in aged])._map_options(in_order)
        paid = in_order(np.concatenate([x.paid for x in aged]))
        return Aged(later, paid, max(x.due for x in aged))
