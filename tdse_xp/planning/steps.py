"""The order and the number of time steps: a first guess, and a better one after a pass."""

from collections.abc import Sequence
from math import ceil, sqrt

import numpy as np
from numpy.typing import NDArray

from tdse_xp.errors import AccuracyError
from tdse_xp.planning.drive import steps_for_drive
from tdse_xp.planning.settings import Settings
from tdse_xp.planning.survey import Survey
from tdse_xp.planning.time_error import TIME_ERROR_FACTOR
from tdse_xp.quadrature.adams import error_constant, growth_per_step

DEFAULT_ORDER = 8
_FEWEST_STEPS = 100
_MOST_STEPS = 2e9
# A pass aims this far under tol, since a miss costs a whole pass and the margin only its 8th root.
_AIM = 0.4
# Δt·max|V| up to which the parasitic roots stay well inside the unit circle.
_STABLE_PHASE = {9: 0.35, 10: 0.23}
# Growth by e^35 lifts round-off to the size of the solution.
_FATAL_GROWTH = 35.0


def choose_steps(surveys: Sequence[Survey], settings: Settings) -> tuple[int, int]:
    """The number of steps and the order of the first pass."""
    if settings.steps is not None:
        return settings.steps, _order_for_fixed_steps(surveys, settings.steps, settings.order)
    resolving = max(_steps_to_see_everything(survey, settings.tol) for survey in surveys)
    defects = [_InitialDefect(survey) for survey in surveys]
    candidates = []
    for order in [settings.order] if settings.order else [DEFAULT_ORDER, 10]:
        steps = max(resolving, stable_steps(surveys, order))
        for defect in defects:
            steps = defect.steps_for(_AIM * settings.tol, order, steps)
        # The higher order has a longer start, and a longer sum at each step.
        candidates.append(((steps + 2 ** (order // 2) * order) * (1 + order / 40), steps, order))
    _, steps, order = min(candidates)
    return _affordable(steps, order, settings), order


def refine_steps(
    surveys: Sequence[Survey], settings: Settings, steps: int, order: int, error: float
) -> tuple[int, int]:
    """The steps and order that should meet tol, given the `error` of a pass with these."""
    steps = max(more_steps(survey, steps, order, error, settings.tol) for survey in surveys)
    if settings.order is None and steps >= max(stable_steps(surveys, 10), 2000):
        order = 10
    return _affordable(steps, order, settings), order


def more_steps(survey: Survey, steps: int, order: int, error: float, tol: float) -> int:
    """The steps that bring `error` under tol.

    The error falls at full order only once the step resolves all modes that the potential feeds.
    How much more slowly it falls until then is judged from the potential's spectrum.
    """
    mass, kinetic = survey.problem.mass, survey.stationary_modes[2]
    speed = np.linalg.norm(survey.wavenumbers / mass + survey.drift)
    rates = kinetic + np.sqrt(2 * mass * kinetic) * speed
    weights, edges = np.histogram(np.sqrt(rates), 64, weights=survey.potential.power)
    ratio = error / (_AIM * tol)
    factors = ratio ** np.linspace(1.15 / order, 2.3 / order, 24)
    counts = max(steps, order) * np.append(1, factors)[:, None]
    turns = np.minimum(edges[1:] ** 2 * survey.problem.duration / counts, np.pi)
    defects = np.sqrt(np.sin(turns / 2) ** (2 * order - 2) @ weights) / counts[:, 0]
    enough = defects[1:] * ratio <= defects[0]
    needed = float(counts[1 + enough.argmax() if enough.any() else -1, 0])
    return ceil(max(needed, steps_for_drive(survey, tol)))


def stable_steps(surveys: Sequence[Survey], order: int) -> int:
    """The fewest steps with which no mode grows by more than a factor of e over the run."""
    duration = surveys[0].problem.duration
    depth = max(survey.potential.depth for survey in surveys)
    steps = max(ceil(duration * depth / _STABLE_PHASE.get(order, 0.5)), 1)
    while steps < _MOST_STEPS and growth(surveys, steps, order) > 1:
        steps = ceil(1.1 * steps)
    return steps


def growth(surveys: Sequence[Survey], steps: int, order: int) -> float:
    """The logarithm of the spurious growth over the run, in the scalar test equation."""
    depth = max(survey.potential.depth for survey in surveys)
    values = np.unique(np.concatenate([survey.potential.extremes for survey in surveys]))
    phases = np.append(values, depth) * surveys[0].problem.duration / steps
    return steps * (growth_per_step(order, phases) - 1e-14)


def instability(surveys: Sequence[Survey], steps: int, order: int) -> str:
    phase = max(survey.potential.depth for survey in surveys) * surveys[0].problem.duration / steps
    return (
        f"steps={steps} is past the stability limit of order {order}: the step times the largest "
        f"|potential| is {phase:.2g}. Use at least {stable_steps(surveys, order)} steps, or leave "
        "steps out."
    )


def probe_steps(surveys: Sequence[Survey], steps: int) -> NDArray[np.int64]:
    """The steps after which the error is probed.

    They are denser at first, when a packet is narrowest, and during brief pulses.
    """
    interval = min(max(steps / 32, 2), 250)
    step_size = surveys[0].problem.duration / steps
    early = np.geomspace(8, max(5 * interval, 9), ceil(4 * np.log(max(5 * interval, 9) / 8)) + 1)
    count = np.arange(5, ceil(steps / interval))
    # An irrational jitter keeps the probes from falling in step with an oscillation.
    found = [early, interval * (count + count * 0.618034 % 1 * 0.7), np.array([1.0, steps])]
    for fit in (fit for survey in surveys for fit in survey.signals):
        widths = np.diff(fit.edges) / step_size
        # Panels next to a kink are narrow too, but have few terms.
        busy = np.abs(fit.coefficients[8:]).max(axis=(0, 2)) > 1e-7 * np.abs(fit.coefficients).max()
        brief = busy & (widths < interval)
        inside = fit.edges[:-1, None] / step_size + widths[:, None] * np.array([0.3, 0.85])
        found.append(4 * np.round(inside[brief].ravel() / 4))
    return np.unique(np.clip(np.concatenate(found).round(), 1, steps).astype(np.int64))


def _order_for_fixed_steps(surveys: Sequence[Survey], steps: int, order: int | None) -> int:
    order = order or DEFAULT_ORDER
    if growth(surveys, steps, order) > _FATAL_GROWTH:
        raise AccuracyError(instability(surveys, steps, order))
    return order


def _affordable(steps: int, order: int, settings: Settings) -> int:
    if steps > _MOST_STEPS:
        raise AccuracyError(
            f"tol={settings.tol:g} needs about {steps:.1e} steps of order {order}. Raise tol "
            "or the order, shorten the duration, or cap the potential where the state never goes."
        )
    return steps


def _steps_to_see_everything(survey: Survey, tol: float) -> int:
    """Enough steps that no pulse, and no passage through the potential, falls between two."""
    problem = survey.problem
    passage = np.max(
        (survey.wavenumbers / problem.mass + survey.drift) * survey.potential.wavenumbers
    )
    return ceil(max(float(passage) * problem.duration, steps_for_drive(survey, tol), _FEWEST_STEPS))


class _InitialDefect:
    """The time error that the run would report if the initial state were stationary.

    Its source then turns at the rate k²/2m − E in the frame, mode by mode.
    """

    def __init__(self, survey: Survey) -> None:
        problem, state, volume = survey.problem, survey.initial, survey.domain.cell_volume
        state_modes, source_modes, kinetic, energy = survey.stationary_modes
        overlaps, rates = np.conj(state_modes) * source_modes, kinetic - energy
        counts, edges = np.histogram(rates, 256, weights=overlaps.real)
        self._overlaps, self._rates = counts, (edges[1:] + edges[:-1]) / 2
        first, second = (
            np.sum(np.abs(state) ** 2 * survey.potential.envelope**n) * volume for n in (1, 2)
        )
        self._scale = TIME_ERROR_FACTOR * problem.duration * sqrt(second) / max(first, 1e-300)
        self._duration = problem.duration

    def steps_for(self, target: float, order: int, steps: int) -> int:
        """The fewest steps, from `steps` up, that bring the error to `target`."""
        # Below this, the defect of round-off in the initial state would drive the choice.
        target = max(target, 3e-14)
        for _ in range(40):
            error = self._error(steps, order)
            if error <= target or steps > _MOST_STEPS:
                break
            steps = ceil(1.005 * steps * (error / target) ** (1 / order))
        return steps

    def _error(self, steps: int, order: int) -> float:
        difference = (1 - np.exp(-1j * self._rates * self._duration / steps)) ** order
        return float(self._scale * abs(error_constant(order) * (self._overlaps @ difference)))
