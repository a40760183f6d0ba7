"""The bands of a field, held compactly, with how far each pixel of each can be trusted."""

from dataclasses import dataclass

import numpy as np

from reconstruct.errors import ProblemError
from reconstruct.numerics.stacks import Array, Stack, read_plane

MOST_BANDS = 12
BRIGHT = 128  # the stored amplitude of a band's bright parts
DARK_SHARE = 0.1  # of the bright amplitude; below it the phase means nothing
MODEL_ERROR_RAD = 0.08  # no real object is exactly thin, however low the noise
SAMPLES = 20_000


@dataclass(frozen=True)
class Bands:
    """A band's phase is its `rate`, in radians per nanometre, times the object's height."""

    phase: Array  # (H, W, K) float32
    amplitude: Array  # (H, W, K) uint8
    lit: Array  # (H, W) bool


def choose_bands(wavelengths_nm: Array) -> Array:
    """Indices in order of wavelength. More bands would add memory, and little else."""
    order = np.argsort(wavelengths_nm)
    return order[np.linspace(0, len(order) - 1, min(len(order), MOST_BANDS)).round().astype(int)]


def read_bands(field: Stack, chosen: Array) -> Bands:
    shape = (*field.shape[1:], len(chosen))
    phase, amplitude = np.empty(shape, np.float32), np.empty(shape, np.uint8)
    mean = np.zeros(shape[:2], np.float32)
    for k, index in enumerate(chosen):
        band = read_plane(field, int(index))
        band = np.where(np.isfinite(band), band, 0)
        relative = np.abs(band)
        relative /= _bright_level(relative)
        phase[..., k] = np.angle(band)
        amplitude[..., k] = np.minimum(relative * BRIGHT, 255)
        mean += relative / len(chosen)
    lit = mean > DARK_SHARE * _bright_level(mean)
    if not lit.any():
        raise ProblemError("The field is dark everywhere, so it has no phase to unwrap.")
    return Bands(phase, amplitude, lit)


def _bright_level(amplitude: Array) -> float:
    """Half of the light lies above this amplitude, however much of the field is dark."""
    step = max(1, int(np.sqrt(amplitude.size / SAMPLES)))
    values = np.sort(amplitude[::step, ::step], axis=None).astype(float)
    values = np.minimum(values, values[int(0.998 * (len(values) - 1))] or np.inf)  # hot spots
    light = np.cumsum(values**2)
    return float(values[np.searchsorted(light, light[-1] / 2)]) or 1.0


def wrap(phase: Array) -> Array:
    return phase - 2 * np.pi * np.rint(phase / (2 * np.pi))


def weight_table(bands: Bands, rates: Array) -> Array:
    """(K, 256): one over the variance of the phase, by band and stored amplitude."""
    relative = np.maximum(np.arange(256), 0.5) / BRIGHT
    variance = (_phase_noise(bands, rates)[:, None] / relative) ** 2 + MODEL_ERROR_RAD**2
    return 1 / variance


def _phase_noise(bands: Bands, rates: Array) -> Array:
    """Each band's noise where it is bright: from second differences that no height explains."""
    rows, columns = sample_pixels(bands.lit[:, :-4] & bands.lit[:, 2:-2] & bands.lit[:, 4:])
    noise = np.full(len(rates), MODEL_ERROR_RAD)
    if len(rows) == 0:
        return noise
    left, middle, right = (bands.phase[rows, columns + step] for step in (0, 2, 4))
    bend = wrap(left - 2 * middle + right)
    relative = bands.amplitude[rows, columns + 2] / BRIGHT
    for _ in range(3):
        # The weights by which least squares gives a height from the bands' phases.
        to_height = rates / (noise**2 + MODEL_ERROR_RAD**2)
        to_height *= (len(rates) > 1) / (to_height @ rates)
        unexplained = np.abs(bend - np.outer(bend @ to_height, rates)) * relative
        # The lower quartile ignores edges; for a normal variable it is 0.319 sigma.
        quartile = np.quantile(unexplained, 0.25, axis=0)
        noise = quartile / 0.319 / np.sqrt(6 * np.maximum(1 - to_height * rates, 0.2))
    # A band without light has no noise to measure, and its weight must be small all the same.
    return np.where(relative.any(axis=0), noise, np.pi).clip(1e-3)


def sample_pixels(where: Array) -> tuple[Array, ...]:
    found = np.flatnonzero(where)
    if len(found) > SAMPLES:
        found = np.random.default_rng(0).choice(found, SAMPLES)
    return np.divmod(found, max(where.shape[1], 1))
