"""A coarse search for distance and registration, from farther off than Newton's method reaches.

Whatever the object, part of each frame is the mask's own diffraction pattern. That part changes
from frame to frame, and correlates best with the prediction at the right distance and shift. How
the shift varies over the frame gives the masks' rotation and magnification.
"""

import cmath
import math

import numpy as np

from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.refining.corrections import Corrections, distance_per_radian

DISTANCE_RANGE = 0.15  # either way
MOST_DISTANCES = 61
SHIFT_RANGE_PX = 16
FRAMES = 6
CLEARLY_BETTER = 1.05
BLOCK_PX, FEWEST_BLOCKS, MOST_BLOCKS = 20, 3, 6  # along each side
# The object's own slopes move the pattern too, so a change must stand out from the blocks' scatter
# by this many standard deviations, and move the pattern this far.
CLEAR, LEAST_MOVE_PX = 4.0, 0.2
BLOCK_FITS = 3


def coarse_corrections(model: ForwardModel, light: Array) -> Corrections:
    """`light` is a guess at the object's brightness, with flat phase."""
    problem = model.problem
    frames = list(range(min(problem.frame_count, FRAMES)))
    if not problem.coded or len(frames) < 2:
        return Corrections()
    measured = _fluctuations([model.measured(index) for index in frames])

    def predicted(of: ForwardModel) -> Array:
        return _fluctuations(list(of.predict(light, None, frames)))

    def scanned(found: Corrections) -> Corrections:
        start = model.adjusted(**found.changes(problem))
        start.predict(light, None, frames)  # so that every distance shares its masks
        half = min(math.ceil(DISTANCE_RANGE / distance_per_radian(problem)), MOST_DISTANCES // 2)
        factors = 1 + DISTANCE_RANGE * np.arange(-half, half + 1) / half
        reach = min(SHIFT_RANGE_PX, min(problem.frame_shape) // 4)
        trials = (start.adjusted(distance_mm=start.problem.distance_mm * f) for f in factors)
        scores = np.array([_correlation(measured, predicted(each), reach) for each in trials])
        best, *place = np.unravel_index(scores.argmax(), scores.shape)
        if scores.max() > CLEARLY_BETTER * scores[half, reach, reach]:
            shift = tuple(float(at - reach) for at in place)
            found = found.then(Corrections(float(factors[best]), 1.0, shift))
        for _ in range(BLOCK_FITS):
            now = model.adjusted(**found.changes(problem))
            if (step := _similarity(measured, predicted(now), found)) == Corrections():
                break
            found = found.then(step)
        return found

    found = scanned(Corrections())
    # Before they were registered, the masks matched only part of the frame: scan again.
    return found if found.warp == 1 else scanned(found)


def _fluctuations(images: list[Array]) -> Array:
    """What differs between the frames, with unit norm."""
    frames = np.nan_to_num(np.array(images))
    frames /= np.abs(frames.mean(axis=(1, 2), keepdims=True)) + 1e-20
    frames -= frames.mean(0)
    return frames / (np.linalg.norm(frames) + 1e-20)


def _correlation(measured: Array, predicted: Array, reach: int) -> Array:
    product = (np.fft.rfft2(measured) * np.fft.rfft2(predicted).conj()).sum(0)
    shifts = np.arange(-reach, reach + 1)
    return np.fft.irfft2(product, measured.shape[1:])[np.ix_(shifts, shifts)]


def _similarity(measured: Array, predicted: Array, found: Corrections) -> Corrections:
    """The shift, rotation and magnification that the blocks agree on, each only if it is clear."""
    if min(measured.shape[1:]) < FEWEST_BLOCKS * BLOCK_PX:
        return Corrections()
    places, shifts, peaks = _block_shifts(measured, predicted)
    if np.count_nonzero(peaks > 0.1 * peaks.max()) < FEWEST_BLOCKS**2:
        return Corrections()
    terms, weights = np.array([np.ones(len(places)), places]), peaks**2
    for _ in range(8):  # Cauchy's weights, since a block may have found a false peak
        weighted = terms.conj() * weights
        solver = np.linalg.solve(weighted @ terms.T, weighted)
        misses = np.abs(shifts - solver @ shifts @ terms)
        weights = peaks**2 / (1 + (misses / (2 * np.median(misses) + 1e-3)) ** 2)
    (shift, warp), errors = solver @ shifts, np.linalg.norm(solver * misses, axis=1)
    least = np.maximum(CLEAR * errors, LEAST_MOVE_PX / np.array([1, places.std()]))
    shift *= any(found.mask_shift_px) or abs(shift) > least[0]
    turns = found.mask_rotation_deg != 0 or abs(warp.imag) > least[1]
    grows = found.mask_magnification != 1 or abs(warp.real) > least[1]
    size, angle = cmath.polar(1 + warp)
    return Corrections(
        mask_shift_px=(float(shift.real), float(shift.imag)),
        mask_rotation_deg=math.degrees(angle) if turns else 0.0,
        mask_magnification=size if grows else 1.0,
    )


def _block_shifts(measured: Array, predicted: Array) -> tuple[Array, ...]:
    """Each block's place from the middle and its shift, as down + j right, and its peak."""
    rows, columns = (
        np.array_split(np.arange(side), min(side // BLOCK_PX, MOST_BLOCKS))
        for side in measured.shape[1:]
    )
    middle, found = complex(*np.subtract(measured.shape[1:], 1) / 2), []
    for down in rows:
        for across in columns:
            reach = min(len(down), len(across)) // 3
            block = np.s_[:, down[0] : down[-1] + 1, across[0] : across[-1] + 1]
            scores = _correlation(measured[block], predicted[block], reach).astype(float)
            inner = scores[1:-1, 1:-1]
            y, x = np.add(np.unravel_index(inner.argmax(), inner.shape), 1)
            shift = complex(_vertex(scores[:, x], y) - reach, _vertex(scores[y], x) - reach)
            found.append((complex(down.mean(), across.mean()) - middle, shift, inner.max()))
    return tuple(map(np.array, zip(*found, strict=True)))


def _vertex(values: Array, at: int) -> float:
    before, peak, after = values[at - 1 : at + 2]
    return float(
        at + np.clip((after - before) / max(4 * peak - 2 * (before + after), 1e-30), -1, 1)
    )
