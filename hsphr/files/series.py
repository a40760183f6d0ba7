"""The folder that `hsphr run --repeat` makes (docs/reference/formats/result.md)."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from hsphr.errors import HsphrError
from hsphr.files.outputs import PathLike
from hsphr.files.run_folder import CAPTURE, RESULT, SERIES, is_series, series_folder
from instrument.formats import atomic

FORMAT_VERSION = 1
MOST_TIME_POINTS = 10_000  # so that four digits name them all, in order
# Later than both of these, a time point is said to be late.
LATE_SHARE, LATE_S = 0.05, 0.25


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
    failure: str | None = None  # why it was not solved

    @field_validator("started")
    @classmethod
    def _is_a_moment(cls, started: str) -> str:
        if datetime.fromisoformat(started).tzinfo is None:
            raise ValueError("it has no time zone")
        return started


class SeriesRecord(_Stored):
    """series.json. What is complete is not in it: each capture and result says that itself."""

    kind: Literal["series"] = "series"
    format_version: int = FORMAT_VERSION
    software: str = ""
    sample: str = ""
    notes: str = ""
    planned: int = Field(ge=1)
    every_s: float = Field(ge=0)  # 0: one after the other
    masks: int | None = Field(None, ge=1)
    exposure_ms: float | None = None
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
    warnings: tuple[str, ...] = ()  # about its timing, or why it was not solved
    is_late: bool = False
    magnification: float | None = None  # to read its result with; None: the result's own


@dataclass(frozen=True)
class Series:
    folder: Path
    sample: str
    notes: str
    planned: int
    every_s: float
    time_points: list[TimePoint]  # those begun


def open_series(path: PathLike, magnification: float | None = None) -> Series:
    folder = series_folder(Path(path))
    record = read_record(folder)
    time_points = [
        replace(_time_point(folder, point, record.every_s), magnification=magnification)
        for point in sorted(record.time_points, key=lambda point: point.index)
    ]
    return Series(folder, record.sample, record.notes, record.planned, record.every_s, time_points)


def _time_point(folder: Path, point: TimePointRecord, every_s: float) -> TimePoint:
    here = time_point_folder(folder, point.index)
    capture, result = if_complete(here / CAPTURE), if_complete(here / RESULT)
    failed = [f"It could not be solved: {point.failure}"] if point.failure and not result else []
    return TimePoint(
        point.index,
        point.time_s,
        point.started,
        capture,
        result,
        point.late_s,
        point.duration_s,
        (*point.warnings, *failed),
        is_late(point.late_s, every_s),
    )


def is_late(late_s: float, every_s: float) -> bool:
    return every_s > 0 and late_s > max(LATE_SHARE * every_s, LATE_S)


def time_point_name(index: int) -> str:
    return f"t{index:04d}"


def time_point_names(indices: Iterable[int]) -> str:
    """Such as "t0002, t0005 to t0009"."""
    spans = []
    for _, run in groupby(enumerate(sorted(indices)), key=lambda pair: pair[1] - pair[0]):
        names = [time_point_name(index) for _, index in run]
        spans.append(names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}")
    return ", ".join(spans)


def time_point_folder(folder: Path, index: int) -> Path:
    return folder / time_point_name(index)


def is_time_point(folder: Path) -> bool:
    return bool(re.fullmatch("t[0-9]{4}", folder.name)) and is_series(folder.parent)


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


def if_complete(path: Path) -> Path | None:
    """A time point's capture or result, if its writer came to the end."""
    try:
        ours: Any = json.loads((path / "zarr.json").read_bytes())["attributes"]["hsphr"]
        complete = ours["contents"]["finished"] if path.name == CAPTURE else ours["complete"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return path if complete else None
