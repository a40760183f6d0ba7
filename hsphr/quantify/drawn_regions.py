"""The regions of `--labels`: images or outlines, for all results or for each."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from hsphr.errors import HsphrError
from hsphr.files.wildcards import expanded
from hsphr.quantify.label_files import SAVE_LABELS, as_one_plane, checked_labels, read_labels
from hsphr.quantify.outlines import Outline, read_outlines
from hsphr.quantify.subjects import Subject
from reconstruct.analysis.background.foreground import Foreground
from reconstruct.analysis.background.label_value import background_value
from reconstruct.analysis.corrected_outlines import as_found
from reconstruct.analysis.polygons import covered_region
from reconstruct.analysis.segmentation import Region, find_objects, labelled_regions
from reconstruct.numerics.box import Shape
from reconstruct.numerics.stacks import Array

MASK_VALUES = (255, 65535)  # white, in a mask that has no numbers
_DRAW_AGAIN = "Draw on an export of the result, without cropping or scaling it."

log = logging.getLogger("hsphr")


class DrawnRegions:
    """`place` is that of a result among the subjects."""

    def __init__(self, subjects: list[Subject], sources: list[Any]) -> None:
        self._subjects, self._sources = subjects, sources
        self.files = [source for source in sources if isinstance(source, Path)]
        self._last_read: tuple[int, Array | list[Outline]] | None = None
        self._told: set[str] = set()
        self._labels_something = False
        # Single selections of ImageJ are regions of one result, unless there is one for each.
        self._are_selections = len(sources) != len(subjects) and len(sources) == sum(
            path.suffix.lower() == ".roi" for path in self.files
        )
        if len(sources) not in (1, len(subjects)) and not self._are_selections:
            raise HsphrError(
                f"There are {len(sources)} label images for {len(subjects)} "
                f"result{'s' * (len(subjects) > 1)}. Give one for all, or one for each in the same "
                "order; and name the results before --labels."
            )
        self._is_one_each = len(sources) > 1 and not self._are_selections

    def check(self, place: int, shape: Shape) -> None:
        """Before any long work, for each result in turn."""
        drawn = self._drawn(place, shape)
        self._labels_something |= bool(drawn) if isinstance(drawn, list) else bool(drawn.any())
        if place == len(self._subjects) - 1 and not self._labels_something:
            if isinstance(drawn, list):
                raise HsphrError(f"{self._name(place)} outlines no pixel. Draw round each region.")
            raise HsphrError(
                f"{self._name(place)} is 0 everywhere, so it labels no region. {SAVE_LABELS}"
            )
        if self._is_one_each and self.files:
            self._note(f"{self._subjects[place].name} has the labels {self._name(place)}.")

    def regions(self, place: int, foreground: Foreground) -> list[Region]:
        drawn = self._drawn(place, foreground.clear.shape)
        if isinstance(drawn, list):
            return drawn
        name = self._name(place)
        if background := background_value(drawn, foreground):
            words = f"In {name}, {background} lies on the background, and is taken for it."
            if not drawn.all() and len(np.unique(drawn)) > 2:
                words += f" What is 0 there is region {background}."
            self._note(words)
            drawn = np.where(drawn == 0, background, drawn * (drawn != background))
        elif drawn.all():
            self._note(f"{name} has no 0 and no background, so every pixel is in a region.")
        top, parts = int(drawn.max()), 1
        if top and np.all((drawn == 0) | (drawn == top)):
            connected, parts = ndimage.label(drawn, np.ones((3, 3)))
            if background or top in MASK_VALUES:
                drawn, parts = connected, 1
        found = find_objects(foreground) if foreground.has_background and top else []
        if regions := as_found(drawn, found):
            self._note(f"{name} follows the objects that are found, so sums take in their edges.")
        if parts > 1:
            self._note(
                f"{name} has one label, {top}, whose {parts} parts are measured as one region. In "
                "a mask of 0 and 255, each part is a region."
            )
        return regions or labelled_regions(drawn)

    def _note(self, words: str) -> None:
        if words not in self._told:
            self._told.add(words)
            log.warning("Note: %s", words)

    def _name(self, place: int) -> str:
        if self._are_selections and len(self.files) > 1:
            return "the .roi files"
        source = self._sources[place * self._is_one_each]
        return str(source) if isinstance(source, Path) else "The array of labels"

    def _drawn(self, place: int, shape: Shape) -> Array | list[Region]:
        """A plane of labels, or the regions within outlines."""
        index = place * self._is_one_each
        if not self._last_read or self._last_read[0] != index:
            self._last_read = index, self._read(index)
        read = self._last_read[1]
        if isinstance(read, list):
            return self._enclosed(read, place, shape)
        if read.shape[1:] != shape:
            raise HsphrError(
                f"{self._name(place)} is {read.shape[2]} x {read.shape[1]} pixels, and "
                f"{self._subjects[place].name} is {shape[1]} x {shape[0]}. {_DRAW_AGAIN}"
            )
        # A stack with planes left empty was painted on one band, or at one time, for all.
        if self._spans_series and len(read) == len(self._subjects) and read.any((1, 2)).sum() > 1:
            return read[place]
        return as_one_plane(read, self._name(place))

    def _read(self, index: int) -> Array | list[Outline]:
        source = self._sources[index]
        if not isinstance(source, Path):
            return checked_labels(source, self._name(index))
        if self._are_selections:
            return [outline for path in self.files for outline in read_outlines(path) or ()]
        outlines = read_outlines(source)
        return read_labels(source) if outlines is None else outlines

    @property
    def _spans_series(self) -> bool:
        series = self._subjects[0].series
        return bool(series) and not self._is_one_each and self._subjects[-1].series == series

    def _enclosed(self, outlines: list[Outline], place: int, shape: Shape) -> list[Region]:
        times = {outline.time for outline in outlines if outline.time is not None}
        is_timed = self._spans_series and len(times) > 1
        if is_timed and max(times) >= len(self._subjects):
            raise HsphrError(
                f"An outline of {self._name(place)} is on plane {max(times) + 1}, and the series "
                f"has {len(self._subjects)} results. {_DRAW_AGAIN}"
            )
        regions = []
        for number, outline in enumerate(outlines, 1):
            if not outline.rings or (is_timed and outline.time not in (None, place)):
                continue
            corners = np.concatenate(outline.rings)
            if region := covered_region(number, outline.polygons, shape):
                regions.append(region)
            elif (corners >= 0).all() and (corners <= shape[::-1]).all():
                self._note(f"Outline {number} of {self._name(place)} holds no pixel: left out.")
            else:
                raise HsphrError(
                    f"Outline {number} of {self._name(place)} lies outside "
                    f"{self._subjects[place].name}, which is {shape[1]} x {shape[0]} pixels. "
                    f"{_DRAW_AGAIN}"
                )
        return regions


def label_sources(labels: Any) -> list[Any]:
    """Paths and arrays."""
    if labels is None:
        return []
    is_list = isinstance(labels, Sequence) and not isinstance(labels, str)
    if is_list and len(labels) and np.ndim(labels[0]) == 1:  # the rows of one image
        is_list = False
    sources: list[Any] = []
    for source in labels if is_list else [labels]:
        is_path = isinstance(source, str | os.PathLike)
        sources += expanded([Path(source)]) if is_path else [source]
    for path in sources:
        if isinstance(path, Path) and not path.is_file():
            what = "is a folder" if path.is_dir() else "does not exist"
            raise HsphrError(f"{path} {what}. Give --labels a label image, or outlines.")
    return sources
