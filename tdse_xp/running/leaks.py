"""Measures what each block leaks from its padding, and steers the length of the next by it."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.marching.exterior import top_damping
from tdse_xp.marching.propagator import outer_product
from tdse_xp.planning.estimate import estimate_before_run
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.survey import Survey
from tdse_xp.running.mailbox import Mailbox
from tdse_xp.transforms.fourier import wavenumbers

# The block is steered so that no single leak exceeds this share of tol.
_AIM = 0.15
# The grid's top modes have no one speed. They leak about as much as is damped, from any padding.
_UNAVOIDABLE = 2.0


class LeakControl:
    """A block leaks in two ways.

    What the potential scattered may reach the edge of the padded box, and be cut off. And a wave
    that the window removed may come back in, so that the marched state differs from the contour's
    where it is used: by the potential, for part of a block, or by the outputs.
    """

    def __init__(
        self,
        backend: Backend,
        mailbox: Mailbox,
        surveys: Sequence[Survey],
        plan: Plan,
        edge_window: NDArray[np.float64],
        whole_space: bool,
    ) -> None:
        self._xp, self._mailbox, self._lengths = backend.xp, mailbox, plan.block
        self.block = max(plan.block[0], plan.block[1] // 2)
        """The length of the next block."""
        weights = np.stack([_weights(survey, plan, edge_window) for survey in surveys], axis=1)
        self._weights = backend.unstack(backend.upload(weights.astype(complex)))
        self._rows: list[NDArray[np.float64]] = []
        self._batch = len(surveys)
        self._unavoidable = np.zeros(len(surveys))
        # Those modes take this many steps to leave the padded box.
        crossing = max(axis.size * axis.spacing**2 / np.pi for axis in plan.axes)
        self._fading_steps = 0.7 * crossing * surveys[0].problem.mass / plan.step_size
        # Errors in the box leave it again, but in all of space those of every block add up.
        aim = _AIM * plan.tol / sqrt(max(plan.steps / self.block / 10, 1) if whole_space else 1)
        before = [estimate_before_run(survey, plan) for survey in surveys]
        self._aims = np.array([max(aim, e.state_at_face, e.spatial) for e in before])

    def measure(self, step: int, scattered_modes: Array, scattered: Array, mismatch: Array) -> None:
        xp = self._xp
        flat = (
            xp.reshape(array, (self._batch, -1)) for array in (scattered_modes, scattered, mismatch)
        )
        sums = [
            xp.vecdot(array, array * weights)
            for array, weights in zip(flat, self._weights, strict=True)
        ]
        self._mailbox.post(xp.real(xp.stack(sums)), partial(self._steer, step))

    def history(self, member: int) -> NDArray[np.float64]:
        """Rows of (step, leak), for each block that leaked more than the grid itself explains."""
        return self._table()[:, [0, 1 + member]]

    def export(self) -> dict[str, NDArray[Any]]:
        return {
            "block": np.array(self.block),
            "leaks": self._table(),
            "unavoidable": self._unavoidable,
        }

    def restore(self, saved: Mapping[str, NDArray[Any]]) -> None:
        self.block, self._rows = int(saved["block"]), list(np.array(saved["leaks"]))
        self._unavoidable = np.array(saved["unavoidable"])

    def _table(self) -> NDArray[np.float64]:
        return np.reshape(self._rows, (-1, 1 + self._batch))

    def _steer(self, step: int, squares: NDArray[np.float64]) -> None:
        top, cut_off, mismatch = squares
        leak, faded = np.sqrt(cut_off + mismatch), np.exp(-self.block / self._fading_steps)
        unavoidable = self._unavoidable = np.maximum(
            _UNAVOIDABLE * np.sqrt(top), faded * self._unavoidable
        )
        self._record(step, np.maximum(leak - unavoidable, 0))
        excess = (leak / np.maximum(self._aims, unavoidable)).max()
        if excess > 1:
            self.block = max(int(self.block * 0.95 / min(excess, 1e3) ** 0.1), self._lengths[0])
        elif excess < 0.4:
            self.block = min(self.block + 1 + self.block // 16, self._lengths[1])

    def _record(self, step: int, leak: NDArray[np.float64]) -> None:
        self._rows.append(np.append(step, leak))
        if len(self._rows) == 2048:
            # Memory must not grow with the steps, so neighbouring rows merge.
            earlier, later = self._table().reshape(1024, 2, -1).swapaxes(0, 1)
            self._rows = list(np.column_stack([later[:, 0], np.hypot(earlier, later)[:, 1:]]))


def _weights(survey: Survey, plan: Plan, edge_window: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights [3, point] on the squares of the three arrays given to `measure`."""
    kept = [top_damping(wavenumbers(a.size, a.spacing), a.size, a.spacing) for a in plan.axes]
    top = (1 - outer_product(np.meshgrid(*kept, indexing="ij", sparse=True))) ** 2
    exposure = plan.step_size * (plan.block[0] + plan.block[1]) / 8
    used = np.minimum(survey.potential.envelope * exposure, 1) ** 2 + plan.covers_box
    weights = np.array([top * top.size, (1 - edge_window) ** 2, plan.on_marched_grid(used)])
    return weights.reshape(3, -1) * survey.domain.cell_volume
