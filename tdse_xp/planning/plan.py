"""Every number that a run needs, chosen once and frozen."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tdse_xp.marching.potential import Placement
from tdse_xp.physics.domain import AXIS_NAMES
from tdse_xp.quadrature.contour import Contour


@dataclass(frozen=True)
class AxisPlan:
    """One axis. Positions are indices into the problem's grid, continued past its ends."""

    points: int
    """M."""
    spacing: float
    core: tuple[int, int]
    """The range of points on which the potential is kept."""
    marched: tuple[int, int]
    """The range of points that is marched: the core and its padding."""
    taper: int = 0
    """The points at each end of the padding over which the window falls to zero."""
    contour: Contour | None = None
    by_parity: bool = False
    """Whether the contour holds cosine and sine coefficients; see `transforms.parity`."""

    @property
    def size(self) -> int:
        return self.marched[1] - self.marched[0]

    @property
    def origin(self) -> float:
        """The middle of the marched points, from which the transforms measure x."""
        return (self.marched[0] + self.marched[1] - 1) / 2

    def positions(self, start: int, stop: int) -> NDArray[np.float64]:
        return (np.arange(start, stop) - self.origin) * self.spacing


@dataclass(frozen=True)
class Plan:
    """What the solver chose. `steps` is 0 where there is no potential, and so nothing to march."""

    scheme: str
    tol: float
    duration: float
    steps: int
    order: int
    axes: tuple[AxisPlan, ...]
    block: tuple[int, int]
    """The fewest and the most steps in a block. Between them, the leak from the padding decides."""
    window_sharpness: float = 0.0
    """The Kaiser window's β."""
    covers_box: bool = True
    """Whether the marched state is valid on the whole box, or only where the potential is."""
    contour_error: float = 0.0
    """The worst-case error of the quadrature on Γ, measured on Gaussian packets."""
    caution: int = 0
    """How many times the padding has been widened because a pass leaked."""
    memory_bytes: int = 0

    @property
    def step_size(self) -> float:
        """Δt."""
        return self.duration / max(self.steps, 1)

    @property
    def contours(self) -> list[Contour]:
        return [axis.contour for axis in self.axes if axis.contour is not None]

    @property
    def placement(self) -> Placement:
        return Placement(
            tuple(slice(*axis.core) for axis in self.axes),
            tuple(slice(*(end - axis.marched[0] for end in axis.core)) for axis in self.axes),
            tuple(axis.size for axis in self.axes),
        )

    @property
    def box_positions(self) -> list[NDArray[np.float64]]:
        return [axis.positions(0, axis.points) for axis in self.axes]

    @property
    def marched_positions(self) -> list[NDArray[np.float64]]:
        return [axis.positions(*axis.marched) for axis in self.axes]

    @property
    def box_in_marched(self) -> tuple[slice, ...]:
        """The part of the marched grid that lies in the problem's box."""
        return tuple(
            slice(max(-axis.marched[0], 0), min(axis.points - axis.marched[0], axis.size))
            for axis in self.axes
        )

    def on_marched_grid(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """An array on the problem's grid, cropped or padded with zeros."""
        placed = np.zeros(self.placement.marched_shape)
        shared = tuple(slice(max(axis.marched[0], 0), axis.marched[1]) for axis in self.axes)
        placed[self.box_in_marched] = values[shared]
        return placed

    def as_dict(self) -> dict[str, Any]:
        """The plan as plain data."""
        return asdict(self)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        axes = tuple(
            AxisPlan(**{**_tuples(axis), "contour": axis["contour"] and Contour(**axis["contour"])})
            for axis in fields["axes"]
        )
        return cls(**{**_tuples(fields), "axes": axes})

    def __str__(self) -> str:
        rows = {
            "scheme": self.scheme,
            "tol": f"{self.tol:g}",
            "grid": _product(a.points for a in self.axes),
        }
        if self.steps:
            rows["steps"] = f"{self.steps} of order {self.order}, dt = {self.step_size:.3g}"
        else:
            rows["steps"] = "none: with no potential, each output time is reached in one jump"
        if self.steps and self.scheme == "blocked":
            tapers = ", ".join(str(axis.taper) for axis in self.axes)
            rows["marched box"] = f"{_product(axis.size for axis in self.axes)}, taper {tapers}"
            rows["block"] = " to ".join(map(str, dict.fromkeys(self.block))) + " steps"
        for name, contour in zip(AXIS_NAMES, self.contours, strict=False):
            rows[f"contour {name}"] = (
                f"{contour.size} nodes: H = {contour.height:.3g}, h = {contour.spacing:.3g}, "
                f"2p = {contour.alpert_order}, q = {contour.panel_nodes}, n_r = {contour.levels}"
            )
        rows["memory"] = describe_bytes(self.memory_bytes)
        return "\n".join(f"{name:<13}{value}" for name, value in rows.items())


def describe_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def _product(sizes: Any) -> str:
    return " x ".join(map(str, sizes))


def _tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()
    }
