"""Measures the resolution error, on a grid twice as fine, where its estimate is too near to call.

The estimate is good to a factor of several. That would warn needlessly on one side of tol, and stay
silent on the other.
"""

from collections.abc import Callable
from dataclasses import replace
from math import hypot, prod

import numpy as np
from numpy.typing import NDArray

from tdse_xp.errors import AccuracyError
from tdse_xp.planning.estimate import Estimate
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.planner import Planner
from tdse_xp.planning.resampling import on_finer_grid
from tdse_xp.planning.settings import FixedContour, Settings
from tdse_xp.planning.survey import Survey

Times = NDArray[np.float64]
March = Callable[[Planner, Plan, Times], tuple[NDArray[np.complex128], Estimate]]
"""Gives the states at the times, and the estimate of their error."""

# Points times steps on the finer grid: a few seconds. A longer run keeps its estimate.
_AFFORDABLE = 5e7
_MOST_TIMES = 65


def cross_checked(
    estimate: Estimate,
    survey: Survey,
    settings: Settings,
    plan: Plan,
    times: Times,
    final: NDArray[np.complex128],
    march: March,
) -> Estimate:
    """`times` end at the duration, where the pass to be checked gave `final`."""
    ndim, points = survey.domain.ndim, prod(axis.size for axis in plan.axes)
    if plan.scheme == "direct":
        points = prod(contour.size for contour in plan.contours)
    if estimate.spatial < max(
        plan.tol / 4,
        estimate.time / 4,
        estimate.leak,
        estimate.state_at_face / 4,
        estimate.round_off,
    ):
        return estimate
    finer = (
        on_finer_grid(survey.problem)
        if 2**ndim * points * max(plan.steps, 200) <= _AFFORDABLE
        else None
    )
    if finer is None:
        return estimate
    if times.size > _MOST_TIMES:
        times = np.unique(times[np.linspace(0, times.size - 1, _MOST_TIMES).round().astype(int)])
    # With the same steps, the two runs have the same time error.
    unset = (None,) * ndim
    scheme = "periodic" if survey.domain.periodic else "blocked"
    same_steps = Settings(
        plan.tol,
        plan.steps or None,
        plan.order,
        scheme,
        None,
        unset,
        unset,
        (FixedContour(),) * ndim,
    )
    try:
        planner = Planner([Survey(finer)], same_steps)
        fine, fine_estimate = march(planner, planner.first_plan(covers_box=False), times)
    except AccuracyError:
        return (
            estimate  # The finer grid found a peak in the potential that these steps cannot take.
        )
    coarse = final[None] if times.size == 1 else march(Planner([survey], settings), plan, times)[0]
    shared: tuple[slice, ...] = (slice(None), *[slice(None, None, 2)] * ndim)
    difference = (coarse - fine[shared]).reshape(times.size, -1)
    measured = (
        np.linalg.norm(difference, axis=1).max() * survey.domain.cell_volume**0.5 / survey.norm
    )
    scale = 1.05 * hypot(measured, fine_estimate.spatial) / estimate.spatial
    return replace(
        estimate, resolution=tuple(scale * error for error in estimate.resolution), leak=0.0
    )
