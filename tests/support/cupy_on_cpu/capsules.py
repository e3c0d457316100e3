"""Replace functions of a compiled Cython module, for Python and Cython callers alike.

Cython modules call one another through the C pointers in `__pyx_capi__`, each held in a capsule
whose name is the C signature. An exception cannot cross such a call, so a stand-in may raise only
where it is called from Python.
"""

import ctypes

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_set_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
    ("PyCapsule_SetPointer", ctypes.pythonapi)
)


def replace(module, **functions):
    for name, function in functions.items():
        capsule = module.__pyx_capi__[name]
        callback = _as_c_function(function, _capsule_name(capsule).decode())
        # CuPy frees memory while the interpreter shuts down, so the callback must never die.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(callback))
        _set_pointer(capsule, ctypes.cast(callback, ctypes.c_void_p))
        setattr(module, name, function)


def ignore(*arguments):
    """A stand-in for calls that mean nothing when all work is done at once."""


def _as_c_function(function, signature):
    result, _, parameters = signature.removesuffix(")").partition("(")
    parameters = [] if parameters == "void" else parameters.split(",")
    # Cython's own parameters follow the declared ones, starting with this flag.
    declared = next((i for i, p in enumerate(parameters) if "skip_dispatch" in p), len(parameters))
    prototype = ctypes.CFUNCTYPE(_c_type(result), *map(_c_type, parameters))
    return prototype(lambda *arguments: function(*arguments[:declared]))


def _c_type(declaration):
    declaration = declaration.strip()
    if declaration == "PyObject *":
        return ctypes.py_object
    if "*" in declaration or declaration in ("intptr_t", "size_t"):
        return ctypes.c_ssize_t
    return ctypes.c_int
