"""The measures of higher order, as differences of the pricers' own Greeks.

Those Greeks are exact or nearly so, and a difference of them needs no program of its own.
"""

from typing import Any, Self

from nigjax._core.trees import namespace
from nigjax._valuation.measures import MEASURES, Derivative

# Shares of the width of the law's peak, or of its scale. A mesh or a lattice is less smooth.
EXACT_STEP, NUMERICAL_STEP = 3e-3, 1e-2
_LONGEST_SPOT_STEP = 1e-3


class Measured:
    """Options in one market, which give any measure by its name and remember it."""

    contract: Any
    step: float

    def __init__(self) -> None:
        self._known: dict[str, Any] = {}
        self._neighbours: dict[str, Any] = {}

    def _from_pricers(self, name: str) -> dict[str, Any]:
        """Return a measure that has no formula, and any others that come with it."""
        raise NotImplementedError

    def _moved(self, spot: Any = 1.0, scale: Any = 1.0) -> Self:
        """Return the same options with a factor on the spot, or on the log return."""
        raise NotImplementedError

    def _peak_width(self) -> Any:
        """Return the width of the narrowest peak in the law at each maturity."""
        raise NotImplementedError

    def _spots(self) -> tuple[Any, Any]:
        """Return the spot in which delta is taken, and the one that barriers see today."""
        raise NotImplementedError

    def _volatility_slope(self) -> Any:
        """Return the derivative of each option's volatility at the forward in its scale."""
        raise NotImplementedError

    def _of_options(self, by_maturity: Any) -> Any:
        return by_maturity

    def __getitem__(self, name: str) -> Any:
        if name not in self._known:
            formula = MEASURES[name].formula
            found = {name: self._derivative(formula)} if formula else self._from_pricers(name)
            self._known = found | self._known
        return self._known[name]

    def _derivative(self, formula: Derivative) -> Any:
        name, along = formula
        if along == "spot":
            return self._in_the_spot(name)
        if along not in self._neighbours:
            self._neighbours[along] = [self._moved(scale=1 + x * self.step) for x in (1, -1)]
        up, down = self._neighbours[along]
        return (up[name] - down[name]) / (2 * self.step * self._volatility_slope())

    def _spot_steps(self) -> tuple[Any, Any]:
        """Return two relative moves: one each way, or else both away from a kink that is near."""
        xp = namespace(width := self._peak_width())
        step = xp.where(width > 0, xp.minimum(self.step * width, _LONGEST_SPOT_STEP), 1e-6)
        first, second = step, -step
        for level in self.contract._kinks():
            gap = level / self._spots()[1] - 1
            away = xp.where(gap < 0, step, -step)
            is_near = abs(gap) <= step
            first, second = xp.where(is_near, away, first), xp.where(is_near, 2 * away, second)
        return first, second

    def _in_the_spot(self, name: str) -> Any:
        if "spot" not in self._neighbours:
            steps = self._spot_steps()
            self._neighbours["spot"] = steps, [self._moved(spot=1 + x) for x in steps]
        steps, (first, second) = self._neighbours["spot"]
        a, b = map(self._of_options, steps)
        if not self.contract._kinks():
            return (first[name] - second[name]) / ((a - b) * self._spots()[0])
        rises = first[name] - self[name], second[name] - self[name]
        return (b * b * rises[0] - a * a * rises[1]) / (a * b * (b - a) * self._spots()[0])
