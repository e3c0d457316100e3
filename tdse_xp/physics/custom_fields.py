"""Fields from the user's own function or table of A or E."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tdse_xp.errors import AccuracyWarning, ProblemError
from tdse_xp.physics.arguments import (
    Array,
    accepts,
    host_array,
    increasing_vector,
    real_vector,
    refuses_unknown_keywords,
    shown,
)
from tdse_xp.physics.fields import Term, Waveform, checked_polarization

_SPLINE_DEGREE = 7
# A run may outlast a table only if E has fallen to this fraction of its peak at that end.
_SWITCHED_OFF = 1e-3


class _CustomField(Term):
    _electric: ClassVar[bool]
    f: Any

    @refuses_unknown_keywords
    def __init__(self, f: Any, *, polarization: Any = None) -> None:
        name = type(self).__name__
        if isinstance(f, Term):
            raise ProblemError(f"f is already a field, {shown(f)}: pass it without {name}.")
        if callable(f) and not accepts(f, 1):
            raise ProblemError(f"f of {name} must be a function of t alone, not {shown(f)}.")
        self._set(
            f=f if callable(f) else _checked_table(f, name),
            polarization=checked_polarization(polarization, elliptical=False),
        )

    def _waveform(self, start: float, stop: float) -> Waveform:
        build = _from_function if callable(self.f) else _from_table
        return build(self.f, f"field {type(self).__name__}", self._electric, start, stop)


class VectorPotential(_CustomField):
    """A(t) = f(t) times a direction, which is normalised and is the first axis by default.

    `f` is a real function of time, vectorised or not, or a `(times, values)` table in atomic units.
    A table is interpolated by a spline of degree 7. Outside it A keeps its end values, and a run
    may only go there if the field has died away at that end.
    """

    _electric = False


class ElectricField(_CustomField):
    """E(t) = f(t) times a direction, with A(t) = −∫₀ᵗ E. Otherwise as `VectorPotential`."""

    _electric = True


@dataclass(frozen=True)
class _Sampler:
    """Evaluates the user's function on arrays, whether or not it was written for them."""

    function: Callable[[Any], Any]
    name: str
    sign: float

    def __call__(self, times: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._vectorised(times)
            if values is None:
                values = self._one_by_one(times)
        if values.shape != times.shape or np.imag(values).any():
            raise ProblemError(
                f"{self.name}: f(t) must be one real number, not {shown(values[len(values) // 2])}."
                " Give the direction as polarization, and add fields for more than one."
            )
        if not np.isfinite(values).all():
            first = np.argmin(np.where(np.isfinite(values), np.inf, times))
            raise ProblemError(
                f"{self.name}: f(t) is {values[first]} at t = {times[first]:g}. "
                "It must be finite, with no NaN, throughout the run."
            )
        return np.asarray(self.sign * values.real, dtype=float)

    def _vectorised(self, times: Array) -> Array | None:
        try:
            values = host_array(self.function(times.copy()), self.name)
        except Exception:  # A true fault shows again when the times are given one by one.
            return None
        return values if values.shape == times.shape else None

    def _one_by_one(self, times: Array) -> Array:
        return host_array([self.function(t) for t in times.tolist()], f"{self.name}: f(t)")


@dataclass(frozen=True)
class _Antiderivative:
    """∫₀ᵗ, from an antiderivative that starts anywhere."""

    function: Callable[[Array], Array]

    def __call__(self, times: Array) -> Array:
        values = self.function(np.append(times, 0.0))
        return np.asarray(values[:-1] - values[-1])


@dataclass(frozen=True)
class _Continued:
    """A spline that, outside its table, keeps its end values or is zero."""

    spline: Callable[[Array], Array]
    first: float
    last: float
    vanishes: bool

    def __call__(self, times: Array) -> Array:
        inside = np.clip(times, self.first, self.last)
        values = self.spline(inside)
        return np.where(inside == times, values, 0.0) if self.vanishes else values


def _from_function(f: Any, name: str, electric: bool, start: float, stop: float) -> Waveform:
    """Fit f to round-off once, so that A and E are exactly each other's integral and derivative."""
    from tdse_xp.quadrature.piecewise import PiecewiseChebyshev

    sampler = _Sampler(f, name, -1.0 if electric else 1.0)
    fit = PiecewiseChebyshev.fit(sampler, start, stop, first_splits=7, max_panels=30_000)
    peak = np.abs(fit.coefficients).max()
    if fit.error > 1e-7 * peak * (stop - start):
        raise ProblemError(
            f"{name}: f(t) is too rough to integrate, with a relative misfit of "
            f"{fit.error / (peak * (stop - start)):.0e}. For noisy data, give a table."
        )
    kinks, landmarks = tuple(fit.kinks), tuple(fit.edges)
    if electric:
        noise = fit.scatter * (stop - start) / 2
        return Waveform(_Antiderivative(fit.antiderivative()), fit, kinks, landmarks, noise)
    return Waveform(fit, fit.derivative(), kinks, landmarks, fit.scatter)


def _from_table(table: Any, name: str, electric: bool, start: float, stop: float) -> Waveform:
    times, values = table
    spline = _spline(times, -values if electric else values, name)
    profile, slope = (
        (spline.antiderivative(), spline) if electric else (spline, spline.derivative())
    )
    strength = np.abs(slope(times))
    # The ends of a table that was written with few digits may miss those of the run by a little.
    slack = 1e-3 * np.diff(times)[[0, -1]]
    first = min(start, times[0]) if times[0] - start <= slack[0] else times[0]
    last = max(stop, times[-1]) if stop - times[-1] <= slack[1] else times[-1]
    for end, uncovered in ((0, start < first), (-1, stop > last)):
        if uncovered and strength[end] > _SWITCHED_OFF * strength.max():
            raise ProblemError(
                f"{name}: the table covers t = {times[0]:g} to {times[-1]:g}, but the run lasts "
                f"from {start:g} to duration = {stop:g}, and at t = {times[end]:g} the electric "
                f"field is still {strength[end] / strength.max():.2g} of its peak. Extend the "
                "table over the whole run, or until the field has died away."
            )
    if times[0] >= stop or times[-1] <= start:
        warnings.warn(
            f"{name}: the table covers t = {times[0]:g} to {times[-1]:g}, none of it within the "
            f"run from {start:g} to {stop:g}. Are its times in atomic units?",
            stacklevel=2,
        )
    held = _Continued(profile, first, last, vanishes=False)
    return Waveform(
        _Antiderivative(held) if electric else held,
        _Continued(slope, first, last, vanishes=True),
        kinks=(first, last),
        landmarks=tuple(times[:: 1 + len(times) // 512]),
    )


def _spline(times: Array, values: Array, name: str) -> Any:
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(times, values, k=min(_SPLINE_DEGREE, len(times) - 1))
    middles = (times[1:] + times[:-1]) / 2
    swing = np.abs(spline(middles))
    if swing.max() > 1.5 * np.abs(values).max():
        warnings.warn(
            f"{name}: the spline through the table swings to {swing.max():.3g} near "
            f"t = {middles[swing.argmax()]:g}, far beyond the values given. Sample the field more "
            "finely and evenly, or give a function if it has corners.",
            AccuracyWarning,
            stacklevel=2,
        )
    return spline


def _checked_table(table: Any, name: str) -> tuple[Array, Array]:
    try:
        times, values = table
    except (TypeError, ValueError):
        raise ProblemError(
            f"f of {name} must be a function of t or a (times, values) table, not {shown(table)}."
        ) from None
    times = increasing_vector(times, f"times of the {name} table")
    values = real_vector(values, f"values of the {name} table")
    if len(times) != len(values) or len(times) < 2:
        raise ProblemError(
            f"The {name} table has {len(times)} times and {len(values)} values. "
            "It needs one value for each time, and at least two."
        )
    return times, values
