"""The same problem with pixels twice as wide, and the way back from it.

That quarters the pixels, and the wavelengths that white light needs too. It is nearly right where
the masks are smooth, and lacks the object's finest detail.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.fft_sizes import good_size
from reconstruct.numerics.stacks import Array, Stack, read_plane
from reconstruct.physics.band_limit import interpolated
from reconstruct.physics.chain import grid_of
from reconstruct.physics.grid import Grid
from reconstruct.physics.scatter import rim_taper
from reconstruct.problem import AXES, STACKS, Problem, is_flat_beyond

LIMIT_CYCLES_PX = 0.25  # of the coarse grid, in the sensor's pixels


def coarsened(problem: Problem) -> tuple[Problem, Grid]:
    """An odd last row or column of the frames is left out."""
    fine, factor = grid_of(problem), problem.oversampling
    height, width = (side // 2 for side in problem.frame_shape)
    margins = (math.ceil(each / (2 * factor)) for each in fine.sensor[:2])
    rows, columns = (good_size(n + 2 * m) for n, m in zip((height, width), margins, strict=True))
    sensor = Box((rows - height) // 2, (columns - width) // 2, height, width).scaled(factor)
    grid = Grid((rows * factor, columns * factor), sensor, factor, 2 * fine.pitch_um)
    # Masks must reach as far on one side of the sensor as on the other.
    down, across = (2 * (each + factor) for each in sensor[:2])
    under = replace(
        fine,
        shape=(2 * (sensor.height + down), 2 * (sensor.width + across)),
        sensor=Box(down, across, *fine.sensor.shape),
    )
    changes: dict[str, Any] = {
        name: _Binned(stack, under if "Y" in AXES[name] else None, is_flat_beyond(name))
        for name in STACKS
        if (stack := getattr(problem, name)) is not None
    }
    changes |= {
        name: value / 2
        for name in ("band_shift_px", "frame_shift_px", "source_blur_px", "scatter_reach_px")
        if (value := getattr(problem, name)) is not None
    }
    coarse = replace(
        problem,
        pixel_pitch_um=2 * problem.pixel_pitch_um,
        upsample=1,
        mask_shift_px=(problem.mask_shift_px[0] / 2, problem.mask_shift_px[1] / 2),
        further_waves=tuple(
            replace(wave, shift_px=(wave.shift_px[0] / 2, wave.shift_px[1] / 2))
            for wave in problem.further_waves
        ),
        # The width of an even pixel that blurs as much as these two do.
        pixel_fill=math.sqrt(3 + problem.pixel_fill**2) / 2,
        **changes,
    )
    return coarse, grid


def on_fine_grid(light: Array, coarse: Grid, problem: Problem, fine: Grid) -> Array:
    """The coarse grid is at its sensor's pitch."""
    factor = 2 * fine.oversampling
    rows, columns = fine.field.moved(
        factor * coarse.sensor.top - fine.sensor.top, factor * coarse.sensor.left - fine.sensor.left
    ).axes()
    result = np.empty((len(light), *fine.shape), np.complex64)
    for band, plane in zip(light, result, strict=True):
        plane[:] = (
            interpolated(band, factor).take(rows, 0, mode="clip").take(columns, 1, mode="clip")
        )
    if fine.shape != (factor * coarse.shape[0], factor * coarse.shape[1]):
        result *= rim_taper(problem, fine)
    return result


@dataclass(frozen=True, eq=False)
class _Binned:
    """The mean of each 2 x 2 samples; of truth values, whether all four hold."""

    source: Stack
    under: Grid | None  # on which the source is placed first
    flat_beyond: bool

    @property
    def shape(self) -> tuple[int, ...]:
        rows, columns = self.under.shape if self.under else self.source.shape[1:]
        return (self.source.shape[0], rows // 2, columns // 2)

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        planes = [self._plane(t)[index[1:]] for t in range(self.shape[0])[index[0]]]
        return np.array(planes)

    def _plane(self, index: int) -> Array:
        image, (_, rows, columns) = read_plane(self.source, index), self.shape
        if self.under:
            image = self.under.place(image, 0.0 if self.flat_beyond else None)
        a, b, c, d = (image[y : 2 * rows : 2, x : 2 * columns : 2] for y, x in np.ndindex(2, 2))
        if image.dtype == bool:
            return a & b & c & d
        if self.flat_beyond:  # a phase, which may be wrapped: a jump of a wave is no step
            b, c, d = (e - 2 * np.pi * np.rint((e - a) / (2 * np.pi)) for e in (b, c, d))
        return (a.astype(np.result_type(a, np.float32)) + b + c + d) / 4
