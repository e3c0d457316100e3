"""Sets small arrays aside, to be measured many at a time.

In 1D a measurement is nearly all call overhead, so one over forty steps costs little more than one.
"""

from collections.abc import Callable

from tdse_xp.backend import Array, Backend


class Backlog:
    """Hands `reduce` the arguments of `add`, each with its entries along a new first axis."""

    def __init__(self, backend: Backend, capacity: int, reduce: Callable[..., None]) -> None:
        self._xp, self._capacity, self._reduce = backend.xp, capacity, reduce
        self._entries: list[tuple[Array, ...]] = []

    def add(self, *arrays: Array) -> None:
        self._entries.append(arrays)
        if len(self._entries) >= self._capacity:
            self.clear()

    def clear(self) -> None:
        entries, self._entries = self._entries, []
        if len(entries) == 1:  # Large arrays come one by one, and must not be copied.
            self._reduce(*(array[None, ...] for array in entries[0]))
        elif entries:
            self._reduce(*(self._joined(column) for column in zip(*entries, strict=True)))

    def _joined(self, arrays: tuple[Array, ...]) -> Array:
        # NumPy's `stack` checks and reshapes each array in Python.
        return self._xp.reshape(self._xp.concat(arrays), (len(arrays), *arrays[0].shape))
