"""How a bench departs from its calibration during one capture, and what that does to the frames.

Powers, shifts, the object's motion and the depth that all frames share go into the model itself.
The rest are small, so a frame is taken as linear in them, and they go into its added light.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.added_light import Images
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.motion import with_motion
from reconstruct.problem import Problem

# One frame's parameters, in this order.
POWER = slice(0, -10)  # of each band, relative
SHIFT = slice(-10, -8)  # down and right, in pixels
DEPTH = slice(-8, -7)  # of the mask's phase, relative
BLUR = slice(-7, -4)  # its covariance in square pixels: yy, xx, yx
GLOW = slice(-4, None)  # the terms of `glow_shapes`, in the model's unit
BESIDE_BANDS = 10
BEYOND_OBJECT = slice(-8, None)  # depth, blur and glow: no object mimics them, even in all frames
# One row's. A rolling shutter exposes each row at another moment, and each has its own readout.
ROW_DEPTH, ROW_POWER, ROW_OFFSET = range(3)

LEAST_POWER = 0.01
DEPTH_NUDGE = 0.005  # for a finite difference: it turns a full wave by 0.03 rad


@dataclass(frozen=True, eq=False)
class Departures:
    by_frame: Array  # (T, K + 10)
    by_row: Array | None = None  # (T, H, 3), with no mean over a frame
    motion: Array | None = None  # (2, rows, columns): of the object, over the capture, in samples

    @classmethod
    def none(cls, problem: Problem) -> "Departures":
        return cls(np.zeros((problem.frame_count, problem.band_count + BESIDE_BANDS)))

    def applied_to(self, model: ForwardModel, stated: Problem) -> ForwardModel:
        """In place of any earlier departures from the stated problem, but for the added light."""
        power, shift = self.by_frame[:, POWER], self.by_frame[:, SHIFT]
        changes = {"frame_power": stated.frame_power, "frame_shift_px": stated.frame_shift_px}
        if power.any():
            changes["frame_power"] = np.maximum(powers(stated) + power, LEAST_POWER)
        if shift.any():
            changes["frame_shift_px"] = shifts_px(stated) + shift
        scale = stated.mask_phase_scale * (1 + self.shared_depth)
        return with_motion(model.adjusted(**changes, mask_phase_scale=scale), self.motion)

    def any(self) -> bool:
        return bool(self.by_frame.any()) or self.by_row is not None or self.motion is not None

    @property
    def shared_depth(self) -> float:
        return float(self.by_frame[:, DEPTH].mean())

    @property
    def depth_variation(self) -> float:
        """Its rms, over frames and rows."""
        by_row = 0.0 if self.by_row is None else self.by_row[..., ROW_DEPTH].std()
        return float(np.hypot(self.by_frame[:, DEPTH].std(), by_row))

    @property
    def shares_any(self) -> bool:
        return bool(self.by_frame[:, BEYOND_OBJECT].any())

    def added_images(self, model: ForwardModel, light: Array, box: Box) -> Images | None:
        """What they add to the frames of a model that they were applied to; None if nothing."""
        count, shape = model.problem.frame_count, model.problem.frame_shape
        blur, glow = self.by_frame[:, BLUR], self.by_frame[:, GLOW]
        rows = np.zeros((count, 1, 3)) if self.by_row is None else self.by_row.copy()
        if np.ptp(self.by_frame[:, DEPTH]):
            rows[..., ROW_DEPTH] += self.by_frame[:, DEPTH] - self.shared_depth
        depth, power, offset = np.moveaxis(rows, 2, 0)[..., None].astype(np.float32)
        follows_light = depth.any() or power.any() or blur.any()
        if not (follows_light or offset.any() or glow.any()):
            return None
        main = model.adjusted(added_light=None)
        deeper = with_deeper_masks(main)

        def images(some: Sequence[int]) -> Array:
            some = list(some)
            total = offset[some] + np.tensordot(glow[some].astype("f4"), glow_shapes(shape), 1)
            if not follows_light:
                return np.asarray(total)
            plain = main.predict(light, box, some)
            total += power[some] * plain
            if depth.any():
                total += depth[some] / DEPTH_NUDGE * (deeper.predict(light, box, some) - plain)
            if blur.any():
                for index, image, frame in zip(some, total, plain, strict=True):
                    image += np.tensordot(blur[index].astype("f4"), blur_slopes(frame), 1)
            return np.asarray(total)

        return images

    def at_wavelengths(self, old_nm: Array, new_nm: Array) -> "Departures":
        power = [np.interp(new_nm, old_nm, frame) for frame in self.by_frame[:, POWER]]
        return replace(self, by_frame=np.hstack([power, self.by_frame[:, -BESIDE_BANDS:]]))

    def record(self, model: ForwardModel, level: float) -> dict[str, Any]:
        """For `Fit.refined`, beside `frame_record`. `level` is the frames' mean, in the model's
        unit; glow and offsets are given as shares of it."""
        record: dict[str, Any] = {}
        depth, blur, glow = (self.by_frame[:, part] for part in (DEPTH, BLUR, GLOW))
        if depth.any():
            record["frame_depth"] = 1 + depth[:, 0]
        if blur.any():
            record["frame_blur_px2"] = blur[:, :2].mean(1)
        if glow.any():
            record["frame_glow"] = glow[:, 0] / level
        if self.by_row is not None:
            sizes = np.sqrt(np.mean(self.by_row**2, (0, 1))) / (1, 1, level)
            names = ("row_depth_rms", "row_power_rms", "row_offset_rms")
            record |= {name: size for name, size in zip(names, sizes, strict=True) if size}
        if self.motion is not None:
            distance = np.hypot(*self.motion[:, *model.grid.sensor.slices])
            record["object_motion_px"] = np.quantile(distance, 0.95) / model.grid.oversampling
        return {name: np.round(np.float64(value), 5).tolist() for name, value in record.items()}


def frame_record(problem: Problem) -> dict[str, Any]:
    """How the frames' powers and shifts differ, for `Fit.refined`."""
    record: dict[str, Any] = {}
    if problem.frame_power is not None:
        power = powers(problem)
        record["frame_power"] = np.average(power, 1, problem.source_power).round(5).tolist()
        if np.ptp(power, axis=1).any():
            record["band_power"] = power.round(5).tolist()
            record["band_wavelengths_nm"] = problem.wavelengths_nm.tolist()
    if problem.frame_shift_px is not None:
        record["frame_shift_px"] = problem.frame_shift_px.round(4).tolist()
    return record


