"""The one rectangle type."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Shape = tuple[int, int]


class Box(NamedTuple):
    """In pixels of some image, which it may overhang."""

    top: int
    left: int
    height: int
    width: int

    @property
    def shape(self) -> Shape:
        return self.height, self.width

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def grown(self, rows: int, columns: int) -> "Box":
        height, width = self.height + 2 * rows, self.width + 2 * columns
        return Box(self.top - rows, self.left - columns, height, width)

    def moved(self, rows: int, columns: int) -> "Box":
        return Box(self.top + rows, self.left + columns, self.height, self.width)

    def within(self, shape: tuple[int, ...]) -> "Box":
        """The part that lies on an image of this shape. It may be empty."""
        top, left = max(self.top, 0), max(self.left, 0)
        bottom, right = min(self.top + self.height, shape[0]), min(self.left + self.width, shape[1])
        return Box(top, left, max(bottom - top, 0), max(right - left, 0))

    def placed(self, images: NDArray[Any], other: "Box") -> NDArray[Any]:
        """Images that fill this box, cut or extended with zeros to fill another."""
        result = np.zeros((*images.shape[:-2], *other.shape), images.dtype)
        there = self.moved(-other.top, -other.left).within(other.shape)
        here = there.moved(other.top - self.top, other.left - self.left)
        result[..., *there.slices] = images[..., *here.slices]
        return result

    def scaled(self, factor: int) -> "Box":
        """The same area, on a grid this many times finer."""
        return Box(*(factor * value for value in self))

    def part(self, rows: slice, columns: slice) -> "Box":
        """What these slices take from an image that fills this box."""
        down, across = range(self.height)[rows], range(self.width)[columns]
        return Box(self.top + down.start, self.left + across.start, len(down), len(across))

    def axes(self, oversampling: int = 1) -> tuple[NDArray[Any], NDArray[Any]]:
        """The rows and columns; with `oversampling`, of the centres of that many parts of each."""
        if oversampling == 1:
            return self.top + np.arange(self.height), self.left + np.arange(self.width)
        down, across = self.scaled(oversampling).axes()
        return (down + 0.5) / oversampling - 0.5, (across + 0.5) / oversampling - 0.5
