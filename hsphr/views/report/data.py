"""What the page's script draws. The field is read one band at a time."""

import math

import numpy as np

from hsphr.files.result import ResultRecord
from hsphr.views import pictures
from hsphr.views.colour import colour_weights, is_true_colour, to_srgb
from hsphr.views.pictures import Record, fitted_picture, grid, percentile
from hsphr.views.report import text
from hsphr.views.report.accuracy import resolution_data
from hsphr.views.report.focus import focus_data
from hsphr.views.report.regions import RegionData, spreadsheet_words
from reconstruct.analysis.specimen import Specimen
from reconstruct.analysis.thickness import Relief
from reconstruct.numerics.binning import binned
from reconstruct.numerics.stacks import Array

# Bytes before base64, which adds a third: under 14 MB in all, and the cells take under 1 MB more.
BAND_PICTURES = 3_600_000  # and what a thickness map would have taken, if there is none
SPECTRA = 2_200_000
EACH_RELIEF = 1_150_000
COLOUR_PICTURE = 500_000
EACH_FRAME = 160_000
MOST_ITERATIONS = 2000


def page_data(
    result: ResultRecord, reliefs: dict[str, Relief], specimen: Specimen | None, warnings: list[str]
) -> Record:
    regions = RegionData(result, reliefs, specimen, _spectrum_bin(result.shape))
    spare = EACH_RELIEF * ("thickness" not in reliefs)
    bands, colour = _bands_and_colour(result, regions, BAND_PICTURES + spare)
    return {
        "width": result.shape[2],
        "height": result.shape[1],
        "origin": list(result.origin_px),
        "pitch_um": result.pixel_pitch_um,
        "camera_pitch_um": result.pixel_pitch_um * result.magnification * result.upsample,
        "title": text.title_of(result),
        "warnings": text.shortened(warnings),
        "bands": bands,
        "colour": colour,
        "true_colour": bool(is_true_colour(result.wavelengths_nm)),
        "reliefs": {name: _relief(relief) for name, relief in reliefs.items()},
        "regions": regions.of_field(),
        "focus": focus_data(result, is_binned=regions.factor > 1),
        "spreadsheet": spreadsheet_words(result, text.shortened(warnings)),
        "resolution": resolution_data(result),
        "other_error": _other_error(result),
        "frames": _frames(result.measured, result.predicted),
        "history": _history(result.fit.history),
        "maps": {
            name: pictures.colour_table(name)
            for name in ("gray", "twilight_shifted", "viridis", "RdBu_r")
        },
    }


def _spectrum_bin(shape: tuple[int, ...]) -> int:
    """A pixel has two numbers in each band; a cell has three, and two heights."""
    if 4 * math.prod(shape) <= SPECTRA:
        return 1
    return pictures.bin_for_points(shape[1:], SPECTRA // (6 * shape[0] + 4))


def _bands_and_colour(
    result: ResultRecord, regions: RegionData, room: int
) -> tuple[list[Record], Record]:
    count, shape = result.shape[0], result.shape[1:]
    factor = pictures.bin_for_screen(shape)
    budget = room // (2 * count)
    weights = colour_weights(result.wavelengths_nm).astype(np.float32)
    bands, linear = [], np.zeros(3, np.float32)
    errors = expected_errors(result)
    for k in np.argsort(result.wavelengths_nm):
        field = result.read(slice(k, k + 1))[0]
        field[~np.isfinite(field)] = 0
        shown, amplitude = band_pictures(field, factor, budget)
        linear = linear + amplitude[..., None] ** 2 * weights[k]
        bands.append(
            {
                "nm": float(result.wavelengths_nm[k]),
                "expected_error": errors[k],
                **shown,
                **regions.of_band(field),
            }
        )
    return bands, fitted_picture(to_srgb(linear), 0.0, 1.0, factor, COLOUR_PICTURE)


def band_pictures(field: Array, factor: int, budget: int) -> tuple[Record, Array]:
    """Of the amplitude and the phase; and the amplitude, binned by `factor`."""
    amplitude, small = binned(np.abs(field), factor), binned(field, factor)
    top = percentile(amplitude, 99.8) or 1.0
    reach = pictures.phase_reach(np.angle(small), amplitude, top)
    return {
        "amplitude": fitted_picture(amplitude, 0.0, top, factor, budget),
        "phase": fitted_picture(small, -reach, reach, factor, budget, angle=True),
    }, amplitude


def expected_errors(result: ResultRecord) -> list[float | None]:
    """The published method states none, and nor did the first release."""
    stated, count = result.fit.chosen.get("expected_error_by_band"), result.shape[0]
    if not isinstance(stated, list) or len(stated) != count:
        return [None] * count
    return [error if isinstance(error, float) and np.isfinite(error) else None for error in stated]


def _other_error(result: ResultRecord) -> float:
    """From tilt, defocus, a grid and a bow, which are judged for all bands together."""
    parts = dict(result.fit.chosen.get("expected_error_from") or {}) | {"fit": None}
    return math.hypot(*(part for part in parts.values() if part and math.isfinite(part)))


def _relief(relief: Relief) -> Record:
    # Picked, not averaged: the mean across a step is a height that the object does not have.
    factor = pictures.bin_for_points(relief.height_nm.shape, EACH_RELIEF // 2)
    rows, columns = (
        np.minimum(np.arange(0, size, factor) + factor // 2, size - 1)
        for size in relief.height_nm.shape
    )
    heights = relief.height_nm[np.ix_(rows, columns)]
    low, high = percentile(heights, 0.2), percentile(heights, 99.8)
    return {"heights": grid(heights, factor), "low": low, "high": max(high, low + 1)}


def _frames(measured: Array | None, predicted: Array | None) -> Record | None:
    if measured is None or predicted is None or not measured.size:
        return None
    low, high = percentile(measured, 0.1), percentile(measured, 99.9)
    used = np.isfinite(measured)  # saturated and bad pixels are NaN
    difference = measured.astype(float) - predicted
    reach = percentile(np.abs(difference), 99.8) or 1.0
    return {
        "width": measured.shape[1],
        "height": measured.shape[0],
        "used": fitted_picture(used.astype(np.float32), 0.0, 1.0, 1, EACH_FRAME),
        # The page leaves the others blank. Holes in these would ring, as JPEG.
        "measured": fitted_picture(np.where(used, measured, predicted), low, high, 1, EACH_FRAME),
        "predicted": fitted_picture(predicted, low, high, 1, EACH_FRAME),
        "difference": fitted_picture(np.nan_to_num(difference), -reach, reach, 1, EACH_FRAME),
    }


def _history(history: list[float]) -> list[list[float]]:
    kept = np.linspace(0, len(history) - 1, min(len(history), MOST_ITERATIONS)).round().astype(int)
    return [[int(i) + 1, float(history[i])] for i in kept if 0 < history[i] < np.inf]
