"""The imagined workstation, and the record of what is asked of it."""

import contextlib
import ctypes
import dataclasses
import math
import sys
from typing import NamedTuple

import numpy as np


@dataclasses.dataclass(slots=True)
class Machine:
    """Two like cards. `missing` holds any of "driver", "cufft", "cublas" and "nvrtc"."""

    cards: int = 2
    name: str = "Emulated GPU"
    memory: int = 8 << 30
    fp32_to_fp64_ratio: int = 2
    missing: tuple[str, ...] = ()


machine = Machine()


@contextlib.contextmanager
def simulate(**changes):
    """Change fields of the `Machine` for a while, as in `simulate(missing=("cufft",))`.

    What CuPy has cached is dropped first, so that the change bites as in a new process.
    """
    from tests.support.cupy_on_cpu.runtime import memory_limit

    _drop_caches(compiled_kernels="nvrtc" in changes.get("missing", ()))
    before = {field: getattr(machine, field) for field in changes}
    try:
        for field, value in changes.items():
            setattr(machine, field, value)
        with memory_limit():
            yield
    finally:
        for field, value in before.items():
            setattr(machine, field, value)


def _drop_caches(*, compiled_kernels):
    cupy = sys.modules["cupy"]
    if compiled_kernels:
        cupy.clear_memo()
        for function in vars(cupy).values():
            if isinstance(function, cupy.ufunc):
                function._kernel_memo.clear()
    for card in range(Machine().cards):
        with cupy.cuda.Device(card):
            cupy.fft.config.get_plan_cache().clear()
            cupy.get_default_memory_pool().free_all_blocks()


class Event(NamedTuple):
    """`kind` is "launch", "upload", "download", "sync" or "plan"; `name` says what it was.

    A launch is a kernel, a cuFFT or cuBLAS call, or a fill or copy within the device.
    """

    kind: str
    name: str


class Log(list):
    """Events, oldest first."""

    def names(self, kind):
        return [event.name for event in self if event.kind == kind]


_open_logs = []


@contextlib.contextmanager
def recording():
    """Yield a `Log` that fills with everything sent to a device within the block."""
    log = Log()
    _open_logs.append(log)
    try:
        yield log
    finally:
        _open_logs.pop()


def record(kind, name):
    for log in _open_logs:
        log.append(Event(kind, name))


def view(address, dtype, shape, strides=None):
    """Device memory as a NumPy array. Strides count elements, and default to C order."""
    itemsize = np.dtype(dtype).itemsize
    if strides is None:
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    extent = 1 + sum((n - 1) * stride for n, stride in zip(shape, strides, strict=True))
    memory = (ctypes.c_char * (extent * itemsize)).from_address(int(address))
    return np.ndarray(shape, dtype, memory, strides=[stride * itemsize for stride in strides])
