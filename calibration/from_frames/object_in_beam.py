"""Tells from what a fit leaves of a frame whether something was in the beam.

An object's diffraction pattern is alike in neighbouring samples, and noise is not. The product of
each residual with its neighbours' therefore measures that pattern alone, even in a single frame.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from calibration.errors import CalibrationError
from calibration.from_frames.levelled_frames import LevelledFrames
from calibration.from_frames.shadows import RecordedPair
from calibration.model import Model
from reconstruct.numerics.stacks import Array

# In Fresnel lengths. Light from beyond the model's grid leaves finer speckle than this.
NEIGHBOURHOOD = 1 / 12
PANEL_EDGE_LENGTHS = 2.5  # what lies beyond the panel is unknown, and diffracts this far in


class Ripple(NamedTuple):
    """The rms of the unexplained pattern, as a share of the beam's amplitude."""

    overall: float
    worst_patch: float  # a Fresnel length across

    def exceeds(self, limit: "Ripple") -> bool:
        return self.overall > limit.overall or self.worst_patch > limit.worst_patch


# Set between what empty benches and objects leave in `benchmarks.recorded_frames`.
SUSPICIOUS, OBSTRUCTED = Ripple(0.04, 0.11), Ripple(0.055, 0.17)


def unexplained_ripple(frames: LevelledFrames, model: Model) -> Ripple:
    """Of the first pair."""
    inside = np.clip(frames.inside_panel(model) / PANEL_EDGE_LENGTHS, 0, 1) ** 4
    weights = frames.weights[0] * inside
    # Haze, which includes the camera's offset, dilutes every pattern.
    left = frames.residuals(model)[0] * weights * (1 + max(model.haze, 0))
    sigma = max(NEIGHBOURHOOD * frames.length, 1)
    own_share = ndimage.gaussian_filter(np.ones((1, 1)), sigma, mode="constant").item()

    def with_neighbours(image: Array) -> Array:
        return image * (ndimage.gaussian_filter(image, sigma, mode="constant") - own_share * image)

    power, full = with_neighbours(left), with_neighbours(weights)
    worst = ndimage.gaussian_filter(power, frames.length).max()
    shares = np.array([power.mean(), worst]) / (np.array([full.mean(), full.max()]) + 1e-30)
    return Ripple(*np.sqrt(np.maximum(shares, 0)).tolist())


def require_empty_beam(pairs: Sequence[RecordedPair], ripples: Sequence[Ripple]) -> tuple[str, ...]:
    """Returns a warning if something faint may be there."""

    def described(limit: Ripple) -> str:
        over = {p.name: r for p, r in zip(pairs, ripples, strict=True) if r.exceeds(limit)}
        if not over:
            return ""
        overall, worst = np.max(list(over.values()), axis=0)
        # One obstructed pair spoils the fit, and so leaves a lesser pattern in the others.
        over = {name: ripple for name, ripple in over.items() if ripple.overall >= overall / 2}
        return (
            f"{'The frames hold' if len(over) == len(pairs) else ', '.join(over) + ': there is'} a "
            f"pattern that the SLM does not cause ({overall:.0%} of the beam's amplitude, and "
            f"{max(overall, worst):.0%} in places)"
        )

    if found := described(OBSTRUCTED):
        raise CalibrationError(
            f"{found}. An object was probably in the beam, so nothing was saved. Give frames that "
            "were recorded with the object out. If these were, check the wavelengths, and look for "
            "dirt or the edge of an iris."
        )
    if found := described(SUSPICIOUS):
        return (f"{found}. If that is a faint object and not dust, take it out and record again.",)
    return ()
