"""Files written in format 1 must open, and resume, in every later release."""

import shutil

import numpy as np
import pytest

import tdse_xp as tx
from tests.data.make_format1 import FOLDER, INTERRUPTED_AFTER, solve


@pytest.fixture(scope="module")
def fresh():
    return solve()


def assert_agree(result, fresh):
    """To the run's tol, for a later release may choose other parameters."""
    for name in ("times", "psi", "final", "observable_times", "momentum_amplitude", "exterior"):
        np.testing.assert_allclose(getattr(result, name), getattr(fresh, name), rtol=0, atol=1e-5)
    assert list(result.observables) == list(fresh.observables)
    for name, values in fresh.observables.items():
        np.testing.assert_allclose(result.observables[name], values, rtol=0, atol=1e-5)
    assert result.problem.domain == fresh.problem.domain
    assert (result.stats["steps"], result.plan["tol"]) == (160, 1e-5)
    assert result.source == {"purpose": "format 1"}


def test_the_result_opens(fresh):
    assert_agree(tx.load(FOLDER / "finished.h5"), fresh)


def test_the_checkpoint_resumes(fresh, tmp_path):
    folder, times = shutil.copytree(FOLDER, tmp_path / "copy"), []
    assert_agree(solve(folder / "interrupted.h5", times.append, resume=True), fresh)
    assert min(times) > INTERRUPTED_AFTER


def test_the_result_is_known_for_a_finished_run(fresh, tmp_path):
    path = shutil.copyfile(FOLDER / "finished.h5", tmp_path / "finished.h5")
    assert_agree(solve(path, resume=True), fresh)
    assert path.read_bytes() == (FOLDER / "finished.h5").read_bytes()
