"""What the planner needs to know of one problem, found by sampling it on the host."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.physics.problem import Problem
from tdse_xp.planning import bands
from tdse_xp.planning.potential_survey import PotentialSurvey
from tdse_xp.quadrature.piecewise import PiecewiseChebyshev


class Survey:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.domain = problem.domain
        self.potential = PotentialSurvey(problem)
        self.velocity = self._fit_velocity()
        """(q/m) A(t), or None with no field."""
        self._displacement = self.velocity and self.velocity.antiderivative()
        self.drift = np.zeros(self.domain.ndim)
        """The largest speed that the field adds on each axis."""
        self.travel = np.zeros(self.domain.ndim)
        """The range of φ on each axis: twice the quiver radius, for a field that oscillates."""
        if self.velocity:
            times = self.velocity.sample_times(24)
            self.drift = np.abs(self.velocity(times)).max(axis=0)
            self.travel = np.ptp(self.displacement(times), axis=0)
        largest = np.abs(problem.initial_state).max()
        scaled = problem.initial_state / largest
        scaled_norm = np.sqrt(np.vdot(scaled, scaled).real * self.domain.cell_volume)
        self.norm = float(largest * scaled_norm)
        self.initial: NDArray[np.complex128] = scaled / scaled_norm
        """The initial state with norm 1. It is what is marched, so all errors are relative."""

    def displacement(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """φ(t), indexed [time, axis]."""
        if self._displacement is None:
            return np.zeros((times.size, self.domain.ndim))
        return self._displacement(times)

    def amplitude(self, times: NDArray[np.float64]) -> NDArray[Any]:
        """The factor from the marched state to ψ: its norm, and the phase from c(t)."""
        return np.asarray(self.norm * np.exp(-1j * self.potential.offset_integral(times)))

    @property
    def signals(self) -> list[PiecewiseChebyshev]:
        """Fits of all that depends on time."""
        return [fit for fit in (self.velocity, self.potential.changes) if fit is not None]

    @cached_property
    def kinks(self) -> list[float]:
        return [*self.problem.field_kinks, *(t for fit in self.signals for t in fit.kinks.tolist())]

    @cached_property
    def power(self) -> NDArray[np.float64]:
        """The initial state's spectrum, which sums to 1."""
        return bands.spectral_power(self.initial) * self.domain.cell_volume

    @cached_property
    def wavenumbers(self) -> NDArray[np.float64]:
        """On each axis, the wavenumber below which lies nearly all of the initial state."""
        return bands.wavenumbers_above(self.power, self.domain.spacing, 0.03)

    def _fit_velocity(self) -> PiecewiseChebyshev | None:
        problem = self.problem
        if problem.field is None or problem.charge == 0:
            return None
        return PiecewiseChebyshev.fit(
            lambda times: problem.charge / problem.mass * problem.vector_potential(times),
            0.0,
            problem.duration,
            [*problem.field_kinks, *problem.field_landmarks],
            first_splits=6,
        )
