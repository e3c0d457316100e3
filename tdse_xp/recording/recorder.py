"""Where a run puts what it keeps: in memory, or in a file with checkpoints."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from numbers import Real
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

    # The stored result, if a resumed run turns out to be complete: return it, and do not march.
    finished: Result | None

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

    finished: Result | None = None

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
        no_states = np.empty((0, *self._problem.domain.shape), complex)
        return self._assemble(self._joined_rows().get("psi", no_states), outcome)

    def _joined_rows(self) -> dict[str, Array]:
        for pieces in self._rows.values():
            if len(pieces) > 1:
                pieces.append(_join(pieces))
        return {name: pieces[0] for name, pieces in self._rows.items()}

    def _assemble(self, psi: Array, outcome: Outcome) -> Result:
        observables = {
            name.removeprefix(OBSERVABLE_PREFIX): values
            for name, values in self._joined_rows().items()
            if name.startswith(OBSERVABLE_PREFIX)
        }
        record = ProblemRecord.of(self._problem)
        return Result(
            psi=psi, observables=observables, problem=record, source=self._source, **outcome
        )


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
    if isinstance(checkpoint_every, bool) or not (
        isinstance(checkpoint_every, Real) and checkpoint_every >= 0
    ):
        raise ProblemError(
            f"checkpoint_every must be a number of seconds, 0 or more, not {checkpoint_every!r}."
        )
    for name, flag in (("overwrite", overwrite), ("resume", resume)):
        if not isinstance(flag, bool | np.bool_):
            raise ProblemError(f"{name} must be True or False, not {flag!r}.")
    if output is None:
        if resume:
            raise ProblemError("resume=True needs output=, the file of the interrupted run.")
        return nullcontext(MemoryRecorder(problem, source))
    from tdse_xp.recording.file_recorder import open_file_recorder

    return open_file_recorder(
        problem,
        output,
        overwrite=overwrite,
        resume=resume,
        checkpoint_every=checkpoint_every,
        source=source,
        settings=settings,
    )
