"""The phase of the background, which the frames cannot give: they leave each band's phase free."""

import numpy as np

from reconstruct.analysis.background.robust import mode
from reconstruct.numerics.stacks import Array, Stack

SAMPLES = 4096
WIDTHS_RAD = (0.15, 0.1)  # what counts as the same phase, narrowing onto the peak
BLOCK_VALUES = 2**21


def background_phase(field: Stack) -> Array:
    """Per band, the phase of the commonest value among bright pixels."""
    values = _sample(field)
    brightness = (abs(values) ** 2).mean(1)
    if not brightness.any():
        return np.zeros(field.shape[0])
    # A few hot pixels must not outvote the background.
    brightness = np.minimum(brightness, np.quantile(brightness[brightness > 0], 0.98))
    return np.angle(mode(np.exp(1j * np.angle(values.T)), brightness, WIDTHS_RAD))


def _sample(field: Stack) -> Array:
    """Pixels (n, band) from all over the field; random, since a grid could fall on a grating."""
    bands, height, width = field.shape
    rng = np.random.default_rng(0)
    picked = np.sort(rng.choice(height * width, min(SAMPLES, height * width), replace=False))
    rows, columns = np.divmod(picked, width)
    step = max(1, BLOCK_VALUES // (bands * width))
    values = np.empty((len(picked), bands), complex)
    for top in range(0, height, step):
        here = (rows >= top) & (rows < top + step)
        if here.any():
            block = np.asarray(field[:, top : min(top + step, height), :])
            values[here] = block[:, rows[here] - top, columns[here]].T
    return values
