"""A square grid of known period that is printed on a field, as an SLM's pixels may be."""

from dataclasses import dataclass

import numpy as np

from reconstruct.analysis.overview import Overview, read_bands
from reconstruct.numerics.smoothing import box_blur
from reconstruct.numerics.stacks import Array, Stack

WINDOW_PX, SMALLEST_PX = 256, 32
PERIOD_LEEWAY = 0.06  # a relay's magnification is known no better
# In cycles per pixel. A lattice that aliases to less cannot be told from the object.
LOWEST_FREQUENCY = 0.1
# Of a peak over its surroundings. Noise and texture reach about 3 at two peaks at once.
LEAST_PROMINENCE = 8.0


@dataclass(frozen=True)
class Lattice:
    error: float  # its rms, relative to the field
    frequencies: list[Array]  # of its four peaks, in cycles per pixel down and across


def find_lattice(field: Stack, overview: Overview, period_px: float) -> Lattice | None:
    if min(field.shape[1:]) < SMALLEST_PX:
        return None
    box = overview.window(WINDOW_PX, field.shape, overview.power)
    power = _modulation_spectrum(read_bands(field, overview.bands, box))
    peaks, surroundings = 25 * box_blur(power, 2), 121 * box_blur(power, 5)
    floor = np.maximum(surroundings - peaks, 0) * 25 / (121 - 25)

    # Try every rotation and period, finely enough to meet each bin. A square grid has four peaks.
    reach = max(power.shape) / period_px
    radii = np.linspace(1 - PERIOD_LEEWAY, 1 + PERIOD_LEEWAY, 3 + int(reach / 6)) / period_px
    first = np.outer(radii, np.exp(0.5j * np.pi * np.linspace(0, 1, int(2 * reach) + 2))).ravel()
    corners = first * 1j ** np.arange(4)[:, None]
    frequencies = (np.array([corners.real, corners.imag]) + 0.5) % 1 - 0.5
    bins = tuple(np.rint(frequencies * np.reshape(power.shape, (2, 1, 1))).astype(int))
    standing = (9 * box_blur(power, 1))[bins] / (floor[bins] * 9 / 25 + 1e-12)
    standing[np.hypot(*frequencies) < LOWEST_FREQUENCY] = 0
    prominence = np.minimum(standing[0] + standing[2], standing[1] + standing[3]) / 2
    best = prominence.argmax()
    if prominence[best] < LEAST_PROMINENCE:
        return None
    # Near the pixels' limit, opposite peaks share their bins.
    chosen = np.zeros(power.shape)
    chosen[bins[0][:, best], bins[1][:, best]] = 1
    error = np.sqrt(power[box_blur(chosen, 3) > 0].sum())
    return Lattice(float(error), list(frequencies[:, :, best].T))


def _modulation_spectrum(window: Array) -> Array:
    """The power spectrum of the field divided by its local mean.

    A pattern that multiplies the field shows there as the same sharp peaks, whatever the object and
    its tilt. The spectrum sums to that pattern's variance.
    """
    local = box_blur(box_blur(window, 2, (1, 2)), 2, (1, 2))
    taper = np.outer(*(np.hanning(side) for side in window.shape[1:])).astype(np.float32)
    weights = np.abs(local) ** 2 * taper
    spectrum = np.abs(np.fft.fft2(window * local.conj() * taper - weights)).astype(float) ** 2
    return spectrum.sum(0) / (taper.size * (weights.astype(float) ** 2).sum() or 1)
