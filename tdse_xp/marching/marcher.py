"""Implicit Adams marching of the Volterra equation, in any basis and any number of dimensions."""

from collections.abc import Iterator
from math import prod
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array
from tdse_xp.marching.frame import Frame
from tdse_xp.marching.history import History
from tdse_xp.marching.potential import MarchedPotential
from tdse_xp.marching.propagator import outer_product
from tdse_xp.marching.richardson import Richardson
from tdse_xp.quadrature.adams import adams_weights
from tdse_xp.transforms.basis import Basis


class Watcher(Protocol):
    """Receives what the marcher can tell of its own error."""

    steps: frozenset[int]
    """The steps after which it wants a probe."""

    def blank_probe(self) -> Array:
        """Six rows to fill: those of `History.probe`, then what this block has scattered."""

    def probe_filled(self, rows: Array, green: Array) -> None:
        """The rows are in the frame, and Ĝ takes them out of it."""

    def corrections(self, coefficients: Array) -> None:
        """Rows: the last two corrections of a Richardson extrapolation, out of the frame."""


class Readout(NamedTuple):
    """States in the frame, [time, batch, *grid], for consecutive output times from `first`."""

    first: int
    coefficients: Array


class Marcher:
    """Marches one block at a time, and gives the state at each of `output_times` on the way."""

    def __init__(
        self,
        frame: Frame,
        basis: Basis,
        potential: MarchedPotential,
        watcher: Watcher,
        order: int,
        batch: int,
        output_times: NDArray[np.float64],
    ) -> None:
        self._backend, self._timeline = frame.backend, frame.timeline
        self._frame, self._basis, self._potential, self._watcher = frame, basis, potential, watcher
        self._order = order
        self._richardson = Richardson(frame, basis, potential, order)
        self._source_weight = -1j * self._timeline.step_size
        self.history = History(self._backend, order, (batch, *basis.shape))
        self.step = 0
        self.block_start: Array = None
        """The state at the start of the block, in the frame."""
        self._output_times = output_times
        self._output_steps = self._timeline.step_reaching(output_times)
        offsets = (
            output_times - self._timeline.time(self._output_steps)
        ) / self._timeline.step_size
        self._output_weights = self.history.dense_weights(self._output_steps, offsets)
        state_size = batch * prod(basis.shape)
        per_step = (
            state_size if potential.time_dependent else batch * frame.propagator.numbers_per_time
        )
        self._stretch = max(self._backend.chunk_size // per_step, 1)
        self._outputs_at_once = max(self._backend.chunk_size // state_size, 1)

    def start(self, state: Array) -> None:
        self._set_state_and_source(state)

    def march(self, length: int) -> Iterator[Readout]:
        """Take the `length` steps of a block. The frame stays at its start until `end_block`."""
        self._frame.open(self.step, length)
        self.block_start = self.history.state(self.step)
        steps = np.arange(self.step + 1, self.step + length + 1)
        # The rule could do with one step less, but its defect could not be measured.
        one_step = self._timeline.lacks_history(steps, self._order)
        for run in np.split(np.arange(length), np.flatnonzero(np.diff(one_step)) + 1):
            stop = int(steps[run[-1]])
            while self.step < stop:
                if one_step[run[0]]:
                    yield from self._richardson_step()
                else:
                    yield from self._adams_steps(min(self.step + self._stretch, stop))

    def end_block(self) -> None:
        """Carry the history, and `block_start`, into the frame of the next block."""
        green = outer_product(self._frame.step_factors(range(self.step, self.step + 1)))
        self.history.rows *= green
        self.block_start *= green[0, ...]

    def _adams_steps(self, stop: int) -> Iterator[Readout]:
        steps = range(self.step + 1, stop + 1)
        phases = self._frame.propagator.there_and_back(self._frame.step_factors(steps))
        # A potential may jump at the very end of the run, and only its value before that counts.
        last = self._timeline.duration * (1 - 1e-15)
        factors = self._potential.factors(
            np.minimum(self._timeline.time(np.arange(steps.start, steps.stop)), last),
            self._source_weight * self._basis.scatter_scale,
            self._source_weight * float(adams_weights(self._order)[0]),
        )
        outputs = self._outputs_in(steps)
        pending: list[Array] = []
        first = done = outputs.start
        due = dict.fromkeys(self._output_steps[outputs.start : outputs.stop].tolist())
        matmul, scatter, watched = self._backend.matmul, self._basis.scatter, self._watcher.steps
        cycle, period = self.history.cycle, len(self.history.cycle)
        for step, (there, back), factor in zip(steps, phases, factors, strict=True):
            weights, past, total, explicit, source = cycle[step % period]
            matmul(weights, past, total)
            scatter(explicit, there, factor, back, source)
            if step in watched:
                self._probe(step, outer_product(there))
            if step in due:
                while done < outputs.stop and self._output_steps[done] == step:
                    pending.append(self.history.combine(self._output_weights[done, :]))
                    done += 1
                    if len(pending) == self._outputs_at_once or done == outputs.stop:
                        yield Readout(first, self._backend.xp.concat(pending))
                        first, pending = done, []
        self.step = stop

    def _richardson_step(self) -> Iterator[Readout]:
        start, stop = self._timeline.time([self.step, self.step + 1]).tolist()
        before = self.history.state(self.step)
        state, corrections = self._richardson.advance(before, start, stop)
        self.step += 1
        self._set_state_and_source(state)
        green = outer_product(self._frame.step_factors(range(self.step, self.step + 1)))
        for piece in corrections:
            self._watcher.corrections(self._backend.xp.stack(piece[-2:]) * green)
        if self.step in self._watcher.steps:
            self._probe(self.step, green[0, ...])
        for output in self._outputs_in(range(self.step, self.step + 1)):
            time = float(self._output_times[output])
            at_end = abs(time - stop) <= 1e-15 * stop
            found = state if at_end else self._richardson.advance(before, start, time)[0]
            yield Readout(output, found[None, ...])

    def _set_state_and_source(self, state: Array) -> None:
        time = float(self._timeline.time(self.step))
        source = self._richardson.source(state, time, self._source_weight)
        self.history.views(self.step).source[...] = source
        self.history.set_state(self.step, state)

    def _probe(self, step: int, green: Array) -> None:
        rows = self._watcher.blank_probe()
        self.history.probe(step, rows[:5, ...])
        rows[5, ...] = rows[0, ...] - self.block_start
        self._watcher.probe_filled(rows, green)

    def _outputs_in(self, steps: range) -> range:
        return range(*np.searchsorted(self._output_steps, [steps.start, steps.stop]).tolist())
