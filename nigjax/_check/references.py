"""The bundled reference values, none of which nigjax has computed."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nigjax._contracts import Barrier, European
from nigjax._models.market import Market
from nigjax._models.mixture.constant import Mixture
from nigjax._models.nig import NIG

_DATA = Path(__file__).parent.parent / "data"
# The synthetic smiles of reference_smiles.csv are on these, from mpmath's quadrature.
SPOT, RATE = 100.0, 0.03
LAW = {"alpha": 10.0, "beta": -4.0, "delta": 0.4}
COMPONENTS = {
    "weight": [0.9, 0.1],
    "forward_ratio": [1.01, 0.91],
    "alpha": [30.0, 6.0],
    "beta": [-8.0, -3.0],
    "delta": [0.6, 0.5],
}
BARRIER_PRICE = 6.102668888756806  # by brute force, to 1e-11


class Case(NamedTuple):
    """Some options, with their right results by name."""

    contract: Any
    model: Any
    market: Market
    expected: dict[str, np.ndarray]

    @property
    def arguments(self) -> tuple[Any, Any, Market]:
        return self.contract, self.model, self.market

    @property
    def size(self) -> np.ndarray:
        """The larger of the spot and the strike, against which a price's error is measured."""
        return np.maximum(self.market.spot, np.asarray(self.contract.strike))


def _columns(name: str) -> dict[str, np.ndarray]:
    table = np.genfromtxt(_DATA / name, delimiter=",", names=True)
    return {column: table[column] for column in table.dtype.names or ()}


def _in_type(dtype: Any, **fields: Any) -> dict[str, np.ndarray]:
    return {name: np.asarray(x, dtype) for name, x in fields.items()}


def europeans(dtype: Any) -> Case:
    """Return Europeans on many laws, with prices and Greeks that were found at 70 digits."""
    table = _columns("reference_prices.csv")
    own = _in_type(dtype, **table)
    return Case(
        European(own["strike"], own["maturity"], table["is_call"] > 0),
        NIG(own["alpha"], own["beta"], own["delta"]),
        Market(own["spot"], own["rate"], own["dividend"]),
        table | {"delta": table["spot_delta"]},
    )


def smile(dtype: Any, is_mixture: bool, repeats: int = 1) -> Case:
    """Return calls at two maturities on one model, so many times over."""
    table = {name: np.tile(x, repeats) for name, x in _columns("reference_smiles.csv").items()}
    model = Mixture(**_in_type(dtype, **COMPONENTS)) if is_mixture else NIG(**LAW)
    return Case(
        European(**_in_type(dtype, strike=table["strike"], maturity=table["maturity"])),
        model,
        Market(SPOT, RATE),
        {"price": table["mixture" if is_mixture else "nig"]},
    )


def barrier(dtype: Any) -> Case:
    """Return a down-and-out call that is watched on six dates."""
    return Case(
        Barrier(np.full(1, 100, dtype), maturity=0.5, dates=6, lower=83.0),
        NIG(14.5, -6.2, 0.4),
        Market(100.0, 0.059, 0.019),
        {"price": np.array([BARRIER_PRICE])},
    )
