"""Each time point's words and pictures, read one band at a time, within one budget for all."""

import math
import statistics
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.result import ResultRecord, stack_of
from hsphr.files.series import Series, TimePoint
from hsphr.files.stored_result import read_result
from hsphr.progress import show_progress
from hsphr.views.pictures import Record, bin_for_screen, fitted_picture, percentile
from hsphr.views.report import text
from hsphr.views.report.asked import Asked
from hsphr.views.report.data import band_pictures, expected_errors
from hsphr.views.report.series.masses import Masses
from reconstruct.analysis.materials import index_contrast
from reconstruct.analysis.overview import read_bands
from reconstruct.analysis.thickness import Relief, optical_path, thickness
from reconstruct.errors import ProblemError
from reconstruct.numerics.binning import binned
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

# Bytes before base64, which adds a third. With the words, a page stays under 15 MB.
PICTURES, WARNINGS = 8_400_000, 600_000
MOST_PICTURED = 500  # time points; each picture then still has about 128 x 128 pixels
MOST_BANDS = 8
AMPLE_PICTURE = 40_000  # more bands are shown only while each picture keeps this much
MOST_WARNINGS = 8  # of one time point
SLOW_VALUES = 30_000_000  # take some ten seconds, so progress is shown


@dataclass(frozen=True)
class Layout:
    """What all the pictured results have in common."""

    shape: tuple[int, ...]
    wavelengths_nm: tuple[float, ...]
    pitch_um: float
    origin_px: tuple[int, ...]
    magnification: float

    @classmethod
    def of(cls, result: ResultRecord) -> "Layout":
        nm = tuple(result.wavelengths_nm.tolist())
        return cls(
            result.shape, nm, result.pixel_pitch_um, tuple(result.origin_px), result.magnification
        )


class TimePointPanels:
    """`records` has one for each time point up to the last that was begun."""

    def __init__(self, series: Series, page: Path, asked: Asked) -> None:
        self._page, self._asked = page, asked
        self.masses: Masses | None = None
        begun = {point.index: point for point in series.time_points}
        self.records: list[Record] = []
        layouts: dict[int, Layout] = {}
        for index in range(max(begun, default=-1) + 1):
            point = begun.get(index)
            self.records.append(_described(point) if point else _missing("It was not begun."))
            if point and point.result and (result := self._opened(point)):
                self.records[-1] |= _fit_of(result, point)
                layouts[index] = Layout.of(result)
        self.layout = statistics.mode(layouts.values()) if layouts else None
        self.bands: list[int] = []
        self.relief_nm: float | None = None
        for index in (index for index, layout in layouts.items() if layout != self.layout):
            self.records[index]["missing"] = (
                "Its size or its wavelengths are not those of the others. Give it a report of its "
                "own."
            )
        if self.layout:
            alike = [begun[index] for index, layout in layouts.items() if layout == self.layout]
            self._picture_all(alike, self.layout)
        self.warnings = _pooled(self.records)

    def _opened(self, point: TimePoint) -> ResultRecord | None:
        assert point.result
        try:
            return read_result(point.result, point.magnification)
        except (HsphrError, OSError) as error:
            self.records[point.index]["missing"] = text.cut(str(error), 300)
            return None

    def _picture_all(self, points: list[TimePoint], layout: Layout) -> None:
        if self._asked.material is not None:
            index_contrast(
                self._asked.material, self._asked.medium, np.array(layout.wavelengths_nm)
            )
        pictured = [points[i] for i in _spread(len(points), MOST_PICTURED)]
        self.masses = masses = Masses(self._page, self._asked, len(pictured), layout.shape)
        measured = set(_spread(len(pictured), masses.limit).tolist())
        each = PICTURES // len(pictured)
        count = int(np.clip((each // AMPLE_PICTURE - 1) // 2, 1, MOST_BANDS))
        order = np.argsort(layout.wavelengths_nm)
        self.bands = order[_spread(len(order), count)].tolist()
        with show_progress(len(pictured) * math.prod(layout.shape) > SLOW_VALUES) as update:
            for done, point in enumerate(pictured):
                update("Drawing the time points", done, len(pictured))
                if result := self._opened(point):
                    record = self.records[point.index]
                    try:
                        relief = self._picture(result, record, each // (2 * len(self.bands) + 1))
                        if relief and done in measured:
                            masses.add(point, result, relief, record)
                    except (HsphrError, OSError) as error:
                        record["missing"] = text.cut(str(error), 300)

    def _picture(self, result: ResultRecord, record: Record, budget: int) -> Relief | None:
        """Returns the optical path, or the thickness if that was asked for."""
        field, factor = stack_of(result), bin_for_screen(result.shape[1:])
        whole, errors = Box(0, 0, *result.shape[1:]), expected_errors(result)
        record["bands"] = [
            band_pictures(read_bands(field, [k], whole)[0], factor, budget)[0]
            | {"expected_error": _rounded(errors[k])}
            for k in self.bands
        ]
        try:
            if (material := self._asked.material) is None:
                relief = optical_path(field, result.wavelengths_nm)
            else:
                relief = thickness(field, result.wavelengths_nm, material, self._asked.medium)
        except ProblemError as error:
            record["warnings"].append(str(error))
            return None
        record["warnings"] += relief.warnings
        record["relief"] = _relief_picture(relief.height_nm, factor, budget)
        self.relief_nm = relief.wavelength_nm
        return relief


def _relief_picture(height_nm: Array, factor: int, budget: int) -> Record:
    """What is too dark to have a height is drawn as background."""
    low, high = percentile(height_nm, 0.05), percentile(height_nm, 99.95)
    heights = binned(np.nan_to_num(height_nm), factor)
    return fitted_picture(heights, low, max(high, low + 1), factor, budget)


def _spread(count: int, most: int) -> Array:
    if most == 1:
        return np.array([count // 2])
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _missing(why: str) -> Record:
    return {"missing": why, "warnings": []}


def _described(point: TimePoint) -> Record:
    record = {"time_s": round(point.time_s, 3), "clock": _clock(point.started)}
    if not point.result:
        why = "It was measured, but has no result." if point.capture else "It has no result."
        record |= _missing(why)
    return record | {"warnings": list(point.warnings)}


def _clock(started: str) -> str:
    """As it was recorded, whatever the reader's own time zone."""
    return f"{datetime.fromisoformat(started):%Y-%m-%d %H:%M:%S %Z}"


def _fit_of(result: ResultRecord, point: TimePoint) -> Record:
    return {
        "warnings": list(dict.fromkeys([*point.warnings, *result.warnings])),
        "misfit": _rounded(result.fit.misfit),
        "error": _rounded(result.fit.chosen.get("expected_error")),
    }


def _rounded(value: object) -> float | None:
    return float(f"{value:.3g}") if isinstance(value, float) and np.isfinite(value) else None


def _pooled(records: list[Record]) -> list[str]:
    """Each distinct warning once. The records are left with its place in that list."""
    for record in records:
        if (more := len(record["warnings"]) - MOST_WARNINGS) > 0:
            record["warnings"][MOST_WARNINGS:] = [f"And {more} more, in its own report."]
    distinct = dict.fromkeys(str(warning) for record in records for warning in record["warnings"])
    longest = int(np.clip(WARNINGS // max(len(distinct), 1), 40, 2000))
    places: dict[str, int] = {}
    for record in records:
        shortened = (text.cut(str(warning), longest) for warning in record["warnings"])
        record["warnings"] = [places.setdefault(words, len(places)) for words in shortened]
    return list(places)
