"""Harmonic spectra against their definition and the known laws of the plateau."""

from dataclasses import replace

import numpy as np
import pytest

import tdse_xp as tx

BINDING = 0.5


def driven_atom(intensity, cycles):
    pulse = tx.laser_pulse("800 nm", intensity, cycles=cycles, envelope="flat_top")
    problem = tx.Problem(
        tx.FreeSpace((-16, 16), 112),
        pulse.duration,
        tx.Eigenstate(0),
        potential=tx.PoschlTeller(1, 1),
        field=pulse,
    )
    return pulse, tx.Solver(problem, tol=1e-4).run(observables=["acceleration"])


@pytest.fixture(scope="module")
def long_pulse():
    return driven_atom("1e14 W/cm^2", 12)


def heights(spectrum, orders):
    return np.array([spectrum.intensity[np.abs(spectrum.order - n) < 0.2].max() for n in orders])


def plateau_end(pulse, result):
    """The photon energy of the last odd harmonic within a decade of the plateau's median."""
    orders = np.arange(11, 71, 2)
    peaks = heights(tx.harmonic_spectrum(result), orders)
    level = np.median(peaks[orders * pulse.omega < BINDING + 2 * pulse.ponderomotive_energy])
    last = orders[peaks > level / 10].max()
    assert peaks[orders > last + 10].max() < 1e-4 * level
    return last * pulse.omega


def test_the_plateau_ends_near_the_classical_cutoff(long_pulse):
    for pulse, result in (long_pulse, driven_atom("2e14 W/cm^2", 6)):
        cutoff = BINDING + 3.17 * pulse.ponderomotive_energy
        # Quantum theory puts it 0.3 I_p higher (Lewenstein et al., Phys. Rev. A 49, 2117).
        assert cutoff < plateau_end(pulse, result) < cutoff + 0.3 * BINDING + 2 * pulse.omega


def test_a_symmetric_atom_gives_odd_orders_only(long_pulse):
    spectrum = tx.harmonic_spectrum(long_pulse[1])
    odd, even = heights(spectrum, range(1, 28, 2)), heights(spectrum, range(2, 27, 2))
    assert np.all(even < 0.02 * np.sqrt(odd[1:] * odd[:-1]))


def test_the_fundamental_is_found_in_the_field_or_given(long_pulse):
    pulse, result = long_pulse
    assert tx.harmonic_spectrum(result).omega == pytest.approx(pulse.omega, rel=1e-4)
    spectrum = tx.harmonic_spectrum(result, omega="400 nm")
    assert spectrum.energy_ev == pytest.approx(spectrum.order * 3.0996050, rel=1e-7)


@pytest.mark.parametrize(
    ("window", "weights", "oversampling"),
    [("hann", np.hanning, 4), (None, np.ones, 1), ("blackman", np.blackman, 3)],
)
def test_the_amplitude_is_its_defining_integral(long_pulse, window, weights, oversampling):
    _, result = long_pulse
    spectrum = tx.harmonic_spectrum(result, window=window, oversampling=oversampling)
    t, a = result.observable_times, result.observables["acceleration"][:, 0]
    waves = np.exp(1j * np.outer(spectrum.frequency[:300:7], t))
    exact = np.trapezoid(weights(len(t)) * a * waves, t) / np.sqrt(2 * np.pi)
    assert np.abs(spectrum.amplitude[:300:7, 0] - exact).max() < 1e-12


def test_a_stored_result_gives_the_same_spectrum(long_pulse, tmp_path):
    _, result = long_pulse
    result.save(tmp_path / "run.h5")
    stored, fresh = (tx.harmonic_spectrum(r) for r in (tx.load(tmp_path / "run.h5"), result))
    assert np.array_equal(stored.intensity, fresh.intensity)
    assert stored.omega == fresh.omega


def test_too_few_samples_are_reported(long_pulse):
    _, result = long_pulse
    stride = len(result.observable_times) // 400
    sparse = replace(
        result,
        observable_times=result.observable_times[::stride],
        observables={"acceleration": result.observables["acceleration"][::stride]},
    )
    with pytest.warns(tx.AccuracyWarning, match="Raise samples"):
        tx.harmonic_spectrum(sparse)


def test_bad_requests_are_refused(long_pulse):
    _, result = long_pulse
    with pytest.raises(tx.ProblemError, match="needs the acceleration"):
        tx.harmonic_spectrum(replace(result, observables={}))
    with pytest.raises(tx.ProblemError, match="window cannot be 'han2'"):
        tx.harmonic_spectrum(result, window="han2")
    no_field = replace(result.problem, electric_field=0 * result.problem.electric_field)
    with pytest.raises(tx.ProblemError, match="Pass omega"):
        tx.harmonic_spectrum(replace(result, problem=no_field)).order  # noqa: B018
