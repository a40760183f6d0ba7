"""The arrays file: frames, masks and optics by fixed names (docs/reference/formats/arrays.md)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.arrays_effects import VERSION_2, VERSION_3, read_effects
from hsphr.files.arrays_keys import (
    MAGNIFICATION,
    MASKS,
    REQUIRED,
    check_keys,
    listed,
    out_of_struct,
)
from hsphr.files.axes import ORDERS, Axes, arrays_file_axes, covers, plain_axes, reading
from hsphr.files.containers import open_arrays
from hsphr.files.containers.image_stack import ImageStack
from hsphr.files.containers.lazy_arrays import StoredArray, read_small, read_string
from hsphr.files.frame_checks import MOSAIC_WARNING, FrameSurvey, looks_like_grey_levels, middle
from hsphr.files.limits import MAX_BANDS, check_stack_size
from hsphr.files.outputs import PathLike
from instrument.formats.file_formats import MAT, MAT_73, file_format
from instrument.magnifications import MAGNIFICATIONS
from reconstruct.numerics.stacks import Array, Stack
from reconstruct.problem import Problem

VERSIONS = {"": 1, VERSION_2: 2, VERSION_3: 3}  # by what follows the order in 'axes'
_SAMPLED_IMAGES = 3


@dataclass(frozen=True)
class ArraysFile:
    problem: Problem
    sample: str
    notes: str
    remarks: tuple[str, ...]  # what was assumed or left out
    magnification: float = 1.0  # from the object to the sensor


def read_arrays_file(
    source: PathLike | Mapping[str, Any], default_distance_mm: float | None = None
) -> ArraysFile:
    """Checks keys, types and shapes. Frames and masks are not read."""
    if isinstance(source, Mapping):
        arrays = {str(key): _as_array(value) for key, value in source.items() if value is not None}
        reader = _Reader(arrays, "The input", matlab=False)
    else:
        path = Path(source)
        reader = _Reader(open_arrays(path), str(path), matlab=_is_matlab(path))
    if default_distance_mm is not None:
        reader.arrays.setdefault("distance_mm", np.array(default_distance_mm))
    return reader.read()


def inspect_images(problem: Problem) -> tuple[str, ...]:
    """Warnings from the middle of an arrays file's first frames. Refuses grey levels as phases."""
    if problem.mask_phase_rad is not None:
        for mask in _sample(problem.mask_phase_rad):
            if looks_like_grey_levels(mask):
                raise HsphrError(
                    f"'mask_phase_rad' holds whole numbers up to {mask.max():g}, which look like "
                    "grey levels. Convert them to radians, or use hsphr import --slm-images."
                )
    survey = FrameSurvey()
    for frame in _sample(problem.frames):
        survey.add(frame)
    warnings = [MOSAIC_WARNING] * survey.mosaic
    if survey.piled_up and problem.valid is None:
        warnings.append(
            f"In the first frames {survey.clipping()}, as saturated ones do, and they are fitted "
            "as if they were right. hsphr import makes a capture that leaves them out."
        )
    return tuple(warnings)


def _sample(stack: Stack) -> Array:
    rows, columns = middle(tuple(stack.shape[1:]))
    return stack[:_SAMPLED_IMAGES, rows, columns]


def _is_matlab(path: Path) -> bool:
    return path.suffix.lower() == ".mat" or file_format(path) in (MAT, MAT_73)


def _as_array(value: Any) -> StoredArray:
    if isinstance(getattr(value, "dtype", None), np.dtype) and np.ndim(value):
        return value  # it may be lazy, as those of Zarr and h5py are
    try:
        return np.asarray(value)
    except ValueError:
        return np.array(None)


