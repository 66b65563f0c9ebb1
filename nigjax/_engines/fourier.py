"""The paper's three Fourier methods, as cross-checks.

They start from the characteristic function and share no pricing formula with the main engines.
Each estimates its own error, and refuses where that is over its tolerance.
"""

import dataclasses
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nigjax._contracts import AssetOrNothing, CashOrNothing, Contract, European
from nigjax._core import inputs
from nigjax._core.naming import public
from nigjax._engines.base import Estimate, Method, Setting
from nigjax._engines.contour import Contour
from nigjax._engines.panels import gauss_legendre, on_first_axis
from nigjax._kernels.guards import nan_unless

_QUADRATURE_TOLERANCE = 1e-9
_FFT_TOLERANCE = 1e-5
_FFT_MARGIN = 4.0  # the last terms kept understate what is left when the density is sharp
_LAST_DECAY = 36.0
_UNRESOLVED = (
    "the Fourier integral is not resolved there, as happens far from the money close to expiry "
    "and with beta near an end of its range"
)


def _complex(x: Array) -> Array:
    return lax.complex(x, jnp.zeros_like(x))


def _moment(alpha: Array, beta: Array, scale: Array, s: Array) -> Array:
    """E[(S/forward)**s] for complex s."""
    alpha, beta, scale = map(_complex, (alpha, beta, scale))

    def exponent(power: Array | float) -> Array:
        roots = jnp.sqrt(alpha**2 - beta**2) + jnp.sqrt(alpha**2 - (beta + power) ** 2)
        return power * (2 * beta + power) / roots

    return jnp.exp(scale * (exponent(s) - s * exponent(1.0)))


def _half_line(integrand: Callable[[Array], Array], setting: Setting) -> Estimate:
    """The integral over u > 0 divided by π, with its error from a second, coarser rule."""
    alpha, _, scale = lax.stop_gradient(setting.law)
    # The modulus falls like exp(−d(√(α² + u²) − γ)) at worst; the panels crowd towards u = 0.
    reach = _LAST_DECAY / scale
    end = jnp.sqrt(reach * (reach + 2 * alpha))
    sums = []
    for panels in (512, 383):
        u, weight = gauss_legendre(end * on_first_axis(np.linspace(0, 1, panels + 1) ** 3, end))
        terms = weight * integrand(u) / math.pi
        sums.append(terms.sum(axis=0))
    rounding = float(np.finfo(end.dtype).eps) * jnp.abs(terms).sum(axis=0)
    return Estimate(sums[0], jnp.abs(sums[0] - sums[1]) + rounding)


def _broadcast(contract: European | CashOrNothing | AssetOrNothing, setting: Setting) -> tuple:
    *fields, strike = jnp.broadcast_arrays(*setting, contract.strike)
    setting = Setting(*fields)
    return setting, setting.log_moneyness(strike)


def _checked(value: Array, error: Array, size: Array, tolerance: float) -> Estimate:
    if value.dtype == np.float32:
        tolerance = 1e-4
    return Estimate(nan_unless(error <= tolerance * size, value), error)


def _european(option: European, setting: Setting, call: Estimate, tolerance: float) -> Estimate:
    """From a call per unit of forward."""
    asset, strike = setting.prepaid_forward, setting.discount * option.strike
    value = asset * call.value - jnp.where(option.is_call, 0, asset - strike)
    return _checked(value, asset * jnp.asarray(call.error), jnp.maximum(asset, strike), tolerance)


def _damping(alpha: Array, beta: Array, scale: Array) -> Array:
    """Half of what the right tail allows, and no more than 1.5 or two over the deviation."""
    deviation = alpha * jnp.sqrt(scale) / (alpha**2 - beta**2) ** 0.75
    return lax.stop_gradient(jnp.minimum((alpha - beta - 1) / 2, jnp.minimum(1.5, 2 / deviation)))


def _damped_call_transform(alpha: Array, beta: Array, scale: Array, s: Array) -> Array:
    return _moment(alpha, beta, scale, s + 1) / (s * (s + 1))


class _Fourier(Method):
    def _witness(self) -> Method:
        return Contour()


@public
@dataclasses.dataclass(frozen=True)
class Lewis(_Fourier):
    """Lewis's integrals for the two digitals, and a European as their difference.

    Good to 1e-9 × max(spot, strike); it refuses far from the money close to expiry.
    """

    _refusal = _UNRESOLVED

    def _block_size(self, law_count: int) -> int:
        return 32

    def _evaluate(self, contract: Contract, setting: Setting) -> Estimate:
        if not isinstance(contract, European | CashOrNothing | AssetOrNothing):
            raise self._not_covered(contract, "European, CashOrNothing and AssetOrNothing")
        setting, log_moneyness = _broadcast(contract, setting)
        sign = jnp.where(contract.is_call, 1, -1).astype(log_moneyness.dtype)

        def digital(shift: float, amount: Array) -> tuple[Array, Array]:
            def integrand(u: Array) -> Array:
                moment = _moment(*setting.law, shift + 1j * _complex(u))
                return (jnp.exp(-1j * _complex(u * log_moneyness)) * moment).imag / u

            integral, error = _half_line(integrand, setting)
            return amount * (0.5 + sign * integral), amount * jnp.asarray(error)

        if isinstance(contract, CashOrNothing):
            return _checked(
                *digital(0.0, setting.discount), setting.discount, _QUADRATURE_TOLERANCE
            )
        strike = setting.discount * contract.strike
        value, error = digital(1.0, setting.prepaid_forward)
        if isinstance(contract, European):
            paid, paid_error = digital(0.0, strike)
            value, error = sign * (value - paid), error + paid_error
        size = jnp.maximum(setting.prepaid_forward, strike)
        return _checked(value, error, size, _QUADRATURE_TOLERANCE)


