"""The potentials of a batch of problems, on the backend and on the grid that is marched."""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.physics.arguments import host_array
from tdse_xp.physics.potentials import TimeDependent
from tdse_xp.physics.problem import Problem

Offset = Callable[[NDArray[np.float64]], NDArray[Any]]
"""c(t), the uniform part of a potential, which only turns the phase."""


class Placement(NamedTuple):
    """Where a part of the problem's grid lies in the marched grid."""

    in_problem: tuple[slice, ...]
    in_marched: tuple[slice, ...]
    marched_shape: tuple[int, ...]


class MarchedPotential:
    """V − c, zero outside the placement. Arrays are indexed [time or 1, batch, *grid]."""

    def __init__(
        self,
        backend: Backend,
        problems: Sequence[Problem],
        offsets: Sequence[Offset],
        placement: Placement,
    ) -> None:
        self._backend, self._placement = backend, placement
        self._problems, self._offsets = problems, offsets
        self.time_dependent = any(problem.time_dependent for problem in problems)
        self._at_start = np.stack(
            [problem.potential_at(0.0) - offset(np.zeros(())) for problem, offset in self._members]
        ).astype(complex)
        self._static = backend.upload(self._at_start[None])
        self._coordinates = [backend.upload(x) for x in problems[0].domain.coordinates]
        self._runs_on_device = not backend.on_host and self._functions_run_on_device()
        self._static_factor = lru_cache(maxsize=2)(
            lambda *weights: self._factor(self._static, *weights)
        )

    def values(self, times: NDArray[np.float64]) -> Array:
        """V − c on the problem's own grid."""
        if not self.time_dependent:
            return self._static
        if self._runs_on_device:
            try:
                return self._evaluate_on_device(times)
            except Exception:
                # A branch not taken before may need NumPy. A true fault shows again on the host.
                self._runs_on_device = False
        return self._evaluate_on_host(times)

    def factors(
        self, times: NDArray[np.float64], weight: complex, implicit: complex
    ) -> list[Array]:
        """weight·V/(1 − implicit·V) at each time, on the marched grid.

        The division is all that is left of the implicit equation of a step.
        """
        if not self.time_dependent:
            return [self._static_factor(weight, implicit)[0, ...]] * times.size
        return list(self._backend.unstack(self._factor(self.values(times), weight, implicit)))

    @property
    def _members(self) -> list[tuple[Problem, Offset]]:
        return list(zip(self._problems, self._offsets, strict=True))

    def _factor(self, values: Array, weight: complex, implicit: complex) -> Array:
        in_problem, in_marched, shape = self._placement
        values = values[(..., *in_problem)]
        factor = values / (1 / weight - (implicit / weight) * values)
        if tuple(factor.shape[2:]) == shape:
            return factor
        padded = self._backend.zeros((*factor.shape[:2], *shape))
        padded[(..., *in_marched)] = factor
        return padded

    def _evaluate_on_host(self, times: NDArray[np.float64]) -> Array:
        values = np.empty((times.size, *self._at_start.shape), dtype=complex)
        coordinates = self._problems[0].domain.coordinates
        for member, (problem, offset) in enumerate(self._members):
            rows = values[:, member]
            if isinstance(problem.potential, TimeDependent):
                for row, time in zip(rows, times.tolist(), strict=True):
                    found = problem.potential.function(time, *coordinates)
                    row[...] = host_array(found, "the value of potential")
                rows -= offset(times).reshape(-1, *[1] * len(coordinates))
            else:
                rows[...] = self._at_start[member]
        return values if self._backend.on_host else self._backend.upload(values)

    def _evaluate_on_device(self, times: NDArray[np.float64]) -> Array:
        values = self._backend.zeros((times.size, *self._at_start.shape))
        for member, (problem, offset) in enumerate(self._members):
            if isinstance(problem.potential, TimeDependent):
                for row, constant in enumerate(offset(times).tolist()):
                    found = problem.potential.function(float(times[row]), *self._coordinates)
                    values[row, member, ...] = found - constant
            else:
                values[:, member, ...] = self._static[:, member, ...]
        return values

    def _functions_run_on_device(self) -> bool:
        """Whether the user's functions take this backend's arrays and give the same values."""
        if not self.time_dependent:
            return False
        times = self._problems[0].duration * np.array([0.0, 0.381966])
        try:
            with warnings.catch_warnings(action="error"):
                found = self._backend.download(self._evaluate_on_device(times))
        except Exception:
            return False
        expected = self._backend.download(self._evaluate_on_host(times))
        return bool(np.abs(found - expected).max() <= 1e-13 * np.abs(expected).max())
