"""Reduces the marcher's probes to the few numbers from which the error is estimated."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.backend import Array, Backend
from tdse_xp.errors import AccuracyError
from tdse_xp.marching.timeline import Timeline
from tdse_xp.planning import bands
from tdse_xp.planning.evidence import Evidence
from tdse_xp.planning.faces import face_weights
from tdse_xp.planning.plan import Plan
from tdse_xp.planning.steps import growth, instability, probe_steps
from tdse_xp.planning.survey import Survey
from tdse_xp.running.backlog import Backlog
from tdse_xp.running.mailbox import Mailbox
from tdse_xp.transforms.basis import Basis
from tdse_xp.transforms.fourier import FourierBasis

# Columns of a probe's row. The bands of the source, then of the scattered wave, follow.
_OVERLAP, _DEFECT, _MOMENTS, _BANDS = slice(0, 2), 2, slice(3, 7), slice(7, None)
_BLOWN_UP = 1e6


class Monitor:
    """The marcher's `Watcher`. Probes are set aside and reduced several at a time."""

    def __init__(
        self,
        backend: Backend,
        mailbox: Mailbox,
        surveys: Sequence[Survey],
        plan: Plan,
        timeline: Timeline,
        basis: Basis,
        output_times: NDArray[np.float64],
        whole_space: bool,
    ) -> None:
        self._backend, self._mailbox = backend, mailbox
        self._surveys, self._plan, self._timeline, self._basis = surveys, plan, timeline, basis
        # Some errors come and go, so they are probed where the outputs are, if those are few.
        outputs = timeline.step_reaching(
            output_times if output_times.size <= 64 else output_times[:0]
        )
        self._steps = np.union1d(probe_steps(surveys, plan.steps), outputs)
        self.steps = frozenset(self._steps.tolist())
        shape, domain = plan.placement.marched_shape, surveys[0].domain
        self._fourier = (
            basis
            if isinstance(basis, FourierBasis)
            else FourierBasis(backend, shape, domain.spacing)
        )
        self._volume = prod(shape) * domain.cell_volume
        self._moment_weights = backend.upload(
            np.stack([_moment_weights(s, plan, whole_space) for s in surveys])
        )
        shares = np.max([survey.band_shares for survey in surveys], axis=0)
        self._band_masks = [
            backend.upload(bands.band_masks(size, share))
            for size, share in zip(shape, shares, strict=True)
        ]
        room = backend.chunk_size // (6 * len(surveys) * prod(basis.shape))
        self._probes_shape = (
            int(np.clip(room, 1, self._steps.size)),
            6,
            len(surveys),
            *basis.shape,
        )
        self._probes: Array = None
        self._filled = 0
        self._corrections = Backlog(backend, room, self._post_corrections)
        self._rows = np.zeros((self._steps.size, len(surveys), 7 + 2 * domain.ndim * bands.BANDS))
        self._probed = 0
        self._start_error = np.zeros(len(surveys))

    def blank_probe(self) -> Array:
        if self._probes is None:
            self._probes = self._backend.empty(self._probes_shape)
        return self._probes[self._filled, ...]

    def probe_filled(self, rows: Array, green: Array) -> None:
        # On real modes Ĝ is only a phase, which matters to the state alone.
        turned = rows[0, ...] if self._fourier is self._basis else rows
        turned *= green
        self._filled += 1
        if self._filled == self._probes_shape[0]:
            self._post_probes()

    def corrections(self, coefficients: Array) -> None:
        self._corrections.add(coefficients)

    def catch_up(self) -> None:
        """Reduce the probes that are waiting."""
        if self._filled:
            self._post_probes()
        self._corrections.clear()

    def evidence(self, member: int, leaks: NDArray[np.float64]) -> Evidence:
        rows, plan, survey = self._rows[:, member], self._plan, self._surveys[member]
        source, scattered = (
            np.sqrt(rows[:, _BANDS]).reshape(len(rows), 2, -1, bands.BANDS).swapaxes(0, 1)
        )
        source = source / plan.step_size
        if self._fourier is not self._basis:
            # Part of the scattered wave has left the box, so its spectrum is taken from its source.
            mass = survey.problem.mass
            relative_top = np.pi / np.array(survey.domain.spacing) - mass * survey.drift
            detuning = np.maximum(relative_top, 0)[:, None] ** 2 / (2 * mass)
            scattered = source / np.maximum(detuning, 1 / plan.duration)
        return Evidence(
            steps=self._steps,
            has_history=~self._timeline.lacks_history(self._steps, plan.order),
            overlap=rows[:, _OVERLAP] @ np.array([1, 1j]),
            defect=np.sqrt(rows[:, _DEFECT]),
            moments=rows[:, _MOMENTS],
            scattered_bands=scattered,
            source_bands=source,
            start_error=float(self._start_error[member]),
            leaks=leaks,
        )

    def export(self) -> dict[str, NDArray[Any]]:
        return {
            "probes": self._rows[: self._probed],
            "probe_steps": self._steps,
            "start_error": self._start_error,
        }

    def restore(self, saved: Mapping[str, NDArray[Any]]) -> None:
        self._steps = np.array(saved["probe_steps"])
        self.steps = frozenset(self._steps.tolist())
        self._probed = len(saved["probes"])
        self._rows = np.zeros((self._steps.size, *self._rows.shape[1:]))
        self._rows[: self._probed] = saved["probes"]
        self._start_error = np.array(saved["start_error"])

    def _post_probes(self) -> None:
        probes, self._filled = self._probes[: self._filled, ...], 0
        if self._probes_shape[0] == 1:
            self._probes = None  # So large a buffer would raise the peak of the memory.
        rows = slice(self._probed, self._probed + probes.shape[0])
        self._probed = rows.stop
        self._mailbox.post(self._reduce(self._in_fourier(probes)), partial(self._store, rows))

    def _post_corrections(self, corrections: Array) -> None:
        pairs = self._backend.xp.reshape(corrections, (-1, *corrections.shape[2:]))
        squares = self._total(self._squared(self._in_fourier(pairs)))
        self._mailbox.post(squares, self._add_start_error)

    def _in_fourier(self, coefficients: Array) -> Array:
        if self._fourier is self._basis:
            return coefficients
        return self._fourier.forward(self._basis.inverse(coefficients))

    def _reduce(self, probes: Array) -> Array:
        """From coefficients [probe, 6, batch, *grid] to rows [probe, batch, column]."""
        xp = self._backend.xp
        state = probes[:, 0, ...]
        flat = xp.reshape(probes, (*probes.shape[:3], -1))
        overlap = xp.vecdot(flat[:, 1, ...], flat[:, 2, ...]) * self._volume
        defect = xp.vecdot(flat[:, 3, ...], flat[:, 3, ...]) * self._volume
        if self._plan.scheme == "periodic":
            probes[:, 5, ...] = state  # With no window to blur it, its own spectrum says more.
        power = self._squared(probes[:, 4:, ...])
        columns = [xp.stack([xp.real(overlap), xp.imag(overlap), xp.real(defect)], axis=2)]
        density = xp.reshape(self._squared(self._fourier.inverse(state)), (*state.shape[:2], -1))
        columns.append(
            xp.permute_dims(xp.permute_dims(density, (1, 0, 2)) @ self._moment_weights, (1, 0, 2))
        )
        ndim = len(self._band_masks)
        by_axis = []
        for axis, masks in enumerate(self._band_masks):
            others = tuple(3 + other for other in range(ndim) if other != axis)
            marginal = xp.sum(power, axis=others) if others else power
            by_axis.append(marginal @ masks * self._volume)
        columns += [sums[:, row, ...] for row in range(2) for sums in by_axis]
        return xp.concat(columns, axis=2)

    def _squared(self, array: Array) -> Array:
        return self._backend.xp.real(array) ** 2 + self._backend.xp.imag(array) ** 2

    def _total(self, products: Array) -> Array:
        """An integral, by Parseval's identity, from [time, batch, *modes]."""
        return self._backend.xp.sum(products, axis=tuple(range(2, products.ndim))) * self._volume

    def _add_start_error(self, squares: NDArray[np.float64]) -> None:
        # The next correction, which was not made, is some ten times what the last two suggest.
        earlier, last = np.sqrt(squares[::2]), np.sqrt(squares[1::2])
        errors = last * np.minimum(20 * last / np.maximum(earlier, 1e-300), 1)
        self._start_error += errors.sum(axis=0)

    def _store(self, rows: slice, values: NDArray[np.float64]) -> None:
        self._rows[rows] = values
        gain = max(max(survey.potential.extremes.imag.max() for survey in self._surveys), 0)
        ceiling = _BLOWN_UP * np.exp(
            np.minimum(2 * gain * self._timeline.time(self._steps[rows]), 600)
        )
        failed = ~(values[:, :, _MOMENTS.start].max(axis=1) < ceiling)
        if failed.any():
            self._raise_for(rows.start + int(failed.argmax()))

    def _raise_for(self, probe: int) -> None:
        """Find why the state is no longer finite, or has grown without bound, at this probe."""
        plan, last = self._plan, self._steps[probe]
        for time in self._timeline.time(
            np.arange(self._steps[probe - 1] if probe else 0, last + 1)
        ):
            for survey in self._surveys:
                survey.problem.potential_at(time)  # Raises, with the time and place, if it is NaN.
        if growth(self._surveys, plan.steps, plan.order) > 3:
            cause = instability(self._surveys, plan.steps, plan.order)
        else:
            cause = (
                "Leave out any steps, block, padding, taper or contour argument, and check that "
                "the potential has no NaN, brief spike or large positive imaginary part."
            )
        raise AccuracyError(f"The solution blew up by t = {self._timeline.time(last):g}. {cause}")


def _moment_weights(survey: Survey, plan: Plan, whole_space: bool) -> NDArray[np.float64]:
    """Weights [point, moment] on the marched grid; see `Evidence.moments`."""
    envelope = survey.potential.envelope
    columns = (np.ones(envelope.shape), envelope, envelope**2, face_weights(survey, whole_space))
    weights = np.stack([plan.on_marched_grid(column).ravel() for column in columns], axis=1)
    return weights * survey.domain.cell_volume
