"""A dense transform at half the cost, for an axis with no field along it."""

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.quadrature.contour import Contour
from tdse_xp.transforms.axis import inverse_weights
from tdse_xp.transforms.direct import apply_matrix


def parity_nodes(contour: Contour) -> NDArray[np.complex128]:
    """The nodes with Re ζ > 0, once for the cosines and once for the sines."""
    return np.tile(contour.nodes[contour.nodes.real > 0], 2)


class ParityTransform:
    """Σ_j cos(ζx_j) f_j, then Σ_j sin(ζx_j) f_j, in place of the sums at ζ and −ζ.

    With no field Ĝ is even in ζ, so it acts on these as it does on those. On points that are
    symmetric about 0, the cosines need only the even part of f and the sines only the odd part.
    """

    def __init__(self, backend: Backend, contour: Contour, points: NDArray[np.float64]) -> None:
        self._backend, self.size = backend, contour.size
        self._folds = points.size % 2 == 0 and bool(np.all(points == -points[::-1]))
        positive = contour.nodes.real > 0
        angles = np.outer(contour.nodes[positive], points[points.size // 2 * self._folds :])
        weights = 2 * inverse_weights(contour)[positive]
        self._forward = [backend.upload(wave(angles)) for wave in (np.cos, np.sin)]
        self._inverse = [backend.upload(wave(angles).T * weights) for wave in (np.cos, np.sin)]

    def forward(self, values: Array) -> Array:
        xp, even, odd = self._backend.xp, values, values
        if self._folds:
            half = values.shape[1] // 2
            right, left = values[:, half:, :], xp.flip(values[:, :half, :], axis=1)
            even, odd = right + left, right - left
        return xp.concat(
            [self._apply(self._forward[0], even), self._apply(self._forward[1], odd)], axis=1
        )

    def inverse(self, coefficients: Array) -> Array:
        xp, half = self._backend.xp, self.size // 2
        even = self._apply(self._inverse[0], coefficients[:, :half, :])
        odd = self._apply(self._inverse[1], coefficients[:, half:, :])
        if not self._folds:
            return even + odd
        return xp.concat([xp.flip(even - odd, axis=1), even + odd], axis=1)

    def _apply(self, matrix: Array, array: Array) -> Array:
        return apply_matrix(self._backend, matrix, array)
