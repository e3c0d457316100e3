"""The final state beyond the box: its momentum amplitude, and its values far away.

Each is one more set of nodes that takes the blocked scheme's update. Real nodes give the Fourier
transform itself, and a contour built for a longer reach gives ψ out to that distance.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from math import pi, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.marching.exterior import CarriedTransform
from tdse_xp.marching.propagator import Lapse, Propagator, outer_product
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.planner import Planner
from tdse_xp.quadrature.contour import Contour
from tdse_xp.running.request import Axes, Request
from tdse_xp.transforms.axis import inverse_weights
from tdse_xp.transforms.direct import DirectTransform
from tdse_xp.transforms.tensor import TensorBasis, along_axis


def far_contours(planner: Planner, plan: Plan, points: Axes) -> list[Contour]:
    domain, layout = planner.surveys[0].domain, planner.layout
    contours = []
    for axis, (x, (low, _), spacing) in enumerate(
        zip(points, domain.bounds, domain.spacing, strict=True)
    ):
        first, last = plan.axes[axis].marched
        targets = min((x.min() - low) / spacing, first), max((x.max() - low) / spacing, last)
        contours.append(layout.contour(plan, axis, layout.reach(axis, targets)))
    return contours


def outside_numbers(planner: Planner, plan: Plan, request: Request) -> int:
    """How many complex numbers `Outside` holds at its peak."""
    sizes = []
    if request.momenta:
        sizes.append([axis.size for axis in request.momenta])
    if request.exterior:
        sizes.append([contour.size for contour in far_contours(planner, plan, request.exterior)])
    matrices = sum(
        4 * k.size * axis.size for k, axis in zip(request.momenta or (), plan.axes, strict=False)
    )
    return 3 * len(planner.surveys) * sum(map(prod, sizes)) + matrices


class Outside:
    def __init__(self, backend: Backend, planner: Planner, plan: Plan, request: Request) -> None:
        self._backend, self._plan, self._request = backend, plan, request
        self._surveys, self._driven = planner.surveys, planner.driven
        bounds = self._surveys[0].domain.bounds
        self._middle = [
            low + a.origin * a.spacing for (low, _), a in zip(bounds, plan.axes, strict=True)
        ]
        self._carry_on(far_contours(planner, plan, request.exterior) if request.exterior else [])

    def start(self, initial: Array) -> None:
        for name, carried in self._carried.items():
            carried.coefficients = self._basis(name, self._plan.box_positions).forward(initial)

    def absorb(self, scattered: Array, lapse: Lapse) -> None:
        for carried in self._carried.values():
            carried.absorb(scattered, lapse)

    def coast(self, lapse: Lapse) -> None:
        for carried in self._carried.values():
            carried.propagator.advance(carried.coefficients, lapse)

    def export(self) -> dict[str, NDArray[Any]]:
        saved = {name: self._backend.download(c.coefficients) for name, c in self._carried.items()}
        # The release that resumes the run might choose other contours.
        contours = json.dumps([asdict(contour) for contour in self._contours])
        return {**saved, "exterior_contours": np.frombuffer(contours.encode(), np.uint8)}

    def restore(self, saved: Mapping[str, NDArray[Any]]) -> None:
        self._carry_on(
            [Contour(**fields) for fields in json.loads(saved["exterior_contours"].tobytes())]
        )
        for name, carried in self._carried.items():
            carried.coefficients = self._backend.upload(saved[name])

    def momentum_amplitude(self, member: int) -> NDArray[np.complex128] | None:
        if not self._request.momenta:
            return None
        domain = self._surveys[member].domain
        shifts = (
            np.exp(-1j * k * middle)
            for k, middle in zip(self._request.momenta, self._middle, strict=True)
        )
        factor = outer_product(np.meshgrid(*shifts, indexing="ij", sparse=True))
        sums = self._backend.download(self._carried["momenta"].coefficients[member, ...])
        return np.asarray(
            sums
            * factor
            * (domain.cell_volume / (2 * pi) ** (domain.ndim / 2) * self._amplitude(member))
        )

    def exterior(self, member: int) -> NDArray[np.complex128] | None:
        if not self._request.exterior:
            return None
        backend, values = self._backend, self._carried["exterior"].coefficients[member, ...]
        axes = zip(self._contours, self._request.exterior, self._middle, strict=True)
        for axis, (contour, points, middle) in enumerate(axes, -len(self._contours)):
            # A far contour has many nodes, so the matrix is built a few points at a time.
            groups = np.array_split(
                points - middle, min(1 + points.size * contour.size // 2**22, points.size)
            )
            transforms = (
                DirectTransform(backend, contour.nodes, inverse_weights(contour), x) for x in groups
            )
            parts = [
                along_axis(backend, transform.inverse, values, axis) for transform in transforms
            ]
            values = backend.xp.concat(parts, axis=axis)
        return np.asarray(backend.download(values) * self._amplitude(member))

    def _carry_on(self, contours: list[Contour]) -> None:
        self._contours = contours
        self._carried: dict[str, CarriedTransform] = {}
        for name in ("momenta", "exterior"):
            if getattr(self._request, name):
                basis = self._basis(name, self._plan.marched_positions)
                propagator = Propagator(
                    self._backend, basis.nodes, self._surveys[0].problem.mass, self._driven
                )
                self._carried[name] = CarriedTransform(None, propagator, basis.forward)

    def _amplitude(self, member: int) -> complex:
        return complex(self._surveys[member].amplitude(np.array(self._plan.duration)))

    def _basis(self, name: str, positions: list[NDArray[np.float64]]) -> TensorBasis:
        if name == "exterior":
            return TensorBasis.on_contours(
                self._backend, self._contours, positions, len(self._surveys)
            )
        momenta = self._request.momenta or ()
        axes = [
            DirectTransform(self._backend, k, np.ones(k.size), x)
            for k, x in zip(momenta, positions, strict=True)
        ]
        return TensorBasis(self._backend, momenta, axes)
