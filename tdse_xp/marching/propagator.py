"""The spectral Green's function Ĝ(ζ, t, s) = exp(−iζ·ζ (t − s)/2m + iζ·(φ(t) − φ(s))).

It is a product of one factor per axis, and is only ever evaluated in that form.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.marching.drift import Drift


class Lapse(NamedTuple):
    """Several intervals of time from one origin s, on the backend."""

    elapsed: Array
    """t − s, indexed [time]."""
    shift: Array
    """φ(t) − φ(s), indexed [time, batch, axis]."""
    steps: int | None = None
    """The length in time steps of a lone lapse that spans a block."""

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
        self._block_steps: int | None = None
        self._block_kinetic: list[Array] = []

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
        if lapse.steps is None or lapse.steps != self._block_steps:
            self._block_steps, self._block_kinetic = lapse.steps, self.kinetic(lapse.elapsed)
        factors = self.with_drift(self._block_kinetic, lapse.shift)
        scale_by_axis(coefficients, [factor[0, ...] for factor in factors])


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
        self._axis = axis
        self._shape = tuple(nodes.size if other == axis else 1 for other in range(ndim))
        self.is_real = not np.iscomplexobj(nodes)
        self._rate = backend.upload(-0.5j / mass * nodes**2)
        self._drift = Drift(backend, nodes) if driven else None

    def kinetic(self, elapsed: Array) -> Array:
        return self._xp.reshape(self._xp.exp(elapsed[:, None] * self._rate), (-1, 1, *self._shape))

    def with_drift(self, kinetic: Array, shift: Array) -> Array:
        if self._drift is None:
            return kinetic
        # On Γ this factor is at most e^{HZ}, which the plan keeps modest, so it cannot overflow.
        factor = self._xp.reshape(
            self._drift.factor(shift[:, :, self._axis]), (*shift.shape[:2], *self._shape)
        )
        factor *= kinetic
        return factor
