"""What a model leaves of whole frames: the pixels' gains, and where the beam is not yet right."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from calibration.beam import Beam
from calibration.fitting.beam_detail import EmptyFrames
from calibration.fitting.prediction import View, whole_frames
from calibration.fitting.sensor_gain import measure_gain
from calibration.model import Model
from reconstruct.numerics.stacks import Array
from reconstruct.physics.noise import Noise

# Residuals over noise, in variance. A beam that is 1.5 % off gives this much, and solving for the
# beam as for an object adds about that error itself.
UNEXPLAINED_PATCH = 4.0
PATCH_PX = 24


class Survey(NamedTuple):
    frames: EmptyFrames  # levelled by `fine_gain`
    fine_gain: Array  # the part that no fault of the beam could pass for
    gain: Array


def survey(model: Model, beam: Beam, views: Sequence[View], noise: Noise, margin_px: int) -> Survey:
    """The views share one window."""
    predicted = whole_frames(model, views, beam, margin_px)
    counts = np.array([v.counts_for(image) for v, image in zip(views, predicted, strict=True)])
    predicted *= counts.astype(np.float32)[:, None, None]
    fine_gain, gain = np.ones((2, *model.frame_shape), np.float32)
    fine_gain[views[0].window.slices], gain[views[0].window.slices] = measure_gain(views, predicted)
    excess = sum(
        (view.levelled(gain).counts - image) ** 2
        * view.valid
        / np.maximum(noise.variance(image), 1e-6)
        for view, image in zip(views, predicted, strict=True)
    )
    unexplained = ndimage.uniform_filter(excess, PATCH_PX) > UNEXPLAINED_PATCH * len(views)
    levelled = [view.levelled(fine_gain) for view in views]
    return Survey(EmptyFrames(levelled, counts, unexplained), fine_gain, gain)
