"""The error that the frames' disagreement shows, whatever its cause.

Noise, and most flaws of the model, push the picture another way in each frame. So a fit to every
other frame differs from the fit to all by about as much as that differs from the truth. It starts
from the finished light, under the finished prior, so a few steps show the difference.
"""

from dataclasses import replace

import numpy as np

from reconstruct.analysis.resolution import trusted_box
from reconstruct.auto.components import Scratch
from reconstruct.auto.descent import Descent
from reconstruct.auto.incremental import LEAST_FRAMES
from reconstruct.auto.wiener import HOP, noise_in
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

# The error over that difference, after an incremental fit and after a quasi-Newton one: the steps
# are few, and what all frames share does not show. By `python -m benchmarks.trust`.
ERROR_PER_PASS, ERROR_PER_STEPS = 1.9, 1.4
# Times the root of the overfit, up to this: the less the frames determine, the slower the steps.
MOST_OVERFIT = 1.7
SHARE_OF_STEPS, STEPS = 0.15, (4, 20)  # quasi-Newton steps, against those of the fit
# Colours and wide features hardly move in so few steps. The prior's posterior variance counts
# them, but overstates by up to half elsewhere, so this share of its error is the least stated.
LEAST_OF_POSTERIOR = 0.8
FILTERED_COMPONENTS = 6  # weaker ones hold next to nothing


class HalfFit:
    def __init__(self, descent: Descent) -> None:
        self._descent, self._left = descent, 1.0
        self._errors = LEAST_OF_POSTERIOR * descent.expected_error_by_band
        if descent.model.problem.frame_count < 2:
            return
        # Becomes a sample of the light's error.
        self._sample, trusted = _on_half(descent), trusted_box(descent.model)
        factor = ERROR_PER_PASS if descent.incremental else ERROR_PER_STEPS
        factor *= min(descent.overfit, MOST_OVERFIT) ** 0.5
        for k, (ours, sample) in enumerate(zip(descent.light, self._sample, strict=True)):
            inner, theirs = (descent.box.placed(band, trusted) for band in (ours, sample))
            sample *= np.complex64(np.exp(1j * np.angle(np.vdot(theirs, inner))))
            sample -= ours
            sample *= np.float32(factor)
            size = np.linalg.norm(descent.box.placed(sample, trusted))
            self._errors[k] = np.fmax(self._errors[k], size / (np.linalg.norm(inner) + 1e-30))

    @property
    def scatter_by_band(self) -> Array:
        """The relative error of each modelled band, away from the rim."""
        # About half of the error is shared by all frames, and no filter takes that out.
        return np.asarray(self._errors * np.sqrt((1 + self._left) / 2))

    def take_out_noise(self) -> None:
        """From the fit's light over the sensor, in place. It uses the sample up."""
        descent, box, grid = self._descent, self._descent.box, self._descent.model.grid
        # With few frames, half of them cannot hold the object, and its detail passes for noise.
        if descent.model.problem.frame_count < LEAST_FRAMES:
            return
        self._sample *= np.float32(descent.overfit**-0.5)  # the same, by degrees
        around = grid.sensor.grown(HOP, HOP)
        around = Box(*around[:2], *(-(-side // HOP) * HOP for side in around.shape))
        light, sample = (box.placed(each, around) for each in (descent.light, self._sample))
        del self._sample
        basis = descent.prior.basis[:, :FILTERED_COMPONENTS]
        noise, self._left = noise_in(light, sample, basis, descent.threads)
        for band, part in zip(descent.light, noise, strict=True):
            band -= around.placed(part, box)


def _on_half(descent: Descent) -> Array:
    half = descent.with_frames(range(0, descent.model.problem.frame_count, 2))
    # The prior is halved too, so that it smooths no more than it did.
    half.prior = replace(
        descent.prior,
        noise_variance=descent.prior.noise_variance / 2,
        curvature=descent.prior.curvature / 2,
        scratch=Scratch(descent.model.idle_memory()),
    )
    if descent.incremental:
        descent.incremental.under_fixed_prior(half)
    else:
        half.under_fixed_prior(int(np.clip(SHARE_OF_STEPS * len(descent.residuals), *STEPS)))
    return half.light.copy() if half.light is descent.light else half.light
