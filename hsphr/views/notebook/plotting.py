"""`Result.plot`."""

import math
import textwrap
from collections.abc import Iterable
from numbers import Real

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from hsphr.errors import HsphrError
from hsphr.files.result import ResultRecord, relief_of
from hsphr.views.band_view import PATH_COLOURS, PHASE_COLOURS, band_view, spread_bands, warnings_of
from hsphr.views.pictures import percentile
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

USUAL_BANDS = 6
LONGEST_SIDE_PX = 1024  # a panel saved at 300 dpi has 690
PANEL_INCHES = 2.3
LETTERS_PER_INCH, LINE_INCHES = 13, 0.16  # of the warnings' 9-point type
LONGEST_TITLE, MOST_WARNING_LINES = 200, 30
# A wavelength that is asked for may miss the range of the bands by this share of itself.
WAVELENGTH_LEEWAY = 0.02


class _ShownOnce(Figure):
    def _repr_mimebundle_(self, **_: object) -> None:
        # A notebook shows a cell's value, and then again each figure that pyplot still holds.
        if "inline" in plt.get_backend():
            plt.close(self)


def plot_result(
    result: ResultRecord, wavelengths_nm: float | Iterable[float] | None, optical_path: bool
) -> Figure:
    bands = _bands(result, wavelengths_nm)
    whole = Box(0, 0, *result.shape[1:])
    factor = math.ceil(max(whole.shape) / LONGEST_SIDE_PX)
    views = [band_view(result, band, whole, factor) for band in bands]
    relief = relief_of(result) if optical_path else None
    warnings = warnings_of(result) + (relief.warnings if relief else [])

    # The optical path stands beside the bands, as tall as both of their rows.
    widths = [1] * len(bands) + [2] * bool(relief)
    figure = _titled_figure(result, sum(widths) + 0.5 * bool(relief), warnings)
    grid = figure.add_gridspec(2, len(widths), width_ratios=widths)
    axes = np.array([[figure.add_subplot(grid[i, k]) for k in range(len(bands))] for i in (0, 1)])
    top = max(view.top_amplitude for view in views)
    reach = max(view.phase_reach_rad for view in views)
    for (above, below), band, view in zip(axes.T, bands, views, strict=True):
        above.set_title(f"{result.wavelengths_nm[band]:.4g} nm")
        amplitude = _draw(above, result, view.amplitude, factor, "gray", (0, top))
        phase = _draw(below, result, view.phase_rad, factor, PHASE_COLOURS, (-reach, reach))
    for axis in axes.flat:
        axis.label_outer()
    if relief:
        # Picked, not averaged: the mean across a step is a path that the object does not have.
        path_nm = relief.height_nm[::factor, ::factor]
        limits = percentile(path_nm, 0.2), percentile(path_nm, 99.8)
        beside = figure.add_subplot(grid[:, -1], title=f"At {relief.wavelength_nm:.4g} nm")
        _add_scale(
            _draw(beside, result, path_nm, factor, PATH_COLOURS, limits), "Optical path (nm)"
        )
    _add_scale(amplitude, "Amplitude")
    _add_scale(phase, "Phase (rad)")
    for axis in figure.axes[1:]:  # zooming into one panel zooms all
        axis.sharex(axes[0, 0])
        axis.sharey(axes[0, 0])
    return figure


def _bands(result: ResultRecord, asked: float | Iterable[float] | None) -> list[int]:
    if asked is None:
        return spread_bands(result, USUAL_BANDS)
    nm = result.wavelengths_nm
    low, high = nm.min() * (1 - WAVELENGTH_LEEWAY), nm.max() * (1 + WAVELENGTH_LEEWAY)
    wanted = list(asked) if isinstance(asked, Iterable) else [asked]
    if not wanted or not all(isinstance(each, Real) and low <= each <= high for each in wanted):
        raise HsphrError(
            f"wavelengths_nm is {asked!r}, and the bands run from {nm.min():g} to {nm.max():g} nm. "
            "Give one or more wavelengths in that range; the nearest bands are drawn."
        )
    return list(dict.fromkeys(int(np.abs(nm - each).argmin()) for each in wanted))


def _titled_figure(result: ResultRecord, columns: float, warnings: list[str]) -> Figure:
    """With the sample above the panels, and the warnings below, so that they stay with it."""
    width = columns * PANEL_INCHES + 1.5
    letters = int(width * LETTERS_PER_INCH)
    lines = [line for each in warnings for line in textwrap.wrap(f"Warning: {each}", letters)]
    if len(lines) > MOST_WARNING_LINES:
        lines[MOST_WARNING_LINES:] = ["The rest is in result.warnings."]
    title = textwrap.wrap(result.sample[:LONGEST_TITLE], letters * 2 // 3)
    aspect = np.clip(result.shape[1] / result.shape[2], 0.4, 2)
    height = 2 * PANEL_INCHES * aspect + 0.8 + LINE_INCHES * (len(lines) + 1.5 * len(title))

    figure = plt.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)
    literal = {"parse_math": False, "usetex": False}
    if title:
        figure.suptitle("\n".join(title), **literal)
    if lines:
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", size=9, color="#c2410c", **literal)
    return figure


def _draw(
    axis: Axes,
    result: ResultRecord,
    values: Array,
    factor: int,
    colours: str,
    limits: tuple[float, float],
) -> AxesImage:
    pitch = result.pixel_pitch_um
    top, left = ((origin - 0.5) * pitch for origin in result.origin_px)
    height, width = (side * factor * pitch for side in values.shape)
    image = axis.imshow(
        values,
        cmap=colours,
        clim=limits,
        origin="upper",
        extent=(left, left + width, top + height, top),
        interpolation_stage="rgba",  # or a wrap from pi to -pi would be drawn through zero
    )
    # The last bins may hold fewer pixels than the others.
    axis.set(xlim=(left, left + result.shape[2] * pitch), ylim=(top + result.shape[1] * pitch, top))
    axis.set(xlabel="x (µm)", ylabel="y (µm)")
    axis.grid(False)
    return image


def _add_scale(image: AxesImage, label: str) -> None:
    image.axes.figure.colorbar(image, cax=image.axes.inset_axes((1.04, 0, 0.05, 1)), label=label)
