"""Draws the tutorial's pictures, in this folder, from the tutorial's own measurement.

python docs/pictures/draw_tutorial.py
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import hsphr

HERE = Path(__file__).parent
COMMANDS = ("init bench.toml --simulated", "run bench.toml -o cells", "measure cells --maps found")
PANEL_INCHES = 1.75


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    size = (columns * PANEL_INCHES, rows * (PANEL_INCHES + 0.22))
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns)


def show(axis: Axes, image: np.ndarray, title: str, colours: str = "gray", **limits: float) -> None:
    axis.imshow(image, cmap=colours, interpolation="nearest", **limits)
    axis.set_title(title, fontsize=9)
    axis.set_axis_off()


def show_light(axis: Axes, image: np.ndarray, title: str) -> None:
    """The caustics are clipped, or all else would look black."""
    show(axis, image, title, vmax=np.percentile(image, 99))


def save(figure: Figure, name: str) -> None:
    """With a palette, which makes the file a third of the size."""
    path = HERE / f"{name}.png"
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize().save(path, optimize=True)


def draw_one_frame(folder: Path) -> None:
    """Each wavelength's share of the first frame, as the model gives it, beside that frame."""
    result = hsphr.open_result(folder)
    model = hsphr.forward_model(folder / "capture.zarr", refocus="off")
    figure, axes = panels(1, len(result.wavelengths_nm) + 1)
    for band, nm in enumerate(result.wavelengths_nm):
        alone = result.field * (result.wavelengths_nm == nm)[:, None, None]
        show_light(axes[band], model.predict(alone, [0])[0], f"{'+ ' if band else ''}{nm:g} nm")
    show_light(axes[-1], model.frames[0], "= the frame")
    save(figure, "one-frame")


def draw_capture(folder: Path) -> None:
    capture = hsphr.open_capture(folder)
    figure, axes = panels(2, 4)
    for index, (above, below) in enumerate(axes.T):
        show(above, under_sensor(capture, index), f"Mask {index}", vmin=0, vmax=255)
        show_light(below, capture.frames[index], f"Frame {index}")
    save(figure, "capture")


def under_sensor(capture, index: int) -> np.ndarray:
    """The middle of a mask, as far as the frames reach."""
    mask = capture.masks[index]
    side = round(capture.frames.shape[-1] * capture.pixel_pitch_um / capture.mask_pitch_um)
    top, left = (np.array(mask.shape) - side) // 2
    return mask[top : top + side, left : left + side]


def draw_result(folder: Path) -> None:
    result = hsphr.open_result(folder)
    figure, axes = panels(2, len(result.wavelengths_nm))
    for band, nm in enumerate(result.wavelengths_nm):
        show(axes[0, band], result.amplitude[band], f"Amplitude, {nm:g} nm", vmin=0, vmax=1.05)
        show(axes[1, band], result.phase_rad[band], f"Phase, {nm:g} nm", "viridis", vmin=0, vmax=3)
    save(figure, "result")


def draw_cells(folder: Path, labels: np.ndarray) -> None:
    result, rows = hsphr.open_result(folder), hsphr.measure(folder)
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    path, spectra = figure.subplots(1, 2)
    show(path, result.optical_path_nm(), "Optical path, and the cells found", "viridis")
    for row in rows:
        colour = "orange" if row["warnings"] else "white"
        path.contour(labels == row["region"], [0.5], colors=colour, linewidths=0.8)
        place = (row["centre_x_px"], row["centre_y_px"])
        path.text(*place, row["region"], ha="center", va="center", fontsize=8, clip_on=True)
        if not row["warnings"]:
            spectra.plot(result.wavelengths_nm, row["absorbance"], "o-", markersize=3, linewidth=1)
    spectra.set_title("Absorbance of each cell without a warning", fontsize=9)
    spectra.set(xlabel="Wavelength (nm)", xticks=result.wavelengths_nm, ylim=(0, None))
    save(figure, "cells")


def draw(folder: Path) -> None:
    draw_one_frame(folder / "cells")
    draw_capture(folder / "cells")
    draw_result(folder / "cells")
    draw_cells(folder / "cells", tifffile.imread(folder / "found" / "cells-labels.tif"))


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        for command in COMMANDS:
            subprocess.run(
                [sys.executable, "-m", "hsphr", *command.split()], cwd=scratch, check=True
            )
        draw(Path(scratch))
