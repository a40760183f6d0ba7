"""napari's layer data, (data, keywords, kind), on a grid in micrometres."""

import logging
import sys
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsphr.files.lazy_images import LazyImages

Layer = tuple[Any, dict[str, Any], str]

LONGEST_TITLE = 40
LETTERS_IN_LINE, MOST_LINES = 72, 8
LABEL_COLOUR, WARNING_COLOUR = "#1c7ed6", "#e8590c"  # legible on white and on black


@dataclass(frozen=True)
class Scene:
    """What the layers of one file share."""

    title: str
    sliders: tuple[str, ...]  # the names of the axes before y and x
    shape: tuple[int, ...]  # rows, columns
    pitch_um: float
    origin_um: tuple[float, ...] = (0.0, 0.0)  # the centre of the first pixel
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def image(self, name: str, images: LazyImages, **keywords: Any) -> Layer:
        # Without these two, napari guesses them from the shape.
        plain = {"rgb": False, "multiscale": False}
        return images, self._keywords(name, images.ndim) | plain | keywords, "image"

    def labels(self, texts: Mapping[tuple[int, ...], str]) -> list[Layer]:
        """Above the image, for each place of the sliders: napari's own show only an index."""
        return self._text("labels", texts, 0, LABEL_COLOUR)

    def warnings(self, texts: Mapping[tuple[int, ...], list[str]]) -> list[Layer]:
        """At the bottom left, where they outlast a notification and get into screenshots."""
        wrapped = {place: _wrapped(warnings) for place, warnings in texts.items() if warnings}
        return self._text("warnings", wrapped, self.shape[0] - 1, WARNING_COLOUR)

    def _text(
        self, name: str, texts: Mapping[tuple[int, ...], str], row: int, colour: str
    ) -> list[Layer]:
        """Text that stands on this row. Put it last, since the first layer sets the view."""
        if not texts:
            return []
        points = np.array([(*place, row, 0) for place in texts], float)
        keywords = self._keywords(name, points.shape[1]) | {
            "features": {"text": list(texts.values())},
            "text": {"string": "{text}", "color": colour, "size": 10, "anchor": "upper_left"},
            "size": 0,
            "face_color": "transparent",
            "border_color": "transparent",
        }
        return [(points, keywords, "points")]

    def _keywords(self, name: str, ndim: int) -> dict[str, Any]:
        count = ndim - 2
        return {
            # napari shortens a name in its middle, so the wavelength goes last.
            "name": f"{self.title[:LONGEST_TITLE]}: {name}",
            "scale": (1.0,) * count + (self.pitch_um,) * 2,
            "translate": (0.0,) * count + tuple(self.origin_um),
            "units": ("pixel",) * count + ("µm",) * 2,
            "axis_labels": (*self.sliders, "y", "x")[-ndim:],
            "metadata": dict(self.metadata),
        }


def _wrapped(warnings: list[str]) -> str:
    lines = [
        line for each in warnings for line in textwrap.wrap(f"Warning: {each}", LETTERS_IN_LINE)
    ]
    if len(lines) > MOST_LINES:
        lines[MOST_LINES - 1 :] = ['The rest is in each layer\'s metadata["warnings"].']
    return "\n".join(lines)


def notify(warnings: Iterable[str]) -> None:
    """As one of napari's notifications, since each would cover the one before."""
    if text := "\n".join(f"hsphr: {warning}" for warning in dict.fromkeys(warnings)):
        if "napari" in sys.modules:
            from napari.utils.notifications import show_warning

            show_warning(text)
        else:
            logging.getLogger("hsphr").warning("%s", text)
