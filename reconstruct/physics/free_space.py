"""Free space, by the angular spectrum. A plane wave of frequency f is multiplied by

    H(f) = exp(2 pi j distance / wavelength (sqrt(1 - wavelength^2 |f|^2) - 1))

The constant phase of the axial ray is left out, and more optical path is more phase.
"""

import numpy as np

from reconstruct.numerics.stacks import Array

# Rays that would wrap round the grid fade out over this share of its half-width.
WRAP_FADE = 0.1


def phasor(phase_rad: Array) -> Array:
    """exp(j phase) in single precision, several times faster than `np.exp`."""
    phase_rad = np.asarray(phase_rad, np.float32)
    field = np.empty(phase_rad.shape, np.complex64)
    field.real, field.imag = np.cos(phase_rad), np.sin(phase_rad)
    return field


def ray_sines(size: int, pitch_um: float, wavelength_nm: float) -> Array:
    """Of the angles of the plane waves along one axis of a grid, in the FFT's order."""
    return (wavelength_nm * 1e-3 * np.fft.fftfreq(size, pitch_um)).astype(np.float32)


def transfer_function(
    shape: tuple[int, ...],
    pitch_um: float,
    wavelength_nm: float,
    distance_mm: float,
    periodic: bool = False,
) -> Array:
    """H in the FFT's order. Unless the field is `periodic`, rays that would wrap round fade out."""
    # H is even in both frequencies, so one quadrant is worked out.
    down, across = (np.abs(ray_sines(n, pitch_um, wavelength_nm)[: n // 2 + 1]) for n in shape)
    sine2 = down[:, None] ** 2 + across**2
    cosine = np.sqrt(np.maximum(1 - sine2, np.float32(1e-12)))
    # 1 - cosine, written so as to keep its digits in float32.
    quadrant = phasor(np.float32(-2e6 * np.pi * distance_mm / wavelength_nm) * sine2 / (1 + cosine))
    if sine2[-1, -1] >= 1:
        quadrant *= sine2 < 1
    distance_px = abs(distance_mm) * 1e3 / pitch_um
    for sines, size in ((down[:, None], shape[0]), (across, shape[1])):
        if not periodic and sines.max() * distance_px > cosine[-1, -1] * size / 2:
            travel = sines * np.float32(distance_px / (size / 2)) / cosine
            quadrant *= smooth_step((1 - travel) / WRAP_FADE)
    rows, columns = (np.minimum(np.arange(n), n - np.arange(n)) for n in shape)
    return quadrant.take(rows, 0).take(columns, 1)


def propagated(fields: Array, pitch_um: float, wavelengths_nm: Array, distance_mm: float) -> Array:
    """(K, rows, columns) over a distance so short that light which wraps round does no harm."""
    result = np.empty_like(fields)
    for field, new, nm in zip(fields, result, wavelengths_nm.tolist(), strict=True):
        transfer = transfer_function(field.shape, pitch_um, nm, distance_mm, periodic=True)
        new[:] = np.fft.ifft2(np.fft.fft2(field) * transfer)
    return result


def smooth_step(values: Array) -> Array:
    """From 0 below 0 to 1 above 1, with no kink."""
    inside = np.clip(values, 0, 1)
    return inside * inside * (3 - 2 * inside)


def sideways_px(sine: float, distance_mm: float, pitch_um: float) -> float:
    """How far a ray at this angle moves across the grid."""
    sine = min(sine, 0.9)
    return float(abs(distance_mm) * 1e3 / pitch_um * sine / np.sqrt(1 - sine**2))


def spread_px(
    wavelength_nm: float, distance_mm: float, pitch_um: float, sample_um: float | None = None
) -> float:
    """How far the steepest ray moves: about wavelength x distance / (2 x pitch x sample).

    That ray comes from the finest grating that samples of `sample_um`, or else pixels, can hold.
    """
    return sideways_px(wavelength_nm * 1e-3 / (2 * (sample_um or pitch_um)), distance_mm, pitch_um)
