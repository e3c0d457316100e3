"""cuBLAS's column-major matrix products, by NumPy."""

import functools
import sys
import types

import cupy_backends.cuda.libs
import numpy as np

from tests.support.cupy_on_cpu.capsules import ignore
from tests.support.cupy_on_cpu.machine import machine, record, view
from tests.support.cupy_on_cpu.runtime import new_handle, require_current_device

# cudaDataType, from CUDA's library_types.h.
_DTYPES = {0: np.float32, 1: np.float64, 4: np.complex64, 5: np.complex128}
_PREFIXES = {"s": np.float32, "d": np.float64, "c": np.complex64, "z": np.complex128}


def _matrix(address, dtype, rows, columns, leading, operation=0):
    """The operand after `operation`: 0 as stored, 1 transposed, 2 conjugate transposed."""
    shape = (columns, rows) if operation else (rows, columns)
    if leading < shape[0]:
        raise RuntimeError(f"cuBLAS refuses the leading dimension {leading} for shape {shape}")
    stored = view(address, dtype, shape, (1, leading))
    if operation == 0:
        return stored
    return stored.T if operation == 1 else stored.T.conj()


def _multiply(name, dtype, form, alpha, beta, leading, addresses):
    """C ← α op(A) op(B) + β C for each triple of addresses."""
    if "cublas" in machine.missing:
        raise ImportError("libcublas.so.13: cannot open shared object file")
    op_a, op_b, m, n, k = form
    record("launch", f"{name} {m}x{n}x{k}")
    alpha, beta = (view(address, dtype, (1,))[0] for address in (alpha, beta))
    require_current_device(*addresses[0])
    for a, b, c in addresses:
        left = _matrix(a, dtype, m, k, leading[0], op_a)
        right = _matrix(b, dtype, k, n, leading[1], op_b)
        out = _matrix(c, dtype, m, n, leading[2])
        with np.errstate(all="ignore"):  # A device is silent about overflow.
            out[...] = alpha * (left @ right) + (beta * out if beta else 0)


def _gemm(handle, *arguments):
    form, (alpha, a, _, lda, b, _, ldb, beta, c, c_type, ldc) = arguments[:5], arguments[5:16]
    _multiply("gemm", _DTYPES[c_type], form, alpha, beta, (lda, ldb, ldc), [(a, b, c)])


def _strided_gemm(handle, *arguments):
    form, (alpha, a, _, lda, a_step, b, _, ldb, b_step) = arguments[:5], arguments[5:14]
    beta, c, c_type, ldc, c_step, count = arguments[14:20]
    dtype = np.dtype(_DTYPES[c_type])
    steps = dtype.itemsize * np.array([a_step, b_step, c_step])
    addresses = np.array([a, b, c]) + np.outer(range(count), steps)
    _multiply("strided gemm", dtype, form, alpha, beta, (lda, ldb, ldc), addresses)


def _batched_gemm(dtype, handle, *arguments):
    form, (alpha, a, lda, b, ldb, beta, c, ldc, count) = arguments[:5], arguments[5:]
    addresses = np.stack([view(table, np.int64, (count,)) for table in (a, b, c)], axis=1)
    _multiply("batched gemm", dtype, form, alpha, beta, (lda, ldb, ldc), addresses)


def _constant(name):
    """Options for algorithm and precision, which NumPy has no use for."""
    if name.startswith("CUBLAS_COMPUTE"):
        return 1000 + sum(name.encode())
    if name.startswith("CUBLAS_GEMM"):
        return -1
    raise AttributeError(f"cupy_on_cpu has no stand-in for cublas.{name}")


def install():
    module = types.ModuleType("cupy_backends.cuda.libs.cublas")
    vars(module).update(
        __getattr__=_constant,
        create=new_handle,
        destroy=ignore,
        getVersion=lambda handle: 120901,
        gemmEx=_gemm,
        gemmStridedBatchedEx=_strided_gemm,
    )
    for prefix, dtype in _PREFIXES.items():
        setattr(module, f"{prefix}gemmBatched", functools.partial(_batched_gemm, dtype))
    cupy_backends.cuda.libs.cublas = sys.modules[module.__name__] = module
