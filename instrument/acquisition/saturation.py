"""How much saturation pays, and how much does harm.

Smooth masks focus light into caustics. An exposure that spares those leaves the mean pixel a
twentieth of its range. A longer one loses them, but each mask's lie elsewhere, so the other frames
make up for them, while all other pixels gain light. What must not be lost is one part of the
sensor in most frames. docs/reference/benchmarks/acquisition.md has the constants' trials.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from instrument.acquisition.camera_frames import SATURATED_SHARE, sample

PATCH_PX = 16  # wider than a caustic, and about as wide as the smallest thing's shadow
MOST_LOST_LIGHT = 0.2  # the share of all light that may fall on saturated pixels
BRIGHTEST_PATCH = 0.7  # of the range, in the mean over the masks; a flat SLM then fits in too
# Of a pixel in a stored frame, against the mean signal. Below it, a bench's flaws set the error.
ENOUGH_NOISE = 0.005
HARMLESS_BRIGHTENING = 1.5  # beyond those limits, which costs a result next to nothing
HARMFUL_SHARE, HARMFUL_PATCH_SHARE = 0.35, 0.75  # of the pixels: of all, and of the worst patch


def best_exposure_ms(
    rates: Sequence[np.ndarray],
    quiet_ms: float,
    brightening: float = 1.0,
    lost_light: float = MOST_LOST_LIGHT,
) -> float:
    """`rates` are frames of a few masks, unsaturated, in shares of the range for each millisecond.

    An exposure of `quiet_ms` has little enough noise. The sample may get `brightening` times
    as bright without harm.
    """
    levels = np.sort(np.concatenate([sample(rate) for rate in rates]))[::-1]
    gathered = np.cumsum(levels)
    saturating = levels[np.argmax(gathered >= lost_light * gathered[-1])]
    patch = np.mean([_patch_means(rate) for rate in rates], axis=0).max()
    longest_ms = 1 / max(saturating, patch / BRIGHTEST_PATCH)
    return float(min(quiet_ms, longest_ms, longest_ms * HARMLESS_BRIGHTENING / brightening))


def does_harm(frames: Iterable[np.ndarray], top: float, allowed: bool = True) -> bool:
    """Whether saturation spoils a result. Where it is not `allowed`, all but a trace does."""
    shares = np.mean([_patch_means(frame >= top) for frame in frames], axis=0)
    if not allowed:
        return bool(shares.mean() > SATURATED_SHARE)
    return bool(shares.mean() > HARMFUL_SHARE or shares.max() > HARMFUL_PATCH_SHARE)


def unsaturated_parts(
    frames: Sequence[np.ndarray], top: float, dark: np.ndarray | None
) -> list[np.ndarray]:
    """Frames of one scene, dark wherever any is saturated: there they would hide a change."""
    saturated = np.any([frame >= top for frame in frames], axis=0)
    return [np.where(saturated, 0 if dark is None else dark, frame) for frame in frames]


def _patch_means(image: np.ndarray) -> np.ndarray:
    for _ in range(2):
        parts = np.array_split(image, max(len(image) // PATCH_PX, 1))
        image = np.array([part.mean(axis=0, dtype=np.float32) for part in parts]).T
    return image
