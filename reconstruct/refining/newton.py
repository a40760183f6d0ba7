"""One Gauss-Newton step on the distance, the masks' depth and warp, and the power of each frame.

The object can mimic much of each: a defocus acts like a distance, and contrast like depth. Such
changes of the object are solved for in the same step: alternating would converge very slowly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reconstruct.numerics.stacks import Array
from reconstruct.physics.free_space import propagated
from reconstruct.problem import Problem
from reconstruct.refining.corrections import Corrections, distance_per_radian, radius_px
from reconstruct.refining.sampling import PixelSample

NUDGE = 0.02  # for finite differences, in units that each turn the light by about a radian
LONGEST_STEP = 0.7
DAMPING = 2e-4  # where object and optics cannot be told apart, neither moves
WARP_PX = 0.5  # the rms movement of the masks that is one such unit
USUAL = ("distance", "depth")


@dataclass(frozen=True)
class Step:
    corrections: Corrections  # with the power of the sample's frames alone
    defocus: float
    gain: float
    # The shares of the residuals' variance that the step explains.
    by_geometry: float
    by_power: float
    by_each: dict[str, float]  # beyond what the others could

    def light_after(self, sample: PixelSample) -> Array:
        return _defocused(sample, self.defocus) * np.float32(self.gain)


def newton_step(
    sample: PixelSample, names: Sequence[str] = USUAL, depth_boost: float = 1.0
) -> Step:
    """`names` are among distance, depth, rotation and magnification."""
    problem, size = sample.problem, np.sum(sample.predicted**2, axis=1) + 1e-30

    def power_in(values: Array) -> Array:
        return np.sum(values * sample.predicted, axis=1) / size

    def without_power(values: Array) -> Array:
        return (values - power_in(values)[:, None] * sample.predicted).ravel()

    power = power_in(sample.residual)
    by_power = sample.share(np.sum((power - np.average(power, weights=size)) ** 2 * size))
    amounts, by_each, defocus, by_geometry = {}, {}, 0.0, 0.0
    if problem.coded:
        slopes = [sample.change(_corrections(problem, **{name: NUDGE})) / NUDGE for name in names]
        slopes.append(sample.change(light=_defocused(sample, NUDGE)) / NUDGE)
        columns = np.array([without_power(slope) for slope in slopes])
        normal, score = columns @ columns.T, columns @ without_power(sample.residual)
        normal += np.diag(DAMPING * normal.diagonal() + 1e-9 * normal.trace() + 1e-30)
        inverse = np.linalg.inv(normal)
        solution = inverse @ score
        by_geometry = sample.share(score @ solution - score[-1] ** 2 / normal[-1, -1])
        by_each = dict(
            zip(names, map(sample.share, solution**2 / inverse.diagonal()), strict=False)
        )
        solution[:-1] *= [depth_boost if name == "depth" else 1 for name in names]
        solution /= max(np.abs(solution).max() / LONGEST_STEP, 1)
        power -= solution @ [power_in(slope) for slope in slopes]
        amounts, defocus = dict(zip(names, solution.tolist(), strict=False)), float(solution[-1])
    power = np.maximum(1 + power, 0.2)
    by_frame = Corrections(frame_power=tuple((power / power.mean()).tolist()))
    corrections = _corrections(problem, **amounts).then(by_frame)
    return Step(corrections, defocus, float(np.sqrt(power.mean())), by_geometry, by_power, by_each)


def _corrections(
    problem: Problem,
    distance: float = 0,
    depth: float = 0,
    rotation: float = 0,
    magnification: float = 0,
) -> Corrections:
    warp = WARP_PX / radius_px(problem)
    return Corrections(
        1 + distance * distance_per_radian(problem),
        1 + depth / 3,
        mask_rotation_deg=math.degrees(rotation * warp),
        mask_magnification=1 + magnification * warp,
    )


def _defocused(sample: PixelSample, amount: float) -> Array:
    problem, pitch_um = sample.problem, sample.model.grid.pitch_um
    farthest_mm = problem.distance_mm[np.abs(problem.distance_mm).argmax()]
    distance_mm = float(amount * distance_per_radian(problem) * farthest_mm)
    return propagated(sample.light, pitch_um, problem.wavelengths_nm, distance_mm)
