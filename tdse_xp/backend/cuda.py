"""CuPy, on one CUDA device."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tdse_xp.backend.base import Array, Backend
from tdse_xp.errors import BackendError


class CuPyBackend(Backend):
    def __init__(self, device: Any = None) -> None:
        try:
            import array_api_compat.cupy as xp
            import cupy
        except ImportError as error:
            raise BackendError("backend='cupy' needs CuPy; install the cuda12 extra.") from error
        self._cupy = cupy
        super().__init__(xp, cupy.cuda.Device(device))

    def active(self) -> AbstractContextManager[Any]:
        return self._cupy.cuda.Device(self.device.id)  # type: ignore[no-any-return]

    def multiply(self, left: Array, right: Array, out: Array, /) -> Array:
        return self._cupy.multiply(left, right, out=out)

    def matmul(self, left: Array, right: Array, out: Array, /) -> Array:
        return self._cupy.dot(left, right, out=out)

    def real_view(self, array: Array) -> Array:
        return array.view(np.float64)

    def upload_weights(self, weights: ArrayLike) -> Array:
        return self.upload(np.asarray(weights, dtype=float))
