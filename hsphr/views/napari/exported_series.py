"""The time points of a series exported as one .zarr (docs/reference/formats/result.md)."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from hsphr.errors import HsphrError
from hsphr.files.containers.bytes import damaged
from hsphr.files.result import ResultDescription, ResultRecord
from hsphr.files.writers.series_contents import FORMAT_VERSION
from hsphr.views.napari.result_layers import TimePointResult
from reconstruct.numerics.stacks import Array
from reconstruct.solution import Fit


@dataclass(frozen=True)
class _FieldAtOneTime:
    path: Path
    amplitude: Any  # (time, band, y, x)
    phase_rad: Any
    time: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.amplitude.shape[1:])

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        where = (self.time, *index)
        with _reading(self.path):
            field = self.amplitude[where] * np.exp(1j * self.phase_rad[where])
        if np.isnan(field).any():
            raise damaged(self.path, "part of its field is missing or NaN")
        return field


def exported_time_points(path: Path) -> list[TimePointResult]:
    with _reading(path):
        root: Any = zarr.open_group(path.absolute(), mode="r")
        record = root.attrs["hsphr"]
        if record["format_version"] > FORMAT_VERSION:
            raise HsphrError(f"{path} was exported by a later hsphr than this. Update hsphr.")
        if not record["complete"]:
            raise HsphrError(f"{path} is unfinished: writing it was interrupted. Export it again.")
        description = ResultDescription(
            tuple(record["wavelengths_nm"]),
            record["pixel_pitch_um"],
            sample=record["sample"],
            notes=record["notes"],
            origin_px=tuple(record["origin_px"]),
            magnification=record.get("magnification", 1.0),
        )
        points, parts = record["time_points"], (root["amplitude/0"], root["phase_rad/0"])
        if any(part.shape[:-2] != (len(points), len(description.wavelengths_nm)) for part in parts):
            raise ValueError("its images do not match its time points and wavelengths")
        return [
            TimePointResult(
                partial(ResultRecord, _FieldAtOneTime(path, *parts, time), description, Fit()),
                list(point["warnings"]),
                point["time_s"],
            )
            for time, point in enumerate(points)
        ]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise damaged(path, f"{error} is missing") from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise damaged(path, error) from error
