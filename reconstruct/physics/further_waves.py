"""Waves that reach the sensor beside the main one, and add to it in intensity.

Each is the main wave's own model, with flat masks or another distance.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from reconstruct.numerics.array_store import DeviceArray
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.problem import FurtherWave, Problem


class FurtherWaves:
    def __init__(self, main: ForwardModel) -> None:
        self._main, self._problem = main, main.problem
        self._models = {wave: main.adjusted(**_changes(main.problem, wave)) for wave in self.waves}

    @property
    def waves(self) -> tuple[FurtherWave, ...]:
        return self._problem.further_waves

    def predict(self, light: Array, box: Box | None, frames: Sequence[int]) -> Array:
        """What they add to these frames, in the model's unit."""
        total = np.zeros((len(frames), *self._problem.frame_shape), np.float32)
        for wave in self.waves:
            same_in_all = not wave.modulated and _differ_only_by_phase_mask(self._main)
            images = self._models[wave].predict(light, box, frames[:1] if same_in_all else frames)
            total += np.float32(wave.share) * images
        return total

    def whole_gradient(
        self, light: Array, frames: Sequence[int], slope: Callable[[int, Array], Array]
    ) -> Array:
        """Through the main wave and these, of a cost with this `slope` by each predicted frame."""
        store, whole = self._main.store, self._main.grid.field
        # Each frame's further light, until its slope takes that place.
        kept = dict(
            zip(frames, self.predict(light, None, frames), strict=True) if self.waves else ()
        )

        def respond(index: int, predicted: DeviceArray) -> DeviceArray:
            if not kept:
                return store.put(slope(index, store.get(predicted)))
            kept[index] = slope(index, store.get(predicted) + kept[index])
            return store.put(kept[index])

        gradient = self._main._sweep(light, whole, frames, respond, True)
        for wave in self.waves:
            back = self._models[wave]._sweep(
                light, whole, frames, lambda t, _: store.put(kept[t]), True
            )
            gradient = gradient + np.float32(wave.share) * back
        return gradient


def further_frames(main: ForwardModel, light: Array) -> Array:
    """What the further waves add to each frame, for light that fills the grid."""
    return FurtherWaves(main).predict(light, None, range(main.problem.frame_count))


def _changes(problem: Problem, wave: FurtherWave) -> dict[str, Any]:
    changes: dict[str, Any] = {
        "added_light": None,
        "distance_mm": problem.distance_mm + wave.extra_mm,
        "mask_shift_px": tuple(np.add(problem.mask_shift_px, wave.shift_px).tolist()),
    }
    if not wave.modulated:
        changes |= {"mask_phase_scale": np.zeros(problem.band_count), "mask_leak": None}
    return changes


def _differ_only_by_phase_mask(model: ForwardModel) -> bool:
    problem, amplitude = model.problem, model.problem.mask_amplitude
    return (
        model.motion is None
        and (problem.frame_power is None or not np.ptp(problem.frame_power, axis=0).any())
        and problem.frame_shift_px is None
        and not np.ptp(problem.distance_mm)
        and (amplitude is None or amplitude.shape[0] == 1)
    )
