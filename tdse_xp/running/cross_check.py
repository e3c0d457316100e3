"""Measures the resolution error, on a grid twice as fine, where its estimate will not do.

The estimate is good to a factor of several. Near tol that would warn needlessly on one side, and
stay silent on the other. A small free flight is measured at any distance from tol: it has no probes
to go by, and the check costs it milliseconds.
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
# Contour nodes times outputs, for a flight on the finer grid: up to a tenth of a second.
_QUICK = 2e6
_NEGLIGIBLE = 1e-12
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
    near_tol = _too_near_to_call(estimate, plan)
    if not (near_tol or _is_small_flight(estimate, plan, times)):
        return estimate
    finer = on_finer_grid(survey.problem)
    if finer is None:
        return estimate
    if times.size > _MOST_TIMES:
        times = np.unique(times[np.linspace(0, times.size - 1, _MOST_TIMES).round().astype(int)])
    try:
        planner = Planner([Survey(finer)], _finer_settings(survey, plan))
        fine, fine_estimate = march(planner, planner.first_plan(covers_box=False), times)
    except AccuracyError:
        # The finer grid found a peak in the potential that these steps cannot take.
        return estimate
    coarse = final[None] if times.size == 1 else march(Planner([survey], settings), plan, times)[0]
    shared: tuple[slice, ...] = (slice(None), *[slice(None, None, 2)] * survey.domain.ndim)
    difference = (coarse - fine[shared]).reshape(times.size, -1)
    measured = (
        np.linalg.norm(difference, axis=1).max() * survey.domain.cell_volume**0.5 / survey.norm
    )
    return _with_measured(estimate, 1.05 * hypot(measured, fine_estimate.spatial), plan, near_tol)


def _with_measured(estimate: Estimate, measured: float, plan: Plan, near_tol: bool) -> Estimate:
    likely = estimate.likely
    # A flight's measurement takes in its contour too, and goes to the larger of the two causes.
    if likely and not near_tol and likely.contour > likely.spatial and measured < plan.tol / 4:
        cleared = (0.0,) * len(likely.resolution)
        return replace(estimate, likely=replace(likely, contour=measured, resolution=cleared))
    resolution = tuple(measured / estimate.spatial * error for error in estimate.resolution)
    if likely:
        contour = likely.contour if plan.steps else 0.0
        likely = replace(likely, resolution=resolution, leak=0.0, contour=contour)
    return replace(estimate, resolution=resolution, leak=0.0, likely=likely)


def _too_near_to_call(estimate: Estimate, plan: Plan) -> bool:
    """Whether the resolution error matters, and the run is short enough to repeat."""
    points = prod(axis.size for axis in plan.axes)
    if plan.scheme == "direct":
        points = prod(contour.size for contour in plan.contours)
    others = (estimate.time / 4, estimate.leak, estimate.state_at_face / 4, estimate.round_off)
    work = 2 ** len(plan.axes) * points * max(plan.steps, 200)
    return estimate.spatial >= max(plan.tol / 4, *others) and work <= _AFFORDABLE


def _is_small_flight(estimate: Estimate, plan: Plan, times: Times) -> bool:
    """Whether this is a quick flight in free space, whose errors the check would see."""
    if plan.steps or not plan.contours or not estimate.likely or not estimate.spatial:
        return False
    visible = max(estimate.spatial, estimate.contour)
    work = prod(2 * contour.size for contour in plan.contours) * min(times.size, _MOST_TIMES)
    matters = visible > max(estimate.likely.state_at_face, _NEGLIGIBLE)
    return matters and estimate.total <= plan.tol and work <= _QUICK


def _finer_settings(survey: Survey, plan: Plan) -> Settings:
    """With the same steps the two runs have the same time error. A flight gets a finer contour."""
    unset = (None,) * survey.domain.ndim
    return Settings(
        plan.tol if plan.steps else plan.tol / 100,
        plan.steps or None,
        plan.order,
        "periodic" if survey.domain.periodic else "blocked",
        None,
        unset,
        unset,
        (FixedContour(),) * len(unset),
    )
