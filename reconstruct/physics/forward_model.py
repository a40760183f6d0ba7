"""The one interface to the optics, for both methods, refinement, focus and calibration."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from reconstruct.numerics.array_store import ArrayStore, DeviceArray
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, read_plane
from reconstruct.physics.chain import Chain, grid_of
from reconstruct.physics.grid import Grid
from reconstruct.physics.likelihood import HELD_BLOCK_PX, Loss, compare, noise_slope
from reconstruct.physics.noise import Noise
from reconstruct.physics.screens import Illumination, Mask
from reconstruct.problem import Problem

Frames = Sequence[int] | None  # None: all of them
# From a frame's index and its prediction to the slope of some cost by that prediction.
Respond = Callable[[int, DeviceArray], DeviceArray]
# Given a frame's index and its waves at the sensor (K, rows, columns), changes them in place.
Visit = Callable[[int, Array], None]
SIGNS_STEP = 101  # from one frame's random signs to the next's; any shift makes them unrelated


class ForwardModel(ABC):
    """Callers work on the *light* that leaves the object, and in NumPy whatever the back end.

    Light is complex64 (K, height, width). It fills `box` (by default the grid), is zero elsewhere,
    and is scaled so that frames are of order 1: `unit` of their own units make one of ours.
    """

    backend: str
    # (K, R), real, with orthonormal columns. Light then has R planes, which it mixes into bands.
    mixing: Array | None = None
    motion: Array | None = None  # of the object during the capture: see `physics.motion`

    def __init__(self, problem: Problem, store: ArrayStore, grid: Grid | None = None) -> None:
        self.problem, self.store, self.grid = problem, store, grid or grid_of(problem)
        self.unit = _rms_of_first_lit_frame(problem)
        self._build()

    def adjusted(self, **changes: Any) -> Self:
        """With other values in the problem, on this grid. Shares this one's buffers."""
        other = copy(self)
        other.problem, other.store = replace(self.problem, **changes), self.store.fork()
        other._build()
        return other

    def predict(self, light: Array, box: Box | None = None, frames: Frames = None) -> Array:
        order, images = self._order(frames), {}

        def keep(index: int, predicted: DeviceArray) -> None:
            images[index] = self.store.get(self._with_added_light(predicted, index))

        self._sweep(light, self._box(light, box), order, keep, come_back=False)
        return np.array([images[index] for index in order])

    def loss(
        self,
        light: Array,
        noise: Noise,
        held: Array,
        sampled: Array,
        box: Box | None = None,
        frames: Frames = None,
        step: Array | None = None,
        come_back: bool = True,
    ) -> Loss:
        """The cost in `likelihood`, and its gradient; without `come_back`, only the cost.

        `held` (T, H / 8, W / 8) marks the blocks that are judged but have no pull, and `sampled`
        (T, n) the flat indices of the pixels whose prediction is wanted.

        With `step` (height, width), the frames are taken in turn, and each sees the light less
        `step` times the gradient of those before it: an incremental descent, which ends at
        light - step x gradient. On a large field the gradient is read from that movement, and so
        is no more exact than it.
        """
        order, xp, sums, samples = self._order(frames), self.store.xp, {}, {}
        blocks, pixels = self.store.put(held), self.store.put(sampled)

        def respond(index: int, predicted: DeviceArray) -> DeviceArray:
            predicted = self._with_added_light(predicted, index)
            samples[index] = xp.take(xp.reshape(predicted, (-1,)), pixels[index, ...])
            slope, sums[index] = self._compare(predicted, index, blocks[index, ...], noise)
            return slope

        gradient = self._sweep(light, self._box(light, box), order, respond, come_back, step)
        parts = (self.store.get(xp.stack([each[t] for t in order])) for each in (sums, samples))
        return Loss(gradient, next(parts).astype(float), next(parts))

    def noise_gradient(
        self, light: Array, noise: Noise, seed: int, box: Box | None = None, frames: Frames = None
    ) -> Array:
        """The gradient that noise alone would give. Its covariance is the cost's curvature."""
        xp, shape = self.store.xp, self.problem.frame_shape
        pixels = shape[0] * shape[1]
        bits = np.random.default_rng(seed).integers(
            0, 2, pixels + SIGNS_STEP * self.problem.frame_count, np.int8
        )
        signs = self.store.put((2 * bits - 1).astype(np.float32))

        def respond(index: int, predicted: DeviceArray) -> DeviceArray:
            own = xp.reshape(signs[SIGNS_STEP * index : SIGNS_STEP * index + pixels], shape)
            predicted = self._with_added_light(predicted, index)
            return noise_slope(xp, predicted, self._measured(index), own, noise)

        return self._sweep(light, self._box(light, box), self._order(frames), respond, True)

    def sweep_waves(self, light: Array, visit: Visit) -> Array:
        """The sum over t of A[t]^H (what `visit` leaves of A[t] light), with A the way to the
        sensor. Visits may run on several threads."""
        return self._sweep_waves(light, self._order(None), visit, come_back=True)

    def observe_waves(self, light: Array, visit: Visit, frames: Frames = None) -> None:
        """The outward half of `sweep_waves`."""
        self._sweep_waves(light, self._order(frames), visit, come_back=False)

    @abstractmethod
    def band_frames(self, light: Array, box: Box, frame: int, stride: int) -> Array:
        """What each band adds to one frame, at every `stride`th row and column."""

    @abstractmethod
    def read_out(self, intensity: Array) -> Array:
        """The frame that an intensity on the grid gives."""

    def idle_memory(self) -> Array | None:
        """Floats that a caller may use from one sweep to the next."""
        return None

    def measured(self, index: int) -> Array:
        """NaN where a pixel is not valid."""
        return self.store.get(self._measured(index))

    def added_light(self, index: int) -> Array | None:
        """The part of a predicted frame that does not follow the light."""
        added = self.problem.added_light
        return None if added is None else read_plane(added, index) / np.float32(self.unit)

    @property
    def beam(self) -> Array | None:
        """(K or 1, rows, columns), on the grid. Made anew each time."""
        stage = self.chain.find(Illumination)
        return stage.on_grid() if stage else None

    def exposure(self) -> Array:
        """The diagonal of the sum over t of A[t]^H A[t], if all light arrived. Broadcasts."""
        problem, xp = self.problem, self.store.xp
        even = problem.mask_leak is None and problem.mask_amplitude is None
        mask, power = None if even else self.chain.find(Mask), problem.frame_power
        total = np.zeros((problem.band_count, 1, 1), np.float32)
        for index in range(problem.frame_count):
            share = np.float32(np.reshape(1 if power is None else power[index], (-1, 1, 1)))
            passed = self.store.get(xp.abs(mask.transmittance(index))) ** 2 if mask else 1
            total = total + share * passed
        return total if (beam := self.beam) is None else total * np.abs(beam) ** 2

    def to_field(self, light: Array) -> Array:
        """The transmittance over the frames, of light that fills the grid."""
        problem = self.problem
        power = problem.source_power / self.unit
        scales = np.divide(1, np.sqrt(power), out=np.zeros(len(power)), where=power > 0)
        where = (problem.mask_shift_px, problem.reported_margin_px, problem.upsample)
        return np.stack(
            [
                self.grid.over_sensor(band, *where) * scale
                for band, scale in zip(light, scales.tolist(), strict=True)
            ]
        )

    @abstractmethod
    def _sweep(
        self,
        light: Array,
        box: Box,
        frames: Sequence[int],
        respond: Respond,
        come_back: bool,
        step: Array | None = None,
    ) -> Array:
        """Predict each frame; with `come_back`, return the gradient of what `respond` measures."""

    @abstractmethod
    def _sweep_waves(
        self, light: Array, frames: Sequence[int], visit: Visit, come_back: bool
    ) -> Array: ...

    def _compare(
        self, predicted: DeviceArray, index: int, held: DeviceArray, noise: Noise
    ) -> tuple[DeviceArray, DeviceArray]:
        xp, (height, width) = self.store.xp, self.problem.frame_shape
        pixels = held != 0
        for axis in (0, 1):
            pixels = xp.repeat(pixels, HELD_BLOCK_PX, axis=axis)
        return compare(xp, predicted, self._measured(index), pixels[:height, :width], noise)

    def _with_added_light(self, predicted: DeviceArray, index: int) -> DeviceArray:
        added = self.added_light(index)
        return predicted if added is None else predicted + self.store.put(added)

    def _build(self) -> None:
        # What a store keeps refers back to it, and would wait for the cycle collector.
        weakref.finalize(self, self.store.forget)
        problem, put, unit = self.problem, self.store.put, self.unit
        self.chain = Chain.of(problem, self.grid, self.store)
        self._measured = self.store.kept(
            "frames",
            (problem.frames, problem.valid),
            lambda t: put((_read_frame(problem, t) / unit).astype(np.float32, copy=False)),
        )

    def _order(self, frames: Frames) -> Sequence[int]:
        return range(self.problem.frame_count) if frames is None else frames

    def _box(self, light: Array, box: Box | None) -> Box:
        box = box or self.grid.field
        planes = self.problem.band_count if self.mixing is None else self.mixing.shape[1]
        if light.shape != (planes, *box.shape):
            raise ValueError(f"light of shape {light.shape} does not fill {box}")
        return box


def _read_frame(problem: Problem, index: int) -> Array:
    frame = read_plane(problem.frames, index)
    if frame.dtype != np.float64:
        frame = frame.astype(np.float32, copy=False)
    if problem.valid is None:
        return frame
    return np.where(read_plane(problem.valid, index), frame, np.nan)


def _rms_of_first_lit_frame(problem: Problem) -> float:
    """Dividing by it keeps float32 far from its limits."""
    for index in range(problem.frame_count):
        frame = _read_frame(problem, index).astype(np.float64)
        seen = frame[np.isfinite(frame)]
        if seen.any():
            return float(np.sqrt(np.mean(seen**2)))
    return 1.0
