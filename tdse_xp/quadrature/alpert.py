"""Alpert's end corrections to the trapezoidal rule (SIAM J. Sci. Comput. 20, 1551, 1999).

The rules are computed from their defining moments, in exact arithmetic, rather than tabulated.
"""

from fractions import Fraction
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

OMITTED_NODES = {16: 7, 20: 9, 24: 10, 28: 12, 32: 14}
"""κ for each order 2p."""


class AlpertRule(NamedTuple):
    """∫₀^∞ f ≈ Σ_i weights_i f(nodes_i) + Σ_{k ≥ omitted} f(k)."""

    nodes: NDArray[np.float64]
    weights: NDArray[np.float64]
    omitted: int


@cache
def alpert_rule(order: int) -> AlpertRule:
    """The rule of order 2p: p nodes, the last at κ − 1, exact on x^r for r ≤ 2p − 2.

    That is a Gauss–Radau rule for the moments B_{r+1}(κ)/(r + 1), so Golub and Welsch's
    eigenvalue method applies.
    """
    omitted = OMITTED_NODES[order]
    diagonal, squared_off_diagonal = _radau_recurrence(_moments(omitted, order - 1), omitted - 1)
    off_diagonal = np.sqrt(np.array(squared_off_diagonal, dtype=float))
    jacobi = np.diag(np.array(diagonal, dtype=float)) + np.diag(off_diagonal, -1)
    nodes, vectors = np.linalg.eigh(jacobi)
    return AlpertRule(nodes, (omitted - 0.5) * vectors[0] ** 2, omitted)


def _moments(omitted: int, count: int) -> list[Fraction]:
    bernoulli = [Fraction(1)]
    for n in range(1, count + 1):
        bernoulli.append(-sum(comb(n + 1, k) * bernoulli[k] for k in range(n)) / Fraction(n + 1))
    # B_{r+1}(κ) = B_{r+1} + (r + 1) Σ_{k<κ} k^r
    return [bernoulli[r + 1] / (r + 1) + sum(k**r for k in range(omitted)) for r in range(count)]


def _radau_recurrence(
    moments: list[Fraction], fixed_node: int
) -> tuple[list[Fraction], list[Fraction]]:
    """The three-term recurrence from 2p − 1 moments, ended so that `fixed_node` is a root."""
    alphas: list[Fraction] = []
    betas: list[Fraction] = []
    # mixed[l] is the functional applied to x^l π_k (Chebyshev's algorithm).
    mixed, earlier = moments, [Fraction(0)] * len(moments)
    value, earlier_value, beta = Fraction(1), Fraction(0), Fraction(0)
    for k in range(len(moments) // 2):
        alpha = mixed[k + 1] / mixed[k] - (earlier[k] / earlier[k - 1] if k else 0)
        following = [
            mixed[n + 1] - alpha * mixed[n] - beta * earlier[n] for n in range(len(mixed) - 1)
        ]
        value, earlier_value = (fixed_node - alpha) * value - beta * earlier_value, value
        beta = following[k + 1] / mixed[k]
        mixed, earlier = following, mixed
        alphas.append(alpha)
        betas.append(beta)
    return [*alphas, fixed_node - beta * earlier_value / value], betas
