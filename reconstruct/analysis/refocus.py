"""A field as it is in another plane, worked out block by block when it is read."""

import math
from itertools import product

import numpy as np

from reconstruct.analysis.overview import read_bands
from reconstruct.numerics.box import Box
from reconstruct.numerics.fft_sizes import good_size
from reconstruct.numerics.stacks import Array, Stack
from reconstruct.physics.free_space import phasor, spread_px, transfer_function

BLOCK_PX = 512
# Beyond the last ray, the light of a point fades over a few Fresnel zones.
FRINGE_ZONES, LEAST_MARGIN_PX = 2, 16
# This bounds the memory. Steeper rays are left out, which costs detail only at gaps of centimetres.
WIDEST_MARGIN_PX = 640
# Opposite edges that differ by no more than this, relative to neighbouring lines, are neighbours.
SEAM_RATIO = 1.5


class Refocused:
    """The stack (band, y, x) of the field `gap_mm` upstream, moved by `shifts_px` (band, 2).

    Blocks lie on a fixed grid, so a pixel's value does not depend on how it is asked for. Beyond
    its edges the field is taken as mirrored, unless it is seen to wrap round.
    """

    def __init__(
        self,
        source: Stack,
        wavelengths_nm: Array,
        pitch_um: float,
        gap_mm: float,
        shifts_px: Array | None = None,
    ) -> None:
        self.shape = tuple(source.shape)
        self._source, self._wavelengths_nm, self._pitch_um = source, wavelengths_nm, pitch_um
        self._gap_mm, self._shifts_px = gap_mm, shifts_px
        self._wraps = wraps_round(source)

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        bands = range(self.shape[0])[index[0]]
        wanted = Box(0, 0, *self.shape[1:]).part(*index[1:])
        values = np.empty((len(bands), *wanted.shape), np.complex64)
        for plane, band in zip(values, bands, strict=True):
            for rows, columns in product(*map(_pieces, wanted.slices)):
                top, left = (part.start - part.start % BLOCK_PX for part in (rows, columns))
                piece = Box(0, 0, *self.shape[1:]).part(rows, columns)
                block = self.window(band, self._block(top, left))
                plane[piece.moved(-wanted.top, -wanted.left).slices] = block[
                    piece.moved(-top, -left).slices
                ]
        return values

    def window(self, band: int, box: Box) -> Array:
        """One band in any box, in one transform."""
        nm = float(self._wavelengths_nm[band])
        margin = min(_reach_px(nm, self._pitch_um, self._gap_mm), WIDEST_MARGIN_PX)
        margins = [margin, margin]
        axes = []
        for axis, (start, size) in enumerate(zip(box[:2], box.shape, strict=True)):
            whole = self.shape[1 + axis]
            length = good_size(size + 2 * margin)
            if self._wraps[axis] and whole <= length:
                margins[axis], length = 0, whole
            axes.append(_continued(start - margins[axis], length, whole, self._wraps[axis]))
        # Unless it has a factor to apply, NumPy transforms in double precision.
        spectrum = np.fft.fft2(self._gather(band, *axes), norm="ortho")
        spectrum *= transfer_function(
            spectrum.shape, self._pitch_um, nm, -self._gap_mm, periodic=not any(margins)
        )
        if self._shifts_px is not None:
            down, across = map(np.fft.fftfreq, spectrum.shape)
            spectrum *= phasor(-2 * np.pi * self._shifts_px[band, 0] * down)[:, None]
            spectrum *= phasor(-2 * np.pi * self._shifts_px[band, 1] * across)
        core = Box(margins[0], margins[1], *box.shape)
        return np.fft.ifft2(spectrum, norm="ortho")[core.slices].copy()

    def _block(self, top: int, left: int) -> Box:
        whole = Box(0, 0, *self.shape[1:])
        return whole.part(slice(top, top + BLOCK_PX), slice(left, left + BLOCK_PX))

    def _gather(self, band: int, rows: Array, columns: Array) -> Array:
        top, left = int(rows.min()), int(columns.min())
        box = Box(top, left, int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1)
        return read_bands(self._source, [band], box)[0].take(rows - top, 0).take(columns - left, 1)


def _reach_px(wavelength_nm: float, pitch_um: float, gap_mm: float) -> int:
    """How far the light of one pixel spreads over the gap."""
    steepest = spread_px(wavelength_nm, gap_mm, pitch_um)
    zone = math.sqrt(wavelength_nm * abs(gap_mm)) / pitch_um
    return math.ceil(steepest + FRINGE_ZONES * zone) + LEAST_MARGIN_PX


def _pieces(span: slice) -> list[slice]:
    """The span, cut where blocks meet."""
    cuts = range(span.start - span.start % BLOCK_PX, span.stop, BLOCK_PX)
    return [slice(max(cut, span.start), min(cut + BLOCK_PX, span.stop)) for cut in cuts]


def _continued(start: int, length: int, whole: int, wraps: bool) -> Array:
    """The lines of the field that stand for those from `start`, which may lie beyond it."""
    lines = np.arange(start, start + length)
    if wraps:
        return lines % whole
    lines %= 2 * whole
    return np.minimum(lines, 2 * whole - 1 - lines)


def wraps_round(field: Stack) -> tuple[bool, bool]:
    """By axis, whether the last line runs on into the first, as in simulated periodic frames."""
    count, height, width = field.shape
    band, every = slice(count // 2, count // 2 + 1), slice(None)

    def seamless(first: Array, last: Array) -> bool:
        inner = np.linalg.norm(first[1] - first[0]) + np.linalg.norm(last[1] - last[0])
        return bool(np.linalg.norm(first[0] - last[1]) <= SEAM_RATIO * inner / 2)

    if min(height, width) < 2:
        return False, False
    top, bottom = (np.asarray(field[band, y : y + 2, every])[0] for y in (0, height - 2))
    left, right = (np.asarray(field[band, every, x : x + 2])[0].T for x in (0, width - 2))
    return seamless(top, bottom), seamless(left, right)
