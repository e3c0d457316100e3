"""The error of the time stepping, from the defect of the Adams rule."""

from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from tdse_xp.planning.evidence import Evidence
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.survey import Survey

TIME_ERROR_FACTOR = 2.5
"""Centres the estimate of the time error a little above the true error."""
# The share of a shed wave that is slow or bound, and stays in the box.
_SLOW_SHARE = 0.03
# The summed defect is only the leading term of the passing error.
_PASSING = 2.0


def time_errors(survey: Survey, plan: Plan, evidence: Evidence) -> NDArray[np.float64]:
    """At each probe: the lasting time error in the box and in all of space, and the passing one.

    Most of a defect is far off resonance, and its sum over the steps stays small: a passing error
    that goes with its cause. What adds up is the part along the state, a shift in energy.
    """
    norm = np.sqrt(evidence.moments[:, 0]) + 1e-150
    steps, valid = evidence.steps, evidence.has_history
    passing = np.where(valid, evidence.defect, 0)
    rate = np.minimum(np.abs(evidence.overlap) / evidence.norm_in_potential, passing)
    rate = np.interp(steps, steps[valid], rate[valid]) if valid.any() else rate
    gained = np.diff(steps, prepend=0) * (rate + np.append(rate[:1], rate[:-1])) / 2
    # A passing error is left behind if it changes abruptly, as where Adams steps begin or end.
    earlier = np.append(0, passing[:-1])
    abruptness = np.abs(np.log((passing + 1e-150) / (earlier + 1e-150))) / np.diff(steps, prepend=0)
    share = np.where(valid & np.append(False, valid[:-1]), 0.3 * np.minimum(abruptness**2, 1), 1)
    shed = _PASSING * share * np.abs(passing - earlier)
    # An error leaves the box, decays or grows along with the state that carries it.
    carrier = np.maximum(norm, np.append(1, norm[:-1]))
    fading = np.exp(-2 * np.diff(steps, prepend=0) / _escape_steps(survey, plan))
    squares = (shed / carrier) ** 2
    nearby = accumulate(
        zip(fading, squares, strict=True), lambda total, new: total * new[0] + new[1], initial=0.0
    )
    shed_in_box = np.sqrt(np.array(list(nearby))[1:] + _SLOW_SHARE**2 * np.cumsum(squares))
    in_box = (
        norm * np.hypot(TIME_ERROR_FACTOR * np.cumsum(gained / carrier), shed_in_box)
        + evidence.start_error
    )
    anywhere = (
        np.hypot(TIME_ERROR_FACTOR * np.cumsum(gained), np.sqrt(np.cumsum(shed**2)))
        + evidence.start_error
    )
    return np.array([in_box, np.maximum(anywhere, in_box), _PASSING * passing])


def _escape_steps(survey: Survey, plan: Plan) -> float:
    """The steps in which waves shed by the time stepping leave. They turn by about ½ in a step."""
    energy = 0.5 / plan.step_size - 2 * survey.potential.well_depth
    if survey.domain.periodic or energy <= 0:
        return np.inf
    distance = np.max(np.ptp(survey.domain.bounds, axis=1) + survey.travel)
    return float(distance / np.sqrt(2 * energy / survey.problem.mass) / plan.step_size / 2)
