"""Problems small enough for CuPy on the CPU, yet resolved well enough to raise no warning."""

import numpy as np

import tdse_xp as tx

TOL = 1e-3
_POINTS = {1: (48,), 2: (27, 28), 3: (24, 24, 25)}


def well(*coordinates):
    return -2 * np.exp(-sum(x**2 for x in coordinates) / 1.5)


def packet(*coordinates):
    return np.exp(-sum(x**2 for x in coordinates) / 2 + 0.5j * coordinates[0])


def breathing_well(t, *coordinates):
    return (1 + 0.3 * np.sin(3 * t)) * well(*coordinates)


def small_problem(ndim, *, periodic=False, duration=0.5, **changes):
    """A moving packet on a well, in an oblique field."""
    kind = tx.Periodic if periodic else tx.FreeSpace
    arguments = {
        "domain": kind(bounds=[(-5, 5)] * ndim, points=_POINTS[ndim]),
        "duration": duration,
        "initial": packet,
        "potential": well,
        "field": tx.VectorPotential(lambda t: 0.5 * np.sin(4 * t), polarization=[1, 2, 3][:ndim]),
    }
    return tx.Problem(**(arguments | changes))


SCHEMES = {
    "periodic": ({"periodic": True}, {}),
    "blocked": ({}, {}),
    "direct": ({}, {"scheme": "direct"}),
}
"""The arguments of `small_problem` and of `Solver` that select each scheme."""
