"""Starting from the fit of the last time point, where the scene has changed little."""

import numpy as np

from reconstruct.auto.descent import Descent
from reconstruct.auto.estimate import Estimate
from reconstruct.auto.incremental import LEAST_LONG_PASSES
from reconstruct.monitor import State

# Measured by `python -m benchmarks.warm_start`.
WORTHWHILE = 0.15  # of the residual variance of the first guess
LONG_PASSES = 3  # with fewer, and few frames, parts that have moved keep their old place


def legacy(fit: Descent) -> State:
    """The light and the prior on the whole grid, since the object may move."""
    fit.move_box(fit.model.grid.field)
    return Estimate.state(fit) | {"residuals": [], "holding_out": True}


def start_from(earlier: State, fit: Descent) -> bool:
    """Give a fresh fit that light and prior, if they explain its frames far better."""
    if earlier["light"].shape != fit.light.shape:
        return False
    light = earlier["light"]
    measured, predicted = fit.model.measured(0), fit.model.predict(light, fit.box, [0])[0]
    brighter = np.nansum(measured) / (predicted[np.isfinite(measured)].sum() + 1e-30)
    light *= np.float32(np.sqrt(max(brighter, 0)))
    if not fit.variance_of(light) < WORTHWHILE * fit.variance:
        return False
    fit.restore(earlier | {"light": light, "held_variance": None, "overfit": 1.0})
    fit.variance = fit.variance_of(light)
    if fit.incremental:
        fit.incremental.passes = LEAST_LONG_PASSES - LONG_PASSES
    return True
