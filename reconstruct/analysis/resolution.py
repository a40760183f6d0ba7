"""Which of an object's detail the frames hold: the resolution, and the error from what is lost.

Detail of one frequency at one place sends its light in one direction. An aperture may stop that
light, it may miss the sensor, or its fringes may be finer than a pixel. Noise in the frames, sent
back through the model, takes all the same losses. So its local spectrum is the frames' sensitivity
to each place and frequency, whatever the model contains.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.smoothing import box_blur
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.noise import Noise
from reconstruct.problem import Problem

# The rim, where much of the light misses the sensor: as a share of the steepest ray's travel, and
# at most of the frame.
RIM_OF_SPREAD, RIM_OF_FRAME = 0.3, 0.2
WINDOW_PX, WINDOWS_A_SIDE = (32, 64), 5
LOWEST_CYCLES = 2.5  # in a window: detail this wide is felt in full
PROBED_FRAMES, PROBED_PLANES = 4, 8  # the sensitivity is then known to about a tenth
# Under shot noise all light that arrives counts alike, whether it lands in bright or dim places.
SHOT_NOISE = Noise(1e-3, 1.0)

# Fitted to the bar targets of `python -m benchmarks.resolution`. Sensitivities are shares of that
# to wide detail. A fit recovers half of what is felt as weakly as the first, and has no doubt of
# what is felt more strongly than the second.
HALF_RECOVERED, SURELY_RECOVERED = 0.05, 0.45
NOISE_WEIGHT = 10.0  # bars are halved when their power, over one width, is this times the noise
LEAST_CONTRAST = 0.1  # a blank field is judged as if it had such bars
HALF_PERIODS = 0.75 * 2 ** (np.arange(37) / 6)  # in samples of the result


def rim_px(problem: Problem) -> tuple[int, int]:
    """The rows and the columns at each edge that errors and resolution leave out."""
    width = 0 if problem.periodic else RIM_OF_SPREAD * replace(problem, oversampling=1).spread_px
    down, across = (round(min(width, RIM_OF_FRAME * side)) for side in problem.frame_shape)
    return down, across


def trusted_box(model: ForwardModel) -> Box:
    """On the model's grid: the sensor without its rim."""
    return model.grid.sensor.grown(*(-n * model.grid.oversampling for n in rim_px(model.problem)))


