"""The final state beyond the box: in momentum space, and at the exterior points."""

import numpy as np
from matplotlib.axes import Axes

from tdse_xp.physics.domain import AXIS_NAMES
from tdse_xp.plotting.canvas import Scale, finish_curves
from tdse_xp.recording.result import Array, Result


def draw_momentum(axes: Axes, result: Result, log: bool) -> None:
    assert result.momenta is not None
    assert result.momentum_amplitude is not None
    names = [f"k_{axis}" for axis in AXIS_NAMES]
    density = np.abs(result.momentum_amplitude) ** 2
    label = r"$|\hat\psi(k, T)|^2$ (a.u.)"
    draw_on_grid(axes, result.momenta, density, names, label, log, decades=6)


def draw_exterior(axes: Axes, result: Result, log: bool) -> None:
    assert result.exterior_points is not None
    assert result.exterior is not None
    magnitude, label = np.abs(result.exterior), r"$|\psi(x, T)|$ (a.u.)"
    draw_on_grid(axes, result.exterior_points, magnitude, list(AXIS_NAMES), label, log, decades=4)


def draw_on_grid(
    axes: Axes,
    grid: tuple[Array, ...],
    values: Array,
    names: list[str],
    label: str,
    log: bool,
    decades: float,
) -> None:
    """A curve or a map, by how many axes have more than one point. Of three, the last is cut."""
    orders = [np.argsort(points) for points in grid]
    grid = tuple(points[order] for points, order in zip(grid, orders, strict=True))
    shown = [axis for axis, points in enumerate(grid) if len(points) > 1][:2] or [0]
    cuts = {axis: int(np.abs(p).argmin()) for axis, p in enumerate(grid) if axis not in shown}
    values = values[np.ix_(*orders)][tuple(cuts.get(a, slice(None)) for a in range(len(grid)))]
    scale = Scale(values.max(), log, decades)
    labels = [f"${names[axis]}$ (a.u.)" for axis in shown]
    if len(shown) == 1:
        marker = "o" if len(values) < 12 else None
        axes.plot(grid[shown[0]], values, linewidth=1.2, marker=marker)
        scale.set_y_axis(axes)
        finish_curves(axes, labels[0], label)
    else:
        across, up = (grid[axis] for axis in shown)
        mesh = axes.pcolormesh(
            across, up, scale.clip(values).T, shading="nearest", rasterized=True, **scale.colours()
        )
        axes.set(xlabel=labels[0], ylabel=labels[1])
        axes.set_box_aspect(float(np.clip(np.ptp(up) / (np.ptp(across) or 1), 1 / 3, 3)))
        axes.figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=label)
    places = (f"${names[axis]}$ = {grid[axis][index]:.3g}" for axis, index in cuts.items())
    axes.set_title(", ".join(places), size="medium")
