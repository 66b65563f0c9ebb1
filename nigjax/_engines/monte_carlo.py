"""Monte Carlo on exact draws of the terminal price, as a cross-check."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jax import lax

from nigjax._contracts import Contract
from nigjax._core import inputs
from nigjax._core.naming import public
from nigjax._engines.base import Estimate, Method, Setting
from nigjax._kernels.guards import without_derivative
from nigjax._models import law as laws

_NO_TERMS_DERIVATIVE = (
    "MonteCarlo has no derivative in a contract's strike, trigger, power or bounds. "
    "Leave out method= to use the default"
)


@public
@dataclasses.dataclass(frozen=True)
class MonteCarlo(Method):
    """The mean payoff over `paths` draws, which every option in a call shares.

    It covers every contract, with an error that falls as 1/√paths: see `nj.confidence_interval`.
    Greeks are likelihood-ratio estimates, unbiased also for digitals.

    paths: the number of draws.
    seed: a whole number that fixes them.
    """

    paths: int = 100_000
    seed: int = 0

    def __post_init__(self) -> None:
        inputs.check_count("paths", self.paths, 2)
        inputs.check_count("seed", self.seed, 0)

    def _block_size(self, law_count: int) -> int:
        return max(1, 2**22 // self.paths)

    def _evaluate(self, contract: Contract, setting: Setting) -> Estimate:
        terms = contract._with(maturity=None)
        terms = jax.tree.map(lambda x: without_derivative(x, _NO_TERMS_DERIVATIVE), terms)
        rank = max(jnp.ndim(x) for x in jax.tree.leaves((terms, setting)))
        shape = (self.paths, *[1] * rank)
        frozen = lax.stop_gradient(setting)
        draw = laws.draw(
            frozen.law, *laws.noise(jax.random.key(self.seed), shape, setting.spot.dtype)
        )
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
