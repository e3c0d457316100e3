"""Bad arguments are refused before any work, by name and value."""

import numpy as np
import pytest

import tdse_xp as tx
from tests.solver.cases import scattering


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tol": 0}, "tol.* 0"),
        ({"tol": -1e-6}, "tol.*-1e-06"),
        ({"tol": np.nan}, "tol.*nan"),
        ({"tol": 6}, "tol=6 is a relative error"),
        ({"tol": "tight"}, "tol.*'tight'"),
        ({"steps": 0}, "steps.* 0"),
        ({"steps": 10.5}, r"steps.*10\.5"),
        ({"steps": True}, "steps.*True"),
        ({"order": 1}, "order.* 1"),
        ({"order": 11}, "order must be from 2 to 10, not 11"),
        ({"scheme": "fast"}, "scheme.*'fast'"),
        ({"block": -4}, "block.*-4"),
        ({"padding": (8, 8)}, r"padding.*one per axis \(1\).*\(8, 8\)"),
        ({"padding": 8, "taper": 9}, "taper=9 must fit in padding=8"),
        ({"scheme": "direct", "block": 8}, "block=8 has no effect with scheme='direct'"),
        ({"contour": 2.0}, r"contour must be a mapping.*2\.0"),
        ({"contour": {"H": 2.0}}, "contour.*'H'"),
        ({"contour": {"height": -1}}, r"contour\['height'\].*-1"),
        ({"contour": {"alpert_order": 7}}, "alpert_order.*one of.*not 7"),
        ({"tolerance": 1e-6}, "tolerance.*tol"),
    ],
)
def test_solver_refuses(arguments, message):
    with pytest.raises(tx.ProblemError, match=message):
        tx.Solver(scattering(), **arguments)


def test_solver_refuses_what_is_not_a_problem():
    with pytest.raises(tx.ProblemError, match=r"problem must be a Problem, not 'well\.toml'"):
        tx.Solver("well.toml")


def test_solver_refuses_an_unknown_backend():
    with pytest.raises(tx.BackendError, match="abacus"):
        tx.Solver(scattering(), backend="abacus")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": 1}, "times=1 is a count"),
        ({"times": []}, "times"),
        ({"times": [1.0, 0.5]}, "times.*increas"),
        ({"times": [0.5, 0.5]}, "times.*increas"),
        ({"times": [-0.1, 1]}, r"times.*duration=2.*-0\.1"),
        ({"times": [1, 2.5]}, r"times.*duration=2.*2\.5"),
        ({"times": [0, np.nan]}, "(?i)times.*nan"),
        ({"observables": ["spin"]}, "observables.*'spin'"),
        ({"observables": [3]}, "observables.*not 3"),
        ({"observables": ["dipole", "dipole"]}, "observables.*names that differ.*'dipole'"),
        ({"observables": {"a/b": "dipole"}}, "observables.*'a/b'"),
        ({"observables": {"norm": lambda psi: 1}}, r"'norm' must be a function f\(t, psi\)"),
        ({"observables": [tx.Populations(np.ones((2, 50)))]}, r"Populations.*\(2, 50\).*\(96,\)"),
        ({"observables": ["dipole"], "samples": 1}, "samples.* 1"),
        ({"samples": 10}, "samples=10 has no effect without observables"),
        ({"momenta": [[0, 1], [0, 1]]}, "momenta.*each of the 1 axes"),
        ({"momenta": [[0, 40]]}, "momenta on x reach 40.*at least 204 points on x"),
        ({"exterior": [[0, np.inf]]}, "exterior on x.*inf"),
        ({"exterior": [[1j]]}, "exterior on x"),
        ({"time": 5}, "time.*times"),
    ],
)
def test_run_refuses_and_writes_nothing(arguments, message, tmp_path):
    with pytest.raises(tx.ProblemError, match=message):
        tx.Solver(scattering()).run(output=tmp_path / "out.h5", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["momenta", "exterior"])
def test_all_of_space_needs_free_space_and_the_blocked_scheme(name):
    with pytest.raises(tx.ProblemError, match=f"{name}.*needs FreeSpace"):
        tx.Solver(scattering(kind=tx.Periodic)).run(**{name: [[0.0, 1.0]]})
    with pytest.raises(tx.ProblemError, match=f"{name} needs scheme='blocked'"):
        tx.Solver(scattering(), scheme="direct").run(**{name: [[0.0, 1.0]]})


@pytest.mark.parametrize("arguments", [{"padding": 8}, {"contour": {"height": 1}}])
def test_a_periodic_domain_has_no_padding_and_no_contour(arguments):
    with pytest.raises(tx.ProblemError, match="no effect with a periodic domain"):
        tx.Solver(scattering(kind=tx.Periodic), **arguments)
