"""The field's factor in Ĝ along one axis, e^{iζd}, for many distances d at once.

In a batch every member has its own distances, and plain exponentials would take a fifth of the
run. Equally spaced nodes are sums of a column and a row, so n of them need only about 2√n.
"""

from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend

# A shorter run of equally spaced nodes does not repay the extra calls.
_SHORTEST_RUN = 64


class _Table(NamedTuple):
    """The first `size` entries of column + row, read row by row, are consecutive nodes."""

    column: NDArray[Any]
    row: NDArray[Any]
    size: int


class Drift:
    def __init__(self, backend: Backend, nodes: NDArray[Any]) -> None:
        self._xp = backend.xp
        whole = _whole_table(nodes)
        tables = [whole] if whole else _leading_runs(nodes)
        rest = nodes[sum(table.size for table in tables) :]
        parts = [part for table in tables for part in (table.column, table.row)]
        self._exponents = backend.upload(1j * np.concatenate([*parts, rest]))
        ends = np.cumsum([0, *(part.size for part in parts)]).tolist()
        self._tables = [
            (slice(*ends[2 * n : 2 * n + 2]), slice(*ends[2 * n + 1 : 2 * n + 3]), table.size)
            for n, table in enumerate(tables)
        ]
        self._rest = slice(ends[-1], None) if rest.size else None

    def factor(self, distances: Array) -> Array:
        """From distances [time, batch] to a new array [time, batch, node]."""
        xp = self._xp
        waves = xp.exp(distances[:, :, None] * self._exponents)
        pieces = []
        for column, row, size in self._tables:
            products = waves[:, :, column, None] * waves[:, :, None, row]
            pieces.append(xp.reshape(products, (*distances.shape, -1))[:, :, :size])
        if self._rest:
            pieces.append(waves[:, :, self._rest])
        return pieces[0] if len(pieces) == 1 else xp.concat(pieces, axis=2)


def _whole_table(nodes: NDArray[Any]) -> _Table | None:
    """One full table for all the nodes, as there is for most Fourier grids."""
    for width in range(isqrt(2 * nodes.size), 1, -1):
        if nodes.size % width == 0:
            table = nodes.reshape(-1, width)
            column, row = table[:, 0], table[0] - table[0, 0]
            if np.abs(column[:, None] + row - table).max() <= 4e-16 * np.abs(nodes).max():
                return _Table(column, row, nodes.size)
    return None


def _leading_runs(nodes: NDArray[Any]) -> list[_Table]:
    """A table for each run of equal spacing at the start of the nodes: the two rays of Γ."""
    tables = []
    while nodes.size >= _SHORTEST_RUN:
        gaps = np.diff(nodes)
        even = np.abs(gaps - gaps[0]) <= 1e-15 * np.abs(nodes).max()
        size = nodes.size if even.all() else int(even.argmin()) + 1
        if size < _SHORTEST_RUN:
            break
        width = isqrt(size)
        tables.append(_Table(nodes[:size:width], nodes[:width] - nodes[0], size))
        nodes = nodes[size:]
    return tables
