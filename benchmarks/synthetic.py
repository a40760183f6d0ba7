"""Frames of a known object on a perfect bench, from optics that share no code with the solver's."""

import timeit
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from benchmarks import specimens
from simulators.scoring import field_errors

PITCH_UM = 3.45
PAPER_HEIGHTS_NM = (-100.0, -50.0, 0.0, 50.0, 100.0)  # of its masks, in BK7
GUARD_PX = 24  # simulated beyond the steepest ray, whose Fresnel fringes reach a little further


@dataclass(frozen=True)
class Case:
    """By default, the paper's simulation."""

    specimen: Callable[[np.ndarray, int, np.random.Generator], np.ndarray] = specimens.two_pictures
    sensor_px: int = 192
    # The object is this wide on a dark, periodic field. None: it and the light pass the sensor.
    object_px: int | None = 64
    bands: int = 6
    range_nm: tuple[float, float] = (400.0, 700.0)
    masks: int = 18
    mask_cell_px: int | None = None  # masks take any phase in such cells. None: the paper's
    distance_mm: float = 2.0
    snr_db: float = 54.0  # 10 log10(sum of frames^2 / sum of noise^2)
    poisson: bool = False
    # Factors on the distance and the masks' depth, as the solver is told them.
    misstated: tuple[float, float] = (1.0, 1.0)
    seed: int = 0

    @property
    def wavelengths_nm(self) -> np.ndarray:
        return np.linspace(*self.range_nm, self.bands)

    @property
    def spread_px(self) -> int:
        """How far the steepest ray travels sideways."""
        return int(np.ceil(self.range_nm[1] * self.distance_mm / (2 * PITCH_UM**2)))

    @property
    def rim_px(self) -> int:
        """What the error leaves out on each side: the dark, or where light misses the sensor."""
        return (self.sensor_px - self.object_px) // 2 if self.object_px else self.spread_px

    def errors(self, field: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return field_errors(field, truth, self.rim_px)

    def floor_seconds(self) -> float:
        """What scipy.fft needs, on two threads, for the 4 x masks x bands transforms of a pass."""
        batch = np.zeros((self.bands, self.sensor_px, self.sensor_px), np.complex64)
        fastest = min(timeit.repeat(lambda: fft.fft2(batch, None, (1, 2), None, True, 2), number=4))
        return fastest * self.masks


def synthesise(case: Case) -> tuple[dict[str, Any], np.ndarray]:
    """The contents of an arrays file, and the true field on the sensor's pixels."""
    drawing, masking, noise = np.random.default_rng(case.seed).spawn(3)
    nm = case.wavelengths_nm
    if case.object_px:
        margin, dark = 0, [(0, 0), *[(case.rim_px, case.rim_px)] * 2]
        field = np.pad(case.specimen(nm, case.object_px, drawing), dark)
    else:
        margin = case.spread_px + GUARD_PX
        field = case.specimen(nm, case.sensor_px + 2 * margin, drawing)
    field = field.astype(np.complex64)
    on_sensor = np.s_[..., margin : margin + case.sensor_px, margin : margin + case.sensor_px]

    masks_rad = _masks_rad(case, field.shape[-1], masking)
    depths = specimens.glass_delay(nm) / specimens.glass_delay(nm[0])
    light = np.zeros((case.masks, case.sensor_px, case.sensor_px))
    for band, wavelength, depth in zip(field, nm, depths.tolist(), strict=True):
        transfer = free_space(len(band), wavelength, case.distance_mm)
        for index, mask_rad in enumerate(masks_rad):
            spectrum = fft.fft2(band * np.exp(1j * depth * mask_rad))
            light[index] += np.abs(fft.ifft2(spectrum * transfer)[on_sensor]) ** 2

    frames, brightness = _with_noise(light, case, noise)
    arrays = {
        "frames": frames.astype(np.float32),
        "wavelengths_nm": nm,
        "source_power": brightness * np.ones_like(nm),
        "pixel_pitch_um": PITCH_UM,
        "distance_mm": case.misstated[0] * case.distance_mm,
        "mask_phase_rad": case.misstated[1] * masks_rad,
        "mask_phase_scale": depths,
        "periodic": margin == 0,
    }
    return arrays, field[on_sensor]


def save_case(case: Case, folder: Path) -> None:
    """As input.npz, an arrays file, and truth.npz."""
    arrays, truth = synthesise(case)
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(folder / "input.npz", **arrays)
    np.savez(folder / "truth.npz", field=truth)


def _masks_rad(case: Case, side: int, rng: np.random.Generator) -> np.ndarray:
    if not case.mask_cell_px:
        levels = np.array(PAPER_HEIGHTS_NM) * specimens.glass_delay(case.wavelengths_nm[0])
        return rng.choice(levels.astype(np.float32), (case.masks, side, side))
    cell = np.arange(side) // case.mask_cell_px
    turns = rng.random((case.masks, cell[-1] + 1, cell[-1] + 1), np.float32)
    return 2 * np.pi * turns[:, cell[:, None], cell]


def free_space(side: int, nm: float, distance_mm: float) -> np.ndarray:
    """The angular spectrum's transfer function, in which more path is more phase."""
    per_nm = fft.fftfreq(side, 1000 * PITCH_UM)
    along_axis = np.sqrt(nm**-2 - np.add.outer(per_nm**2, per_nm**2))
    return np.exp(2j * np.pi * (along_axis * distance_mm * 1e6 % 1)).astype(np.complex64)


def _with_noise(
    light: np.ndarray, case: Case, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The frames, and how many of their units one unit of light gives."""
    variance = np.mean(light**2) * 10 ** (-case.snr_db / 10)
    if not case.poisson:
        return rng.normal(light, np.sqrt(variance)), 1.0
    photons = float(light.mean() / variance)
    return rng.poisson(photons * light), photons
