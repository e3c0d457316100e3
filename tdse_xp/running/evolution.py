"""The state of a pass, advancing in time: by jumps with no potential, and else by Adams steps."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.marching.frame import Frame
from tdse_xp.marching.marcher import Marcher, Readout
from tdse_xp.marching.potential import MarchedPotential
from tdse_xp.marching.propagator import Lapse, Propagator
from tdse_xp.planning.estimate import Estimate, estimate_after_run, estimate_before_run
from tdse_xp.planning.evidence import Evidence
from tdse_xp.planning.likely import with_likely
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.planner import Planner
from tdse_xp.recording.observables import Snapshots
from tdse_xp.running.mailbox import Mailbox
from tdse_xp.running.monitor import Monitor
from tdse_xp.running.outside import Outside
from tdse_xp.running.request import Request
from tdse_xp.transforms.basis import Basis
from tdse_xp.transforms.fourier import FourierBasis
from tdse_xp.transforms.tensor import TensorBasis

Saved = Mapping[str, NDArray[Any]]


class Evolution:
    """Gives the state at each of `times`, in stretches, until `position` reaches `length`."""

    length: int
    unit: str
    """What `position` counts."""

    def __init__(
        self,
        backend: Backend,
        mailbox: Mailbox,
        planner: Planner,
        plan: Plan,
        request: Request,
        times: NDArray[np.float64],
    ) -> None:
        self._backend, self._mailbox, self._planner, self._plan = backend, mailbox, planner, plan
        self._surveys, self._request, self._times = planner.surveys, request, times
        self._domain = self._surveys[0].domain
        self._timeline = planner.timeline(plan)
        self._basis = self._marched_basis()
        self._propagator = Propagator(
            backend, self._basis.nodes, self._surveys[0].problem.mass, planner.driven
        )
        self._potential = MarchedPotential(
            backend,
            [survey.problem for survey in self._surveys],
            [survey.potential.offset for survey in self._surveys],
            plan.placement,
        )
        self._lapses_from_zero = Lapse(
            backend.upload(times.astype(complex)),
            backend.upload(self._timeline.displacement(times).astype(complex)),
        )
        self.outside = Outside(backend, planner, plan, request)
        self.position = self.blocks = 0
        self._prepare()

    def start(self) -> None:
        self._start_from(
            self._backend.upload(np.stack([survey.initial for survey in self._surveys]))
        )

    def advance(self) -> Iterator[Snapshots]:
        raise NotImplementedError

    def estimate(self, member: int) -> Estimate:
        raise NotImplementedError

    def export(self) -> dict[str, NDArray[Any]]:
        """All that `restore` needs, on the host."""
        return {"position": np.array(self.position), "blocks": np.array(self.blocks)}

    def restore(self, saved: Saved) -> None:
        """Takes the place of `start`."""
        self.position, self.blocks = int(saved["position"]), int(saved["blocks"])

    def transform_counts(self) -> dict[str, int]:
        counts = {"fourier_transforms": 0, "contour_transforms": 0}
        for basis in self._bases():
            kind = "fourier" if isinstance(basis, FourierBasis) else "contour"
            counts[f"{kind}_transforms"] += basis.transforms
        return counts

    def _prepare(self) -> None:
        """Build what a subclass needs beyond the basis."""

    def _start_from(self, initial: Array) -> None:
        raise NotImplementedError

    def _with_likely(self, cautious: Estimate, member: int, evidence: Evidence | None) -> Estimate:
        if self._request.whole_space:
            return cautious  # The likely errors are those left in the box.
        return with_likely(cautious, self._surveys[member], self._plan, self._times, evidence)

    def _bases(self) -> list[Basis]:
        return [self._basis]

    def _marched_basis(self) -> Basis:
        if self._domain.periodic:
            return FourierBasis(
                self._backend, self._domain.shape, self._domain.spacing, len(self._surveys)
            )
        return self._contour_basis(self._plan.box_positions)

    def _contour_basis(self, positions: list[NDArray[np.float64]]) -> TensorBasis:
        return TensorBasis.on_contours(
            self._backend,
            self._plan.contours,
            positions,
            len(self._surveys),
            [axis.by_parity for axis in self._plan.axes],
        )

    def _snapshots(self, first: int, coefficients: Array) -> Snapshots:
        box = (..., *self._plan.box_in_marched)
        times = self._times[first : first + coefficients.shape[0]]
        return Snapshots(
            first,
            self._basis.inverse(coefficients)[box],
            lambda: [
                self._basis.inverse(coefficients * factor)[box] for factor in self._derivatives
            ],
            lambda: self._potential.values(times),
        )

    @cached_property
    def _derivatives(self) -> list[Array]:
        nodes = np.meshgrid(*self._basis.nodes, indexing="ij", sparse=True)
        return [self._backend.upload(1j * axis) for axis in nodes]


class Flight(Evolution):
    """With no potential, Ĝ takes the initial state to any time at once."""

    unit = "outputs"

    def _prepare(self) -> None:
        self.length = self._times.size
        self._at_once = max(
            self._backend.chunk_size // (len(self._surveys) * prod(self._basis.shape)), 1
        )

    def _start_from(self, initial: Array) -> None:
        self._initial = self._basis.forward(initial)
        self.outside.start(initial)
        self.outside.coast(self._lapses_from_zero.rows(self.length - 1, self.length))

    def advance(self) -> Iterator[Snapshots]:
        first, self.position = self.position, min(self.position + self._at_once, self.length)
        lapse = self._lapses_from_zero.rows(first, self.position)
        yield self._snapshots(first, self._propagator.apply(self._initial[None, ...], lapse))

    def estimate(self, member: int) -> Estimate:
        cautious = estimate_before_run(self._surveys[member], self._plan)
        return self._with_likely(cautious, member, None)

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.start()


class March(Evolution):
    """Adams steps in one basis, a block at a time."""

    unit = "steps"

    def _prepare(self) -> None:
        plan, backend = self._plan, self._backend
        self.length = plan.steps
        self._monitor = Monitor(
            backend,
            self._mailbox,
            self._surveys,
            plan,
            self._timeline,
            self._basis,
            self._times,
            self._request.whole_space,
        )
        self._frame = Frame(
            backend, self._timeline, self._propagator, min(plan.block[1], plan.steps)
        )
        self._marcher = Marcher(
            self._frame,
            self._basis,
            self._potential,
            self._monitor,
            plan.order,
            len(self._surveys),
            self._times,
        )

    def _start_from(self, initial: Array) -> None:
        self._marcher.start(self._basis.forward(initial))

    def advance(self) -> Iterator[Snapshots]:
        for readout in self._marcher.march(min(self._next_block(), self.length - self.position)):
            rows = readout.first, readout.first + readout.coefficients.shape[0]
            yield self._read(readout, self._frame.lapse_to(self._lapses_from_zero.rows(*rows)))
        self.position, self.blocks = self._marcher.step, self.blocks + 1
        self._end_block()
        if self.position == self.length:
            self._catch_up()

    def estimate(self, member: int) -> Estimate:
        evidence = self._monitor.evidence(member, self._leaks_of(member))
        cautious = estimate_after_run(
            self._surveys[member],
            self._plan,
            evidence,
            self._times,
            self._request.whole_space,
            self._request.farthest(self._domain),
        )
        return self._with_likely(cautious, member, evidence)

    def export(self) -> dict[str, NDArray[Any]]:
        self._catch_up()
        self._mailbox.deliver()
        history = self._backend.download(self._marcher.history.rows)
        return {**super().export(), **self._monitor.export(), "history": history}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self._monitor.restore(saved)
        self._marcher.step = self.position
        self._marcher.history.rows[...] = self._backend.upload(saved["history"])

    def _read(self, readout: Readout, lapse: Lapse) -> Snapshots:
        return self._snapshots(readout.first, self._propagator.apply(readout.coefficients, lapse))

    def _end_block(self) -> None:
        self._marcher.end_block()

    def _catch_up(self) -> None:
        """Take the measurements that were put off."""
        self._monitor.catch_up()

    def _next_block(self) -> int:
        return self._plan.block[0]

    def _leaks_of(self, member: int) -> NDArray[np.float64]:
        return np.empty((0, 3))
