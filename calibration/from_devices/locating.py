"""The shift, a first distance and the phase's slope, by finding weak patterns in their frames.

For a weak phase the contrast is linear: 2 sin(pi wavelength distance f^2) times its spectrum.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from calibration.beam import Beam
from calibration.fitting.prediction import View
from calibration.model import Model
from reconstruct.numerics.stacks import Array

DISTANCE_FACTORS = np.geomspace(1 / 2.5, 2.5, 25)
# Later turns of that sine are left out, since they need the distance known already.
CUTOFF = 1.5


def locate(model: Model, views: Sequence[View], beam: Beam) -> Model:
    """The views share one window. Any shift is found, so long as the panel is in it."""
    patches = [_as_on_panel(model, view, beam) for view in views]
    size = patches[0].shape[0]
    shape = [fft.next_fast_len(side + size, real=True) for side in model.panel_shape]
    cross, shown, seen = _spectra(model, views, patches, shape)
    area = len(views) * views[0].counts.size / model.slm_pixel_px**2
    cycles2 = (fft.fftfreq(shape[0])[:, None] ** 2 + fft.rfftfreq(shape[1]) ** 2).astype(np.float32)

    found = []
    for distance_mm in model.distance_mm * DISTANCE_FACTORS:
        contrast, passed = _contrast(model, views[0], cycles2 * float(distance_mm))
        scores = fft.irfft2(cross * (contrast * passed**2), shape)
        lag = np.unravel_index(np.abs(scores).argmax(), shape)
        expected = _energy(shown * (contrast * passed) ** 2, shape) / len(views)
        expected *= area / np.prod(model.panel_shape)
        match = abs(scores[lag]) / np.sqrt(expected * _energy(seen * passed**2, shape))
        found.append((match, distance_mm, scores[lag] / expected, lag))
    _, distance_mm, depth_factor, lag = max(found, key=lambda entry: entry[0])

    middle = (np.array(lag) + size) % shape - size + (size - 1) / 2
    centre = (axis.mean(keepdims=True) for axis in views[0].window.axes())
    y_px, x_px = np.linalg.solve(model.matrix(), np.ravel(model.on_panel(*centre)) - middle)
    return model.changed(
        distance_mm=distance_mm,
        shift_y_px=model.shift_y_px + y_px,
        shift_x_px=model.shift_x_px + x_px,
        phase_rad=depth_factor * np.array(model.phase_rad),
    )


def _as_on_panel(model: Model, view: View, beam: Beam) -> Array:
    """The view's contrast, turned and scaled to the panel's pixels about its own centre."""
    lit = beam.at(*view.window.axes()) ** 2
    lit *= view.counts[view.valid].sum() / lit[view.valid].sum()
    contrast = (view.counts - lit) / np.maximum(lit, 0.3 * lit.mean()) * view.valid
    size = int(np.ceil((np.abs(model.matrix()) @ contrast.shape).max()))
    back = np.linalg.inv(model.matrix())
    offset = (np.array(contrast.shape) - 1) / 2 - back @ np.full(2, (size - 1) / 2)
    contrast = ndimage.gaussian_filter(contrast, 0.3 * model.slm_pixel_px)
    return ndimage.affine_transform(contrast, back, offset, (size, size), order=1)


def _spectra(
    model: Model, views: Sequence[View], patches: list[Array], shape: list[int]
) -> tuple[Array, Array, Array]:
    """Summed over the views: the cross spectrum, and the power of the phases and of the frames."""
    cross = shown = seen = np.zeros((), np.float32)
    for view, patch in zip(views, patches, strict=True):
        phase = model.phase_table(view.levels)[view.grey]
        of_phase, of_frame = fft.rfft2(phase - phase.mean(), shape), fft.rfft2(patch, shape)
        cross = cross + of_phase * of_frame.conj()
        shown, seen = shown + np.abs(of_phase) ** 2, seen + np.abs(of_frame) ** 2
    return cross, shown, seen


def _contrast(model: Model, view: View, cycles2_mm: Array) -> tuple[Array, Array]:
    """The contrast that each frequency of the phase gives, and the filter that both pass."""
    nm = float(view.light.wavelengths_nm @ view.light.power)
    zones = cycles2_mm * (nm / model.slm_pitch_um**2)
    contrast = 2 * model.phase_wavelength_nm / nm * np.sin(np.pi * zones)
    return contrast, np.exp(-((zones / CUTOFF) ** 2))


def _energy(power: Array, shape: list[int]) -> float:
    """Parseval's sum over a half spectrum."""
    return max(2 * float(power.sum()) / (shape[0] * shape[1]), 1e-30)
