"""What goes into the export of a series, one time point at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hsphr.files.run_folder import SERIES_EXPORT
from hsphr.files.series import Series, TimePoint, is_late
from hsphr.files.writers.contents import ExportContents

FORMAT_VERSION = 1
_SHARED = (
    "wavelengths_nm",
    "pixel_pitch_um",
    "magnification",
    "origin_px",
    "calibration",
    "software",
)


@dataclass
class SeriesContents:
    series: Series
    points: list[TimePoint]  # those that are solved
    contents_of: Callable[[TimePoint], ExportContents]  # called once for each, in order
    _facts: list[dict[str, Any]] = field(default_factory=list)

    @cached_property
    def first(self) -> ExportContents:
        return self.contents_of(self.points[0])

    def __iter__(self) -> Iterator[ExportContents]:
        for point in self.points:
            contents = self.first if point is self.points[0] else self.contents_of(point)
            self._facts.append(_facts(point, contents))
            yield contents

    @property
    def times_s(self) -> list[float]:
        return [point.time_s for point in self.points]

    @property
    def even_step_s(self) -> float | None:
        """The step of an even grid that all true times lie on, if there is one."""
        elapsed_s, steps = np.subtract(self.times_s, self.times_s[0]), np.arange(len(self.points))
        for step_s in (self.series.every_s, self.mean_step_s):
            if step_s and not is_late(np.abs(elapsed_s - step_s * steps).max(), step_s):
                return step_s
        return None

    @property
    def mean_step_s(self) -> float:
        return round((self.times_s[-1] - self.times_s[0]) / max(len(self.points) - 1, 1), 6) or 1.0

    def record(self, complete: bool = True) -> dict[str, Any]:
        """Of the time points that have been written."""
        first = self.first.record()
        return {
            "kind": SERIES_EXPORT,
            "format_version": FORMAT_VERSION,
            "complete": complete,
            "sample": self.series.sample,
            "notes": self.series.notes,
            "every_s": self.series.every_s,
            "evenly_spaced": self.even_step_s is not None,
            "times_s": self.times_s,
            **{key: first[key] for key in _SHARED},
            "time_points": self._facts,
        }


def _facts(point: TimePoint, contents: ExportContents) -> dict[str, Any]:
    record = contents.record()
    return {
        "index": point.index,
        "time_s": point.time_s,
        "started": point.started,
        "misfit": record["fit"]["misfit"],
        "expected_error": record["fit"]["chosen"].get("expected_error"),
        "corrections": record["corrections"],
        **contents.map_facts,
        "remarks": record["remarks"],
        "warnings": [*point.warnings, *contents.result.warnings, *contents.map_warnings],
    }
