"""The package's exceptions. Each message names the argument, the value found and the remedy."""


class ProblemError(ValueError):
    """An argument or an input file does not describe a problem that can be solved."""


class AccuracyError(RuntimeError):
    """The run cannot give a meaningful answer."""


class BackendError(RuntimeError):
    """The array library or device is missing, unknown or too small."""


class AccuracyWarning(UserWarning):
    """The run gives an answer, but its error may exceed `tol`."""
