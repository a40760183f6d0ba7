"""The arrays file's keys since version 2: what a calibration measures besides masks and optics.

Each has the name and the meaning of a field of `Problem`. One table serves to read and to write.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, Literal

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.axes import covers
from hsphr.files.containers.image_stack import ImageStack, Index
from hsphr.files.containers.lazy_arrays import StoredArray, read_small
from hsphr.files.lazy_images import lazy_stack
from hsphr.files.limits import check_stack_size
from reconstruct.numerics.stacks import Array
from reconstruct.physics.pupil import PUPIL_POWERS
from reconstruct.problem import FurtherWave, Problem

# Follows the order in 'axes'. Releases that know only version 1 ignore a key that is new to them,
# and would solve without these effects; an 'axes' that is new to them, they refuse.
VERSION_2 = "version 2"
VERSION_3 = "version 3"  # adds the sample's magnification
LARGEST = float(np.finfo(np.float32).max)

Layout = Literal[
    "number", "by band", "pair by band", "pupil", "waves", "list", "as frames", "as masks, by band"
]
WAVE_COLUMNS = ("share", "modulated (1 or 0)", "extra_mm", "shift down", "shift right")


@dataclass(frozen=True)
class Effect:
    layout: Layout
    kind: type = float
    limits: tuple[float, float] = (-LARGEST, LARGEST)  # of a complex number: of its modulus


# The limits are wide enough for any bench, and catch percentages and other units.
EFFECTS = {
    "beam": Effect("as masks, by band", np.complex64),
    "mask_leak": Effect("by band", complex, (0, 10)),
    "oversampling": Effect("number", int, (1, 16)),
    "focal_shift_mm": Effect("by band"),
    "band_shift_px": Effect("pair by band"),
    "aperture": Effect("number", limits=(1e-6, 1)),
    "aperture_edge": Effect("number", limits=(1e-6, 2)),
    "pixel_fill": Effect("number", limits=(0, 1)),
    "source_blur_px": Effect("number", limits=(0, 100)),
    "valid": Effect("as frames", bool),
    "noise_read_variance": Effect("number", limits=(0, LARGEST)),
    "noise_gain": Effect("number", limits=(0, LARGEST)),
    "model_error": Effect("number", limits=(0, 10)),
    "reported_bands": Effect("list", int),
    "pupil_terms": Effect("pupil", complex, (0, 1e4)),
    "further_waves": Effect("waves"),
}
SINCE_VERSION_3 = {"pupil_terms", "further_waves"}


def effects_of(problem: Problem) -> dict[str, Any]:
    """Those that it has, to be written. Images are worked out as they are read."""
    found = {}
    for key, effect in EFFECTS.items():
        value, default = getattr(problem, key), getattr(Problem, key)
        if value is not None and (default is None or value != default):
            if effect.layout == "waves":
                value = np.array([[w.share, w.modulated, w.extra_mm, *w.shift_px] for w in value])
            found[key] = lazy_stack(value, effect.kind) if _is_images(effect) else value
    return found


def read_effects(
    arrays: Mapping[str, StoredArray], plain: Problem, count_last: bool, name: str
) -> dict[str, Any]:
    """As fields for `plain`, the problem that the file's other keys state. No image is read."""
    found: dict[str, Any] = {}
    for key, effect in EFFECTS.items():
        if (array := arrays.get(key)) is None:
            continue
        label, may_be_complex = f"{name}: '{key}'", np.dtype(effect.kind).kind == "c"
        if array.dtype.kind not in "biuf" + "c" * may_be_complex:
            usual = f"must be a plain array of {'' if may_be_complex else 'real '}numbers."
            raise HsphrError(f"{label} {getattr(array, 'cause', '') or usual}")
        if _is_images(effect):
            found[key] = _images(array, effect, plain, count_last, label)
        else:
            found[key] = _numbers(array, effect, plain.band_count, label)
    fine = found.get("oversampling", 1)
    needed = (0, *(fine * side for side in plain.frame_shape))
    for key in ("mask_phase_rad", "mask_amplitude", "beam"):
        stack = found.get(key, getattr(plain, key))
        if stack is not None and not covers(stack.shape, needed):
            raise HsphrError(
                f"{name}: '{key}' has images of {stack.shape[1:]}. With {fine} to a pixel "
                f"('oversampling'), it needs {needed[1:]} samples or more to cover the frames."
            )
    return found


def _is_images(effect: Effect) -> bool:
    return effect.layout in ("as frames", "as masks, by band")


def _numbers(array: StoredArray, effect: Effect, bands: int, label: str) -> Any:
    count, (least, most) = prod(array.shape), effect.limits
    terms, columns = len(PUPIL_POWERS), len(WAVE_COLUMNS)
    shape, wanted = {
        "number": ((), "one number"),
        "by band": ((bands,), f"{bands} values, one for each wavelength"),
        "pair by band": ((bands, 2), f"({bands}, 2): down and right, for each wavelength"),
        "pupil": ((bands, terms), f"({bands}, {terms}): the pupil's terms for each wavelength"),
        "waves": ((count // columns, columns), f"rows of {', '.join(WAVE_COLUMNS)}"),
        "list": ((count,), "one row of numbers"),
    }[effect.layout]
    # MATLAB has no scalars and no vectors, only matrices with sides of 1.
    if [side for side in array.shape if side != 1] != [side for side in shape if side != 1]:
        raise HsphrError(f"{label} has shape {array.shape}. It must be {wanted}.")
    if effect.layout == "list":
        least, most = 0, bands - 1
    values = read_small(array, label).reshape(shape)
    sizes = np.abs(values) if effect.kind is complex else values.astype(float)
    fitting = (sizes >= least) & (sizes <= most)
    if effect.kind is int:
        fitting &= sizes == sizes.round()
    if not fitting.all():
        each = "a whole number" if effect.kind is int else "a finite number"
        each += f" from {least:g}" * (least > -LARGEST) + f" to {most:g}" * (most < LARGEST)
        raise HsphrError(f"{label} holds {values[~fitting][0]}. Give {each}, or leave it out.")
    if effect.layout == "list" and len(np.unique(values)) < count:
        raise HsphrError(f"{label} lists a band twice. List each one once.")
    if effect.layout == "waves":
        if (values[:, 0] < 0).any():
            raise HsphrError(f"{label} holds a negative share. It must be {wanted}.")
        rows = values.astype(float).tolist()
        return tuple(FurtherWave(share, bool(on), mm, (y, x)) for share, on, mm, y, x in rows)
    return values.astype(effect.kind) if shape else effect.kind(values)


def _images(
    array: StoredArray, effect: Effect, plain: Problem, count_last: bool, label: str
) -> ImageStack:
    stack = _FiniteStack(array, count_last, effect.kind, label=label)
    if effect.layout == "as frames":
        fits, wanted = stack.shape == plain.frames.shape, "an image like each of the frames"
    else:
        fits = len(array.shape) in (2, 3) and stack.shape[0] in (1, plain.band_count)
        wanted = f"one image, or one for each of the {plain.band_count} wavelengths"
    if not fits:
        raise HsphrError(f"{label} has shape {array.shape}. Give {wanted}, in the order of 'axes'.")
    check_stack_size(stack.shape, label)
    return stack


@dataclass(eq=False)
class _FiniteStack(ImageStack):
    label: str = ""

    def __getitem__(self, index: Index, /) -> Array:
        images = super().__getitem__(index)
        if not np.isfinite(images).all():
            raise HsphrError(f"{self.label} holds NaN or infinity. Replace them with numbers.")
        return images
