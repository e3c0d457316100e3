"""What the marcher knows of space: coefficients, and how a potential acts on them."""

from collections.abc import Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

from tdse_xp.backend import Array


class Basis(Protocol):
    """Plane waves e^{iζ·x} on a grid. Transforms act on the last axes, after any leading ones."""

    nodes: tuple[NDArray[Any], ...]
    """The wavenumbers ζ on each axis, real or complex."""
    shape: tuple[int, ...]
    """The shape of the coefficients."""
    scatter_scale: float
    """The factor that `scatter` expects to find folded into the potential."""
    transforms: int
    """How many forward and inverse transforms have been taken."""

    def forward(self, values: Array) -> Array: ...

    def inverse(self, coefficients: Array) -> Array: ...

    def scatter(
        self,
        coefficients: Array,
        there: Sequence[Array],
        potential: Array,
        back: Sequence[Array],
        out: Array,
    ) -> None:
        """out = back · forward(potential · inverse(there · coefficients)).

        `there` and `back` have one factor per axis. All arrays have one leading batch axis.
        """
