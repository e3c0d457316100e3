"""Makes the first plan for a batch of problems, and a finer one after a pass that missed tol."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from tdse_xp.marching.timeline import Timeline
from tdse_xp.planning.estimate import Estimate
from tdse_xp.planning.layout import Layout
from tdse_xp.planning.memory import working_bytes
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.settings import Settings
from tdse_xp.planning.steps import DEFAULT_ORDER, choose_steps, refine_steps
from tdse_xp.planning.survey import Survey

# Shares of tol above which a pass is done again. They leave room for the other errors.
_TIME_SHARE = 0.7
_LEAK_SHARE = 0.7
_MOST_CAUTION = 2


class Planner:
    """The problems share a domain, a mass and a duration."""

    def __init__(self, surveys: Sequence[Survey], settings: Settings) -> None:
        self.surveys, self.settings = list(surveys), settings
        self.layout = Layout(surveys, settings)
        self.driven = np.any([survey.drift for survey in surveys], axis=0).tolist()
        """Whether there is a field along each axis."""

    def first_plan(self, *, covers_box: bool, roughly: bool = False) -> Plan:
        """`covers_box` asks that the marched state be valid on the whole box, for observables."""
        steps, order = self._first_steps
        duration = self.surveys[0].problem.duration
        plan = Plan(self.settings.scheme, self.settings.tol, duration, steps, order, (), (1, 1))
        return self._completed(replace(plan, covers_box=covers_box), roughly)

    def needs_refining(self, plan: Plan, estimate: Estimate) -> bool:
        return self._needs_steps(plan, estimate) or self._needs_padding(plan, estimate)

    def refined(self, plan: Plan, estimates: Sequence[Estimate]) -> Plan:
        if any(self._needs_steps(plan, estimate) for estimate in estimates):
            error = max(estimate.time_anywhere for estimate in estimates)
            steps, order = refine_steps(self.surveys, self.settings, plan.steps, plan.order, error)
            finer = replace(plan, steps=steps, order=order)
        else:
            finer = plan
        # A pass with steps far too long scatters noise, which leaks whatever the padding.
        if any(
            self._needs_padding(plan, e) and (finer is plan or e.leak > e.time_anywhere)
            for e in estimates
        ):
            finer = replace(finer, caution=plan.caution + 1)
        return self._completed(finer)

    def timeline(self, plan: Plan) -> Timeline:
        kinks = sorted({kink for survey in self.surveys for kink in survey.kinks})
        edge = 1e-12 * plan.duration
        return Timeline(
            plan.duration,
            max(plan.steps, 1),
            lambda times: np.stack([survey.displacement(times) for survey in self.surveys], axis=1),
            tuple(kink for kink in kinks if edge < kink < plan.duration - edge),
        )

    @cached_property
    def _first_steps(self) -> tuple[int, int]:
        if all(survey.potential.is_uniform for survey in self.surveys):
            return 0, self.settings.order or DEFAULT_ORDER
        return choose_steps(self.surveys, self.settings)

    def _completed(self, plan: Plan, roughly: bool = False) -> Plan:
        plan = self.layout.complete(plan, roughly=roughly)
        return replace(plan, memory_bytes=working_bytes(plan, len(self.surveys)))

    def _needs_steps(self, plan: Plan, estimate: Estimate) -> bool:
        # More steps cannot help once another error is far larger.
        floor = max(estimate.round_off, estimate.spatial / 10, estimate.noisy_drive)
        return self.settings.steps is None and estimate.time_anywhere > max(
            _TIME_SHARE * plan.tol, floor
        )

    def _needs_padding(self, plan: Plan, estimate: Estimate) -> bool:
        fixed = self.settings.block or any(self.settings.padding) or any(self.settings.taper)
        floor = max(
            10 * estimate.spatial,
            10 * estimate.state_at_face,
            estimate.time,
            3 * estimate.round_off,
            1e-12,
        )
        return (
            not fixed
            and plan.caution < _MOST_CAUTION
            and estimate.leak > max(_LEAK_SHARE * plan.tol, floor)
        )
