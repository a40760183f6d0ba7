"""Sums over the DCT of every 4 x 4 patch of an image, wrapping round at its edges.

Images are float32 (rows, columns, lanes): the real and imaginary parts of each spectral
component, padded to a multiple of eight. In a patch, each of the 16 channels of each lane has

    prior variance = scale[channel, lane] x activity[row, column, channel] + least[channel, lane]
    noise variance = noise[channel, lane] x inverse_sensitivity[row, column]

These plain array operations define what is right, and run wherever the portable model does.
`patch_kernels` does the same on the CPU, fast.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from reconstruct.numerics.array_store import ArrayStore, DeviceArray
from reconstruct.numerics.stacks import Array

SIDE = 4
CHANNELS = SIDE * SIDE
LANE_MULTIPLE = 8
PRIOR_PRECISION, POSTERIOR_VARIANCE, WIENER_GAIN = range(3)
# Bounds the temporaries: to a CPU's cache, or to enough that a GPU is kept busy.
VALUES_ON_A_CPU, VALUES_ON_A_GPU = 1 << 18, 1 << 23

_COSINES = np.cos(np.pi / SIDE * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5))
_COSINES /= np.linalg.norm(_COSINES, axis=1, keepdims=True)
# From a patch's pixels to its channels, both row by row.
DCT = np.kron(_COSINES, _COSINES).astype(np.float32)


class Variances(NamedTuple):
    scale: Array  # (16, lanes)
    activity: DeviceArray  # (rows, columns, 16); large, so it stays on the device between calls
    least: Array  # (16, lanes)
    noise: Array  # (16, lanes)
    inverse_sensitivity: Array  # (rows, columns)


def weigh(store: ArrayStore, image: DeviceArray, v: Variances, kind: int) -> DeviceArray:
    """The sum of all patches, each coefficient times its `kind`."""
    xp, (height, width, lanes), spill = store.xp, image.shape, SIDE - 1
    out = xp.zeros((height + spill, width + spill, lanes), dtype=image.dtype, device=store.device)
    inverse_dct = store.put(DCT.T / CHANNELS)
    for top, end, values, prior, noise in _coefficients(store, image, v):
        if kind == PRIOR_PRECISION:
            values /= prior
        else:
            values *= prior / (prior + noise) * (noise if kind == POSTERIOR_VARIANCE else 1)
        pixels = xp.tensordot(inverse_dct, values, axes=1)
        for index, (down, across) in enumerate(np.ndindex(SIDE, SIDE)):
            out[top + down : end + down, across : width + across, :] += pixels[index, ...]
    out[:spill, ...] += out[height:, ...]
    out[:, :spill, :] += out[:, width:, :]
    return out[:height, :width, :]


def evidence(store: ArrayStore, image: DeviceArray, v: Variances) -> tuple[Array, Array]:
    """Sums of c^2 / prior variance, and of the share of c that the data determine.

    Over places they are (2, 16, lanes); over lanes, (rows, columns, 2, 16). The first over the
    second is the factor by which a variance is too small.
    """
    xp, by_lane, by_place = store.xp, [], []
    for _, _, values, prior, noise in _coefficients(store, image, v):
        terms = xp.stack([values**2 / prior, prior / (prior + noise)])
        by_place.append(xp.permute_dims(xp.sum(terms, axis=4), (2, 3, 0, 1)))
        by_lane.append(xp.sum(terms, axis=3))
    lanes = store.get(xp.concat(by_lane, axis=2)).sum(2, np.float64)
    return lanes, np.ascontiguousarray(store.get(xp.concat(by_place, axis=0)))


def _coefficients(store: ArrayStore, image: DeviceArray, v: Variances) -> Iterator[tuple[Any, ...]]:
    """A range of rows; their coefficients (16, rows, columns, lanes); and those two variances."""
    xp, (height, width, lanes) = store.xp, image.shape
    at_once = VALUES_ON_A_CPU if "cpu" in str(store.device).lower() else VALUES_ON_A_GPU
    count, dct = max(at_once // (CHANNELS * width * lanes), 1), store.put(DCT)
    scale, least, noise = (store.put(each[:, None, None]) for each in (v.scale, v.least, v.noise))
    inverse_sensitivity = store.put(v.inverse_sensitivity[..., None])
    image = xp.concat([image, image[: SIDE - 1, ...]], axis=0)
    image = xp.concat([image, image[:, : SIDE - 1, :]], axis=1)
    for top in range(0, height, count):
        end = min(top + count, height)
        pixels = [
            image[top + down : end + down, across : width + across, :]
            for down, across in np.ndindex(SIDE, SIDE)
        ]
        activity = xp.permute_dims(v.activity[top:end, ...], (2, 0, 1))[..., None]
        values = xp.tensordot(dct, xp.stack(pixels), axes=1)
        yield top, end, values, scale * activity + least, noise * inverse_sensitivity[top:end, ...]
