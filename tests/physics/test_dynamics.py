"""Whole runs against textbook physics: tunnelling, Newton's law and gauge invariance."""

import numpy as np
import pytest

import tdse_xp as tx


def packet(center, width, momentum):
    """A normalised Gaussian whose density has the standard deviation `width`."""
    scale = (2 * np.pi * width**2) ** -0.25
    return lambda x: scale * np.exp(-(((x - center) / (2 * width)) ** 2) + 1j * momentum * x)


def test_transmission_follows_eckarts_formula():
    height, width, momentum = 2.0, 2.5, 2.0
    problem = tx.Problem(
        tx.FreeSpace((-50, 12), 300),
        60,
        packet(-26, width, momentum),
        potential=tx.PoschlTeller(-height, 1),
    )
    k = np.linspace(1.5, 2.5, 21)
    amplitude = tx.Solver(problem, tol=1e-8).run(momenta=[k]).momentum_amplitude
    incoming = width * np.sqrt(2 / np.pi) * np.exp(-2 * (width * (k - momentum)) ** 2)
    eckart = 1 / (1 + (np.cosh(np.pi / 2 * np.sqrt(8 * height - 1)) / np.sinh(np.pi * k)) ** 2)
    assert eckart[0] < 0.1 < 0.9 < eckart[-1]
    assert np.abs(np.abs(amplitude) ** 2 / incoming - eckart).max() < 1e-6


@pytest.mark.parametrize("particle", [{}, {"mass": 2, "charge": 3}], ids=["electron", "ion"])
def test_an_electron_accelerates_against_e_and_an_ion_along_it(particle):
    field = tx.ElectricField(lambda t: 0.2)
    problem = tx.Problem(tx.FreeSpace((-20, 20), 96), 3, packet(0, 1, 0), field=field, **particle)
    result = tx.Solver(problem, tol=1e-8).run(observables=["dipole", "acceleration"])
    acceleration = 0.3 if particle else -0.2
    assert result.observables["acceleration"] == pytest.approx(acceleration)
    path = acceleration * result.observable_times**2 / 2
    assert np.abs(result.observables["dipole"][:, 0] - path).max() < 1e-7


def length_gauge(x, potential, field, psi, duration, steps):
    """Strang splitting for an electron with H = p²/2 + V + xE(t), on a large periodic grid."""
    step = duration / steps
    drift = np.exp(-0.5j * step * (2 * np.pi * np.fft.fftfreq(len(x), x[1] - x[0])) ** 2)
    for middle in (np.arange(steps) + 0.5) * step:
        kick = np.exp(-0.5j * step * (potential + x * field(middle)))
        psi = kick * np.fft.ifft(drift * np.fft.fft(kick * psi))
    return psi


def test_a_two_cycle_pulse_agrees_with_the_length_gauge():
    amplitude, omega, phase = 0.6, 0.4, 1.0
    duration = 4 * np.pi / omega

    def electric(t):
        envelope, carrier = np.pi * t / duration, omega * t + phase
        slope = np.pi / duration * np.sin(2 * envelope) * np.cos(carrier)
        return amplitude * (omega * np.sin(envelope) ** 2 * np.sin(carrier) - slope)

    x = np.arange(-640, 640) / 4
    coarse, fine = (
        length_gauge(x, -(np.cosh(x) ** -2), electric, 0.5**0.5 / np.cosh(x), duration, steps)
        for steps in (1000, 2000)
    )
    exact = np.abs((4 * fine - coarse) / 3)[560:720] ** 2
    assert np.abs(exact[1:] - exact[:0:-1]).max() > 1e-2, "the sign of the field must matter"
    for field in (
        tx.SinSquaredPulse(amplitude, omega, duration, phase=phase),
        tx.ElectricField(electric),
    ):
        problem = tx.Problem(
            tx.FreeSpace((-20, 20), 160),
            duration,
            tx.Eigenstate(0),
            potential=tx.PoschlTeller(1, 1),
            field=field,
        )
        assert np.abs(np.abs(tx.Solver(problem, tol=1e-7).run().final) ** 2 - exact).max() < 1e-7


def test_the_acceleration_is_the_second_derivative_of_the_dipole():
    problem = tx.Problem(
        tx.FreeSpace((-60, 60), 480),
        12,
        tx.Eigenstate(0),
        potential=tx.truncated(tx.SoftCoreCoulomb(softening=2**0.5), 20, 15),
        field=tx.SinSquaredPulse(0.3, 0.8, 12, phase=1),
    )
    names = ["probability", "dipole", "acceleration"]
    result = tx.Solver(problem, tol=1e-9).run(observables=names, samples=121)
    probability, dipole, acceleration = (result.observables[name].ravel() for name in names)
    assert probability == pytest.approx(1, abs=1e-9)
    stencil = np.array([2, -27, 270, -490, 270, -27, 2]) / (180 * 0.1**2)
    assert np.abs(acceleration).max() > 0.1
    assert np.abs(np.convolve(dipole, stencil, "valid") - acceleration[3:-3]).max() < 1e-6
