"""The prices of the same options at several spots, which share all that the spot leaves alone."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from nigjax._contracts import Contract
from nigjax._engines.base import Setting
from nigjax._engines.contour import Contour
from nigjax._kernels.cpu_loops import in_a_branch
from nigjax._kernels.kernel import kernel
from nigjax._models.law import Point
from nigjax._pricing import estimates, evaluation


def _at(multiple: Array, setting: Setting) -> Setting:
    return setting._replace(spot=multiple * setting.spot)


@kernel()
def _moved(
    contract: Contract, setting: Setting, claim: Any, multiple: Array, shift: Array, *, kind: str
) -> Array:
    point = Point(*(x - shift for x in claim.point))
    claim = claim._replace(kind=kind, point=point, asset=multiple * claim.asset)
    found = Contour()._price_claim(claim._replace(power=jnp.ones((), shift.dtype)))
    return evaluation.completed(found, contract, _at(multiple, setting)).value


def flat_prices(multiples: Array, contract: Contract, setting: Setting) -> Array:
    """A row of `estimates.flat_price` for each multiple of the spot."""
    if not evaluation.is_one_kernel(contract, Contour()):
        return lax.map(lambda x: estimates.flat_price(contract, _at(x, setting)), multiples)
    kind = (claim := evaluation.only_claim(contract, setting)).kind
    arrays = in_a_branch(claim._replace(kind=None, power=None))  # type: ignore[arg-type]
    moves = multiples, jnp.log(multiples)
    return lax.map(lambda x: _moved(contract, setting, arrays, *x, kind=kind), moves)
