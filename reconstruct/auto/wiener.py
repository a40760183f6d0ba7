"""Takes out the noise that the prior leaves where the object has no detail.

The prior's patches are too small to tell fine noise from the slopes of wide features. A window of
32 pixels can, given a sample of the result's own noise. So each frequency of each window is scaled
by Wiener's gain, 1 - noise / power.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from reconstruct.numerics.smoothing import box_blur
from reconstruct.numerics.stacks import Array
from reconstruct.numerics.threads import shared_out

WINDOW = 32
HOP = WINDOW // 2
_SINE = np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW)
_TAPER = np.outer(_SINE, _SINE).astype(np.float32)  # its squares add up to 1, half a window apart


def noise_in(light: Array, sample: Array, basis: Array, threads: int) -> tuple[Array, float]:
    """What to take from the light, and the share of the noise's variance that is then left.

    `sample` is like the light's noise. Their sides are multiples of `HOP`, and the outermost
    `HOP` pixels are treated only in part. The spectral components in `basis` are treated apart.
    """
    from scipy import fft  # slow to import

    removed, basis = np.zeros_like(light), basis.astype(np.complex64)

    def spectra(images: Array, rows: slice) -> Array:
        components = np.tensordot(basis.conj().T, images[:, rows], 1)
        windows = sliding_window_view(components, (WINDOW, WINDOW), (1, 2))[:, 0, ::HOP]
        return np.asarray(fft.fft2(windows * _TAPER, overwrite_x=True))

    def one_row(index: int) -> tuple[float, float]:
        rows = slice(index * HOP, index * HOP + WINDOW)
        spectrum, noise = spectra(light, rows), np.abs(spectra(sample, rows)) ** 2
        noise, power = (box_blur(each, 1, (2, 3)) for each in (noise, np.abs(spectrum) ** 2))
        share = np.minimum(noise, power) / (power + np.float32(1e-30))
        windows = (fft.ifft2(spectrum * share, overwrite_x=True) * _TAPER).swapaxes(1, 2)
        strip = np.zeros((len(windows), WINDOW, windows.shape[2] + 1, HOP), np.complex64)
        strip[:, :, :-1] = windows[..., :HOP]
        strip[:, :, 1:] += windows[..., HOP:]
        removed[:, rows] += np.tensordot(basis, strip.reshape(len(strip), WINDOW, -1), 1)
        return float(noise.sum()), float(np.vdot(noise, share))

    def every_other(first: int) -> list[tuple[float, float]]:
        """These do not overlap, so threads can share them."""
        count = (light.shape[1] // HOP - first) // 2
        return shared_out(lambda i: one_row(first + 2 * i), count, light[:, :WINDOW].size, threads)

    before, taken = np.sum(every_other(0) + every_other(1), axis=0)
    return removed, float(1 - taken / (before + 1e-30))