class _Reader:
    def __init__(self, arrays: dict[str, StoredArray], name: str, matlab: bool) -> None:
        self.arrays = {
            key: array
            for key, array in out_of_struct(arrays).items()
            if not key.startswith("__") and (0 not in array.shape or key in REQUIRED)
        }
        self.name = name
        self.matlab = matlab
        self.remarks: list[str] = []

    def read(self) -> ArraysFile:
        order, version = self._stated_axes()
        self.remarks += check_keys(self.arrays, self.name, version)
        stacks = self._stacks(order)
        frames = stacks["frames"]
        wavelengths = self._vector("wavelengths_nm")
        with np.errstate(all="ignore"):  # a zero wavelength is named when values are checked
            default_scale = wavelengths[0] / wavelengths
        problem = Problem(
            frames=frames,
            wavelengths_nm=wavelengths,
            pixel_pitch_um=self._scalar("pixel_pitch_um"),
            distance_mm=self._distances(frames.shape[0]),
            source_power=self._per_band("source_power", np.ones(len(wavelengths))),
            mask_phase_rad=stacks.get("mask_phase_rad"),
            mask_amplitude=stacks.get("mask_amplitude"),
            mask_phase_scale=self._per_band("mask_phase_scale", default_scale),
            periodic=self._periodic(),
        )
        if version >= 2:
            effects = read_effects(self.arrays, problem, frames.count_last, self.name)
            problem = replace(problem, **effects)
        sample, notes = self._text("sample"), self._text("notes")
        magnification = self._magnification() if version >= 3 else 1.0
        return ArraysFile(problem, sample, notes, tuple(self.remarks), magnification)

    def _magnification(self) -> float:
        least, most = MAGNIFICATIONS
        stated = self._scalar(MAGNIFICATION) if MAGNIFICATION in self.arrays else 1.0
        if not least <= stated <= most:
            raise self._error(f"'{MAGNIFICATION}' is {stated:g}. Give {least:g} to {most:g}.")
        return stated

    def _error(self, message: str) -> HsphrError:
        return HsphrError(f"{self.name}: {message}")

    def _real(self, key: str) -> StoredArray:
        array = self.arrays[key]
        if cause := getattr(array, "cause", ""):
            raise self._error(f"'{key}' {cause}")
        if array.dtype.kind == "c":
            parts = "angle(mask) as 'mask_phase_rad' and abs(mask) as 'mask_amplitude'"
            cure = {"frames": "intensities, abs(u)**2", **dict.fromkeys(MASKS, parts)}
            raise self._error(f"'{key}' is complex. Save {cure.get(key, 'real numbers')}.")
        if array.dtype.kind not in "biuf":
            held = "text" if array.dtype.kind in "US" else "objects, or rows of unequal length"
            raise self._error(f"'{key}' holds {held}. Save it as a plain array of numbers.")
        if not prod(array.shape):
            raise self._error(f"'{key}' is empty, with shape {array.shape}. Fill it in.")
        return array

    def _stacks(self, order: Axes | None) -> dict[str, ImageStack]:
        keys = [key for key in ("frames", *MASKS) if key in self.arrays]
        for key in keys:
            if len(shape := self._real(key).shape) not in (2, 3):
                raise self._error(
                    f"'{key}' has shape {shape}. It must be (T, H, W), or (H, W) for one image."
                )
        count_last = (order or self._likely_axes()) == "yxt"
        stacks = {key: ImageStack(self.arrays[key], count_last) for key in keys}
        for key, stack in stacks.items():
            check_stack_size(stack.shape, f"{self.name}: '{key}'")
            if key in MASKS:
                self._check_masks(stacks["frames"], stack, key)
        if len(sizes := {stacks[key].shape[1:] for key in keys[1:]}) > 1:
            raise self._error(f"{listed(keys[1:])} differ in size: {sizes}. Crop them alike.")
        return stacks

    def _check_masks(self, frames: ImageStack, masks: ImageStack, key: str) -> None:
        shapes = f"'frames' has shape {frames.array.shape} and '{key}' {masks.array.shape}"
        one_for_all = key == "mask_amplitude" and masks.shape[0] == 1
        if masks.shape[0] != frames.shape[0] and not one_for_all:
            raise self._error(
                f"{shapes}: {frames.shape[0]} frames but {masks.shape[0]} masks. Save one mask "
                "for each frame, with the axes of both in one order; if that order was misread, "
                "add axes = 'tyx' or 'yxt'."
            )
        if not covers(masks.shape, frames.shape):
            raise self._error(
                f"{shapes}: the masks are smaller than the frames. Resample them to the frames' "
                "pitch, or crop the frames."
            )
        if key == "mask_phase_rad" and masks.array.dtype.kind in "ub":
            raise self._error(
                f"'mask_phase_rad' is {masks.array.dtype}, which looks like grey levels. Convert "
                "it to radians, or use hsphr import."
            )

    def _stated_axes(self) -> tuple[Axes | None, int]:
        """The order, and the file's version."""
        stated = " ".join(self._text("axes").lower().replace(",", " ").split())
        order, _, version = stated.partition(" ")
        if stated and (order not in ORDERS or version not in VERSIONS):
            raise self._error(
                f"'axes' is '{stated}'. It must be 'tyx' or 'yxt', which '{VERSION_2}' or "
                f"'{VERSION_3}' may follow. A later version needs a later hsphr."
            )
        return next((axes for axes in ORDERS if axes == order), None), VERSIONS[version]

    def _likely_axes(self) -> Axes:
        shape = tuple(self.arrays["frames"].shape)
        shapes = (tuple(self.arrays[key].shape) for key in MASKS if key in self.arrays)
        masks = next((found for found in shapes if len(found) == 3), shape)
        if len(shape) == 2:
            return "yxt" if masks[2:] == (1,) else "tyx"
        axes = arrays_file_axes(shape, masks, prod(self.arrays["distance_mm"].shape), self.matlab)
        if axes is None:
            raise self._error(
                f"'frames' has shape {shape}, which may be {reading(shape, 'tyx')} or "
                f"{reading(shape, 'yxt')}. Add axes = 'tyx' for the first, or axes = 'yxt' "
                "(MATLAB's usual order) for the second."
            )
        plain = plain_axes(shape)
        if "yxt" in (axes, plain) or (self.matlab and not plain):
            self.remarks.append(
                f"'frames' {shape} was read as {reading(shape, axes)}. If that is wrong, add "
                f"axes = '{'tyx' if axes == 'yxt' else 'yxt'}'."
            )
        return axes

    def _vector(self, key: str) -> Array:
        array = self._real(key)
        if prod(array.shape) != max(array.shape, default=1):
            raise self._error(f"'{key}' has shape {array.shape}. It must be one row of numbers.")
        if key == "wavelengths_nm" and prod(array.shape) > MAX_BANDS:
            raise self._error(
                f"'{key}' has {prod(array.shape):,} values, past the limit of {MAX_BANDS:,}. "
                "Sample the spectrum more coarsely."
            )
        return read_small(array, f"{self.name}: '{key}'").astype(float).ravel()

    def _scalar(self, key: str) -> float:
        values = self._vector(key)
        if len(values) != 1:
            raise self._error(f"'{key}' has {len(values)} values. It must be one number.")
        return float(values[0])

    def _distances(self, count: int) -> Array:
        values = self._vector("distance_mm")
        if len(values) not in (1, count):
            raise self._error(
                f"'distance_mm' has {len(values)} values for {count} frames. Give one number, or "
                "one for each frame."
            )
        return np.resize(values, count)

    def _per_band(self, key: str, default: Array) -> Array:
        values = self._vector(key) if key in self.arrays else default
        if len(values) != len(default):
            raise self._error(
                f"'{key}' has {len(values)} values and 'wavelengths_nm' has {len(default)}. Give "
                "one for each wavelength."
            )
        return values

    def _periodic(self) -> bool:
        value = self._scalar("periodic") if "periodic" in self.arrays else 0
        if value not in (0, 1):
            raise self._error(f"'periodic' is {value:g}. It must be true or false.")
        return bool(value)

    def _text(self, key: str) -> str:
        # Only 'axes' changes the result, so only it must be readable.
        if key not in self.arrays or (key != "axes" and self.arrays[key].dtype.kind not in "US"):
            return ""
        return read_string(self.arrays[key], f"{self.name}: '{key}'")
