"""The marched box, the window, the block and the contours, for a given time step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import ceil, log, log2, pi, prod

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from tdse_xp.planning import bands
from tdse_xp.planning.contours import BEST_ACCURACY, choose_contour, contour_error
from tdse_xp.planning.estimate import damped_norm
from tdse_xp.planning.plan import AxisPlan, Plan
from tdse_xp.planning.settings import FixedContour, Settings
from tdse_xp.planning.survey import Survey
from tdse_xp.quadrature.contour import Contour
from tdse_xp.transforms.axis import transform_seconds

_BLOCKS = (2, 4, 8, 12, 16, 20, 25, 32, 40, 50, 64, 90, 128, 180, 256)
# In 2D and 3D the padding is sized for this share of the grid's top speed. Little of a state
# moves faster, and the block is shortened during the run when more does.
_EXPECTED_SPEED = 0.5
# The contour's error grows as about this power of the distance, so a faint source counts as nearer.
_REACH_POWER = 40
# The time of `ParityTransform`, as a share of the plain dense product's.
_PARITY_COST = 0.65


class Layout:
    """Chooses the spatial part of a plan for a batch of problems."""

    def __init__(self, surveys: Sequence[Survey], settings: Settings) -> None:
        self._surveys, self._settings, self._batch = surveys, settings, len(surveys)
        problem = surveys[0].problem
        self._domain, self._mass = problem.domain, problem.mass
        self._spreading_time = problem.duration / (2 * problem.mass)
        self._top = pi / np.array(self._domain.spacing)
        self._drift = np.max([survey.drift for survey in surveys], axis=0)
        self._speed = self._top / problem.mass + self._drift
        self._travel = np.max([survey.travel for survey in surveys], axis=0)
        self._wavenumbers = np.max([survey.wavenumbers for survey in surveys], axis=0)
        self._time_dependent = any(survey.problem.time_dependent for survey in surveys)
        envelope = np.max([survey.potential.envelope for survey in surveys], axis=0)
        self._phase = float(envelope.max()) * problem.duration
        acts = envelope * problem.duration > min(settings.tol, 1e-3) / 10
        self._support = _extent(acts)
        self._peaks = _extent(envelope >= 0.5 * envelope.max())
        self._bulk = _extent(envelope >= 1e-3 * envelope.max())
        strengths = [np.abs(survey.initial) for survey in surveys]
        strengths += [
            survey.potential.envelope for survey in surveys if not survey.potential.is_uniform
        ]
        strength = np.max([values / values.max() for values in strengths], axis=0)
        self._sources = [
            np.moveaxis(strength, axis, 0).reshape(points, -1).max(axis=1) ** (1 / _REACH_POWER)
            for axis, points in enumerate(strength.shape)
        ]

    def complete(self, plan: Plan, *, roughly: bool = False) -> Plan:
        """Fill in the axes and the block of a plan that has its steps, order and caution.

        A plan made `roughly` only tells the size of a run: its block is a guess, and its contours
        are untested.
        """
        whole = tuple(
            AxisPlan(points, spacing, (0, points), (0, points))
            for points, spacing in zip(self._domain.points, self._domain.spacing, strict=True)
        )
        if plan.scheme == "periodic":
            return replace(plan, axes=whole, block=(256, 256), covers_box=True)
        if plan.scheme == "direct" or not plan.steps:
            plan = self._with_contours(replace(plan, axes=whole, covers_box=True))
            return self._tested(replace(plan, block=(self._frame_length(plan),) * 2))
        # Only a potential that is known everywhere in advance can be marched on its support alone.
        covers_box = plan.covers_box or self._domain.ndim == 1 or self._time_dependent
        plan = replace(plan, axes=whole, covers_box=covers_box)
        tried = _BLOCKS[2::4] if roughly else _BLOCKS
        wanted = [self._settings.block] if self._settings.block else tried
        best, least = plan, np.inf
        for block in sorted({min(block, plan.steps) for block in wanted}):
            candidate = self._with_contours(self._padded(plan, block))
            seconds = self._step_seconds(candidate, block)
            if seconds < least:
                best, least = candidate, seconds
            elif seconds > 1.3 * least:
                break
        return best if roughly else self._tested(best)

    def contour(
        self, plan: Plan, axis: int, reach: float, fixed: FixedContour | None = None
    ) -> Contour:
        return choose_contour(
            accuracy=self._accuracy(plan),
            reach=reach,
            spreading_time=self._spreading_time,
            grid_spacing=self._domain.spacing[axis],
            points=max(plan.axes[axis].size, plan.axes[axis].points),
            ndim=self._domain.ndim,
            fixed=fixed or FixedContour(),
        )

    def reach(self, axis: int, targets: tuple[float, float]) -> float:
        """Z: the farthest from any source to any point between the grid indices `targets`."""
        sources = np.arange(self._domain.points[axis])
        points = np.maximum(targets[1] - sources, sources - targets[0])
        return float(
            np.max((points * self._domain.spacing[axis] + self._travel[axis]) * self._sources[axis])
        )

    def _accuracy(self, plan: Plan) -> float:
        """What is asked of the contour and of the window, in their worst case."""
        if self._domain.ndim > 1:
            margin = 0.5 if plan.steps else 0.01
        else:
            # Spare digits cost a lone 1D problem next to nothing, as its time goes to overhead.
            margin = 1e-4 if self._batch == 1 else 3e-3
        gain = max(survey.gain for survey in self._surveys)
        long_run = max(self._phase / 1000, 1) ** 0.5
        return float(
            np.clip(plan.tol * margin / gain / long_run / 10**plan.caution, BEST_ACCURACY, 1e-4)
        )

    def _reach_of(self, plan: Plan, axis: int) -> float:
        layout = plan.axes[axis]
        first, last = layout.marched
        faded = layout.taper / 2
        reach = self.reach(axis, (min(first + faded, 0), max(last - faded, layout.points)))
        # Noise lies all over the marched box, and must not come back amplified.
        return max(reach, 0.65 * layout.size * layout.spacing)

    def _with_contours(self, plan: Plan) -> Plan:
        axes = []
        for axis, (layout, fixed) in enumerate(zip(plan.axes, self._settings.contour, strict=True)):
            contour = self.contour(plan, axis, self._reach_of(plan, axis), fixed)
            fast, dense = transform_seconds(contour, layout.size, 1000)
            pays = (
                plan.scheme == "blocked"
                and plan.steps
                and len(plan.axes) > 1
                and _PARITY_COST * dense < fast
            )
            axes.append(
                replace(layout, contour=contour, by_parity=bool(pays and not self._drift[axis]))
            )
        return replace(plan, axes=tuple(axes))

    def _tested(self, plan: Plan) -> Plan:
        errors = (
            contour_error(contour, self._reach_of(plan, axis), self._spreading_time)
            for axis, contour in enumerate(plan.contours)
        )
        return replace(plan, contour_error=sum(errors))

    def _frame_length(self, plan: Plan) -> int:
        """On Γ, 1/Ĝ grows exponentially, so the frame must be renewed before it overflows."""
        rate = sum(c.height * speed for c, speed in zip(plan.contours, self._speed, strict=True))
        return int(np.clip(200 / (rate * plan.step_size), 1, 32))

    def _padded(self, plan: Plan, block: int) -> Plan:
        """The plan with padding for blocks of about this many steps."""
        sharpness = -log(self._accuracy(plan))
        steered = self._domain.ndim > 1 and plan.caution < 2
        speeds = self._speed * plan.step_size / np.array(self._domain.spacing)
        # An oscillating field does not add its peak speed for long enough to make noise grow.
        oscillates = self._travel < self._drift * plan.duration / 4
        sustained = speeds * (1 - 0.4 * oscillates * self._drift / self._speed)
        # Sources from before the block are still being summed in its first steps.
        history = plan.order / 2
        axes, safe, stable = [], [], []
        for axis, (layout, speed) in enumerate(zip(plan.axes, speeds, strict=True)):
            core = layout.core if plan.covers_box else self._support[axis]
            taper = self._taper(plan, axis, sharpness)
            gap = speed * (block + history)
            # The fastest waves are faint already, and must climb the window before they count.
            credit = 0 if steered or plan.caution else min(taper / 2, gap / 6)
            gap -= credit
            if steered:
                # Where the potential or the window is still faint, a stray wave does little harm.
                faint = 0 if plan.covers_box else _margin(core, self._bulk[axis])
                expected = _EXPECTED_SPEED * 1.7**plan.caution * gap - faint - taper / 4
                gap = max(
                    expected, sustained[axis] * block - _margin(core, self._peaks[axis]) - taper, 1
                )
            axes.append(self._axis(layout, axis, core, taper, gap))
            safe.append(
                (_margin(axes[-1].marched, core) - axes[-1].taper + credit) / speed - history
            )
            # If the fastest wave can wrap around after scattering, it returns, and noise grows.
            stable.append(_margin(axes[-1].marched, self._peaks[axis]) / sustained[axis])
        longest = int(np.clip(min(stable if steered else safe), 1, 2 * block))
        shortest = int(np.clip(max(min(safe), block / 4), 1, longest))
        lengths = (
            (block, block) if self._settings.block else (shortest if steered else longest, longest)
        )
        return replace(plan, axes=tuple(axes), block=lengths, window_sharpness=sharpness)

    def _taper(self, plan: Plan, axis: int, sharpness: float) -> int:
        """Wide enough that the window does not push a wave's spectrum past the top of the grid."""
        room = 1 - float(np.clip(self._wavenumbers[axis] / self._top[axis], 0.35, 0.8))
        spare = (1.3 if self._domain.ndim == 1 else 1) * 1.3**plan.caution
        return self._settings.taper[axis] or ceil(spare * 2 * sharpness / (pi * room))

    def _axis(
        self, layout: AxisPlan, axis: int, core: tuple[int, int], taper: int, gap: float
    ) -> AxisPlan:
        if padding := self._settings.padding[axis]:
            marched = core[0] - padding, core[1] + padding
            return replace(layout, core=core, marched=marched, taper=min(taper, padding))
        width = core[1] - core[0]
        gap = max(gap, (self._smallest_sizes[axis] - width) / 2 - taper)
        size = 2 * next_fast_len(ceil(width / 2 + taper + min(gap, 2**40)), real=True)
        first = core[0] - (size - width) // 2
        return replace(layout, core=core, marched=(first, first + size), taper=taper)

    @cached_property
    def _smallest_sizes(self) -> list[float]:
        """On a short axis the damping reaches far down the spectrum, perhaps to a fast packet."""
        sizes = []
        for axis, points in enumerate(self._domain.points):
            size = points // 2
            for survey in self._surveys:
                top = survey.top_bands[axis, -1]
                while size < 8 * points and damped_norm(survey, axis, size) > max(
                    self._settings.tol / 20, 2 * top
                ):
                    size = ceil(1.15 * size)
            sizes.append(float(size))
        return sizes

    def _step_seconds(self, plan: Plan, block: int) -> float:
        """A rough time per step on a CPU. Every backend uses it, so that all take the same plan."""
        sizes = [axis.size for axis in plan.axes]
        points = self._batch * prod(sizes)
        step = 8e-6 + 1e-9 * points * (0.8 * log2(prod(sizes)) + 12)
        exchange = 2e-4 + 2 * step + 6e-9 * self._batch * prod(c.size for c in plan.contours)
        for axis, contour in enumerate(plan.contours):
            lines = (
                self._batch * prod(c.size for c in plan.contours[:axis]) * prod(sizes[axis + 1 :])
            )
            fast, dense = transform_seconds(contour, sizes[axis], lines)
            exchange += 2 * (
                _PARITY_COST * dense if plan.axes[axis].by_parity else min(fast, dense)
            )
            exchange += 3e-8 * self._batch * contour.size
        return step + exchange / min(block, plan.block[1], plan.steps)


def _extent(inside: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """On each axis, the range of indices that holds all true entries, or else the middle point."""
    found = (np.flatnonzero(bands.marginal(inside, axis)) for axis in range(inside.ndim))
    return [
        (int(where[0]), int(where[-1]) + 1) if where.size else (size // 2, size // 2 + 1)
        for where, size in zip(found, inside.shape, strict=True)
    ]


def _margin(outer: tuple[int, int], inner: tuple[int, int]) -> int:
    return max(min(inner[0] - outer[0], outer[1] - inner[1]), 0)
