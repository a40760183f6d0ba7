"""Finds the powers of a source's lines, from several starts.

A frame shows only wavelength x distance, so a fit can take a strong line for its neighbour at
another distance, and fit nearly as well. Only the weaker lines tell the two apart.
"""

import math

import numpy as np

from calibration.fitting import parameters
from calibration.fitting.levenberg_marquardt import fit
from calibration.from_frames.levelled_frames import LevelledFrames
from calibration.model import Model
from reconstruct.numerics.stacks import Array

MOST_STRONG_LINES = 4
WEAK_LINE_POWER = 0.2  # against the strong one's, at the start
CLEARLY_WORSE = 3.0  # in standard errors of the difference in misfit, over the frames' blocks


def fit_line_powers(model: Model, frames: LevelledFrames) -> tuple[Model, list[Model]]:
    """From a fit with equal powers to the best fit, and the others that the frames allow."""
    count = len(model.response.wavelengths_nm)
    if count == 1:
        return model, []
    strong = np.linspace(0, count - 1, min(count, MOST_STRONG_LINES)).round().astype(int)
    powers = [np.ones(count), *np.maximum(np.eye(count)[strong], WEAK_LINE_POWER)]
    free = parameters.distance() + parameters.haze() + parameters.depth()
    free += parameters.efficiency(model, continuous=False) + parameters.dispersion(model, 1)
    # Without these, the powers would stand in for them.
    free += parameters.leak(model, 0) + parameters.crosstalk() * (model.crosstalk_px > 0)
    free += parameters.strain(model)
    fits = [fit(_alike(model, p), frames, free, tolerance=0.1, rounds=3).model for p in powers]

    costs = np.array([[np.sum(rows**2) for rows in frames(each, ())] for each in fits])
    best = int(costs.sum(axis=1).argmin())
    worse = costs - costs[best]
    allowed = worse.mean(axis=1) < CLEARLY_WORSE * worse.std(axis=1) / math.sqrt(worse.shape[1] - 1)
    # Whether there is unmodulated light, or a stretch, is for the selection of effects to say.
    response = fits[best].response.changed(
        unmodulated_real=np.zeros(count), unmodulated_imaginary=np.zeros(count)
    )
    plain = fits[best].changed(response=response, distortion=model.distortion)
    return plain, [fits[i] for i in np.flatnonzero(allowed)]


def _alike(model: Model, power: Array) -> Model:
    """With these powers, and the same mean Fresnel length and mean depth."""
    nm, scale = model.response.wavelengths_nm, model.response.phase_scale
    return model.changed(
        distance_mm=model.distance_mm * np.mean(nm) / np.average(nm, weights=power),
        phase_rad=np.array(model.phase_rad) * np.mean(scale) / np.average(scale, weights=power),
        response=model.response.changed(efficiency=power / power.mean()),
    )
