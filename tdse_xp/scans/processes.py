"""Worker processes on this machine, of which one may die without harm to the others."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import suppress
from typing import Any, TypeVar

Returned = TypeVar("Returned")


class Processes(Executor):
    """One `ProcessPoolExecutor` for each worker, since a pool that loses a process fails whole.

    Leaving its `with` block stops any work that is still going on.
    """

    def __init__(self, count: int) -> None:
        self._max_workers = count
        self._threads = ThreadPoolExecutor(count)
        self._lock, self._closed = threading.Lock(), False
        self._pools: dict[int, ProcessPoolExecutor] = {}
        self._busy: dict[int, int] = {}
        """The id of the process that each thread is waiting for."""

    def submit(self, fn: Callable[..., Returned], /, *args: Any, **kwargs: Any) -> Future[Returned]:
        return self._threads.submit(self._call, fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._closed = True
            for process in self._busy.values():
                with suppress(OSError):
                    os.kill(process, signal.SIGTERM)
        self._threads.shutdown(cancel_futures=True)
        for pool in self._pools.values():
            pool.shutdown(wait)

    def _call(self, function: Callable[..., Returned], /, *args: Any, **kwargs: Any) -> Returned:
        thread = threading.get_ident()
        if thread not in self._pools:
            context = multiprocessing.get_context("spawn")
            self._pools[thread] = ProcessPoolExecutor(1, context, initializer=_follow_parent)
        pool = self._pools[thread]
        try:
            process = pool.submit(os.getpid).result()
            with self._lock:
                if self._closed:
                    raise RuntimeError("The workers have been stopped.")
                self._busy[thread] = process
            return pool.submit(function, *args, **kwargs).result()
        except BrokenExecutor:
            self._pools.pop(thread).shutdown()
            raise RuntimeError(
                "Its worker process died, perhaps for lack of memory. Try fewer workers."
            ) from None
        finally:
            with self._lock:
                self._busy.pop(thread, None)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def leave_with_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
