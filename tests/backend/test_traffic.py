"""What a run asks of the device in steady state, counted on CuPy on the CPU."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

import tdse_xp as tx
from tdse_xp.running.blocked import BlockedMarch
from tdse_xp.running.passes import Pass
from tdse_xp.transforms.fourier import FourierBasis
from tdse_xp.transforms.tensor import TensorBasis
from tests.backend.problems import SCHEMES, TOL, breathing_well, small_problem, well

OBSERVABLES = ["probability", "dipole", "acceleration", "energy"]


class Traffic(NamedTuple):
    run: list
    blocks: list
    """The log of each block but the first, which starts the method, and the last."""
    steps: list
    """The log of each step in those blocks, from the end of the step before."""


@pytest.fixture
def watch(emulator, monkeypatch):
    """A function that runs a solver and gives its `Traffic`."""
    blocks, step_ends = [], []

    def advance(self, original=Pass.advance):
        with emulator.recording() as log:
            blocks.append(log)
            step_ends.append([])
            original(self)

    def marking(original):
        def scatter(*arguments):
            original(*arguments)
            if blocks:
                step_ends[-1].append(len(blocks[-1]))

        return scatter

    monkeypatch.setattr(Pass, "advance", advance)
    for basis in (FourierBasis, TensorBasis):
        monkeypatch.setattr(basis, "scatter", marking(basis.scatter))

    def run(solver, **request):
        with emulator.simulate(), emulator.recording() as whole:
            assert solver.run(**request).stats["passes"] == 1
        steady = list(zip(blocks, step_ends, strict=True))[1:-1]
        assert steady, "the run needs at least three blocks"
        steps = [
            type(log)(log[start:stop])
            for log, ends in steady
            for start, stop in itertools.pairwise(ends)
        ]
        return Traffic(whole, [log for log, _ in steady], steps)

    return run


def solver_for(scheme, ndim, **changes):
    """A run of three blocks or more."""
    of_problem, of_solver = SCHEMES[scheme]
    steps = {"periodic": 520, "blocked": 40, "direct": 70}[scheme]
    settings = of_solver | ({"block": 12} if scheme == "blocked" else {})
    problem = small_problem(ndim, duration=0.1, **of_problem, **changes)
    return tx.Solver(problem, tol=TOL, steps=steps, order=4, backend="cupy", device=1, **settings)


def assert_state_stays_on_the_device(traffic, *, uploads=1):
    for step in traffic.steps:
        assert {event.kind for event in step} == {"launch"}
    for block in traffic.blocks:
        assert len(block.names("upload")) <= uploads
        assert len(block.names("download")) <= 1
        assert len(block.names("sync")) <= 1
    plans = traffic.run.names("plan")
    assert len(plans) == len(set(plans))


@pytest.mark.parametrize(
    ("scheme", "ndim"),
    [*itertools.product(SCHEMES, [1, 2]), ("blocked", 3)],
)
def test_a_step_is_a_few_launches_and_nothing_else(watch, scheme, ndim, monkeypatch):
    # Probes of the error add a few launches to about one step in 250 of a long run.
    monkeypatch.setattr("tdse_xp.running.monitor.probe_steps", lambda _, steps: np.array([steps]))
    traffic = watch(solver_for(scheme, ndim))
    assert_state_stays_on_the_device(traffic)
    assert max(len(step) for step in traffic.steps) <= (10 if ndim == 1 else 12)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_outputs_come_down_once_a_block(watch, scheme):
    observables = [*OBSERVABLES, tx.Populations(np.ones(48)), lambda t, psi: psi[::8]]
    traffic = watch(solver_for(scheme, 1), times=60, observables=observables, samples=90)
    assert_state_stays_on_the_device(traffic)


_PROFILE = well(*small_problem(1).domain.coordinates)


@pytest.mark.parametrize(
    ("function", "uploads"),
    [(breathing_well, 0), (lambda t, x: _PROFILE * np.cos(t), 1)],
    ids=["on the device", "on the host"],
)
def test_a_time_dependent_potential_goes_up_at_most_once_a_block(watch, function, uploads):
    solver = solver_for("blocked", 1, potential=tx.TimeDependent(function))
    assert_state_stays_on_the_device(watch(solver, observables=["dipole"]), uploads=uploads)


def test_observables_of_a_potential_on_the_host_take_one_more_upload(watch):
    solver = solver_for("blocked", 1, potential=tx.TimeDependent(lambda t, x: _PROFILE * np.cos(t)))
    assert_state_stays_on_the_device(watch(solver, observables=OBSERVABLES), uploads=2)


def test_blocks_of_changing_length_share_their_fft_plans(watch, monkeypatch):
    # Whether the leaks change the length depends on the plan, so the lengths are set here.
    lengths = itertools.cycle([23, 17, 29, 20, 26])
    monkeypatch.setattr(BlockedMarch, "_next_block", lambda _: next(lengths))
    problem = small_problem(2, duration=0.5)
    solver = tx.Solver(problem, tol=TOL, steps=400, order=4, block=29, backend="cupy")
    traffic = watch(solver, observables=["probability"], samples=401)
    assert len({len(block) for block in traffic.blocks}) >= 3
    assert sum(len(block.names("plan")) for block in traffic.blocks) <= 1
