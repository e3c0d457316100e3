"""How fast the field and the potential change, judged from their Chebyshev fits in time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.planning.survey import Survey
from tdse_xp.quadrature.piecewise import PiecewiseChebyshev


def steps_for_drive(survey: Survey, tol: float) -> float:
    """Enough steps for every term that could matter, so that no brief pulse falls between two."""
    if drive_noise(survey) > tol:
        return 0.0  # No step resolves noise. The guards report it.
    rates, sizes = _terms(survey)
    matter = np.sqrt(np.cumsum(sizes**2)) > tol / 10
    return 1.5 * float(rates[matter].max(initial=0)) * survey.problem.duration


def unresolved_drive(survey: Survey, steps: int, tol: float) -> float:
    """The error from terms so fast that the steps alias them, which no probe can see.

    It is a bound, and usually far too high, so it is reported only if it matters.
    """
    rates, sizes = _terms(survey)
    bound = float(np.linalg.norm(sizes[rates * survey.problem.duration > 2.5 * steps]))
    return min(bound, 1.0) if bound > tol / 3 else 0.0


def drive_noise(survey: Survey) -> float:
    """The error from what no fit could follow."""
    changes = survey.potential.changes
    return field_noise(survey) + (changes.error if changes else 0.0)


def field_noise(survey: Survey) -> float:
    """A wave misplaced by δφ is wrong by k·δφ."""
    if not survey.velocity:
        return 0.0
    problem = survey.problem
    misplaced = survey.velocity.error + abs(problem.charge / problem.mass) * problem.field_noise
    return float(misplaced * np.linalg.norm(survey.wavenumbers))


def _terms(survey: Survey) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For each term, fastest first: its degree per unit time, and what it could do to ψ."""
    potential, found = survey.potential, [np.zeros((2, 0))]
    if survey.velocity:
        # A misplaced wave is wrong by k·δφ, and matters once the potential has acted on it.
        exposure = np.minimum(potential.depth * np.diff(survey.velocity.edges), 1)
        found.append(
            _terms_of(
                survey.velocity,
                np.linalg.norm(survey.wavenumbers + potential.wavenumbers) * exposure,
            )
        )
    if potential.changes:
        # The fit is of means over the box, which dilute a local change.
        found.append(
            _terms_of(potential.changes, potential.depth / max(potential.envelope.mean(), 1e-300))
        )
    rates, sizes = np.concatenate(found, axis=1)
    order = np.argsort(-rates)
    return rates[order], sizes[order]


def _terms_of(fit: PiecewiseChebyshev, effect: Any) -> NDArray[np.float64]:
    # The steps take a parabola exactly, and restart at a kink, next to which panels are tiny.
    widths = np.diff(fit.edges)
    sizes = np.abs(fit.coefficients[3:]).max(axis=2) * widths * effect
    rates = np.arange(3, len(fit.coefficients))[:, None] / widths
    counts = (sizes > 1e-16) & (widths > 1e-9 * fit.edges[-1])
    return np.array([rates[counts], sizes[counts]])
