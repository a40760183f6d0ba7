"""The regions of each result: rectangles, labels, or the objects found in it."""

import logging
import os
from collections import defaultdict
from collections.abc import Sequence
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.result import Result
from hsphr.files.wildcards import expanded
from hsphr.jobs.options import parse_roi
from hsphr.measuring.label_files import as_one_plane, checked_labels, read_labels
from hsphr.measuring.subjects import Subject
from reconstruct.analysis.linking import Linker
from reconstruct.analysis.segmentation import Region, find_objects, labelled_regions, rectangle
from reconstruct.analysis.specimen import Specimen
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

log = logging.getLogger("hsphr")


class RegionChoice:
    def __init__(self, subjects: list[Subject], roi: Any, labels: Any) -> None:
        self._subjects, self._boxes = subjects, _boxes(roi)
        self._labels = _label_sources(labels)
        self._read: tuple[int, Array] | None = None
        self._linkers: dict[Path, Linker] = defaultdict(Linker)
        if self._boxes and self._labels:
            raise HsphrError("Give either --roi or --labels: each numbers its regions from 1.")
        if len(self._labels) > 1 and len(self._labels) != len(subjects):
            raise HsphrError(
                f"There are {len(self._labels)} label images for {len(subjects)} "
                f"result{'s' * (len(subjects) > 1)}. Give one for all, or one for each in the same "
                "order; and name the results before --labels."
            )

    @property
    def files(self) -> list[Path]:
        return [source for source in self._labels if isinstance(source, Path)]

    def check(self, place: int, result: Result) -> None:
        """Before any long work."""
        self._rectangles(place, result)
        if self._labels:
            self._label_plane(place, result)
        if len(self.files) > 1:
            log.warning(
                "Note: %s has the labels %s.", self._subjects[place].name, self.files[place]
            )

    def regions(self, place: int, result: Result, specimen: Specimen) -> list[Region]:
        if self._boxes:
            return self._rectangles(place, result)
        if self._labels:
            return labelled_regions(self._label_plane(place, result))
        if not specimen.foreground.has_background:
            return [rectangle(0, Box(0, 0, *specimen.shape))]
        found, series = find_objects(specimen.foreground), self._subjects[place].series
        return self._linkers[series].renumbered(found) if series else found

    def _rectangles(self, place: int, result: Result) -> list[Region]:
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

    def _label_plane(self, place: int, result: Result) -> Array:
        index = place if len(self._labels) > 1 else 0
        source, subject = self._labels[index], self._subjects[place]
        name = source if isinstance(source, Path) else "The array of labels"
        if not self._read or self._read[0] != index:
            is_file = isinstance(source, Path)
            self._read = index, read_labels(source) if is_file else checked_labels(source, name)
        planes = self._read[1]
        if planes.shape[1:] != result.shape[1:]:
            raise HsphrError(
                f"{name} is {planes.shape[2]} x {planes.shape[1]} pixels, and {subject.name} is "
                f"{result.shape[2]} x {result.shape[1]}. Draw the labels on an export of the "
                "result, without cropping or scaling it."
            )
        is_one_series = subject.series and subject.series == self._subjects[0].series
        # A stack with planes left empty was painted on one band, or at one time, for all.
        if is_one_series and len(planes) == len(self._subjects) and planes.any((1, 2)).sum() > 1:
            return planes[place]
        return as_one_plane(planes, name)


def _boxes(roi: Any) -> list[Box]:
    """One rectangle, or several."""
    if roi is None:
        return []
    listed = list(roi) if hasattr(roi, "__iter__") and not isinstance(roi, str) else [roi]
    several = listed if not listed or not isinstance(listed[0], Number | str) else [roi]
    rectangles = (parse_roi(() if one is None else one) for one in several)
    return [Box(y, x, height, width) for x, y, width, height in filter(None, rectangles)]


def _label_sources(labels: Any) -> list[Any]:
    if labels is None:
        return []
    is_list = isinstance(labels, Sequence) and not isinstance(labels, str)
    if is_list and len(labels) and np.ndim(labels[0]) == 1:  # the rows of one image
        is_list = False
    sources: list[Any] = []
    for source in labels if is_list else [labels]:
        is_path = isinstance(source, str | os.PathLike)
        sources += expanded([Path(source)]) if is_path else [source]
    return sources
