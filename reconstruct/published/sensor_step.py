"""Steps 2 to 5 of the iteration: out to the sensor, the proximity operator, and back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from reconstruct.errors import ProblemError
from reconstruct.numerics.jit import kernel
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel

Gain = Callable[[Array, Array], Array]  # a proximity operator: predicted, measured -> gain
Scratch = Callable[[tuple[int, ...], Any], Any]  # as `Monitor.scratch`

SAMPLED_PIXELS = 40_000  # over all frames: enough to judge the misfit and the noise
_REGULARISATION = 1e-3  # of the best-lit pixel's weight


class SensorStep:
    """Holds the Lagrange multipliers, and a sample of the pixels as they were last predicted."""

    def __init__(self, model: ForwardModel, multipliers: bool, scratch: Scratch = np.zeros) -> None:
        self.model, problem = model, model.problem
        shape = (problem.frame_count, problem.band_count, *model.grid.shape)
        self.multipliers = scratch(shape, np.complex64) if multipliers else None
        self._inverse_weight = _inverse_weight(model)
        self._sampled = [self._choose_pixels(index) for index in range(problem.frame_count)]
        self._predicted = [np.zeros(len(pixels), np.float32) for pixels in self._sampled]
        self.measured = np.concatenate(
            [model.measured(index).take(pixels) for index, pixels in enumerate(self._sampled)]
        )
        if not len(self.measured):
            raise ProblemError(
                "Every pixel is saturated or marked as bad. Record again with a shorter exposure."
            )

    @property
    def predicted(self) -> Array:
        return np.concatenate(self._predicted)

    @property
    def residual(self) -> float:
        return float(np.sqrt(np.mean((self.measured - self.predicted).astype(float) ** 2)))

    def __call__(self, light: Array, gain_of: Gain, plain: bool = False) -> Array:
        """The preliminary estimate that follows `light`; if `plain`, without the multipliers.

        Only the change at the sensor is carried back. That is the paper's step wherever
        propagation keeps all the light, and does not darken the object where it cannot.
        """

        def visit(index: int, waves: Array) -> None:
            intensity = _summed_power(waves)
            target = self._target(index, intensity)
            if self.multipliers is None or plain:
                waves *= gain_of(intensity, target) - 1
                return
            multipliers = self.multipliers[index]
            waves += multipliers
            gain = gain_of(_summed_power(waves), target)
            _update(waves.view(np.float32), multipliers.view(np.float32), gain.repeat(2))
            if not isinstance(self.multipliers, np.ndarray):
                self.multipliers[index] = multipliers

        change = self.model.sweep_waves(light, visit)
        change *= self._inverse_weight
        change += light
        return change

    def observe(self, light: Array) -> Array:
        """Refresh the sample, and return the first frame as `light` predicts it."""
        for index, pixels in reversed(list(enumerate(self._sampled))):
            (frame,) = self.model.predict(light, frames=[index])
            self._predicted[index] = frame.take(pixels)
        return frame

    def _target(self, index: int, intensity: Array) -> Array:
        """The frame as point-like pixels would have seen it. Also takes the sample."""
        model = self.model
        predicted, measured = model.read_out(intensity), model.measured(index)
        if (added := model.added_light(index)) is not None:
            predicted = predicted + added
        self._predicted[index] = predicted.take(self._sampled[index])
        return intensity + model.grid.spread_out(measured - predicted, np.nan)

    def _choose_pixels(self, index: int) -> Array:
        seen = np.flatnonzero(np.isfinite(self.model.measured(index)))
        count = min(len(seen), max(SAMPLED_PIXELS // self.model.problem.frame_count, 1))
        return np.sort(np.random.default_rng(index).choice(seen, count, replace=False))


def _inverse_weight(model: ForwardModel) -> Array:
    """1 / (sum over t of A[t]^H A[t] + reg), which is diagonal: a number for each pixel."""
    weight = model.exposure()
    floor = _REGULARISATION * weight.max((1, 2), keepdims=True) + np.finfo(np.float32).tiny
    return 1 / np.maximum(weight, floor)


@kernel
def _summed_power(waves: Array) -> Array:
    summed = np.zeros(waves.shape[1:], np.float32)
    total = summed.ravel()
    for wave in waves:
        values = wave.ravel()
        for i in range(len(total)):
            total[i] += values[i].real * values[i].real + values[i].imag * values[i].imag
    return summed


@kernel
def _update(shifted: Array, multipliers: Array, gain: Array) -> None:
    """With u = gain (wave + old): new = old - (u - wave), and back goes u - new - wave."""
    for k in range(len(shifted)):
        values, old = shifted[k].ravel(), multipliers[k].ravel()
        for i in range(len(gain)):
            new = values[i] * (np.float32(1) - gain[i])
            values[i], old[i] = old[i] - new - new, new
