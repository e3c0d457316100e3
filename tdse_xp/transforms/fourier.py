"""The Fourier basis of a periodic grid."""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend


def wavenumbers(size: int, spacing: float) -> NDArray[np.float64]:
    """The modes of a periodic axis, in FFT order."""
    return np.asarray(2 * np.pi * np.fft.fftfreq(size, spacing), dtype=float)


class FourierBasis:
    """A `Basis` by FFT. Phases are counted from the first grid point, and modes are in FFT order.

    `support` is the part of the grid outside which every potential given to `scatter` is zero.
    """

    def __init__(
        self,
        backend: Backend,
        shape: Sequence[int],
        spacing: Sequence[float],
        batch: int = 1,
        support: Sequence[slice] | None = None,
    ) -> None:
        self._backend = backend
        self.shape = tuple(shape)
        self.nodes = tuple(map(wavenumbers, shape, spacing))
        self.scatter_scale = 1 / prod(shape)
        self.transforms = 0
        self._work = backend.zeros((batch, *shape))
        self._stages = self._plan_stages(support or [slice(None)] * len(shape))

    def forward(self, values: Array) -> Array:
        self.transforms += 1
        return self._backend.fft(values * self.scatter_scale, self._axes_of(values), True)

    def inverse(self, coefficients: Array) -> Array:
        self.transforms += 1
        return self._backend.ifft(coefficients, self._axes_of(coefficients))

    def scatter(
        self,
        coefficients: Array,
        there: Sequence[Array],
        potential: Array,
        back: Sequence[Array],
        out: Array,
    ) -> None:
        self.transforms += 2
        backend, work, stages = self._backend, self._work, self._stages
        multiply = backend.multiply
        for axis, lines, fft_axes in stages:
            multiply(coefficients if axis == -1 else lines, there[axis], lines)
            if fft_axes:
                backend.ifft_in_place(lines, fft_axes)
        multiply(work, potential, work)
        for axis, lines, fft_axes in reversed(stages):
            if fft_axes:
                backend.fft_in_place(lines, fft_axes)
            multiply(lines, back[axis], out if axis == -1 else lines)

    def _plan_stages(self, support: Sequence[slice]) -> list[tuple[int, Array, tuple[int, ...]]]:
        """For each axis from the last: the lines to work on, and the axes to transform then.

        Once an axis is back on the grid, lines outside the support on it are of no more use.
        """
        ndim = len(self.shape)
        stages: list[tuple[int, Array, tuple[int, ...]]] = []
        for axis in reversed(range(ndim)):
            if self._backend.fft_by_axis:
                lines = self._work[(..., *support[axis + 1 :])]
                stages.append((axis - ndim, lines, (axis + 1,)))
            else:
                stages.append((axis - ndim, self._work, () if axis else self._axes_of(self._work)))
        return stages

    def _axes_of(self, array: Array) -> tuple[int, ...]:
        return tuple(range(array.ndim - len(self.shape), array.ndim))
