"""A solver for the time-dependent Schrödinger equation with no absorbing boundary."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tdse_xp.errors import AccuracyError as AccuracyError
    from tdse_xp.errors import AccuracyWarning as AccuracyWarning
    from tdse_xp.errors import BackendError as BackendError
    from tdse_xp.errors import ProblemError as ProblemError

# Names load on first use, so that `tdse-xp --help` does not wait for NumPy and SciPy.
_EXPORTS = {
    "errors": ("AccuracyError", "AccuracyWarning", "BackendError", "ProblemError"),
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted(_MODULE_OF)
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
