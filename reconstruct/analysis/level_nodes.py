"""Which nodes of a coarse grid lie on the background, judged before anything is known of it.

`nodes` are (channel, y, x): smoothed phase, then attenuations. The constants were chosen on
plateaus, domes and crowded cells with up to a radian of bow.
"""

import numpy as np

from reconstruct.analysis.surfaces import PLANE, QUADRATIC, SurfaceFit, following
from reconstruct.numerics.stacks import Array

LEAST_NOISE_RAD = 0.004  # a cleaner field has artefacts rather than noise
GENTLE_RAD_PER_PX = 0.01
FIRST_LIMIT_RAD, CLOSE_RAD = 0.2, 0.03
USUAL_BOW_RAD = 3.0  # from peak to valley; a surface that bows more is likelier to be an object
NEAR_DEVIATIONS = 3.0


def level_nodes(nodes: Array, usable: Array, step_px: int, width: float) -> Array:
    """Those on the commonest quadratic; then all to which it can be followed, at this width."""
    slopes = np.array(np.gradient(nodes, axis=(1, 2)))
    # A dome looks like a bow, so a start that allows for none is tried too.
    trials = [_trial(nodes, slopes, usable, step_px, bowed) for bowed in (False, True)]
    level = max(trials, key=lambda trial: trial[0])[1]
    for _ in range(40):
        off = nodes - following(nodes, level, width)
        limits = NEAR_DEVIATIONS * deviations(off[:, level])
        near = usable & (np.abs(off) <= limits[:, None, None]).all(0)
        if not near.any():
            break
        changed, level = np.count_nonzero(near != level), near
        if changed < 0.004 * near.sum():
            break
    return level


def deviations(values: Array) -> Array:
    """Of each channel about zero, robustly."""
    return np.maximum(1.4826 * np.median(np.abs(values), axis=1), LEAST_NOISE_RAD)


def _trial(
    nodes: Array, slopes: Array, usable: Array, step_px: int, bowed: bool
) -> tuple[float, Array]:
    """How much of the field speaks for one surface, and the nodes on it."""
    start, flat = _from_slopes(slopes, usable, GENTLE_RAD_PER_PX * step_px, bowed)
    off = nodes - start
    attenuation = off[1:].mean(0)
    darker = np.maximum(attenuation - np.quantile(attenuation[usable], 0.05), 0)
    # Clear glass is flat and bright, and people put their object in the middle.
    outwards = np.add.outer(*(np.linspace(-1, 1, side) ** 2 for side in usable.shape))
    votes = flat * np.exp(-2 * darker) * (0.5 + outwards)
    off -= _commonest(off.reshape(len(off), -1), votes.ravel())[:, None, None]

    limit = FIRST_LIMIT_RAD
    for turn in range(10):  # Tukey's biweight, with a limit that narrows onto the noise
        distance = np.sqrt((off**2).sum(0))
        weights = flat * np.maximum(1 - (distance / limit) ** 2, 0) ** 2
        fit = SurfaceFit(weights)
        off -= [fit.through(image, QUADRATIC if turn else PLANE) for image in off]
        typical = np.sum(weights * distance) / max(weights.sum(), 1e-9)
        limit = float(np.clip(4 * typical, max(0.7 * limit, 5 * LEAST_NOISE_RAD), 0.4))

    surface = nodes[0] - off[0]
    bow_rad = np.ptp((surface - SurfaceFit(usable).through(surface, PLANE))[usable])
    support = np.sum(votes / (1 + (distance / CLOSE_RAD) ** 2)) / (
        1 + (bow_rad / USUAL_BOW_RAD) ** 2
    )
    return float(support), usable & (distance <= max(0.75 * limit, distance[usable].min()))


def _from_slopes(slopes: Array, usable: Array, gentle: float, bowed: bool) -> tuple[Array, Array]:
    """Surfaces with the usual slopes, which plateaus leave alone; and how flat each node is."""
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


def _commonest(values: Array, votes: Array, count: int = 400) -> Array:
    picked = np.searchsorted(np.cumsum(votes), (np.arange(count) + 0.5) / count * votes.sum())
    chosen = values[:, picked].astype(np.float32)
    apart = ((chosen[:, :, None] - chosen[:, None, :]) ** 2).sum(0)
    return chosen[:, np.exp(-np.minimum(apart / 0.08**2, 30)).sum(1).argmax()]
