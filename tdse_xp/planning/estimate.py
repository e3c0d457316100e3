"""The error of a pass, from the probes taken during it. docs/accuracy.md explains each part."""

from dataclasses import dataclass, replace
from math import hypot, sqrt

import numpy as np
from numpy.typing import NDArray

from tdse_xp.marching.exterior import top_damping
from tdse_xp.planning import bands, faces
from tdse_xp.planning.drive import drive_noise, unresolved_drive
from tdse_xp.planning.evidence import Evidence
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.survey import Survey
from tdse_xp.planning.time_error import time_errors
from tdse_xp.transforms.fourier import wavenumbers

# The error from an unresolved spectrum scatters about its estimate, which is set on the safe side.
_MARGIN = 1.5
# A wave near the top speed stays in the box for no more than about this many blocks.
_BLOCKS_IN_VIEW = 20
# A leak is fast and soon gone, but for this share, which the potential scatters to slow waves.
LASTING_LEAK = 0.005
# Modes just past K alias onto modes of nearly the same energy, so the grid gets them nearly right.
_SCATTERED_SHARE = 0.7
# On a periodic domain, about this share of a passing excess at K aliases onto lasting waves.
_LASTING_EXCESS = 0.015
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Estimate:
    """Errors relative to the initial norm, by cause. They lean high, toward a warning."""

    time: float = 0.0
    passing: float = 0.0
    """The part of the time error that comes and goes with its cause."""
    time_anywhere: float = 0.0
    """The time error with what has left the box counted in. It decides whether to refine."""
    resolution: tuple[float, ...] = ()
    """By axis."""
    decay: tuple[float, ...] = ()
    """By axis, how fast the resolution error falls with a tenth more points."""
    aliasing: float = 0.0
    """The part of the resolution error that lies at low wavenumbers, and so stays in the box."""
    rough_potential: bool = False
    unresolved_at_start: bool = False
    leak: float = 0.0
    damped: float = 0.0
    """The part of the leak that the blocked scheme damps from the initial state."""
    contour: float = 0.0
    state_at_face: float = 0.0
    potential_at_face: float = 0.0
    noisy_drive: float = 0.0
    round_off: float = 0.0
    likely: "Estimate | None" = None
    """The same errors without their margins."""

    def reported(self, tol: float) -> "Estimate":
        """What the user is told: with a warning, how large the error may be."""
        return self.likely if self.likely and self.total <= tol else self

    @property
    def boundary(self) -> float:
        return float(
            np.linalg.norm([self.leak, self.contour, self.state_at_face, self.potential_at_face])
        )

    @property
    def spatial(self) -> float:
        return float(np.linalg.norm(self.resolution))

    @property
    def total(self) -> float:
        return float(
            np.linalg.norm(
                [self.time, self.spatial, self.boundary, self.noisy_drive, self.round_off]
            )
        )


def estimate_before_run(survey: Survey, plan: Plan) -> Estimate:
    """The parts of the error that need no marching."""
    gain = survey.gain
    # The contour is tested on its worst case, which a state that a potential holds stays far from.
    near_worst_case = not plan.steps or plan.contour_error > 3 * plan.tol
    initial, damped = gain * survey.top_bands, _damped(survey, plan)
    return Estimate(
        resolution=tuple(
            np.hypot(_MARGIN * bands.norm_beyond_grid(initial), survey.aliased).tolist()
        ),
        decay=tuple(np.where(survey.aliased, 1, bands.decay(initial)).tolist()),
        unresolved_at_start=True,
        aliasing=float(np.linalg.norm(survey.aliased)),
        leak=damped,
        damped=damped,
        contour=gain * plan.contour_error * (0.3 if near_worst_case else 0.01),
        state_at_face=gain
        * sqrt(sum(faces.state_beyond(survey, face)[0] ** 2 for face in faces.faces(survey))),
        noisy_drive=drive_noise(survey),
        round_off=gain * _round_off(survey, plan),
    )


def damped_norm(survey: Survey, axis: int, size: int) -> float:
    """How much of the initial state the blocked scheme damps on a padded axis of `size` points."""
    points, spacing = survey.domain.points[axis], survey.domain.spacing[axis]
    kept = top_damping(wavenumbers(points, spacing), size, spacing) ** _BLOCKS_IN_VIEW
    return float(np.sqrt(survey.free_power[axis] @ (1 - kept) ** 2))


def _damped(survey: Survey, plan: Plan) -> float:
    if plan.scheme != "blocked" or not plan.steps:
        return 0.0
    damped = np.linalg.norm(
        [damped_norm(survey, axis, layout.size) for axis, layout in enumerate(plan.axes)]
    )
    # What lies at the very top is counted already, as unresolved.
    return float(max(damped - 3 * np.linalg.norm(survey.top_bands[:, -1]), 0))


def _round_off(survey: Survey, plan: Plan) -> float:
    """Every phase is known only to a rounding of its size."""
    duration = np.array(plan.duration)
    phase = survey.potential.depth * plan.duration + abs(survey.potential.offset_integral(duration))
    phase += survey.wavenumbers @ survey.travel
    if plan.scheme == "periodic":
        phase += np.sum(survey.wavenumbers**2) / (2 * survey.problem.mass) * plan.duration / 4
    return float(_EPSILON * (phase / 2 + sqrt(plan.steps) + 10))


