"""The sensor's stages as one filter along each axis, and the likelihood, as kernels."""

from typing import NamedTuple

import numpy as np

from reconstruct.backends.fused.wide import LANES, load_complex
from reconstruct.numerics.jit import kernel, summing_kernel
from reconstruct.numerics.simd import WIDTH, power, store
from reconstruct.numerics.stacks import Array
from reconstruct.physics.likelihood import HELD_BLOCK_PX


class Readout(NamedTuple):
    """Along each axis, frame[i] = sum over j of taps[j] intensity[first + step i + j], wrapping."""

    taps: Array
    top: int
    left: int
    step: int
    rows: int  # the period of the intensity, which may be smaller than its array
    columns: int

    def rows_read(self, first: int, end: int, height: int) -> tuple[int, int]:
        """For these rows of a frame, in whole blocks of eight of an array this high."""
        top, bottom = (
            self.top + self.step * first,
            self.top + self.step * (end - 1) + len(self.taps),
        )
        if top < 0 or bottom > self.rows:
            return 0, height
        return top // WIDTH * WIDTH, -(-bottom // WIDTH) * WIDTH


@kernel
def gather(intensity: Array, how: Readout, frame: Array, first_row: int, end_row: int) -> None:
    taps, step, width = how.taps, how.step, frame.shape[1]
    summed = np.empty(how.columns, np.float32)
    line = np.empty(step * (width - 1) + len(taps), np.float32)
    for y in range(first_row, end_row):
        summed[:] = 0
        for j, tap in enumerate(taps):
            _add(summed, tap, intensity[(how.top + step * y + j) % how.rows])
        done = 0
        while done < len(line):
            first = (how.left + done) % how.columns
            count = min(len(line) - done, how.columns - first)
            line[done : done + count] = 0
            _add(line[done : done + count], np.float32(1), summed[first:])
            done += count
        row = frame[y]
        row[:] = 0
        for j, tap in enumerate(taps):
            if step == 1:
                _add(row, tap, line[j:])
            else:
                for x in range(width):
                    row[x] += tap * line[np.uint32(step * x + j)]


@kernel
def scatter(
    frame: Array, factor: float, how: Readout, intensity: Array, top: int, end: int
) -> None:
    """Overwrite some rows of `intensity` with `factor` times the adjoint of `gather`."""
    taps, step, width = how.taps, how.step, frame.shape[1]
    summed = np.empty(how.columns, np.float32)
    line = np.empty(step * (width - 1) + len(taps), np.float32)
    intensity[top:end].reshape(-1)[:] = 0
    for y in range(len(frame)):
        if (how.top + step * y + len(taps) - 1 - top) % how.rows >= end - top + len(taps) - 1:
            continue
        row = frame[y]
        line[:] = 0
        for j, tap in enumerate(taps):
            if step == 1:
                _add(line[j : j + width], tap, row)
            else:
                for x in range(width):
                    line[np.uint32(step * x + j)] += tap * row[x]
        summed[:] = 0
        done = 0
        while done < len(line):
            first = (how.left + done) % how.columns
            count = min(len(line) - done, how.columns - first)
            _add(summed[first : first + count], np.float32(factor), line[done:])
            done += count
        for j, tap in enumerate(taps):
            at = (how.top + step * y + j) % how.rows
            if at >= top and at < end:
                _add(intensity[at][: how.columns], tap, summed)


@kernel
def power_of(wave: Array, intensity: Array) -> None:
    """From a complex plane in strips to a real one."""
    for at in range(0, intensity.size, LANES):
        store(intensity, at, power(load_complex(wave, 2 * at)))


@kernel
def _add(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@summing_kernel
def compare(
    predicted: Array, measured: Array, held: Array, read: float, gain: float, slope: Array
) -> Array:
    """`likelihood.compare`, filling `slope`."""
    sums, width = np.zeros((2, 2)), predicted.shape[1]
    out, zero, one = np.empty(width, np.float32), np.float32(0), np.float32(1)
    third = gain / np.float32(3)
    for y in range(len(predicted)):
        if y % HELD_BLOCK_PX == 0:
            for x in range(width):
                out[x] = held[y // HELD_BLOCK_PX, x // HELD_BLOCK_PX]
        ours, theirs, slopes = predicted[y], measured[y], slope[y]
        cost = pixels = held_cost = held_pixels = zero
        for x in range(width):
            seen = one if theirs[x] < np.inf else zero
            value = theirs[x] if theirs[x] < np.inf else ours[x]
            level = ours[x] + ours[x] + (value if value > zero else zero)
            ratio = (ours[x] - value) / (read + third * (level if level > zero else zero))
            square, fitted = ratio * (ours[x] - value), one - out[x]
            cost, held_cost = cost + square * fitted, held_cost + square * out[x]
            pixels, held_pixels = pixels + seen * fitted, held_pixels + seen * out[x]
            slopes[x] = fitted * ratio * (one - ratio * third)
        sums[0, 0] += cost / 2
        sums[0, 1] += pixels
        sums[1, 0] += held_cost / 2
        sums[1, 1] += held_pixels
    return sums
