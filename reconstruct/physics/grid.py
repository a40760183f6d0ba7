"""Where the object, the masks and the sensor lie on the grid that light is propagated on."""

import math
from dataclasses import dataclass

import numpy as np

from reconstruct.numerics.box import Box, Shape
from reconstruct.numerics.fft_sizes import good_size
from reconstruct.numerics.stacks import Array
from reconstruct.problem import Problem

# Beyond half the frame, or this, a wider margin costs more than the faint light that it adds.
GENEROUS_MARGIN_PX = 256


@dataclass(frozen=True)
class Grid:
    """Of the unknown object, in samples, `oversampling` of which span a pixel of the sensor."""

    shape: Shape
    sensor: Box
    oversampling: int
    pitch_um: float

    @classmethod
    def around(cls, problem: Problem, reach_px: float) -> "Grid":
        """With room for light that reaches the sensor from this far outside it."""
        (height, width), (rows, columns) = problem.frame_shape, problem.mask_extent
        if not problem.periodic:
            rows = _padded_size(height, rows, math.ceil(reach_px))
            columns = _padded_size(width, columns, math.ceil(reach_px))
        fine = problem.oversampling
        sensor = Box((rows - height) // 2, (columns - width) // 2, height, width)
        shape = (rows * fine, columns * fine)
        return cls(shape, sensor.scaled(fine), fine, problem.pixel_pitch_um / fine)

    @property
    def field(self) -> Box:
        return Box(0, 0, *self.shape)

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    def place(self, image: Array, fill: float | None) -> Array:
        """An image centred on the sensor, cropped or filled (None: continued) to the grid."""
        kept, padding = [], []
        for size, whole, start, seen in zip(
            image.shape, self.shape, self.sensor[:2], self.sensor[2:], strict=True
        ):
            first = start - (size - seen) // 2
            kept.append(slice(max(-first, 0), min(size, whole - first)))
            padding.append((max(first, 0), max(whole - first - size, 0)))
        if fill is None:
            return np.pad(image[tuple(kept)], padding, mode="edge")
        return np.pad(image[tuple(kept)], padding, constant_values=fill)

    def spread_out(self, frame: Array, fill: float | None) -> Array:
        """An image of the sensor's pixels, placed on the grid."""
        fine = self.oversampling
        return self.place(frame.repeat(fine, 0).repeat(fine, 1) if fine > 1 else frame, fill)

    def over_sensor(
        self, image: Array, shift_px: tuple[float, float], margin_px: int, samples: int = 1
    ) -> Array:
        """A complex image, moved, over sensor and margin, with `samples` across each pixel."""
        fine = self.oversampling
        if fine != samples or any(shift_px):
            spectrum = np.fft.fft2(image, norm="forward")
            # Samples lie in the middle of their cells, so the two grids' first ones differ.
            first_px = (1 / samples - 1 / fine) / 2
            for axis, shift in enumerate(shift_px):
                pixels = image.shape[axis] // fine
                cycles = np.fft.fftfreq(pixels * samples, 1 / samples)
                index = np.rint(cycles * pixels).astype(int)
                held = (-image.shape[axis] <= 2 * index) & (2 * index < image.shape[axis])
                ramp = np.exp(2j * np.pi * cycles * (first_px - shift)) * held
                spectrum = spectrum.take(index, axis, mode="wrap")
                spectrum *= np.expand_dims(ramp, 1 - axis).astype(np.complex64)
            image = np.fft.ifft2(spectrum, norm="forward")
        wanted = Box(*(value // fine for value in self.sensor)).grown(margin_px, margin_px)
        rows, columns = wanted.scaled(samples).axes()
        return image.take(rows, 0, mode="clip").take(columns, 1, mode="clip")


def _padded_size(sensor: int, masks: int, reach: int) -> int:
    widest = max(sensor // 2, GENEROUS_MARGIN_PX, (masks - sensor) // 2)
    return good_size(sensor + 2 * min(reach, widest))