@public
@dataclasses.dataclass(frozen=True)
class CarrMadan(_Fourier):
    """Carr and Madan's damped integral for a European, with the damping chosen for the model.

    Good to 1e-9 × max(spot, strike); it refuses far from the money close to expiry.
    """

    _refusal = _UNRESOLVED

    def _block_size(self, law_count: int) -> int:
        return 32

    def _evaluate(self, contract: Contract, setting: Setting) -> Estimate:
        if not isinstance(contract, European):
            raise self._not_covered(contract, "European options only")
        setting, log_moneyness = _broadcast(contract, setting)
        damping = _damping(*setting.law)

        def integrand(u: Array) -> Array:
            s = _complex(damping) + 1j * _complex(u)
            transform = _damped_call_transform(*setting.law, s)
            return (jnp.exp(-s * _complex(log_moneyness)) * transform).real

        return _european(contract, setting, _half_line(integrand, setting), _QUADRATURE_TOLERANCE)


@public
@dataclasses.dataclass(frozen=True)
class FFT(_Fourier):
    """Carr and Madan's integral by one FFT of `points` frequencies, `spacing` apart, per slice.

    Strikes between the grid's are interpolated. Good to 1e-5 × max(spot, strike); it refuses
    where the density is too sharp for the grid, or the right tail too heavy for the spacing.

    points: the number of frequencies.
    spacing: the distance between two of them.
    """

    points: int = 16384
    spacing: float = 0.25

    _refusal = "the FFT grid is too coarse there. Raise points=, or lower spacing= for heavy tails"

    def __post_init__(self) -> None:
        inputs.check_count("points", self.points, 16)
        inputs.checked_arguments([inputs.positive("spacing")], spacing=self.spacing)

    def _block_size(self, law_count: int) -> int | None:
        return 32 if law_count > 32 else None

    def _evaluate(self, contract: Contract, setting: Setting) -> Estimate:
        if not isinstance(contract, European):
            raise self._not_covered(contract, "European options only")
        call = jnp.vectorize(self._grid, signature="(),(),()->(n),(),()")
        grid, damping, grid_error = call(*jnp.broadcast_arrays(*setting.law))
        log_moneyness = setting.log_moneyness(contract.strike)
        position = log_moneyness * (self.points * self.spacing / (2 * math.pi)) + self.points / 2
        interpolate = jnp.vectorize(_interpolate, signature="(n),()->(),()")
        damped, interpolation_error = interpolate(grid, position)
        undamp = jnp.exp(-damping * log_moneyness)
        # The sum is periodic in log strike, so the calls one period to either side leak in.
        period, law = 2 * math.pi / self.spacing, setting.law
        steep = 1.9 * damping
        leak = _moment(*law, _complex(1 + steep)).real * jnp.exp(-steep * log_moneyness)
        aliasing = jnp.exp(-damping * period) + leak * jnp.exp((damping - steep) * period)
        error = _FFT_MARGIN * undamp * (grid_error + interpolation_error) + aliasing
        return _european(contract, setting, Estimate(undamp * damped, error), _FFT_TOLERANCE)

    def _grid(self, alpha: Array, beta: Array, scale: Array) -> tuple[Array, Array, Array]:
        """Damped calls at log strikes around the forward, the damping, and the cut-off error."""
        ranks = np.arange(self.points)
        u = jnp.asarray(ranks * self.spacing, alpha.dtype)
        damping = _damping(alpha, beta, scale)
        transform = _damped_call_transform(alpha, beta, scale, _complex(damping) + 1j * _complex(u))
        weights = np.where(ranks == 0, 0.5, 1.0) * (-1.0) ** ranks * self.spacing / math.pi
        grid = jnp.fft.fft(transform * jnp.asarray(weights, transform.dtype)).real
        return grid, damping, jnp.abs(transform[-1]) * u[-1] / math.pi


def _interpolate(grid: Array, position: Array) -> tuple[Array, Array]:
    """Newton's formula on eight neighbours, and the size of its last two terms."""
    offsets = (0, 1, -1, 2, -2, 3, -3, 4)
    base = jnp.floor(lax.stop_gradient(position))
    differences = [grid[base.astype(int) + offset] for offset in offsets]
    terms, product = [differences[0]], jnp.ones_like(position)
    for level in range(1, len(offsets)):
        differences = [
            (differences[i + 1] - differences[i]) / (offsets[i + level] - offsets[i])
            for i in range(len(differences) - 1)
        ]
        product *= position - base - offsets[level - 1]
        terms.append(product * differences[0])
    is_on_grid = (base >= 3) & (base < grid.size - 4)
    error = jnp.where(is_on_grid, jnp.abs(terms[-1]) + jnp.abs(terms[-2]), jnp.inf)
    return jnp.asarray(sum(terms)), error
