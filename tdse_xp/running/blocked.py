"""The blocked scheme: march on a padded periodic box, and visit the contour once a block.

`marching.exterior` describes the update.
"""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array
from tdse_xp.marching.exterior import CarriedTransform, box_window, edge_window, top_damping
from tdse_xp.marching.marcher import Readout
from tdse_xp.marching.propagator import Lapse, Propagator, scale_by_axis
from tdse_xp.recording.observables import Snapshots
from tdse_xp.running.evolution import March, Saved
from tdse_xp.running.leaks import LeakControl
from tdse_xp.transforms.basis import Basis
from tdse_xp.transforms.fourier import FourierBasis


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
        self._window = backend.upload(
            box_window(
                plan.placement.marched_shape,
                [axis.taper for axis in plan.axes],
                plan.window_sharpness,
            )
        )
        edge = edge_window(plan.placement.marched_shape, [axis.taper for axis in plan.axes])
        damping = (
            top_damping(nodes, axis.size, axis.spacing, contour.height)
            for nodes, contour, axis in zip(
                self._on_box.nodes, plan.contours, plan.axes, strict=True
            )
        )
        self._damping = [
            backend.upload(d) for d in np.meshgrid(*damping, indexing="ij", sparse=True)
        ]
        self._edge_window = backend.upload(edge)
        self._leaks = LeakControl(
            backend,
            self._mailbox,
            self._surveys,
            plan,
            self._basis,
            edge,
            self._request.whole_space,
        )

    def _start_from(self, initial: Array) -> None:
        self._whole.coefficients = self._on_box.forward(initial)
        self.outside.start(initial)
        self._marcher.start(self._basis.forward(self._renew()))

    def export(self) -> dict[str, NDArray[Any]]:
        return {
            **super().export(),
            **self.outside.export(),
            "contour": self._backend.download(self._whole.coefficients),
            **self._leaks.export(),
        }

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.outside.restore(saved)
        self._whole.coefficients = self._backend.upload(saved["contour"])
        self._leaks.restore(saved)

    def _bases(self) -> list[Basis]:
        return [self._basis, self._on_marched, self._on_box]

    def _renew(self) -> Array:
        """Damp the top modes of w, and give the padded state from which the next block starts."""
        scale_by_axis(self._whole.coefficients, self._damping)
        return self._on_marched.inverse(self._whole.coefficients) * self._window

    def _next_block(self) -> int:
        return self._leaks.block

    def _end_block(self) -> None:
        marcher, basis = self._marcher, self._basis
        marcher.end_block()
        state = marcher.history.state(self.position)
        scattered_modes = state - marcher.block_start
        scattered = basis.inverse(scattered_modes)
        inside, lapse = scattered * self._edge_window, self._frame.lapse_to_step(self.position)
        self._whole.absorb(inside, lapse)
        self.outside.absorb(inside, lapse)
        renewed = self._renew()
        marcher.history.set_state(self.position, basis.forward(renewed))
        self._leaks.measure(self.position, scattered_modes, scattered, state, renewed)

    def _catch_up(self) -> None:
        super()._catch_up()
        self._leaks.catch_up()

    def _leaks_of(self, member: int) -> NDArray[np.float64]:
        return self._leaks.history(member)

    def _read(self, readout: Readout, lapse: Lapse) -> Snapshots:
        if self._plan.covers_box:
            return super()._read(readout, lapse)
        # Away from the potential only the contour knows the state.
        scattered = self._basis.inverse(
            self._propagator.apply(readout.coefficients - self._marcher.block_start, lapse)
        )
        scattered *= self._edge_window
        states = [
            self._on_box.inverse(self._whole.preview(scattered[row, ...], lapse.rows(row, row + 1)))
            for row in range(scattered.shape[0])
        ]
        return Snapshots(readout.first, self._backend.xp.stack(states), _not_planned, _not_planned)


def _not_planned() -> NoReturn:
    raise AssertionError("Observables need a plan that covers the box.")
