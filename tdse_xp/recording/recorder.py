"""Where a run puts what it keeps: in memory, or in a file with checkpoints."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol, TypedDict, Unpack

import numpy as np

from tdse_xp.errors import ProblemError
from tdse_xp.recording.result import Array, ProblemRecord, Result

if TYPE_CHECKING:
    from tdse_xp.physics.problem import Problem

OBSERVABLE_PREFIX = "observables/"


class Outcome(TypedDict):
    """The parts of a result that are known only at the end of the run."""

    times: Array
    final: Array
    observable_times: Array
    momenta: tuple[Array, ...] | None
    momentum_amplitude: Array | None
    exterior_points: tuple[Array, ...] | None
    exterior: Array | None
    error_estimate: float
    stats: Mapping[str, Any]
    plan: Mapping[str, Any]
    warnings: tuple[str, ...]


class Recorder(Protocol):
    """The solver hands everything it keeps to one of these."""

    def restore(self) -> dict[str, Array] | None:
        """The last checkpoint, with the rows rolled back to it; None to start from t = 0."""

    def restart(self) -> None:
        """Drop all rows and any checkpoint, for a finer pass."""

    def append(self, name: str, rows: Array) -> None:
        """Keep a copy of `rows`, time first, under "psi" or "observables/<name>"."""

    def checkpoint_due(self) -> bool:
        """Whether the interval has passed or a signal has come. Cheap."""

    def checkpoint(self, state: Mapping[str, Array]) -> None:
        """Save `state`. After a signal, raise once it is saved."""

    def finish(self, **outcome: Unpack[Outcome]) -> Result:
        """The result, from the rows appended and `outcome`."""


class MemoryRecorder:
    """Keeps the rows in memory, and takes no checkpoints."""

    def __init__(self, problem: Problem, source: Mapping[str, Any] | None) -> None:
        self._problem = problem
        self._source = source
        self._rows: dict[str, list[Array]] = {}

    def restore(self) -> dict[str, Array] | None:
        return None

    def restart(self) -> None:
        self._rows = {}

    def append(self, name: str, rows: Array) -> None:
        self._rows.setdefault(name, []).append(np.array(rows))

    def checkpoint_due(self) -> bool:
        return False

    def checkpoint(self, state: Mapping[str, Array]) -> None:
        """There is nowhere to save it."""

    def finish(self, **outcome: Unpack[Outcome]) -> Result:
        arrays = {name: _join(pieces) for name, pieces in self._rows.items()}
        return assemble_result(arrays, outcome, ProblemRecord.of(self._problem), self._source)


def _join(pieces: list[Array]) -> Array:
    """Concatenate, freeing each piece once it is copied, so that ψ is not held twice."""
    end = sum(len(piece) for piece in pieces)
    dtype = np.result_type(*{piece.dtype for piece in pieces})
    joined = np.empty((end, *pieces[0].shape[1:]), dtype)
    while pieces:
        piece = pieces.pop()
        joined[end - len(piece) : end] = piece
        end -= len(piece)
    return joined


def assemble_result(
    arrays: Mapping[str, Array],
    outcome: Outcome,
    problem: ProblemRecord,
    source: Mapping[str, Any] | None,
) -> Result:
    observables = {
        name.removeprefix(OBSERVABLE_PREFIX): values
        for name, values in arrays.items()
        if name.startswith(OBSERVABLE_PREFIX)
    }
    psi = arrays.get("psi", np.empty((0, *problem.domain.shape), complex))
    return Result(psi=psi, observables=observables, problem=problem, source=source, **outcome)


def open_recorder(
    problem: Problem,
    *,
    output: str | PathLike[str] | None,
    overwrite: bool,
    resume: bool,
    checkpoint_every: float,
    source: Mapping[str, Any] | None,
    settings: Mapping[str, Any],
) -> AbstractContextManager[Recorder]:
    """The recorder for one run: in memory if `output` is None.

    `settings` holds the solver's and the run's arguments, which a resumed run must repeat.
    """
    if output is None:
        if resume:
            raise ProblemError("resume=True needs output=, the file of the interrupted run.")
        return nullcontext(MemoryRecorder(problem, source))
    raise ProblemError(f"output={output!r}: files cannot be written yet.")
