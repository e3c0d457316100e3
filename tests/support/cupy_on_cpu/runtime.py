"""The CUDA runtime on the host: devices, memory, copies and streams. All work is done at once."""

import ctypes
import itertools
import threading

from cupy_backends.cuda.api import runtime as cuda

from tests.support.cupy_on_cpu.capsules import ignore, replace
from tests.support.cupy_on_cpu.machine import machine, record

# Values from CUDA's driver_types.h.
_OUT_OF_MEMORY, _INSUFFICIENT_DRIVER, _NO_DEVICE = 2, 35, 100
_HOST_TO_DEVICE, _DEVICE_TO_HOST = 1, 2
_CAPABILITY_MAJOR, _CAPABILITY_MINOR, _FP32_TO_FP64_RATIO = 75, 76, 87
_ALIGNMENT = 512

_libc = ctypes.CDLL(None)
_libc.aligned_alloc.restype = ctypes.c_void_p
_libc.aligned_alloc.argtypes = [ctypes.c_size_t, ctypes.c_size_t]
_libc.free.argtypes = [ctypes.c_void_p]

_thread = threading.local()
_handles = itertools.count(100)
_allocations = [{} for _ in range(machine.cards)]  # For each card, sizes by address.


def new_handle(*arguments):
    return next(_handles)


def current_device():
    return getattr(_thread, "device", 0)


def require_current_device(*addresses):
    """cuFFT and cuBLAS fault on another card's memory, and CuPy does not check for it."""
    for card, sizes in enumerate(_allocations):
        if card == current_device():
            continue
        if any(0 <= at - start < size for start, size in sizes.items() for at in addresses):
            raise RuntimeError(f"device {current_device()} was given memory of device {card}")


def memory_limit():
    """A context in which CuPy's pool is refused what would not fit in `machine.memory`."""
    from cupy.cuda import MemoryHook

    class Limit(MemoryHook):
        name = "cupy_on_cpu"

        def alloc_preprocess(self, device_id, mem_size):
            if mem_size > _memory_info()[0]:
                raise cuda.CUDARuntimeError(_OUT_OF_MEMORY)

    return Limit()


def _set_device(card):
    _thread.device = card


def _device_count():
    if "driver" in machine.missing:
        raise cuda.CUDARuntimeError(_INSUFFICIENT_DRIVER)
    if machine.cards == 0:
        raise cuda.CUDARuntimeError(_NO_DEVICE)
    return machine.cards


def _attribute(attribute, card):
    known = {
        _CAPABILITY_MAJOR: 8,
        _CAPABILITY_MINOR: 0,
        _FP32_TO_FP64_RATIO: machine.fp32_to_fp64_ratio,
    }
    return known.get(attribute, 1024)  # The others that CuPy asks for are launch limits.


def _memory_info():
    return max(0, machine.memory - sum(_allocations[current_device()].values())), machine.memory


def _allocate_on_host(size, flags=0):
    size = max(1, -(-size // _ALIGNMENT)) * _ALIGNMENT
    address = _libc.aligned_alloc(_ALIGNMENT, size)
    ctypes.memset(address, 0xFF, size)  # NaN, so that reading unwritten memory shows.
    return address


def _allocate(size):
    address = _allocate_on_host(size)
    _allocations[current_device()][address] = size
    return address


def _free(address, allocations=_allocations, release=_libc.free):
    # The defaults outlive this module's globals at shutdown.
    for sizes in allocations:
        sizes.pop(address, None)
    release(address)


def _copy(target, source, size, direction, stream=None):
    kind = {_HOST_TO_DEVICE: "upload", _DEVICE_TO_HOST: "download"}.get(direction, "launch")
    record(kind, f"copy of {size} bytes")
    ctypes.memmove(target, source, size)


def _fill(address, byte, size, stream=None):
    record("launch", f"fill of {size} bytes")
    ctypes.memset(address, byte, size)


def install():
    replace(
        cuda,
        _ensure_context=ignore,
        driverGetVersion=lambda: 0 if "driver" in machine.missing else 13000,
        getDevice=current_device,
        setDevice=_set_device,
        getDeviceCount=_device_count,
        getDeviceProperties=lambda card: {"name": machine.name.encode()},
        deviceGetAttribute=_attribute,
        deviceCanAccessPeer=lambda card, other: 0,
        memGetInfo=_memory_info,
        malloc=_allocate,
        free=_free,
        hostAlloc=_allocate_on_host,
        freeHost=_free,
        pointerGetMemoryType=lambda address: 0,
        memcpy=_copy,
        memcpyAsync=_copy,
        memset=_fill,
        memsetAsync=_fill,
        deviceSynchronize=lambda: record("sync", "device"),
        streamSynchronize=lambda stream: record("sync", "stream"),
        eventSynchronize=lambda event: record("sync", "event"),
        streamCreate=new_handle,
        streamCreateWithFlags=new_handle,
        streamCreateWithPriority=new_handle,
        streamDestroy=ignore,
        streamWaitEvent=ignore,
        streamIsCapturing=lambda stream: 0,
        eventCreate=new_handle,
        eventCreateWithFlags=new_handle,
        eventRecord=ignore,
        eventQuery=lambda event: 0,
        eventDestroy=ignore,
    )
