"""𝒞-type transforms: the Gauss nodes on the diagonal Γ₂, by Chebyshev interpolation."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.transforms.direct import DirectTransform, apply_matrix


def chebyshev_size(height: float, points: NDArray[np.float64]) -> int:
    """N_T: the terms that give e^{−iζx} on Γ₂ to round-off, from the decay of Bessel's I_n."""
    half_argument = height * np.abs(points).max() / np.sqrt(2)
    size, term = 1, 1.0
    while term > 1e-17:
        term *= half_argument / size
        size += 1
    return size


class ClusteredTransform:
    """The sums of `DirectTransform` at nodes ζ = (1 − i)τ, |τ| ≤ H.

    However tightly the nodes cluster, e^{−iζx} is smooth along Γ₂. So the sums are taken at a few
    Chebyshev nodes and interpolated. Cost: N_T (points + nodes).
    """

    def __init__(
        self,
        backend: Backend,
        nodes: NDArray[np.complex128],
        weights: NDArray[np.complex128],
        points: NDArray[np.float64],
        height: float,
    ) -> None:
        terms = chebyshev_size(height, points)
        proxies = chebpts1(terms)
        to_series = np.linalg.inv(chebvander(proxies, terms - 1))
        interpolation = (chebvander(nodes.real / height, terms - 1) @ to_series).astype(complex)
        self._backend = backend
        self._proxy = DirectTransform(backend, (1 - 1j) * height * proxies, np.ones(terms), points)
        self._interpolate = backend.upload(interpolation)
        self._anterpolate = backend.upload(interpolation.T * weights)
        self.size = nodes.size

    def forward(self, values: Array) -> Array:
        return apply_matrix(self._backend, self._interpolate, self._proxy.forward(values))

    def inverse(self, coefficients: Array) -> Array:
        return self._proxy.inverse(apply_matrix(self._backend, self._anterpolate, coefficients))
