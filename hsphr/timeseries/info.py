"""What `hsphr info` says of a series."""

from pathlib import Path
from typing import Any

from hsphr.errors import HsphrError
from hsphr.files.result import ResultRecord
from hsphr.files.series import TimePoint, open_series, read_record, time_point_name
from hsphr.files.stored_result import read_result
from hsphr.timeseries.repeated_warnings import grouped_warnings
from instrument.capture import open_capture
from instrument.errors import InstrumentError

# Checksums are verified in up to this much, which a hard disk reads in ten seconds.
VERIFIED_BYTES = 10**9


def series_facts(path: Path) -> dict[str, Any]:
    series = open_series(path)
    record, points = read_record(series.folder), series.time_points
    sample = [part for point in points[:1] for part in (point.capture, point.result) if part]
    each_bytes = sum(file.stat().st_size for part in sample for file in part.rglob("*"))
    verify = each_bytes * len(points) <= VERIFIED_BYTES
    rows, warnings, damaged = [], {}, []
    size: dict[str, Any] = {}
    for point in points:
        try:
            result, of_point = _examine(point, verify)
        except (HsphrError, InstrumentError) as error:
            damaged.append(time_point_name(point.index))
            result, of_point = None, [str(error)]
        warnings[point.index] = [*point.warnings, *of_point]
        rows.append(_row(point, result) | {"warnings": warnings[point.index]})
        size = size or _size(result)
    solved = sum(bool(point.result) for point in points)
    return {
        "kind": "series",
        "format_version": record.format_version,
        "sample": series.sample,
        "notes": series.notes,
        "planned": series.planned,
        "recorded": sum(bool(point.capture) for point in points),
        "solved": solved,
        "complete": solved == series.planned and not damaged,
        "damaged": damaged,
        "checksums_verified": verify,
        "every_s": series.every_s,
        "started": points[0].started if points else None,
        "times_s": [point.time_s for point in points],
        "late": sum(point.is_late for point in points),
        "masks": record.masks,
        "exposure_ms": record.exposure_ms,
        **size,
        "time_points": rows,
        "warnings": grouped_warnings(warnings),
    }


def _examine(point: TimePoint, verify: bool) -> tuple[ResultRecord | None, list[str]]:
    warnings = []
    if point.capture:
        capture = open_capture(point.capture)
        if (verify or not capture.complete) and (parts := capture.damaged()):
            raise HsphrError(f"Its capture is damaged: {', '.join(parts)} (counting from 0).")
        warnings = list(capture.description.warnings)
    if not point.result:
        return None, warnings
    result = read_result(point.result)
    for band in range(result.shape[0] * verify):
        result.read(slice(band, band + 1))
    return result, result.warnings


def _row(point: TimePoint, result: ResultRecord | None) -> dict[str, Any]:
    return {
        "index": point.index,
        "time_s": point.time_s,
        "started": point.started,
        "late_s": point.late_s,
        "duration_s": point.duration_s,
        "recorded": bool(point.capture),
        "solved": bool(point.result),
        "misfit": result.fit.misfit if result else None,
    }


def _size(result: ResultRecord | None) -> dict[str, Any]:
    if result is None:
        return {}
    return {
        "bands": result.shape[0],
        "shape": result.shape[1:],
        "wavelengths_nm": result.wavelengths_nm,
        "pixel_pitch_um": result.pixel_pitch_um,
        "magnification": result.magnification,
    }
