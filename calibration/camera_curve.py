"""How the camera's counts depart from being proportional to the light."""

import numpy as np
from pydantic import PositiveFloat

from calibration.strict import Strict
from reconstruct.numerics.stacks import Array

POWERS = (0.5, 1.0, 2.0)  # the root follows a gamma or a toe, and the square a shoulder
REACH = 1.5  # in full scales: a camera that reads low saturates beyond 1
TABLE_POINTS = 1025


class CameraCurve(Strict):
    """counts = signal (1 + sum of terms[n] (signal / full_scale_counts)^POWERS[n]), above dark."""

    full_scale_counts: PositiveFloat
    terms: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def factor(self, signal: Array) -> Array:
        """Counts over signal."""
        share = np.clip(signal / self.full_scale_counts, 0, REACH)
        parts = (term * share**power for term, power in zip(self.terms, POWERS, strict=True))
        return sum(parts, np.ones_like(share))

    def signal(self, counts: Array) -> Array:
        """What a linear camera would have read."""
        signals = np.linspace(0, REACH**0.5, TABLE_POINTS) ** 2 * self.full_scale_counts
        factors = self.factor(signals)
        read = np.maximum.accumulate(signals * factors)
        return counts / np.interp(counts, read, factors).astype(np.float32)
