"""The time steps of a run, and what the field has done by each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A jump is located to within a few hundred roundings of the time; from here its side is certain.
_SIDE_MARGIN = 1e-12


@dataclass(frozen=True)
class Timeline:
    """Equal steps from 0 to `duration`. Step n ends at time nΔt."""

    duration: float
    steps: int
    displacement: Callable[[NDArray[np.float64]], NDArray[np.float64]]
    """φ(t) = (q/m) ∫₀ᵗ A, indexed [time, batch, axis]."""
    kinks: tuple[float, ...] = ()
    """Sorted times inside the run at which the field or the potential is not smooth."""

    @property
    def step_size(self) -> float:
        return self.duration / self.steps

    @cached_property
    def margin(self) -> float:
        """How far from a kink to evaluate a potential that may jump there."""
        return _SIDE_MARGIN * self.duration

    def time(self, step: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(np.asarray(step) / self.steps * self.duration)

    def step_reaching(self, times: NDArray[np.float64]) -> NDArray[np.int64]:
        """The step within which, or at whose end, each time falls."""
        steps = np.ceil(times / self.step_size - 1e-9).astype(np.int64)
        return np.clip(steps, 1, self.steps)

    def lacks_history(self, steps: NDArray[np.int64], length: int) -> NDArray[np.bool_]:
        """Whether the `length` steps up to each of `steps` reach before t = 0 or touch a kink."""
        first = np.searchsorted(self.kinks, self.time(steps - length) - self.margin)
        last = np.searchsorted(self.kinks, self.time(steps) + self.margin)
        return np.asarray((steps < length) | (last > first))

    def smooth_pieces(self, start: float, stop: float) -> list[tuple[float, float]]:
        inside = [kink for kink in self.kinks if start + self.margin < kink < stop - self.margin]
        return [(low, high) for low, high in pairwise([start, *inside, stop]) if high > low]
