"""The regions of each result: rectangles, labels, or the objects found in it."""

import logging
from collections import defaultdict
from numbers import Number
from pathlib import Path
from typing import Any

from hsphr.errors import HsphrError
from hsphr.files.result import ResultRecord
from hsphr.jobs.options import parse_roi
from hsphr.quantify.drawn_regions import DrawnRegions, label_sources
from hsphr.quantify.objects import Meter, doubt_jumps, measured_objects
from hsphr.quantify.rows import Row
from hsphr.quantify.subjects import Subject
from reconstruct.analysis.linking import Linker
from reconstruct.analysis.region_numbers import RegionNumbers
from reconstruct.analysis.segmentation import Region, rectangle
from reconstruct.analysis.specimen import Specimen
from reconstruct.numerics.box import Box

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
        subject = self._subjects[place]
        linker = self._linkers[subject.series] if subject.series else None
        objects = measured_objects(specimen.foreground, meter, linker)
        if objects.specks:
            log.warning(
                "Note: %s: specks with neither mass nor absorbance beyond their uncertainty are "
                "left out: %d.", subject.name, objects.specks,
            )  # fmt: skip
        return objects.measured

    def doubt_jumps(self, rows_of_each: list[list[Row]]) -> None:
        """Only found objects are tracked: others' numbers may mean another cell each time."""
        if self._boxes or self._drawn:
            return
        by_series: dict[Path, list[Row]] = defaultdict(list)
        for subject, rows in zip(self._subjects, rows_of_each, strict=True):
            if subject.series:
                by_series[subject.series] += rows
        for rows in by_series.values():
            doubt_jumps(rows)

    def _rectangles(self, place: int, result: ResultRecord) -> list[Region]:
        (top, left), (height, width) = result.origin_px, result.shape[1:]
        boxes = [box.moved(-top, -left) for box in self._boxes]
        for box, given in zip(boxes, self._boxes, strict=True):
            if box.within((height, width)) != box:
                raise HsphrError(
                    f"--roi {given.left} {given.top} {given.width} {given.height} does not lie "
                    f"within {self._subjects[place].name}, which covers x from {left} to "
                    f"{left + width - 1} and y from {top} to {top + height - 1}. Give X Y WIDTH "
                    "HEIGHT in the result's pixels, counted from the frames' top left corner."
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
