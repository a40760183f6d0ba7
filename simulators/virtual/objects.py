"""Thin objects, in the plane of the SLM. Positions are in camera pixels from the axis."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from instrument.errors import InstrumentError
from instrument.formats.images import read_image
from simulators.virtual.flaws import Options

Plane = NDArray[np.floating]
Planes = list[Plane]

DRAWN_SIDE_PX = 384  # the drawing repeats beyond this, so it covers any sensor
DRAWN_RADII_PX = (8, 12.5)  # of its smallest and largest cells


@dataclass(frozen=True)
class ThinObject:
    """Some maps, and the rule that makes amplitude and phase at a wavelength from them."""

    maps: Planes
    rule: Callable[[Planes, float], tuple[Plane, Plane]]
    pitch_px: float = 1.0
    surround: str = "nearest"

    def sample(self, shape: tuple[int, int], step_px: float, centre_px: float = 0.0) -> Planes:
        """The maps on a grid whose centre lies `centre_px` below and right of the axis."""
        step = step_px / self.pitch_px
        first = (np.array(self.maps[0].shape) - 1) / 2 - step * (np.array(shape) - 1) / 2
        first += centre_px / self.pitch_px
        return [
            ndimage.affine_transform(plane, [step, step], first, shape, order=3, mode=self.surround)
            for plane in self.maps
        ]

    def thickened(self, factor: float) -> "ThinObject":
        """With its phase multiplied, as for a cell that has gained mass."""

        def rule(maps: Planes, nm: float) -> tuple[Plane, Plane]:
            amplitude, phase = self.rule(maps, nm)
            return amplitude, phase * factor

        return replace(self, rule=rule)


def make_object(options: Options, pixel_pitch_um: float, folder: Path) -> ThinObject | None:
    pixel_um = pixel_pitch_um / options.objective_magnification  # a camera pixel, at the object
    pitch_px = (options.object_pitch_um or pixel_um) / pixel_um
    if options.object_file:
        return _from_field(folder / options.object_file, pitch_px)
    if options.amplitude_image or options.phase_image:
        return _from_images(options, folder, pitch_px)
    if options.object == "none":
        return None
    cells = _cells(np.random.default_rng([options.seed, 1]))
    if options.cell_diameter_um is None:
        return cells
    return replace(cells, pitch_px=options.cell_diameter_um / pixel_um / sum(DRAWN_RADII_PX))


def _cells(rng: np.random.Generator) -> ThinObject:
    """Cells on clear glass: bodies stained pink, nuclei stained blue."""
    side = DRAWN_SIDE_PX
    bodies, nuclei, path_nm = np.zeros((3, side, side), np.float32)
    near = np.arange(-24, 25)
    radius, angle = np.hypot(near[:, None], near), np.arctan2(near[:, None], near)
    for row in range(0, side, 32):
        for column in range(16 * (row // 32 % 2), side, 32):
            y, x = np.array([row, column]) + rng.integers(-4, 5, 2)
            lobes = sum(rng.normal(0, 0.07) * np.cos(n * angle + rng.uniform(0, 7)) for n in (2, 3))
            reach = radius / (rng.uniform(*DRAWN_RADII_PX) * (1 + lobes))
            dy, dx = rng.uniform(-2.5, 2.5, 2)
            nucleus = np.hypot(near[:, None] - dy, near - dx) < rng.uniform(2.8, 4.5)
            box = np.ix_((y + near) % side, (x + near) % side)
            bodies[box] += rng.uniform(0.4, 1) * (reach < 1) * ~nucleus
            nuclei[box] += rng.uniform(0.6, 1) * nucleus
            path_nm[box] += rng.uniform(90, 190) * np.clip(1 - reach**2, 0, 1) ** 0.7 + 35 * nucleus
    maps = [ndimage.gaussian_filter(m, 1.0, mode="wrap") for m in (bodies, nuclei, path_nm)]
    return ThinObject(maps, _stained, surround="grid-wrap")


def _stained(maps: Planes, nm: float) -> tuple[Plane, Plane]:
    bodies, nuclei, path_nm = maps
    pink = float(0.05 + 0.5 * np.exp(-(((nm - 525) / 55) ** 2)))
    blue = float(0.15 + 0.8 * np.exp(-(((nm - 595) / 75) ** 2)))
    return np.exp(-pink * bodies - blue * nuclei), path_nm * (2 * np.pi / nm * (1 + 4000 / nm**2))


def _from_images(options: Options, folder: Path, pitch_px: float) -> ThinObject:
    def read(name: str) -> Plane:
        image = read_image(folder / name, colour_to_grey=True).astype(np.float32)
        return image / (image.max() or 1)

    amplitude = read(options.amplitude_image) if options.amplitude_image else None
    height = read(options.phase_image) if options.phase_image else None
    shapes = {image.shape for image in (amplitude, height) if image is not None}
    if len(shapes) > 1:
        raise InstrumentError(
            f"[simulation] amplitude_image and phase_image differ in size: {sorted(shapes)}. "
            "Give two images of one size."
        )
    clear = np.ones(shapes.pop(), np.float32)
    maps = [clear if amplitude is None else amplitude, 0 * clear if height is None else height]
    turn_nm = 2 * np.pi * options.phase_image_path_nm
    return ThinObject(maps, lambda maps, nm: (maps[0], maps[1] * (turn_nm / nm)), pitch_px)


def _from_field(path: Path, pitch_px: float) -> ThinObject:
    field, wavelengths_nm = _read_field(path)

    def between_bands(maps: Planes, nm: float) -> tuple[Plane, Plane]:
        place = float(np.interp(nm, wavelengths_nm, np.arange(len(field))))
        below, share = int(place), place % 1
        lower, upper = (
            maps[2 * band] + 1j * maps[2 * band + 1]
            for band in (below, min(below + 1, len(field) - 1))
        )
        amplitude = (1 - share) * np.abs(lower) + share * np.abs(upper)
        return amplitude, np.angle(lower) + share * np.angle(upper * lower.conj())

    parts = [part.astype(np.float32) for band in field for part in (band.real, band.imag)]
    return ThinObject(parts, between_bands, pitch_px)


def _read_field(path: Path) -> tuple[NDArray[Any], NDArray[np.float64]]:
    cure = "Save it with numpy.savez(path, field=(K, H, W) array, wavelengths_nm=(K,) array)."
    try:
        with np.load(path) as stored:
            field = np.array(stored["field"], np.complex64, ndmin=3)
            nm = np.ravel(stored["wavelengths_nm"] if len(field) > 1 else 1).astype(float)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InstrumentError(f"The object {path} cannot be read: {error}. {cure}") from error
    if field.ndim != 3 or len(nm) != len(field) or not (field.size and np.isfinite(field).all()):
        raise InstrumentError(
            f"The object {path} needs one finite image for each wavelength, but holds a field of "
            f"shape {field.shape} and {len(nm)} wavelengths. {cure}"
        )
    return field[np.argsort(nm)], np.sort(nm)
