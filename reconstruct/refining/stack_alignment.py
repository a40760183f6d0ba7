"""The sideways shifts of a stack with no masks, from the frames alone.

Defocus is even in frequency, so the cross-spectrum of two frames is real, of either sign, times
the ramp of their shift. Its square has lost the sign, and holds twice the shift.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.smoothing import filled_share
from reconstruct.numerics.stacks import Array, Stack
from reconstruct.problem import Problem

WINDOW_PX = 512
SMALLEST_PX = 24
# In standard deviations. Noise reaches 5 somewhere among a window's shifts.
CLEAR_PEAK, CLEAR_SHIFT = 6.0, 5.0
LEAST_SHIFT_PX = 0.05  # the slopes in a steady object's own phase can move its pattern this far
FINEST_CYCLES = 0.35  # beyond, a frame is mostly noise and aliases
TAPERED = 0.25  # of each side


def with_stack_shifts(problem: Problem) -> Problem:
    """With `frame_shift_px` set, to zeros if none shows. Masks and stated shifts are left be."""
    if problem.coded or problem.frame_shift_px is not None:
        return problem
    shifts, errors = np.zeros((problem.frame_count, 2)), []
    if min(problem.frame_shape) >= SMALLEST_PX:
        order = np.argsort(problem.distance_mm, kind="stable").tolist()
        for first, second in pairwise(order):
            step, error = _shift_between(problem, first, second)
            shifts[second] = shifts[first] + step
            errors.append(np.abs(step) / np.maximum(CLEAR_SHIFT * error, LEAST_SHIFT_PX))
    moved = np.max(errors, initial=0) > 1
    return replace(problem, frame_shift_px=shifts - shifts.mean(0) if moved else 0 * shifts)


def aligned(problem: Problem) -> Problem:
    """Ready to solve: shifts found, and pixels that look past the field's edge left out."""
    problem = with_stack_shifts(problem)
    shifts = problem.frame_shift_px
    if shifts is None or not shifts.any():
        return replace(problem, frame_shift_px=None)
    if problem.periodic or np.abs(shifts).max() < 1:
        return problem
    return replace(problem, valid=_InView(problem.valid, problem.frames.shape, shifts.astype(int)))


def _shift_between(problem: Problem, first: int, second: int) -> tuple[Array, Array]:
    """The shift and its standard error, which is infinite where the frames share nothing."""
    height, width = (min(side, WINDOW_PX) for side in problem.frame_shape)
    top, left = (max(side - WINDOW_PX, 0) // 2 for side in problem.frame_shape)
    window = Box(top, left, height, width)
    images = [_contrast(problem, index, window) for index in (first, second)]
    product = _squared_cross_spectrum(*images)
    peaks = np.fft.ifft2(product).real
    if not peaks.max() > CLEAR_PEAK * np.linalg.norm(product) / product.size * np.sqrt(2):
        return np.zeros(2), np.full(2, np.inf)
    at = np.array(np.unravel_index(peaks.argmax(), peaks.shape))
    coarse = ((at + np.array(window.shape) // 2) % window.shape - np.array(window.shape) // 2) / 2
    # Again on the part that both show, or the taper would pull the shift towards zero.
    whole = coarse.astype(int)
    shared = Box(*np.maximum(-whole, 0), *(window.shape - np.abs(whole)))
    product = _squared_cross_spectrum(
        images[0][shared.slices], images[1][shared.moved(*whole).slices]
    )
    fraction, error = _peak_near(product, coarse - whole)
    # If only part of the frame has detail, fewer of its frequencies are independent.
    return whole + fraction, error / np.sqrt(filled_share(np.diff(images[0])))


def _contrast(problem: Problem, index: int, window: Box) -> Array:
    place = (slice(index, index + 1), *window.slices)
    image = np.asarray(problem.frames[place], float)[0]
    seen = np.isfinite(image)
    if problem.valid is not None:
        seen &= np.asarray(problem.valid[place])[0]
    contrast = np.where(seen, image - image[seen].mean(), 0) if seen.any() else np.zeros(seen.shape)
    return contrast / (np.abs(contrast).max() or 1)


def _squared_cross_spectrum(first: Array, second: Array) -> Array:
    """Whitened ring by ring, so that the beam's wide shape does not outweigh the object."""
    edges = (np.minimum(np.arange(n) + 0.5, n - 0.5 - np.arange(n)) / n for n in first.shape)
    taper = np.outer(*(np.sin(np.pi / 2 * np.minimum(edge / TAPERED, 1)) ** 2 for edge in edges))
    one, other = (np.fft.fft2((i - np.average(i, weights=taper)) * taper) for i in (first, second))
    product, size = one.conj() * other, min(first.shape)
    cycles = np.hypot(np.fft.fftfreq(len(first))[:, None], np.fft.fftfreq(first.shape[1]))
    rings = (cycles * min(size, 64)).astype(int)
    level = np.bincount(rings.ravel(), np.abs(product).ravel()) / np.bincount(rings.ravel()).clip(1)
    product /= (level + 1e-3 * level.mean() + 1e-300)[rings]
    return product**2 / (np.abs(product) + 1) * ((cycles < FINEST_CYCLES) & (cycles > 2 / size))


def _peak_near(product: Array, shift: Array) -> tuple[Array, Array]:
    """Newton's method on the sum of Re(product exp(4 pi j f . shift))."""
    used = product != 0
    cycles = np.meshgrid(*map(np.fft.fftfreq, product.shape), indexing="ij")
    rates, values = 4 * np.pi * np.array(cycles)[:, used], product[used]
    for _ in range(6):
        turned = values * np.exp(1j * (shift @ rates))
        curvature = rates * turned.real @ rates.T
        if not np.linalg.eigvalsh(curvature)[0] > 0:
            return shift, np.full(2, np.inf)
        influences = np.linalg.solve(curvature, rates * turned.imag)
        shift = shift - np.clip(influences.sum(1), -0.25, 0.25)
    # Doubled, since a real image's spectrum is symmetric and the taper correlates neighbours.
    return shift, 2 * np.linalg.norm(influences, axis=1)


@dataclass(frozen=True, eq=False)
class _InView:
    """Valid, but for the strip that each frame's shift brings in from outside the field."""

    valid: Stack | None
    shape: tuple[int, ...]
    shifts_px: Array

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        def inside(axis: int) -> Array:
            size = self.shape[axis + 1]
            source = np.arange(size)[index[axis + 1]] - self.shifts_px[index[0], axis, None]
            return (source >= 0) & (source < size)

        seen = inside(0)[:, :, None] & inside(1)[:, None, :]
        return seen if self.valid is None else seen & np.asarray(self.valid[index])
