"""The regions of each result: rectangles, labels, or the objects found in it."""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.result import ResultRecord
from hsphr.jobs.options import parse_roi
from hsphr.quantify.drawn_regions import DrawnRegions, label_sources
from hsphr.quantify.rows import Row
from hsphr.quantify.subjects import Subject
from reconstruct.analysis.linking import Linker
from reconstruct.analysis.mass_jumps import JUMP, out_of_line
from reconstruct.analysis.region_numbers import RegionNumbers
from reconstruct.analysis.segmentation import Region, find_objects, rectangle
from reconstruct.analysis.specimen import Specimen
from reconstruct.analysis.specks import without_specks
from reconstruct.numerics.box import Box

Meter = Callable[[list[Region]], list[RegionNumbers]]

log = logging.getLogger("hsphr")


class RegionChoice:
    def __init__(self, subjects: list[Subject], roi: Any, labels: Any) -> None:
        self._subjects, self._boxes = subjects, _boxes(roi)
        sources = label_sources(labels)
        if self._boxes and sources:
            raise HsphrError("Give either --roi or --labels: each numbers its regions from 1.")
        self._drawn = DrawnRegions(subjects, sources) if sources else None
        self.files = self._drawn.files if self._drawn else []
        self.why_none = "it has no label" if sources else "no object stands out from the background"
        self._linkers: dict[Path, Linker] = defaultdict(Linker)

    def check(self, place: int, result: ResultRecord) -> None:
        """Before any long work."""
        self._rectangles(place, result)
        if self._drawn:
            self._drawn.check(place, (result.shape[1], result.shape[2]))

    def measured(
        self, place: int, result: ResultRecord, specimen: Specimen, meter: Meter
    ) -> list[RegionNumbers]:
        if self._boxes:
            return meter(self._rectangles(place, result))
        if self._drawn:
            return meter(self._drawn.regions(place, specimen.foreground))
        if not specimen.foreground.has_background:
            return meter([rectangle(0, Box(0, 0, *specimen.shape))])
        # Only its numbers tell a speck from an object, so objects are numbered afterwards.
        subject, found = self._subjects[place], meter(find_objects(specimen.foreground))
        kept = without_specks(found)
        if specks := len(found) - len(kept):
            log.warning(
                "Note: %s: specks with neither mass nor absorbance beyond their uncertainty are "
                "left out: %d.", subject.name, specks,
            )  # fmt: skip
        numbers = list(range(1, len(kept) + 1))
        if subject.series:
            numbers = self._linkers[subject.series].numbers([one.region for one in kept])
        for one, number in zip(kept, numbers, strict=True):
            one.region = replace(one.region, number=number)
        return sorted(kept, key=lambda one: one.region.number)

    def doubt_jumps(self, rows_of_each: list[list[Row]]) -> None:
        """Only found objects are tracked: others' numbers may mean another cell each time."""
        if self._boxes or self._drawn:
            return
        tracks: dict[tuple[Path, int], list[Row]] = defaultdict(list)
        for subject, rows in zip(self._subjects, rows_of_each, strict=True):
            for row in rows:
                if subject.series and row["dry_mass_pg"] is not None:
                    tracks[subject.series, row["region"]].append(row)
        keys = "time_s", "dry_mass_pg", "dry_mass_uncertainty_pg"
        for track in tracks.values():
            columns = (np.array([row[key] for row in track], float) for key in keys)
            for sighting in np.flatnonzero(out_of_line(*columns)):
                track[sighting]["warnings"].insert(0, JUMP)

    def _rectangles(self, place: int, result: ResultRecord) -> list[Region]:
        (top, left), (height, width) = result.origin_px, result.shape[1:]
        boxes = [box.moved(-top, -left) for box in self._boxes]
        for box, given in zip(boxes, self._boxes, strict=True):
            if box.within((height, width)) != box:
                raise HsphrError(
                    f"--roi {given.left} {given.top} {given.width} {given.height} does not lie "
                    f"within {self._subjects[place].name}, which covers x from {left} to "
                    f"{left + width - 1} and y from {top} to {top + height - 1}. Give X Y WIDTH "
                    "HEIGHT in pixels of the frames, as for reconstruct."
                )
        return [rectangle(number, box) for number, box in enumerate(boxes, 1)]


def _boxes(roi: Any) -> list[Box]:
    """One rectangle, or several."""
    if roi is None:
        return []
    listed = list(roi) if hasattr(roi, "__iter__") and not isinstance(roi, str) else [roi]
    several = listed if not listed or not isinstance(listed[0], Number | str) else [roi]
    rectangles = (parse_roi(() if one is None else one) for one in several)
    return [Box(y, x, height, width) for x, y, width, height in filter(None, rectangles)]
