"""The mesh's own Fourier transform, in which a convolution is a product.

Its cosines and sines are the singular vectors of the derivative, which takes continuous polynomials
of one degree more to the mesh's own. A function is expanded both in those and in these, and the
two results are averaged. That damps the waves that the mesh would send the wrong way, so no
convolution can grow, however little its law spreads.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from nigjax._engines.paths.mesh import GradedMesh, constant


def _continuous_basis(mesh: GradedMesh) -> tuple[np.ndarray, np.ndarray]:
    """The values and slopes on the right half of Lobatto's basis, in orthonormal coordinates."""
    points, widths = mesh.points, np.diff(mesh.edges)[mesh.half :]
    lobatto = np.r_[-1, legendre.Legendre.basis(points).deriv().roots().real, 1]
    series, gauss = np.linalg.inv(legendre.legvander(lobatto, points)), 2 * mesh.rule[0] - 1
    own_values = legendre.legvander(gauss, points) @ series
    own_slopes = legendre.legvander(gauss, points - 1) @ legendre.legder(series)
    size = widths.size * points
    (values, slopes), masses = np.zeros((2, size, size + 1)), np.zeros(size + 1)
    for start, width in zip(range(0, size, points), widths, strict=True):
        rows, columns = np.s_[start : start + points], np.s_[start : start + points + 1]
        values[rows, columns], slopes[rows, columns] = own_values, own_slopes * 2 / width
        masses[columns] += series[0] * width
    unit = np.sqrt(mesh.weights[mesh.half :].reshape(-1, 1) / masses)
    return unit * values, unit * slopes


@cache
def _waves(mesh: GradedMesh) -> tuple[np.ndarray, ...]:
    """The arrays of a `Transform`. Even and odd functions are apart, which halves the work."""
    values, slopes = _continuous_basis(mesh)
    # The function at the mesh's end takes part in no wave. It is kept as it is, to lose no mass.
    values, slopes, last = values[:, :-1], slopes[:, :-1], values[:, -1]
    cosines, odd_frequencies, mixes = np.linalg.svd(slopes[:, 1:])
    smooth_sines = values[:, 1:] @ mixes.T
    sines, even_frequencies, mixes = np.linalg.svd(-slopes)
    even = np.c_[cosines, values @ mixes.T, last]
    odd = np.c_[smooth_sines, 0 * last, sines, last]  # the last of `cosines` is the constant
    roots = np.sqrt(mesh.weights[mesh.half :].reshape(-1, 1))
    frequencies = np.r_[odd_frequencies, 0, even_frequencies, 0]
    return frequencies, even * roots / 4, odd * roots / 4, (even / roots).T, (odd / roots).T


def _times(rows: Array, matrix: Array) -> Array:
    return jnp.matmul(rows, matrix, precision="highest")


class Spectrum(NamedTuple):
    cosines: Array
    sines: Array

    def mean(self, real: Array, imaginary: Array) -> "Spectrum":
        """Of y ↦ E f(y + R), where these are the parts of R's characteristic function."""
        cosines, sines = self
        return Spectrum(real * cosines + imaginary * sines, real * sines - imaginary * cosines)


class Transform(NamedTuple):
    shape: tuple[int, ...]
    frequencies: Array
    to_cosines: Array
    to_sines: Array
    from_cosines: Array
    from_sines: Array

    @classmethod
    def of(cls, mesh: GradedMesh) -> "Transform":
        # As constants, the matrices would meet a fault in YNNPACK.
        return cls(mesh.nodes.shape, *lax.optimization_barrier(tuple(map(constant, _waves(mesh)))))

    def spectrum(self, values: Array) -> Spectrum:
        left, right = jnp.split(values.reshape(*values.shape[:-2], -1), 2, axis=-1)
        even, odd = right + left[..., ::-1], right - left[..., ::-1]
        return Spectrum(_times(even, self.to_cosines), _times(odd, self.to_sines))

    def values(self, spectrum: Spectrum) -> Array:
        even, odd = (
            _times(spectrum.cosines, self.from_cosines),
            _times(spectrum.sines, self.from_sines),
        )
        flat = jnp.concatenate([(even - odd)[..., ::-1], even + odd], axis=-1)
        return flat.reshape(*flat.shape[:-1], *self.shape)

    def mean(self, values: Array, real: Array, imaginary: Array) -> Array:
        return self.values(self.spectrum(values).mean(real, imaginary))
