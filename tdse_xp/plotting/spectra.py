"""Harmonic and photoelectron spectra."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tdse_xp.plotting.canvas import Scale, finish_curves
from tdse_xp.plotting.outside import Gridded
from tdse_xp.recording.result import Array
from tdse_xp.spectra.harmonics import HarmonicSpectrum
from tdse_xp.spectra.photoelectrons import PhotoelectronSpectrum

_HARMONIC_DECADES = 14
_PHOTOELECTRON_DECADES = 7


def draw_harmonics(axes: Axes, spectrum: HarmonicSpectrum) -> None:
    has_orders = spectrum.omega is not None
    across = spectrum.order if has_orders else spectrum.frequency
    label = "harmonic order" if has_orders else r"frequency $\omega$ (a.u.)"
    _draw_spectrum(axes, across, spectrum.intensity, _HARMONIC_DECADES)
    finish_curves(axes, label, r"$|a(\omega)|^2$ (a.u.)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=has_orders, steps=[1, 2, 5, 10]))
    ratio = spectrum.energy_ev[-1] / across[-1]
    upper = axes.secondary_xaxis("top", functions=(lambda x: x * ratio, lambda x: x / ratio))
    upper.set_xlabel("photon energy (eV)")


def draw_photoelectron_energies(axes: Axes, spectrum: PhotoelectronSpectrum) -> None:
    hartree = spectrum.energy_ev[-1] / spectrum.energy[-1]
    _draw_spectrum(axes, spectrum.energy_ev, spectrum.by_energy / hartree, _PHOTOELECTRON_DECADES)
    finish_curves(axes, "photoelectron energy (eV)", "$dP/dE$ (1/eV)")


def photoelectron_density(spectrum: PhotoelectronSpectrum) -> Gridded:
    decades = _PHOTOELECTRON_DECADES if len(spectrum.momenta) == 1 else 4
    label = "photoelectron density (a.u.)"
    return Gridded(spectrum.momenta, spectrum.by_momentum, "p_", label, decades)


def _draw_spectrum(axes: Axes, across: Array, values: Array, decades: float) -> None:
    """On a logarithmic scale, and not far into the tail that is mostly round-off and leakage."""
    scale = Scale(values.max(), True, decades)
    axes.plot(across, scale.clip(values), linewidth=1)
    scale.set_y_axis(axes)
    axes.set_ylim(bottom=max(scale.bottom, values.min() / 2))
    last = max(np.flatnonzero(values > scale.top * 10 ** (-0.7 * decades)), default=len(values) - 1)
    axes.set_xlim(0, min(1.3 * across[max(last, 1)], across[-1]))
