"""What each reader of outlines returns."""

from typing import NamedTuple

from reconstruct.numerics.stacks import Array


class Outline(NamedTuple):
    # Each polygon is its rings: closed paths of corners (x, y), in pixels from the image's corner.
    # A line or a point has none.
    polygons: list[list[Array]]
    time: int | None = None  # the plane that it was drawn on, from 0

    @property
    def rings(self) -> list[Array]:
        return [ring for polygon in self.polygons for ring in polygon]
