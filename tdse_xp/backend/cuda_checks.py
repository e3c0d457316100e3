"""Find out whether CuPy works here, and if not, say what to install or change.

`import cupy` succeeds with no driver, and each CUDA library is loaded only at its first use.
"""

import re
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from tdse_xp.errors import BackendError

_OLDEST_CUPY = 14
_OLDEST_CAPABILITY_IN_CUDA_13 = 75
_NO_DEVICE = 100  # cudaErrorNoDevice
_INSTALL = (
    'pip install "cupy-cuda12x[ctk]", or "cupy-cuda13x[ctk]" if nvidia-smi shows CUDA 13; '
    "never both"
)


def import_cupy() -> Any:
    try:
        import cupy
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        state = "is not installed" if absent else f"fails to load ({_summary(error)})"
        raise BackendError(f"backend='cupy' needs CuPy, which {state}. Run {_INSTALL}.") from error
    if int(cupy.__version__.partition(".")[0]) < _OLDEST_CUPY:
        raise BackendError(
            f"backend='cupy' needs CuPy {_OLDEST_CUPY} or later, and found {cupy.__version__}. "
            f"Uninstall it, then run {_INSTALL}."
        )
    return cupy


def count_devices(cupy: Any) -> int:
    """The number of cards that this process can use, which is at least 1."""
    try:
        return int(cupy.cuda.runtime.getDeviceCount())
    except Exception as error:
        if getattr(error, "status", None) == _NO_DEVICE:
            raise BackendError(
                f"backend='cupy' finds no CUDA device ({_summary(error)}). Check that nvidia-smi "
                "lists a card and that CUDA_VISIBLE_DEVICES does not hide it."
            ) from error
        raise BackendError(
            f"backend='cupy' finds no working NVIDIA driver for CUDA {_cuda_major(cupy)} "
            f"({_summary(error)}). Install or update the driver, or install the CuPy for the CUDA "
            "version that nvidia-smi shows. Start a container with --gpus all."
        ) from error


def find_device(cupy: Any, device: Any) -> Any:
    """The `cupy.cuda.Device` for None (the current one), a number, "cuda:1" or a `Device`."""
    count = count_devices(cupy)
    number = None
    if device is not None and not (isinstance(device, str) and device == "cuda"):
        number = device.id if isinstance(device, cupy.cuda.Device) else _device_number(device)
        if number is None or not 0 <= number < count:
            raise BackendError(
                f"device={device!r} is not a CUDA device of this machine; use "
                f"{' or '.join(map(str, range(count)))}, or leave it out."
            )
    try:
        with cupy.cuda.Device(number) as found:
            cupy.empty(1)
    except (RuntimeError, MemoryError) as error:
        raise BackendError(
            f"backend='cupy' cannot use device={device!r} ({_summary(error)}). See with nvidia-smi "
            "whether another program has taken it or its memory, or choose another device."
        ) from error
    return found


def _device_number(device: Any) -> int | None:
    if isinstance(device, str):
        match = re.fullmatch(r"(?:cuda:)?([0-9]+)", device)
        return int(match[1]) if match else None
    return int(device) if isinstance(device, Integral) and not isinstance(device, bool) else None


def probe(cupy: Any, fft: Any) -> None:
    """Use each library that the solver needs on the current device, and check its answer."""
    sample = np.arange(16).reshape(4, 4) * (0.1 + 0.3j)
    trials: dict[str, tuple[Callable[[Any], Any], Any]] = {
        "NVRTC": (lambda array: cupy.sum(array * array), np.sum(sample * sample)),
        "cuFFT": (fft.fftn, np.fft.fftn(sample)),
        "cuBLAS": (lambda array: cupy.dot(array, array), sample @ sample),
    }
    for library, (trial, expected) in trials.items():
        try:
            found = trial(cupy.asarray(sample)).get()
        except Exception as error:
            if is_out_of_memory(error):
                raise
            raise _broken(cupy, library, _summary(error)) from error
        if not np.allclose(found, expected, rtol=0, atol=1e-11):
            raise _broken(cupy, library, "it gives a wrong answer to a small test")


def is_out_of_memory(error: Exception) -> bool:
    """Whether CuPy's pool, the driver, cuFFT or cuBLAS could not get device memory."""
    kind = type(error)
    if not kind.__module__.startswith("cupy"):
        return False
    signs = "OutOfMemory|MemoryAllocation|OUT_OF_MEMORY|ALLOC_FAILED"
    return re.search(signs, f"{kind.__name__} {error}") is not None


def _broken(cupy: Any, library: str, reason: str) -> BackendError:
    major, capability = _cuda_major(cupy), int(cupy.cuda.Device().compute_capability)
    if major >= 13 and capability < _OLDEST_CAPABILITY_IN_CUDA_13:
        remedy = (
            f"CUDA {major} does not support this card (compute capability {capability / 10}): "
            f'uninstall cupy-cuda{major}x, then run pip install "cupy-cuda12x[ctk]".'
        )
    else:
        remedy = f'Run pip install "cupy-cuda{major}x[ctk]", which brings the CUDA libraries.'
    return BackendError(f"backend='cupy' cannot use {library} ({reason}). {remedy}")


def _cuda_major(cupy: Any) -> int:
    """The CUDA release that the installed CuPy was built for."""
    return int(cupy.cuda.driver.get_build_version()) // 1000


def _summary(error: BaseException) -> str:
    """The error on one line. CuPy wraps a failed import in a page of advice."""
    text = " ".join(str(error.__cause__ or error).split())
    return text if len(text) <= 300 else f"{text[:300]}…"
