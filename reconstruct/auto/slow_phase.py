"""Speeds up the wide, slow features of the phase, which the frames hardly feel.

A phase that varies little across the patch that lights one pixel barely changes that pixel, so the
cost's curvature falls as frequency squared. It is measured here, for a phase common to all bands
and for one that slopes across them, and divided out.
"""

from collections.abc import Callable

import numpy as np

from reconstruct.auto.components import by_rows
from reconstruct.auto.quasi_newton import dot
from reconstruct.numerics.jit import summing_kernel
from reconstruct.numerics.smoothing import filled_share
from reconstruct.numerics.stacks import Array

FINEST_PERIOD_PX = 16
FIRST_RING = 16  # cosines averaged for the lowest frequency; later rings double


@summing_kernel
def _by_phase(light: Array, gradient: Array, modes: Array, first: int, end: int) -> Array:
    """Some rows of the gradient with respect to each mode's phase."""
    result = np.zeros((len(modes), end - first, light.shape[2]), np.float32)
    for y in range(first, end):
        for k in range(len(light)):
            u, g = light[k, y].view(np.float32), gradient[k, y].view(np.float32)
            for j in range(len(modes)):
                weight, line = modes[j, k], result[j, y - first]
                for x in range(len(line)):
                    line[x] += weight * (u[2 * x] * g[2 * x + 1] - u[2 * x + 1] * g[2 * x])
    return result


@summing_kernel
def _add_turn(light: Array, phases: Array, modes: Array, first: int, result: Array) -> None:
    """To first order, for the rows from `first` that `phases` has."""
    for y in range(phases.shape[1]):
        for k in range(len(light)):
            u, out = light[k, first + y].view(np.float32), result[k, first + y].view(np.float32)
            for j in range(len(modes)):
                weight, line = modes[j, k], phases[j, y]
                for x in range(len(line)):
                    out[2 * x] -= weight * line[x] * u[2 * x + 1]
                    out[2 * x + 1] += weight * line[x] * u[2 * x]


@summing_kernel
def _step_and_turn(
    light: Array, gradient: Array, step: Array, phases: Array, modes: Array, first: int
) -> None:
    """(1 + j a / 2) / (1 - j a / 2) turns by nearly a, and never changes the amplitude."""
    half, one = np.float32(0.5), np.float32(1)
    for y in range(phases.shape[1]):
        length, common, sloping = step[first + y], phases[0, y], phases[-1, y]
        for k in range(len(light)):
            u, g = light[k, first + y].view(np.float32), gradient[k, first + y].view(np.float32)
            slope = modes[1, k] if len(modes) > 1 else np.float32(0)
            for x in range(len(length)):
                a = half * (common[x] + slope * sloping[x])
                scale = one / (one + a * a)
                cosine, sine = (one - a * a) * scale, (a + a) * scale
                real, imag = (
                    u[2 * x] - length[x] * g[2 * x],
                    u[2 * x + 1] - length[x] * g[2 * x + 1],
                )
                u[2 * x], u[2 * x + 1] = real * cosine - imag * sine, real * sine + imag * cosine


