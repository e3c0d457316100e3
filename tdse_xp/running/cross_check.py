"""Measures an error where its estimate will not do, by a run on a finer grid or in a wider box.

The errors from the grid and from the faces are estimated to a factor of several. Near tol that
would warn needlessly on one side, and stay silent on the other. A small free flight is measured at
any distance from tol: it has no probes to go by, and the check costs it milliseconds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, hypot, prod

import numpy as np
from numpy.typing import NDArray

from tdse_xp.errors import AccuracyError, BackendError, ProblemError
from tdse_xp.planning.estimate import Estimate
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.planner import Planner
from tdse_xp.planning.resampling import in_wider_box, on_finer_grid
from tdse_xp.planning.settings import FixedContour, Settings
from tdse_xp.planning.survey import Survey

Times = NDArray[np.float64]
States = NDArray[np.complex128]
March = Callable[[Planner, Plan, Times], tuple[States, Estimate]]
"""Gives the states at the times, and the estimate of their error."""

# Points times steps of the check: a few seconds. A longer run keeps its estimate.
_AFFORDABLE = 5e7
# Modes times outputs, for a flight on the finer grid: up to a tenth of a second.
_QUICK = 2e6
_NEGLIGIBLE = 1e-12
_MOST_TIMES = 65
# A measurement has errors of its own.
_MARGIN = 1.05
# The wider box adds this share of each axis at both ends.
_WIDENING = 0.3


@dataclass
class CrossCheck:
    """The checks of one pass. `times` end at the duration, where it gave `final`."""

    survey: Survey
    settings: Settings
    plan: Plan
    times: Times
    final: States
    march: March

    def cross_checked(self, estimate: Estimate, *, whole_space: bool) -> Estimate:
        # Most of what a face does to a wave never comes back to the box, where runs are compared.
        if not whole_space and self._too_near_to_call(estimate.potential_at_face, estimate):
            estimate = self._with_faces_measured(estimate)
        if self._too_near_to_call(estimate.spatial, estimate):
            return self._with_grid_measured(estimate, near_tol=True)
        if self._is_small_flight(estimate):
            return self._with_grid_measured(estimate, near_tol=False)
        return estimate

    def _too_near_to_call(self, error: float, estimate: Estimate) -> bool:
        """Whether this error matters, and the run is short enough to repeat."""
        plan = self.plan
        others = estimate.time / 4, estimate.leak, estimate.state_at_face / 4, estimate.round_off
        return error >= max(plan.tol / 4, *others) and self._affordable(plan.steps)

    def _affordable(self, steps: int) -> bool:
        plan = self.plan
        points = prod(axis.size for axis in plan.axes)
        if plan.scheme == "direct":
            points = prod(contour.size for contour in plan.contours)
        return bool(2 ** len(plan.axes) * points * max(steps, 200) <= _AFFORDABLE)

    def _is_small_flight(self, estimate: Estimate) -> bool:
        """Whether this is a quick flight within tol, whose errors a finer grid would show."""
        plan = self.plan
        if plan.steps or not estimate.likely or not estimate.spatial or estimate.total > plan.tol:
            return False
        modes = [contour.size for contour in plan.contours] or [axis.size for axis in plan.axes]
        work = prod(2 * size for size in modes) * self._checked_times.size
        visible = max(estimate.spatial, estimate.contour)
        return visible > max(estimate.likely.state_at_face, _NEGLIGIBLE) and work <= _QUICK

    def _with_grid_measured(self, estimate: Estimate, *, near_tol: bool) -> Estimate:
        plan, finer = self.plan, on_finer_grid(self.survey.problem)
        if finer is None:
            return estimate
        try:
            fine, its_estimate = self._solve(Survey(finer), plan.steps)
        except AccuracyError:
            return estimate  # It found a peak in the potential that these steps cannot take.
        distance = self._distance(self._states, fine, [slice(None, None, 2)] * finer.domain.ndim)
        measured, likely = _MARGIN * hypot(distance, its_estimate.spatial), estimate.likely
        # A flight's measurement takes in its contour too, and goes to the larger of the two causes.
        if likely and not near_tol and likely.contour > likely.spatial and measured < plan.tol / 4:
            cleared = (0.0,) * len(likely.resolution)
            return replace(estimate, likely=replace(likely, contour=measured, resolution=cleared))
        resolution = tuple(measured / estimate.spatial * error for error in estimate.resolution)
        if likely:
            contour = likely.contour if plan.steps else 0.0
            likely = replace(likely, resolution=resolution, leak=0.0, contour=contour)
        return replace(estimate, resolution=resolution, leak=0.0, likely=likely)

    def _with_faces_measured(self, estimate: Estimate) -> Estimate:
        added = [round(_WIDENING * points) for points in self.survey.domain.points]
        wider = in_wider_box(self.survey.problem, added)
        if wider is None:
            return estimate
        try:
            survey = Survey(wider)
            # A trap is higher out there, and then both boxes need the shorter steps.
            deeper = survey.potential.depth / self.survey.potential.depth
            steps = ceil(1.3 * deeper * self.plan.steps) if deeper > 1.05 else self.plan.steps
            if not self._affordable(steps):
                return estimate
            wide, its_estimate = self._solve(survey, steps)
        except (AccuracyError, BackendError, ProblemError):
            return estimate  # Nobody promised that the potential is of use beyond the box.
        if its_estimate.time > max(2 * estimate.time, self.plan.tol / 10):
            return estimate
        narrow = self._states if steps == self.plan.steps else self._solve(self.survey, steps)[0]
        shared = [slice(n, n + size) for n, size in zip(added, narrow.shape[1:], strict=True)]
        distance = self._distance(narrow, wide, shared)
        measured = _MARGIN * hypot(distance, its_estimate.potential_at_face)
        likely = estimate.likely and replace(estimate.likely, potential_at_face=measured)
        return replace(estimate, potential_at_face=measured, likely=likely)

    def _solve(self, survey: Survey, steps: int) -> tuple[States, Estimate]:
        """With the same steps, two runs have the same time error. A flight gets a finer contour."""
        unset = (None,) * survey.domain.ndim
        settings = Settings(
            self.plan.tol if steps else self.plan.tol / 100,
            steps or None,
            self.plan.order,
            "periodic" if survey.domain.periodic else "blocked",
            None,
            unset,
            unset,
            (FixedContour(),) * len(unset),
        )
        planner = Planner([survey], settings)
        return self.march(planner, planner.first_plan(covers_box=False), self._checked_times)

    @cached_property
    def _checked_times(self) -> Times:
        count = min(self.times.size, _MOST_TIMES)
        return np.take(self.times, np.linspace(0, self.times.size - 1, count).round().astype(int))

    @cached_property
    def _states(self) -> States:
        """Those of the pass itself. It may have streamed them to a file, so it is repeated."""
        if self.times.size == 1:
            return self.final[None]
        return self.march(Planner([self.survey], self.settings), self.plan, self._checked_times)[0]

    def _distance(self, states: States, others: States, shared: list[slice]) -> float:
        """`shared` is where the problem's own points lie in the grid of `others`."""
        own: tuple[slice, ...] = (slice(None), *shared)
        sizes = np.linalg.norm((states - others[own]).reshape(len(states), -1), axis=1)
        return float(sizes.max() * self.survey.domain.cell_volume**0.5 / self.survey.norm)
