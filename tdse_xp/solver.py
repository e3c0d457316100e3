"""The entry point: plan, march, record."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from typing import Any

from tdse_xp.backend import select_backend
from tdse_xp.errors import AccuracyWarning, ProblemError
from tdse_xp.physics.arguments import refuses_unknown_keywords, shown
from tdse_xp.physics.problem import Problem
from tdse_xp.planning.guards import explain_before_run
from tdse_xp.planning.memory import backend_with_room
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.planner import Planner
from tdse_xp.planning.settings import Settings
from tdse_xp.planning.survey import Survey
from tdse_xp.recording.recorder import MemoryRecorder, open_recorder
from tdse_xp.recording.result import Result
from tdse_xp.running.passes import Pass, Tally, require_feasible, solve
from tdse_xp.running.request import Request


class Solver:
    """Solves a `Problem` so that, at every kept time, ‖error‖ over the box ≤ tol · ‖ψ(0)‖.

    Where it cannot, it warns (`AccuracyWarning`) or raises (`AccuracyError`), and
    `Result.error_estimate` says how far off it is.

    Args:
        problem: What to solve.
        tol: The relative L² error allowed.
        steps: Fixes the number of time steps; `tol` still sets all else.
        order: Fixes the Adams order, from 2 to 10. The default is 8 with fixed `steps`, and
            otherwise the cheaper of 8 and 10.
        backend: "numpy", "cupy", "auto" or an Array API namespace.
        device: The device of that backend, such as the number of a CUDA card.
        scheme: In free space, "blocked" or the slower "direct", which is the paper's.
        block: For experts: the steps between visits to the contour.
        padding: For experts: the points added at each end of an axis.
        taper: For experts: how many of those the window takes.
        contour: For experts: a mapping with any of "height" (H), "spacing" (h), "alpert_order"
            (2p), "panel_nodes" (q) and "levels" (n_r). These, `padding` and `taper` take one
            value, or one for each axis.
    """

    @refuses_unknown_keywords
    def __init__(
        self,
        problem: Problem,
        *,
        tol: float = 1e-6,
        steps: int | None = None,
        order: int | None = None,
        backend: Any = "numpy",
        device: Any = None,
        scheme: str = "blocked",
        block: int | None = None,
        padding: Any = None,
        taper: Any = None,
        contour: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(f"problem must be a Problem, not {shown(problem)}.")
        settings = Settings.checked(
            problem.domain,
            tol=tol,
            steps=steps,
            order=order,
            scheme=scheme,
            block=block,
            padding=padding,
            taper=taper,
            contour=contour,
        )
        self._problem = problem
        self._backend = select_backend(backend, device)
        survey = Survey(problem, settings.steps)
        self._planner = Planner([survey], settings)
        self._plan = self._planner.first_plan(covers_box=False)
        self._backend = backend_with_room(
            self._backend, self._plan, may_fall_back=backend == "auto"
        )
        if warning := explain_before_run(survey, self._plan):
            warnings.warn(warning, AccuracyWarning, stacklevel=3)

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def plan(self) -> Plan:
        """The first pass and the memory it needs. `Result.plan` describes the last pass."""
        return self._plan

    @refuses_unknown_keywords
    def run(
        self,
        *,
        times: Any = None,
        observables: Any = (),
        samples: int | None = None,
        momenta: Any = None,
        exterior: Any = None,
        output: str | PathLike[str] | None = None,
        overwrite: bool = False,
        resume: bool = False,
        checkpoint_every: float = 60.0,
        source: Mapping[str, Any] | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Solve, and keep what is asked for. Calling it again gives the same result.

        Args:
            times: When to keep ψ: a count (evenly spaced, both ends included) or increasing
                times. The default keeps the last state only.
            observables: A list of "probability", "dipole", "acceleration", "energy",
                `Populations(states)` and functions `f(t, psi)`, or a mapping from names to these.
            samples: The number of evenly spaced times for the observables.
            momenta: One array per axis, for the final momentum amplitude over all of space.
            exterior: One array per axis, for the final ψ at any distance.
            output: An HDF5 file to stream to, with checkpoints.
            overwrite: Whether `output` may be replaced.
            resume: Whether to finish the interrupted run in `output`. Repeat its other arguments.
            checkpoint_every: Seconds between checkpoints.
            source: Plain data to store with the result, such as where the problem came from.
            progress: Whether to show a bar. The default does on a terminal or in a notebook.
        """
        request = Request.checked(
            self._problem,
            times=times,
            observables=observables,
            samples=samples,
            momenta=momenta,
            exterior=exterior,
        )
        plan = self._plan_for(request)
        require_feasible(self._backend, self._planner, plan, request, in_memory=output is None)
        with open_recorder(
            self._problem,
            output=output,
            overwrite=overwrite,
            resume=resume,
            checkpoint_every=checkpoint_every,
            source=source,
            settings={**asdict(self._planner.settings), **request.as_dict()},
        ) as recorder:
            result = recorder.finished
            if result is None:
                (result,) = solve(self._backend, self._planner, plan, request, [recorder], progress)
        for warning in result.warnings:
            warnings.warn(warning, AccuracyWarning, stacklevel=3)
        return result

    def estimate_seconds(self) -> float:
        """The time of one pass that keeps the last state only, from timing its first blocks."""
        request = Request.checked(
            self._problem, times=None, observables=(), samples=None, momenta=None, exterior=None
        )
        began = time.perf_counter()
        with self._backend.active():
            recorders = [MemoryRecorder(self._problem, None)]
            trial = Pass(self._backend, self._planner, self._plan, request, recorders, Tally())
            evolution = trial.evolution
            evolution.start()
            trial.advance()
            warm, warm_position = time.perf_counter(), evolution.position
            while evolution.position < evolution.length and time.perf_counter() < warm + 0.3:
                trial.advance()
            self._backend.synchronize()
        rate = (time.perf_counter() - warm) / max(evolution.position - warm_position, 1)
        return warm - began + rate * (evolution.length - warm_position)

    def _plan_for(self, request: Request) -> Plan:
        if request.observables and not self._plan.covers_box:
            return self._planner.first_plan(covers_box=True)
        return self._plan
