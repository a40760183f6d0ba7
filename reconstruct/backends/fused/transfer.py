"""A pupil stage's gain, in the order in which the kernels meet frequencies.

For each band and each eight rows it is a strip that runs along the columns, and holds the
transforms' 1 / pixels.
"""

from functools import cache

import numpy as np

from reconstruct.backends.fused.fft import frequencies
from reconstruct.backends.fused.wide import LANES, ROWS
from reconstruct.numerics.box import Shape
from reconstruct.numerics.jit import kernel
from reconstruct.numerics.simd import WIDTH, aligned_zeros
from reconstruct.numerics.stacks import Array
from reconstruct.numerics.threads import shared_out
from reconstruct.physics.pupil import ImageShift, PupilStage


def transfer_in_lanes(stage: PupilStage, frame: int, shape: Shape, threads: int) -> Array:
    rows, columns = shape
    planes = aligned_zeros((stage.problem.band_count, rows // WIDTH, columns // ROWS, 2, LANES))
    scale = np.float32(1 / (rows * columns))

    def fill(band: int) -> None:
        gain = stage.gain(band, frame)
        if gain.shape != shape:
            gain = _embedded(gain, shape)
        gain = np.ascontiguousarray(gain, np.complex64)
        _scramble(gain, _order(rows), _order(columns), scale, planes[band])

    shared_out(fill, len(planes), rows * columns, threads)
    return planes


def ramps_in_lanes(stage: ImageShift, frame: int) -> tuple[Array, Array]:
    down, across = (ramp[_order(len(ramp))] for ramp in stage.ramps(frame))
    lanes = down.view(np.float32).reshape(-1, WIDTH, 2).swapaxes(1, 2)
    return np.tile(lanes, ROWS).ravel(), across.view(np.float32)


@cache
def _order(length: int) -> Array:
    return np.rint(frequencies(length) * length).astype(np.intp) % length


@kernel
def _scramble(gain: Array, rows: Array, columns: Array, scale: float, plane: Array) -> None:
    per_vector = plane.shape[3] // WIDTH
    for y in range(len(rows)):
        source, block, lane = gain[rows[y]], plane[y // WIDTH], y % WIDTH
        for half in range(per_vector):
            at = half * WIDTH + lane
            for x in range(len(block)):
                value = source[columns[per_vector * x + half]]
                block[x, 0, at], block[x, 1, at] = value.real * scale, value.imag * scale


def _embedded(gain: Array, shape: Shape) -> Array:
    """Repeat the impulse response of the field's period over the larger grid."""
    response = np.fft.ifft2(gain)
    for axis, size in enumerate(shape):
        lags = np.rint(np.fft.fftfreq(size) * size).astype(int)
        response = np.fft.fft(response.take(lags, axis, mode="wrap"), axis=axis)
    return response
