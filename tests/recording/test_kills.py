"""Real processes are killed, and each resumed result must be the unbroken one."""

import functools
import itertools
import multiprocessing
import shutil
import signal
import sys
import time

import numpy as np
import pytest

import tdse_xp as tx
from tests.recording import made_up, victims
from tests.recording.made_up import assert_same_result

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
unbroken = functools.cache(victims.solve)


def resume(case, path, **options):
    """Finish the run, check it, and give the first time that was left to compute."""
    times = []
    result = victims.solve(case, path, resume=True, watch=times.append, **options)
    assert_same_result(result, unbroken(case), atol=1e-13)
    assert list(path.parent.iterdir()) == [path]
    return min(times, default=np.inf)


@pytest.mark.parametrize("case", victims.CASES)
def test_kills_at_random_moments(case, tmp_path):
    path, random = tmp_path / "out.h5", np.random.default_rng(len(case))
    duration = victims.CASES[case][0].duration
    codes = []
    for moment in np.sort(random.uniform(0, duration, 3)):
        ours, theirs = multiprocessing.Pipe()
        with victims.process(victims.solve_and_tell, case, path, theirs, moment) as child:
            theirs.close()
            assert ours.poll(120)
            time.sleep(random.uniform(0, 0.004))
        codes.append(child.exitcode)
    assert set(codes) <= {0, -9, -15}
    assert resume(case, path) > 0 or unbroken(case).stats["passes"] > 1


@posix_only
def test_a_kill_before_each_file_operation_of_a_forced_run(tmp_path):
    """The old result and the old unfinished run both last until the new result is in place."""
    old_problem, problem = made_up.small_problem(mass=2), made_up.small_problem()
    expected, start = made_up.record(problem), tmp_path / "start"
    start.mkdir()
    made_up.record(old_problem, start / "out.h5")
    with pytest.raises(KeyboardInterrupt):
        made_up.record(
            old_problem, start / "out.h5", overwrite=True, after_block=made_up.stop_at(4)
        )
    old_files = {f.relative_to(start): f.read_bytes() for f in start.rglob("*") if f.is_file()}
    for count in itertools.count():
        folder = shutil.copytree(start, tmp_path / str(count))
        path = folder / "out.h5"
        code = victims.exit_code(victims.record_and_die, path, count)
        assert code in (0, -signal.SIGKILL)
        replaced = tx.load(path).problem.mass == problem.mass
        if not replaced:
            assert all((folder / name).read_bytes() == data for name, data in old_files.items())
        if replaced or list(folder.glob("*/run-2/run.json")):
            assert_same_result(made_up.record(problem, path, resume=True), expected)
            assert list(folder.iterdir()) == [path]
        if code == 0:
            break
    assert count > 30


@posix_only
@pytest.mark.parametrize("fatal", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_write_that_is_cut_short(fatal, seed, tmp_path):
    """By a kill, or by a full disk: in a checkpoint, in a state, and in the finished file."""
    whole, path = tmp_path / "whole.h5", tmp_path / "out.h5"
    result = unbroken("plane")
    result.save(whole)
    size, states = whole.stat().st_size, result.psi.nbytes
    whole.unlink()
    low, high = [(5000, 15000), (0.8 * states, states), (states + 5000, size)][seed]
    limit = int(np.random.default_rng([seed, fatal]).uniform(low, high))
    code = victims.exit_code(victims.solve_with_file_limit, "plane", path, limit, fatal)
    assert code == (-signal.SIGXFSZ if fatal else 5)
    assert not path.exists()
    resume("plane", path)


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_loses_no_work(number, tmp_path):
    path = tmp_path / "out.h5"
    assert victims.exit_code(victims.solve_with_signal, "blocked", path, number) == 128 + number
    assert resume("blocked", path) > 0.5


def test_a_second_process_is_kept_out(tmp_path):
    path = tmp_path / "out.h5"
    ours, theirs = multiprocessing.Pipe()
    with victims.process(victims.hold, path, theirs):
        theirs.close()
        assert ours.recv() == "holding"
        with pytest.raises(tx.ProblemError, match="Another run"):
            victims.solve("blocked", path, overwrite=True)
    resume("blocked", path)


@pytest.mark.parametrize("begun_there", [True, False])
def test_a_run_changes_backend(backend, begun_there, tmp_path):
    def interrupt(t):
        if t > 0.7:
            raise KeyboardInterrupt

    path = tmp_path / "out.h5"
    first, second = (backend, None) if begun_there else (None, backend)
    with pytest.raises(KeyboardInterrupt):
        victims.solve("blocked", path, backend=first, watch=interrupt, checkpoint_every=0)
    assert resume("blocked", path, backend=second) > 0
