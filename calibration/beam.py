"""The illumination: a smooth amplitude from a flat frame, times its complex detail in each band."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from calibration.fixed_point import from_fixed_point, to_fixed_point
from reconstruct.numerics.box import Shape
from reconstruct.numerics.stacks import Array

CONTINUED_CELLS = 3  # how far past the sensor the beam's slope is carried on
LOBES = 3


@dataclass(frozen=True, eq=False)
class BeamDetail:
    parts: Array  # (K, 2, rows, columns) in fixed point: the real part less 1, and the imaginary
    wavelengths_nm: Array
    corner: Array  # its first row and column in the frame, which it may overhang

    @classmethod
    def of(cls, field: Array, wavelengths_nm: Array, top: int, left: int) -> "BeamDetail":
        parts = [[to_fixed_point(band.real - 1), to_fixed_point(band.imag)] for band in field]
        return cls(np.array(parts), np.array(wavelengths_nm, float), np.array([top, left], "i4"))

    def at(self, nm: float, rows: Array, columns: Array) -> Array:
        """At the frame's rows x columns. Beyond its own edge, it is held constant."""
        places, crop = [], []
        for wanted, first, size in zip(
            (rows, columns), self.corner, self.parts.shape[2:], strict=True
        ):
            inside = np.clip(wanted - first, 0, size - 1)
            crop.append(slice(max(int(inside.min()) - LOBES, 0), int(inside.max()) + LOBES + 1))
            places.append(inside - crop[-1].start)
        position = np.interp(nm, self.wavelengths_nm, np.arange(len(self.parts)))
        below, share = int(position), np.float32(position % 1)
        parts = from_fixed_point(self.parts[below, :, crop[0], crop[1]])
        if share:
            parts += share * (from_fixed_point(self.parts[below + 1, :, crop[0], crop[1]]) - parts)
        real, imaginary = _interpolated(_interpolated(parts, places[0], 1), places[1], 2)
        return 1 + real + 1j * imaginary


def _interpolated(images: Array, places: Array, axis: int) -> Array:
    """By Lanczos' kernel. SciPy's splines would first filter the whole sensor for each tile."""
    below = np.floor(places).astype(np.intp)
    if (below == places).all():
        return images.take(below, axis)
    taps = below + np.arange(1 - LOBES, LOBES + 1)[:, None]
    weights = np.sinc(taps - places) * np.sinc((taps - places) / LOBES)
    weights = np.expand_dims((weights / weights.sum(0)).astype(np.float32), 3 - axis)
    return sum(images.take(at, axis, mode="clip") * w for at, w in zip(taps, weights, strict=True))  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Beam:
    amplitude: Array  # cells that tile the frame; rms 1
    frame_shape: Shape
    detail: BeamDetail | None = None
    corner: tuple[int, int] = (0, 0)  # of the frame that the cells tile, in the calibration's

    def at(self, rows: Array, columns: Array) -> Array:
        """The smooth amplitude at the frame's rows x columns, which may lie beyond it."""
        values = np.pad(self.amplitude, CONTINUED_CELLS, mode="reflect", reflect_type="odd")
        for axis, wanted in enumerate((rows, columns)):
            cells = (wanted - self.corner[axis] + 0.5) * self.amplitude.shape[
                axis
            ] / self.frame_shape[axis] - 0.5
            cells = np.clip(cells + CONTINUED_CELLS, 0, values.shape[axis] - 1.001)
            below = cells.astype(np.intp)
            share = np.expand_dims(cells - below, 1 - axis).astype(np.float32)
            values = values.take(below, axis) * (1 - share) + values.take(below + 1, axis) * share
        return np.maximum(values, 0)

    def without_glow(self, share: float) -> "Beam":
        """If an even glow, of this share of the beam's mean, was measured with it."""
        power = np.maximum(self.amplitude**2 * (1 + share) - share, 0)
        return replace(self, amplitude=np.sqrt(power / power.mean()))


def measure_beam(flat: Array, valid: Array, fresnel_px: float) -> tuple[Beam, float]:
    """The beam and its mean counts, from a frame with a flat SLM and no object."""
    cell_px = float(np.clip(0.75 * fresnel_px, 6, max(min(flat.shape) / 8, 6)))
    counts = [max(2, round(side / cell_px)) for side in flat.shape]
    total, weight = (_cell_sums(image, counts) for image in (flat * valid, valid))
    nearest = ndimage.distance_transform_edt(
        weight == 0, return_distances=False, return_indices=True
    )
    level = np.maximum(total / np.maximum(weight, 1e-6), 0)[tuple(nearest)]
    mean = max(float(level.mean()), 1e-30)
    return Beam(np.sqrt(level / mean).astype(np.float32), flat.shape), mean


def _cell_sums(image: Array, counts: list[int]) -> Array:
    """Sums over equal cells, whose edges may cut through pixels."""
    for count in counts:
        edges = np.linspace(0, len(image), count + 1)[:, None]
        overlap = np.diff(np.clip(edges - np.arange(len(image)), 0, 1), axis=0)
        image = (overlap.astype(np.float32) @ image).T
    return image
