"""The few lines that the command prints of a finished result."""

from pathlib import Path

import numpy as np

from hsphr.files.magnification import gap_words
from hsphr.files.result import ResultRecord
from hsphr.jobs.objective import objective_remarks
from hsphr.jobs.refined_words import refined_lines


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
    if (error := fit.chosen.get("expected_error")) is not None:
        lines.append(f"  expected error: {error:.1%}, away from the rim")
    if resolution_um := fit.chosen.get("resolution_um"):
        lines.append(f"  resolution: bars {resolution_um:.3g} um wide keep half of their contrast")
    lines += [f"  refined {change}" for change in refined_lines(fit.refined)]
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
        if power := tilt.get("background_power"):
            lines.append(
                f"levelled: the clear background had {min(power):.2f} to {max(power):.2f} times "
                "its calibrated power, by band (likely the source warming or ageing, or the slide)"
            )
    if gap_mm := result.corrections.get("refocus", {}).get("gap_mm"):
        lines.append(f"refocused: the object is {gap_words(gap_mm, result.magnification)}")
    return lines + [f"note: {remark}" for remark in (*result.remarks, *objective_remarks(result))]