def powers(problem: Problem) -> Array:
    """(T, K), whatever form the problem has them in."""
    power = np.ones(problem.frame_count) if problem.frame_power is None else problem.frame_power
    return power.reshape(len(power), -1) * np.ones(problem.band_count)


def shifts_px(problem: Problem) -> Array:
    shifts = problem.frame_shift_px
    return np.zeros((problem.frame_count, 2)) if shifts is None else shifts


def with_deeper_masks(model: ForwardModel) -> ForwardModel:
    return model.adjusted(mask_phase_scale=model.problem.mask_phase_scale * (1 + DEPTH_NUDGE))


def blur_slopes(frame: Array) -> Array:
    """A slight blur of covariance C adds half of C times the frame's second derivatives."""
    slopes = np.zeros((3, *frame.shape), np.float32)
    slopes[0, 1:-1] = np.diff(frame, 2, axis=0) / 2
    slopes[1, :, 1:-1] = np.diff(frame, 2, axis=1) / 2
    down = frame[2:] - frame[:-2]
    slopes[2, 1:-1, 1:-1] = (down[:, 2:] - down[:, :-2]) / 4
    return slopes


def glow_shapes(shape: tuple[int, int], stride: int = 1) -> Array:
    """Legendre's polynomials. Those in y alone are left to the rows' offsets."""
    y, x = (np.linspace(-1, 1, side, dtype=np.float32)[::stride] for side in shape)
    return np.array(np.broadcast_arrays(1 + 0 * x, x, 1.5 * x**2 - 0.5, x * y[:, None]))
