"""Aguilar's residue series as a pricing method."""

import dataclasses

import jax.numpy as jnp
from jax import lax

from nigjax._core import inputs
from nigjax._core.naming import public
from nigjax._engines.base import Estimate
from nigjax._engines.claims import Claim, ClaimMethod, within_bounds
from nigjax._engines.contour import Contour
from nigjax._engines.series import literal, regrouped
from nigjax._kernels.guards import nan_unless

# float32 cannot meet a float64 tolerance, so it is held to this one.
_SINGLE_TOLERANCE = 1e-4


@public
@dataclasses.dataclass(frozen=True)
class Series(ClaimMethod):
    """Aguilar's residue series, which converges only for |k₀| < δτ.

    Where it diverges or misses its tolerance, concrete input raises `ValueError` and traced input
    gives NaN.

    terms: the paper's truncation at max = terms, with no control of the error. By default the
        series is regrouped, and summed until it meets the tolerance.
    tolerance: on the estimated truncation and rounding error, as a share of max(spot, strike), or
        of a payment of 1.

    >>> option, market = nj.European(strike=4000, maturity=1), nj.Market(4000, rate=0.01)
    >>> model = nj.NIG(8.9932, -4.5176, 1.1528)
    >>> [round(float(nj.price(option, model, market, method=method)), 4)
    ...  for method in (nj.Series(terms=20), nj.Series())]
    [679.6635, 678.8118]
    """

    terms: int | None = None
    tolerance: float = 1e-10

    _refusal = (
        "the series diverges or misses its tolerance there. It needs |k0| < delta * maturity, with "
        "room to spare (see nj.diagnostics.series_ratio), and beta away from -alpha and alpha"
    )

    def __post_init__(self) -> None:
        if self.terms is not None:
            inputs.check_count("terms", self.terms, 1, literal.MOST_TERMS)
        inputs.checked_arguments([inputs.positive("tolerance")], tolerance=self.tolerance)

    def _witness(self) -> Contour | None:
        return Contour() if self.terms is None else None

    def _block_size(self, law_count: int) -> int | None:
        if self.terms is not None:
            return max(1, 2**20 // (2 * self.terms + 1) ** 2)
        return 1024 if law_count > 1024 else None

    def _takes_padding(self, shape: tuple[int, ...]) -> bool:
        # On one axis, the strikes of a grid would no longer share their slice's coefficients.
        return self.terms is None and len(shape) == 1

    def _price_claim(self, claim: Claim) -> Estimate:
        law = claim.law
        is_inside = jnp.abs(claim.point.x) < law.scale
        if self.terms is not None:
            if not claim.pays_cash:
                is_inside &= jnp.abs(law.beta) + claim.power < law.alpha
            return Estimate(nan_unless(is_inside, literal.price_claim(claim, self.terms)))
        value, error = regrouped.price_claim(claim)
        error = lax.stop_gradient(jnp.where(is_inside, jnp.asarray(error), jnp.inf))
        tolerance = self.tolerance
        if value.dtype == jnp.float32:
            tolerance = max(tolerance, _SINGLE_TOLERANCE)
        is_met = error <= tolerance * claim.size
        return Estimate(nan_unless(is_met, within_bounds(claim, value)), error)
