"""Transforms in 1, 2 or 3 dimensions, as the one-axis transform along each axis in turn."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.quadrature.contour import Contour
from tdse_xp.transforms.axis import AxisTransform, contour_transform
from tdse_xp.transforms.parity import ParityTransform, parity_nodes


def along_axis(
    backend: Backend, transform: Callable[[Array], Array], array: Array, axis: int
) -> Array:
    """Apply a one-axis transform along `axis`, counted from the end."""
    reshape = backend.xp.reshape
    before, after = array.shape[:axis], array.shape[array.ndim + axis + 1 :]
    result = transform(reshape(array, (prod(before), array.shape[axis], prod(after))))
    return reshape(result, (*before, result.shape[1], *after))


class TensorBasis:
    """A `Basis` with nodes and a transform of its own on each axis."""

    scatter_scale = 1.0

    def __init__(
        self, backend: Backend, nodes: Sequence[NDArray[Any]], axes: Sequence[AxisTransform]
    ) -> None:
        self._backend = backend
        self._axes = list(enumerate(axes, -len(axes)))
        self.nodes = tuple(nodes)
        self.shape = tuple(axis.size for axis in axes)
        self.transforms = 0

    @classmethod
    def on_contours(
        cls,
        backend: Backend,
        contours: Sequence[Contour],
        points: Sequence[NDArray[np.float64]],
        batch: int = 1,
        by_parity: Sequence[bool] = (False,) * 3,
    ) -> Self:
        """The basis Γ × … × Γ for the grid with `points` on each axis.

        Axes marked in `by_parity` hold cosine and sine coefficients.
        """
        nodes = []
        axes: list[AxisTransform] = []
        for axis, contour in enumerate(contours):
            lines = prod(c.size for c in contours[:axis]) * prod(x.size for x in points[axis + 1 :])
            if by_parity[axis]:
                nodes.append(parity_nodes(contour))
                axes.append(ParityTransform(backend, contour, points[axis]))
            else:
                nodes.append(contour.nodes)
                axes.append(contour_transform(backend, contour, points[axis], batch * lines))
        return cls(backend, nodes, axes)

    def forward(self, values: Array) -> Array:
        self.transforms += 1
        for axis, transform in self._axes:
            values = along_axis(self._backend, transform.forward, values, axis)
        return values

    def inverse(self, coefficients: Array) -> Array:
        self.transforms += 1
        for axis, transform in reversed(self._axes):
            coefficients = along_axis(self._backend, transform.inverse, coefficients, axis)
        return coefficients

    def scatter(
        self,
        coefficients: Array,
        there: Sequence[Array],
        potential: Array,
        back: Sequence[Array],
        out: Array,
    ) -> None:
        # Each factor is applied next to its own axis's transform, where the array is smallest.
        self.transforms += 2
        backend, array = self._backend, coefficients
        for axis, transform in reversed(self._axes):
            scaled = backend.multiply(array, there[axis], out if axis == -1 else array)
            array = along_axis(backend, transform.inverse, scaled, axis)
        array *= potential
        for axis, transform in self._axes:
            array = along_axis(backend, transform.forward, array, axis)
            backend.multiply(array, back[axis], out if axis == -1 else array)
