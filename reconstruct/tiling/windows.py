"""A tile as a problem of its own. Nothing here reads a pixel until the solver asks for it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, Cropped, Stack, read_all
from reconstruct.physics.wavelengths import distinct_steps
from reconstruct.problem import AXES, STACKS, Problem, is_flat_beyond
from reconstruct.tiling.layout import Span

Fill = Literal["constant", "edge"]
# Light that needs this many wavelengths counts as white. Its guard is then this many times the
# travel of the masks' light: `python -m benchmarks.white_light` scores the seams.
WHITE_NODES, WHITE_GUARD = 50, 1.3


def sub_problem(problem: Problem, rows: Span, columns: Span) -> Problem:
    """The frames inside the window, with the masks and beam from which light reaches them."""
    height, width = problem.frame_shape
    if (rows, columns) == (Span(0, height), Span(0, width)):
        return problem

    def cut(stack: Stack | None, margin_px: int, fill: Fill) -> Any:
        if stack is None:
            return None
        fine = problem.oversampling if margin_px else 1
        y, x = (
            _centred(span.scaled(fine), side * fine, size, margin_px * fine, problem.periodic)
            for span, side, size in zip(
                (rows, columns), (height, width), stack.shape[1:], strict=True
            )
        )
        place = (stack, Box(y.start, x.start, y.size, x.size))
        if problem.periodic:
            return _Wrapped(*place)
        if min(y.start, x.start) < 0 or y.stop > stack.shape[1] or x.stop > stack.shape[2]:
            return _Filled(*place, fill)
        return Cropped(*place)

    # Faint light goes beyond the last ray, and the solver rounds its grid up.
    margin_px = problem.spread_px * 3 // 2 + 8
    parts = {
        name: cut(
            getattr(problem, name),
            margin_px if "Y" in AXES[name] else 0,
            "constant" if is_flat_beyond(name) else "edge",
        )
        for name in STACKS
    }
    return replace(problem, periodic=False, **parts)


def frame_limits(problem: Problem, axis: int) -> Span:
    """How far a window may reach: past the edge, if the frames themselves wrap round."""
    size = problem.frame_shape[axis]
    wraps = problem.periodic and problem.mask_extent[axis] == size
    return Span(-size, 2 * size) if wraps else Span(0, size)


def guard_px(problem: Problem) -> int:
    """The depth to which a cut through the frames spoils the field beside it.

    A pixel at the cut still sends half of its light into the window, and one this deep at least
    four fifths: more, if the light is known to reach no farther. In white light the fringes of
    steep rays wash out, so only those about as steep as the masks' own count.
    """
    share, nodes = 0.6, distinct_steps(problem, problem.wavelengths_nm, problem.mask_phase_scale)
    if problem.mask_cycles_px and min(nodes, problem.band_count) >= WHITE_NODES:
        share = min(share, WHITE_GUARD * problem.mask_cycles_px / (0.5 * problem.oversampling))
    return math.ceil(min(share * problem.spread_px, problem.scatter_reach_px or math.inf))


def sendable(problem: Problem, can_read_files: bool) -> Problem:
    """The problem as another process needs it: with the pixels that it could not read itself."""
    read: dict[str, Any] = {}
    for name in STACKS:
        stack = getattr(problem, name)
        # Left lazy, a window of an array would take the whole array with it.
        of_array = isinstance(stack, Cropped) and isinstance(stack.source, np.ndarray)
        if stack is not None and (of_array or not can_read_files):
            read[name] = read_all(stack)
    return replace(problem, **read)


def _centred(window: Span, frames: int, stack: int, margin: int, wraps: bool) -> Span:
    """The window in a stack that is centred on the frames, with the same margin on both sides."""
    start = window.start + (stack - frames) // 2
    if not wraps:
        margin = min(margin, max(start, stack - start - window.size))
    return Span(start - margin, start + window.size + margin)


def _asked(window: Cropped, index: tuple[slice, slice, slice]) -> tuple[Span, Span]:
    """The rows and columns of the source that `index` means."""
    down, across = window.box.part(*index[1:]).slices
    return Span(down.start, down.stop), Span(across.start, across.stop)


@dataclass(frozen=True)
class _Filled(Cropped):
    """Past the source's edge, as the solver has it: a mask is flat and a beam continues."""

    fill: Fill

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        inside, padding, crop = [], [(0, 0)], []
        for span, size in zip(_asked(self, index), self.source.shape[1:], strict=True):
            start = min(max(span.start, 0), size - 1)
            stop = max(min(span.stop, size), start + 1)
            inside.append(slice(start, stop))
            padding.append((max(start - span.start, 0), max(span.stop - stop, 0)))
            crop.append(span.inside(Span(min(span.start, start), stop)))
        known = np.asarray(self.source[index[0], inside[0], inside[1]])
        return np.pad(known, padding, self.fill)[:, crop[0], crop[1]]


@dataclass(frozen=True)
class _Wrapped(Cropped):
    """A rectangle of a stack that repeats in both directions."""

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        down, across = map(_pieces, _asked(self, index), self.source.shape[1:])
        return np.block([[np.asarray(self.source[index[0], y, x]) for x in across] for y in down])


def _pieces(span: Span, period: int) -> list[slice]:
    turns = range(span.start // period * period, span.stop, period)
    return [slice(max(span.start - turn, 0), min(span.stop - turn, period)) for turn in turns]
