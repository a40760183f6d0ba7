"""The pictures and charts of a calibration, in sections, with how to read each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from calibration.beam import Beam
from calibration.capture_planes import BeamPlanes
from calibration.evidence import SampleFrames, middle_of
from calibration.fixed_point import from_fixed_point
from calibration.model import Model
from hsphr.views.pictures import Record, grid, percentile
from reconstruct.numerics.binning import binned
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

LONGEST_SIDE = 512
MOST_CURVES = 6
CROSSTALK_SAMPLES = 24  # to an SLM pixel


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    note: str
    rows: Sequence[tuple[str, Sequence[Record]]] = ()  # a caption, and its figures


def phase_curves(model: Model) -> Section:
    response, known = model.response, np.array(model.response.wavelengths_nm)
    drawn = known[np.unique(np.linspace(0, len(known) - 1, MOST_CURVES).round().astype(int))]
    grey = np.linspace(0, 100, len(model.phase_rad))
    curves = {
        f"{nm:.4g} nm": (grey, scale * (np.array(model.phase_rad) - model.phase_rad[0]))
        for nm, scale in zip(drawn, response.scale_at(drawn), strict=True)
    }
    figures = [_chart("Phase (rad)", "grey level (% of the highest)", curves)]
    if len(known) > 1:
        efficiency = np.array(response.efficiency)
        by_wavelength = {
            "Phase depth (rad)": model.depth_rad * response.scale_at(known),
            "Power, against the stated": efficiency / efficiency.mean(),
        }
        figures += [
            _chart(title, "wavelength (nm)", {"": (known, values)}, dots=len(known) < 20)
            for title, values in by_wavelength.items()
        ]
    note = (
        "The phase that each grey level gives. A curve should run one way, without a kink; the "
        "shorter the wavelength, the deeper it is."
    )
    return Section("phase", "The SLM's phase", note, [("", figures)])


def crosstalk(model: Model) -> Section:
    reach = 1.5 + np.ceil(2 * model.crosstalk_yx_px.max())
    count = round(2 * reach * CROSSTALK_SAMPLES)
    x = (np.arange(count) + 0.5) / CROSSTALK_SAMPLES - reach
    down, across = (_blurred_pixel(x, sigma) for sigma in model.crosstalk_yx_px)
    asked, pitch_um = _blurred_pixel(x, 0), model.slm_pitch_um / CROSSTALK_SAMPLES
    profiles = {"asked for": (x, asked), "along a row": (x, across), "down a column": (x, down)}
    if model.crosstalk_x_px is None:
        profiles = {"asked for": (x, asked), "shown": (x, across)}
    figures = [
        _picture("One pixel, as asked for", np.outer(asked, asked), pitch_um, "viridis", (0, 1)),
        _picture("As the SLM shows it", np.outer(down, across), pitch_um, "viridis", (0, 1)),
        _chart("A line one pixel wide", "SLM pixels", profiles),
    ]
    note = (
        "Each pixel's phase spreads into its neighbours. One that is set alone reaches "
        f"{down.max() * across.max():.0%} of the phase that was asked for."
    )
    return Section("crosstalk", "Crosstalk", note, [("", figures)])


def _blurred_pixel(x: Array, sigma: float) -> Array:
    width = np.sqrt(2) * max(sigma, 1e-6)
    return (erf((x + 0.5) / width) - erf((x - 0.5) / width)) / 2


def illumination(model: Model, beam: Beam | None, gain: Array | None) -> Section:
    known, frame = model.response.wavelengths_nm, Box(0, 0, *model.frame_shape)
    nm, pitch_um = known[len(known) // 2], model.pixel_pitch_um
    figures, notes = [], []
    if beam:
        planes = BeamPlanes(model.changed(oversampling=1), frame, beam, np.array([nm]))
        light = planes[:, :, :][0]
        figures.append(
            _picture(f"Intensity at {nm:.4g} nm", np.abs(light) ** 2, pitch_um, "viridis")
        )
        notes.append("The beam at the SLM, with a mean intensity of 1.")
        if beam.detail or model.wavefront_terms:
            figures.append(_signed("Phase (rad)", np.angle(light), pitch_um))
            notes.append("Specks and rings are dust; a sharp outline is an object left in.")
    if gain is not None:
        figures.append(_signed("The sensor's gain (%)", 100 * from_fixed_point(gain), pitch_um))
    if model.depth_terms:
        depth = 100 * model.surface(model.depth_terms, *frame.axes())
        figures.append(_signed("The SLM's depth (% from the usual)", depth, pitch_um))
    return Section("beam", "The beam", " ".join(notes), [("", figures)])


def compared_frames(samples: SampleFrames, pitch_um: float, note: str) -> Section:
    rows = []
    for (measured, predicted), name, noise in zip(
        samples.frames, samples.names, samples.noise, strict=True
    ):
        span = percentile(measured, 0.1), percentile(measured, 99.5)
        left, size_um = measured - predicted, pitch_um * samples.bin
        figures = [
            _picture("Measured", measured, size_um, "gray", span),
            _picture("Predicted", predicted, size_um, "gray", span),
            _signed("Left over", left, size_um),
        ]
        rows.append((name + _left_over(measured, left, float(noise)), figures))
    return Section("frames", "Measured beside predicted", note, rows)


def _left_over(measured: Array, left: Array, noise: float) -> str:
    known = np.isfinite(left)
    if not (known.any() and measured[known].std()):
        return ""
    rms = float(np.sqrt(np.mean(left[known] ** 2)))
    words = f": {rms**2 / measured[known].var():.2%} of its contrast is left over"
    return words + (f", {rms / noise:.1f} times the noise in rms" if noise > 0 else "")


def camera_frames(frames: Mapping[str, Array], pitch_um: float | None, note: str) -> Section:
    figures = []
    for title, frame in frames.items():
        figures.append(_picture(title, frame, pitch_um, "gray"))
        if max(frame.shape) > LONGEST_SIDE:  # binning hides fringes
            middle = frame[middle_of(Box(0, 0, *frame.shape)).slices]
            figures.append(_picture(f"{title}: its middle", middle, pitch_um, "gray"))
    return Section("camera", "What the camera saw", note, [("", figures)])


def _signed(title: str, values: Array, pitch_um: float) -> Record:
    reach = percentile(np.abs(values), 99.8) or 1.0
    return _picture(title, values, pitch_um, "RdBu_r", (-reach, reach))


def _picture(
    title: str,
    values: Array,
    pitch_um: float | None,
    colours: str,
    span: tuple[float, float] | None = None,
) -> Record:
    factor = -(-max(values.shape) // LONGEST_SIDE)
    small = binned(values.astype(np.float32), factor)
    low, high = span or (percentile(small, 0.1), percentile(small, 99.9))
    return {
        "title": title,
        "values": grid(small, factor),
        "shape": values.shape,
        "pitch_um": pitch_um,
        "map": colours,
        "low": low,
        "high": high,
    }


def _chart(
    title: str, label: str, curves: Mapping[str, tuple[Array, Array]], dots: bool = False
) -> Record:
    points = {name: np.transpose(curve).round(5).tolist() for name, curve in curves.items()}
    return {"title": title, "label": label, "curves": points, "dots": dots}
