"""A problem's functions between and beyond its points, where the grid alone cannot see."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from tdse_xp.errors import ProblemError
from tdse_xp.physics.domain import Domain
from tdse_xp.physics.potentials import TimeDependent
from tdse_xp.physics.problem import Problem
from tdse_xp.planning import bands
from tdse_xp.transforms.fourier import wavenumbers

_SHIFT = 0.381966


def aliased_size(domain: Domain, given: Any, values: NDArray[Any]) -> NDArray[np.float64]:
    """On each axis, the largest value of the part of a function that the grid mistakes or misses.

    A wave too fast for the grid has the samples of a slow one. So the function is tried between the
    points, on the line through its largest value.
    """
    function = partial(given.function, 0.0) if isinstance(given, TimeDependent) else given
    if not callable(function):
        return np.zeros(domain.ndim)
    peak = np.unravel_index(np.abs(values).argmax(), values.shape)
    return np.array(
        [_aliased_on_line(domain, function, values, peak, axis) for axis in range(domain.ndim)]
    )


def _aliased_on_line(
    domain: Domain,
    function: Callable[..., Any],
    values: NDArray[Any],
    peak: tuple[Any, ...],
    axis: int,
) -> float:
    x, spacing = domain.axes[axis], domain.spacing[axis]
    axes = [points[index : index + 1] for points, index in zip(domain.axes, peak, strict=True)]
    axes[axis] = np.concatenate([x, x + _SHIFT * spacing])
    line = values[(*peak[:axis], slice(None), *peak[axis + 1 :])]
    try:
        with np.errstate(all="ignore"):
            found = np.asarray(function(*np.meshgrid(*axes, indexing="ij", sparse=True)))
        on_grid, between = found.reshape(2, x.size)
    except Exception:
        return 0.0  # The function is tied to the grid, by an array that it closes over.
    if not (_agree(on_grid, line) and np.isfinite(between).all()):
        return 0.0
    shifted = np.fft.ifft(
        np.fft.fft(line) * np.exp(1j * wavenumbers(x.size, spacing) * _SHIFT * spacing)
    )
    misfit, size = (
        np.linalg.norm(between - shifted),
        max(np.linalg.norm(line), np.linalg.norm(between)),
    )
    visible = bands.band_norms(bands.spectral_power(line))[0, -1]
    return float(np.abs(between - shifted).max()) if misfit > 30 * visible + 1e-12 * size else 0.0


def on_finer_grid(problem: Problem) -> Problem | None:
    """The same problem with twice the points on each axis, or None if it is not known there."""
    domain = type(problem.domain)(problem.domain.bounds, [2 * n for n in problem.domain.points])
    coarse = (slice(None, None, 2),) * domain.ndim

    def build(initial: Any, potential: Any) -> Problem | None:
        try:
            finer = Problem(
                domain,
                problem.duration,
                initial,
                potential=potential,
                field=problem.field,
                mass=problem.mass,
                charge=problem.charge,
            )
        except (ProblemError, IndexError):
            return None
        pairs = [(finer.initial_state, problem.initial_state)]
        pairs += [
            (finer.potential_at(t), problem.potential_at(t)) for t in (0, _SHIFT * problem.duration)
        ]
        return finer if all(_agree(fine[coarse], values) for fine, values in pairs) else None

    initials = [problem.initial] * callable(problem.initial) + [
        _interpolated(problem.initial_state)
    ]
    potentials = [problem.potential] * (not isinstance(problem.potential, np.ndarray))
    if not problem.time_dependent and _interpolates_well(problem.potential_at(0.0)):
        potentials.append(_interpolated(problem.potential_at(0.0)))
    attempts = (build(initial, potential) for potential in potentials for initial in initials)
    return next((finer for finer in attempts if finer is not None), None)


def in_wider_box(problem: Problem, added: Sequence[int]) -> Problem | None:
    """The problem with `added` points at both ends of each axis, or None if V is not known there.

    The initial state is zero on those points, as it is outside the problem's own box.
    """
    if isinstance(problem.potential, np.ndarray):
        return None
    domain, margins = problem.domain, np.array(added)
    bounds = np.array(domain.bounds) + np.outer(margins * domain.spacing, [-1, 1])
    box = tuple(slice(n, n + points) for n, points in zip(added, domain.points, strict=True))
    try:
        with np.errstate(all="ignore"):
            wider = Problem(
                type(domain)(bounds.tolist(), (domain.points + 2 * margins).tolist()),
                problem.duration,
                np.pad(problem.initial_state, [(n, n) for n in added]),
                potential=problem.potential,
                field=problem.field,
                mass=problem.mass,
                charge=problem.charge,
            )
            times = (0, _SHIFT * problem.duration)
            pairs = [(wider.potential_at(t)[box], problem.potential_at(t)) for t in times]
    except Exception:
        return None  # The function is tied to the grid, or to a table that ends with it.
    return wider if all(_agree(*pair, 1e-11) for pair in pairs) else None


def _agree(found: NDArray[Any], expected: NDArray[Any], within: float = 1e-13) -> bool:
    return bool(np.abs(found - expected).max() <= within * np.abs(expected).max())


def _interpolates_well(values: NDArray[Any]) -> bool:
    top = bands.band_norms(bands.spectral_power(values))
    return bool(
        np.all(
            (bands.decay(top) < bands.ROUGH_DECAY) | (top[:, -1] <= 1e-13 * np.linalg.norm(values))
        )
    )


def _interpolated(values: NDArray[Any]) -> NDArray[Any]:
    """The trigonometric interpolant, at the points and halfway between them."""
    for axis, size in enumerate(values.shape):
        # The top mode of an even grid stands for a cosine, which vanishes halfway.
        half_step = np.exp(0.5j * wavenumbers(size, 1.0)) * (2 * np.arange(size) != size)
        lines = np.moveaxis(values, axis, -1)
        halfway = scipy.fft.ifft(scipy.fft.fft(lines) * half_step)
        both = np.stack([lines, halfway if np.iscomplexobj(lines) else halfway.real], axis=-1)
        values = np.moveaxis(both.reshape(*lines.shape[:-1], -1), -1, axis)
    return values
