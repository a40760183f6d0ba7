"""How quick this machine is just now, so that a stated time is right on more than one."""

import time
from functools import cache

import numpy as np

from reconstruct.numerics.stacks import Array

# For one of the probe's transforms, on the processor that the methods' costs were measured on.
REFERENCE_SECONDS = 0.2e-3
PROBES = 101


@cache
def slowness() -> float:
    """Against that processor. It takes some hundredths of a second, and no result depends on it."""
    image, seconds = np.ones((64, 1024), np.complex64), []
    spectrum: Array = np.empty_like(image)  # fresh memory would be timed too
    for _ in range(PROBES):
        start = time.perf_counter()
        np.fft.ifft(image, out=spectrum)
        seconds.append(time.perf_counter() - start)
    # A moment's arithmetic varies more than a fit does, half of whose time is waiting for memory.
    return float(np.sqrt(np.quantile(seconds, 0.25) / REFERENCE_SECONDS))
