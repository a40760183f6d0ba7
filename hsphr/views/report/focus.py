"""What the page needs to carry the field to other planes."""

import math

import numpy as np

from hsphr.files.result import ResultRecord, stack_of
from hsphr.views.pictures import Record, grid
from reconstruct.analysis import refocus
from reconstruct.analysis.overview import CELL_PX, overview_of, read_bands
from reconstruct.numerics.box import Box
from reconstruct.physics.free_space import WRAP_FADE

# Binning takes away the fine detail that shows the focus, so a binned page holds a window unbinned.
WINDOW_PX, WINDOW_BANDS = 320, 3
WINDOW_BYTES = 4 * WINDOW_BANDS * WINDOW_PX**2


def focus_data(result: ResultRecord, is_binned: bool) -> Record:
    field, nm, whole = stack_of(result), result.wavelengths_nm, Box(0, 0, *result.shape[1:])
    data: Record = {"window": None, "bands": None, "wraps": refocus.wraps_round(field)}
    box = whole
    if is_binned:
        box = _most_detailed(result)
        order = np.argsort(nm)
        bands = order[np.unique(np.linspace(0, len(nm) - 1, WINDOW_BANDS).round().astype(int))]
        data["bands"] = [
            {
                "nm": float(nm[band]),
                "amplitudes": grid(np.abs(plane), 1),
                "phases": grid(np.angle(plane), 1),
            }
            for band, plane in zip(bands, read_bands(field, bands, box), strict=True)
        ]
    if box != whole:
        data["window"] = {"x": box.left, "y": box.top, "width": box.width, "height": box.height}
        data["wraps"] = (False, False)
    # Over twice this, the steepest ray moves by one pixel.
    depth_mm = result.pixel_pitch_um**2 / float(np.mean(nm))
    return data | {
        "magnification": result.magnification,
        "gap_mm": float(result.corrections.get("refocus", {}).get("gap_mm", 0)),
        "step_mm": 10.0 ** math.floor(math.log10(depth_mm)),
        "reach_mm": depth_mm * min(2 * max(box.shape), WINDOW_PX),
        "fringe_zones": refocus.FRINGE_ZONES,
        "least_margin_px": refocus.LEAST_MARGIN_PX,
        "widest_margin_px": refocus.WIDEST_MARGIN_PX,
        "wrap_fade": WRAP_FADE,
    }


def _most_detailed(result: ResultRecord) -> Box:
    height, width = result.shape[1:]
    if max(height, width) <= WINDOW_PX or min(height, width) < CELL_PX:
        return Box(0, 0, min(height, WINDOW_PX), min(width, WINDOW_PX))
    overview = overview_of(stack_of(result), result.wavelengths_nm)
    return overview.window(WINDOW_PX, result.shape, overview.detail).within((height, width))


def focus_note(result: ResultRecord, focus: Record) -> str:
    said = []
    if window := focus["window"]:
        x, y = window["x"] + result.origin_px[1], window["y"] + result.origin_px[0]
        said.append(
            f"This is the part with most detail, {window['width']} \u00d7 {window['height']} "
            f"pixels from ({x}, {y}), unbinned. Other parts may be sharp elsewhere."
        )
    if focus["bands"] and len(focus["bands"]) < result.shape[0]:
        said.append(f"The page holds {len(focus['bands'])} bands for this, and shows the nearest.")
    return " ".join(said)
