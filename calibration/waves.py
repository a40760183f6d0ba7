"""Free space, for the fits that need one plane at a time and its derivative."""

import numpy as np
from scipy import fft

from reconstruct.stacks import Array


def phasor(phase: Array) -> Array:
    field = np.empty(phase.shape, np.complex64)
    field.real, field.imag = np.cos(phase), np.sin(phase)
    return field


def phase_per_mm(shape: tuple[int, ...], pitch_um: float, wavelength_nm: float) -> Array:
    """How fast each plane wave falls behind the axial one."""
    down, across = (_sines(size, pitch_um, wavelength_nm) for size in shape)
    sine2 = np.minimum(down[:, None] ** 2 + across**2, 1)
    return np.float32(-2e6 * np.pi / wavelength_nm) * sine2 / (1 + np.sqrt(1 - sine2))


def transfer(
    shape: tuple[int, ...], pitch_um: float, wavelength_nm: float, distance_mm: float
) -> Array:
    """The angular spectrum's transfer function, fading out the rays that would wrap round."""
    kernel = phasor(phase_per_mm(shape, pitch_um, wavelength_nm) * np.float32(distance_mm))
    for axis, size in enumerate(shape):
        sine = np.minimum(np.abs(_sines(size, pitch_um, wavelength_nm)), 0.9999)
        travel = abs(distance_mm) * 1e3 / pitch_um * sine / np.sqrt(1 - sine**2) / (size / 2)
        kernel *= np.expand_dims(np.clip(5 * (1 - travel), 0, 1), 1 - axis)
    return kernel


def _sines(size: int, pitch_um: float, wavelength_nm: float) -> Array:
    return (wavelength_nm * 1e-3 * fft.fftfreq(size, pitch_um)).astype(np.float32)
