"""Which paths are ours, and the layers of each."""

import json
import os
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from pathlib import Path

from hsphr.errors import HsphrError
from hsphr.files.containers import open_arrays
from hsphr.files.outputs import PathLike, stored_kind
from hsphr.files.recording import read_capture
from hsphr.files.result import from_record
from hsphr.files.run_folder import CAPTURE, RESULT, SERIES, SERIES_EXPORT, is_series
from hsphr.files.series import open_series
from hsphr.files.stored_result import read_result, refuse_unfinished
from hsphr.views.napari.capture_layers import capture_layers
from hsphr.views.napari.exported_series import exported_time_points
from hsphr.views.napari.layers import Layer
from hsphr.views.napari.result_layers import TimePointResult, result_layers

Paths = PathLike | Sequence[PathLike]


def get_reader(path: Paths) -> Callable[[Paths], list[Layer]] | None:
    """None for what is not ours, whatever its ending, so that napari offers other readers."""
    paths = _listed(path)
    return read_layers if paths and all(map(_reader_of, paths)) else None


def read_layers(path: Paths) -> list[Layer]:
    layers = []
    for each in _listed(path):
        if not (read := _reader_of(each)):
            raise HsphrError(f"{each} is not a capture, a result or a series of hsphr.")
        layers += read(each)
    return layers


def _listed(path: Paths) -> list[Path]:
    return [Path(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]


def _reader_of(path: Path) -> Callable[[Path], list[Layer]] | None:
    try:
        if path.is_file():
            names = set(open_arrays(path))
            if {"field", "metadata", "wavelengths_nm", "pixel_pitch_um"} <= names:
                return _result
            return _capture if {"frames", "wavelengths_nm", "pixel_pitch_um"} <= names else None
        if is_series(path):
            # Other programs use that file's name too.
            record = json.loads((path / SERIES).read_bytes())
            return _series if isinstance(record, dict) and record.get("kind") == "series" else None
    except (HsphrError, OSError, ValueError):
        return None
    if stored_kind(path) == SERIES_EXPORT:
        return _exported_series
    if "result" in (stored_kind(path), stored_kind(path / RESULT)):
        return _result
    return _capture if "capture" in (stored_kind(path), stored_kind(path / CAPTURE)) else None


def _capture(path: Path) -> list[Layer]:
    capture = read_capture(path)
    return capture_layers(capture, _title(capture.sample, path))


def _result(path: Path) -> list[Layer]:
    result = read_result(path)
    refuse_unfinished(result, path)
    time_point = TimePointResult(lambda: result, result.warnings)
    return result_layers([time_point], _title(result.sample, path))


def _series(path: Path) -> list[Layer]:
    series = open_series(path)
    opened = lru_cache(4)(read_result)
    time_points = [
        TimePointResult(
            partial(opened, point.result),
            [*point.warnings, *_stored_warnings(point.result)],
            point.time_s,
        )
        for point in series.time_points
        if point.result
    ]
    if not time_points:
        raise HsphrError(
            f"No time point of {path} has a result yet. Open one of its captures, or finish the "
            "run with --resume."
        )
    remarks = []
    if len(time_points) < series.planned:
        remarks.append(
            f"Only {len(time_points)} of the {series.planned} time points have a result."
        )
    return result_layers(time_points, _title(series.sample, path), remarks)


def _exported_series(path: Path) -> list[Layer]:
    time_points = exported_time_points(path)
    return result_layers(time_points, _title(time_points[0].result().sample, path))


def _stored_warnings(result: Path) -> list[str]:
    """Without opening its arrays, which for a night's time points would take a minute."""
    record = json.loads((result / "zarr.json").read_bytes())["attributes"]["hsphr"]
    description, fit, _ = from_record(record, result)
    return list(dict.fromkeys([*description.input_warnings, *fit.warnings]))


def _title(sample: str, path: Path) -> str:
    path = path.absolute()
    return (
        " ".join(sample.split()) or (path.parent if path.name in (RESULT, CAPTURE) else path).name
    )
