"""Unwrapping with all bands at once, for phase[k] = rate[k] x height + offset[k], modulo 2 pi.

A flood fills the smoothest pixels first, each continuing its neighbour's height. Where the bands
then disagree, as they do beyond a step of more than half a wave, it looks for the number of whole
waves that reconciles them. The offsets are unknown and may drift across the field, so each block
of pixels keeps a running estimate of them. Misfits are chi-squared, with K - 1 degrees of freedom.
"""

import numpy as np
from numba import njit

from reconstruct.numerics.stacks import Array

TURN = 2 * np.pi
MOST_WAVES = 24  # the tallest step sought
# A step is believed if it lowers the misfit by STEP_COST, plus WAVE_COST for each wave it spans.
STEP_COST, WAVE_COST = 10.0, 0.5
BLOCK = 16  # pixels on a side
OFFSET_GAIN = 1 / 32  # the weight of one pixel in its block's running mean
LAST = 255  # the flood's priority for dark pixels


@njit(cache=True, inline="always")
def _wrap(phase: float) -> float:
    return phase - TURN * np.rint(phase * (1 / TURN))


@njit(cache=True, inline="always")
def misfit_limit(bands: int) -> float:
    """A chi-squared that noise alone seldom exceeds."""
    return 3.0 * bands + 6.0


@njit(cache=True, fastmath=True)
def _nearest_fit(phase: Array, weight: Array, rates: Array, start: float) -> tuple[float, float]:
    """The least-squares height within half a wave of `start`, and its misfit."""
    score = information = misfit = 0.0
    for k in range(len(rates)):
        residual = _wrap(phase[k] - rates[k] * start)
        score += weight[k] * rates[k] * residual
        information += weight[k] * rates[k] ** 2
        misfit += weight[k] * residual**2
    return start + score / information, misfit - score**2 / information


@njit(cache=True)
def _search(phase: Array, weight: Array, rates: Array, start: float) -> tuple[float, float]:
    """The best height within `MOST_WAVES` of `start`, and its misfit with the step's cost."""
    most_precise = 0
    for k in range(len(rates)):
        if weight[k] * rates[k] ** 2 > weight[most_precise] * rates[most_precise] ** 2:
            most_precise = k
    nearest = start + _wrap(phase[most_precise] - rates[most_precise] * start) / rates[most_precise]
    best, least = start, np.inf
    for waves in range(-MOST_WAVES, MOST_WAVES + 1):
        height, misfit = _nearest_fit(
            phase, weight, rates, nearest + waves * TURN / rates[most_precise]
        )
        cost = misfit + WAVE_COST * abs(waves)
        if cost < least:
            best, least = height, cost
    return best, least


@njit(cache=True)
def pair_costs(differences: Array, weights: Array, rates: Array) -> Array:
    """How badly any one step explains each of these (N, K) differences of phase."""
    costs = np.empty(len(differences))
    for pair in range(len(differences)):
        costs[pair] = _search(differences[pair], weights[pair], rates, 0.0)[1]
    return costs


@njit(cache=True, fastmath=True)
def survey(
    phase: Array, amplitude: Array, lit: Array, table: Array, rates: Array
) -> tuple[Array, Array]:
    """Each pixel's priority, smoothest first, and whether its bands agree on the slopes there."""
    rows, columns, bands = phase.shape
    priority = np.empty((rows, columns), np.uint8)
    inside = np.zeros((rows, columns), np.bool_)
    ahead, behind, weight = np.empty(bands), np.empty(bands), np.empty(bands)
    for y in range(rows):
        for x in range(columns):
            priority[y, x] = LAST
            if not lit[y, x]:
                continue
            worst = bend = total = 0.0
            for down in range(2):
                y0, y1 = max(y - down, 0), min(y + down, rows - 1)
                x0, x1 = max(x - 1 + down, 0), min(x + 1 - down, columns - 1)
                for k in range(bands):
                    weight[k] = table[k, amplitude[y, x, k]] / 2
                    ahead[k] = phase[y1, x1, k] - phase[y, x, k]
                    behind[k] = phase[y, x, k] - phase[y0, x0, k]
                    bend += weight[k] * (_wrap(ahead[k]) - _wrap(behind[k])) ** 2
                    total += weight[k]
                worst = max(worst, _nearest_fit(ahead, weight, rates, 0.0)[1])
                worst = max(worst, _nearest_fit(behind, weight, rates, 0.0)[1])
            inside[y, x] = worst < misfit_limit(bands)
            priority[y, x] = min(64 * np.sqrt((bend + 6 * worst + bands) / total), LAST - 1)
    return priority, inside


