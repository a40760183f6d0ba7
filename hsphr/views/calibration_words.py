"""A calibration's figures as people read them, for the terminal and for its page."""

import math
from collections.abc import Mapping
from typing import Any

# The summary's key, its label and its unit.
ROWS = (
    ("distance_mm", "Distance", "mm"),
    ("pixel_pitch_um", "Camera pitch", "um"),
    ("slm_pitch_um", "SLM pitch, as seen", "um"),
    ("camera_pixels_per_slm_pixel", "One SLM pixel", "camera pixels"),
    ("flip_x", "Flipped in x", ""),
    ("flip_y", "Flipped in y", ""),
    ("rotation_deg", "Rotation", "degrees"),
    ("shift_x_px", "Shift in x", "pixels"),
    ("shift_y_px", "Shift in y", "pixels"),
    ("phase_depth_rad", "Phase depth", "rad at {phase_wavelength_nm:g} nm"),
    ("crosstalk_px", "Crosstalk", "SLM pixels"),
    ("unmodulated_share", "Unmodulated share", ""),
    ("offset_counts", "Camera offset", "counts"),
    ("read_noise_counts", "Read noise", "counts"),
    ("electrons_per_count", "Gain", "electrons a count"),
    ("bad_pixels", "Bad pixels", ""),
    ("correlation", "Correlation with frames", ""),
)


def figures_of(summary: Mapping[str, Any]) -> dict[str, str]:
    """By label, each value that the summary has, with its uncertainty and unit."""
    spreads = summary["uncertainty"]
    return {
        label: f"{_written(summary[key], spreads.get(key))} {unit.format_map(summary)}".rstrip()
        for key, label, unit in ROWS
        # Recorded frames may not resolve the crosstalk.
        if summary.get(key) is not None and (key != "crosstalk_px" or key in spreads)
    }


def _written(value: Any, sigma: float | None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not sigma or sigma < 0:
        return str(value) if isinstance(value, int) else f"{value:.4g}"
    digits = min(max(-math.floor(math.log10(sigma)), 0), 6)
    return f"{value:.{digits}f} +- {sigma:.{digits}f}"
