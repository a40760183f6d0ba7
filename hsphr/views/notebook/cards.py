"""What a notebook shows of a result or a capture: small, static HTML with no script or sheet."""

import io
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from PIL import Image

from hsphr.errors import HsphrError
from hsphr.files.result import ResultRecord
from hsphr.jobs.summary import postprocessing_sentences
from hsphr.views.band_view import PHASE_COLOURS, band_view, middle_band, middle_box, warnings_of
from hsphr.views.pictures import as_text, levels, percentile
from hsphr.views.report.text import plain
from reconstruct.numerics.binning import binned
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

if TYPE_CHECKING:
    from hsphr.files.recording import CaptureRecord

PICTURE_PX = 256
MOST_READ_PX = 2048  # on each side: of a larger field, only the middle is shown
LONGEST_TEXT = 1000
MOST_WARNINGS = 20
MOST_WAVELENGTHS = 8
# A notebook typesets what stands between dollar signs, except in these classes (MathJax 2 and 3).
NO_MATHS = "tex2jax_ignore mathjax_ignore"
TEXT_STYLE = "white-space:pre-wrap;overflow-wrap:anywhere;text-align:left"


def result_card(result: ResultRecord) -> str:
    error, misfit = result.fit.chosen.get("expected_error"), result.fit.misfit
    facts = {
        "Bands": _wavelengths(result.wavelengths_nm),
        "Field": _size(result.shape, result.pixel_pitch_um),
        "Origin": "row {}, column {}".format(*result.origin_px) * any(result.origin_px),
        "Expected error": f"{100 * error:.1f} %" if isinstance(error, float) else "",
        "Misfit": "" if misfit is None else f"{misfit:.2f} times the noise",
        "Finishing": "\n".join(postprocessing_sentences(result)),
        "Notes": result.notes,
    }
    return _card("Result", result.sample, warnings_of(result), lambda: _field(result), facts)


def capture_card(capture: "CaptureRecord") -> str:
    count = len(capture.frames)
    facts = {
        "Frames": f"{count}" + f" of {capture.planned_frames}" * (count < capture.planned_frames),
        "Sensor": _size(capture.frames.shape, capture.pixel_pitch_um),
        "Source": _wavelengths(capture.wavelengths_nm),
        "Notes": capture.notes,
    }
    return _card("Capture", capture.sample, capture.warnings, lambda: _first_pair(capture), facts)


def _card(
    kind: str, sample: str, warnings: list[str], draw: Callable[[], str], facts: dict[str, str]
) -> str:
    try:
        pictures = draw()
    except HsphrError as error:  # the file has been moved or damaged since it was opened
        pictures, warnings = "", [str(error), *warnings]
    rows = "".join(
        f'<tr><th style="text-align:left;vertical-align:top">{name}</th>'
        f'<td style="{TEXT_STYLE}">{_text(value)}</td></tr>'
        for name, value in facts.items()
        if value
    )
    return (
        f'<div class="{NO_MATHS}" style="max-width:56em">'
        f'<p style="{TEXT_STYLE}"><b>{kind}</b> {_text(sample)}</p>{_warning_box(warnings)}'
        f'<div>{pictures}</div><table style="margin-left:0;table-layout:auto">{rows}</table></div>'
    )


def _warning_box(warnings: list[str]) -> str:
    shown = [f"<b>Warning:</b> {_text(warning)}" for warning in warnings[:MOST_WARNINGS]]
    if len(warnings) > MOST_WARNINGS:
        shown.append(f"{len(warnings) - MOST_WARNINGS} more are in <code>.warnings</code>.")
    style = "border-left:4px solid #d97706;background-color:rgba(217,119,6,0.15);padding:4px 8px"
    return "".join(f'<p style="{style};{TEXT_STYLE}">{line}</p>' for line in shown)


def _text(words: str) -> str:
    return plain(words, LONGEST_TEXT)


def _field(result: ResultRecord) -> str:
    band, box = middle_band(result), middle_box(result.shape, MOST_READ_PX)
    view = band_view(result, band, box, _factor(box))
    where = f"at {result.wavelengths_nm[band]:.4g} nm{_cut(box, result.shape)}"
    top, reach = view.top_amplitude, view.phase_reach_rad
    amplitude = _picture(view.amplitude, 0, top, "gray", f"Amplitude {where}", f"0 to {top:.3g}")
    return amplitude + _picture(
        view.phase_rad, -reach, reach, PHASE_COLOURS, f"Phase {where}", f"±{reach:.2g} rad"
    )


def _first_pair(capture: "CaptureRecord") -> str:
    stacks = {
        "frame": capture.frames,
        "mask": capture.masks or capture.mask_phase_rad or capture.mask_amplitude,
    }
    pictures = []
    for name, stack in stacks.items():
        if stack:
            box = middle_box(stack.shape, MOST_READ_PX)
            image = binned(stack[0, *box.slices].astype(np.float32), _factor(box))
            low, high = percentile(image, 0.1), percentile(image, 99.9)
            caption = f"First {name}{_cut(box, stack.shape)}"
            pictures.append(_picture(image, low, high, "gray", caption, f"{low:.5g} to {high:.5g}"))
    return "".join(pictures)


def _factor(box: Box) -> int:
    return math.ceil(max(box.shape) / PICTURE_PX)


def _cut(box: Box, shape: tuple[int, ...]) -> str:
    return "" if box.shape == shape[-2:] else f", the middle {box.width} \u00d7 {box.height} pixels"


def _picture(values: Array, low: float, high: float, colours: str, name: str, scale: str) -> str:
    image = Image.fromarray(levels(values, low, high, np.uint8))
    image.putpalette(colormaps[colours](np.linspace(0, 1, 256), bytes=True)[:, :3].tobytes())
    image.save(png := io.BytesIO(), "png")
    width = max(1, round(PICTURE_PX * image.width / max(image.size)))
    return (
        f'<div style="display:inline-block;vertical-align:top;width:{PICTURE_PX}px;margin:4px">'
        f'<img alt="{name}" width="{width}" src="data:image/png;base64,{as_text(png.getvalue())}">'
        f"<br><small>{name}: {scale}</small></div>"
    )


def _wavelengths(nm: Array) -> str:
    if len(nm) > MOST_WAVELENGTHS:
        return f"{len(nm)}, from {nm.min():.4g} to {nm.max():.4g} nm"
    return ", ".join(f"{each:.4g}" for each in nm) + " nm"


def _size(shape: tuple[int, ...], pitch_um: float) -> str:
    height, width = shape[-2:]
    return (
        f"{width} \u00d7 {height} pixels of {pitch_um:.4g} µm: "
        f"{width * pitch_um / 1000:.3g} \u00d7 {height * pitch_um / 1000:.3g} mm"
    )
