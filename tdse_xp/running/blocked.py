"""The blocked scheme: march on a padded periodic box, and visit the contour once a block.

`marching.exterior` has the update. Here it is set up, and watched for leaks from the padding.
"""

from math import prod, sqrt
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array
from tdse_xp.marching.exterior import CarriedTransform, window
from tdse_xp.marching.marcher import Readout
from tdse_xp.marching.propagator import Lapse, Propagator, outer_product
from tdse_xp.planning.estimate import estimate_before_run
from tdse_xp.recording.observables import Snapshots
from tdse_xp.running.evolution import March, Saved
from tdse_xp.transforms.basis import Basis
from tdse_xp.transforms.fourier import FourierBasis

# The block is steered so that no single leak exceeds this share of tol.
_LEAK_AIM = 0.1


class BlockedMarch(March):
    def _marched_basis(self) -> Basis:
        _, support, shape = self._plan.placement
        return FourierBasis(self._backend, shape, self._domain.spacing, len(self._surveys), support)

    def _prepare(self) -> None:
        super()._prepare()
        plan, backend = self._plan, self._backend
        self._on_marched = self._contour_basis(plan.marched_positions)
        self._on_box = self._contour_basis(plan.box_positions)
        propagator = Propagator(
            backend, self._on_box.nodes, self._surveys[0].problem.mass, self._planner.driven
        )
        self._whole = CarriedTransform(None, propagator, self._on_marched.forward)
        windows = (window(axis.size, axis.taper, plan.window_sharpness) for axis in plan.axes)
        self._window = backend.upload(
            outer_product(np.meshgrid(*windows, indexing="ij", sparse=True))
        )
        self._leak_weights = backend.upload(self._weights_of_leaks())
        self._leaks = np.zeros((2, len(self._surveys)))
        self._block = max(plan.block[0], plan.block[1] // 3)
        # Errors in the box leave it again, but in all of space those of every block add up.
        blocks = plan.steps / self._block if self._request.whole_space else 1
        before = [estimate_before_run(survey, plan) for survey in self._surveys]
        self._leak_aims = np.array(
            [
                max(_LEAK_AIM * plan.tol / sqrt(max(blocks / 10, 1)), e.spatial, e.state_at_face)
                for e in before
            ]
        )

    def _start_from(self, initial: Array) -> None:
        self._whole.coefficients = self._on_box.forward(initial)
        self.outside.start(initial)
        self._marcher.start(self._basis.forward(self._windowed()))

    def export(self) -> dict[str, NDArray[Any]]:
        return {
            **super().export(),
            **self.outside.export(),
            "contour": self._backend.download(self._whole.coefficients),
            "block": np.array(self._block),
            "leaks": self._leaks,
        }

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.outside.restore(saved)
        self._whole.coefficients = self._backend.upload(saved["contour"])
        self._block, self._leaks = int(saved["block"]), np.array(saved["leaks"])

    def _bases(self) -> list[Basis]:
        return [self._basis, self._on_marched, self._on_box]

    def _windowed(self) -> Array:
        return self._on_marched.inverse(self._whole.coefficients) * self._window

    def _end_block(self) -> None:
        marcher, xp = self._marcher, self._backend.xp
        marcher.end_block()
        state = marcher.history.state(self.position)
        both = self._basis.inverse(xp.stack([state - marcher.block_start, state]))
        lapse = self._frame.lapse_to_step(self.position)
        self._whole.absorb(both[0, ...], lapse)
        self.outside.absorb(both[0, ...], lapse)
        renewed = self._windowed()
        marcher.history.set_state(self.position, self._basis.forward(renewed))
        both[1, ...] -= renewed
        squares = xp.reshape(xp.real(both) ** 2 + xp.imag(both) ** 2, (*both.shape[:2], 1, -1))
        self._mailbox.post(squares @ self._leak_weights, self._steer)

    def _weights_of_leaks(self) -> NDArray[np.float64]:
        """Weights [2, batch, point, 1] on |s|², and on the squared error of the marched state.

        What the potential scattered must not reach the edge, where it would wrap around. And the
        marched state must agree with the contour's wherever it is used: by the potential, over
        part of a block, and by the outputs.
        """
        plan = self._plan
        edge = np.ones(plan.placement.marched_shape)
        edge[(slice(2, -2),) * edge.ndim] = 0
        exposure = plan.step_size * (plan.block[0] + plan.block[1]) / 8
        used = [
            plan.on_marched_grid(
                np.minimum(survey.potential.envelope * exposure, 1) ** 2 + plan.covers_box
            )
            for survey in self._surveys
        ]
        weights = np.array([[edge] * len(used), used]) * self._domain.cell_volume
        return weights.reshape(2, len(used), prod(edge.shape), 1)

    def _steer(self, squares: NDArray[np.float64]) -> None:
        leak = np.sqrt(squares.sum(axis=(0, 2, 3)))
        self._leaks = np.array([np.maximum(self._leaks[0], leak), np.hypot(self._leaks[1], leak)])
        excess = (leak / self._leak_aims).max()
        if excess > 1:
            self._block = max(self._block - 1 - self._block // 8, self._plan.block[0])
        elif excess < 0.3:
            self._block = min(self._block + 1 + self._block // 16, self._plan.block[1])

    def _leak_of(self, member: int) -> tuple[float, float]:
        return float(self._leaks[0, member]), float(self._leaks[1, member])

    def _read(self, readout: Readout, lapse: Lapse) -> Snapshots:
        if self._plan.covers_box:
            return super()._read(readout, lapse)
        # Away from the potential only the contour knows the state.
        scattered = self._basis.inverse(
            self._propagator.apply(readout.coefficients - self._marcher.block_start, lapse)
        )
        states = [
            self._on_box.inverse(self._whole.preview(scattered[row, ...], lapse.rows(row, row + 1)))
            for row in range(scattered.shape[0])
        ]
        return Snapshots(readout.first, self._backend.xp.stack(states), _not_planned, _not_planned)


def _not_planned() -> NoReturn:
    raise AssertionError("Observables need a plan that covers the box.")