def estimate_after_run(
    survey: Survey,
    plan: Plan,
    evidence: Evidence,
    times: NDArray[np.float64],
    whole_space: bool,
    farthest: float,
) -> Estimate:
    """The largest error at `times`: in the box or, with `whole_space`, anywhere.

    Errors at the top of the grid's spectrum count until they are `farthest` beyond the box.
    """
    before, times = estimate_before_run(survey, plan), times[times > 0]
    probe_times = np.asarray(evidence.steps * plan.step_size, dtype=float)
    # A uniform imaginary potential rescales the state and its errors alike.
    gain = np.abs(survey.amplitude(probe_times)) / survey.norm
    lingering = _lingering_time(survey, farthest)
    # The defect is centred half an order of steps behind the probe that reports it.
    reach = plan.order / 2 * plan.step_size
    in_box, anywhere, passing = time_errors(survey, plan, evidence) * gain
    passing = passing[_recent(probe_times, times + reach, reach)].max()
    passing = hypot(passing, unresolved_drive(survey, plan.steps, plan.tol))
    lasting = np.interp(
        times, probe_times, in_box if plan.covers_box and not whole_space else anywhere
    ).max()
    durations = np.diff(probe_times, prepend=0)
    estimate = replace(
        before,
        time=float(np.hypot(lasting, passing)),
        passing=passing,
        time_anywhere=float(np.hypot(anywhere.max(), passing)),
        leak=hypot(
            before.leak, _leak_error(plan, evidence.leaks, times, 2 * lingering, whole_space)
        ),
        potential_at_face=float(
            durations
            @ (np.sqrt(evidence.moments[:, 3]) * gain * survey.potential.at_faces(probe_times))
        ),
    )
    return _with_resolution(
        estimate, survey, evidence, durations, gain, _recent(probe_times, times, lingering)
    )


def _recent(
    moments: NDArray[np.float64], times: NDArray[np.float64], span: float
) -> NDArray[np.bool_]:
    """Which of the sorted `moments` cover the `span` up to one of `times`."""
    slack = 1e-9 * moments[-1]
    first = np.maximum(np.searchsorted(moments, times - span + slack) - 1, 0)
    last = np.minimum(np.searchsorted(moments, times - slack), moments.size - 1)
    ends = np.bincount(first, minlength=moments.size + 1) - np.bincount(
        last + 1, minlength=moments.size + 1
    )
    return np.asarray(np.cumsum(ends)[:-1] > 0)


def _lingering_time(survey: Survey, farthest: float) -> float:
    """How long an error made at the grid's top wavenumber stays in view.

    It leaves at nearly the top speed, unless the potential is deep enough to hold it back.
    """
    domain, mass = survey.domain, survey.problem.mass
    speeds = np.maximum(np.pi / np.array(domain.spacing) / mass - survey.drift, 0)
    squares = speeds**2 - 6 * survey.potential.depth / mass
    if squares.min() <= 0:
        return np.inf
    # On a periodic domain it never leaves, but it stays in the spectrum that the probes see.
    distances = np.ptp(domain.bounds, axis=1) + survey.travel + farthest
    return 0.0 if domain.periodic else float(np.max(2 * distances / np.sqrt(squares)))


def _leak_error(
    plan: Plan,
    leaks: NDArray[np.float64],
    times: NDArray[np.float64],
    span: float,
    whole_space: bool,
) -> float:
    if not leaks.size:
        return 0.0
    steps, sizes, _ = leaks.T
    total = float(np.linalg.norm(sizes))
    if whole_space:
        return total
    return float(
        np.hypot(sizes[_recent(steps * plan.step_size, times, span)].max(), LASTING_LEAK * total)
    )


def _with_resolution(
    estimate: Estimate,
    survey: Survey,
    evidence: Evidence,
    durations: NDArray[np.float64],
    gain: NDArray[np.float64],
    recent: NDArray[np.bool_],
) -> Estimate:
    each_axis = np.arange(survey.domain.ndim)
    scattered, source = (
        b * gain[:, None, None] for b in (evidence.scattered_bands, evidence.source_bands)
    )
    beyond = bands.norm_beyond_grid(scattered)
    worst = scattered[(beyond * recent[:, None]).argmax(axis=0), each_axis]
    # Aliasing also shifts energies, and that error grows with time. It comes from the tail of the
    # state at second order, and from V|u|² at 2K. Noise in u fills the top of the spectrum of Vu
    # as well, but cannot make a smooth potential look rough.
    potential = bands.band_norms(survey.potential.power)
    from_potential = durations @ np.minimum(
        bands.norm_at_twice_top(source),
        bands.norm_at_twice_top(potential) * np.abs(survey.initial).max(),
    )
    from_state = durations @ (beyond * bands.norm_beyond_grid(source)) / 4
    lasting = _LASTING_EXCESS * survey.domain.periodic * beyond.max(axis=0)
    errors = np.array(
        [
            estimate.resolution,
            np.hypot(_SCATTERED_SHARE * bands.norm_beyond_grid(worst), lasting),
            from_potential,
            from_state,
        ]
    )
    highest = bands.decay(scattered[beyond.argmax(axis=0), each_axis])
    decays = np.array([estimate.decay, bands.decay(worst), bands.decay(potential) ** 2, highest**2])
    cause, axis = np.unravel_index(errors.argmax(), errors.shape)
    return replace(
        estimate,
        resolution=tuple(np.linalg.norm(errors, axis=0).tolist()),
        decay=tuple(decays[errors.argmax(axis=0), each_axis].tolist()),
        aliasing=hypot(estimate.aliasing, np.linalg.norm([from_potential, from_state])),
        rough_potential=bool(cause == 2 and bands.decay(potential)[axis] > bands.ROUGH_DECAY),
        unresolved_at_start=bool(errors[cause, axis] <= 3 * errors[0, axis]),
    )