@njit(cache=True)
def flood(
    phase: Array,
    amplitude: Array,
    table: Array,
    rates: Array,
    priority: Array,
    inside: Array,
    seed: int,
) -> tuple[Array, Array, Array]:
    """Heights, the blocks' offsets, and the pixels that failed to continue their neighbour."""
    rows, columns, bands = phase.shape
    height = np.empty((rows, columns), np.float32)
    broken = np.zeros((rows, columns), np.bool_)
    offsets = np.zeros((rows // BLOCK + 1, columns // BLOCK + 1, bands))
    entered = np.zeros((rows // BLOCK + 1, columns // BLOCK + 1), np.bool_)
    # One stack for each priority, linked through `below`; -2 marks a pixel not yet reached.
    tops, below = np.empty(LAST + 2, np.int32), np.empty(rows * columns, np.int32)
    tops[:], below[:] = -1, -2
    here, weight = np.empty(bands), np.empty(bands)

    y, x = divmod(seed, columns)
    for k in range(bands):
        offsets[y // BLOCK, x // BLOCK, k] = phase[y, x, k]
    entered[y // BLOCK, x // BLOCK] = True
    height[y, x], tops[0], below[seed] = 0, seed, -1
    level = 0
    while level <= LAST:
        if tops[level] < 0:
            level += 1
            continue
        y, x = divmod(tops[level], columns)
        tops[level] = below[tops[level]]
        offset = offsets[y // BLOCK, x // BLOCK]
        if priority[y, x] < LAST:
            for k in range(bands):
                here[k], weight[k] = phase[y, x, k] - offset[k], table[k, amplitude[y, x, k]]
            height[y, x], broken[y, x] = _place(
                here, weight, rates, np.float64(height[y, x]), inside[y, x]
            )
            if inside[y, x]:
                for k in range(bands):
                    offset[k] += OFFSET_GAIN * _wrap(here[k] - rates[k] * height[y, x])
        for v, u in ((y, x + 1), (y + 1, x), (y, x - 1), (y - 1, x)):
            if 0 <= v < rows and 0 <= u < columns and below[v * columns + u] == -2:
                place = int(priority[v, u])
                below[v * columns + u], tops[place] = tops[place], v * columns + u
                height[v, u], level = height[y, x], min(level, place)
                if not entered[v // BLOCK, u // BLOCK]:
                    entered[v // BLOCK, u // BLOCK] = True
                    for k in range(bands):
                        offsets[v // BLOCK, u // BLOCK, k] = offset[k]
    return height, offsets, broken


@njit(cache=True)
def _place(
    phase: Array, weight: Array, rates: Array, start: float, may_step: bool
) -> tuple[float, bool]:
    """A pixel on an edge mixes both sides and fits some far height by chance: it may not step."""
    height, misfit = _nearest_fit(phase, weight, rates, start)
    limit = misfit_limit(len(rates))
    if misfit < limit:
        return height, False
    if may_step:
        stepped, cost = _search(phase, weight, rates, start)
        if cost + STEP_COST < misfit and _nearest_fit(phase, weight, rates, stepped)[1] < limit:
            return stepped, True
    return height, True


@njit(cache=True)
def mend_edges(
    phase: Array,
    amplitude: Array,
    lit: Array,
    table: Array,
    rates: Array,
    offsets: Array,
    height: Array,
) -> None:
    """Move each pixel beside a step to the side that its bands fit; sweep down, then up."""
    rows, columns, bands = phase.shape
    here, weight = np.empty(bands), np.empty(bands)
    radian = 1 / max(abs(rates[0]), abs(rates[-1]))
    for turn in range(2 * rows * columns):
        y, x = divmod(min(turn, 2 * rows * columns - 1 - turn), columns)
        for v, u in ((y, x + 1), (y + 1, x), (y, x - 1), (y - 1, x)):
            if not (0 <= v < rows and 0 <= u < columns and lit[v, u] and lit[y, x]):
                continue
            if abs(height[v, u] - height[y, x]) > radian:
                for k in range(bands):
                    here[k] = phase[y, x, k] - offsets[y // BLOCK, x // BLOCK, k]
                    weight[k] = table[k, amplitude[y, x, k]]
                moved, misfit = _nearest_fit(here, weight, rates, np.float64(height[v, u]))
                kept, rival = _nearest_fit(here, weight, rates, np.float64(height[y, x]))
                height[y, x] = moved if misfit + 2 < rival else kept
