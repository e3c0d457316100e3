"""The blocked scheme's memory of all of space: coefficients on the contour, updated once a block.

Within a block nothing moves far, so the marcher works on a padded periodic box. Afterwards, what
the potential scattered in that block, s, joins the transform w of the whole-space solution,

    w ← D · (Ĝ(t₁, t₀) w + forward(W_s s)),

and the next block starts from W·inverse(w). The windows W and W_s fall to zero across the padding,
and D is 1 but for the very top of the spectrum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc, i0

from tdse_xp.backend import Array
from tdse_xp.marching.propagator import Lapse, Propagator, outer_product


@dataclass
class CarriedTransform:
    """The transform of the whole-space solution at fixed nodes, real or on Γ."""

    coefficients: Array
    propagator: Propagator
    forward: Callable[[Array], Array]
    """From the padded box to the nodes."""

    def absorb(self, scattered: Array, lapse: Lapse) -> None:
        self.propagator.advance(self.coefficients, lapse)
        self.coefficients += self.forward(scattered)

    def preview(self, scattered: Array, lapse: Lapse) -> Array:
        """The coefficients part of the way through a block, leaving those kept as they are."""
        # In this order the copy is not held beside the temporaries of the transform.
        added, coefficients = self.forward(scattered), self.coefficients * 1
        self.propagator.advance(coefficients, lapse)
        coefficients += added
        return coefficients


def box_window(
    shape: Sequence[int], tapers: Sequence[int], sharpness: float
) -> NDArray[np.float64]:
    """W: on each axis, the running sum of a Kaiser window over `taper` points at both ends.

    With β = `sharpness`, it widens a wave's spectrum by 2β/(taper·Δx), to an accuracy of e^{−β}.
    """
    axes = []
    for size, taper in zip(shape, tapers, strict=True):
        kaiser = i0(sharpness * np.sqrt(1 - np.linspace(-1, 1, taper + 3)[1:-1] ** 2))
        rise = np.cumsum(kaiser)[:-1] / kaiser.sum()
        axes.append(np.concatenate([rise, np.ones(size - 2 * taper), rise[::-1]]))
    return np.asarray(outer_product(np.meshgrid(*axes, indexing="ij", sparse=True)))


def edge_window(shape: Sequence[int], tapers: Sequence[int]) -> NDArray[np.float64]:
    """A narrower window, for s.

    The top modes of the grid spread over the whole padded box at once. Cut off sharply at its
    edge, they would leave slow waves there, which linger; faded out, they stay fast and leave.
    """
    widths = [max(2 * taper // 5, 1) for taper in tapers]
    return box_window(shape, widths, 1.2 * min(widths))


def top_damping(
    nodes: NDArray[Any], size: int, spacing: float, height: float = 0.0
) -> NDArray[Any]:
    """A factor for w, once a block, that is ½ at the grid's top wavenumber K and soon 1 below it.

    On the padded box of `size` points the modes K and −K are one, and on Γ they are two. So the
    update is not unitary there, and a state of the grid that a barrier or a deep well holds near
    K would grow. Half this width still let some grow.
    """
    # A width below H would make the factor large on Γ.
    top, width = np.pi / spacing, max(20 / (size * spacing), height)
    return np.asarray(erfc((np.sign(nodes.real) * nodes - top) / width) / 2)
