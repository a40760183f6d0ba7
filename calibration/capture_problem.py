"""From a capture and what is known of its bench to the problem that a solver takes."""

from dataclasses import replace

import numpy as np

from calibration.assembly import optics_fields, phase_scale, seen_light, solved_steps
from calibration.beam import Beam, measure_beam
from calibration.camera_noise import hot_pixels
from calibration.capture_planes import BeamPlanes, MaskAmplitudes, Masks, Signal, Valid
from calibration.errors import CalibrationError
from calibration.model import CURVE_POINTS, Model, stated_model
from calibration.stored import Calibration, SensorRecord, unpack
from instrument.capture import Capture
from instrument.optics import Optics
from instrument.planning import fresnel_px
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, Stack, read_plane
from reconstruct.problem import Problem

LEVEL_FRAMES = 3


def calibration_of(capture: Capture, given: Calibration | None = None) -> Calibration | None:
    """The calibration that applies: the one given, else the capture's own."""
    document = capture.description.calibration
    if given or document is None:
        return given
    return unpack(document, capture.calibration_arrays(), f"The calibration in {capture.path}")


def capture_problem(
    capture: Capture, calibration: Calibration | None = None, upsample: int = 1
) -> Problem:
    """With no calibration, here or in the capture, the values typed into the bench file serve."""
    capture.require_complete()
    calibration = calibration_of(capture, calibration)
    model, sensor = _model_and_region(capture, calibration)
    # The masks are sampled as finely as the calibration needs, on a grid that holds the object's.
    model = model.changed(oversampling=-(-model.oversampling // upsample) * upsample)
    optics = model.restating(_source(capture, calibration))
    steps = solved_steps(optics)
    if calibration and calibration.same_source(capture.optics):
        steps = seen_light(model, steps)
    nm, power = steps.wavelengths_nm, steps.power / steps.power.sum()
    leak = model.response.leak_at(nm)

    valid = Valid(capture.frames, capture.description.saturation, _bad_pixels(capture, calibration))
    gain = calibration.gain if calibration else None
    frames = Signal(capture.frames, capture.dark or _offset(capture, calibration), sensor, gain)
    frames = replace(frames, curve=model.camera_curve if _sensor(capture, calibration) else None)
    passed, glow = model.amplitude_table(CURVE_POINTS), model.stray_share
    mean_counts = _mean_counts(frames, valid)
    mean_counts /= float(np.mean(passed**2)) + glow + power @ np.abs(leak) ** 2
    if capture.mask_amplitude:  # the light before the mask is brighter by what it absorbs
        mean_counts /= float(np.mean(capture.mask_amplitude[:LEVEL_FRAMES] ** 2))
    flat = np.abs(passed[0] * np.exp(1j * model.phase_rad[0] * phase_scale(model, nm)) + leak) ** 2
    beam, counts = _illumination(capture, calibration, optics, sensor, valid, glow + power @ flat)

    haze, stray = (float(share * mean_counts) for share in (model.haze, model.stray))
    problem = Problem(
        frames=replace(frames, beam=beam, haze_counts=haze, stray_counts=stray),
        source_power=power * (counts or mean_counts),
        mask_phase_rad=None,
        valid=valid,
        reported_bands=steps.reported,
        upsample=upsample,
        **optics_fields(model, nm, len(capture.frames)),
    )
    region = sensor.grown(*_margins(problem, model, sensor, optics))
    return replace(
        problem,
        mask_phase_rad=_masks(capture, model, region, calibration is None),
        mask_amplitude=_mask_amplitude(capture, model, region),
        beam=BeamPlanes(model, region, beam, nm) if beam else None,
        **_noise(capture, calibration),
    )


def _shown(capture: Capture) -> Stack | None:
    return capture.masks or capture.mask_phase_rad


def _model_and_region(capture: Capture, calibration: Calibration | None) -> tuple[Model, Box]:
    _, height, width = capture.frames.shape
    shown = _shown(capture) or capture.mask_amplitude
    panel = (shown.shape[1], shown.shape[2]) if shown else None
    if not calibration:
        model = stated_model(capture.optics, (height, width), panel or (height, width))
        return model, Box(0, 0, height, width)
    camera, model = capture.description.camera, calibration.model
    if cause := calibration.geometry_mismatch((height, width), panel or model.panel_shape, camera):
        raise CalibrationError(
            f"The calibration does not apply to {capture.path}: {cause}. Give a calibration of "
            "the bench that recorded it."
        )
    return model, Box(*calibration.corner(camera), height, width)


def _source(capture: Capture, calibration: Calibration | None) -> Optics:
    """The stated spectrum that the calibration's efficiencies multiply, if it is this one."""
    if calibration and calibration.same_source(capture.optics):
        return calibration.record.stated.model_copy(update={"bands": capture.optics.bands})
    return capture.optics


def _sensor(capture: Capture, calibration: Calibration | None) -> SensorRecord | None:
    """What was measured of the camera, if its counts still mean the same."""
    now, then = capture.description.camera, calibration and calibration.record.camera
    if not (calibration and now and then):
        return None
    same = (now.serial, now.gain_db, now.bit_depth) == (then.serial, then.gain_db, then.bit_depth)
    return calibration.record.sensor if same else None


def _offset(capture: Capture, calibration: Calibration | None) -> float:
    sensor = _sensor(capture, calibration)
    return float(sensor.offset_counts) if sensor else 0.0


def _noise(capture: Capture, calibration: Calibration | None) -> dict:
    sensor, average = _sensor(capture, calibration), capture.description.average
    if not (sensor and sensor.electrons_per_count):
        return {}
    darks = 1 / len(capture.darks) if capture.darks else 0
    return {
        "noise_read_variance": sensor.read_noise_counts**2 * (1 / average + darks),
        "noise_gain": 1 / (sensor.electrons_per_count * average),
    }


def _bad_pixels(capture: Capture, calibration: Calibration | None) -> Array:
    found = [np.zeros((0, 2), int)]
    if capture.dark:
        found.append(np.argwhere(hot_pixels(capture.dark[0])))
    if calibration and calibration.bad_pixels is not None:
        found.append(calibration.bad_pixels - calibration.corner(capture.description.camera))
    return np.concatenate(found)


def _mean_counts(frames: Stack, valid: Valid) -> float:
    """Saturated pixels hold up to a fifth of the light, so they count too."""
    total, pixels = 0.0, 0
    for index in range(min(LEVEL_FRAMES, frames.shape[0])):
        good = read_plane(replace(valid, saturation=None), index)
        counts, saturated = read_plane(frames, index)[good], ~read_plane(valid, index)[good]
        if saturated.all():
            continue
        total, pixels = total + float(np.nansum(counts, dtype=float)), pixels + counts.size
        if saturated.any():
            # Speckle's tail is exponential: what was cut off a pixel is, in the mean, as much as
            # the level must fall for e times as many pixels to lie above it.
            lower = np.nanquantile(counts, max(1 - np.e * saturated.mean(), 0))
            total += float(np.nansum(np.maximum(counts[saturated] - lower, 0), dtype=float))
    if total <= 0:
        raise CalibrationError(
            "The first frames hold no light above their dark level, or are saturated throughout. "
            "Record them again, with the source on and an exposure that suits it."
        )
    return total / pixels


def _illumination(
    capture: Capture,
    calibration: Calibration | None,
    optics: Optics,
    sensor: Box,
    valid: Valid,
    flat_gain: float,
) -> tuple[Beam | None, float | None]:
    """The beam, and the counts that it gives with no object. A reference is the fresher source."""
    reference, known = capture.reference_signal(), calibration.beam if calibration else None
    if reference is not None:
        good = replace(valid, saturation=None)[:1, :, :][0]
        beam, counts = measure_beam(reference, good, fresnel_px(optics))
        beam = replace(beam, corner=sensor[:2], detail=known.detail if known else None)
        return beam, counts / flat_gain
    if not (calibration and known):
        return None, None
    return known, _calibrated_counts(capture, calibration)


def _calibrated_counts(capture: Capture, calibration: Calibration) -> float | None:
    sensor, now, then = _sensor(capture, calibration), capture.description, calibration.record
    if not (sensor and now.camera and then.camera and calibration.same_source(capture.optics)):
        return None
    if now.light and then.light and now.light.level_percent != then.light.level_percent:
        return None
    return sensor.beam_counts * (now.camera.exposure_ms or 1) / (then.camera.exposure_ms or 1)


def _margins(problem: Problem, model: Model, sensor: Box, optics: Optics) -> tuple[int, int]:
    """As far as light can come from, but no farther than the panel reaches."""
    half_panel = np.abs(np.linalg.inv(model.matrix())) @ model.panel_shape / 2
    size = np.array([sensor.height, sensor.width])
    centre = (np.array([sensor.top, sensor.left]) + size / 2) - np.array(model.frame_shape) / 2
    beyond = half_panel + np.abs(centre - [model.shift_y_px, model.shift_x_px]) - size / 2
    rows, columns = np.clip(beyond, 0, problem.spread_px + fresnel_px(optics)).round().astype(int)
    return int(rows), int(columns)


def _masks(capture: Capture, model: Model, region: Box, uncalibrated: bool) -> Masks | None:
    if not (shown := _shown(capture)):
        return None
    table = model.phase_table(capture.description.slm_levels) if capture.masks else None
    # A calibration has the panel's bow in its distortion already.
    return Masks(model, region, shown, table, _resting_phase(capture) if uncalibrated else None)


def _mask_amplitude(capture: Capture, model: Model, region: Box) -> Stack | None:
    if capture.mask_amplitude:  # only where it lies follows the model: it is no liquid crystal
        plain = model.changed(depth_terms=(), edge_skew_px=(0.0, 0.0))
        return Masks(plain, region, capture.mask_amplitude, None)
    return MaskAmplitudes.of(model, region, capture.masks, capture.description.slm_levels)


def _resting_phase(capture: Capture) -> Array | None:
    """The panel's own phase: the opposite of its maker's flatness correction, unwrapped."""
    if capture.flatness is None:
        return None
    about, reference_nm = capture.description, capture.optics.phase_wavelength_nm
    waves = np.unwrap(capture.flatness[0] / about.slm_levels, period=1, axis=1)
    waves += (np.unwrap(waves[:, 0], period=1) - waves[:, 0])[:, None]
    waves *= (about.flatness_wavelength_nm or reference_nm) / reference_nm
    # Grey levels may add phase or take it away; the correction is in their sense.
    sense = np.sign(capture.optics.phase_rad[-1] - capture.optics.phase_rad[0])
    return (-2 * np.pi * sense * (waves - waves.mean())).astype(np.float32)
