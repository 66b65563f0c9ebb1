"""The law of X ~ NIG(α, β, scale, 0), where scale is δ times the horizon. No input is checked."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from nigjax._kernels.elementary import divide, sqrt
from nigjax.special._bessel_low import k1e


@jax.jit
def gamma(alpha: Array, beta: Array, tilt: Array | float = 0.0) -> Array:
    """√(α² − (β + tilt)²), accurate at both ends of the range of β."""
    return sqrt(((alpha - tilt) - beta) * ((alpha + beta) + tilt))


class Law(NamedTuple):
    alpha: Array
    beta: Array
    scale: Array

    @property
    def gamma(self) -> Array:
        return gamma(self.alpha, self.beta)

    @property
    def mean(self) -> Array:
        return divide(self.scale * self.beta, self.gamma)

    def log_moment(self, power: Array | float) -> Array:
        """log E[exp(power × X)]."""
        gammas = self.gamma + gamma(self.alpha, self.beta, power)
        return self.scale * divide(power * (2 * self.beta + power), gammas)

    def convexity(self, power: Array | float) -> Array:
        """log E[exp(power × (X − mean))], without the subtraction."""
        gammas = self.gamma + gamma(self.alpha, self.beta, power)
        slope = self.gamma + self.beta * divide(2 * self.beta + power, gammas)
        return self.scale * divide(power * power * slope, self.gamma * gammas)


class Point(NamedTuple):
    """A value x of X, with its distance from the mean.

    Near the Gaussian limit x and the mean are both huge, and far from it the distance is the less
    accurate of the two, so both are carried.
    """

    x: Array
    offset: Array


def at_log_moneyness(law: Law, log_moneyness: Array) -> Point:
    """The X at which the terminal price is exp(log_moneyness) times the forward."""
    return Point(log_moneyness + law.log_moment(1.0), log_moneyness + law.convexity(1.0))


def at_value(law: Law, x: Array) -> Point:
    # So far out that every tail is 0, yet x² does not overflow.
    far = float(jnp.finfo(x.dtype).max) ** 0.25
    x = jnp.clip(x, -far, far)
    return Point(x, x - law.mean)


def saddle(law: Law, point: Point) -> tuple[Array, Array]:
    """z = α√(x² + scale²), and the decay z − βx − γ × scale that sets the size of the tail."""
    z = law.alpha * sqrt(point.x * point.x + law.scale * law.scale)
    sine, cosine = law.gamma * point.offset, law.beta * point.x + law.gamma * law.scale
    return z, jnp.where(cosine > 0, divide(sine * sine, z + jnp.abs(cosine)), z - cosine)


def density_parts(law: Law, point: Point) -> tuple[Array, Array]:
    """The density is the first times exp(−the second)."""
    z, decay = saddle(law, point)
    return divide(law.alpha * law.alpha * law.scale, math.pi * z) * k1e(z), decay


def log_density(law: Law, point: Point) -> Array:
    size, decay = density_parts(law, point)
    return jnp.log(size) - decay


def characteristic_exponent(law: Law, location: Array, u: Array) -> Array:
    """log E[exp(iu(location + X))], for real u."""
    root = jnp.sqrt(lax.complex(*jnp.broadcast_arrays(law.gamma**2 + u * u, -2 * law.beta * u)))
    u, beta, gamma, scale, location = (
        x.astype(root.dtype) for x in (u, law.beta, law.gamma, law.scale, location)
    )
    return 1j * u * (location + scale * (2 * beta + 1j * u) / (gamma + root))


def cumulants(law: Law) -> tuple[Array, Array, Array, Array]:
    variance = law.scale * law.alpha**2 / law.gamma**3
    third = 3 * variance * law.beta / law.gamma**2
    fourth = 3 * variance * (law.alpha**2 + 4 * law.beta**2) / law.gamma**4
    return law.mean, variance, third, fourth


def levy_density(law: Law, x: Array) -> Array:
    """The density of jumps of size x, for any x but 0."""
    size = jnp.abs(jnp.where(x == 0, 1, x))
    decay = size * jnp.where(x > 0, law.alpha - law.beta, law.alpha + law.beta)
    return law.alpha * law.scale / math.pi * k1e(law.alpha * size) * jnp.exp(-decay) / size


def point_on_hyperbola(law: Law, angle: Array) -> Point:
    """x = scale × sinh(angle + artanh(β/α)), at which the decay is γ × scale × (cosh angle − 1)."""
    centre = jnp.arcsinh(law.beta / law.gamma)
    offset = 2 * law.scale * jnp.cosh(centre + angle / 2) * jnp.sinh(angle / 2)
    return Point(law.scale * jnp.sinh(centre + angle), offset)


def angle_of(law: Law, x: Array) -> Array:
    """The angle at which `point_on_hyperbola` is x."""
    return jnp.arcsinh(x / law.scale) - jnp.arcsinh(law.beta / law.gamma)


def angle_at_decay(law: Law, decay: Array | float) -> Array:
    """The positive angle at which `point_on_hyperbola` has this decay."""
    return 2 * jnp.arcsinh(jnp.sqrt(decay / (2 * law.gamma * law.scale)))


def draw(law: Law, normals: Array, uniform: Array) -> Point:
    """An exact draw from two standard normals (on the first axis) and a uniform.

    X is Brownian motion with drift β at an inverse Gaussian time, which is drawn by the method of
    Michael, Schucany and Haas, as the larger root or its reciprocal so that nothing cancels.
    """
    spread = normals[0] ** 2 / (2 * law.gamma * law.scale)
    excess = spread + jnp.sqrt(spread * (spread + 2))
    root = 1 + excess
    is_small = uniform * (1 + root) <= root
    time = law.scale / law.gamma * jnp.where(is_small, 1 / root, root)
    diffusion = jnp.sqrt(time) * normals[1]
    drift = law.mean * jnp.where(is_small, -excess / root, excess)
    return Point(law.beta * time + diffusion, drift + diffusion)


def noise(key: Array, shape: tuple[int, ...], dtype: jnp.dtype) -> tuple[Array, Array]:
    """The random numbers that `draw` takes."""
    first, second = jax.random.split(key)
    return jax.random.normal(first, (2, *shape), dtype), jax.random.uniform(second, shape, dtype)
