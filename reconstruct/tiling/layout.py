"""Where the tiles lie. All positions are pixels of the whole frames."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

# Neighbours fade into each other over twice this many pixels.
BLEND_PX = 12


def overlap_px(guard_px: int) -> int:
    """A seam lies a guard inside both windows, and each has faded out half a guard from its cut."""
    return 2 * max(guard_px, -(-guard_px // 2) + BLEND_PX)


class Span(NamedTuple):
    start: int
    stop: int

    @staticmethod
    def sides(box: Box) -> tuple["Span", "Span"]:
        """Its rows and its columns."""
        return Span(box.top, box.top + box.height), Span(box.left, box.left + box.width)

    @property
    def size(self) -> int:
        return self.stop - self.start

    def meet(self, other: "Span") -> "Span":
        start = max(self.start, other.start)
        return Span(start, max(start, min(self.stop, other.stop)))

    def scaled(self, factor: int) -> "Span":
        return Span(factor * self.start, factor * self.stop)

    def inside(self, outer: "Span") -> slice:
        """This span as an index into an array that covers `outer`."""
        return slice(self.start - outer.start, self.stop - outer.start)


@dataclass(frozen=True)
class Axis:
    """One direction of the layout: the part that is wanted, and the windows that cover it."""

    wanted: Span
    windows: tuple[Span, ...]

    @classmethod
    def split(cls, wanted: Span, limits: Span, count: int, guard_px: int) -> "Axis":
        """Equal windows within `limits`, none relied on within `guard_px` of an edge it cuts."""
        covered = Span(wanted.start - guard_px, wanted.stop + guard_px).meet(limits)
        overlap = overlap_px(guard_px)
        size = -(-(covered.size + (count - 1) * overlap) // count)
        starts = np.linspace(covered.start, covered.stop - size, count).astype(int)
        return cls(wanted, tuple(Span(int(start), int(start) + size) for start in starts))

    def scaled(self, factor: int) -> "Axis":
        return Axis(self.wanted.scaled(factor), tuple(w.scaled(factor) for w in self.windows))

    @property
    def seams(self) -> list[int]:
        return [(left.stop + right.start) // 2 for left, right in pairwise(self.windows)]

    def core(self, index: int) -> Span:
        """The part that this window answers for; the cores fill `wanted` exactly."""
        return Span(*[self.wanted.start, *self.seams, self.wanted.stop][index : index + 2])

    def reach(self, index: int) -> Span:
        """The core, and the strips in which it fades out."""
        core = self.core(index)
        return Span(core.start - BLEND_PX, core.stop + BLEND_PX).meet(self.wanted)

    def weights(self, index: int, part: Span) -> Array:
        """This window's share of each pixel of `part`. The shares of a pixel sum to one."""
        core, centres = self.core(index), np.arange(*part) + 0.5
        rise = _step(centres - core.start) if index > 0 else np.ones(part.size)
        fall = _step(centres - core.stop) if index < len(self.windows) - 1 else 0.0
        return (rise - fall).astype(np.float32)


def _step(offset: Array) -> Array:
    return 0.5 + 0.5 * np.sin(np.pi / 2 * np.clip(offset / BLEND_PX, -1, 1))


@dataclass(frozen=True)
class Layout:
    """A grid of tiles, numbered row by row."""

    rows: Axis
    columns: Axis

    @property
    def grid(self) -> tuple[int, int]:
        return (len(self.rows.windows), len(self.columns.windows))

    @property
    def count(self) -> int:
        return self.grid[0] * self.grid[1]

    @property
    def shape(self) -> tuple[int, int]:
        return (self.rows.wanted.size, self.columns.wanted.size)

    @property
    def tile_shape(self) -> tuple[int, int]:
        return (self.rows.windows[0].size, self.columns.windows[0].size)

    @property
    def middle(self) -> int:
        return self.grid[0] // 2 * self.grid[1] + self.grid[1] // 2

    def scaled(self, factor: int) -> "Layout":
        """In the samples of a field that has this many across a pixel."""
        return Layout(self.rows.scaled(factor), self.columns.scaled(factor))

    def places(self) -> list[tuple[int, int]]:
        """Each tile's row and column."""
        return list(product(range(self.grid[0]), range(self.grid[1])))

    def window(self, tile: int) -> tuple[Span, Span]:
        row, column = divmod(tile, self.grid[1])
        return self.rows.windows[row], self.columns.windows[column]

    def extent(self) -> tuple[Span, Span]:
        """The rectangle round all the windows."""
        first, last = self.window(0), self.window(self.count - 1)
        return Span(first[0].start, last[0].stop), Span(first[1].start, last[1].stop)

    def to_json(self) -> list[Any]:
        return [[axis.wanted, axis.windows] for axis in (self.rows, self.columns)]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "Layout":
        axes = (Axis(Span(*wanted), tuple(Span(*w) for w in windows)) for wanted, windows in stored)
        return cls(*axes)
