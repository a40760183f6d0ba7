"""Exports a series: with a time axis, or as a file for each time point."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files import exports
from hsphr.files.magnification import gap_words
from hsphr.files.outputs import staged_output
from hsphr.files.result import ResultRecord
from hsphr.files.run_folder import SERIES_EXPORT
from hsphr.files.series import Series, TimePoint, time_point_name, time_point_names
from hsphr.files.stored_result import read_result
from hsphr.files.writers.contents import ExportContents
from hsphr.files.writers.series_contents import SeriesContents
from hsphr.jobs.batch import NAME
from hsphr.jobs.options import PostProcessing
from hsphr.timeseries.repeated_warnings import grouped_warnings

FOCUSED_TIME_POINTS = 5  # so that two in which the search goes astray are outvoted

log = logging.getLogger("hsphr")


def export_series(
    series: Series,
    output: Path,
    asked: PostProcessing,
    with_maps: Callable[[ResultRecord], ExportContents],
    force: bool,
) -> Path:
    points = [point for point in series.time_points if point.result]
    if not points:
        raise HsphrError(
            f"No time point of {series.folder} is solved yet. Unless it is still running, go on "
            "with `hsphr run --resume`."
        )
    prepare = _Preparation(points, asked, with_maps)
    if NAME in str(output):
        written = _write_each(points, prepare, output, force)
    else:
        written = _write_whole(SeriesContents(series, points, prepare), output, force)
    if left_out := [point.index for point in series.time_points if not point.result]:
        log.warning(
            "Warning: These have no result, and are left out: %s.", time_point_names(left_out)
        )
    for warning in grouped_warnings(prepare.warnings):
        log.warning("Warning: %s", warning)
    return written


def _write_whole(contents: SeriesContents, output: Path, force: bool) -> Path:
    inputs = [path for point in contents.points for path in (point.result, point.capture) if path]
    writer = exports.writer_for(output)
    if not hasattr(writer, "write_series"):
        raise HsphrError(
            "Only .zarr and .ome.tif have a time axis. Name one of those, or give -o a pattern "
            f'such as "{output.with_suffix("") / (NAME + output.suffix)}" for a file each.'
        )
    kind = SERIES_EXPORT if output.suffix.lower() == ".zarr" else None
    with staged_output(output, force=force, inputs=inputs, kind=kind) as staged:
        writer.write_series(contents, staged)
    if contents.even_step_s is None:
        log.warning(
            "Warning: The time points are unevenly spaced, and most viewers show even steps. The "
            "true times are in the file, as %s.",
            "time_s" if kind else "each plane's DeltaT",
        )
    return output


def _write_each(
    points: list[TimePoint], prepare: "_Preparation", pattern: Path, force: bool
) -> Path:
    outputs = [Path(str(pattern).replace(NAME, time_point_name(point.index))) for point in points]
    for point, output in zip(points, outputs, strict=True):
        exports.check_export(
            output, force=force, inputs=filter(None, [point.result, point.capture])
        )
    for point, output in zip(points, outputs, strict=True):
        contents = prepare(point)
        facts = contents.map_facts | {"time_s": point.time_s}
        exports.write_export(replace(contents, map_facts=facts), output, force)
    return next(folder for folder in pattern.parents if NAME not in str(folder))


class _Preparation:
    """Finishes each time point in turn as the others are, so that their numbers compare."""

    def __init__(
        self,
        points: list[TimePoint],
        asked: PostProcessing,
        with_maps: Callable[[ResultRecord], ExportContents],
    ) -> None:
        self._points, self._asked, self._with_maps = points, asked, with_maps
        self._first = _opened(points[0])
        self._tilt: dict[str, Any] | None = None
        self.warnings: dict[int, list[str]] = {}
        for point in points[1:]:
            self._require_alike(point)

    def __call__(self, point: TimePoint) -> ExportContents:
        result = _opened(point)
        if self._asked.flatten or self._asked.refocus is not None:
            from hsphr.jobs.postprocessing import postprocessed

            if self._asked.refocus == "auto":
                self._asked = PostProcessing(self._common_gap_mm(), self._asked.flatten)
            result = postprocessed(result, self._asked, known_tilt=self._tilt)
            self._tilt = result.corrections.get("flatten", self._tilt)
        contents = self._with_maps(result)
        self.warnings[point.index] = [*result.warnings, *contents.map_warnings]
        return contents

    def _common_gap_mm(self) -> float:
        from hsphr.jobs.postprocessing import postprocessed

        places = np.linspace(0, len(self._points) - 1, FOCUSED_TIME_POINTS).round().astype(int)
        gap_mm = median_low(
            postprocessed(_opened(self._points[place]), PostProcessing("auto")).corrections[
                "refocus"
            ]["gap_mm"]
            for place in np.unique(places)
        )
        where = gap_words(gap_mm, self._first.magnification) + ", as no other is sharper" * (
            not gap_mm
        )
        log.warning("All time points are focused %s.", where)
        return float(gap_mm)

    def _require_alike(self, point: TimePoint) -> None:
        result, first = _opened(point), self._first
        if not (
            (result.shape, result.origin_px) == (first.shape, first.origin_px)
            and np.allclose(result.wavelengths_nm, first.wavelengths_nm)
            and np.isclose(result.pixel_pitch_um, first.pixel_pitch_um)
        ):
            raise HsphrError(
                f"{point.result} has another region, pixel size or other wavelengths than "
                f"{self._points[0].result}. Reconstruct both alike, or export each by itself."
            )


def _opened(point: TimePoint) -> ResultRecord:
    assert point.result
    return read_result(point.result, point.magnification)
