"""Light's way back from the sensor in one frame, and its way out again in the next, in all bands.

Masking, transforming and summing are fused strip by strip, and no mask is kept for each band.
Either way has three legs: along the columns, along the rows, and along the columns again. The two
ways share the leg at the object, so a band is fetched from memory only once a frame. Strips that
the object leaves dark, or that the sensor does not see, are not transformed.
"""

from typing import Any, NamedTuple

import numpy as np

from reconstruct.backends.fused.fft import Plan, Upcoming, transform, transform_back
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

LEGS = 5
TILE = 2 * WIDTH * WIDTH  # floats in eight rows of a strip


class Route(NamedTuple):
    """What lies between the object and the sensor in one frame."""

    taken: bool  # False before the first frame, and after the last
    mask_rad: Array  # a real plane
    mask_amplitude: Array  # a real plane, or empty for ones
    # (K, 4): the mask's turns per radian, the leak's two parts, and the amplitude of the rest.
    bands: Array
    transfer: Array
    # A shift, as complex factors for each block of rows (in lanes) and for each column; or empty.
    ramp_down: Array
    ramp_across: Array


class Planes(NamedTuple):
    """What all frames share."""

    light: Array
    beam: Array  # K or 1 complex planes, or none for ones
    waves: Array  # at the sensor: used up on the way back, and written on the way out
    gain: Array  # a real plane, which multiplies the waves on their way back
    total: Array  # what comes back is added to this, unless it is empty
    step: Array  # and, times this real plane, taken from the light, unless it is empty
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


@borrowing
def _band(route: Route, k: int) -> tuple[float, ...]:
    return route.bands[k, 0], route.bands[k, 1], route.bands[k, 2], route.bands[k, 3]


@borrowing
def _from(array: Array, at: int, floats: int, stride: int = TILE) -> Upcoming:
    address: Any = np.int64(array.ctypes.data) + 4 * at
    return Upcoming(address, 4 * stride, address + 4 * floats)


@kernel
def _filter_rows(p: Planes, k: int, route: Route, share: Share, line: Array, adjoint: bool) -> None:
    """Transform along the rows, eight at a time, multiply, and come back."""
    waves, transfer, ramp = p.waves.reshape(-1), route.transfer, route.ramp_across
    origin, strip_size = 2 * k * p.gain.size, 2 * WIDTH * p.gain.shape[1]
    read_from, read_to = p.seen if adjoint else p.lit
    write_from, write_to = p.lit if adjoint else p.seen
    for block in range(*_part((0, strip_size // TILE), share, 1 if adjoint else 3)):
        corner, factors = origin + block * TILE, origin + block * len(line)
        for at in range(0, read_from * TILE, LANES):
            store(line, at, splat(0))
        for at in range(read_to * TILE, len(line), LANES):
            store(line, at, splat(0))
        for strip in range(read_from, read_to):
            for part in range(0, STEP, LANES):
                transpose_tile(waves, strip * strip_size + corner + part, line, strip * TILE + part)
        transform(line, np.int64(0), p.across, _from(transfer, factors, len(line)))
        for at in range(0, len(line), STEP):
            factor = load_complex(transfer, factors + at)
            if ramp.size:
                factor *= load_complex(route.ramp_down, block * STEP) * by_row(ramp, at // STEP)
            store(line, at, load_complex(line, at) * (conj(factor) if adjoint else factor))
        next_rows = _from(waves, corner + TILE, 2 * p.gain.size, strip_size)
        transform_back(line, np.int64(0), p.across, next_rows)
        for strip in range(write_from, write_to):
            for part in range(0, STEP, LANES):
                transpose_tile(line, strip * TILE + part, waves, strip * strip_size + corner + part)


@kernel
def _at_object(p: Planes, k: int, back: Route, out: Route, share: Share) -> None:
    waves, light, beam, total, step = p.waves.reshape(-1), p.light, p.beam, p.total, p.step
    size, origin = p.gain.shape[1] * WIDTH, 2 * k * p.gain.size
    in_beam = origin if len(beam) > 1 else 0
    for strip in range(*_part(p.lit, share, 2)):
        first = origin + 2 * strip * size
        if back.taken:
            target = _from(light if step.size else total, first, 2 * size)
            transform_back(waves, first, p.down, target)
            phase, amplitude, band = back.mask_rad, back.mask_amplitude, _band(back, k)
            for at in range(strip * size, (strip + 1) * size, LANES):
                here = origin + 2 * at
                value = load_complex(waves, here) * conj(_mask(phase, amplitude, at, band))
                if beam.size:
                    value *= conj(load_complex(beam, in_beam + 2 * at))
                if total.size:
                    store(total, here, load_complex(total, here) + value)
                if step.size:
                    store(light, here, load_complex(light, here) - value * load(step, at))
        if out.taken:
            phase, amplitude, band = out.mask_rad, out.mask_amplitude, _band(out, k)
            for at in range(strip * size, (strip + 1) * size, LANES):
                value = load_complex(light, origin + 2 * at) * _mask(phase, amplitude, at, band)
                if beam.size:
                    value *= load_complex(beam, in_beam + 2 * at)
                store(waves, origin + 2 * at, value)
            source = waves if back.taken else light.reshape(-1)
            transform(waves, first, p.down, _from(source, first + 2 * size, 2 * size))


@kernel
def travel(p: Planes, back: Route, out: Route, share: Share, intensity: Array, line: Array) -> None:
    """The adjoint of one frame's way, then another frame's way, whose power `intensity` gains."""
    waves, gain, size = p.waves.reshape(-1), p.gain, p.gain.shape[1] * WIDTH
    for k in range(share.first_band, share.end_band):
        origin = 2 * k * gain.size
        if back.taken:
            for strip in range(*_part(p.seen, share, 0)):
                for at in range(strip * size, (strip + 1) * size, LANES):
                    value = load_complex(waves, origin + 2 * at)
                    store(waves, origin + 2 * at, value * load(gain, at))
                first = origin + 2 * strip * size
                transform(waves, first, p.down, _from(waves, first + 2 * size, 2 * size))
            _filter_rows(p, k, back, share, line, np.bool_(True))
        _at_object(p, k, back, out, share)
        if out.taken:
            _filter_rows(p, k, out, share, line, np.bool_(False))
            for strip in range(*_part(p.seen, share, 4)):
                first = origin + 2 * strip * size
                transform_back(waves, first, p.down, _from(waves, first + 2 * size, 2 * size))
                for at in range(strip * size, (strip + 1) * size, LANES):
                    value = load_complex(waves, origin + 2 * at)
                    store(intensity, at, load(intensity, at) + power(value))
