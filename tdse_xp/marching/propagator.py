"""The spectral Green's function Ĝ(ζ, t, s) = exp(−iζ·ζ (t − s)/2m + iζ·(φ(t) − φ(s))).

It is a product of one factor per axis, and is only ever evaluated in that form.
"""

from collections.abc import Sequence
from math import isqrt
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend


class Lapse(NamedTuple):
    """Several intervals of time from one origin s, on the backend."""

    elapsed: Array
    """t − s, indexed [time]."""
    shift: Array
    """φ(t) − φ(s), indexed [time, batch, axis]."""

    def rows(self, start: int, stop: int) -> Self:
        return type(self)(self.elapsed[start:stop], self.shift[start:stop, ...])


class Propagator:
    """Factors of Ĝ at the given nodes, each indexed [time, batch, *grid] and ready to broadcast.

    `driven` says on which axes there is a field.
    """

    def __init__(
        self, backend: Backend, nodes: Sequence[NDArray[Any]], mass: float, driven: Sequence[bool]
    ) -> None:
        self._backend = backend
        self._axes = [
            _AxisPropagator(backend, nodes[axis], mass, axis, len(nodes), driven[axis])
            for axis in range(len(nodes))
        ]
        self.numbers_per_time = sum(axis_nodes.size for axis_nodes in nodes)

    def factors(self, lapse: Lapse) -> list[Array]:
        return [axis.with_drift(axis.kinetic(lapse.elapsed), lapse.shift) for axis in self._axes]

    def kinetic(self, elapsed: Array) -> list[Array]:
        """The factors with no field. They are the same in every block, so they can be kept."""
        return [axis.kinetic(elapsed) for axis in self._axes]

    def with_drift(self, kinetic: Sequence[Array], shift: Array) -> list[Array]:
        return [
            axis.with_drift(part, shift) for axis, part in zip(self._axes, kinetic, strict=True)
        ]

    def there_and_back(self, factors: Sequence[Array]) -> list[tuple[tuple[Array, ...], ...]]:
        """For each time, the factors of Ĝ and those of 1/Ĝ."""
        xp = self._backend.xp
        inverses = [
            xp.conj(factor) if axis.is_real else 1 / factor
            for axis, factor in zip(self._axes, factors, strict=True)
        ]
        there = zip(*map(self._backend.unstack, factors), strict=True)
        back = zip(*map(self._backend.unstack, inverses), strict=True)
        return list(zip(there, back, strict=True))

    def apply(self, coefficients: Array, lapse: Lapse) -> Array:
        """Ĝ times coefficients indexed [time or 1, batch, *grid]."""
        return coefficients * outer_product(self.factors(lapse))

    def advance(self, coefficients: Array, lapse: Lapse) -> None:
        """Multiply coefficients [batch, *grid] in place by Ĝ over one lapse."""
        scale_by_axis(coefficients, [factor[0, ...] for factor in self.factors(lapse)])


def scale_by_axis(array: Array, factors: Sequence[Array]) -> None:
    """Multiply in place by the outer product of `factors`, without forming it."""
    array *= factors[0]
    if len(factors) > 1:
        array *= outer_product(factors[1:])


def outer_product(factors: Sequence[Array]) -> Array:
    product = factors[-1]
    for factor in reversed(factors[:-1]):
        product = factor * product
    return product


class _AxisPropagator:
    def __init__(
        self, backend: Backend, nodes: NDArray[Any], mass: float, axis: int, ndim: int, driven: bool
    ) -> None:
        self._xp = backend.xp
        self._axis, self._driven = axis, driven
        self._shape = tuple(nodes.size if other == axis else 1 for other in range(ndim))
        self.is_real = not np.iscomplexobj(nodes)
        self._rate = backend.upload(-0.5j / mass * nodes**2)
        if driven:
            self._coarse, self._fine = (backend.upload(1j * part) for part in _as_outer_sum(nodes))
            # Off the real axis the two exponents can be huge and of opposite sign.
            self._join_exponents = not self.is_real

    def kinetic(self, elapsed: Array) -> Array:
        """The factor, or its exponent if the drift must be added before `exp` is taken."""
        exponent = self._xp.reshape(elapsed[:, None] * self._rate, (-1, 1, *self._shape))
        return exponent if self._driven and self._join_exponents else self._xp.exp(exponent)

    def with_drift(self, kinetic: Array, shift: Array) -> Array:
        if not self._driven:
            return kinetic
        xp = self._xp
        shape = (*shift.shape[:2], *self._shape)
        distance = shift[:, :, self._axis, None, None]
        if self._join_exponents:
            return xp.exp(kinetic + xp.reshape(distance * self._coarse, shape))
        factor = xp.reshape(xp.exp(distance * self._coarse) * xp.exp(distance * self._fine), shape)
        factor *= kinetic
        return factor


def _as_outer_sum(nodes: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """A column and a row whose sum lists the nodes.

    For Fourier modes this turns n exponentials into about 2√n, which halves the time of a 1D step.
    """
    if not np.iscomplexobj(nodes):
        for width in range(isqrt(2 * nodes.size), 1, -1):
            if nodes.size % width == 0:
                table = nodes.reshape(-1, width)
                column, row = table[:, :1], table[:1] - table[0, 0]
                if np.abs(column + row - table).max() <= 4e-16 * np.abs(nodes).max():
                    return column, row
    return nodes[:, None], np.zeros((1, 1))
