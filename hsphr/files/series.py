"""The folder that `hsphr run --repeat` makes (docs/formats/series.md)."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hsphr.errors import HsphrError
from hsphr.files.outputs import PathLike
from hsphr.files.run_folder import CAPTURE, RESULT, SERIES
from instrument import atomic

FORMAT_VERSION = 1


class _Stored(BaseModel):
    # Keys that a later release adds within a format version are kept as they are.
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class TimePointRecord(_Stored):
    index: int = Field(ge=0)
    time_s: float
    started: str
    late_s: float = 0.0
    duration_s: float | None = None  # None until its acquisition has ended
    warnings: list[str] = []


class SeriesRecord(_Stored):
    """series.json. What is complete is not in it: each capture and result says that itself."""

    kind: Literal["series"] = "series"
    format_version: int = FORMAT_VERSION
    software: str = ""
    sample: str = ""
    notes: str = ""
    planned: int = Field(ge=1)
    every_s: float = Field(ge=0)  # 0: one after the other
    time_points: list[TimePointRecord] = []


@dataclass(frozen=True)
class TimePoint:
    index: int
    time_s: float  # from the start of the first to the start of this one, as it really was
    started: str  # ISO 8601
    capture: Path | None  # None unless complete
    result: Path | None  # None unless complete
    late_s: float = 0.0
    duration_s: float | None = None
    warnings: tuple[str, ...] = ()  # about its timing, or why it lacks a capture or a result


@dataclass(frozen=True)
class Series:
    folder: Path
    sample: str
    notes: str
    planned: int
    every_s: float
    time_points: list[TimePoint]  # those begun


def is_series(path: PathLike) -> bool:
    """Whether it is a series' folder, or the series.json in one."""
    return (_folder(Path(path)) / SERIES).is_file()


def open_series(path: PathLike) -> Series:
    folder = _folder(Path(path))
    record = read_record(folder)
    time_points = [
        TimePoint(
            point.index,
            point.time_s,
            point.started,
            _if_complete(time_point_folder(folder, point.index) / CAPTURE),
            _if_complete(time_point_folder(folder, point.index) / RESULT),
            point.late_s,
            point.duration_s,
            tuple(point.warnings),
        )
        for point in sorted(record.time_points, key=lambda point: point.index)
    ]
    return Series(folder, record.sample, record.notes, record.planned, record.every_s, time_points)


def time_point_folder(folder: Path, index: int) -> Path:
    return folder / f"t{index:04d}"


def read_record(folder: Path) -> SeriesRecord:
    path = folder / SERIES
    cure = "Restore it from a copy. Each capture and result beside it also opens by itself."
    try:
        stored = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise HsphrError(
            f"{folder} is not a series, which is a folder that holds {SERIES}. "
            "`hsphr run --repeat` makes one."
        ) from None
    except OSError as error:
        raise HsphrError(f"{path} cannot be read: {error.strerror}.") from error
    except ValueError as error:
        raise HsphrError(f"{path} is damaged: it is not JSON ({error}). {cure}") from error
    if not isinstance(stored, dict) or stored.get("kind") != "series":
        raise HsphrError(f"{path} was not written by `hsphr run --repeat`, or is damaged. {cure}")
    version = stored.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise HsphrError(
            f"{path} is a series of format version {version}, and this hsphr reads up to "
            f"{FORMAT_VERSION}. Update hsphr."
        )
    try:
        record = SeriesRecord.model_validate(stored)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        raise HsphrError(f"{path} is damaged: {place}: {fault['msg']}. {cure}") from error
    if len({point.index for point in record.time_points}) < len(record.time_points):
        raise HsphrError(f"{path} is damaged: it lists a time point twice. {cure}")
    return record


def write_record(folder: Path, record: SeriesRecord) -> None:
    atomic.write_json(folder / SERIES, record.model_dump())


def _folder(path: Path) -> Path:
    return path.parent if path.name == SERIES and not path.is_dir() else path


def _if_complete(path: Path) -> Path | None:
    try:
        ours: Any = json.loads((path / "zarr.json").read_bytes())["attributes"]["hsphr"]
        complete = ours["contents"]["finished"] if path.name == CAPTURE else ours["complete"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return path if complete else None
