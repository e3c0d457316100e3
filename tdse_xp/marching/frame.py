"""The frame in which a block is marched: coefficients divided by Ĝ(t, t₀), t₀ the block's start.

In it a free wave stands still, so past sources need no rescaling from one step to the next.
"""

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.marching.propagator import Lapse, Propagator
from tdse_xp.marching.timeline import Timeline

# φ is evaluated for this many steps at a time, since a call costs more than a short block's values.
_PREFETCHED_STEPS = 2048


class Frame:
    def __init__(
        self, backend: Backend, timeline: Timeline, propagator: Propagator, longest_block: int
    ) -> None:
        self.backend, self.timeline, self.propagator = backend, timeline, propagator
        self._elapsed = backend.upload(np.arange(longest_block + 1) * complex(timeline.step_size))
        self._kinetic = propagator.kinetic(self._elapsed)
        self._prefetched = range(0)
        self.open(0, 0)

    def open(self, origin: int, length: int) -> None:
        """Move to the block of `length` steps that follows step `origin`."""
        if origin not in self._prefetched or origin + length not in self._prefetched:
            stop = min(origin + max(length, _PREFETCHED_STEPS), self.timeline.steps)
            self._prefetched = range(origin, stop + 1)
            self._displacements = self._upload_displacements(self.timeline.time(self._prefetched))
        self.origin = origin
        first = origin - self._prefetched.start
        self._origin_displacement = self._displacements[first, ...]
        shift = self._displacements[first : first + length + 1, ...] - self._origin_displacement
        self._steps = Lapse(self._elapsed[: length + 1], shift)

    def lapse_to_step(self, step: int) -> Lapse:
        steps = step - self.origin
        return self._steps.rows(steps, steps + 1)._replace(steps=steps)

    def lapse_to(self, absolute: Lapse) -> Lapse:
        """Lapses from t = 0, as lapses from the frame's origin."""
        origin_time = float(self.timeline.time(self.origin))
        return Lapse(absolute.elapsed - origin_time, absolute.shift - self._origin_displacement)

    def step_factors(self, steps: range) -> list[Array]:
        """The factors of Ĝ from the origin to the end of each step."""
        rows = slice(steps.start - self.origin, steps.stop - self.origin)
        kinetic = [part[rows, ...] for part in self._kinetic]
        return self.propagator.with_drift(kinetic, self._steps.shift[rows, ...])

    def there_and_back(self, times: NDArray[np.float64]) -> list[tuple[tuple[Array, ...], ...]]:
        absolute = Lapse(
            self.backend.upload(times.astype(complex)), self._upload_displacements(times)
        )
        return self.propagator.there_and_back(self.propagator.factors(self.lapse_to(absolute)))

    def _upload_displacements(self, times: NDArray[np.float64]) -> Array:
        return self.backend.upload(self.timeline.displacement(times).astype(complex))
