"""CuPy's Array API namespace, with joins that stay on the device.

To join more than a few arrays, CuPy uploads tables of their addresses. The solver joins outputs in
every block, and a block is allowed one upload at most, so here they are copied one by one.
"""

import importlib
from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

from tdse_xp.backend.base import Array


def cupy_namespace() -> Any:
    xp = importlib.import_module("array_api_compat.cupy")
    return SimpleNamespace(
        **vars(xp) | {"concat": partial(_concat, xp), "stack": partial(_stack, xp)}
    )


def _concat(xp: Any, arrays: Sequence[Array], /, *, axis: int = 0) -> Array:
    shape = list(arrays[0].shape)
    shape[axis] = sum(array.shape[axis] for array in arrays)
    joined = xp.empty(shape, dtype=xp.result_type(*{array.dtype for array in arrays}))
    before, start = (slice(None),) * (axis % len(shape)), 0
    for array in arrays:
        stop = start + array.shape[axis]
        joined[(*before, slice(start, stop))] = array
        start = stop
    return joined


def _stack(xp: Any, arrays: Sequence[Array], /, *, axis: int = 0) -> Array:
    return _concat(xp, [xp.expand_dims(array, axis) for array in arrays], axis=axis)
