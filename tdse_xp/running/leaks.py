"""Measures what each block leaks from its padding, and steers the length of the next by it."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import exp, prod, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.marching.exterior import top_damping
from tdse_xp.marching.propagator import outer_product
from tdse_xp.planning.estimate import estimate_before_run
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.survey import Survey
from tdse_xp.running.backlog import Backlog
from tdse_xp.running.mailbox import Mailbox
from tdse_xp.transforms.basis import Basis
from tdse_xp.transforms.fourier import wavenumbers

# The block is steered so that no single leak exceeds this share of tol.
_AIM = 0.15
# The grid's top modes have no one speed. They leak about as much as is damped, from any padding.
_UNAVOIDABLE = 2.0
_MOST_WAITING = 64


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
        basis: Basis,
        edge_window: NDArray[np.float64],
        whole_space: bool,
    ) -> None:
        self._backend, self._mailbox, self._lengths = backend, mailbox, plan.block
        self._basis = basis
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
        self._aims = np.full(len(surveys), aim)
        self._steered = plan.block[0] < plan.block[1]
        if self._steered:
            before = [estimate_before_run(survey, plan) for survey in surveys]
            self._aims = np.array([max(aim, e.state_at_face, e.spatial) for e in before])
        # A leak that steers is wanted at once.
        room = 1 if self._steered else backend.chunk_size // (4 * self._batch * prod(basis.shape))
        self._backlog = Backlog(backend, min(room, _MOST_WAITING), self._reduce)
        self._waiting_steps: list[int] = []

    def measure(
        self, step: int, scattered_modes: Array, scattered: Array, state: Array, renewed: Array
    ) -> None:
        """At a block's end: s, as modes and on the grid; the marched modes; and their successor."""
        self._waiting_steps.append(step)
        self._backlog.add(scattered_modes, scattered, state, renewed)

    def catch_up(self) -> None:
        self._backlog.clear()

    def history(self, member: int) -> NDArray[np.float64]:
        """Rows of (step, leak beyond what the grid explains, norm damped), for each block."""
        return self._table()[:, [0, 1 + member, 1 + self._batch + member]]

    def export(self) -> dict[str, NDArray[Any]]:
        return {
            "block": np.array(self.block),
            "leaks": self._table()[:, : 1 + self._batch],
            "damped": self._table()[:, 1 + self._batch :],
            "unavoidable": self._unavoidable,
        }

    def restore(self, saved: Mapping[str, NDArray[Any]]) -> None:
        leaks = np.array(saved["leaks"])
        damped = saved.get("damped", np.zeros_like(leaks[:, 1:]))  # Optional in format 1.
        self.block, self._rows = int(saved["block"]), list(np.column_stack([leaks, damped]))
        self._unavoidable = np.array(saved["unavoidable"])

    def _table(self) -> NDArray[np.float64]:
        return np.reshape(self._rows, (-1, 1 + 2 * self._batch))

    def _reduce(
        self, scattered_modes: Array, scattered: Array, state: Array, renewed: Array
    ) -> None:
        xp, steps, self._waiting_steps = self._backend.xp, self._waiting_steps, []
        arrays = scattered_modes, scattered, self._basis.inverse(state) - renewed
        sums = self._backend.empty((len(steps), 3, self._batch))
        for kind, (array, weights) in enumerate(zip(arrays, self._weights, strict=True)):
            flat = xp.reshape(array, (len(steps), self._batch, -1))
            sums[:, kind, :] = xp.vecdot(flat, flat * weights)
        self._mailbox.post(sums, partial(self._take_in, steps))

    def _take_in(self, steps: list[int], squares: NDArray[np.complex128]) -> None:
        """`squares` is indexed [block, kind, batch]."""
        batch, faded = self._batch, exp(-self.block / self._fading_steps)
        damped = np.sqrt(squares.real[:, 0])
        leaks = np.sqrt(squares.real[:, 1] + squares.real[:, 2])
        unavoidable = _UNAVOIDABLE * damped
        for row in unavoidable:
            self._unavoidable = np.maximum(row, faded * self._unavoidable, out=row)
        table = np.empty((len(steps), 1 + 2 * batch))
        table[:, 0], table[:, 1 + batch :] = steps, damped
        np.maximum(leaks - unavoidable, 0, out=table[:, 1 : 1 + batch])
        for row in table:
            self._record(row)
        if self._steered:
            self._steer((leaks / np.maximum(self._aims, unavoidable)).max())

    def _steer(self, excess: float) -> None:
        if excess > 1:
            self.block = max(int(self.block * 0.95 / min(excess, 1e3) ** 0.1), self._lengths[0])
        elif excess < 0.4:
            self.block = min(self.block + 1 + self.block // 16, self._lengths[1])

    def _record(self, row: NDArray[np.float64]) -> None:
        self._rows.append(row)
        if len(self._rows) == 2048:
            # Memory must not grow with the steps, so neighbouring rows merge.
            earlier, later = self._table().reshape(1024, 2, -1).swapaxes(0, 1)
            merged, leaks = np.maximum(earlier, later), slice(1, 1 + self._batch)
            merged[:, leaks] = np.hypot(earlier, later)[:, leaks]
            self._rows = list(merged)


def _weights(survey: Survey, plan: Plan, edge_window: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights [3, point] on the squares of the modes of s, of s, and of the mismatch."""
    kept = [top_damping(wavenumbers(a.size, a.spacing), a.size, a.spacing) for a in plan.axes]
    top = (1 - outer_product(np.meshgrid(*kept, indexing="ij", sparse=True))) ** 2
    exposure = plan.step_size * (plan.block[0] + plan.block[1]) / 8
    used = np.minimum(survey.potential.envelope * exposure, 1) ** 2 + plan.covers_box
    weights = np.array([top * top.size, (1 - edge_window) ** 2, plan.on_marched_grid(used)])
    return weights.reshape(3, -1) * survey.domain.cell_volume
