"""Amplitude and phase by wavelength, as one picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from hsphr.files.result import ResultRecord

PANEL_INCHES = 1.9
SCALE_BAR_UM = 20


def save_picture(result: ResultRecord, path: Path) -> None:
    count, height, width = result.shape
    size = (count * PANEL_INCHES + 1, 2 * PANEL_INCHES * height / width + 0.35)
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(2, count, squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    rows = (
        ("Amplitude", result.amplitude, "gray", (0, 1.1)),
        ("Phase (rad)", result.phase_rad, "twilight_shifted", (-np.pi, np.pi)),
    )
    for row, (name, planes, colours, (low, high)) in zip(axes, rows, strict=True):
        for axis, plane in zip(row, planes, strict=True):
            image = axis.imshow(plane, cmap=colours, vmin=low, vmax=high, interpolation="bilinear")
        row[0].set_ylabel(name)
        figure.colorbar(image, ax=row, pad=0.015, aspect=14, shrink=0.95)
    for axis, nm in zip(axes[0], result.wavelengths_nm, strict=True):
        axis.set_title(f"{nm:.4g} nm", fontsize=11)

    corner, length = (0.05 * width, 0.93 * height), SCALE_BAR_UM / result.pixel_pitch_um
    axes[0, 0].add_patch(Rectangle(corner, length, 0.02 * height, color="black"))
    axes[0, 0].text(corner[0], corner[1] - 0.02 * height, f"{SCALE_BAR_UM} µm", fontsize=8)
    figure.savefig(path, dpi=100)
