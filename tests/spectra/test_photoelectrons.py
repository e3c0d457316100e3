"""Photoelectron spectra against closed forms, sum rules and energy conservation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import i0e

import tdse_xp as tx

X = np.linspace(-300, 300, 12001)


def sech(x):
    return 1 / np.cosh(x)


def probability_in(state, psi):
    """|⟨state|ψ⟩|² for an unnormalised state, both given on X."""
    return abs(np.trapezoid(state.conj() * psi, X)) ** 2 / np.trapezoid(abs(state) ** 2, X)


@pytest.fixture(scope="module")
def above_threshold():
    pulse = tx.FlatTopPulse(0.35, 0.2, 14 * np.pi / 0.1, 2 * np.pi / 0.1)
    problem = tx.Problem(
        tx.FreeSpace((-20, 20), 128),
        pulse.duration + 100,
        tx.Eigenstate(0),
        potential=tx.PoschlTeller(1, 1),
        field=pulse,
    )
    return pulse, tx.Solver(problem, tol=1e-6).run(momenta=[np.linspace(-2.5, 2.5, 1601)])


def test_peaks_sit_at_whole_photons_less_binding_and_ponderomotive_energy(above_threshold):
    pulse, result = above_threshold
    spectrum = tx.photoelectron_spectrum(result)
    for photons in (3, 4, 5, 6):
        expected = photons * pulse.omega - 0.5 - pulse.ponderomotive_energy
        near = np.abs(spectrum.energy - expected) < 0.06
        peak = spectrum.energy[near][np.argmax(spectrum.by_energy[near])]
        # The bound state's own Stark shift, which the formula leaves out, is 0.004.
        assert peak == pytest.approx(expected, abs=pulse.ponderomotive_energy / 5)


def test_the_spectrum_integrates_to_one_less_the_bound_population(above_threshold):
    _, result = above_threshold
    spectrum = tx.photoelectron_spectrum(result)
    (x,), (step,) = result.problem.domain.axes, result.problem.domain.spacing
    freed = 1 - abs(np.sum(sech(x) / np.sqrt(2) * result.final) * step) ** 2
    assert freed > 0.01
    assert spectrum.ionization == pytest.approx(freed, abs=1e-7)
    assert spectrum.probability == pytest.approx(freed, abs=2e-6)
    assert spectrum.by_angle.sum() == pytest.approx(freed, abs=2e-6)
    assert np.trapezoid(spectrum.by_energy, spectrum.energy) == pytest.approx(freed, rel=1e-4)


def test_a_stored_result_gives_the_same_spectrum(above_threshold, tmp_path):
    _, result = above_threshold
    result.save(tmp_path / "run.h5")
    stored = tx.photoelectron_spectrum(tx.load(tmp_path / "run.h5"))
    assert np.array_equal(stored.by_energy, tx.photoelectron_spectrum(result).by_energy)


def test_the_order_of_momenta_does_not_matter(above_threshold):
    _, result = above_threshold
    backwards = replace(
        result,
        momenta=(result.momenta[0][::-1],),
        momentum_amplitude=result.momentum_amplitude[::-1],
    )
    expected = tx.photoelectron_spectrum(result).amplitude
    assert np.array_equal(tx.photoelectron_spectrum(backwards).amplitude, expected)


def in_the_well(duration, initial, field):
    """The reflectionless well, off centre and on a pedestal, for another mass and charge."""
    problem = tx.Problem(
        tx.FreeSpace((-36, 22), 256),
        duration,
        initial,
        potential=tx.PoschlTeller(0.5, 1, center=3) + 0.7,
        field=field,
        mass=2,
        charge=3,
    )
    return tx.Solver(problem, tol=1e-6).run(momenta=[np.linspace(-7, 5, 601)])


def kicked(field):
    return in_the_well(3, lambda x: np.exp(1.5j * x) * sech(x - 3), field)


def test_the_free_part_comes_out_exactly_in_kinetic_momentum():
    def initial(x):
        bound = 0.6 * sech(x - 3) / np.sqrt(2)
        packet = 0.8 * np.exp(-((x + 17) ** 2) / 16 + 3j * x) / (8 * np.pi) ** 0.25
        return np.exp(-1.5j * x) * (bound + packet)

    result = in_the_well(70, initial, tx.VectorPotential(lambda t: -0.5))
    spectrum = tx.photoelectron_spectrum(result)
    assert spectrum.threshold == pytest.approx(0.7)
    assert spectrum.bound_energies == pytest.approx([-0.25])
    assert spectrum.bound_populations == pytest.approx([0.36], abs=2e-6)
    # The packet crosses the well with no reflection, so its momenta are unchanged.
    exact = 0.64 * np.sqrt(8 / np.pi) * np.exp(-8 * (spectrum.momenta[0] - 3) ** 2)
    assert np.abs(spectrum.by_momentum - exact).max() < 1e-5


def test_slow_electrons_inside_the_potential_are_reported():
    result = kicked(None)
    with pytest.warns(tx.AccuracyWarning, match="Slow electrons .* Raise duration"):
        spectrum = tx.photoelectron_spectrum(result)
    assert spectrum.lingering > 0.5 * spectrum.ionization
    assert tx.photoelectron_spectrum(result, rtol=1).lingering == spectrum.lingering


def test_a_pulse_that_is_not_over_is_reported():
    result = kicked(tx.SinSquaredPulse(0.1, 1, 8))
    with pytest.warns(tx.AccuracyWarning, match="field is still on"):
        tx.photoelectron_spectrum(result, rtol=1)


def test_a_weakly_bound_state_is_taken_out_beyond_the_box_too():
    strength = 1.12
    states = [sech(X) ** strength, np.tanh(X) * sech(X) ** (strength - 1)]

    def initial(x):
        return (1 + x) * np.exp(-(x**2) / 8) / 3

    problem = tx.Problem(
        tx.FreeSpace((-14, 14), 96),
        300,
        initial,
        potential=tx.PoschlTeller(strength * (strength + 1) / 2, 1),
    )
    result = tx.Solver(problem, tol=1e-6).run(momenta=[np.linspace(-4, 4, 1601)])
    spectrum = tx.photoelectron_spectrum(result)
    populations = [probability_in(state, initial(X)) for state in states]
    assert spectrum.bound_energies == pytest.approx([-(1.12**2) / 2, -(0.12**2) / 2], abs=1e-9)
    assert spectrum.bound_populations == pytest.approx(populations, abs=1e-5)
    freed = np.trapezoid(initial(X) ** 2, X) - sum(populations)
    assert spectrum.probability == pytest.approx(freed, abs=1e-5)


def test_a_bound_state_too_wide_to_take_out_is_reported():
    barely_binding = tx.PoschlTeller(0.02, 1)
    problem = tx.Problem(
        tx.FreeSpace((-14, 14), 96), 1, lambda x: np.exp(-(x**2) / 10), potential=barely_binding
    )
    result = tx.Solver(problem).run(momenta=[np.linspace(-3, 3, 601)])
    with pytest.warns(tx.AccuracyWarning) as caught:
        tx.photoelectron_spectrum(result, rtol=1e-4)
    assert any("Widen bounds" in str(warning.message) for warning in caught)


def test_a_2d_spectrum_integrates_to_one_less_the_bound_populations():
    domain, well = tx.FreeSpace([(-11, 11), (-10, 11)], 56), tx.GaussianWell(3, 1)
    states = tx.eigenstates(domain, well, 3).states
    x, y = domain.coordinates
    initial = states[0] * np.exp(1j * (x + 0.5 * y))
    problem = tx.Problem(domain, 20, initial, potential=well)
    result = tx.Solver(problem, tol=1e-4).run(momenta=[np.linspace(-4, 4, 161)] * 2)
    spectrum = tx.photoelectron_spectrum(result, rtol=0.1)
    populations = np.abs(np.tensordot(states, initial, 2) * domain.cell_volume) ** 2
    assert spectrum.bound_populations[0] == pytest.approx(populations[0], abs=1e-4)
    assert spectrum.bound_populations[1:3].sum() == pytest.approx(populations[1:].sum(), abs=1e-4)
    assert spectrum.probability == pytest.approx(spectrum.ionization, abs=2e-4)
    assert spectrum.angles[0][spectrum.by_angle.argmax()] == pytest.approx(np.arctan(0.5), abs=0.03)


def free_packet(drift, momenta):
    """A packet whose momentum density is π^(−d/2) e^(−|p − drift|²)."""

    def initial(*coordinates):
        exponent = sum(1j * k * x - x**2 / 2 for k, x in zip(drift, coordinates, strict=True))
        return np.exp(exponent) / np.pi ** (len(drift) / 4)

    problem = tx.Problem(tx.FreeSpace([(-6, 6)] * len(drift), 26), 0.1, initial, mass=2)
    return tx.photoelectron_spectrum(tx.Solver(problem, tol=1e-4).run(momenta=momenta))


def test_energy_and_angle_in_2d():
    spectrum = free_packet((0, 1), [np.linspace(-5, 5, 51), np.linspace(-5, 5.5, 60)])
    p, (angle,) = np.sqrt(4 * spectrum.energy), spectrum.angles
    exact = 2 / np.pi * np.exp(-1 - p[:, None] ** 2 + 2 * p[:, None] * np.sin(angle))
    assert np.abs(spectrum.by_energy_and_angle - exact).max() < 1e-5
    assert np.abs(spectrum.by_energy - 4 * np.exp(-((p - 1) ** 2)) * i0e(2 * p)).max() < 1e-5
    assert 2 * np.pi * spectrum.by_angle.mean() == pytest.approx(1, abs=2e-3)


def test_energy_and_angle_in_3d():
    spectrum = free_packet((0, 0.6, 0.8), [np.linspace(-4, 4, 31)] * 3)
    p, (polar, azimuth) = np.sqrt(4 * spectrum.energy), spectrum.angles
    exact = 4 / np.sqrt(np.pi) * np.exp(-1 - p**2) * np.sinh(2 * p)
    assert np.abs(spectrum.by_energy - exact).max() < 1e-4
    i, j = np.unravel_index(spectrum.by_angle.argmax(), spectrum.by_angle.shape)
    assert (polar[i], azimuth[j]) == pytest.approx((np.arccos(0.8), np.pi / 2), abs=0.05)


def test_momenta_too_coarse_or_one_sided_are_reported():
    with pytest.warns(tx.AccuracyWarning, match="too coarse"):
        free_packet((0, 1), [np.linspace(-5, 5, 8)] * 2).by_energy  # noqa: B018
    sliced = free_packet((0, 1), [np.linspace(-3, 3, 7), np.array([1.0])])
    assert sliced.by_momentum[3, 0] == pytest.approx(1 / np.pi, abs=1e-4)
    with pytest.raises(tx.ProblemError, match=r"momenta on both sides.*y axis"):
        sliced.by_energy  # noqa: B018
    with pytest.raises(tx.ProblemError, match="momenta was None"):
        free_packet((0,), None)
