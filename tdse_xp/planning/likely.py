"""The likeliest size of an error that is safely within tol.

`planning.estimate` leans high, because it decides whether to warn. Where it gives no cause to, its
margins serve no purpose, and would only make `error_estimate` several times too large. The shares
here are fitted to the problems of `bench.tolerance_survey`.
"""

from dataclasses import replace
from math import hypot, sqrt

import numpy as np
from numpy.typing import NDArray

from tdse_xp.planning import bands
from tdse_xp.planning.estimate import LASTING_LEAK, Estimate
from tdse_xp.planning.evidence import Evidence
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.survey import Survey

Times = NDArray[np.float64]


def with_likely(
    cautious: Estimate, survey: Survey, plan: Plan, times: Times, evidence: Evidence | None
) -> Estimate:
    """`cautious`, with the likeliest errors in the box at `times`. A flight has no `evidence`."""
    times = times[times > 0]
    first_age = times[0] / _crossing_time(survey)
    leak = cautious.leak
    if plan.scheme == "blocked" and evidence:
        spatial = _blocked_resolution(survey, plan, times, evidence)
        steps, sizes, _ = evidence.leaks.T
        # A mismatch is dropped at the end of its block, so only an output within it is touched.
        seen = sizes[_ages(survey, steps * plan.step_size, times) < 1e-9].max()
        leak = hypot(seen, LASTING_LEAK * np.linalg.norm(sizes), cautious.damped * _left(first_age))
        spatial = hypot(spatial, cautious.aliasing / 2)
    elif evidence or survey.domain.periodic:
        spatial = 0.45 * cautious.spatial
    else:
        spatial = hypot(0.45 * cautious.spatial * _left(first_age), cautious.aliasing / 2)
    scale = min(spatial / cautious.spatial, 1) if cautious.spatial else 0.0
    likely = replace(
        cautious,
        time=_time_error(cautious, survey, evidence) if evidence else 0.0,
        resolution=tuple(scale * error for error in cautious.resolution),
        leak=min(leak, cautious.leak),
        # The leaks hold most of what the contour does to a marched state.
        contour=cautious.contour * (0.01 if evidence else 0.5),
        # The sharp cut at a face spreads over all wavenumbers, and the slow ones stay.
        state_at_face=0.4 * cautious.state_at_face / sqrt(1 + 2 * first_age),
    )
    return replace(cautious, likely=likely)


def _time_error(cautious: Estimate, survey: Survey, evidence: Evidence) -> float:
    """A field that sweeps free waves out of the box takes their share of the error with them."""
    lasting = sqrt(max(cautious.time**2 - cautious.passing**2, 0))
    weights = np.abs(evidence.overlap) * np.diff(evidence.steps, prepend=0) * evidence.has_history
    if weights.any() and not survey.domain.periodic:
        swept = min(np.max(survey.travel / np.ptp(survey.domain.bounds, axis=1)), 1)
        free = max(1 - np.average(evidence.norm_in_potential, weights=weights), 0)
        lasting /= 1 + 7 * (swept * free) ** 2
    return hypot(lasting, cautious.passing) / 2


def _blocked_resolution(survey: Survey, plan: Plan, times: Times, evidence: Evidence) -> float:
    """What each block damps at the top of the spectrum is the best single sign of this error."""
    steps, _, damped = evidence.leaks.T
    damped_in_box = damped * (_left(_ages(survey, steps * plan.step_size, times)) + 0.003)
    probe_times = evidence.steps * plan.step_size
    scattered = np.linalg.norm(bands.norm_beyond_grid(evidence.scattered_bands), axis=1)
    scattered_in_box = scattered * _left(_ages(survey, probe_times, times))
    # Of the initial tail, what the potential holds up stays, and the grid gets it nearly right.
    free_bands = np.sqrt([power @ bands.band_masks(power.size) for power in survey.free_power])
    whole, free = (
        float(np.linalg.norm(bands.norm_beyond_grid(top))) for top in (survey.top_bands, free_bands)
    )
    return survey.gain * hypot(
        1.3 * damped_in_box.max(),
        0.14 * scattered_in_box.max(),
        0.4 * free * _left(times[0] / _crossing_time(survey)),
        0.1 * (whole - free),
    )


def _crossing_time(survey: Survey) -> float:
    """The time in which the grid's top wavenumber crosses the box."""
    domain = survey.domain
    lengths = np.ptp(domain.bounds, axis=1)
    return float(np.max(lengths * domain.spacing) * survey.problem.mass / np.pi)


def _ages(survey: Survey, ends: NDArray[np.floating], times: Times) -> NDArray[np.float64]:
    """For consecutive spans with these `ends`, the crossing times until the next output."""
    following = np.searchsorted(times, np.append(0, ends[:-1]) * (1 + 1e-9), side="right")
    waits = np.append(times, np.inf)[following] - ends
    return np.asarray(np.maximum(waits, 0) / _crossing_time(survey))


def _left(age: NDArray[np.float64] | float) -> NDArray[np.float64]:
    """The share of an error at the top wavenumber that is still in the box at this age."""
    return np.asarray(1 / (1 + (2.5 * np.minimum(age, 1e50)) ** 3))
