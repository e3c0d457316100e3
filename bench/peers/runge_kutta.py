"""The `wavepacket` package, stepping with SciPy's DOP853, with an absorbing layer.

Its stock operators take an FFT pair for each term and axis. To its advantage, the Hamiltonian
here is one custom operator, with one pair on the solver's own FFT entry point.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from bench.peers.padded_grid import Layer, PaddedGrid
from tdse_xp.backend import select_backend


@dataclass(frozen=True)
class RungeKutta:
    rtol: float
    layers: tuple[Layer, ...]

    name = "wavepacket DOP853"

    def __str__(self):
        points = " x ".join(str(layer.points) for layer in self.layers)
        return f"rtol {self.rtol:g}, {points} points"

    def solve(self, problem):
        """ψ at the final time, on the problem's grid."""
        import wavepacket as wp

        padded = PaddedGrid(problem, self.layers)
        grid = wp.grid.Grid(
            [wp.grid.PlaneWaveDof(a.x[0], a.x[0] + a.length, len(a.x)) for a in padded.axes]
        )

        class Hamiltonian(wp.operator.OperatorBase):
            apply_to_wave_function = staticmethod(_hamiltonian(problem, padded))
            apply_from_left = apply_from_right = None  # for density operators only

        psi = padded.initial_state()
        solver = wp.solver.OdeSolver(
            wp.expression.SchroedingerEquation(Hamiltonian(grid, time_dependent=True)),
            problem.duration,
            method="DOP853",
            rtol=self.rtol,
            atol=self.rtol * np.linalg.norm(psi) / math.sqrt(psi.size),
        )
        return padded.on_problem_grid(solver.step(wp.grid.State(grid, psi), 0.0).data)


def _hamiltonian(problem, padded):
    backend, axes = select_backend("numpy"), tuple(range(len(padded.axes)))
    size = padded.damping.size
    momenta = np.ix_(*(np.fft.ifftshift(axis.k) for axis in padded.axes))
    kinetic = sum(k**2 for k in momenta) / (2 * problem.mass * size)
    coupling = -problem.charge / (problem.mass * size) * momenta[0]
    static = None if problem.time_dependent else padded.potential(0.0) - 1j * padded.damping
    field = _first_component(problem) if problem.field else None

    def apply(psi, t):
        spectrum = backend.fft(psi, axes)
        spectrum *= kinetic if field is None else kinetic + field(t) * coupling
        result = backend.ifft(spectrum, axes, True)
        result += psi * (padded.potential(t) - 1j * padded.damping if static is None else static)
        return result

    return apply


def _first_component(problem, pieces=20_000):
    """A along x as a scalar function, far cheaper to call than `problem.vector_potential`."""
    times = np.linspace(0, problem.duration, pieces + 1)
    values = problem.vector_potential(times)
    if values[:, 1:].any():
        raise ValueError("this peer takes a field along the first axis only")
    coefficients, width = CubicSpline(times, values[:, 0]).c.T, times[1]

    def field(t):
        piece = min(int(t / width), pieces - 1)
        a, b, c, d = coefficients[piece].tolist()
        s = t - piece * width
        return ((a * s + b) * s + c) * s + d

    return field
