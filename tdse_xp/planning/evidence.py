"""What the probes of a pass measured."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Evidence(NamedTuple):
    """What was measured on one problem. The arrays are indexed by probe first."""

    steps: NDArray[np.int64]
    has_history: NDArray[np.bool_]
    """Whether the defect means anything: not just after the start or a kink."""
    overlap: NDArray[np.complex128]
    """⟨u, τ⟩, where τ is the defect of the step."""
    defect: NDArray[np.float64]
    """The norm of the defects, summed so far."""
    moments: NDArray[np.float64]
    """∫|u|² times 1, |V|, |V|² and the face weights."""
    scattered_bands: NDArray[np.float64]
    """[probe, axis, band] of what the block has scattered."""
    source_bands: NDArray[np.float64]
    """[probe, axis, band] of Vu."""
    start_error: float
    """The summed error of the Richardson steps."""
    leaks: NDArray[np.float64]
    """Rows of (step, leak from the padding, norm damped at the top), one for each block."""

    @property
    def norm_in_potential(self) -> NDArray[np.float64]:
        """The norm of the part of the state on which the potential acts."""
        first, second = np.sqrt(self.moments[:, 1:3].T) + 1e-150
        return np.asarray(first**2 / second)