def cosines(size: int) -> tuple[Array, Array]:
    """The slow ones: their cycles per pixel, and their values as orthonormal rows."""
    cycles = np.arange(max(2 * size // FINEST_PERIOD_PX, 2)) / (2 * size)
    rows = np.cos(2 * np.pi * cycles[:, None] * (np.arange(size) + 0.5))
    return cycles, (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


class SlowPhase:
    def __init__(
        self,
        light: Array,
        noise_gradient: Array,
        wavelengths_nm: Array,
        threads: int,
        penalty_gradient: Callable[[Array], Array] | None = None,
    ) -> None:
        power = np.array([dot(band, band) for band in light]) + 1e-30
        slope = 1 / wavelengths_nm - np.average(1 / wavelengths_nm, weights=power)
        modes = np.array([np.ones(len(light)), slope / (np.ptp(slope) or 1)], np.float32)
        self._modes, self._threads = modes[: len(light)], threads
        (down, self._rows), (across, self._columns) = map(cosines, light.shape[1:])
        squared = np.add.outer(down**2, across**2)

        spectra = self._spectra(light, noise_gradient)
        # Only part of the grid lights the sensor. The curvature there is the mean over the whole
        # grid, divided by that part's share.
        filled = filled_share(self._rows[:, ::4].T @ spectra[0] @ self._columns[:, ::4])
        self._gains = np.zeros(spectra.shape, np.float32)
        for j, spectrum in enumerate(spectra):
            curvature = _by_ring(
                spectrum.astype(float) ** 2, squared, cautious=penalty_gradient is None
            )
            if penalty_gradient:
                curvature += self._prior_curvature(light, j, squared, penalty_gradient)
            gain = 1 / np.maximum(curvature / filled, 1e-20)
            # Plain steps already suit the finest cosine, so only the excess over it is added.
            self._gains[j] = np.maximum(gain - gain[-1, -1], 0)
        self._gains[:, 0, 0] = 0

    def add_step(self, light: Array, gradient: Array, step: Array) -> None:
        """Add to `step` these phases' share of the inverse curvature times `gradient`."""
        down = self._inverse_curvature_times(light, gradient)

        def add(rows: slice) -> None:
            _add_turn(light, down[:, rows] @ self._columns, self._modes, rows.start, step)

        by_rows(add, light.shape[1:], self._threads)

    def descend(self, light: Array, gradient: Array, step: Array, newton_share: float) -> None:
        """In place: `step` times the gradient, and a share of Newton's step on these phases."""
        down = self._inverse_curvature_times(light, gradient) * np.float32(-newton_share)

        def move(rows: slice) -> None:
            phases = down[:, rows] @ self._columns
            _step_and_turn(light, gradient, step, phases, self._modes, rows.start)

        by_rows(move, light.shape[1:], self._threads)

    def _inverse_curvature_times(self, light: Array, gradient: Array) -> Array:
        """For each mode and row, as the cosines along it."""
        return self._rows.T @ (self._gains * self._spectra(light, gradient))

    def _spectra(self, light: Array, gradient: Array) -> Array:
        def across(rows: slice) -> Array:
            return _by_phase(light, gradient, self._modes, rows.start, rows.stop) @ self._columns.T

        return self._rows @ np.concatenate(by_rows(across, light.shape[1:], self._threads), axis=1)

    def _prior_curvature(
        self, light: Array, mode: int, squared: Array, penalty_gradient: Callable[[Array], Array]
    ) -> Array:
        """Measured for a flat phase and for the finest cosine; a parabola between them."""
        measured = []
        for index in (0, -1):
            phase, turn = np.outer(self._rows[index], self._columns[index]), np.zeros_like(light)
            _add_turn(light, phase[None], self._modes[mode : mode + 1], 0, turn)
            measured.append(dot(turn, penalty_gradient(turn)))
        return measured[0] + max(measured[1] - measured[0], 0) * squared / squared[-1, -1]


def _by_ring(spectrum: Array, squared: Array, cautious: bool) -> Array:
    """A noisy spectrum, smoothed over rings of frequency."""
    order = np.argsort(squared, axis=None)[1:]
    rings = np.log2(1 + np.arange(len(order)) / FIRST_RING).astype(int)
    rings = np.minimum(rings, max(rings[-1] - 1, 0))
    counts, frequency = np.bincount(rings), squared.ravel()[order]
    slopes = np.bincount(rings, spectrum.ravel()[order] / frequency) / counts
    if cautious:  # the first rings hold few values, and no line search checks a step on them
        slopes = np.maximum.accumulate(slopes[::-1])[::-1]
    return squared * np.interp(squared, np.bincount(rings, frequency) / counts, slopes)
