"""A calibrated capture under the keys of an arrays file."""

from typing import Any

import numpy as np

from hsphr.files.arrays_effects import EFFECTS, SINCE_VERSION_3, VERSION_2, VERSION_3, effects_of
from hsphr.files.arrays_keys import MAGNIFICATION
from hsphr.files.lazy_images import LazyImages, lazy_stack
from reconstruct.numerics.stacks import Array, read_plane
from reconstruct.problem import Problem


def mended_frames(problem: Problem) -> LazyImages:
    """With its neighbours' mean in a pixel that is valid in no frame. Saturated ones stay."""
    if problem.valid is None:
        return lazy_stack(problem.frames, np.float32)
    from scipy.ndimage import uniform_filter

    good = np.zeros(problem.frame_shape, bool)
    for index in range(problem.frame_count):
        good |= read_plane(problem.valid, index)
    good_share = uniform_filter(good.astype(np.float32), 3)

    def mended(index: int) -> Array:
        frame = read_plane(problem.frames, index).astype(np.float32)
        around = uniform_filter(np.where(good, frame, 0), 3)
        return np.divide(around, good_share, out=frame, where=~good & (good_share > 0.1))

    shape = problem.frames.shape
    return LazyImages(shape, np.float32, lambda at, rows, columns: mended(at[0])[rows, columns])


def capture_arrays(problem: Problem, magnification: float = 1.0) -> dict[str, Any]:
    """All that a solver knows of the capture. Images are worked out as they are read."""
    masks = {"mask_phase_rad": problem.mask_phase_rad, "mask_amplitude": problem.mask_amplitude}
    distances, effects = problem.distance_mm, effects_of(problem)
    newer = magnification != 1 or SINCE_VERSION_3 & effects.keys()
    return {
        "frames": mended_frames(problem),
        **{key: lazy_stack(stack, np.float32) for key, stack in masks.items() if stack is not None},
        "wavelengths_nm": problem.wavelengths_nm,
        "pixel_pitch_um": problem.pixel_pitch_um,
        "distance_mm": distances if np.ptp(distances) else distances[0],
        "source_power": problem.source_power,
        "mask_phase_scale": problem.mask_phase_scale,
        "axes": f"tyx {VERSION_3 if newer else VERSION_2}",
        **({} if magnification == 1 else {MAGNIFICATION: magnification}),
        **effects,
    }


def what_to_know(arrays: dict[str, Any], refocus: str | float | None, flatten: bool) -> str:
    """What the arrays cannot hold, given what the bench file asked, and what not to overlook."""
    asked = [f"--refocus {refocus}"] * (refocus not in (None, "off")) + ["--flatten"] * flatten
    cure = f": give {' '.join(asked)} when you reconstruct it" if asked else ""
    return (
        "An arrays file cannot hold the raw frames, the SLM's grey levels or the bench file's "
        f"settings{cure}. The masks "
        "alone are not the whole model: another program should also use "
        f"{', '.join(key for key in EFFECTS if key in arrays)}."
    )
