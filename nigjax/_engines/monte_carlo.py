"""Monte Carlo on exact draws of the terminal price, as a cross-check."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._contracts import Contract
from nigjax._core import inputs, placement
from nigjax._core.naming import public
from nigjax._engines.base import Estimate, Method, Setting
from nigjax._kernels.guards import without_derivative
from nigjax._models import law as laws

_NO_TERMS_DERIVATIVE = (
    "MonteCarlo has no derivative in a contract's strike, trigger, power or bounds. "
    "Leave out method= to use the default"
)


def _is_key(x: Any) -> bool:
    """Say whether this is one key, from `jax.random.key` or the older `jax.random.PRNGKey`."""
    if not hasattr(x, "dtype"):
        return False
    if jnp.issubdtype(x.dtype, jax.dtypes.prng_key):
        return not x.shape
    return x.dtype == jnp.uint32 and x.shape == (2,)


def check_key(key: Any) -> None:
    if not _is_key(key):
        raise ValueError(
            f"key = {key!r}: give one key, like jax.random.key(0). For several, use jax.vmap"
        )


@public
@dataclasses.dataclass(frozen=True)
class MonteCarlo(Method):
    """The mean payoff over `paths` draws, which every option in a call shares.

    It covers every contract, with an error that falls as 1/√paths: see `nj.confidence_interval`.
    Greeks are likelihood-ratio estimates, unbiased also for digitals.

    paths: the number of draws.
    seed: a whole number that fixes them.
    key: from `jax.random.key`, in place of the seed. It may be traced.
    """

    paths: int = 100_000
    seed: int = 0
    key: Array | None = None

    def __post_init__(self) -> None:
        inputs.check_count("paths", self.paths, 2)
        if self.key is None and _is_key(self.seed):
            vars(self).update(seed=0, key=self.seed)
        if isinstance(self.seed, jax.core.Tracer):
            raise ValueError("a seed cannot be traced: pass key=jax.random.key(seed)")
        inputs.check_count("seed", self.seed, 0)
        if self.key is not None:
            check_key(self.key)
            if self.seed:
                raise ValueError("seed and key each fix the draws: give only one of them")

    def _flatten(self) -> tuple[tuple, Any]:
        return (self.key,), (self.paths, self.seed)

    @classmethod
    def _unflatten(cls, settings: Any, leaves: Any) -> "MonteCarlo":
        method = cls(*settings)
        vars(method)["key"] = leaves[0]
        return method

    def _random_key(self) -> Array:
        with placement.uploading():
            return jax.random.key(self.seed) if self.key is None else self.key

    def _block_size(self, law_count: int) -> int:
        return max(1, 2**22 // self.paths)

    def _evaluate(self, contract: Contract, setting: Setting) -> Estimate:
        terms = contract._with(maturity=None)
        terms = jax.tree.map(lambda x: without_derivative(x, _NO_TERMS_DERIVATIVE), terms)
        rank = max(jnp.ndim(x) for x in jax.tree.leaves((terms, setting)))
        shape = (self.paths, *[1] * rank)
        frozen = lax.stop_gradient(setting)
        draw = laws.draw(frozen.law, *laws.noise(self._random_key(), shape, setting.spot.dtype))
        log_return = draw.offset - frozen.law.convexity(1.0)
        paid = terms._payoff(frozen.forward * jnp.exp(log_return))

        # The draws stand still while their likelihood, 1 in value, moves with the inputs.
        drift = jnp.log(setting.forward / frozen.forward)
        log_density = laws.log_density(
            setting.law, laws.at_log_moneyness(setting.law, log_return - drift)
        )
        likelihood = jnp.exp(log_density - lax.stop_gradient(log_density))
        mean = paid.mean(axis=0)
        # Centring the payoff lowers the variance of the Greeks and leaves the price alone.
        value = mean + ((paid - lax.stop_gradient(mean)) * (likelihood - 1)).mean(axis=0)
        error = paid.std(axis=0, ddof=1) / math.sqrt(self.paths)
        return Estimate(setting.discount * value, setting.discount * error)
