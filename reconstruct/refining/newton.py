"""One Gauss-Newton step on distance, mask depth, registration and the power of each frame.

The object can mimic most of each: a tilt moves the pattern as a shift does, and a defocus acts
like a distance. Those changes of the object are solved for in the same step, or it would crawl.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reconstruct.grid import Box
from reconstruct.noise import Noise
from reconstruct.optics import Exposure, Optics
from reconstruct.pixels import blur
from reconstruct.refining.corrections import Corrections, distance_per_radian
from reconstruct.stacks import Array

MOST_SAMPLES = 300_000
NUDGE = 0.02  # for finite differences, in units that each turn the light by about a radian
LONGEST_STEP = 0.7
DAMPING = 2e-4  # where object and optics cannot be told apart, neither moves
CHANCE = 25  # pure noise seldom lets four parameters explain this many pixels' worth
OPTICAL = 4  # distance, depth, down, right; the rest change the object


@dataclass(frozen=True)
class Step:
    corrections: Corrections
    mimicry: Array  # defocus, gain and two tilts of the object, for `mimicked`
    # The shares of the residuals' variance that the step explains.
    by_geometry: float
    by_power: float
    size_rad: float  # roughly how far the corrections turn the light


def newton_step(
    optics: Optics, light: Array, box: Box, noise: Noise, frames: Sequence[int]
) -> Step:
    """`frame_power` comes out for `frames` alone."""
    sample = _Sampler(optics, box, frames)
    predicted = sample.predicted(optics, light)
    weight = np.isfinite(sample.measured) / np.sqrt(noise.variance(predicted))
    residual = np.nan_to_num(sample.measured - predicted) * weight
    total = float(np.sum(residual**2)) + 1e-300

    brightness = predicted * weight
    size = np.sum(brightness**2, axis=1) + 1e-30

    def power_in(values: Array) -> Array:
        return np.sum(values * brightness, axis=1) / size

    def without_power(values: Array) -> Array:
        return (values - power_in(values)[:, None] * brightness).ravel()

    power = power_in(residual)
    by_power = float(np.sum((power - np.average(power, weights=size)) ** 2 * size) / total)
    solution, by_geometry = np.zeros(2 * OPTICAL), 0.0
    if optics.problem.mask_phase_rad is not None:
        slopes = [(plane - predicted) * weight / NUDGE for plane in sample.nudged(light)]
        columns, rest = np.array([without_power(s) for s in slopes]), without_power(residual)
        normal, pull = columns @ columns.T, columns @ rest
        normal += np.diag(DAMPING * normal.diagonal() + 1e-9 * normal.trace() + 1e-30)
        solution = np.linalg.solve(normal, pull)
        by_object = pull[OPTICAL:] @ np.linalg.solve(normal[OPTICAL:, OPTICAL:], pull[OPTICAL:])
        by_geometry = float((pull @ solution - by_object) / total)
        by_geometry = max(by_geometry - CHANCE / max(np.count_nonzero(weight), 1), 0.0)
        solution /= max(np.abs(solution).max() / LONGEST_STEP, 1)
        power -= solution @ [power_in(slope) for slope in slopes]
    power = np.maximum(1 + power, 0.2)
    solution[OPTICAL + 1] = np.sqrt(power.mean()) - 1
    corrections = _corrections(optics, solution).then(
        Corrections(frame_power=tuple((power / power.mean()).tolist()))
    )
    size_rad = float(np.linalg.norm(solution[:OPTICAL]))
    return Step(corrections, solution[OPTICAL:], by_geometry, by_power, size_rad)


def mimicked(optics: Optics, light: Array, amounts: Array) -> Array:
    """The light defocused, scaled and tilted, in the units of the corrections that each mimics."""
    problem = optics.problem
    defocus, gain, down, right = amounts
    fresnel_px2 = problem.wavelengths_nm * problem.distance_mm.mean() / problem.pixel_pitch_um**2
    rows, columns = light.shape[1:]
    result = np.empty_like(light)
    for band, new, area in zip(light, result, fresnel_px2, strict=True):
        if defocus:
            chirp = -np.pi * area * defocus * distance_per_radian(problem)
            across = [chirp * np.fft.fftfreq(size) ** 2 for size in (rows, columns)]
            band = np.fft.ifft2(np.fft.fft2(band) * _separable_turn(*across))
        slope = 2 * np.pi / (area or 1)
        ramps = [slope * a * (np.arange(n) - n / 2) for a, n in ((down, rows), (right, columns))]
        new[:] = band * _separable_turn(*ramps) * np.float32(1 + gain)
    return result


def _separable_turn(down: Array, across: Array) -> Array:
    return np.outer(*(np.exp(1j * phase).astype(np.complex64) for phase in (down, across)))


def _corrections(optics: Optics, amounts: Array) -> Corrections:
    distance, depth, down, right = amounts[:OPTICAL].tolist()
    return Corrections(
        1 + distance * distance_per_radian(optics.problem), 1 + depth / 3, (down, right)
    )


class _Sampler:
    """Some pixels of some frames, as measured and as predicted."""

    def __init__(self, optics: Optics, box: Box, frames: Sequence[int]) -> None:
        self._optics, self._box, self._frames = optics, box, list(frames)
        # Odd, so that every column of a strip has its turn.
        self._stride = optics.grid.pixels * len(frames) // MOST_SAMPLES | 1
        self.measured = np.array([self._taken(optics.measured(index)) for index in frames])

    def predicted(self, optics: Optics, light: Array) -> Array:
        result = np.empty_like(self.measured)

        def visit(exposure: Exposure) -> None:
            if optics.problem.pixel_blur:
                blur(exposure.intensity, np.float32(optics.problem.pixel_blur), exposure.spare)
            result[self._frames.index(exposure.index)] = self._taken(exposure.intensity)

        optics.observe(light, visit, self._box, self._frames)
        return result

    def nudged(self, light: Array) -> list[Array]:
        """The prediction after a nudge to each correction, and then to each way of mimicking."""
        optics, nudges = self._optics, NUDGE * np.eye(OPTICAL)
        changes = (_corrections(optics, nudge).changes(optics.problem) for nudge in nudges)
        return [
            *(self.predicted(optics.adjusted(**change), light) for change in changes),
            *(self.predicted(optics, mimicked(optics, light, nudge)) for nudge in nudges),
        ]

    def _taken(self, plane: Array) -> Array:
        return plane.ravel()[:: self._stride].astype(np.float64)
