"""The paper's own sums, cut off where it cuts them.

The term (n₁, n₂, n₃) carries k₀^n₁ β^n₂ p^n₃, for a power p. With j = n₂ + n₃ − n₁ it is

    binomial(j, n₂) / (n₁! Γ(1 + j/2)) × K_{(1−j)/2}(αd) × (d/2α)^((j+1)/2) × α exp(γd) / √π.

A European sums n₃ ≥ 1, an asset-or-nothing n₃ ≥ 0, a cash-or-nothing n₃ = 0 and a log option
n₃ = 1.
"""

import math
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nigjax._engines.claims import Claim
from nigjax._models.law import Law
from nigjax.special._bessel import log_ladder
from nigjax.special._bessel_low import k0e, k1e

MOST_TERMS = 100


@partial(jax.jit, static_argnames="highest")
def _powers(base: Array, highest: int) -> Array:
    """base**0 to base**highest on a new last axis, as products, so that 0 has its derivatives."""
    exponents, square, powers = np.arange(highest + 1), base[..., None], jnp.ones((), base.dtype)
    for bit in range(highest.bit_length()):
        powers *= jnp.where(exponents >> bit & 1 == 1, square, 1)
        square *= square
    return powers


@cache
def _skew_weights(rank: int, negative: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over (|n₃ − n₁|, n₂): j, and the sign and log size of binomial(j, n₂) / Γ(1 + j/2)."""
    shift, n2 = np.meshgrid(np.arange(rank + 1), np.arange(rank + 1), indexing="ij")
    j = n2 - shift if negative else n2 + shift
    sign, log_size = np.zeros(j.shape), np.zeros(j.shape)
    for index, top in np.ndenumerate(j):
        if not negative:
            sign[index], binomial = 1, math.comb(top, index[1])
        elif top < 0 and top % 2:
            sign[index] = (-1) ** (index[1] + (-top - 1) // 2)
            binomial = math.comb(index[0] - 1, index[1])
        else:
            continue
        log_size[index] = math.log(binomial) - math.lgamma(1 + top / 2)
    return np.where(sign != 0, j, 0), sign, log_size


def _log_bessel_by_twice_order(z: Array, rank: int) -> Array:
    """log(eᶻK(z)) at the orders 0, ½, 1, ... on a new last axis."""
    whole = log_ladder(0.0, z, jnp.log(k0e(z)), jnp.log(k1e(z)), rank + 2)
    at_half = jnp.log(math.pi / (2 * z)) / 2
    half = log_ladder(0.5, z, at_half, at_half + jnp.log1p(1 / z), rank + 2)
    return jnp.stack([whole, half], axis=-1).reshape(*z.shape, 2 * rank + 4)


def _skew_sums(law: Law, by_twice_order: Array, unit: Array, rank: int, negative: bool) -> Array:
    """The sum over n₂ for each |n₃ − n₁| of one sign, with lengths in `unit`s."""
    z = law.alpha * law.scale
    j, sign, log_size = _skew_weights(rank, negative)
    log_step = jnp.log(jnp.sqrt(law.scale / (2 * law.alpha)) / unit)
    log_front = jnp.log(z / (2 * math.pi)) / 2 + (law.gamma - law.alpha) * law.scale
    logs = by_twice_order[..., abs(1 - j)] + log_size.astype(z.dtype)
    logs += j.astype(z.dtype) * log_step[..., None, None] + log_front[..., None, None]
    terms = sign.astype(z.dtype) * jnp.exp(logs) * _powers(law.beta * unit, rank)[..., None, :]
    return terms.sum(axis=-1)


@partial(jax.jit, static_argnames="rank")
def term_table(law: Law, k0: Array, power: Array, rank: int) -> Array:
    """The terms over (n₁, n₃) on the last two axes, each summed over n₂, per unit of strike."""
    *parameters, power = jnp.broadcast_arrays(*law, power)
    law = Law(*parameters)
    n1, n3 = np.meshgrid(np.arange(rank + 1), np.arange(rank + 1), indexing="ij")
    factorials = np.array([float(math.factorial(n)) for n in range(rank + 1)], k0.dtype)
    # Each side of the diagonal has its own natural length, in which no factor overflows.
    root = 1 + jnp.sqrt(law.alpha * law.scale)
    bessels = _log_bessel_by_twice_order(law.alpha * law.scale, rank)
    table = jnp.zeros((), k0.dtype)
    for unit, negative in ((root / law.alpha, False), (law.scale / root, True)):
        sums = _skew_sums(law, bessels, unit, rank, negative)[..., abs(n3 - n1)]
        by_slice = (
            jnp.where((n3 < n1) == negative, sums, 0) * _powers(power * unit, rank)[..., None, :]
        )
        table += by_slice * (_powers(k0 / unit, rank) / factorials)[..., None]
    return table


def price_claim(claim: Claim, terms: int) -> Array:
    """A call by the truncated sums, and a put from it by parity, as in the paper."""
    # The paper counts the log option's terms in powers of k₀².
    rank = max(2 * terms if claim.kind == "log" else terms, 1)
    table = term_table(claim.law, -claim.point.x, claim.power, rank)
    is_put = claim.sign < 0
    if claim.kind == "log":
        call = table[..., 1].sum(axis=-1)
        return claim.discount * jnp.where(is_put, call + claim.point.offset, call)
    if claim.kind == "cash":
        call = table[..., 0].sum(axis=-1)
        return claim.discount * jnp.where(is_put, 1 - call, call)
    if claim.kind == "asset":
        call = claim.strike * table.sum(axis=(-2, -1))
        return jnp.where(is_put, claim.asset - call, call)
    call = claim.strike * table[..., 1:].sum(axis=(-2, -1))
    return jnp.where(is_put, call - claim.asset + claim.strike, call)
