"""One frame's trip from the object to the sensor, and its exact adjoint, in all bands.

Masking, transforming and summing are fused strip by strip, and no mask is kept for each band.
Either way has three legs: along the columns, along the rows, and along the columns again. Strips
that the object leaves dark, or that the sensor does not see, are not transformed.
"""

from typing import NamedTuple

import numpy as np

from reconstruct.backends.fused.fft import Plan, transform, transform_back
from reconstruct.backends.fused.wide import (
    LANES,
    STEP,
    by_row,
    load,
    load_complex,
    splat,
    transpose_tile,
)
from reconstruct.numerics.jit import kernel
from reconstruct.numerics.simd import (
    WIDTH,
    ComplexLanes,
    borrowing,
    compose,
    conj,
    phasor,
    power,
    store,
)
from reconstruct.numerics.stacks import Array

LEGS = 3
TILE = 2 * WIDTH * WIDTH  # floats in eight rows of a strip


class Route(NamedTuple):
    """All that lies between the object and the sensor in one frame."""

    mask_rad: Array  # a real plane
    mask_amplitude: Array  # a real plane, or empty for ones
    # (K, 4): the mask's turns per radian, the leak's two parts, and the amplitude of the rest.
    bands: Array
    transfer: Array
    # A shift, as complex factors for each block of rows (in lanes) and for each column; or empty.
    ramp_down: Array
    ramp_across: Array
    down: Plan
    across: Plan
    lit: tuple[int, int]  # the object is zero outside this range of strips
    seen: tuple[int, int]  # and only these reach the frame


class Share(NamedTuple):
    """Of one trip: a range of bands, a range of legs, and which of some equal parts of each leg."""

    first_band: int
    end_band: int
    first_leg: int = 0
    end_leg: int = LEGS
    part: int = 0
    parts: int = 1


class Stepping(NamedTuple):
    """field -= length x beam_power x the frame's gradient."""

    field: Array
    length: Array  # a real plane, or empty to stay
    beam_power: Array  # K or 1 real planes, or none for ones


@borrowing
def _part(span: tuple[int, int], share: Share, leg: int) -> tuple[int, int]:
    size = span[1] - span[0] if share.first_leg <= leg < share.end_leg else 0
    return (
        span[0] + size * share.part // share.parts,
        span[0] + size * (share.part + 1) // share.parts,
    )


@borrowing
def _mask(phase: Array, amplitude: Array, at: int, band: tuple[float, ...]) -> ComplexLanes:
    passed = load(amplitude, at) * band[3] if amplitude.size else splat(band[3])
    return phasor(load(phase, at) * band[0]) * passed + compose(splat(band[1]), band[2])


@kernel
def _filter_rows(
    plane: Array, transfer: Array, route: Route, share: Share, line: Array, adjoint: bool
) -> None:
    """Transform along the rows, eight at a time, multiply, and come back."""
    across, ramp = route.across, route.ramp_across
    strip_size = len(plane) // (len(line) // TILE)
    read_from, read_to = route.seen if adjoint else route.lit
    write_from, write_to = route.lit if adjoint else route.seen
    for block in range(*_part((0, strip_size // TILE), share, 1)):
        corner = block * TILE
        for at in range(0, read_from * TILE, LANES):
            store(line, at, splat(0))
        for at in range(read_to * TILE, len(line), LANES):
            store(line, at, splat(0))
        for strip in range(read_from, read_to):
            for part in range(0, STEP, LANES):
                transpose_tile(plane, strip * strip_size + corner + part, line, strip * TILE + part)
        transform(line, np.int64(0), across)
        for at in range(0, len(line), STEP):
            factor = load_complex(transfer, block * len(line) + at)
            store(line, at, load_complex(line, at) * (conj(factor) if adjoint else factor))
        if ramp.size:
            of_rows = load_complex(route.ramp_down, block * STEP)
            for x in range(len(line) // STEP):
                factor = of_rows * by_row(ramp, x)
                store(
                    line,
                    x * STEP,
                    load_complex(line, x * STEP) * (conj(factor) if adjoint else factor),
                )
        transform_back(line, np.int64(0), across)
        for strip in range(write_from, write_to):
            for part in range(0, STEP, LANES):
                transpose_tile(line, strip * TILE + part, plane, strip * strip_size + corner + part)


@kernel
def to_sensor(
    field: Array, route: Route, share: Share, waves: Array, intensity: Array, line: Array
) -> None:
    """Overwrite `waves` with each band at the sensor, and add their power to `intensity`."""
    size = intensity.shape[1] * WIDTH
    phase, amplitude = route.mask_rad, route.mask_amplitude
    for k in range(share.first_band, share.end_band):
        source, wave = field[k].ravel(), waves[k].ravel()
        band = (route.bands[k, 0], route.bands[k, 1], route.bands[k, 2], route.bands[k, 3])
        for strip in range(*_part(route.lit, share, 0)):
            for at in range(strip * size, (strip + 1) * size, LANES):
                store(
                    wave, 2 * at, load_complex(source, 2 * at) * _mask(phase, amplitude, at, band)
                )
            transform(wave, 2 * strip * size, route.down)
        _filter_rows(wave, route.transfer[k].ravel(), route, share, line, np.bool_(False))
        for strip in range(*_part(route.seen, share, 2)):
            transform_back(wave, 2 * strip * size, route.down)
            for at in range(strip * size, (strip + 1) * size, LANES):
                store(intensity, at, load(intensity, at) + power(load_complex(wave, 2 * at)))


@kernel
def to_object(
    waves: Array, gain: Array, route: Route, share: Share, total: Array, step: Stepping, line: Array
) -> None:
    """Add to `total` the adjoint of `to_sensor` applied to gain x waves, which are used up."""
    size, length, beam = gain.shape[1] * WIDTH, step.length, step.beam_power
    phase, amplitude = route.mask_rad, route.mask_amplitude
    # Last band first: it is the one still in the cache.
    for k in range(share.end_band - 1, share.first_band - 1, -1):
        target, wave, field = total[k].ravel(), waves[k].ravel(), step.field[k].ravel()
        band = (route.bands[k, 0], route.bands[k, 1], route.bands[k, 2], route.bands[k, 3])
        in_beam = k * gain.size if len(beam) > 1 else 0
        for strip in range(*_part(route.seen, share, 0)):
            for at in range(strip * size, (strip + 1) * size, LANES):
                store(wave, 2 * at, load_complex(wave, 2 * at) * load(gain, at))
            transform(wave, 2 * strip * size, route.down)
        _filter_rows(wave, route.transfer[k].ravel(), route, share, line, np.bool_(True))
        for strip in range(*_part(route.lit, share, 2)):
            transform_back(wave, 2 * strip * size, route.down)
            for at in range(strip * size, (strip + 1) * size, LANES):
                unmasked = load_complex(wave, 2 * at) * conj(_mask(phase, amplitude, at, band))
                store(target, 2 * at, load_complex(target, 2 * at) + unmasked)
                if length.size:
                    far = load(length, at) * (load(beam, in_beam + at) if beam.size else splat(1))
                    store(field, 2 * at, load_complex(field, 2 * at) - unmasked * far)
