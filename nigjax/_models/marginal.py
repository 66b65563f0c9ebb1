"""A model's law at one maturity: weighted NIG components, each about its own forward."""

from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nigjax._core import inputs
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.trees import choose, namespace, total
from nigjax._kernels.each import for_each
from nigjax._kernels.guards import nan_unless
from nigjax._models import law as laws
from nigjax._models.law import Law

PARAMETER_RULES = (
    Rule(("alpha",), lambda alpha: (alpha > 0.5) & (alpha < jnp.inf), "must be finite and above ½"),
    Rule(
        ("beta", "alpha"),
        lambda beta, alpha: (alpha + beta > 0) & (alpha - 1 > beta),
        "must lie strictly between -alpha and alpha - 1, or the forward is infinite",
    ),
    inputs.positive("delta"),
)
NO_SAMPLE_DERIVATIVE = (
    "only an NIG's paths have a derivative. For one date use nj.distribution.sample, which has one "
    "on every model"
)


class Component(NamedTuple):
    """With probability `weight`, the log return is NIG(α, β, δ × maturity) plus the drift that
    makes the mean price `forward_ratio` times the forward.
    """

    weight: Numeric
    forward_ratio: Numeric
    alpha: Numeric
    beta: Numeric
    delta: Numeric


class Placed(NamedTuple):
    """A component as a law of X, which is `location` plus a variable of `law`."""

    law: Law
    location: Array

    def log_density(self, x: Array) -> Array:
        return laws.log_density(self.law, laws.at_value(self.law, x - self.location))


class Marginal(NamedTuple):
    """The law of X at `maturity`, where the price is the forward times exp(X) / E[exp(X)].

    The weights sum to 1, and so do the weights times the forward ratios. No price depends on `mu`,
    which puts the components' mean location at mu × maturity.
    """

    components: tuple[Component, ...]
    maturity: Numeric
    mu: Numeric = 0.0

    @property
    def weights(self) -> list[Array]:
        return [component.weight for component in self.components]

    @property
    def is_valid(self) -> Array:
        valid = inputs.positive("maturity").holds(self.maturity) & jnp.isfinite(self.mu)
        holds = (inputs.satisfied(PARAMETER_RULES, c._asdict()) for c in self.components)
        return reduce(jnp.logical_and, holds, valid)

    def placed(self) -> list[Placed]:
        """The components' laws, with a NaN scale where the model is invalid."""
        valid, centre = self.is_valid, self.mu * self.maturity
        own = [
            Law(c.alpha, c.beta, nan_unless(valid, c.delta * self.maturity))
            for c in self.components
        ]
        if len(own) == 1:
            return [Placed(own[0], centre)]
        drifts = [
            jnp.log(c.forward_ratio) - law.log_moment(1.0)
            for c, law in zip(self.components, own, strict=True)
        ]
        centre -= self.average(drifts)
        return [Placed(law, centre + drift) for law, drift in zip(own, drifts, strict=True)]

    def average(self, values: list[Array]) -> Array:
        """The mean of one value for each component."""
        pairs = zip(self.weights, values, strict=True)
        return total(weight.astype(x.dtype) * x for weight, x in pairs)

    def peaks(self) -> tuple[Array, Array]:
        """Estimate each component's mode in log(price / forward), and its width there.

        The components are on a first axis, and one without weight is infinitely wide. NumPy's
        arrays give NumPy's.
        """
        xp, modes, widths = namespace(self.maturity), [], []
        for weight, ratio, alpha, beta, delta in self.components:
            scale = delta * self.maturity
            gamma, tilted = (xp.sqrt((alpha - x - beta) * (alpha + beta + x)) for x in (0, 1))
            # Both come from the density's asymptotic form.
            mode = scale * scale * beta / (xp.hypot(gamma * scale, 1.5) + 1.5)
            radius = xp.hypot(mode, scale)
            width = radius / xp.sqrt(alpha * scale * scale / radius + 2)
            modes.append(mode + xp.log(ratio) - scale * (2 * beta + 1) / (gamma + tilted))
            widths.append(xp.where(weight > 1e-12, width, jnp.inf))
        return xp.stack(modes), xp.stack(widths)

    def about_the_forward(self) -> "Marginal":
        """Return the law of log(price / forward)."""
        centred = self._replace(mu=0 * self.mu)
        return centred._replace(mu=centred.mu - centred.log_growth() / self.maturity)

    def log_growth(self) -> Array:
        """log E[exp(X)], which takes X to log(price / forward)."""
        law, location = self.placed()[0]
        return location + law.log_moment(1.0) - jnp.log(self.components[0].forward_ratio)

    def cumulants(self) -> tuple[Array, Array, Array, Array]:
        """The first four, by the law of total cumulance."""
        placed = self.placed()
        own = [laws.cumulants(one.law) for one in placed]
        means = [one.location + first for one, (first, *_) in zip(placed, own, strict=True)]
        mean = self.average(means)
        rows = [(m - mean, *higher) for m, (_, *higher) in zip(means, own, strict=True)]
        variance = self.average([k2 + d * d for d, k2, _, _ in rows])
        third = self.average([k3 + 3 * d * k2 + d**3 for d, k2, k3, _ in rows])
        fourth = self.average(
            [
                k4 + 4 * d * k3 + 3 * (k2 + d * d - variance) ** 2 - 2 * d**4
                for d, k2, k3, k4 in rows
            ]
        )
        return mean, variance, third, fourth

    def log_density(self, x: Array) -> Array:
        logs = for_each(lambda one: one.log_density(x), self.placed())
        return reduce(
            jnp.logaddexp, (jnp.log(w) + log for w, log in zip(self.weights, logs, strict=True))
        )

    def characteristic_function(self, u: Array) -> Array:
        exponents = for_each(
            lambda one: laws.characteristic_exponent(one.law, one.location, u), self.placed()
        )
        return self.average([jnp.exp(exponent) for exponent in exponents])

    def draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        """Draw from the law. Only through `tails.draws` are the derivatives right."""
        chosen, *others = placed = self.placed()
        shape += jnp.broadcast_shapes(*(x.shape for x in jax.tree.leaves(placed)))
        dtype = chosen.law.scale.dtype
        # The noise takes the first two keys that derive from this one.
        uniform = jax.random.uniform(jax.random.fold_in(key, 2), shape, dtype)
        for below, other in zip(accumulate(self.weights), others, strict=False):
            chosen = choose(uniform >= below, other, chosen)
        return chosen.location + laws.draw(chosen.law, *laws.noise(key, shape, dtype)).x
