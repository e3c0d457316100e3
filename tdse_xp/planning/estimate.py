"""The error of a pass, from the probes taken during it. docs/accuracy.md explains each part."""

from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdse_xp.planning import bands, faces
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.survey import Survey

TIME_ERROR_FACTOR = 2.0
"""Centres the estimate of the time error a little above the true error."""
# The contour is tested on its worst case, which a real state comes nowhere near.
_CONTOUR_ERROR_SHARE = 0.1
_EPSILON = float(np.finfo(float).eps)


class Evidence(NamedTuple):
    """What was measured on one problem. The arrays are indexed by probe first."""

    steps: NDArray[np.int64]
    has_history: NDArray[np.bool_]
    """Whether the defect means anything: not just after the start or a kink."""
    overlap: NDArray[np.complex128]
    """⟨u, τ⟩, where τ is the defect of the step."""
    defect: NDArray[np.float64]
    """‖τ‖."""
    moments: NDArray[np.float64]
    """∫|u|² times 1, |V|, |V|² and the face weights."""
    scattered_bands: NDArray[np.float64]
    """[probe, axis, band] of what the block has scattered."""
    source_bands: NDArray[np.float64]
    """[probe, axis, band] of Vu."""
    start_error: float
    """The summed error of the Richardson steps."""
    leak: tuple[float, float]
    """The largest leak of a block, and the root of the sum of their squares."""


@dataclass(frozen=True)
class Estimate:
    """Errors relative to the initial norm, by cause."""

    time: float = 0.0
    time_anywhere: float = 0.0
    """The time error with what has left the box counted in. It decides whether to refine."""
    resolution: tuple[float, ...] = ()
    """By axis."""
    decay: tuple[float, ...] = ()
    """By axis, how fast the resolution error falls with a tenth more points."""
    rough_potential: bool = False
    unresolved_at_start: bool = False
    leak: float = 0.0
    contour: float = 0.0
    state_at_face: float = 0.0
    potential_at_face: float = 0.0
    noisy_drive: float = 0.0
    round_off: float = 0.0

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
    initial = bands.band_norms(survey.power)
    return Estimate(
        resolution=tuple(bands.norm_beyond_grid(initial).tolist()),
        decay=tuple(bands.decay(initial).tolist()),
        unresolved_at_start=True,
        contour=_CONTOUR_ERROR_SHARE * plan.contour_error,
        state_at_face=sqrt(
            sum(faces.state_beyond(survey, face)[0] ** 2 for face in faces.faces(survey))
        ),
        noisy_drive=_drive_error(survey),
        round_off=_round_off(survey, plan),
    )


def _drive_error(survey: Survey) -> float:
    field = survey.velocity.error * np.linalg.norm(survey.wavenumbers) if survey.velocity else 0.0
    return float(field + (survey.potential.changes.error if survey.potential.changes else 0.0))


def _round_off(survey: Survey, plan: Plan) -> float:
    """Every phase is known only to a rounding of its size."""
    duration = np.array(plan.duration)
    phase = survey.potential.depth * plan.duration + abs(survey.potential.offset_integral(duration))
    phase += survey.wavenumbers @ survey.travel
    if plan.scheme == "periodic":
        phase += np.sum(survey.wavenumbers**2) / (2 * survey.problem.mass) * plan.duration / 4
    return float(_EPSILON * (phase / 2 + sqrt(plan.steps) + 10))


def estimate_after_run(
    survey: Survey, plan: Plan, evidence: Evidence, times: NDArray[np.float64], whole_space: bool
) -> Estimate:
    """The largest error at `times`, in the box or, with `whole_space`, anywhere."""
    before = estimate_before_run(survey, plan)
    probe_times = evidence.steps * plan.step_size
    # A uniform imaginary potential rescales the state and its errors alike.
    gain = np.abs(survey.amplitude(probe_times)) / survey.norm
    in_box, anywhere = _time_error(evidence)
    chosen = anywhere if whole_space else in_box
    resolution, decay, rough, outrun = _resolution_error(survey, plan, evidence, gain, before)
    durations = np.diff(probe_times, prepend=0)
    return Estimate(
        time=float(np.interp(times, probe_times, chosen * gain).max()),
        time_anywhere=float(np.max(anywhere * gain)),
        resolution=resolution,
        decay=decay,
        rough_potential=rough,
        unresolved_at_start=not outrun,
        leak=evidence.leak[1 if whole_space else 0],
        contour=before.contour,
        state_at_face=before.state_at_face,
        potential_at_face=float(durations @ (np.sqrt(evidence.moments[:, 3]) * gain)),
        noisy_drive=before.noisy_drive,
        round_off=before.round_off,
    )


def _time_error(evidence: Evidence) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The time error at each probe: in the box, and in all of space.

    Most of a defect is far off resonance, and cancels over a few steps. What adds up is its part
    along the state itself, where the potential acts on it: a shift in energy.
    """
    norm, first, second = np.sqrt(evidence.moments[:, :3].T) + 1e-150
    norm_in_potential = first**2 / second
    rate = np.minimum(np.abs(evidence.overlap) / norm_in_potential, evidence.defect)
    valid = evidence.has_history
    rate = (
        np.interp(evidence.steps, evidence.steps[valid], rate[valid]) if valid.any() else 0 * rate
    )
    gained = np.diff(evidence.steps, prepend=0) * (rate + np.append(rate[:1], rate[:-1])) / 2
    passing = _PASSING * np.where(valid, evidence.defect, 0)
    # An error leaves the box, decays or grows along with the state that carries it.
    in_box = norm * np.cumsum(gained / np.maximum(norm, np.append(1, norm[:-1])))
    anywhere = np.maximum(np.cumsum(gained), in_box)
    return (
        TIME_ERROR_FACTOR * np.hypot(in_box, passing) + evidence.start_error,
        TIME_ERROR_FACTOR * np.hypot(anywhere, passing) + evidence.start_error,
    )


_PASSING = 1.0


def _resolution_error(
    survey: Survey, plan: Plan, evidence: Evidence, gain: NDArray[np.float64], before: Estimate
) -> tuple[tuple[float, ...], tuple[float, ...], bool, bool]:
    each_axis = np.arange(survey.domain.ndim)
    scattered = evidence.scattered_bands * gain[:, None, None]
    worst = scattered[bands.norm_beyond_grid(scattered).argmax(axis=0), each_axis]
    missing = bands.norm_beyond_grid(worst)
    # Aliasing in V|u|² shifts energies, so this error grows with time. Noise in u also fills the
    # top of the spectrum of Vu, but cannot make a smooth potential look rough.
    potential = bands.band_norms(survey.potential.power)
    rates = np.minimum(
        bands.norm_at_twice_top(evidence.source_bands) * gain[:, None],
        bands.norm_at_twice_top(potential) * np.abs(survey.initial).max(),
    )
    shifted = np.diff(evidence.steps, prepend=0) * plan.step_size @ rates
    errors = np.array([before.resolution, missing, shifted])
    decays = np.array([before.decay, bands.decay(worst), bands.decay(potential) ** 2])
    axis = errors.max(axis=0).argmax()
    outrun = bool(errors[1:, axis].max() > 3 * errors[0, axis])
    rough = bool(
        errors[2, axis] > errors[:2, axis].max()
        and bands.decay(potential)[axis] > bands.ROUGH_DECAY
    )
    decay = decays[errors.argmax(axis=0), each_axis]
    return tuple(np.linalg.norm(errors, axis=0).tolist()), tuple(decay.tolist()), rough, outrun
