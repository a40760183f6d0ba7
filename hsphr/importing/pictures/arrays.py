"""The images in a NumPy, MATLAB or HDF5 file."""

import re
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.axes import Axes, as_stack, plain_axes, reading
from hsphr.files.containers import open_arrays
from hsphr.files.containers.image_stack import ImageStack
from hsphr.files.containers.lazy_arrays import StoredArray
from hsphr.files.limits import check_stack_size
from hsphr.importing.pictures.member import Picture
from hsphr.importing.pictures.numbering import in_order, series_of
from instrument.formats.images import to_grey
from reconstruct.numerics.stacks import Array, read_plane

# Where a file holds several arrays, a name that starts like this tells which one a flag means.
_USUAL_NAMES = {
    "frames": "frame|cam",
    "slm-images": "slm|mask(?!_ampl)|gr[ae]y",
    "mask-phase-rad": "mask(?!_ampl)|phase",
    "mask-amplitude": "ampl|mask_ampl|dmd",
    "darks": "dark",
    "reference": "ref",
}
_SMALLEST_SIDE = 4
_ELEMENT = re.compile(r"\(\d+\)(?=\.)")  # of a MATLAB struct array


def array_pictures(
    path: Path, key: str | None, role: str, axes: Axes | None, notes: list[str]
) -> list[Picture]:
    arrays = open_arrays(path)
    names = _named(arrays, key, path) if key else _evident(arrays, role, path, notes)
    pictures = []
    for name in (names[place] for place in in_order(names)):
        label = str(path) if len(arrays) == 1 else f"{path}:{name}"
        readers = _readers(arrays[name], label, axes, notes)
        if len(readers) == 1:
            pictures.append(Picture(path, label, name if len(names) > 1 else path.stem, readers[0]))
        else:
            pictures += [
                Picture(path, f"image {number} of {label}", None, read)
                for number, read in enumerate(readers, start=1)
            ]
    return pictures


def _holds_images(array: StoredArray) -> bool:
    return array.dtype.kind in "biufc" and sum(size >= _SMALLEST_SIDE for size in array.shape) > 1


def _named(arrays: dict[str, StoredArray], key: str, path: Path) -> list[str]:
    """One array; or the items of a cell array or a group; or those that a wildcard matches."""
    if not any(_is_under(name, key) for name in arrays):
        key = key.replace("\\", "/")  # on Windows, FILE:GROUP/NAME as a path has had its / turned
    key = key.strip("/")
    names = [key] * (key in arrays) or [
        name
        for name, array in arrays.items()
        if _is_under(name, key) and (_holds_images(array) or _cause(array))
    ]
    if not names:
        raise HsphrError(f"{path} has no images named '{key}'. It holds {_listed(arrays)}.")
    _refuse_unreadable({name: arrays[name] for name in names}, path)
    names = _each_once(arrays, names)
    fields = sorted({_ELEMENT.sub("", name) for name in names if _ELEMENT.search(name)})
    if len(fields) > 1:
        raise HsphrError(f"'{key}' in {path} has the fields {', '.join(fields)}. Name one.")
    return names


def _is_under(name: str, key: str) -> bool:
    """F.cdata stands for F(1).cdata, F(2).cdata and so on."""
    return any(
        form.startswith((key + "{", key + "/")) or form == key or fnmatchcase(form, key)
        for form in (name, _ELEMENT.sub("", name))
    ) or name.startswith(key + "(")


def _each_once(arrays: dict[str, StoredArray], names: list[str]) -> list[str]:
    """HDF5's links give one array several names."""
    first: dict[object, str] = {}
    for name in names:
        first.setdefault(getattr(arrays[name], "address", name), name)
    return list(first.values())


def _cause(array: StoredArray) -> str:
    return getattr(array, "cause", "")


def _refuse_unreadable(arrays: dict[str, StoredArray], path: Path) -> None:
    for name, array in arrays.items():
        if _cause(array):
            raise HsphrError(f"'{name}' in {path} {_cause(array)}")


