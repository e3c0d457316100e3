"""What runs on an executor's worker."""

import pickle
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import cloudpickle
from threadpoolctl import threadpool_limits

from tdse_xp.scans.points import Outcome, Point
from tdse_xp.scans.task import solve_task


class _OneThreadEach:
    """Holds BLAS to one thread. The limit is the whole process's, so the last task out lifts it."""

    def __init__(self) -> None:
        self._lock, self._limit, self._tasks = threading.Lock(), ExitStack(), 0

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._tasks:
                self._limit.enter_context(threadpool_limits(1))
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._limit.close()


_ONE_THREAD = _OneThreadEach()


def solve_points(points: Sequence[Point], batch: int | None) -> list[Outcome]:
    with _ONE_THREAD.held():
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
