"""Speeds up wide changes of colour: some bands brighter, others darker, and their sum the same.

Smooth masks give neighbouring wavelengths nearly the same pattern, so the frames feel such a
change tens of times less than one of brightness. Plain steps then leave it to the prior, which
flattens each spectrum and so moves one stain into another. Over a cell the frames know better.
"""

import numpy as np

from reconstruct.auto.components import by_rows
from reconstruct.auto.quasi_newton import dot
from reconstruct.auto.slow_phase import cosines
from reconstruct.numerics.jit import summing_kernel
from reconstruct.numerics.smoothing import filled_share
from reconstruct.numerics.stacks import Array

# Tuned on stained cells: `python -m benchmarks.measuring well-made`.
COLOURS = 3  # polynomials in wavenumber, beside the constant
WEAKLY_FELT = 0.2  # of the curvature by brightness; plain steps serve for the rest
NEWTON_SHARE = 0.08  # for each frame
LARGEST_SHARE = 0.5
# Newton's step divides by the curvature. To that are added this share of the curvature by
# brightness, and the precision of a prior that gives a relative amplitude this variance.
LEAST_FELT, LARGEST_VARIANCE = 0.003, 0.05
LARGEST_CHANGE = 0.2


@summing_kernel
def _by_amplitude(light: Array, gradient: Array, modes: Array, first: int, end: int) -> Array:
    """Some rows of the gradient with respect to each mode's relative amplitude."""
    result = np.zeros((len(modes), end - first, light.shape[2]), np.float32)
    for y in range(first, end):
        for k in range(len(light)):
            u, g = light[k, y].view(np.float32), gradient[k, y].view(np.float32)
            for j in range(len(modes)):
                weight, line = modes[j, k], result[j, y - first]
                for x in range(len(line)):
                    line[x] += weight * (u[2 * x] * g[2 * x] + u[2 * x + 1] * g[2 * x + 1])
    return result


class SlowColour:
    def __init__(
        self,
        light: Array,
        noise_gradient: Array,
        wavelengths_nm: Array,
        noise_level: float,
        threads: int,
    ) -> None:
        (down, self._rows), (across, self._columns) = map(cosines, light.shape[1:])
        radius = np.hypot(down[:, None] / down[-1], across / across[-1])
        taper = np.cos(np.pi / 2 * np.clip(2 * radius - 1, 0, 1)) ** 2
        self._threads, modes = threads, _polynomials(light, wavelengths_nm)
        spectra = self._spectra(light, noise_gradient, modes)
        filled = filled_share(self._rows[:, ::4].T @ spectra[0] @ self._columns[:, ::4])
        flat = spectra.reshape(len(modes), -1).astype(float)
        curvature = flat @ flat.T / (flat.shape[1] * filled)
        felt, mixtures = np.linalg.eigh(curvature[1:, 1:])
        weak = felt < WEAKLY_FELT * curvature[0, 0]
        damping = LEAST_FELT * curvature[0, 0] + noise_level / LARGEST_VARIANCE
        self._modes = np.ascontiguousarray(mixtures.T[weak] @ modes[1:], np.float32)
        self._gains = (taper / (felt[weak, None, None] + damping)).astype(np.float32)

    def descend(self, light: Array, gradient: Array, frames: int, all_frames: int) -> None:
        """In place: a share of Newton's step, from the gradient of some of the frames."""
        if not len(self._modes):
            return
        length = min(NEWTON_SHARE, LARGEST_SHARE / frames) * all_frames
        steps = self._spectra(light, gradient, self._modes) * self._gains * np.float32(-length)
        down = self._rows.T @ steps

        def move(rows: slice) -> None:
            changes = down[:, rows] @ self._columns
            for band, weights in zip(light, self._modes.T, strict=True):
                change = np.tensordot(weights, changes, 1)
                band[rows] *= 1 + np.clip(change, -LARGEST_CHANGE, LARGEST_CHANGE)

        by_rows(move, light.shape[1:], self._threads)

    def _spectra(self, light: Array, gradient: Array, modes: Array) -> Array:
        def across(rows: slice) -> Array:
            return _by_amplitude(light, gradient, modes, rows.start, rows.stop) @ self._columns.T

        return self._rows @ np.concatenate(by_rows(across, light.shape[1:], self._threads), axis=1)


def _polynomials(light: Array, wavelengths_nm: Array) -> Array:
    """(modes, bands), orthonormal with each band's share of the light as its weight."""
    power = np.array([dot(band, band) for band in light]) + 1e-30
    root, wavenumbers = np.sqrt(power / power.sum())[:, None], 1 / wavelengths_nm
    position = (wavenumbers - wavenumbers.mean()) / (np.ptp(wavenumbers) or 1)
    powers = np.vander(position, min(COLOURS + 1, len(light)), increasing=True)
    return np.ascontiguousarray((np.linalg.qr(root * powers)[0] / root).T, np.float32)