class Sensitivity:
    """Of the frames, to the light's detail in some windows. Axes: window, and two of frequency."""

    def __init__(self, model: ForwardModel, light: Array, box: Box, noise: Noise) -> None:
        """`light` fills `box`."""
        problem, grid, self._model = model.problem, model.grid, model
        size = np.clip(min(problem.frame_shape) // 40 * 8, *WINDOW_PX) * grid.oversampling
        self._size = size = int(min(size, *grid.sensor.shape))
        self._windows = _windows(trusted_box(model), box, grid.sensor, size)
        cycles = np.fft.fftfreq(size, 1 / size)
        self._cycles = np.hypot(cycles[:, None], cycles)

        def patches() -> Iterator[Array]:
            return (box.placed(light, window) for window in self._windows)

        power = np.array([np.sum(np.abs(patch) ** 2, (1, 2)) for patch in patches()]) / size**2
        marked = np.quantile([_detail(patch, grid.oversampling) for patch in patches()], 0.99)
        contrast = float(np.sqrt(marked / (power.sum(1).mean() + 1e-30)))
        self._object_contrast = max(contrast, LEAST_CONTRAST)
        self._power_over_noise = float(power.sum(1).mean()) / noise.level + 1e-30
        self._weights = power.sum(1) / (power.sum() + 1e-30) + 1e-30

        any_colour, grey = np.zeros((2, len(power), size, size), np.float32)
        for gradient in _noise_gradients(model, light, box):
            for index, (window, patch) in enumerate(zip(self._windows, patches(), strict=True)):
                felt = grid.field.placed(gradient, window)
                any_colour[index] += self._spectrum(felt).mean(0)
                # Grey bars scale all bands alike. White light washes their finest fringes out.
                colour = _commonest_colour(patch)
                grey[index] += self._spectrum(np.tensordot(colour.conj(), felt, 1))
            del gradient  # before the next is made
        any_colour, self._grey = (box_blur(each, 1, (1, 2)) for each in (any_colour, grey))
        self._full = any_colour[:, self._cycles < LOWEST_CYCLES].mean(1)[:, None, None] + 1e-30
        doubt = np.clip(1 - any_colour / (SURELY_RECOVERED * self._full), 0, 1) ** 2
        doubt[:, self._cycles < LOWEST_CYCLES] = 0  # a chance dip would meet most of the light

        sums = np.zeros((2, len(light)))
        for patch, share in zip(patches(), doubt, strict=True):
            spectrum = self._spectrum(patch)
            sums += (spectrum * share).sum((1, 2)), spectrum.sum((1, 2))
        # Where the frames barely feel detail, the result holds about as much of it as it lacks.
        self.lost_by_band: Array = np.sqrt(sums[0] / (sums[1] + 1e-30))

    def described(self) -> dict[str, Any]:
        """For `Fit.chosen`: what is left of three bars with the object's own contrast."""
        problem, fine = self._model.problem, self._model.grid.oversampling
        half_periods_px = self._size / (2 * fine * np.maximum(self._cycles, 1))
        signal = self._power_over_noise * self._object_contrast**2 * half_periods_px * fine**2
        grey = self._grey + 1e-9 * self._full
        passed = 1 / (1 + (HALF_RECOVERED * self._full / grey) ** 2)
        passed /= 1 + NOISE_WEIGHT / (signal * grey)
        rings = np.rint(self._cycles).astype(int).ravel()
        mean = np.average(passed, 0, self._weights).ravel()
        by_ring = np.bincount(rings, mean) / np.bincount(rings)

        samples = min(fine, problem.upsample)
        cycles = self._size * samples / (2 * fine * HALF_PERIODS)
        contrast = np.interp(cycles, np.arange(1, len(by_ring)), by_ring[1:])
        # Three bars span a fifth either side of their frequency, so the grid's limit fades them.
        contrast *= np.clip(0.5 + (HALF_PERIODS - 1) / 0.4, 0, 1)
        return described_curve(HALF_PERIODS * problem.pixel_pitch_um / samples, contrast)

    def _spectrum(self, patches: Array) -> Array:
        """The power at each frequency. White noise gives its variance."""
        taper = np.sin(np.pi * (np.arange(self._size) + 0.5) / self._size) ** 2
        taper = (np.outer(taper, taper) / np.sum(taper**2)).astype(np.float32)
        return np.abs(np.fft.fft2(patches * taper)) ** 2


def described_curve(half_periods_um: Array, contrast: Array) -> dict[str, Any]:
    """With where it first falls to a half, coming from the widest bars; failing that, its end."""
    falling = np.minimum.accumulate(contrast[::-1])[::-1]
    curve = {"half_period_um": half_periods_um.round(4), "contrast": contrast.round(4)}
    return {
        "resolution_um": float(np.interp(0.5, falling, half_periods_um)),
        "contrast_transfer": {name: values.tolist() for name, values in curve.items()},
    }


def _noise_gradients(model: ForwardModel, light: Array, box: Box) -> Iterator[Array]:
    """Independent ones, on the whole grid. Their powers add up to the curvature of all frames."""
    total = model.problem.frame_count
    probes = max(math.ceil(PROBED_PLANES / len(light)), 2)
    whole = light if box == model.grid.field else box.placed(light, model.grid.field)
    order = np.linspace(0, total - 1, max(PROBED_FRAMES, probes)).round().astype(int)
    for seed in range(probes):
        frames = np.unique(order[seed::probes]).tolist()
        gradient = model.noise_gradient(whole, SHOT_NOISE, seed, frames=frames)
        gradient *= np.float32(np.sqrt(total / (len(frames) * probes)))
        yield gradient
        del gradient


def _windows(trusted: Box, lit: Box, sensor: Box, size: int) -> list[Box]:
    """On the sensor, with their middles spread evenly over what is both trusted and lit."""
    starts = []
    for axis in (0, 1):
        first = max(trusted[axis], lit[axis])
        end = min(trusted[axis] + trusted[axis + 2], lit[axis] + lit[axis + 2])
        count = min(max(round(2 * (end - first) / size), 1), WINDOWS_A_SIDE)
        middles = first + (np.arange(count) + 0.5) * (end - first) / count
        limits = sensor[axis], sensor[axis] + sensor[axis + 2] - size
        starts.append(np.unique(np.clip(middles - size / 2, *limits).astype(int)).tolist())
    return [Box(top, left, size, size) for top in starts[0] for left in starts[1]]


def _detail(patch: Array, samples: int) -> Array:
    """The power of its departure from the mean of the nearest pixels."""
    edge = min(4 * samples, (patch.shape[1] - 1) // 2)
    detail = np.sum(np.abs(patch - box_blur(patch, edge, (1, 2))) ** 2, 0)
    return np.asarray(detail[edge : -edge or None, edge : -edge or None])  # the blur wraps round


def _commonest_colour(patch: Array) -> Array:
    """The first principal component of its bands, as a unit vector."""
    bands = patch.reshape(len(patch), -1)
    return np.asarray(np.linalg.eigh(bands @ bands.conj().T)[1][:, -1])
