"""The few lines that the command prints of a finished result."""

from pathlib import Path
from typing import Any

import numpy as np

from hsphr.files.magnification import gap_words
from hsphr.files.result import ResultRecord
from hsphr.jobs.objective import objective_remarks


def summary(output: Path | None, result: ResultRecord) -> str:
    (bands, height, width), fit = result.shape, result.fit
    lines = [f"{output}: {bands} band{'s' * (bands != 1)} of {width} x {height} pixels"]
    if result.magnification != 1:
        pitch = f"a pixel is {result.pixel_pitch_um:.4g} um of the object"
        lines.append(f"  magnification: {result.magnification:g}, so {pitch}")
    if fit.misfit is not None:
        lines.append(f"  misfit: {fit.misfit:.2f} times the noise")
    if fit.held_out_misfit is not None:
        lines.append(f"  misfit on data kept out of the fit: {fit.held_out_misfit:.2f}")
    lines += [f"  refined {change}" for change in _changes(fit.refined)]
    return "\n".join(lines + [f"  {line}" for line in _postprocessing_lines(result)])


def postprocessing_sentences(result: ResultRecord) -> list[str]:
    """What flattening and refocusing did, and the result's remarks."""
    return [f"{line[0].upper()}{line[1:].rstrip('.')}." for line in _postprocessing_lines(result)]


def _postprocessing_lines(result: ResultRecord) -> list[str]:
    lines = []
    if tilt := result.corrections.get("flatten"):
        down, right = (np.mean(tilt[f"tilt_{axis}_mrad"]) for axis in "yx")
        lines.append(
            f"flattened: a tilt of {down:+z.3f} mrad down and {right:+z.3f} right was taken off "
            f"({tilt['clear_share']:.0%} of the field is clear)"
        )
    if gap_mm := result.corrections.get("refocus", {}).get("gap_mm"):
        lines.append(f"refocused: the object is {gap_words(gap_mm, result.magnification)}")
    return lines + [f"note: {remark}" for remark in (*result.remarks, *objective_remarks(result))]


def _changes(refined: dict[str, Any]) -> list[str]:
    changes = []
    if "distance_mm" in refined:
        found, factor = refined["distance_mm"], refined["distance_factor"]
        changes.append(f"distance: {found:.5g} mm, from {found / factor:.5g} ({factor - 1:+z.2%})")
    if "mask_depth_factor" in refined:
        changes.append(f"mask depth: {refined['mask_depth_factor']:.3f} times the stated")
    if "mask_shift_px" in refined:
        down, right = refined["mask_shift_px"]
        changes.append(f"mask position: {down:+z.2f} pixels down, {right:+z.2f} right")
    if turned := refined.get("mask_rotation_deg"):
        changes.append(f"mask rotation: {turned:+z.3f} degrees anticlockwise")
    if (size := refined.get("mask_magnification", 1)) != 1:
        changes.append(f"mask magnification: {size:.4f} times the stated")
    if power := refined.get("frame_power"):
        changes.append(f"power of the frames: {min(power):.3f} to {max(power):.3f} of their mean")
    if by_band := refined.get("band_power"):
        changes.append(f"power of each band: varies by up to {np.std(by_band, 0).max():.1%} rms")
    if shifts := refined.get("frame_shift_px"):
        down, across = np.ptp(shifts, axis=0)
        changes.append(f"position of the frames: spans {down:.2f} pixels down, {across:.2f} across")
    return changes
