"""A stand-in for the solver, which hands a recorder numbers that are easy to check."""

import numpy as np

import tdse_xp as tx
from tdse_xp.recording.recorder import open_recorder

BLOCKS = 6


def small_problem(**changes):
    arguments = {
        "domain": tx.FreeSpace([(-4, 4), (-3, 5)], (6, 5)),
        "duration": 2.0,
        "initial": lambda x, y: np.exp(-(x**2) - y**2 + 1j * x),
        "potential": lambda x, y: -np.exp(-(x**2) - y**2),
        "field": tx.SinSquaredPulse(amplitude=0.3, omega=5, duration=2),
        "mass": 0.7,
    }
    return tx.Problem(**{**arguments, **changes})


def states(problem):
    return np.stack([problem.initial_state * (1 + 1j * block) for block in range(BLOCKS)])


def outcome(problem):
    axes = tuple(np.linspace(-1, 1, 3 + axis) for axis in range(problem.domain.ndim))
    values = np.arange(np.prod([len(a) for a in axes])).reshape([len(a) for a in axes]) * 1j
    return {
        "times": np.linspace(0, 2, BLOCKS),
        "final": -problem.initial_state,
        "observable_times": np.linspace(0, 2, BLOCKS),
        "momenta": axes,
        "momentum_amplitude": values,
        "exterior_points": tuple(10 + axis for axis in axes),
        "exterior": 2 * values,
        "error_estimate": 3e-7,
        "stats": {"steps": np.int64(60), "seconds": 0.5},
        "plan": {"order": 8, "heights": [0.5, 0.25]},
        "warnings": ("ψ is too narrow",),
    }


def recorder_for(problem, output, **options):
    defaults = {"overwrite": False, "resume": False, "checkpoint_every": 60.0, "source": None}
    return open_recorder(problem, output=output, **{**defaults, "settings": {}, **options})


def record(problem, output=None, *, after_block=lambda block: None, **options):
    """Record BLOCKS rows, with a checkpoint after block 2 and whenever one is due."""
    rows = states(problem)
    with recorder_for(problem, output, **options) as recorder:
        saved = recorder.restore()
        for block in range(0 if saved is None else int(saved["march/next"]), BLOCKS):
            recorder.append("psi", rows[block : block + 1])
            recorder.append("observables/probability", np.array([1 / (1 + block)]))
            recorder.append("observables/dipole", np.full((1, problem.domain.ndim), block / 2))
            # Real at first and complex later, under a name that HDF5 would take for a path.
            recorder.append("observables/a/b%", np.array([block * 1j if block > 3 else block]))
            after_block(block)
            if block == 2 or recorder.checkpoint_due():
                recorder.checkpoint({"march/next": np.array(block + 1)})
        return recorder.finish(**outcome(problem))


def stop_at(block, error=KeyboardInterrupt):
    def after_block(reached):
        if reached == block:
            raise error

    return after_block


def assert_same_result(found, expected, atol=0.0):
    def same(one, other):
        assert np.shape(one) == np.shape(other)
        np.testing.assert_allclose(one, other, rtol=0, atol=atol)

    for name in ("times", "psi", "final", "observable_times", "error_estimate"):
        same(getattr(found, name), getattr(expected, name))
    assert list(found.observables) == list(expected.observables)
    for name, values in expected.observables.items():
        same(found.observables[name], values)
    for name in ("momentum_amplitude", "exterior"):
        if getattr(expected, name) is None:
            assert getattr(found, name) is None
        else:
            same(getattr(found, name), getattr(expected, name))
    assert found.stats["steps"] == expected.stats["steps"]
    assert found.warnings == expected.warnings
