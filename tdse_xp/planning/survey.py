"""What the planner needs to know of one problem, found by sampling it on the host."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from tdse_xp.errors import ProblemError
from tdse_xp.physics.problem import Problem
from tdse_xp.planning import bands
from tdse_xp.planning.potential_survey import PotentialSurvey
from tdse_xp.planning.resampling import aliased_size
from tdse_xp.quadrature.piecewise import PiecewiseChebyshev
from tdse_xp.transforms.fourier import wavenumbers


class Survey:
    def __init__(self, problem: Problem, steps: int | None = None) -> None:
        """With `steps` fixed by the user, time is sampled about as finely as they ask."""
        splits = int(np.clip(np.log2((steps or 1) / 40), 5, 13))
        self.problem = problem
        self.domain = problem.domain
        self.potential = PotentialSurvey(problem, splits)
        self.velocity = self._fit_velocity(splits + 1)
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
        self.gain = self._largest_gain()
        """The most that a uniform imaginary potential multiplies the state, and its errors, by."""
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
        return np.asarray(np.abs(self.stationary_modes[0]) ** 2)

    @cached_property
    def top_bands(self) -> NDArray[np.float64]:
        """The top of the initial state's spectrum, [axis, band]."""
        return bands.band_norms(self.power)

    @cached_property
    def wavenumbers(self) -> NDArray[np.float64]:
        """On each axis, the wavenumber below which lies nearly all of the initial state."""
        return bands.wavenumbers_above(self.power, self.domain.spacing, 0.03)

    @cached_property
    def stationary_modes(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.float64], float]:
        """û and (Vu)^ at t = 0, scaled to norms over the box, with k²/2m and the mean energy."""
        rest = self.problem.potential_at(0.0) - self.potential.offset(np.zeros(()))
        scale = self.domain.cell_volume**0.5
        state, source = (
            scale * scipy.fft.fftn(f, norm="ortho") for f in (self.initial, rest * self.initial)
        )
        modes = np.meshgrid(
            *map(wavenumbers, self.domain.shape, self.domain.spacing), indexing="ij", sparse=True
        )
        kinetic = np.asarray(sum(k**2 for k in modes) / (2 * self.problem.mass))
        return state, source, kinetic, float(np.vdot(state, kinetic * state + source).real)

    @cached_property
    def free_power(self) -> list[NDArray[np.float64]]:
        """On each axis, the initial spectrum less the tail that the potential itself holds up."""
        state, source, kinetic, energy = self.stationary_modes
        detuning = np.maximum(kinetic - min(energy, 0), kinetic.max() / 100)
        power = np.minimum(np.abs(state + source / detuning) ** 2, self.power)
        return [bands.marginal(power, axis) for axis in range(power.ndim)]

    @cached_property
    def aliased(self) -> NDArray[np.float64]:
        """On each axis, the error from parts of the initial state or V that the grid mistakes."""
        problem = self.problem
        state = aliased_size(self.domain, problem.initial, problem.initial_state)
        potential = aliased_size(self.domain, problem.potential, problem.potential_at(0.0))
        state /= np.abs(problem.initial_state).max()
        return np.asarray(np.minimum(np.hypot(state, potential * problem.duration), 2))

    @cached_property
    def band_shares(self) -> list[float]:
        """On each axis, the width of the bands in which to watch the spectrum, as a share of K."""
        floor = 1e-12 * self.potential.depth * (self.domain.cell_volume * self.initial.size) ** 0.5
        return [
            bands.share_for(bands.marginal(self.potential.power, axis), floor)
            for axis in range(self.domain.ndim)
        ]

    def _largest_gain(self) -> float:
        times = np.linspace(0, self.problem.duration, 65)
        exponent = np.imag(self.potential.offset_integral(times)).max()
        if exponent > 300:
            raise ProblemError(
                f"The imaginary part of potential would multiply ψ by e^{exponent:.0f}, which "
                "overflows. A loss has a negative imaginary part: check its sign."
            )
        return float(np.exp(exponent))

    def _fit_velocity(self, splits: int) -> PiecewiseChebyshev | None:
        problem = self.problem
        if problem.field is None or problem.charge == 0:
            return None
        return PiecewiseChebyshev.fit(
            lambda times: problem.charge / problem.mass * problem.vector_potential(times),
            0.0,
            problem.duration,
            [*problem.field_kinks, *problem.field_landmarks],
            first_splits=splits,
        )
