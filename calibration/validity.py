"""Whether a calibration still describes its bench."""

from dataclasses import dataclass, replace

import numpy as np

from calibration.beam import measure_beam
from calibration.camera_noise import counts_per_electron, odd_pixels
from calibration.errors import CalibrationError
from calibration.fitting import parameters
from calibration.fitting.levenberg_marquardt import fit
from calibration.fitting.prediction import Scene, View, whole_frames
from calibration.fitting.quality import RootMisfit, agreement
from calibration.fixed_point import from_fixed_point
from calibration.from_devices.design import Design, within_panel
from calibration.from_devices.recorder import AVERAGE, Recorder
from calibration.from_devices.verdict import OBJECT_ROUGHNESS, roughness
from calibration.model import Model
from calibration.stored import Calibration
from instrument.devices import Devices
from instrument.masks import flat_grey
from instrument.planning import fresnel_px
from reconstruct.numerics.box import Box
from reconstruct.physics.noise import Noise

FRAMES = 3
# What may change before results suffer: shift in pixels, and shares of distance and depth.
TOLERANCES = np.array([0.15, 0.003, 0.03])
MORE_UNEXPLAINED = 0.015
# An object refracts and scatters, which hides small changes.
OBJECT_ALLOWANCE = np.array([3, 10, 5])
OBJECT_UNEXPLAINED = 0.85

AGAIN = "Run `hsphr calibrate` again."


@dataclass(frozen=True)
class Validity:
    valid: bool
    message: str
    conclusive: bool = True  # False: an object in the beam may be all that is wrong


def check_validity(
    calibration: Calibration, devices: Devices, *, settle_ms: float, sample_in: bool = False
) -> Validity:
    """Predict a few new frames, and see what has moved. The exposure is left as it is.

    A smooth object hardly shows with a flat SLM. `sample_in` says that one is expected.
    """
    try:
        scene, noise, object_in = _record(calibration, devices, settle_ms)
    except CalibrationError as error:
        return Validity(False, f"It cannot be tried. {error}", conclusive=False)
    model = calibration.model
    free = parameters.shift() + parameters.distance() + parameters.depth() + parameters.haze()
    now = fit(model, RootMisfit(scene, blur_px=1.0), free, tolerance=0.1, rounds=4).model
    moved = np.hypot(now.shift_y_px - model.shift_y_px, now.shift_x_px - model.shift_x_px)
    farther, deeper = now.distance_mm / model.distance_mm, _depth(now) / _depth(model)
    changes = (
        f"shift {moved:.2f} pixels, distance {farther - 1:+.2%}, phase depth {deeper - 1:+.1%}"
    )
    found = agreement(now, scene, noise)
    allowed = 2 * calibration.record.quality.unexplained + MORE_UNEXPLAINED
    object_in = object_in or (sample_in and found.unexplained > allowed)
    small = np.abs([moved, farther - 1, deeper - 1]) <= TOLERANCES * OBJECT_ALLOWANCE**object_in
    left = f"{found.unexplained:.1%} of the contrast of new frames is unexplained"
    if object_in:
        if found.unexplained <= OBJECT_UNEXPLAINED and small.all():
            coarse = "An object is in the beam; take it out for a finer test."
            return Validity(True, f"It holds roughly ({changes}). {coarse}")
        return Validity(
            False,
            "New frames do not bear it out, but an object is in the beam and may be the cause. "
            "Take it out and check again.",
            conclusive=False,
        )
    if found.unexplained > allowed:
        cause = "the bench has been moved, its source or SLM has changed, or a smooth object is in"
        return Validity(False, f"It no longer holds: {left}, so {cause}. {AGAIN}")
    if not small.all():
        return Validity(False, f"It no longer holds: {changes}. {AGAIN}")
    return Validity(True, f"It holds: {changes}; {left}.")


def _depth(model: Model) -> float:
    return max(float(np.ptp(model.phase_rad)), 1e-9)


def _record(
    calibration: Calibration, devices: Devices, settle_ms: float
) -> tuple[Scene, Noise, bool]:
    recorder = Recorder(devices, settle_ms)
    design = Design(calibration.model.restating(calibration.record.stated), recorder.slm)
    grey = flat_grey(0.5, recorder.slm)
    first, second = recorder.counts(grey), recorder.raw(None) - recorder.dark
    flat = (first + second) / 2
    recorder.bad |= odd_pixels(flat)
    valid = recorder.valid(np.maximum(first, second) + recorder.dark)
    if valid.mean() < 0.5 or flat[valid].mean() <= 0:
        raise CalibrationError("With a flat SLM the image is dark or saturated.")
    gain = counts_per_electron(first, second, valid, recorder.read_noise_counts)
    beam, _ = measure_beam(flat, valid, fresnel_px(design.optics))
    # Regions are in these frames, and the model in the calibration's, which they may be part of.
    top, left = calibration.corner(recorder.camera)
    lit = within_panel(_lit(flat).moved(top, left), calibration.model, fresnel_px(design.optics))
    lit = lit.moved(-top, -left)
    light, window = design.light(), lit.moved(top, left)
    assert light
    pixel_gains = None if calibration.gain is None else 1 + from_fixed_point(calibration.gain)
    seen = View(grey, recorder.slm.levels, light, window, flat[lit.slices], valid[lit.slices])
    seen, expected = seen.levelled(pixel_gains), beam.at(*lit.axes()) ** 2
    if known := calibration.beam:  # dust and the mirrors' gaps are no object
        (predicted,) = whole_frames(calibration.model, [seen], known, design.far_margin_px)
        expected *= predicted / np.maximum(known.at(*window.axes()) ** 2, 1e-3)
    object_in = (
        roughness(seen.counts, seen.valid, expected, recorder.noise(gain, 2)) > OBJECT_ROUGHNESS
    )

    windows, views = design.windows(lit)[0], []
    for number in range(FRAMES):
        part = windows[(0, 1, -1)[number] % len(windows)]  # the middle, and opposite corners
        view = recorder.view(design.mask_like(number), light, part)
        views.append(replace(view, window=part.moved(top, left)).levelled(pixel_gains))
    scene = Scene(views, known or beam, design.far_margin_px)
    return scene, recorder.noise(gain, AVERAGE), object_in


def _lit(flat: np.ndarray) -> Box:
    rows, columns = (np.flatnonzero(sums > 0.2 * sums.max()) for sums in (flat.sum(1), flat.sum(0)))
    return Box(int(rows[0]), int(columns[0]), int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1)
