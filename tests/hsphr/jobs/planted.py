"""A small object that extends past the sensor, and its frames, by optics written here."""

import numpy as np
from scipy import ndimage

WAVELENGTHS_NM = np.array([480.0, 640.0])
PITCH_UM, DISTANCE_MM, MARGIN_PX = 3.45, 0.4, 16


def plant(shape=(72, 168), masks=10, periodic=False, seed=0):
    """The arrays file's contents, and the true field on the frames' grid."""
    rng = np.random.default_rng(seed)
    margin = 0 if periodic else MARGIN_PX
    grid = (shape[0] + 2 * margin, shape[1] + 2 * margin)
    hills = ndimage.gaussian_filter(rng.standard_normal(grid), 4, mode="wrap")
    height = np.maximum(hills / hills.max(), 0)
    scale = (WAVELENGTHS_NM[0] / WAVELENGTHS_NM)[:, None, None]
    field = (1 - 0.4 * height) * np.exp(2j * height * scale)
    phase = rng.uniform(0, 2 * np.pi, (masks, *grid))

    fy, fx = np.meshgrid(*(np.fft.fftfreq(size, PITCH_UM) for size in grid), indexing="ij")
    um = WAVELENGTHS_NM[:, None, None] / 1000
    transfer = np.exp(2j * np.pi * DISTANCE_MM * 1000 * np.sqrt(1 / um**2 - fy**2 - fx**2))
    waves = np.fft.ifft2(transfer * np.fft.fft2(field * np.exp(1j * phase[:, None] * scale)))
    seen = (..., slice(margin, margin + shape[0]), slice(margin, margin + shape[1]))
    frames = (abs(waves) ** 2).sum(1)[seen] + 0.01 * rng.standard_normal((masks, *shape))
    arrays = {
        "frames": frames.astype(np.float32),
        "mask_phase_rad": phase.astype(np.float32),
        "wavelengths_nm": WAVELENGTHS_NM,
        "pixel_pitch_um": PITCH_UM,
        "distance_mm": DISTANCE_MM,
        "periodic": periodic,
    }
    return arrays, field[seen]


def error(field, truth):
    """With no freedom of phase: the result must be referred to the background by itself."""
    return np.linalg.norm(field - truth) / np.linalg.norm(truth)


def saved_field(path):
    with np.load(path) as arrays:
        return arrays["field"]
