"""The size, extent and uniform part of a potential over the whole run."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.physics.domain import face_values
from tdse_xp.physics.problem import Problem
from tdse_xp.planning import bands
from tdse_xp.quadrature.piecewise import PiecewiseChebyshev

_DIRECTIONS = np.exp(2j * np.pi * np.arange(8) / 8)
_EPSILON = float(np.finfo(float).eps)


class PotentialSurvey:
    """V = c(t) + the rest. The uniform part c is its value at the faces, and only turns the phase.

    On a periodic domain any constant would do, and the median keeps the rest small.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        first = problem.potential_at(0.0)
        typical = first.ravel() if problem.domain.periodic else face_values(first)
        self._constant: complex = float(np.median(typical.real))
        if np.iscomplexobj(first) and not problem.domain.periodic:
            self._constant += 1j * float(np.median(typical.imag))
        self.envelope = np.zeros(first.shape)
        """The largest |V − c| at each point."""
        self.extremes = np.zeros(_DIRECTIONS.size, dtype=complex)
        """The outermost values of V − c in the complex plane."""
        self._largest_offset = abs(self._constant)
        self._strongest = first - self._constant
        self._include(self._strongest)
        self.changes: PiecewiseChebyshev | None = None
        """For a potential that depends on time: c − c(0), and a few weighted means of the rest."""
        if problem.time_dependent:
            self._first_level = self._level(first)
            self.changes = PiecewiseChebyshev.fit(
                self._sample, 0.0, problem.duration, rtol=1e-13, max_panels=20_000
            )
            self._changes_integral = self.changes.antiderivative()
        self.depth = float(self.envelope.max())
        self.is_complex = bool(self.extremes.imag.any() or np.imag(self._constant))
        self.is_uniform = self.depth <= 8 * _EPSILON * self._largest_offset

    def offset(self, times: NDArray[np.float64]) -> NDArray[Any]:
        """c(t)."""
        change = np.zeros(times.shape) if self.changes is None else self.changes(times)[..., 0]
        return np.asarray(self._constant + change)

    def offset_integral(self, times: NDArray[np.float64]) -> NDArray[Any]:
        change = 0.0 if self.changes is None else self._changes_integral(times)[..., 0]
        return np.asarray(self._constant * times + change)

    @cached_property
    def power(self) -> NDArray[np.float64]:
        """The spectrum of V − c, at the time it is strongest."""
        return bands.spectral_power(self._strongest) * self._problem.domain.cell_volume

    def _level(self, values: NDArray[Any]) -> Any:
        """A mean that follows c(t), and is as smooth in time as the potential."""
        return values.real.mean() if self._problem.domain.periodic else face_values(values).mean()

    def _include(self, rest: NDArray[Any]) -> None:
        size = np.abs(rest)
        if size.max() > 1.01 * self.envelope.max():
            self._strongest = rest
        np.maximum(self.envelope, size, out=self.envelope)
        if np.iscomplexobj(rest):
            values = np.concatenate([self.extremes, rest.ravel()])
            self.extremes = np.array([values[(values / way).real.argmax()] for way in _DIRECTIONS])

    def _sample(self, times: NDArray[np.float64]) -> NDArray[Any]:
        rows = []
        for time in times.tolist():
            values = self._problem.potential_at(time)
            change = self._level(values) - self._first_level
            rest = values - (self._constant + change)
            self._include(rest)
            self._largest_offset = max(self._largest_offset, abs(self._constant + change))
            # The constant is there to set the scale of round-off in the other columns.
            rows.append([change, *(self._weights @ rest.ravel()), abs(self._constant)])
        return np.array(rows)

    @cached_property
    def _weights(self) -> NDArray[np.float64]:
        """Two smooth patterns with no symmetry, so that no change in V goes unseen."""
        shape = self._problem.domain.shape
        angles = [2 * np.pi * index / n for index, n in zip(np.indices(shape), shape, strict=True)]
        patterns = [
            sum(np.exp(np.cos(angle + shift * (axis + 1))) for axis, angle in enumerate(angles))
            for shift in (1.0, 2.5)
        ]
        return np.asarray(np.reshape(patterns, (2, -1)) / self.envelope.size)
