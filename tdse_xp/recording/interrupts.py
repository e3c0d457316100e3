"""Holds back Ctrl-C and SIGTERM until the run has taken a checkpoint."""

from __future__ import annotations

import signal
import threading
from types import FrameType
from typing import Any


class Interrupts:
    """While entered in the main thread, notes a signal instead of acting on it."""

    def __init__(self) -> None:
        self.pending: int | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Interrupts:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # None is a handler set outside Python, which could not be put back.
                if signal.getsignal(number) is not None:
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if kind is None:
            self.deliver()

    def _note(self, number: int, frame: FrameType | None) -> None:
        # A second Ctrl-C will not wait. Schedulers repeat SIGTERM, so that one does.
        if number == self.pending == signal.SIGINT:
            raise KeyboardInterrupt
        self.pending = number

    def deliver(self) -> None:
        """Stop the program if a signal has come, after the program's own handler has seen it."""
        number, self.pending = self.pending, None
        if number is None:
            return
        if callable(self._previous[number]):
            self._previous[number](number, None)
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
