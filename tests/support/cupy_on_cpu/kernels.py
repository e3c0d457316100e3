"""Build the kernels that CuPy generates with g++, and launch them on the host.

Built kernels are kept in .cupy_on_cpu_cache/, or in the folder named by CUPY_ON_CPU_CACHE.
"""

import ctypes
import fcntl
import functools
import hashlib
import os
import re
import subprocess
from pathlib import Path

from cupy_backends.cuda.api import driver

from tests.support.cupy_on_cpu.capsules import ignore, replace
from tests.support.cupy_on_cpu.machine import machine, record
from tests.support.cupy_on_cpu.runtime import new_handle

_INCLUDE = Path(__file__).with_name("include")
_DEFAULT_CACHE = Path(__file__).parents[3] / ".cupy_on_cpu_cache"
# A fortified _longjmp would refuse to switch stacks.
_COMPILER = ["g++", "-std=c++17", "-O1", "-U_FORTIFY_SOURCE", "-w", "-fpermissive", "-fPIC"]
_DEVICE_ONLY_HEADER = re.compile(r'#include [<"]cupy/(atomics|b?float16)\.cuh[>"]')
_KERNEL_NAME = re.compile(r"__global__\s+void\s+(\w+)")
_ENTRY_POINT = """
extern "C" void launch(const Index3* shapes, void** arguments) {{
    on_host::launch<{name}, {has_barriers:d}>(shapes, arguments);
}}
"""

_modules = {}  # Entry points by kernel name, for each module handle.
_functions = {}  # Kernel name and entry point, for each function handle.


def install_driver():
    replace(
        driver,
        moduleLoadData=int,
        moduleGetFunction=_get_function,
        moduleUnload=ignore,
        launchKernel=_launch,
    )


def install_compiler(cupy):
    builder = Builder(cupy)

    def compile_module(source, options=(), **settings):
        if "nvrtc" in machine.missing:
            raise RuntimeError('Failure finding "libnvrtc.so": No such file')
        handle = new_handle()
        _modules[handle] = {
            name: builder.load(source, name) for name in _KERNEL_NAME.findall(source)
        }
        module = cupy.cuda.function.Module()
        module.load(str(handle).encode())  # The "binary" is the handle, for moduleLoadData.
        return module

    cupy.cuda.compiler._compile_module_with_cache = compile_module


def _get_function(module, name):
    handle = new_handle()
    _functions[handle] = name, _modules[module][name]
    return handle


def _launch(function, gx, gy, gz, bx, by, bz, shared_bytes, stream, arguments, extra):
    name, entry_point = _functions[function]
    record("launch", name)
    entry_point((ctypes.c_uint * 6)(gx, gy, gz, bx, by, bz), ctypes.c_void_p(arguments))


class Builder:
    """Compiles each kernel once, however many processes share the cache."""

    def __init__(self, cupy):
        self._includes = ["-I", _INCLUDE, "-I", cupy._core.core._get_header_dir_path()]
        compiler_version = subprocess.check_output([_COMPILER[0], "--version"], text=True)
        headers = [path.read_text() for path in sorted(_INCLUDE.rglob("*.h*"))]
        cache = Path(os.environ.get("CUPY_ON_CPU_CACHE", _DEFAULT_CACHE))
        self._folder = cache / _digest(cupy.__version__, compiler_version, *_COMPILER, *headers)
        self._folder.mkdir(parents=True, exist_ok=True)

    def load(self, source, name):
        """The function that launches the kernel `name` of `source`."""
        program = _DEVICE_ONLY_HEADER.sub("", source)
        program += _ENTRY_POINT.format(name=name, has_barriers="__syncthreads" in source)
        flags = ["-xc++", "-shared", "-include", self._prelude]
        library = self._compile(program, flags, f"{_digest(program)}.so")
        # PyDLL keeps the GIL, which guards the kernel's global thread indices.
        return ctypes.PyDLL(str(library)).launch

    @functools.cached_property
    def _prelude(self):
        """The headers, precompiled: parsing them is most of the cost of a kernel."""
        program = '#include "cuda_on_host.hpp"\n#include <cupy/complex.cuh>\n'
        return self._compile(program, ["-xc++-header"], "prelude.hpp.gch").with_suffix("")

    def _compile(self, program, flags, filename):
        target = self._folder / filename
        with target.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not target.exists():
                source = target.with_suffix("" if target.suffix == ".gch" else ".cpp")
                source.write_text(program)
                # Renamed only when whole, so that a killed build leaves nothing to load.
                partial = target.with_suffix(".partial")
                command = [*_COMPILER, *self._includes, *flags, source, "-o", partial]
                built = subprocess.run(command, text=True, capture_output=True)
                if built.returncode:
                    raise RuntimeError(f"g++ cannot build {source}:\n{built.stderr[:2000]}")
                partial.replace(target)
        return target


def _digest(*texts):
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:20]
