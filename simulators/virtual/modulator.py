"""The SLM below its pixel, imaged onto the fine grid."""

from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from simulators.virtual.fine_grid import Field, FineGrid, phasor
from simulators.virtual.objects import Plane
from simulators.virtual.resources import in_order, strips
from simulators.virtual.truth import Real, Truth

CELLS_PER_PIXEL = 5  # along each axis of the panel; a step is never sharper than one cell


class Modulator:
    def __init__(self, truth: Truth, grid: FineGrid) -> None:
        self._truth, self._grid = truth, grid
        self._points_per_pixel = truth.slm_pixel_px * grid.oversample
        self._response = cache(lambda nm: (float(truth.phase_scale(nm)), *truth.shares(nm)))
        self._cells = CELLS_PER_PIXEL
        if truth.options.sends_orders:
            finest = truth.slm_pixel_px * truth.options.oversample
            self._cells = max(CELLS_PER_PIXEL, int(np.ceil(finest)))

    def phase(self, panel_rad: Plane) -> Plane:
        """Square pixels, blurred by crosstalk, then imaged onto the grid."""
        shape, fine, cells = self._grid.shape, self._grid.oversample, self._cells
        matrix, offset = self._truth.to_panel()
        half = np.abs(matrix) @ (np.array(shape) / fine / 2) + 12
        first = np.clip(offset - half, 0, np.array(panel_rad.shape) - 1).astype(int)
        last = np.maximum(offset + half, first + 1).astype(int)
        panel = self._with_crosstalk(panel_rad[first[0] : last[0], first[1] : last[1]])
        corner = offset + matrix @ (self._grid.centre_px - (np.array(shape) - 1) / (2 * fine))
        start = (corner - first) * cells + (cells - 1) / 2
        phase = _resampled(panel, matrix * cells / fine, start, shape)
        if self._truth.options.depth_unevenness:
            phase *= self._truth.depth(*self._grid.axes_px())
        return phase

    def modulation(self, phase: Plane, nm: float, rows: slice) -> Field:
        """The factor by which the panel multiplies the light in those rows, its bow aside."""
        scale, modulated, rest = self._response(nm)
        field = phasor(phase[rows] * scale)
        if self._truth.options.amplitude_dip:
            field *= self._truth.amplitude(phase[rows])
        if self._truth.options.fill_factor < 1:
            field *= modulated * self._mirrors[rows]
        elif modulated != 1:
            field *= modulated
        if rest:
            field += rest
        return field

    def _with_crosstalk(self, panel: Plane) -> Plane:
        down, across = self._truth.crosstalk_by_axis_px
        panel = self._blurred(panel, 0, down)
        asymmetry = self._truth.options.crosstalk_asymmetry
        if not asymmetry:
            return self._blurred(panel, 1, across)
        # Each row is a staircase that only rises, plus one that only falls.
        rising = np.maximum(np.diff(panel, axis=1, prepend=panel[:, :1]), 0).cumsum(axis=1)
        blurred = self._blurred(rising, 1, across * (1 + asymmetry))
        return blurred + self._blurred(panel - rising, 1, across * (1 - asymmetry))

    def _blurred(self, panel: Plane, axis: int, sigma_px: float) -> Plane:
        """Each pixel cut into cells along an axis. A cell is a weighted sum of the pixels near."""
        cells = self._cells
        if not sigma_px:
            return panel.repeat(cells, axis)
        reach = int(4 * sigma_px) + 2
        pixels = np.eye(2 * reach + 1, dtype=np.float32).repeat(cells, axis=1)
        weights = ndimage.gaussian_filter1d(pixels, cells * sigma_px)[:, reach * cells :][:, :cells]
        padded = np.pad(panel.swapaxes(axis, 1), [(0, 0), (reach, reach)], "symmetric")
        near = sliding_window_view(padded, 2 * reach + 1, axis=1)
        blurred = np.empty((*near.shape[:2], cells), np.float32)
        for rows in strips(padded.shape):
            blurred[rows] = np.ascontiguousarray(near[rows]) @ weights
        return blurred.reshape(len(near), -1).swapaxes(axis, 1)

    @cached_property
    def _mirrors(self) -> Plane:
        """1 on a mirror and 0 between two, as the Fourier series that the grid can hold.

        A gap is narrower than the grid's step, so samples of it would alias.
        """
        matrix, offset = self._truth.to_panel()
        y, x = self._grid.axes_px()
        width = np.sqrt(self._truth.options.fill_factor)
        mirrors = np.ones(self._grid.shape, np.float32)
        for (per_y, per_x), centre in zip(matrix.tolist(), offset.tolist(), strict=True):
            angle = 2 * np.pi * (per_y * y + per_x * x + centre % 1)
            series = np.ones_like(mirrors)
            for order in range(1, int(np.ceil(self._points_per_pixel / 2))):
                series += 2 * float(np.sinc(order * width)) * np.cos(order * angle)
            mirrors *= float(width) * series
        return mirrors


def _resampled(image: Plane, matrix: Real, start: Real, shape: tuple[int, int]) -> Plane:
    """`ndimage.affine_transform` of order 1, in single precision and several times as fast."""
    height, width = image.shape
    values, out = image.ravel(), np.empty(shape, np.float32)
    down = (start[:, None] + np.outer(matrix[:, 0], np.arange(shape[0]))).astype(np.float32)
    across = np.outer(matrix[:, 1], np.arange(shape[1])).astype(np.float32)

    def fill(rows: slice) -> None:
        y, x = down[:, rows, None] + across[:, None, :]
        top, left = np.floor(y).clip(0, height - 2), np.floor(x).clip(0, width - 2)
        y -= top
        x -= left
        at = top.astype(np.intp) * width + left.astype(np.intp)
        a, b, c, d = (values[step:].take(at, mode="clip") for step in (0, 1, width, width + 1))
        a += x * (b - a)
        c += x * (d - c)
        out[rows] = (a + y * (c - a)) * ((y >= 0) & (y <= 1) & (x >= 0) & (x <= 1))

    list(in_order(fill, strips(shape), out.size))
    return out
