"""A finished result as one picture, for the page to show when a measurement ends."""

import io
import math

import numpy as np

from hsphr.files.result import ResultRecord
from hsphr.views.band_view import PHASE_COLOURS, band_view, middle_band
from hsphr.views.pictures import as_text
from reconstruct.numerics.box import Box

LONGEST_SIDE_PX = 640
PANEL_INCHES = 3.6


def result_picture(result: ResultRecord) -> str:
    """The middle band's amplitude and phase, in the object's micrometres, as a data address."""
    from matplotlib.figure import Figure

    whole, band = Box(0, 0, *result.shape[1:]), middle_band(result)
    view = band_view(result, band, whole, math.ceil(max(whole.shape) / LONGEST_SIDE_PX))
    reach = view.phase_reach_rad
    panels = (
        ("Amplitude", view.amplitude, "gray", 0, view.top_amplitude),
        ("Phase (rad)", view.phase_rad, PHASE_COLOURS, -reach, reach),
    )
    height_um, width_um = (side * result.pixel_pitch_um for side in whole.shape)
    tallness = float(np.clip(height_um / width_um, 0.3, 1.3))
    figure = Figure(
        figsize=(2.2 * PANEL_INCHES, tallness * PANEL_INCHES + 1.1), layout="compressed"
    )
    for axis, (name, values, colours, low, high) in zip(figure.subplots(1, 2), panels, strict=True):
        image = axis.imshow(
            values,
            cmap=colours,
            clim=(low, high),
            extent=(0, width_um, height_um, 0),
            interpolation_stage="rgba",  # or a wrap from pi to -pi would be drawn through zero
        )
        axis.set(title=f"{name} at {result.wavelengths_nm[band]:.4g} nm", xlabel="µm")
        clipped = ("neither", "min", "max", "both")[
            int(values.min() < low) + 2 * int(values.max() > high)
        ]
        figure.colorbar(image, location="bottom", extend=clipped, aspect=30, pad=0.02)
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=130)
    return f"data:image/png;base64,{as_text(buffer.getvalue())}"
