"""An SLM whose pixels are smaller than the grid's samples:

    transmittance[k] = the mean over each sample's pixels of
                       amplitude(grey) exp(j phase_scale[k] phase(grey)) + leak[k]

The image may be wrapped, so it is the field that is averaged and never the phase.
"""

import numpy as np
from scipy import sparse

from reconstruct.numerics.stacks import Array
from reconstruct.physics.free_space import phasor


class BinnedPanel:
    """Holds each sample's histogram of grey levels, so that another phase curve costs little."""

    def __init__(self, grey: Array, levels: int, binned: int) -> None:
        rows, columns = self._shape = (grey.shape[0] // binned, grey.shape[1] // binned)
        by_sample = grey.reshape(rows, binned, columns, binned).swapaxes(1, 2).astype("i4").ravel()
        shares = np.full(grey.size, 1 / binned**2, np.float32)
        starts = np.arange(0, grey.size + 1, binned**2, dtype=np.int32)
        self._histograms = sparse.csr_array((shares, by_sample, starts), (rows * columns, levels))
        self._histograms.sum_duplicates()

    def transmittance(
        self,
        phase_table_rad: Array,
        phase_scale: Array,
        amplitude_table: Array | float = 1.0,
        leak: Array | float = 0.0,
    ) -> Array:
        """(K, rows, columns), from the phase and the amplitude of each grey level."""
        by_level = phasor(np.outer(phase_table_rad, phase_scale))
        by_level *= np.reshape(amplitude_table, (-1, 1))
        by_level += leak
        means = (self._histograms @ by_level.view(np.float32)).view(np.complex64)
        return np.ascontiguousarray(means.T).reshape(-1, *self._shape)
