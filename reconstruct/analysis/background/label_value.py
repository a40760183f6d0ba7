"""Which value of a label image is its background, where that is not 0. The field tells."""

import numpy as np

from reconstruct.analysis.background.foreground import Foreground
from reconstruct.numerics.stacks import Array

# The background's label covers at least the first share of the clear glass. It may cover up to the
# second share of the objects' contrast, since tightly drawn labels leave out their edges.
LEAST_CLEAR_SHARE, MOST_CONTENTS_SHARE = 0.5, 0.35


def background_value(labels: Array, foreground: Foreground) -> int:
    """0, unless a mask is inverted, or a classifier or a palette gave the glass another number."""
    values = np.unique(labels)
    if len(values) < 2:
        return 0
    clear, held = foreground.clear, foreground.contrast * foreground.occupied
    if not held.any():
        if values[0] == 0:
            return 0
        # With no object to go by, what lies all round is the background.
        clear = np.pad(np.zeros_like(clear[1:-1, 1:-1]), 1, constant_values=True)
        clear = clear[: len(labels), : labels.shape[1]]
    on_glass, counts = np.unique(labels[clear], return_counts=True)
    value = int(on_glass[counts.argmax()])
    if len(values) > 2 and np.sum(labels == value) <= np.sum(labels == 0):
        return 0  # a patch of glass that was labelled as a control
    is_empty = held[labels == value].sum() <= MOST_CONTENTS_SHARE * held.sum()
    return value if is_empty and counts.max() > LEAST_CLEAR_SHARE * counts.sum() else 0
