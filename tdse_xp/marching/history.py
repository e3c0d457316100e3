"""The memory of the Adams rule, laid out so that every sum over it is one matrix-vector product.

With g_n = −iΔt (Vu)^(t_n) in the block's frame, the rule reads û_n = r_n + μ₀ g_n, where

    r_n = r_{n−1} + (μ₀ + μ₁) g_{n−1} + Σ_{j ≥ 2} μ_j g_{n−j}

is known before the step. The rows of one array hold r for even n, a ring of sources, and r for
odd n. Each product reads all rows but one end, and writes that end, so nothing is ever copied.
"""

from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.quadrature.adams import adams_weights, defect_weights, dense_weights, overlap_weights


class StepViews(NamedTuple):
    """What step n reads and writes: matmul(weights, past, total) leaves r_n in `explicit`."""

    weights: Array
    past: Array
    total: Array
    explicit: Array
    source: Array


class History:
    def __init__(self, backend: Backend, order: int, shape: tuple[int, ...]) -> None:
        self._backend, self._order, self._shape = backend, order, shape
        # The rule needs order − 1 past sources, output between steps one more, its defect another.
        self._slots = order + 1
        self.rows = backend.zeros((self._slots + 2, *shape))
        self._flat = backend.xp.reshape(self.rows, (-1, prod(shape)))
        self._real = backend.real_view(self._flat)
        self._implicit_weight = float(adams_weights(order)[0])
        period = np.arange(2 * self._slots)
        self.cycle = self._step_views(period)
        """The views of step n are at index n modulo the length."""
        probes = [
            self._spread(period, 1, np.array([self._implicit_weight])),
            *(self._spread(period, 0, row) for row in overlap_weights(order)),
            self._spread(period, 0, defect_weights(order)),
            self._spread(period, 0, np.ones(1)),
        ]
        self._probe_weights = backend.unstack(backend.upload_weights(np.stack(probes, axis=1)))

    def views(self, step: int) -> StepViews:
        return self.cycle[step % len(self.cycle)]

    def state(self, step: int) -> Array:
        """û_n."""
        views = self.views(step)
        return views.explicit + views.source * self._implicit_weight

    def set_state(self, step: int, state: Array) -> None:
        """Make û_n equal to `state`, keeping the sources."""
        views = self.views(step)
        views.explicit[...] = state - views.source * self._implicit_weight

    def probe(self, step: int, out: Array) -> None:
        """Write five rows to `out`: û_n, the two factors of the overlap, the defect, and g_n."""
        flat = self._backend.real_view(self._backend.xp.reshape(out, (5, -1)))
        self._backend.matmul(self._probe_weights[step % len(self.cycle)], self._real, flat)

    def dense_weights(self, steps: NDArray[np.int64], offsets: NDArray[np.float64]) -> Array:
        """Weights for `combine` that give û at (n + θ)Δt, for θ in [−1, 0], just after step n."""
        sources = dense_weights(self._order, offsets)
        sources[:, 0] += self._implicit_weight
        return self._backend.upload(self._spread(steps, 1, sources).astype(complex))

    def combine(self, weights: Array) -> Array:
        return self._backend.xp.reshape(weights @ self._flat, (-1, *self._shape))

    def _spread(
        self, steps: NDArray[np.int64], explicit: float, sources: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """For each step n, weights on the rows for explicit·r_n + Σ_j sources[j] g_{n−j}."""
        weights = np.zeros((steps.size, self._slots + 2))
        each = np.arange(steps.size)
        weights[each, -(steps % 2)] = explicit
        ages = np.arange(sources.shape[-1])
        weights[each[:, None], 1 + (steps[:, None] - ages) % self._slots] = sources
        return weights

    def _step_views(self, period: NDArray[np.int64]) -> list[StepViews]:
        recurrence = adams_weights(self._order)[1:].copy()
        recurrence[0] += self._implicit_weight
        weights = self._backend.upload_weights(self._spread(period - 1, 1, recurrence))
        views = []
        for step in period.tolist():
            end, others = (-1, slice(None, -1)) if step % 2 else (0, slice(1, None))
            views.append(
                StepViews(
                    weights[step, others],
                    self._real[others, :],
                    self._real[end, :],
                    self.rows[end, ...],
                    self.rows[1 + step % self._slots, ...],
                )
            )
        return views
