"""Learning where the object has detail: the prior's factor for each place and channel."""

import numpy as np

from reconstruct.auto.components import by_rows
from reconstruct.auto.patches import CHANNELS
from reconstruct.numerics.jit import summing_kernel
from reconstruct.numerics.stacks import Array

SHARED_ACTIVITY = 0.3  # how far detail in one channel suggests detail in the others
LEAST_ACTIVITY = 1e-4


def learn_activity(
    activity: Array,
    by_place: Array,
    already_in_scale: Array,
    inverse_sensitivity: Array,
    threads: int,
) -> Array:
    """Update it in place, from `patches.evidence`. Returns each channel's mean, divided out."""
    factors = (1 / np.maximum(already_in_scale, 1e-20)).astype(np.float32)

    def update(rows: slice) -> Array:
        return _update(activity, by_place, factors, inverse_sensitivity, rows.start, rows.stop)

    sums = np.sum(by_rows(update, inverse_sensitivity.shape, threads), axis=0)
    mean = np.maximum(sums / (1 / inverse_sensitivity).sum(dtype=float), 1e-6)
    inverse = np.tile(1 / mean, inverse_sensitivity.shape[1]).astype(np.float32)

    def normalise(rows: slice) -> None:
        for line in range(rows.start, rows.stop, 16):  # while they are in the cache
            part = activity[line : min(line + 16, rows.stop)].reshape(-1, len(inverse))
            part *= inverse
            np.maximum(part, np.float32(LEAST_ACTIVITY), out=part)

    by_rows(normalise, inverse_sensitivity.shape, threads)
    return mean


@summing_kernel
def _update(
    activity: Array,
    by_place: Array,
    factors: Array,
    inverse_sensitivity: Array,
    first: int,
    end: int,
) -> Array:
    """Returns the new values' sums, weighed by exposure.

    Evidence is pooled with weights (1, 2, 1). Equal ones would invert fine stripes, which would
    then grow from one update to the next.
    """
    rows, columns = inverse_sensitivity.shape
    both, sums = 2 * CHANNELS, np.zeros(CHANNELS)
    size = both * columns
    down, pooled = np.empty(size + 2 * both, np.float32), np.empty(size, np.float32)
    shares = np.full(CHANNELS, SHARED_ACTIVITY / (CHANNELS - 1), np.float32)
    shares[0] = 0  # a patch's mean says nothing of its detail
    weighed, middle, right = (
        np.empty((columns, CHANNELS), np.float32),
        down[both:],
        down[2 * both :],
    )
    for y in range(first, end):
        above, below = by_place[(y - 1) % rows].ravel(), by_place[(y + 1) % rows].ravel()
        here, values = by_place[y].ravel(), activity[y]
        for i in range(size):
            middle[i] = above[i] + here[i] + here[i] + below[i]
        for i in range(both):
            down[i], middle[size + i] = down[size + i], middle[i]
        for i in range(size):
            pooled[i] = down[i] + middle[i] + middle[i] + right[i]
        terms = pooled.reshape(columns, 2, CHANNELS)
        for x in range(columns):
            all_energy = all_determined = np.float32(0)
            for c in range(1, CHANNELS):
                all_energy += terms[x, 0, c]
                all_determined += terms[x, 1, c]
            exposure = np.float32(1) / inverse_sensitivity[y, x]
            for c in range(len(factors)):
                energy = terms[x, 0, c] + shares[c] * all_energy
                determined = terms[x, 1, c] + shares[c] * all_determined + np.float32(1e-8)
                values[x, c] *= energy / determined * factors[c]
                weighed[x, c] = values[x, c] * exposure
        for x in range(columns):
            for c in range(len(sums)):
                sums[c] += weighed[x, c]
    return sums
