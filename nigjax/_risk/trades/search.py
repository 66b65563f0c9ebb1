"""Few whole trades that cancel a book's changes, for little cost. It knows no finance."""

from collections.abc import Sequence
from itertools import starmap
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

COST_WEIGHT = 0.02  # a trade is made if it cuts the standard deviation by this share of its cost
_TICKET = 2e-4  # and by this share of the book's, which keeps out trades that hardly matter
_RIDGES = (0.01, 0.04, 0.15)
_SWAPPED_UP_TO, _SWEEPS = 20, 4


class Regression(NamedTuple):
    """Minimises |book + changes @ quantities|² + |ridge × quantities|²."""

    book: np.ndarray  # its change in each scenario, scaled so that the norm is a standard deviation
    changes: np.ndarray  # likewise, with a column for one contract of each quote
    costs: np.ndarray

    @classmethod
    def of(cls, book: np.ndarray, changes: np.ndarray, costs: np.ndarray) -> "Regression":
        root = np.sqrt(book.size)
        return cls((book - book.mean()) / root, (changes - changes.mean(axis=0)) / root, costs)

    def only(self, chosen: Sequence[int]) -> "Regression":
        """Keep these columns, with as few rows as give the same norms."""
        both: Any = np.linalg.qr(np.column_stack([self.changes[:, chosen], self.book]), "r")
        return Regression(both[:, -1], both[:, :-1], self.costs[list(chosen)])

    def loss(self, quantities: np.ndarray) -> float:
        risk = np.linalg.norm(self.book + self.changes @ quantities)
        tickets = _TICKET * np.linalg.norm(self.book) * np.count_nonzero(quantities)
        return float(risk + COST_WEIGHT * self.costs @ np.abs(quantities) + tickets)

    def _solved(self, ridge: float, fixed: np.ndarray) -> np.ndarray:
        """Solve for the quantities that are NaN in `fixed`."""
        is_free, found = np.isnan(fixed), np.nan_to_num(fixed)
        matrix = np.vstack([self.changes[:, is_free], np.diag(ridge * self.costs[is_free])])
        target = np.append(-self.book - self.changes @ found, np.zeros(is_free.sum()))
        found[is_free] = np.linalg.lstsq(matrix, target)[0]
        return found

    def whole(self, ridge: float) -> np.ndarray:
        """The coarsest contract is rounded first, and the others then make up for it."""
        fixed = np.full(self.costs.size, np.nan)
        for index in np.argsort(-np.linalg.norm(self.changes, axis=0)):
            fixed[index] = np.round(self._solved(ridge, fixed)[index])
        steps = np.vstack([np.eye(fixed.size), -np.eye(fixed.size)])
        for _ in range(_SWEEPS * fixed.size):
            best = min([fixed, *(fixed + steps), *(fixed - np.diag(fixed))], key=self.loss)
            if best is fixed:
                break
            fixed = best
        return fixed + 0.0


class _Selection:
    """Selects columns, from the products of the chosen ones with all the others."""

    def __init__(self, problem: Regression, ridge: float) -> None:
        self._changes, self._pull = problem.changes, problem.book @ problem.changes
        self._squares = np.einsum("ij,ij->j", problem.changes, problem.changes)
        self._ridge = (ridge * problem.costs) ** 2 + 1e-12 * self._squares + 1e-300
        self._products: dict[int, np.ndarray] = {}

    def gains(self, chosen: list[int]) -> np.ndarray:
        """Find by how much each further column would lower the objective."""
        pull, squares = self._pull, self._squares + self._ridge
        if chosen:
            for index in set(chosen) - self._products.keys():
                self._products[index] = self._changes[:, index] @ self._changes
            products = np.array([self._products[index] for index in chosen])
            solved = np.linalg.inv(products[:, chosen] + np.diag(self._ridge[chosen])) @ products
            pull = pull - pull[chosen] @ solved
            squares = np.maximum(squares - np.einsum("ij,ij->j", products, solved), self._ridge)
        gains = pull**2 / squares
        gains[chosen] = -1
        return gains

    def swapped(self, chosen: list[int]) -> list[int]:
        """Each in turn gives way to the best that there is beside the others."""
        for _ in range(_SWEEPS if len(chosen) <= _SWAPPED_UP_TO else 0):
            before = set(chosen)
            for _ in before:
                chosen = [*chosen[1:], int(self.gains(chosen[1:]).argmax())]
            if set(chosen) == before:
                break
        return chosen


def _trials(problem: Regression, most: int, held: list[int]) -> list[tuple[list[int], float]]:
    """Sets of columns of each size, with their ridges. Some grow from those that are `held`."""
    held = held if len(held) <= most else []
    trials: list[tuple[list[int], float]] = [([], 0.0), (held, 0.0)]
    for ridge in _RIDGES:
        selection = _Selection(problem, ridge)
        for chosen in [[], held] if held else [[]]:
            while len(chosen) < min(most, problem.costs.size):
                chosen = selection.swapped([*chosen, int(selection.gains(chosen).argmax())])
                if len(chosen) <= _SWAPPED_UP_TO or len(chosen) % 20 == 0 or len(chosen) == most:
                    trials.append((chosen, ridge))
    return trials


def shortlist(problem: Regression, most: int, held: list[int]) -> list[int]:
    """Every column that is in some good set."""
    return sorted({index for chosen, _ in _trials(problem, most, held) for index in chosen})


def best_quantities(problem: Regression, most: int, held: list[int]) -> np.ndarray:
    """Choose a quantity for each column, of which at most so many are not 0."""

    def solved(chosen: list[int], ridge: float) -> tuple[float, list[int], np.ndarray]:
        own = problem.only(chosen)
        return own.loss(whole := own.whole(ridge)), chosen, whole

    _, chosen, whole = min(starmap(solved, _trials(problem, most, held)), key=itemgetter(0))
    quantities = np.zeros(problem.costs.size)
    quantities[chosen] = whole
    return quantities
