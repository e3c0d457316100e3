"""What a run returns, and what it remembers of its problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray

    from tdse_xp.physics.domain import Domain
    from tdse_xp.physics.problem import Problem

Array = NDArray[Any]

_FEWEST_FIELD_TIMES = 2**10 + 1
_MOST_FIELD_TIMES = 2**18 + 1
# Straight lines between the samples of A may miss it by this share of its peak.
_FIELD_SAMPLING_ERROR = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProblemRecord:
    """A problem as arrays alone, so that it can be stored and sent without its functions.

    `initial_state`, `initial_potential` (V at t = 0) and `final_potential` (V at `duration`) are
    on the grid. `vector_potential` (A) and `electric_field` (E) have the shape `[n, ndim]`, at the
    n evenly spaced `field_times`.
    """

    domain: Domain
    duration: float
    mass: float
    charge: float
    time_dependent: bool
    initial_state: Array
    initial_potential: Array
    final_potential: Array
    field_times: Array
    vector_potential: Array
    electric_field: Array

    @classmethod
    def of(cls, problem: Problem) -> ProblemRecord:
        times = _field_times(problem)
        initial_potential = np.array(problem.potential_at(0.0))
        return cls(
            domain=problem.domain,
            duration=float(problem.duration),
            mass=float(problem.mass),
            charge=float(problem.charge),
            time_dependent=bool(problem.time_dependent),
            initial_state=np.array(problem.initial_state),
            initial_potential=initial_potential,
            final_potential=(
                np.array(problem.potential_at(problem.duration))
                if problem.time_dependent
                else initial_potential
            ),
            field_times=times,
            vector_potential=problem.vector_potential(times),
            electric_field=problem.electric_field(times),
        )

    def __repr__(self) -> str:
        return (
            f"<ProblemRecord: {self.domain!r}, duration={self.duration:g}, "
            f"mass={self.mass:g}, charge={self.charge:g}>"
        )


def _field_times(problem: Problem) -> Array:
    """Even times, close enough for straight lines between them to follow A(t)."""
    landmarks = np.clip(np.asarray(problem.field_landmarks, dtype=float), 0, problem.duration)
    count = _FEWEST_FIELD_TIMES
    while True:
        times = np.linspace(0, problem.duration, count)
        # Off centre, so that a carrier in step with the samples is seen too.
        probes = np.concatenate([times[:-1] + 0.382 * times[1], landmarks])
        exact = problem.vector_potential(probes)
        lines = [np.interp(probes, times, part) for part in problem.vector_potential(times).T]
        error = np.abs(np.stack(lines, axis=-1) - exact).max()
        if count >= _MOST_FIELD_TIMES or error <= _FIELD_SAMPLING_ERROR * np.abs(exact).max():
            return times
        count = 2 * count - 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a run, in NumPy arrays whatever the backend.

    Attributes:
        times: The times at which ψ was kept.
        psi: ψ at `times`, indexed `[time, x, y, z]`. In a result that lives in a file, only the
            part asked for is read: index it, or call `np.asarray` for all of it.
        final: ψ at the end of the run, whatever `times` was.
        observable_times: The times at which the observables were taken.
        observables: One array a name, time first. Vectors have a last axis of length d.
        momenta: One array an axis, or None.
        momentum_amplitude: (2π)^(−d/2) ∫ e^(−ik·x) ψ(x, T) dx on the grid of `momenta`, or None.
        exterior_points: One array an axis, or None.
        exterior: ψ(x, T) on the grid of `exterior_points`, or None.
        error_estimate: The estimated L² error over the box, relative to the initial norm.
        stats: The work done (`steps`, `seconds`, transform counts) and the parts of the estimate.
        problem: The problem, as arrays.
        plan: The numerical parameters that the solver chose.
        warnings: The text of each accuracy warning that the run gave.
        source: What the caller passed to `run` as `source`, or None.
    """

    times: Array
    psi: Array
    final: Array
    observable_times: Array
    observables: Mapping[str, Array]
    error_estimate: float
    stats: Mapping[str, Any]
    problem: ProblemRecord
    plan: Mapping[str, Any] = field(default_factory=dict)
    momenta: tuple[Array, ...] | None = None
    momentum_amplitude: Array | None = None
    exterior_points: tuple[Array, ...] | None = None
    exterior: Array | None = None
    warnings: tuple[str, ...] = ()
    source: Mapping[str, Any] | None = None

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file for `load`. A file that is there stays until the new one is whole."""
        from tdse_xp.recording.store import save

        save(self, path, overwrite=overwrite)

    def to_xarray(self) -> xarray.Dataset:
        """All arrays with named coordinates and units. It reads all of `psi` into memory."""
        from tdse_xp.recording.variables import to_xarray

        return to_xarray(self)

    def __repr__(self) -> str:
        grid = "×".join(map(str, self.final.shape))
        return (
            f"<Result: ψ on {grid} points at {len(self.times)} time(s), "
            f"observables={list(self.observables)}, error_estimate={self.error_estimate:.1e}>"
        )
