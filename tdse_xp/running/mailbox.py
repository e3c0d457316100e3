"""Brings many small arrays down from the device in one transfer."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend

Reader = Callable[[NDArray[Any]], None]


class Mailbox:
    """Each reader gets its array on the host, in the order of posting, by the next `deliver`."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._posted: list[tuple[Array, Reader]] = []
        self._size = 0

    def post(self, array: Array, reader: Reader) -> None:
        if self._backend.on_host:
            reader(array)
            return
        self._posted.append((array, reader))
        self._size += prod(array.shape)
        if self._size > self._backend.chunk_size:
            self.deliver()

    def deliver(self) -> None:
        if not self._posted:
            return
        xp = self._backend.xp
        posted, self._posted, self._size = self._posted, [], 0
        parts = [
            xp.reshape(xp.astype(array, xp.complex128, copy=False), (-1,)) for array, _ in posted
        ]
        ends = np.cumsum([part.shape[0] for part in parts])
        arrived = np.split(self._backend.download(xp.concat(parts)), ends[:-1])
        for (array, reader), values in zip(posted, arrived, strict=True):
            is_complex = xp.isdtype(array.dtype, "complex floating")
            reader((values if is_complex else values.real).reshape(tuple(array.shape)))
