"""From the `backend` and `device` arguments to a `Backend`."""

import logging
from typing import Any

import array_api_compat

from tdse_xp.backend.base import Backend
from tdse_xp.backend.cuda import CuPyBackend
from tdse_xp.backend.host import NumPyBackend
from tdse_xp.errors import BackendError

_NAMES = ("numpy", "cupy", "auto")


def select_backend(backend: Any = "numpy", device: Any = None) -> Backend:
    """`backend` is "numpy", "cupy", "auto" or an Array API namespace."""
    if isinstance(backend, Backend):
        return backend
    if not isinstance(backend, str):
        return _from_namespace(backend, device)
    if backend not in _NAMES:
        raise BackendError(
            f"backend={backend!r} is unknown; use one of {_NAMES}, or pass an Array API module."
        )
    if backend == "cupy":
        return CuPyBackend(device)
    if backend == "auto" and not (isinstance(device, str) and device == "cpu"):
        try:
            return CuPyBackend(device)
        except BackendError as reason:
            return fall_back(reason)
    if device not in (None, "cpu"):
        raise BackendError(
            f"device={device!r} has no meaning with backend='numpy'; "
            "leave it out, or use backend='cupy'."
        )
    return NumPyBackend()


def fall_back(reason: BackendError) -> Backend:
    """NumPy, for `backend="auto"` where CuPy will not do."""
    logging.getLogger("tdse_xp").warning("backend='auto' uses NumPy: %s", reason)
    return NumPyBackend()


def _from_namespace(namespace: Any, device: Any) -> Backend:
    name = getattr(namespace, "__name__", "").removeprefix("array_api_compat.")
    if name in _NAMES:
        return select_backend(name, device)
    try:
        xp = array_api_compat.array_namespace(namespace.asarray([0.0]))
        xp.fft.fftn(xp.zeros((2,), dtype=xp.complex128, device=device))
    except Exception as error:
        raise BackendError(
            f"backend={namespace!r} with device={device!r} is not an Array API namespace with "
            f"complex128 and FFTs ({error}); use one of {_NAMES}, or another device."
        ) from error
    return Backend(xp, device)
