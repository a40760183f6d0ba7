"""Pitch, rotation, flips and distortion, read from the fringes of two weak gratings.

A weak phase grating casts fringes of its own period at any distance and wavelength, so their phase
maps the sensor onto the panel with no search, up to a shift.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from calibration.errors import CalibrationError
from calibration.model import Model, Term
from instrument.devices import SlmState
from instrument.masks import Grey, to_grey
from instrument.optics import Optics
from instrument.planning import fresnel_px
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

DEPTH_RAD = 0.5
LEAST_PEAK = 200  # the fringes' power over the median of the spectrum; noise alone reaches 25
MOST_STRAIN = 0.1


@dataclass(frozen=True)
class Mapping:
    model: Model  # all but the shift
    coded: Box  # of the frame, where the SLM has an effect


def map_panel(
    record: Callable[[Grey], Array], model: Model, optics: Optics, slm: SlmState
) -> Mapping:
    """`record` shows grey levels and returns the frame, dark removed."""
    period_px = max(min(1.6 * fresnel_px(optics), min(model.frame_shape) / 3), 5)
    period = max(period_px / optics.slm_pixel_px, 4)
    block_px = min(round(2 * period * optics.slm_pixel_px), min(model.frame_shape) // 3)
    carriers, blocks = [], []
    for axis in (0, 1):
        fringes = _fringes(record, axis, period, optics, slm)
        carriers.append(_carrier(fringes))
        blocks.append(_demodulate(fringes, carriers[-1], block_px))

    strength = np.minimum(*np.abs(blocks))
    coded = strength > 0.15 * np.quantile(strength, 0.98)
    y, x = (
        2 * (block_px * (np.arange(n) - (n - 1) / 2)) / side
        for n, side in zip(coded.shape, model.frame_shape, strict=True)
    )
    powers = _powers(int(coded.sum()))
    shapes = np.array([np.outer(y**down, x**across) for down, across in powers])
    turns = np.array([_fit_phase(block, coded, shapes) for block in blocks]) / (2 * np.pi)
    matrix = period * (np.array(carriers) + turns[:, 1:3] * 2 / model.frame_shape)
    _require_square_pixels(matrix)
    bends = np.linalg.solve(matrix, period * turns[:, 3:]).T
    terms = [
        Term(y_power=down, x_power=across, y_px=y_px, x_px=x_px)
        for (down, across), (y_px, x_px) in zip(powers[3:], bends, strict=True)
    ]
    return Mapping(model.with_matrix(matrix).distorted(*terms), _bounds(coded, block_px, model))


def _fringes(
    record: Callable[[Grey], Array], axis: int, period: float, optics: Optics, slm: SlmState
) -> Array:
    """Four steps of a grating, as one complex image whose phase is the grating's."""
    depth_rad = np.ptp(optics.phase_rad) * optics.phase_wavelength_nm / optics.mean_wavelength_nm
    swing = min(DEPTH_RAD / max(depth_rad, 1e-6), 0.5)
    angle = np.expand_dims(2 * np.pi * np.arange(slm.shape[axis]) / period, 1 - axis)
    fringes: Array = np.zeros((), np.complex64)
    for step in range(4):
        shares = 0.5 + swing * np.cos(angle - step * np.pi / 2)
        frame = record(to_grey(np.broadcast_to(shares, slm.shape), slm))
        fringes = fringes + frame * np.complex64(1j**step / max(frame.mean(), 1e-6))
    return fringes


def _carrier(fringes: Array) -> Array:
    """The fringes' frequency (y, x), in cycles per pixel."""
    taper = np.outer(*(np.hanning(n).astype(np.float32) for n in fringes.shape))
    shape = [fft.next_fast_len(max(n, min(4 * n, 1024))) for n in fringes.shape]
    power = np.abs(fft.fft2(fringes * taper, shape)) ** 2
    down, across = (fft.fftfreq(n) for n in shape)
    # What is left of the beam itself lies here.
    power[np.ix_(np.abs(down) < 1.5 / len(fringes), np.abs(across) < 1.5 / fringes.shape[1])] = 0
    row, column = np.unravel_index(power.argmax(), power.shape)
    if power[row, column] <= LEAST_PEAK * np.median(power[::3, ::3]):
        raise CalibrationError(
            "Gratings on the SLM leave no fringes in the frames. Check that the SLM is on and is "
            "the display chosen, that the light is polarised along its axis, and that the camera "
            "is not exactly in the SLM's image."
        )
    return np.array([down[row], across[column]])


def _demodulate(fringes: Array, carrier: Array, block_px: int) -> Array:
    """Mean amplitude, without the carrier, in blocks centred on the frame."""
    for frequency in carrier:
        count, spare = divmod(len(fringes), block_px)
        places = np.arange(len(fringes)) - spare / 2 + 0.5
        # Overlapping triangles keep the harmonics out better than plain blocks.
        weights = np.maximum(1 - np.abs(places / block_px - np.arange(count)[:, None] - 0.5), 0)
        weights = (
            weights / weights.sum(axis=1, keepdims=True) * np.exp(-2j * np.pi * frequency * places)
        )
        fringes = (weights.astype(np.complex64) @ fringes).T
    return fringes


def _powers(blocks: int) -> list[tuple[int, int]]:
    """Of y and x, starting with 1, y and x; as high as this many blocks can determine."""
    degree = int(np.clip(math.sqrt(blocks) / 6 + 0.7, 1, 6))
    return [(order - across, across) for order in range(degree + 1) for across in range(order + 1)]


def _fit_phase(blocks: Array, coded: Array, shapes: Array) -> Array:
    """A polynomial through the blocks' phase, grown from the middle, which unwraps it."""
    inner = ndimage.binary_erosion(coded)
    used = inner if inner.sum() >= 4 * len(shapes) else coded
    places = np.argwhere(used)
    radius = np.hypot(*(places - places.mean(axis=0)).T)
    values, design = blocks[used], shapes[:, used].T
    weights = np.abs(values) / np.abs(values).mean()
    terms = np.zeros(len(shapes))
    terms[0] = np.angle(values[radius.argmin()])
    for reach in np.arange(radius.min() + 1.5, radius.max() + 6, 2):
        near = radius <= reach
        free = max(3, min(len(shapes), int(near.sum()) // 6))
        phase = design @ terms + np.angle(values * np.exp(-1j * design @ terms))
        rows = design[near, :free] * weights[near, None]
        terms[:free] = np.linalg.lstsq(rows, (phase * weights)[near], rcond=1e-4)[0]
    return terms


def _require_square_pixels(matrix: Array) -> None:
    longer, shorter = np.linalg.svd(matrix, compute_uv=False)
    if shorter < (1 - MOST_STRAIN) * longer:
        raise CalibrationError(
            "The fringes of two crossed gratings are not square to each other, or not of one "
            "period. Check that the display does not stretch the SLM's image, that settle_ms is "
            "long enough, and that the stated distance and pitches are roughly right."
        )


def _bounds(coded: Array, block_px: int, model: Model) -> Box:
    spans = []
    for axis, side in enumerate(model.frame_shape):
        lines = np.flatnonzero(coded.any(axis=1 - axis))
        start, stop = side % block_px // 2 + block_px * np.array([lines[0], lines[-1] + 1])
        # Where the panel or the beam ends within the frame, its edge casts fringes of its own.
        inset = min(block_px, (stop - start) // 4)
        start = 0 if lines[0] == 0 else start + inset
        stop = side if lines[-1] == coded.shape[axis] - 1 else stop - inset
        spans.append((int(start), int(stop - start)))
    (top, height), (left, width) = spans
    return Box(top, left, height, width)
