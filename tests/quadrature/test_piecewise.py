import numpy as np
import pytest

from tdse_xp.marching.timeline import Timeline
from tdse_xp.quadrature.piecewise import PiecewiseChebyshev

TIMES = np.linspace(0, 2, 997)


def test_integral_and_derivative_of_many_cycles():
    fit = PiecewiseChebyshev.fit(lambda t: np.stack([np.cos(900 * t), t], axis=1), 0, 2)
    integral = np.stack([np.sin(900 * TIMES) / 900, TIMES**2 / 2], axis=1)
    assert np.abs(fit.antiderivative()(TIMES) - integral).max() < 1e-13
    assert np.abs(fit.derivative()(TIMES)[:, 0] / 900 + np.sin(900 * TIMES)).max() < 1e-10
    assert fit.kinks.size == 0


# A jump must lie well within the margin that the marcher keeps from it.
@pytest.mark.parametrize(
    ("power", "precision"), [(0, Timeline(2.0, 1, None).margin / 10), (1, 1e-10), (2, 1e-4)]
)
@pytest.mark.parametrize("kink", [1.0, 0.7312])
def test_a_jump_in_a_low_derivative_is_located(power, precision, kink):
    fit = PiecewiseChebyshev.fit(lambda t: np.sin(t) + (t > kink) * (t - kink) ** power, 0, 2)
    assert fit.kinks == pytest.approx([kink], abs=precision)
    exact = 1 - np.cos(2) + (2 - kink) ** (power + 1) / (power + 1)
    assert fit.antiderivative()(2.0) == pytest.approx(exact, abs=1e-13)


def test_a_breakpoint_makes_a_brief_pulse_visible():
    fit = PiecewiseChebyshev.fit(lambda t: np.exp(-(((t - 1.7) / 1e-6) ** 2)), 0, 2, [1.7])
    assert fit.antiderivative()(2.0) == pytest.approx(1e-6 * np.sqrt(np.pi), rel=1e-8)


def test_noise_ends_the_search_and_is_reported():
    noise = np.random.default_rng(0)
    fit = PiecewiseChebyshev.fit(
        lambda t: 1 + 1e-6 * noise.normal(size=t.size), 0, 2, max_panels=500
    )
    assert len(fit.edges) <= 501
    assert 1e-7 < fit.error < 1e-5
