"""How well a field is focused, whether its object absorbs, delays or both.

Free space keeps a field's power at every frequency, but spreads each edge into fringes and mixes
amplitude with phase. In focus, the slopes of the two are sparse, and lie mostly along one direction
of the complex plane. Both lower their entropy: the logarithms of their mean modulus along that
direction and across it, averaged over octaves.

How well the bands agree with each other is left out on purpose. A solver's errors are alike in all
bands in the plane where it worked, and would draw the focus there.
"""

from collections.abc import Sequence

import numpy as np

from reconstruct.numerics.fft_sizes import good_size
from reconstruct.numerics.stacks import Array
from reconstruct.physics.free_space import phasor, smooth_step, transfer_function

BRIDGE_PX = 24  # added between opposite edges, so that the transform sees no step there
RIM_SHARE = 1 / 16  # of each side is not judged
NOTCH_CYCLES_PER_PX = 0.06
# Chosen on the scenes of `benchmarks/analysis.py`. The finest octave holds most of the noise.
OCTAVE_WEIGHTS = (0.2, 0.4, 0.4)
FLOOR = 0.02  # of the rms slope, so that a pure phase or amplitude object has a finite entropy


class ThroughFocus:
    """A window (band, y, x) of a field, ready to be seen at any distance upstream.

    A periodic pattern comes back into focus again and again, so the frequencies of one that is
    not the object's, in cycles per pixel down and across, can be `notched` out.
    """

    def __init__(
        self, window: Array, wavelengths_nm: Array, pitch_um: float, notched: Sequence[Array] = ()
    ) -> None:
        self._wavelengths_nm, self._pitch_um = wavelengths_nm, pitch_um
        self._inner = [
            slice(int(side * RIM_SHARE), side - int(side * RIM_SHARE)) for side in window.shape[1:]
        ]
        self._spectrum = np.fft.fft2(_bridged(_bridged(window, 1), 2), norm="ortho")
        for frequency in notched:
            down, across = (
                (np.fft.fftfreq(size) - centre + 0.5) % 1 - 0.5
                for size, centre in zip(self._spectrum.shape[1:], frequency, strict=True)
            )
            self._spectrum *= smooth_step(np.hypot(down[:, None], across) / NOTCH_CYCLES_PER_PX - 1)

    def at(self, gap_mm: float) -> Array:
        shape = self._spectrum.shape[1:]
        back = [
            transfer_function(shape, self._pitch_um, nm, -gap_mm, periodic=True)
            for nm in self._wavelengths_nm
        ]
        return np.fft.ifft2(self._spectrum * np.array(back), norm="ortho")[:, *self._inner]


def _bridged(window: Array, axis: int) -> Array:
    """Made periodic: the mirror image of one edge fades into that of the other."""
    size = window.shape[axis]
    extra = good_size(size + BRIDGE_PX) - size
    lines = np.minimum(np.arange(extra), size - 1)
    share = smooth_step(np.linspace(-0.25, 1.25, extra, dtype=np.float32))
    share = share.reshape(-1, *[1] * (2 - axis))
    leaving, coming = window.take(size - 1 - lines, axis), window.take(lines[::-1], axis)
    return np.concatenate([window, leaving + share * (coming - leaving)], axis)


def slopes_of(field: Array) -> Array:
    """(band, direction, y, x): the change of amplitude, plus j amplitude times that of phase."""
    here = field[:, 1:, 1:]
    slopes = np.empty((len(field), 2, *here.shape[1:]), np.complex64)
    for direction, before in enumerate((field[:, :-1, 1:], field[:, 1:, :-1])):
        middle = here + before
        modulus = np.maximum(np.abs(middle), np.float32(1e-15))
        change = np.multiply(here - before, middle.conj(), out=slopes[:, direction])
        tilt = change.imag.sum((1, 2), keepdims=True) / (modulus**2).sum((1, 2), keepdims=True)
        change *= 1 / modulus
        change.imag -= tilt * modulus  # which says nothing of focus
    return slopes


def rms(values: Array) -> float:
    return float(np.linalg.norm(values.ravel()) / np.sqrt(values.size))


def entropy(field: Array, usual_slope: float) -> float:
    """Of a field (band, y, x): least in focus.

    `usual_slope` is the rms slope in some other plane. A plane with more is penalised, since sharp
    detail that has only drifted into the window is no sign of focus.
    """
    slopes = slopes_of(field)
    size = max(rms(slopes), 1e-6 * usual_slope)
    total = np.log(max(size / usual_slope, 1))
    for octave, weight in enumerate(OCTAVE_WEIGHTS):
        detail, step = slopes[..., ::2, ::2], 2**octave
        if octave + 1 < len(OCTAVE_WEIGHTS):
            centres, slopes = slopes[..., step:-step:2, step:-step:2], _smoothed(slopes, step)
            detail = centres - slopes[..., ::2, ::2]
        total += weight * np.log(_spreads(detail) / size + FLOOR).mean()
    return float(total)


def _smoothed(images: Array, step: int) -> Array:
    """By (1, 2, 1) / 4 with its taps `step` apart, where all of them fall inside."""
    for _ in range(2):
        images = images[..., step:, :] + images[..., :-step, :]
        images = images[..., step:] + images[..., :-step]
    return images * np.float32(1 / 16)


def _spreads(slopes: Array) -> Array:
    """The mean modulus along, and across, the direction in which each band's slopes mostly lie."""
    values = slopes.reshape(len(slopes), -1)
    values = values * phasor(-np.angle((values * values).sum(1, keepdims=True)) / 2)
    return np.array([np.sqrt((part**2).mean(0)).mean() for part in (values.real, values.imag)])
