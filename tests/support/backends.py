"""The array libraries that the tests run on.

TDSE_XP_TEST_BACKENDS is a comma-separated list of the names in `_LOADERS`, and `pytest -m backends`
selects the tests that depend on it. A backend that is asked for and missing stops the run: a
skipped lane would look like a passed one.
"""

import os

import pytest

VARIABLE = "TDSE_XP_TEST_BACKENDS"


def _numpy():
    return {"backend": "numpy", "device": None}


def _strict():
    import array_api_strict

    # Arrays on this device refuse to mix with host arrays, as a GPU's do.
    return {"backend": array_api_strict, "device": array_api_strict.Device("device1")}


def _cupy_on_cpu():
    from tests.support import cupy_on_cpu

    cupy_on_cpu.install()
    # Not the current device, so that an array made outside the device's context is an error.
    return {"backend": "cupy", "device": 1}


def _cupy():
    import cupy

    cupy.zeros(1)  # Importing succeeds with no driver; allocating does not.
    return {"backend": "cupy", "device": cupy.cuda.runtime.getDeviceCount() - 1}


def _torch():
    import torch

    return {"backend": torch, "device": "cpu"}


_LOADERS = {
    "numpy": _numpy,
    "strict": _strict,
    "cupy-on-cpu": _cupy_on_cpu,
    "cupy": _cupy,
    "torch": _torch,
}


def requested_backends():
    """The names in TDSE_XP_TEST_BACKENDS."""
    names = [name.strip() for name in (os.environ.get(VARIABLE) or "numpy,strict").split(",")]
    for name in names:
        if name not in _LOADERS:
            raise pytest.UsageError(f"{VARIABLE} holds {name!r}; choose from {', '.join(_LOADERS)}")
    if {"cupy", "cupy-on-cpu"} <= set(names):
        raise pytest.UsageError(f"{VARIABLE}: one process cannot run both cupy and cupy-on-cpu")
    return list(dict.fromkeys(names))


def backend_arguments(name):
    """The `backend` and `device` arguments that select the backend called `name`."""
    try:
        return _LOADERS[name]()
    except (ImportError, RuntimeError) as error:
        raise pytest.UsageError(f"{VARIABLE} asks for {name}, which fails: {error}") from error
