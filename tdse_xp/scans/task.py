"""Solves points of one family in this process, so that one that fails costs no other."""

import traceback
from collections.abc import Iterator, Sequence

from tdse_xp.backend import Backend, select_backend
from tdse_xp.planning.memory import backend_with_room
from tdse_xp.planning.planner import Planner
from tdse_xp.recording.result import Result
from tdse_xp.running.passes import require_feasible, solve
from tdse_xp.scans.batching import Member, batches
from tdse_xp.scans.files import BatchRecorder, recorder_for, stored_result, was_interrupted
from tdse_xp.scans.points import Outcome, Point


def solve_task(points: Sequence[Point], batch: int | None) -> Iterator[Outcome]:
    """One outcome for each point, as soon as it is known."""
    backend: Backend | None = None
    members = []
    for point in points:
        try:
            if result := stored_result(point):
                yield Outcome(point.index, result, result.warnings, reused=True)
                continue
            backend = backend or select_backend(point.choices["backend"], point.choices["device"])
            member = Member.of(point)
            if was_interrupted(point):
                yield _solve_alone(member, backend)
            else:
                members.append(member)
        except Exception as error:
            yield _failure(point, error)
    if backend is not None:
        for together in batches(members, backend, batch):
            yield from _solve_together(together, backend)


def _solve_together(members: Sequence[Member], backend: Backend) -> Iterator[Outcome]:
    """A batch that fails is halved, until the member at fault is alone."""
    if len(members) <= 1:
        yield from (_solve_alone(member, backend) for member in members)
        return
    recorders = [BatchRecorder(member.point) for member in members]
    first = members[0]
    try:
        planner = Planner([member.survey for member in members], first.planner.settings)
        plan = planner.first_plan(covers_box=bool(first.request.observables))
        require_feasible(backend, planner, plan, first.request, in_memory=True)
        solve(backend, planner, plan, first.request, recorders, False)
    except Exception:
        pass  # Whoever is at fault raises it again, alone.
    left = []
    for member, recorder in zip(members, recorders, strict=True):
        if recorder.finished:
            yield _success(member, recorder.finished)
        else:
            left.append(member)
    recorders.clear()
    for half in (left[: len(left) // 2], left[len(left) // 2 :]):
        yield from _solve_together(half, backend)


def _solve_alone(member: Member, backend: Backend) -> Outcome:
    point, planner, request = member.point, member.planner, member.request
    try:
        plan = planner.first_plan(covers_box=bool(request.observables))
        backend = backend_with_room(backend, plan, may_fall_back=point.choices["backend"] == "auto")
        require_feasible(backend, planner, plan, request, in_memory=point.output is None)
        with recorder_for(point) as recorder:
            (result,) = solve(backend, planner, plan, request, [recorder], False)
        return _success(member, result)
    except Exception as error:
        return _failure(point, error)


def _success(member: Member, result: Result) -> Outcome:
    early = () if result.warnings else filter(None, [member.early_warning])
    return Outcome(member.point.index, result, (*result.warnings, *early))


def _failure(point: Point, error: Exception) -> Outcome:
    traceback.clear_frames(error.__traceback__)  # They hold the arrays of the march.
    return Outcome(point.index, error)
