"""What runs on an executor's worker."""

import pickle
import threading
import traceback
from collections.abc import Sequence
from contextlib import nullcontext

import cloudpickle
from threadpoolctl import threadpool_limits

from tdse_xp.scans.points import Outcome, Point
from tdse_xp.scans.task import solve_task


def solve_points(points: Sequence[Point], batch: int | None) -> list[Outcome]:
    """With BLAS held to one thread, since the other cores have workers of their own."""
    limit = threadpool_limits(1)
    # The limit is the whole process's, so a thread must not lift it under its neighbours' tasks.
    alone = threading.current_thread() is threading.main_thread()
    with limit if alone else nullcontext():
        return list(solve_task(points, batch))


def solve_packed(packed: bytes) -> bytes:
    """`solve_points` on bytes, which any executor can carry, although they hold lambdas."""
    outcomes = solve_points(*pickle.loads(packed))
    return bytes(cloudpickle.dumps([_portable(outcome) for outcome in outcomes]))


def _portable(outcome: Outcome) -> Outcome:
    """An error loses its traceback on the way, and some cannot be rebuilt at all."""
    error = outcome.value
    if not isinstance(error, Exception):
        return outcome
    try:
        copy = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    return outcome._replace(value=copy)
