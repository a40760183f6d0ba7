"""What a fit leaves of some frames, and how much of that could be noise."""

from collections.abc import Sequence

import numpy as np

from reconstruct.auto.descent import Descent
from reconstruct.physics.noise import LEAST_VARIANCE, Noise
from reconstruct.solution import PREVIEW_PX, preview

RINGS = 8
RING_SAMPLES = 500  # in each; the least of smaller rings would be low by chance


class Residuals:
    def __init__(self, descent: Descent, frames: Sequence[int]) -> None:
        model, self._shape = descent.model, descent.misfit.shape
        predicted = model.predict(descent.light, descent.box, frames)
        self._predicted = np.array([preview(frame) for frame in predicted])
        measured = [model.measured(index) for index in frames]
        self._measured = np.array([preview(frame) for frame in measured])
        # From all over the frames, since their middle may be dark.
        stride = -(-max(model.problem.frame_shape) // PREVIEW_PX) | 1
        spread = np.array([[f[::stride, ::stride] for f in each] for each in (measured, predicted)])
        self._spread = np.where(np.isfinite(spread[0]), spread, spread[1]).astype(np.float64)
        self._coded = model.problem.coded
        self._variance = descent.variance
        self.first_predicted = self._predicted[0]

    @property
    def unexplained(self) -> float:
        """The residuals' rms, over that of what changes from frame to frame, or across one."""
        return float(np.sqrt(self.mean_square / self._contrast))

    @property
    def mean_square(self) -> float:
        return float(np.mean((self._spread[0] - self._spread[1]) ** 2))

    @property
    def pattern_strength(self) -> float:
        """How much of the predicted change from frame to frame is there. Noise leaves it at 1."""
        measured, predicted = self._spread - self._spread.mean(1, keepdims=True)
        return float((np.vdot(measured, predicted) + 1e-30) / (np.sum(predicted**2) + 1e-30))

    def share_of_signal(self, variance: float) -> float:
        """The rms that goes with this variance, over that of what carries the picture."""
        # Frames with no mask have only the object's contrast, which is no measure of the light.
        scale = self._contrast if self._coded else np.mean(self._spread[0] ** 2) + 1e-30
        return float(np.sqrt(max(variance, 0) / scale))

    @property
    def _contrast(self) -> float:
        measured = self._spread[0]
        return (
            float(measured.var(0, ddof=1).mean() if len(measured) > 1 else measured.var()) + 1e-30
        )

    def mean_variance(self, noise: Noise) -> float:
        return float(
            np.mean(noise.variance(self._predicted) / self._shape.variance(self._predicted))
        )

    def white_floor(self, overfit: float) -> float:
        """Noise is white: it is no more than the residuals hold in their quietest frequencies."""
        weighed = (self._measured - self._predicted) / np.sqrt(
            self._shape.variance(self._predicted)
        )
        power = (np.abs(np.fft.rfft2(np.nan_to_num(weighed))) ** 2).mean(0, np.float64)
        rows, columns = weighed.shape[1:]
        order = np.argsort(np.hypot(np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(columns)), None)
        rings = np.array_split(power.ravel()[order], np.clip(power.size // RING_SAMPLES, 1, RINGS))
        quietest = min(ring.mean() for ring in rings) / (power.mean() + 1e-300)
        # The fit has absorbed some of the noise.
        return max(float(self._variance * quietest * min(np.sqrt(overfit), 2)), LEAST_VARIANCE)
