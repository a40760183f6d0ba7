"""The beam, for want of a flat frame."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from calibration.beam import Beam
from calibration.from_frames.shadows import RecordedPair
from reconstruct.numerics import binning
from reconstruct.numerics.stacks import Array

BEAM_CELLS = 32


def gaussian_beam(pairs: Sequence[RecordedPair]) -> Beam:
    """From the frames' broad shading: a phase SLM moves light about, but keeps its sum."""
    shape = pairs[0].frame.shape
    cell = max(min(shape) // BEAM_CELLS, 1)
    cells = [binning.binned(pair.frame, cell, whole=True) for pair in pairs]
    shading = np.mean([each / (np.abs(each).mean() + 1e-30) for each in cells], axis=0)

    def intensity(terms: Array, rows: Array, columns: Array) -> Array:
        y, x = 2 * rows[:, None] - 1, 2 * columns - 1
        return np.exp(np.tensordot(terms, np.broadcast_arrays(1, y, x, y * y, y * x, x * x), 1))

    seen = [
        (np.arange(n) + 0.5) * cell / side for n, side in zip(shading.shape, shape, strict=True)
    ]
    terms = optimize.least_squares(lambda t: (intensity(t, *seen) - shading).ravel(), np.zeros(6)).x
    lit = intensity(terms, *[(np.arange(BEAM_CELLS) + 0.5) / BEAM_CELLS] * 2)
    return Beam(np.sqrt(lit / lit.mean()).astype(np.float32), (shape[0], shape[1]))