def _evident(arrays: dict[str, StoredArray], role: str, path: Path, notes: list[str]) -> list[str]:
    series: dict[str, list[str]] = {}
    for name in _each_once(arrays, [name for name in arrays if _holds_images(arrays[name])]):
        # Numbered stacks, such as numpy.savez's arr_0 and arr_1, are not parts of one series.
        is_member = len(arrays[name].shape) == 2 or name.endswith("}") or _ELEMENT.search(name)
        series.setdefault(series_of(name) if is_member else name, []).append(name)
    for name in filter(lambda name: _cause(arrays[name]), arrays):
        if not series or series_of(name) in series:
            _refuse_unreadable({name: arrays[name]}, path)
        notes.append(f"Left out: '{name}' in {path} {_cause(arrays[name])}")
    if not series:
        raise HsphrError(
            f"{path} holds no images, only {_listed(arrays)}. Save them as plain arrays."
        )
    if len(series) == 1:
        return next(iter(series.values()))
    usual = [name for name in series if re.search(rf"(^|[./])({_USUAL_NAMES[role]})", name.lower())]
    if len(usual) != 1:
        raise HsphrError(
            f"{path} holds {_listed(arrays)}. Say which you mean, as in "
            f'--{role} "{path}:{next(iter(series)).replace("(*)", "")}".'
        )
    notes.append(f"--{role} is '{usual[0]}' in {path}.")
    return series[usual[0]]


def _listed(arrays: dict[str, StoredArray]) -> str:
    items = [f"'{name}' {array.shape}" for name, array in arrays.items()]
    return ", ".join(items[:8]) + ", ..." * (len(items) > 8) or "nothing"


def _readers(
    array: StoredArray, label: str, axes: Axes | None, notes: list[str]
) -> list[partial[Array]]:
    if array.dtype.kind == "c":
        raise HsphrError(f"{label} is complex. Save intensities for frames, and angles for masks.")
    shape = tuple(size for size in array.shape if size != 1)
    kept = [axis for axis, size in enumerate(array.shape) if size != 1]
    colour = _colour_axis(array, shape, label)
    if colour is not None:
        shape, colour = shape[:colour] + shape[colour + 1 :], kept.pop(colour)
    if len(shape) not in (2, 3) or not _holds_images(array):
        raise HsphrError(
            f"{label} has shape {array.shape} and type {array.dtype}. Save one image (H, W) or a "
            "stack (T, H, W) of numbers."
        )
    axes = "tyx" if len(shape) == 2 else axes or _axes(shape, label, notes)
    check_stack_size(as_stack(shape, axes), label)
    if len(array.shape) == len(shape) and array.dtype != bool:
        stack = ImageStack(array, axes == "yxt", array.dtype)
        return [partial(read_plane, stack, index) for index in range(stack.shape[0])]
    counted = None if len(shape) == 2 else kept[0 if axes == "tyx" else 2]
    return [
        partial(_read, array, counted, index, colour, label)
        for index in range(as_stack(shape, axes)[0])
    ]


def _colour_axis(array: StoredArray, shape: tuple[int, ...], label: str) -> int | None:
    if len(shape) == 4:  # NumPy's (T, H, W, 3) or MATLAB's (H, W, 3, T)
        first_is_count = shape[3] in (3, 4) and shape[2] not in (3, 4)
        return 3 if first_is_count else 2 if shape[2] in (3, 4) else None
    if len(array.shape) == 3 and shape[2:] == (3,):  # three frames, or one in three equal colours
        check_stack_size(as_stack(shape, "yxt"), label)
        pixels = np.asarray(array[:, :, :])
        return 2 if np.all(pixels == pixels[..., :1]) else None
    return None


def _axes(shape: tuple[int, ...], label: str, notes: list[str]) -> Axes:
    axes = plain_axes(shape)
    if axes is None:
        raise HsphrError(
            f"{label} has shape {shape}, which is ambiguous. Give --axes tyx for "
            f"{reading(shape, 'tyx')}, or --axes yxt (MATLAB's usual order) for "
            f"{reading(shape, 'yxt')}."
        )
    notes.append(f"{label} {shape} was read as {reading(shape, axes)}; --axes overrides that.")
    return axes


def _read(
    array: StoredArray, counted: int | None, index: int, colour: int | None, label: str
) -> Array:
    axes = range(len(array.shape))
    block = np.asarray(
        array[tuple(slice(index, index + 1) if axis == counted else slice(None) for axis in axes)]
    )
    return to_grey((block if colour is None else np.moveaxis(block, colour, -1)).squeeze(), label)
