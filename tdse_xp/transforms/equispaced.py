"""ℰ-type transforms: the equispaced nodes of one ray of Γ, by a shifted and scaled FFT."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend


class EquispacedTransform:
    """The sums of `DirectTransform` at nodes ζ_k = ζ_0 ± kh, with h Δx = 2π/ν.

    With x_j = x_0 + jΔx, e^{−iζ_k x_j} = e^{−i(ζ_k − ζ_0)x_0} · e^{∓2πijk/ν} · e^{−iζ_0 x_j}:
    a scaling, a zero-padded FFT of length ν, and another scaling. Cost: ν log ν.
    """

    def __init__(
        self,
        backend: Backend,
        nodes: NDArray[np.complex128],
        weights: NDArray[np.complex128],
        points: NDArray[np.float64],
        period: int,
    ) -> None:
        self._backend = backend
        self._period = period
        self.size = nodes.size
        rightward = nodes[0].real > 0
        self._analysis = backend.fft if rightward else backend.ifft
        self._synthesis = backend.ifft if rightward else backend.fft
        on_points = np.exp(-1j * nodes[0] * points)[:, None]
        on_nodes = np.exp(-1j * (nodes - nodes[0]) * points[0])[:, None]
        self._forward_scalings = backend.upload(on_points), backend.upload(on_nodes)
        self._inverse_scalings = (
            backend.upload(weights[:, None] / on_nodes),
            backend.upload(1 / on_points),
        )

    def forward(self, values: Array) -> Array:
        return self._scaled_fft(values, self._analysis, *self._forward_scalings)

    def inverse(self, coefficients: Array) -> Array:
        return self._scaled_fft(coefficients, self._synthesis, *self._inverse_scalings)

    def _scaled_fft(
        self, array: Array, fft: Callable[..., Array], before: Array, after: Array
    ) -> Array:
        padded = self._backend.zeros((array.shape[0], self._period, array.shape[2]))
        self._backend.multiply(array, before, padded[:, : array.shape[1], :])
        return fft(padded, (1,), True)[:, : after.shape[0], :] * after
