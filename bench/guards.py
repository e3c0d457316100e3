"""The share of a solve that goes to guards and error estimates, by sampling the call stack."""

import signal
import time
from collections import Counter
from pathlib import Path

import tdse_xp as tx

_PACKAGE = Path(tx.__file__).parent
_FILES = {
    str(_PACKAGE / name)
    for name in (
        "planning/bands.py",
        "planning/estimate.py",
        "planning/faces.py",
        "planning/likely.py",
        "planning/time_error.py",
        "planning/guards.py",
        "planning/memory.py",
        "planning/resampling.py",
        "running/backlog.py",
        "running/leaks.py",
        "running/monitor.py",
    )
}
_FUNCTIONS = {"_probe", "cross_checked"}  # `_probe` gathers what the monitor reduces


def guard_share(job, *, seconds=8.0):
    """Repeats `job` for `seconds` or more. Needs `signal.setitimer`, which Windows lacks."""
    if missing := [name for name in _FILES if not Path(name).exists()]:
        raise RuntimeError(f"{missing} moved; update the list of guards in {__file__}")
    job()  # The first one imports the solver, and the guards' files with it.
    spent, last = Counter(), time.process_time()

    def sample(_signal, frame):
        nonlocal last
        while frame and not _is_guard(frame.f_code):
            frame = frame.f_back
        # A signal waits for a long NumPy call to end, so samples are weighted by their gaps.
        now = time.process_time()
        spent[frame is not None] += now - last
        last = now

    handler = signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 7e-4, 7e-4)
    try:
        while spent.total() < seconds:
            job()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    return spent[True] / spent.total()


def _is_guard(code):
    return code.co_filename in _FILES or code.co_name in _FUNCTIONS
