"""What each reader of outlines returns."""

from typing import NamedTuple

from reconstruct.numerics.stacks import Array


class Outline(NamedTuple):
    # Closed paths of corners (x, y), in pixels from the image's corner. A line or a point has none.
    rings: list[Array]
    time: int | None = None  # the plane that it was drawn on, from 0
