"""Which nodes of a coarse grid lie on the background, judged before anything is known of it.

`nodes` are (channel, y, x): smoothed phase, then attenuations. The constants were chosen on
plateaus, domes and crowded cells with up to a radian of bow.
"""

import numpy as np

from reconstruct.analysis.background.robust import Cutoffs, mode, robust_fit
from reconstruct.analysis.background.surfaces import (
    PLANE,
    SurfaceFit,
    followed_surfaces,
    quadratic_terms,
)
from reconstruct.numerics.stacks import Array

LEAST_NOISE_RAD = 0.004  # a cleaner field has artefacts rather than noise
GENTLE_RAD_PER_PX = 0.01  # a node whose slope is this near the usual one counts as flat
# These distances are roots of sums over the channels, since an object may show in only one.
SAME_LEVEL_RAD = 0.057  # the width of the vote for the commonest level
CUTOFFS = Cutoffs(first_rad=0.2, least_rad=5 * LEAST_NOISE_RAD, most_rad=0.4)
CLOSE_RAD = 0.03  # a node this far from a surface gives it half of its vote
USUAL_BOW_RAD = 3.0  # from peak to valley; a surface that bows more is likelier to be an object
NEAR_DEVIATIONS = 3.0  # a node within so many standard deviations of the background belongs to it


def background_nodes(nodes: Array, usable: Array, step_px: int, width: float) -> Array:
    """Those on the quadratic that most agree with, and all that join them without a step.

    `width`, in nodes, is the scale on which the background may depart from a quadratic.
    """
    slopes = np.array(np.gradient(nodes, axis=(1, 2)))
    # A large smooth object can pass for a curved background, so a plane is tried as a start too.
    trials = [_trial(nodes, slopes, usable, step_px, bowed) for bowed in (False, True)]
    level = max(trials, key=lambda trial: trial[0])[1]
    for _ in range(40):
        off = nodes - followed_surfaces(nodes, level, width)
        limits = NEAR_DEVIATIONS * deviations(off[:, level])
        near = usable & (np.abs(off) <= limits[:, None, None]).all(0)
        if not near.any():
            break
        changed, level = np.count_nonzero(near != level), near
        if changed < 0.004 * near.sum():
            break
    return level


def deviations(values: Array) -> Array:
    """The standard deviation of each channel about zero, from its median absolute value."""
    return np.maximum(1.4826 * np.median(np.abs(values), axis=1), LEAST_NOISE_RAD)


def _trial(
    nodes: Array, slopes: Array, usable: Array, step_px: int, bowed: bool
) -> tuple[float, Array]:
    """The votes for one surface, and the nodes on it."""
    start, flat = _from_slopes(slopes, usable, GENTLE_RAD_PER_PX * step_px, bowed)
    off = nodes - start
    attenuation = off[1:].mean(0)
    darker = np.maximum(attenuation - np.quantile(attenuation[usable], 0.05), 0)
    # Clear glass is flat and bright, and people put their object in the middle.
    outwards = np.add.outer(*(np.linspace(-1, 1, side) ** 2 for side in usable.shape))
    votes = flat * np.exp(-2 * darker) * (0.5 + outwards)
    off, per_channel = off.reshape(len(off), -1), 1 / np.sqrt(len(off))
    off -= mode(off, votes.ravel(), [SAME_LEVEL_RAD * per_channel])[:, None]

    terms = quadratic_terms(usable.shape)
    cutoffs = Cutoffs(*(each * per_channel for each in CUTOFFS))
    fit = robust_fit(off, terms, cutoffs, trust=flat.ravel(), first_terms=PLANE)
    distance = fit.distances_rad.reshape(usable.shape) / per_channel
    limit = fit.cutoff_rad / per_channel

    surface = start[0] + (fit.coefficients[0] @ terms).reshape(usable.shape)
    bow_rad = np.ptp((surface - SurfaceFit(usable).through(surface, PLANE))[usable])
    support = np.sum(votes / (1 + (distance / CLOSE_RAD) ** 2)) / (
        1 + (bow_rad / USUAL_BOW_RAD) ** 2
    )
    return float(support), usable & (distance <= max(limit, distance[usable].min()))


def _from_slopes(slopes: Array, usable: Array, gentle: float, bowed: bool) -> tuple[Array, Array]:
    """A first surface for each channel, and how flat each node is, from 0 to 1.

    It is integrated from the usual slopes, which an object with a flat top does not change.
    """
    usual = np.median(slopes[:, :, usable], axis=2)[..., None, None] + np.zeros_like(slopes)
    for turn in range(5 if bowed else 1):
        steepness = np.sqrt(((slopes - usual) ** 2).sum((0, 1)))
        scale = max(2 * np.quantile(steepness[usable], 0.15), gentle)
        flat = usable / (1 + (steepness / scale) ** 2) ** 2
        if bowed and turn < 4:
            fit = SurfaceFit(flat)
            usual = np.array([[fit.through(image, PLANE) for image in axis] for axis in slopes])
    # The trapezoid rule from the first node is exact for slopes that are linear.
    places = np.indices(usable.shape)[:, None]
    return ((usual + usual[..., :1, :1]) / 2 * places).sum(0), flat
