"""The field-free Hamiltonian on a grid, and its lowest eigenvectors."""

import math

import numpy as np
from scipy import fft, linalg

from tdse_xp.errors import AccuracyError
from tdse_xp.physics.arguments import Array
from tdse_xp.physics.domain import Domain

_EPSILON = float(np.finfo(float).eps)
_MAX_ITERATIONS = 2000


class Hamiltonian:
    """H = −∇²/(2m) + V with a spectral Laplacian. It acts on the rows of a [count, size] array."""

    def __init__(self, domain: Domain, potential: Array, mass: float) -> None:
        self.shape, self.size = domain.shape, potential.size
        # Round-off scales with the norm of H, so an offset is set aside.
        self.offset = float(potential.min())
        self.potential = potential.ravel() - self.offset
        frequencies = [fft.fftfreq(m, h) for m, h in zip(self.shape, domain.spacing, strict=True)]
        frequencies[-1] = frequencies[-1][: self.shape[-1] // 2 + 1]
        mesh = np.meshgrid(*frequencies, indexing="ij", sparse=True)
        self.kinetic: Array = np.asarray(sum((2 * np.pi * f) ** 2 for f in mesh)) / (2 * mass)
        self.least_kinetic = float(self.kinetic[self.kinetic > 0].min())
        self.norm = float(self.kinetic.max() + self.potential.max())
        self.degeneracy = 50 * _EPSILON * self.norm
        """Energies closer than this cannot be told apart, and count as one level."""

    def __call__(self, rows: Array) -> Array:
        images = self._filtered(rows, self.kinetic)
        images += self.potential * rows
        return images

    def preconditioned(self, residuals: Array, vectors: Array, energies: Array) -> Array:
        """Roughly (H − E)⁻¹ on each residual: a kinetic factor between two potential ones.

        The product form is that of Antoine, Levitt and Tang, J. Comput. Phys. 343, 92 (2017).
        """
        kinetic = np.maximum(energies - vectors**2 @ self.potential, self.least_kinetic)
        barrier = np.maximum(self.potential - energies[:, None], 0)
        shifts = np.sqrt(kinetic * np.maximum(kinetic, barrier.max(axis=1)))
        barrier += shifts[:, None]
        scale = 1 / np.sqrt(barrier, out=barrier)
        factors = 1 / (self.kinetic + shifts.reshape(-1, *[1] * len(self.shape)))
        scale *= self._filtered(scale * residuals, factors)
        return np.asarray(scale)

    def _filtered(self, rows: Array, factors: Array) -> Array:
        axes = range(1, 1 + len(self.shape))
        spectrum = fft.rfftn(rows.reshape(-1, *self.shape), axes=axes)
        spectrum *= factors
        values = fft.irfftn(spectrum, self.shape, axes=axes, overwrite_x=True)
        return np.asarray(values).reshape(rows.shape)


def lowest_eigenvectors(hamiltonian: Hamiltonian, count: int) -> tuple[Array, Array]:
    """Energies and orthonormal rows: `count` of them, and the rest of a degenerate last level."""
    size = hamiltonian.size
    dense = size <= 300 or size <= min(60 * count, 4000) or size <= 10 * count
    energies, vectors = (_dense if dense else _iterative)(hamiltonian, count)
    return energies + hamiltonian.offset, vectors


def _dense(hamiltonian: Hamiltonian, count: int) -> tuple[Array, Array]:
    matrix = hamiltonian(np.eye(hamiltonian.size))
    for spare in (8 + count // 2, hamiltonian.size):
        last = min(count + spare, hamiltonian.size) - 1
        energies, columns = linalg.eigh(matrix, subset_by_index=(0, last))
        kept = np.count_nonzero(energies <= energies[count - 1] + hamiltonian.degeneracy)
        if kept <= last:
            break
    return energies[:kept], columns.T[:kept]


def _iterative(hamiltonian: Hamiltonian, count: int) -> tuple[Array, Array]:
    """Knyazev's LOBPCG, in a block that grows until it holds the whole of the last level.

    SciPy's version stops near 1e-8. An orthonormal basis carries this one down to round-off.
    """
    random = np.random.default_rng(0)
    vectors = np.empty((0, hamiltonian.size))
    width = count + 1 + count // 3
    while True:
        guesses = _guesses(hamiltonian, width - len(vectors), random)
        vectors = np.concatenate([vectors, _orthonormal(guesses, vectors)])
        energies, vectors, wanted = _lobpcg(hamiltonian, vectors, count)
        if wanted < len(vectors):
            return energies[:wanted], vectors[:wanted]
        width += 2 + width // 3
        if 4 * width > hamiltonian.size:
            return _dense(hamiltonian, count)


def _guesses(hamiltonian: Hamiltonian, count: int, random: np.random.Generator) -> Array:
    """Smooth noise, strongest where V is low. Having no symmetry, it misses no state."""
    potential = hamiltonian.potential
    weight = np.exp(-6 * potential / (potential.max() or 1.0))
    noise = (random.standard_normal((count, hamiltonian.size)) + 0.3) * weight
    scale = math.sqrt(hamiltonian.least_kinetic * hamiltonian.kinetic.max())
    return hamiltonian._filtered(noise, 1 / (hamiltonian.kinetic + scale) ** 2)


def _lobpcg(hamiltonian: Hamiltonian, basis: Array, count: int) -> tuple[Array, Array, int]:
    """Ritz values and vectors, and how many are wanted: converged, unless that is all of them."""
    width, images = len(basis), hamiltonian(basis)
    progress = _Progress(hamiltonian.norm)
    for iteration in range(_MAX_ITERATIONS):
        energies, rotation = _ritz_step(basis, images, width)
        basis = rotation @ basis
        # Images carried along by rotation gather round-off, so they are renewed now and then.
        images = hamiltonian(basis) if iteration % 8 == 7 else rotation @ images
        vectors = basis[:width]
        residuals = images[:width] - energies[:, None] * vectors
        errors = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
        top = energies[count - 1] + hamiltonian.degeneracy
        wanted = int(np.count_nonzero(energies <= top))
        # The next level is known to lie higher once its error is small beside the gap.
        separated = wanted < width and errors[wanted] < 0.1 * (energies[wanted] - top)
        worst = errors[: wanted + (not separated)].max()
        if progress.finished(worst) or (wanted == width and worst < 1e-6 * hamiltonian.norm):
            return energies, vectors, wanted
        active = errors > progress.target / 2
        if separated and errors[wanted] < 0.01 * (energies[wanted] - top):
            active[wanted:] &= errors[wanted:] > 0.01 * (energies[wanted:] - top)
        search = hamiltonian.preconditioned(residuals[active], vectors[active], energies[active])
        search = _orthonormal(search, basis)
        basis = np.concatenate([basis, search])
        images = np.concatenate([images, hamiltonian(search)])
    raise AccuracyError(
        f"The lowest {count} eigenstates did not converge: the residual is still {worst:.1e}. "
        "Use a smoother or less steep potential, or a smaller box."
    )


class _Progress:
    """Decides when a residual has reached round-off."""

    def __init__(self, norm: float) -> None:
        self.target = 2 * _EPSILON * norm
        self._best, self._stalled = math.inf, 0

    def finished(self, residual: float) -> bool:
        self._stalled += 1
        if residual < 0.8 * self._best:
            self._best, self._stalled = residual, 0
        return residual <= self.target or (self._stalled > 8 and residual < 20 * self.target)


def _ritz_step(basis: Array, images: Array, width: int) -> tuple[Array, Array]:
    """The lowest Ritz values, and the rows that form their vectors and then the step just taken."""
    overlap = basis @ basis.T
    energies, columns = linalg.eigh(basis @ images.T, overlap)
    ritz, rest = columns[:, :width], columns[:, width:]
    if rest.size:
        # The part of the old vectors outside the new ones (Duersch, Shao, Yang and Gu, 2018).
        step, _ = np.linalg.qr(rest.T @ overlap[:, :width])
        ritz = np.hstack([ritz, rest @ step])
    return energies[:width], ritz.T


def _orthonormal(rows: Array, basis: Array) -> Array:
    """Orthonormal rows that span what `rows` adds to the orthonormal `basis`."""
    for _ in range(2):
        rows = rows - (rows @ basis.T) @ basis
        gram = rows @ rows.T
        scale = 1 / np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny))
        weights, columns = np.linalg.eigh(gram * scale * scale[:, None])
        kept = weights > 1e-13
        rows = (columns[:, kept].T * scale / np.sqrt(weights[kept, None])) @ rows
    return rows
