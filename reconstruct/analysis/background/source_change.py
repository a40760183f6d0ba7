"""How each band's power has changed since calibration, from a field's clear background.

A source that has dimmed gives exactly the frames of an object that absorbs everywhere, so only
parts known to be clear can tell them apart.
"""

import numpy as np

from reconstruct.analysis.background.plane import ClearBackground
from reconstruct.analysis.overview import Overview, cells_of
from reconstruct.numerics.stacks import Array, Stack

# Of the amplitude. A steady bench's background is within 0.005 of 1. A source seldom drifts by
# more than the second, and a background that differs more is taken for a part of the sample.
LEAST_CHANGE, MOST_CHANGE = 0.01, 0.15


def background_amplitudes(
    field: Stack, overview: Overview, background: ClearBackground
) -> Array | None:
    """Of each band of a field in which the empty bench was 1; None unless the source explains
    them."""
    if background.weights is None:
        return None
    known = dict(zip(overview.bands.tolist(), overview.means, strict=True))
    bands = (known[k] if k in known else cells_of(field, k)[0] for k in range(field.shape[0]))
    clear = tuple(axis[background.weights > 0] for axis in background.cells[:2])
    amplitudes = np.array([np.median(np.abs(means[clear])) for means in bands], np.float32)
    return amplitudes if LEAST_CHANGE < np.abs(amplitudes - 1).max() < MOST_CHANGE else None
